"""Commands that span many runs: a comparison, and the whole paper."""

import hashlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import ulamgraph as ug
from ulamgraph.cli import comparison, output
from ulamgraph.cli.display import tell
from ulamgraph.cli.help import Heading
from ulamgraph.cli.job import check_plot, save_plot
from ulamgraph.cli.options import build_options, parsing, shared
from ulamgraph.cli.options.declare import flag, option, with_groups
from ulamgraph.cli.output import Format
from ulamgraph.errors import InputError

if TYPE_CHECKING:
    from ulamgraph.options import Options


@with_groups(**build_options.GROUPS)
def compare(
    *,
    system: build_options.SystemChoice,
    stepping: "Options",
    M: Annotated[
        list[str] | None,
        option(
            "--M",
            "M",
            "One size and its halvings; if repeated, just those sizes. By default the stored ones.",
            Heading.cells,
        ),
    ] = None,
    min_M: Annotated[
        str | None,
        option(
            "--min-M",
            "M",
            "The smallest halving, by default the last of at least 25.",
            Heading.cells,
        ),
    ] = None,
    sampling: "Options",
    seed: build_options.Seeds = None,
    fold: build_options.Fold = None,
    box: "Options",
    fits: Annotated[
        bool, flag("--fits", "Print every fitted law, in place of the rows.", Heading.output)
    ] = False,
    gap: Annotated[
        bool,
        flag(
            "--gap/--no-gap",
            "Find gamma_1, which is the slow part on large networks. On by default.",
        ),
    ] = True,
    exponents: Annotated[
        bool,
        flag(
            "--exponents/--no-exponents",
            "Compare the laws with the measured Lyapunov exponents. On by default.",
        ),
    ] = True,
    errors: shared.Errors = False,
    plot: Annotated[
        Path | None,
        option(
            "--plot",
            "FILE",
            "Save the figure here, and not as compare.png in the store.",
            Heading.output,
        ),
    ] = None,
    no_plot: Annotated[bool, flag("--no-plot", "Save no figure.", Heading.output)] = False,
    engine: shared.Engine = None,
    workers: build_options.Workers,
    store: shared.StoreFolder = None,
    form: shared.Form = Format.table,
) -> None:
    """Compare parameter values at each size, with their scaling laws and a figure.

    It uses the runs and results that are stored, and builds any that are missing. Beyond six
    values, the table has a row for each, and the figure has the parameter on its x axis.
    """
    from ulamgraph import engine as engines
    from ulamgraph.study.gather import gather
    from ulamgraph.study.sweep import with_failures

    if plot and no_plot:
        raise InputError("Give --plot or --no-plot, and not both.")
    check_plot(plot)
    system.refuse_map_with_flow()
    if engine:
        engines.choose(engine)
    opened_store = shared.open_store(store)
    options: Options = {**sampling, "fold": fold, **box, **stepping}
    implied: dict[tuple[str, ...], str] = {("K",): "standard", ("L",): "cat"}
    with system.notices():
        runs, failures = gather(
            opened_store,
            system.map or system.flow or implied.get(tuple(system.settings[0])),
            system.settings,
            [parsing.size(text) for text in M or ()],
            parsing.counts("seed", seed),
            parsing.count("--min-M", min_M),
            options,
            is_flow=bool(system.flow),
            threads=workers.threads,
            scheduler=workers.scheduler,
            is_sweep=system.is_sweep,
            exponents=exponents,
        )
        result = ug.compare(
            runs,
            gap=gap,
            exponents=exponents,
            errors=errors,
            engine=engine,
            threads=workers.threads,
            scheduler=workers.scheduler if system.is_sweep else None,
        )
    result = with_failures(result, failures)
    tell(*result.notes)
    if form != Format.table:
        output.show(result.fits if fits else result.rows, form, columns=["system", "law", "value"])
    else:
        comparison.show(result, all_fits=fits)
    if plot:
        save_plot(plot, result)
    elif not no_plot:
        _save_in_store(opened_store.path / "compare.png", result)


def _save_in_store(path: Path, result: "ug.Comparison") -> None:
    """Save a comparison's figure to ``path``, unless that file already shows the same result.

    Drawing takes half the time of a repeated ``compare``. So the PNG carries a hash of the result
    in its metadata, and is drawn again only when the hash changes.
    """
    digest = hashlib.sha256(repr((ug.__version__, result.rows, result.fits)).encode()).hexdigest()
    if path.is_file() and digest.encode() in path.read_bytes():
        tell(f"The figure is {path}.")
    elif os.access(path.parent, os.W_OK):
        save_plot(path, result, metadata={"Comment": digest})
    else:
        tell("The store is read-only, so no figure was saved; give --plot FILE.")


@with_groups(workers=build_options.workers)
def reproduce(
    *,
    scale: Annotated[
        str,
        Option(
            "--scale",
            metavar="quick|paper",
            help="quick takes minutes; paper uses the paper's sizes.",
        ),
    ] = "quick",
    out: Annotated[
        Path, Option("--out", metavar="DIR", help="The folder for the report and the figures.")
    ] = Path("ulamgraph-report"),
    steps: Annotated[
        str | None,
        option("--steps", "N", "Steps for each standard-map run, in place of the scale's."),
    ] = None,
    figures: Annotated[
        list[str] | None,
        Option(
            "--figures",
            "--figure",
            metavar="N,N",
            help="Only these of the 11 figures, and their claims.",
            show_default=False,
        ),
    ] = None,
    estimate: Annotated[
        bool, flag("--estimate", "Print the time, memory and disk of each part, and stop.")
    ] = False,
    workers: build_options.Workers,
    store: shared.StoreFolder = None,
    form: shared.Form = Format.table,
) -> None:
    """Redo the figures of Frahm and Shepelyansky's paper, and test its claims.

    It builds through the store, so a second call reuses the work. If a solver fails, it writes the
    rest of the report and exits with 1.
    """
    from ulamgraph.paper.beyond import HEADING
    from ulamgraph.paper.claim import FAILED
    from ulamgraph.paper.costs import costs, describe
    from ulamgraph.paper.reproduce import reproduction
    from ulamgraph.paper.scale import make_scale

    chosen, count = parsing.counts("figure", figures) or None, parsing.count("steps", steps)
    opened_store = shared.open_store(store)
    if estimate:
        parts = costs(opened_store, make_scale(scale, count, chosen), workers.threads)
        meanings = {
            "minutes": "a rough guess, from the rates of a two-core server",
            "fits": "whether this machine has that memory and disk free",
        }
        output.show([part.row() for part in parts], form, meanings=meanings)
        for sentence in describe(parts) if form == Format.table else ():
            tell(sentence)
        return
    rows, additions = reproduction(opened_store, make_scale(scale, count, chosen), out, *workers)
    if form == Format.table:
        for row in rows:
            print(f"{row['verdict']:<17}  {row['claim']}")
            print(f"{'':<19}paper:    {row['paper']}\n{'':<19}measured: {row['measured'] or '-'}")
        for number, (title, lines) in enumerate(additions):
            print(f"\n{HEADING}\n" * (number == 0) + title, *lines, sep="\n  ")
    else:
        output.show(rows, form, columns=["claim", "paper", "measured", "verdict"])
    tell(f"Saved the report to {out / 'report.html'}.")
    if failed := [row for row in rows if row["verdict"] == FAILED]:
        figure, cause = failed[0]["figure"], failed[0]["measured"]
        raise ug.ConvergenceError(f"A solver failed for Figure {figure}. {cause}")
