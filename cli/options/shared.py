"""Options that several commands share, defined once."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from ulamgraph import files
from ulamgraph.cli import output
from ulamgraph.cli.display import tell
from ulamgraph.cli.help import GroupedCommand, Heading
from ulamgraph.cli.options import parsing
from ulamgraph.cli.options.declare import flag as flag
from ulamgraph.cli.options.declare import option as option
from ulamgraph.cli.options.declare import presented
from ulamgraph.cli.output import Format
from ulamgraph.errors import InputError

if TYPE_CHECKING:
    from ulamgraph.analysis.result import Result, Rows
    from ulamgraph.network import Network
    from ulamgraph.store.run import Run
    from ulamgraph.store.store import Store


StoreFolder = Annotated[
    Path | None,
    option(
        "--store",
        "DIR",
        "The store. By default $ULAMGRAPH_STORE, else ./ulamgraph-data.",
        Heading.output,
    ),
]
Form = Annotated[
    Format,
    Option(
        "--format",
        metavar="table|json|csv",
        help="How to print rows.",
        rich_help_panel=Heading.output,
    ),
]
Plot = Annotated[
    Path | None, option("--plot", "FILE", "Save a figure as .png, .svg or .pdf.", Heading.output)
]
Unfold = Annotated[
    bool, flag("--unfold", "Plot the mirror half of a folded network too.", Heading.output)
]
Zoom = Annotated[
    str | None,
    option("--zoom", "BOX", "Plot only this box, such as 0.29:0.36,-0.03:0.03.", Heading.output),
]
Engine = Annotated[
    str | None,
    option("--engine", "NAME", "graph-tool or scipy. By default graph-tool, where it works."),
]
Histogram = Annotated[bool, flag("--histogram", "Print the distribution.")]
Cells = Annotated[bool, flag("--cells", "Print a row for each cell.")]
Errors = Annotated[
    bool,
    flag("--errors", "Add NAME_error, the sampling error, beside each estimate. It counts again."),
]
Largest = Annotated[bool, flag("--largest", "Use the largest strongly connected component alone.")]

RunId = Annotated[
    str | None,
    Argument(
        metavar="[RUN]",
        help="A run's id, or its start. By default the last ingest's finest.",
        show_default=False,
    ),
]
MapFilter = Annotated[str | None, option("--map", "NAME", "Select by map.")]
KFilter = Annotated[str | None, option("--K", "K", "Select by K. 13.28 also finds 7+2pi.")]
LFilter = Annotated[str | None, option("--L", "L", "Select by L.")]
MFilter = Annotated[str | None, option("--M", "M", "Select by size.")]
ParamFilter = Annotated[
    list[str] | None, option("--param", "NAME=VALUE", "Select by any other parameter.")
]

#: What ``ulamgraph --store DIR COMMAND`` gave.
before_command: dict[str, Path | None] = {"store": None}


def open_store(folder: Path | None) -> "Store":
    from ulamgraph.store.store import Store

    return Store(folder or before_command["store"])


def filters(
    map: str | None, K: str | None, L: str | None, M: str | None, param: list[str] | None
) -> dict[str, Any]:
    *others, setting = parsing.settings([K] if K else [], [L] if L else [], param)
    if others:
        raise InputError("To select runs, give each parameter once.")
    return {**setting, "map": map, "M": None if M is None else parsing.size(M)}


def check_plot(path: Path | None) -> None:
    if path is None:
        return
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(
            f"Cannot tell a figure's format from the name {path.name!r}; end it in "
            ".png, .svg or .pdf."
        )
    files.require_writable(path)


def save_plot(
    path: Path,
    result: Any,
    network: "Network | None" = None,
    title: str | None = None,
    metadata: dict[str, str] | None = None,
    **view: Any,
) -> None:
    from ulamgraph.plots import figures, style

    figure = figures.plot(result, network, **view)
    if title:
        figure.suptitle(style.plain(title))
    style.save(figure, path, metadata=metadata)
    tell(f"Saved the figure to {path}.")


@dataclass(frozen=True)
class Job:
    """The run that a command works on, and how its result is wanted."""

    run: "Run"
    form: Format
    plot: Path | None = None
    view: dict[str, Any] | None = None

    def report(
        self,
        result: "Result",
        rows: "Rows | None" = None,
        brief: tuple[str, ...] = (),
        *,
        meanings: output.Meanings | None = None,
    ) -> None:
        """Print ``rows``, a structured array, or else the result's summary; and save its figure."""
        from ulamgraph.analysis.result import summary

        for note in result.notes:
            tell(note)
        if self.plot:
            network = self.run.network if self.view is not None and self.run.path else None
            save_plot(self.plot, result, network, self.run.spec.label, **(self.view or {}))
        if rows is None:
            record = {"run_id": self.run.run_id} | summary(result)
            output.show_record(record, self.form, meanings or {}, brief)
        else:
            output.show_array(self._named(rows), self.form, meanings)

    def _named(self, rows: "Rows") -> "Rows":
        """With each cell's name after its number, where cells have names."""
        import numpy as np

        from ulamgraph.analysis.result import make_rows

        columns = {name: rows[name] for name in rows.dtype.names or ()}
        if "cell" not in columns or "name" in columns or self.run.grid is None:
            return rows
        if (names := self.run.grid.cell_names(rows["cell"])) is None:
            return rows
        return make_rows(cell=columns.pop("cell"), name=np.array(names, str), **columns)


def _selected(
    run: RunId = None,
    *,
    map: MapFilter = None,
    K: KFilter = None,
    L: LFilter = None,
    M: MFilter = None,
    param: ParamFilter = None,
    store: StoreFolder = None,
    form: Form = Format.table,
    plot: Plot = None,
    unfold: Unfold = False,
    zoom: Zoom = None,
) -> tuple["Run", dict[str, Any]]:
    check_plot(plot)
    if (unfold or zoom) and not plot:
        raise InputError("--unfold and --zoom shape a figure; add --plot FILE.")
    view = {"unfold": unfold, "zoom": parsing.box("--zoom", zoom)}
    return open_store(store).run(run, **filters(map, K, L, M, param)), view


#: The commands that analyse, in the order of their definitions, which is that of ``--help``.
analysis_commands = Typer()


def register(
    function: Callable[..., None], group: Typer = analysis_commands
) -> Callable[..., None]:
    """Makes a command of ``function``, listed with the first line of its docstring."""
    return group.command(
        cls=GroupedCommand, short_help=(function.__doc__ or "").partition("\n")[0]
    )(function)


def on_a_run(
    plot: bool = True, plane: bool = True
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Makes a command of a function that takes a ``Job``, and then its own options.

    It gains the options that select a run and shape the output. ``plot`` is whether it has a
    figure, and ``plane`` whether that shows phase space, and so takes --unfold and --zoom.
    """
    unused = ("plot",) * (not plot) + ("unfold", "zoom") * (not (plot and plane))
    run, *shared = (
        p for name, p in inspect.signature(_selected).parameters.items() if name not in unused
    )

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        own = [
            p.replace(kind=p.KEYWORD_ONLY)
            for p in list(inspect.signature(function).parameters.values())[1:]
        ]

        def command(**given: Any) -> None:
            common = {p.name: given.pop(p.name) for p in (run, *shared)}
            found, view = _selected(**common)
            function(
                Job(found, common["form"], common.get("plot"), view if plane else None), **given
            )

        return register(presented(command, function, [run, *own, *shared]))

    return decorate
