"""Commands that span many runs: a comparison, and the whole paper."""

import hashlib
import os
from pathlib import Path
from typing import Annotated

from typer import Option

import ulamgraph as ug
from ulamgraph.cli import comparison, output
from ulamgraph.cli.display import tell
from ulamgraph.cli.help import Heading
from ulamgraph.cli.options import build_options as building
from ulamgraph.cli.options import parsing
from ulamgraph.cli.options import shared as shared
from ulamgraph.cli.options.shared import flag, option
from ulamgraph.cli.output import Format


def compare(
    map: building.MapName = None,
    flow: building.FlowName = None,
    K: building.Ks = None,
    L: building.Ls = None,
    param: building.Params = None,
    tau: building.Tau = None,
    t0: building.StartTime = None,
    noise: building.Noise = None,
    tolerance: building.Tolerance = None,
    math: building.Math = None,
    M: Annotated[
        list[str] | None,
        option(
            "--M",
            "M",
            "One size, with its halvings; or repeated, just those. By default what is stored.",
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
    steps: building.Steps = None,
    method: building.Method = None,
    trajectories: building.Trajectories = None,
    samples: building.Samples = None,
    seed: building.Seeds = None,
    fold: building.Fold = None,
    bounds: building.Bounds = None,
    periodic: building.Periodic = None,
    fits: Annotated[
        bool, flag("--fits", "Print the fitted laws as the rows.", Heading.output)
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
            "Set the laws beside the measured Lyapunov exponents. On by default.",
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
    threads: building.Threads = None,
    scheduler: building.Scheduler = None,
    store: shared.StoreFolder = None,
    form: shared.Form = Format.table,
) -> None:
    """Parameters side by side at each size, with their scaling laws and a figure.

    It uses the runs and results that are stored, and builds what is lacking.
    """
    from ulamgraph import engine as engines
    from ulamgraph.options import Options
    from ulamgraph.study.gather import gather

    shared.check_plot(plot)
    if map and flow:
        raise ug.InputError("Give --map or --flow, and not both.")
    if engine:
        engines.choose(engine)
    opened, workers = shared.open_store(store), parsing.count("threads", threads)
    given: Options = {
        "steps": parsing.count("steps", steps),
        "trajectories": parsing.count("trajectories", trajectories),
        "samples": parsing.count("samples", samples),
        "method": method,
        "fold": fold,
        "bounds": parsing.box("--bounds", bounds),
        "periodic": parsing.names(periodic),
        **building.stepping(math, noise=noise, tau=tau, t0=t0, tolerance=tolerance),
    }
    settings = parsing.settings(K, L, param)
    implied: dict[tuple[str, ...], str] = {("K",): "standard", ("L",): "cat"}
    runs = gather(
        opened,
        map or flow or implied.get(tuple(settings[0])),
        settings,
        [parsing.size(text) for text in M or ()],
        parsing.counts("seed", seed),
        parsing.count("--min-M", min_M),
        given,
        is_flow=bool(flow),
        threads=workers,
        scheduler=scheduler,
    )
    result = ug.compare(
        runs, gap=gap, exponents=exponents, errors=errors, engine=engine, threads=workers
    )
    for note in result.notes:
        tell(note)
    if form != Format.table:
        output.show(result.fits if fits else result.rows, form, columns=["system", "law", "value"])
    else:
        comparison.show(result, with_sizes=not fits)
    if plot:
        shared.save_plot(plot, result)
    elif not no_plot:
        _save_in_store(opened.path / "compare.png", result)


def _save_in_store(path: Path, result: "ug.Comparison") -> None:
    """Drawing is half the time of a repeat, so a figure of the same rows is left as it is."""
    stamp = hashlib.sha256(repr((ug.__version__, result.rows, result.fits)).encode()).hexdigest()
    if path.is_file() and stamp.encode() in path.read_bytes():
        tell(f"The figure is {path}.")
    elif os.access(path.parent, os.W_OK):
        shared.save_plot(path, result, metadata={"Comment": stamp})
    else:
        tell("The store is read-only, so no figure was saved; give --plot FILE.")


def reproduce(
    scale: Annotated[
        str, Option("--scale", metavar="quick|paper", help="Minutes, or the paper's own sizes.")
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
    threads: building.Threads = None,
    scheduler: building.Scheduler = None,
    store: shared.StoreFolder = None,
    form: shared.Form = Format.table,
) -> None:
    """Redo the figures of Frahm and Shepelyansky's paper, and test its claims.

    It builds through the store, so a second call reuses the work. If a solver fails, it writes the
    rest of the report and exits with 1.
    """
    from ulamgraph.paper.claim import FAILED
    from ulamgraph.paper.costs import costs, describe
    from ulamgraph.paper.scale import make_scale

    chosen, count = parsing.counts("figure", figures) or None, parsing.count("steps", steps)
    opened, workers = shared.open_store(store), parsing.count("threads", threads)
    if estimate:
        parts = costs(opened, make_scale(scale, count, chosen), workers)
        meanings = {
            "minutes": "a rough guess, from the rates of a two-core server",
            "fits": "whether this machine has that memory and disk free",
        }
        output.show([part.row() for part in parts], form, meanings=meanings)
        for sentence in describe(parts) if form == Format.table else ():
            tell(sentence)
        return
    rows = ug.reproduce(
        opened, scale, out, steps=count, figures=chosen, threads=workers, scheduler=scheduler
    )
    if form == Format.table:
        for row in rows:
            print(f"{row['verdict']:<17}  {row['claim']}")
            print(f"{'':<19}paper:    {row['paper']}\n{'':<19}measured: {row['measured'] or '-'}")
    else:
        output.show(rows, form, columns=["claim", "paper", "measured", "verdict"])
    tell(f"Saved the report to {out / 'report.html'}.")
    if failed := [row for row in rows if row["verdict"] == FAILED]:
        figure, cause = failed[0]["figure"], failed[0]["measured"]
        raise ug.ConvergenceError(f"A solver failed for Figure {figure}. {cause}")
