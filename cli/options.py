"""Options that several commands share, defined once."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option, Typer
from typer.models import OptionInfo

from ulamgraph import files
from ulamgraph.cli import output, parsing
from ulamgraph.cli.display import tell
from ulamgraph.cli.help import GroupedCommand, Heading
from ulamgraph.cli.output import Format
from ulamgraph.errors import InputError

if TYPE_CHECKING:
    from ulamgraph.analysis.result import Result, Rows
    from ulamgraph.network import Network
    from ulamgraph.store.run import Run
    from ulamgraph.store.store import Store
    from ulamgraph.systems.base import Stepping


def option(name: str, metavar: str, help: str, heading: Heading = Heading.other) -> OptionInfo:
    return Option(name, metavar=metavar, help=help, show_default=False, rich_help_panel=heading)


def flag(name: str, help: str, heading: Heading = Heading.other) -> OptionInfo:
    return Option(name, help=help, show_default=False, rich_help_panel=heading)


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

MapName = Annotated[
    str | None,
    option(
        "--map",
        "NAME",
        "standard (the default), cat, logistic, henon, or your own as FILE.py:NAME.",
        Heading.system,
    ),
]
FlowName = Annotated[
    str | None,
    option(
        "--flow",
        "NAME",
        "lorenz, double-gyre, bickley, or your own velocity as FILE.py:NAME.",
        Heading.system,
    ),
]
Tau = Annotated[
    str | None, option("--tau", "TIME", "The time of one step of a flow.", Heading.system)
]
StartTime = Annotated[
    str | None,
    option("--t0", "TIME", "When a step of a driven flow begins. 0 by default.", Heading.system),
]
Noise = Annotated[
    str | None,
    option(
        "--noise",
        "SIGMA",
        "Add Gaussian noise: of this deviation at each step of a map, or SIGMA dW to a flow.",
        Heading.system,
    ),
]
Tolerance = Annotated[
    str | None,
    option(
        "--tolerance",
        "SHARE",
        "The error allowed in a step of a flow, as a share of the box: 1e-6, or 1e-4 with noise.",
        Heading.system,
    ),
]
Math = Annotated[
    str | None,
    option(
        "--math",
        "fast|libm",
        "Our own sin, exp and so on (the default), or the C library's, which are slower.",
        Heading.system,
    ),
]
Ks = Annotated[
    list[str] | None,
    option(
        "--K",
        "K",
        "The standard map's kick: 7 (the default), 7+2pi, golden. Repeats.",
        Heading.system,
    ),
]
Ls = Annotated[
    list[str] | None,
    option("--L", "L", "The length of the cat map's torus, 3 by default. Repeats.", Heading.system),
]
Params = Annotated[
    list[str] | None,
    option(
        "--param", "NAME=VALUE", "Any other parameter. A name repeats for a sweep.", Heading.system
    ),
]
Steps = Annotated[
    str | None,
    option(
        "--steps",
        "N",
        "Transitions over all trajectories, such as 1e9. By default 12,500 a cell. Maps other "
        "than the standard map keep that between 1e7 and 2e8.",
        Heading.sampling,
    ),
]
Method = Annotated[
    str | None,
    option(
        "--method",
        "NAME",
        "trajectory (the default), cells, subdivision, or exact (the cat map's default).",
        Heading.sampling,
    ),
]
Trajectories = Annotated[
    str | None,
    option(
        "--trajectories",
        "N",
        "How many share the steps. 1 is the paper's literal method.",
        Heading.sampling,
    ),
]
Samples = Annotated[
    str | None,
    option(
        "--samples", "N", "Points a cell: 1000 for cells, 100 for subdivision.", Heading.sampling
    ),
]
Seeds = Annotated[
    list[str] | None, option("--seed", "N", "0 by default. Repeats.", Heading.sampling)
]
Fold = Annotated[
    bool | None,
    flag(
        "--fold/--no-fold",
        "Use the map's symmetry. By default only the standard map does.",
        Heading.cells,
    ),
]
Bounds = Annotated[
    str | None,
    option(
        "--bounds",
        "BOX",
        "LOW:HIGH for each axis of your map or data, such as 0:1,-pi:pi.",
        Heading.cells,
    ),
]
Periodic = Annotated[
    str | None,
    option(
        "--periodic",
        "AXES",
        "The axes that wrap, by name or number from 0, with commas.",
        Heading.cells,
    ),
]
MinM = Annotated[
    str | None,
    option("--min-M", "M", "Also store every exact halving down to this size.", Heading.cells),
]
Threads = Annotated[
    str | None,
    option(
        "--threads", "N", "All cores by default. The result does not depend on it.", Heading.running
    ),
]
Scheduler = Annotated[
    str | None,
    option(
        "--scheduler", "ADDRESS", "Count on the workers of this Dask scheduler.", Heading.running
    ),
]

Columns = Annotated[
    str | None,
    option(
        "--columns",
        "NAMES",
        "The data's axes, by name or number from 0. By default all the other columns.",
        Heading.data,
    ),
]
Track = Annotated[
    str | None,
    option(
        "--track", "NAMES", "The columns that say which trajectory a row belongs to.", Heading.data
    ),
]
Time = Annotated[
    str | None,
    option(
        "--time",
        "NAMES",
        "The column that orders rows, as numbers or dates; or year,month,day,hour.",
        Heading.data,
    ),
]
Step = Annotated[
    str | None,
    option(
        "--dt", "STEP", "The time step, such as 0.5 or 6h. By default the commonest.", Heading.data
    ),
]
Fill = Annotated[
    list[str] | None,
    option(
        "--fill",
        "VALUE",
        "A value that stands for a missing one, such as -999. Repeats.",
        Heading.data,
    ),
]
Labels = Annotated[
    bool,
    flag(
        "--labels",
        "The values are integer states, and each is its own cell. -1 is none.",
        Heading.data,
    ),
]

#: What ``ulamgraph --store DIR COMMAND`` gave.
before_command: dict[str, Path | None] = {"store": None}


def stepping(math: str | None, **numbers: str | None) -> "Stepping":
    """Those of --math, --noise, --tau, --t0 and --tolerance that were given."""
    given = {n: float(parsing.number(f"--{n}", text)) for n, text in numbers.items() if text}
    return cast("Stepping", given | ({"math": math} if math else {}))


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
        self, result: "Result", rows: "Rows | None" = None, brief: tuple[str, ...] = ()
    ) -> None:
        """Print ``rows``, a structured array, or else the result's summary; and save its figure."""
        from ulamgraph.analysis.result import summary

        for note in result.notes:
            tell(note)
        if self.plot:
            network = self.run.network if self.view is not None and self.run.path else None
            save_plot(self.plot, result, network, self.run.spec.label, **(self.view or {}))
        if rows is None:
            output.show([{"run_id": self.run.run_id} | summary(result)], self.form, brief)
        else:
            output.show_array(rows, self.form)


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

        parameters = [run, *own, *shared]
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        command.__name__, command.__doc__ = function.__name__, function.__doc__
        return register(command)

    return decorate
