"""The command for Lyapunov exponents, which takes a run or a system."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

import ulamgraph as ug
from ulamgraph.cli import output
from ulamgraph.cli.display import tell
from ulamgraph.cli.help import Heading
from ulamgraph.cli.options import build_options, parsing, shared
from ulamgraph.cli.options.declare import option, under, with_groups
from ulamgraph.cli.options.shared import register
from ulamgraph.cli.output import Format
from ulamgraph.errors import InputError

if TYPE_CHECKING:
    from ulamgraph.analysis.lyapunov.lyapunov import Lyapunov
    from ulamgraph.options import Options


@under(Heading.system)
def _one_system(
    map: build_options.MapName = None,
    flow: build_options.FlowName = None,
    K: Annotated[
        str | None, option("--K", "K", "The standard map's kick: 7, 7+2pi, golden.")
    ] = None,
    L: Annotated[str | None, option("--L", "L", "The length of the cat map's torus.")] = None,
    param: Annotated[
        list[str] | None, option("--param", "NAME=VALUE", "Any other parameter.")
    ] = None,
) -> build_options.SystemChoice:
    """Parse the options that name a map or a flow, with one value for each parameter."""
    system = build_options.system(map, flow, [K] if K else [], [L] if L else [], param)
    if len(system.settings) > 1:
        raise InputError("lyapunov measures one system; give each parameter once.")
    system.refuse_map_with_flow()
    return system


@register
@with_groups(system=_one_system, stepping=build_options.stepping, box=build_options.box)
def lyapunov(
    run: Annotated[
        str | None,
        Argument(
            metavar="[RUN]",
            help="A run's id, or its start. By default the last ingest's, if no system is named.",
            show_default=False,
        ),
    ] = None,
    *,
    system: build_options.SystemChoice,
    stepping: "Options",
    box: "Options",
    steps: Annotated[
        str | None,
        option(
            "--steps",
            "N",
            "Total steps of all orbits. By default a few million, or more if the result drifts.",
            Heading.sampling,
        ),
    ] = None,
    seed: Annotated[str | None, option("--seed", "N", "0 by default.", Heading.sampling)] = None,
    start: Annotated[
        str | None,
        option("--start", "X,P", "Where orbits start. It picks the attractor.", Heading.sampling),
    ] = None,
    threads: build_options.Threads = None,
    store: shared.StoreFolder = None,
    form: shared.Form = Format.table,
) -> None:
    """All Lyapunov exponents of a map or a flow, and the Kaplan-Yorke dimension.

    The exponents are per step of a map, or per unit of a flow's time. Those of a run are recorded
    in the store. If the file with a run's function has moved, give the run, and the file's new
    path with --map or --flow.
    """
    options: dict[str, Any] = {
        **box,
        **stepping,
        "steps": parsing.count("steps", steps),
        "seed": parsing.count("seed", seed) or 0,
        "start": parsing.point("start", start),
        "threads": parsing.count("threads", threads),
    }
    function, [params] = system.map or system.flow, system.settings
    if run is None and (function or params):
        result = ug.lyapunov(system.map_or_default, flow=system.flow, params=params, **options)
    elif params:
        raise InputError("A run has its own parameters; leave them out, or leave out the run.")
    else:
        stored_run = shared.open_store(store).run(run)
        result = stored_run.analyse(ug.lyapunov, function=function, **options)
    _report(result, form)


def _report(result: "Lyapunov", form: Format) -> None:
    """Print the Lyapunov exponents, one a row, with the Kaplan-Yorke dimension.

    JSON and CSV repeat the dimension and the entropy in every row.
    """
    tell(*result.notes)
    names = result.exponents.dtype.names or ()
    rows = [dict(zip(names, row, strict=True)) for row in result.exponents.tolist()]
    if form == Format.table:
        output.show([row | {"error": float(f"{row['error']:.2g}")} for row in rows], form)
        print(f"\nKaplan-Yorke dimension: {result.dimension:.6g} ± {result.dimension_error:.2g}")
        output.explain(
            names,
            {
                "exponent": "the rate at which nearby orbits separate, for one step of a map or a "
                "unit of a flow's time; above 0 is chaos",
                "error": "its standard error",
            },
        )
    else:
        totals = ("dimension", "dimension_error", "entropy", "entropy_error")
        output.show([row | {name: getattr(result, name) for name in totals} for row in rows], form)
