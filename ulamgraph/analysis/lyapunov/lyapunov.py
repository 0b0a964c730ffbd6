"""The Lyapunov exponents of a map or a flow.

Each orbit carries an orthonormal frame Q. At each step its Jacobian J gives J Q = Q' R by a QR
decomposition, and the k-th exponent λk is the mean of ln|R[k, k]| per unit of time. The entropy is
the sum of the positive exponents minus the escape rate, and the Kaplan-Yorke dimension is
j + (λ1 + ... + λj) / |λ(j+1)|.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ulamgraph import resources, systems
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.lyapunov.precompiling import wait_for_compiler
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows, point_text
from ulamgraph.checks import whole
from ulamgraph.errors import InputError
from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.plan import as_box, is_data, resolve_system
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.estimators.trajectory import scales
from ulamgraph.estimators.trajectory.estimator import checked_start
from ulamgraph.network import Network
from ulamgraph.options import STEPPING, Options, Step, given_options, takes_options
from ulamgraph.partitions.grid import one_cell_grid, periodic_flags
from ulamgraph.phrasing import option
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System
from ulamgraph.systems.stepping.settings import with_stepping

if TYPE_CHECKING:
    from ulamgraph.analysis.lyapunov.exponents import Outcome
    from ulamgraph.analysis.lyapunov.stretching import Stretching

#: An exponent, or a sum of exponents, within this many standard errors of 0 counts as 0.
ERRORS_FROM_ZERO = 3

#: Threads take turns to load and compile a system, since that runs the user's own Python.
_PREPARING = threading.RLock()


@dataclass(frozen=True, eq=False, kw_only=True)
class Lyapunov(Result):
    """What ``lyapunov`` finds. Rates are for one step of a map, and for a unit of a flow's time.

    Each error is a standard error, with the drift and the numerical bias that were seen added in.

    Attributes:
        exponents: A row for each, the largest first: its ``rank`` from 1, ``exponent``, ``error``.
        largest, largest_error: The largest exponent and its error.
        dimension, dimension_error: The Kaplan-Yorke dimension: that of a volume which
            neither grows nor shrinks.
        entropy, entropy_error: The sum of the positive exponents, less ``escape_rate``. By Pesin's
            formula it is the rate h at which an orbit's possible futures multiply.
        expansion_entropy, expansion_entropy_error: The growth rate of the mean stretching of
            volumes, where ``entropy`` is the mean of its logarithm. It is never the smaller of the
            two, and for a smooth system it estimates the topological entropy.
        escape_rate: The rate at which orbits leave the box for good.
        time: How long all orbits together were measured for: steps, or the flow's time.
        start: Where the orbits began, or None if all over the box.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> ug.lyapunov("cat", steps=1e4).exponents["exponent"].round(6).tolist()
        [0.962424, -0.962424]
    """

    table = "lyapunov"
    largest: float
    largest_error: float | None
    dimension: float
    dimension_error: float
    entropy: float
    entropy_error: float
    expansion_entropy: float = math.nan
    expansion_entropy_error: float = math.nan
    escape_rate: float
    time: float
    start: str | None
    exponents: Rows = long_table()


@analysis(revision=3, of_system=True, incidental=("function", "threads"))
@takes_options("params", "bounds", "periodic", "flow", *STEPPING)
def lyapunov(
    system: System | Step | str | Network | Spec | None = None,
    *,
    steps: float | None = None,
    seed: int = 0,
    start: float | Sequence[float] | None = None,
    function: Step | str | None = None,
    threads: int | None = None,
    **options: Any,
) -> Lyapunov:
    """Return all Lyapunov exponents of a map or a flow, from its orbits. It needs no Jacobian.

    Args:
        system: A built-in map or its name, a plain function, or ``"FILE.py:NAME"``. Or a network,
            for the system that it was built from, whose orbits then escape as the network's do;
            ``run.analyse(ug.lyapunov)`` records that.
        steps: The total over all orbits. By default a few million, and more if the result drifts.
        seed: For the orbits' starts, and the system's noise.
        start: Where the orbits start, which picks the attractor or the chaotic component.
        bounds: (low, high) for each axis of a function. It sets the scale of the differences. With
            ``start`` and no bounds, they are found from the orbit.
        **options
        tau: The time that one of a flow's ``steps`` stands for. By default twice its fastest time.
        t0: The time at which a driven flow's orbits begin.
        function: The function or ``"FILE.py:NAME"`` that a network was built from, where that was
            in another process, and not from a file that is still as it was.
        threads: All cores by default. The result does not depend on it.

    Returns:
        A ``Lyapunov``. In a noisy system, an orbit and its close neighbours get the same noise.

    Example:
        >>> henon = ug.lyapunov(ug.HenonMap(), steps=1e6)
        >>> round(henon.largest, 2), round(henon.dimension, 2)
        (0.42, 1.26)
    """
    from ulamgraph.analysis.lyapunov.exponents import Study
    from ulamgraph.analysis.lyapunov.motion import motion_of

    count = None if steps is None else whole(option("steps"), steps, 1)
    seed, threads = whole(option("seed"), seed, 0), resources.thread_count(threads)
    chosen = given_options(options)
    tau, math = chosen.get("tau"), chosen.get("math")
    if isinstance(system, Spec) or (
        hasattr(system, "grid") and not isinstance(system, System | type)
    ):
        spec = system if isinstance(system, Spec) else cast(Network, system).spec
        if given := list(chosen):
            raise InputError(
                f"A run or network has its own system, and no use for {option(given[0])}."
            )
        with _PREPARING:
            dynamics = systems.of_run(spec, function)
        assert spec is not None
        tau, follows_orbits = spec.tau, estimator_for(spec).follows_orbits
        network_step: float | None = spec.step_time
    elif function is not None:
        raise InputError("function goes only with a run or network; give yours as the system.")
    else:
        dynamics, spec = _system_and_spec(
            cast(Step | None, system), given_options(chosen | {"start": start})
        )
        start = spec.start
        follows_orbits, network_step = False, None
    grid = grid_of(spec)
    point = (spec.start or dynamics.start) if start is None else checked_start(start, grid)
    # Use the fast elementary functions unless libm is asked for: last digits change no exponent.
    stepping = replace(spec, math=None if math == "libm" else "fast", start=point)
    with _PREPARING:
        motion = motion_of(dynamics, stepping)
        wait_for_compiler()
    if count and tau:
        count = max(1, round(count * tau / motion.duration))
    study = Study(motion, grid, count, seed, threads, network_step)
    return _make_result(study.run(point, prefer_chaos=not follows_orbits))


def _system_and_spec(system: System | Step | str | None, options: Options) -> tuple[System, Spec]:
    """Return the System that the user's arguments name, and a spec that holds its box and options.

    The spec is that of a dummy network of one cell, which is never built. Raises InputError for
    data, and unless exactly one map or flow is given.
    """
    if (system is None) == ("flow" not in options):
        raise InputError("Give one thing to measure: a map, a flow, or a network of one.")
    if system is not None and is_data(system):
        raise InputError(systems.NO_EQUATIONS)
    if "tau" not in options and ("flow" in options or systems.is_flow(system)):
        options = options | Options(tau=1)  # A placeholder: motion_of sets the real step.
    dynamics, options = resolve_system(options.get("flow") or system, options)
    bounds = None if "bounds" not in options else as_box(options["bounds"])
    names = list(dynamics.box)
    wraps = periodic_flags(names, dynamics.periodic)
    grid = one_cell_grid(names, bounds or list(dynamics.box.values()), wraps)
    scales.require_resolved(grid)
    spec, start = (
        with_stepping(dynamics, dynamics.spec("trajectory", grid), options),
        options.get("start"),
    )
    return dynamics, replace(spec, start=None if start is None else checked_start(start, grid))


def _make_result(outcome: "Outcome") -> Lyapunov:
    """Return the ``Lyapunov`` result, with rates per step converted to rates per unit of time.

    The entropy and the dimension are derived here.
    """
    stretching, expansion, duration, start, notes = outcome
    exponents, unit_weights = stretching.exponents, np.eye(len(stretching.exponents))
    errors = np.array([stretching.error(weights) for weights in unit_weights])
    positive = 1.0 * (exponents > ERRORS_FROM_ZERO * errors)
    entropy = max(0, exponents[positive > 0].sum() - stretching.escape_rates.mean())
    entropy_error = math.hypot(stretching.error(positive), stretching.escape_error)
    dimension, dimension_error = _kaplan_yorke(stretching, -ERRORS_FROM_ZERO)
    if stretching.is_too_short:  # Not even the signs of the exponents may be known.
        least, _ = _kaplan_yorke(stretching, ERRORS_FROM_ZERO)
        dimension_error = max(dimension_error, dimension - least)
        entropy_error = max(entropy_error, errors[0] if exponents[0] > -errors[0] else 0)
    return Lyapunov(
        largest=float(exponents[0] / duration),
        largest_error=float(errors[0] / duration) if np.isfinite(errors[0]) else None,
        dimension=dimension,
        dimension_error=dimension_error,
        entropy=float(entropy / duration),
        entropy_error=float(entropy_error / duration),
        expansion_entropy=expansion.entropy / duration,
        expansion_entropy_error=expansion.error / duration,
        escape_rate=float(stretching.escape_rates.mean() / duration) + 0.0,
        time=stretching.steps * duration,
        start=None if start is None else point_text(start),
        exponents=make_rows(
            rank=np.arange(1, len(unit_weights) + 1),
            exponent=exponents / duration,
            error=errors / duration,
        ),
        engine="numba",
        notes=tuple(notes),
    )


def _kaplan_yorke(stretching: "Stretching", threshold: float) -> tuple[float, float]:
    """Return the Kaplan-Yorke dimension and its standard error.

    The dimension is j + (λ1 + ... + λj) / |λ(j+1)|, for the last j at which the sum is not below
    ``threshold`` times its error.
    """
    exponents, ranks = stretching.exponents, np.arange(len(stretching.exponents))
    for j, exponent in enumerate(exponents):
        if exponent == -np.inf:
            return float(j), 0.0
        if exponents[: j + 1].sum() < threshold * stretching.error(1.0 * (ranks <= j)):
            if exponent >= 0:
                return float(j), 0.0
            share = min(1, max(0, exponents[:j].sum()) / -exponent)
            gradient = ((ranks < j) + share * (ranks == j)) / -exponent
            return float(j + share), stretching.error(gradient) if j else 0.0
    return float(len(exponents)), 0.0
