"""The command for Lyapunov exponents, which takes a run or a system."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

import ulamgraph as ug
from ulamgraph.cli import output
from ulamgraph.cli.display import tell
from ulamgraph.cli.help import Heading
from ulamgraph.cli.options import build_options as building
from ulamgraph.cli.options import parsing
from ulamgraph.cli.options import shared as shared
from ulamgraph.cli.options.shared import option, register
from ulamgraph.cli.output import Format
from ulamgraph.errors import InputError

if TYPE_CHECKING:
    from ulamgraph.analysis.lyapunov.lyapunov import Lyapunov


@register
def lyapunov(
    run: Annotated[
        str | None,
        Argument(
            metavar="[RUN]",
            help="A run's id, or its start. By default the last ingest's, if no system is named.",
            show_default=False,
        ),
    ] = None,
    map: building.MapName = None,
    flow: building.FlowName = None,
    K: Annotated[
        str | None, option("--K", "K", "The standard map's kick: 7, 7+2pi, golden.", Heading.system)
    ] = None,
    L: Annotated[
        str | None, option("--L", "L", "The length of the cat map's torus.", Heading.system)
    ] = None,
    param: Annotated[
        list[str] | None, option("--param", "NAME=VALUE", "Any other parameter.", Heading.system)
    ] = None,
    tau: Annotated[
        str | None,
        option(
            "--tau", "TIME", "The time that one of a flow's --steps stands for.", Heading.system
        ),
    ] = None,
    t0: building.StartTime = None,
    noise: building.Noise = None,
    tolerance: building.Tolerance = None,
    math: building.Math = None,
    bounds: building.Bounds = None,
    periodic: building.Periodic = None,
    steps: Annotated[
        str | None,
        option(
            "--steps",
            "N",
            "Of all orbits together. By default a few million, and more while the result drifts.",
            Heading.sampling,
        ),
    ] = None,
    seed: Annotated[str | None, option("--seed", "N", "0 by default.", Heading.sampling)] = None,
    start: Annotated[
        str | None,
        option("--start", "X,P", "Where orbits start. It picks the attractor.", Heading.sampling),
    ] = None,
    threads: building.Threads = None,
    store: shared.StoreFolder = None,
    form: shared.Form = Format.table,
) -> None:
    """All Lyapunov exponents of a map or a flow, and the Kaplan-Yorke dimension.

    They are for one step of a map, or a unit of a flow's time. A run's are recorded. If the file
    of its function has moved, name the run and then the file, with --map or --flow.
    """
    *others, setting = parsing.settings([K] if K else [], [L] if L else [], param)
    if others:
        raise InputError("lyapunov measures one system; give each parameter once.")
    sampling: dict[str, Any] = {
        "steps": parsing.count("steps", steps),
        "seed": parsing.count("seed", seed) or 0,
        "start": parsing.point("start", start),
        "threads": parsing.count("threads", threads),
    }
    own: dict[str, Any] = {
        "bounds": parsing.box("--bounds", bounds),
        "periodic": parsing.names(periodic),
        **building.stepping(math, noise=noise, tau=tau, t0=t0, tolerance=tolerance),
    }
    if map and flow:
        raise InputError("Give --map or --flow, and not both.")
    if run is None and (map or flow or setting):
        system = map or (None if flow else "cat" if L and not K else "standard")
        result = ug.lyapunov(system, flow=flow, params=setting, **own, **sampling)
    elif setting:
        raise InputError("A run has its own parameters; leave them out, or leave out the run.")
    else:
        found = shared.open_store(store).run(run)
        result = found.analyse(ug.lyapunov, function=map or flow, **own, **sampling)
    _report(result, form)


def _report(result: "Lyapunov", form: Format) -> None:
    for note in result.notes:
        tell(note)
    names = result.exponents.dtype.names or ()
    rows = [dict(zip(names, row, strict=True)) for row in result.exponents.tolist()]
    if form == Format.table:
        output.show([row | {"error": float(f"{row['error']:.2g}")} for row in rows], form)
        print(f"\nKaplan-Yorke dimension: {result.dimension:.6g} ± {result.dimension_error:.2g}")
        output.explain(
            names,
            {
                "exponent": "the rate at which nearby orbits part, for one step of a map or a "
                "unit of a flow's time; above 0 is chaos",
                "error": "its standard error",
            },
        )
    else:
        whole = ("dimension", "dimension_error", "entropy", "entropy_error")
        output.show([row | {name: getattr(result, name) for name in whole} for row in rows], form)
