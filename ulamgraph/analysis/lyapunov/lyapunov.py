"""The Lyapunov exponents of a map or a flow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ulamgraph import resources, systems
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows, point_text
from ulamgraph.checks import whole
from ulamgraph.errors import InputError
from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.plan import is_data, make_plan
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.estimators.trajectory.estimator import checked_start
from ulamgraph.network import Network
from ulamgraph.options import STEPPING, Options, Step, given_options, takes_options
from ulamgraph.phrasing import option
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System

if TYPE_CHECKING:
    from ulamgraph.analysis.lyapunov.stretching import Stretching

#: A sum of exponents within this many errors of 0 counts as 0.
_ZERO = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Lyapunov(Result):
    """What ``lyapunov`` finds. Rates are for one step of a map, and for a unit of a flow's time.

    Each error is a standard error, with the drift and the numerical bias that were seen added in.

    Attributes:
        exponents: A row for each, the largest first: its ``rank`` from 1, ``exponent``, ``error``.
        largest, largest_error: The first of them.
        dimension, dimension_error: Kaplan and Yorke's: how many directions span a volume that
            neither grows nor shrinks.
        entropy, entropy_error: The sum of the positive exponents, less ``escape_rate``. By Pesin's
            formula it is the rate h at which an orbit's possible futures multiply.
        escape_rate: At which orbits leave the box for good.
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
    escape_rate: float
    time: float
    start: str | None
    exponents: Rows = long_table()


@analysis(of_system=True, incidental=("function", "threads"))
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
    """All Lyapunov exponents of a map or a flow, from its orbits. It needs no Jacobian.

    Args:
        system: A built-in map or its name, a plain function, or ``"FILE.py:NAME"``. Or a network,
            for the system that it was built from; ``run.analyse(ug.lyapunov)`` records that.
        steps: Of all orbits together. By default a few million, and more while the result drifts.
        seed: For the orbits' starts, and the system's noise.
        start: Where the orbits start, which picks the attractor or the chaotic component.
        bounds: (low, high) for each axis of a function. It sets the scale of the differences.
        **options
        tau: The time that one of a flow's ``steps`` stands for. By default twice its fastest time.
        t0: The time at which a driven flow's orbits begin.
        function: The function or ``"FILE.py:NAME"`` that a network was built from, where that was
            in another process, and not from a file that is still as it was.
        threads: All cores by default. The result does not depend on it.

    Returns:
        A ``Lyapunov``. Orbits that neighbour each other feel the same noise.

    Example:
        >>> henon = ug.lyapunov(ug.HenonMap(), steps=1e6)
        >>> round(henon.largest, 2), round(henon.dimension, 2)
        (0.42, 1.26)
    """
    from ulamgraph.analysis.lyapunov.exponents import Study
    from ulamgraph.analysis.lyapunov.motion import motion_of

    count = None if steps is None else whole(option("steps"), steps, 1)
    seed, threads = whole(option("seed"), seed, 0), resources.thread_count(threads)
    own = given_options(options)
    tau, math = own.get("tau"), own.get("math")
    if isinstance(system, Spec) or (
        hasattr(system, "grid") and not isinstance(system, System | type)
    ):
        spec = system if isinstance(system, Spec) else cast(Network, system).spec
        if given := list(own):
            raise InputError(
                f"A run or network has its own system, and no use for {option(given[0])}."
            )
        found = systems.of_run(spec, function)
        assert spec is not None
        tau, follows_orbits = spec.tau, estimator_for(spec).follows_orbits
    elif function is not None:
        raise InputError("function is that of a run or network; give any other as the system.")
    else:
        (found, spec), follows_orbits = _planned(cast(Step | None, system), own), False
    grid = grid_of(spec)
    point = (spec.start or found.start) if start is None else checked_start(start, grid)
    # The last digits of a sine change no exponent.
    motion = motion_of(found, replace(spec, math=None if math == "libm" else "fast"))
    if count and tau:
        count = max(1, round(count * tau / motion.duration))
    study = Study(motion, grid, count, seed, threads)
    stretching, began, notes = study.run(point, prefer_chaos=not follows_orbits)
    return _result(stretching, motion.duration, None if began is None else point_text(began), notes)


def _planned(system: System | Step | str | None, own: Options) -> tuple[System, Spec]:
    if (system is None) == ("flow" not in own):
        raise InputError("Give one thing to measure: a map, a flow, or a network of one.")
    if system is not None and is_data(system):
        raise InputError(systems.NO_EQUATIONS)
    if "tau" not in own and ("flow" in own or systems.is_flow(system)):
        own = own | Options(tau=1)  # The flow's own rates decide the step.
    plan = make_plan(system, **own | Options(M=2, method="trajectory", fold=False))
    return cast(System, plan.system), plan.spec


def _result(found: "Stretching", duration: float, start: str | None, notes: list[str]) -> Lyapunov:
    exponents, each = found.exponents, np.eye(len(found.exponents))
    errors = np.array([found.error(weights) for weights in each])
    positive = 1.0 * (exponents > _ZERO * errors)
    entropy = max(0, exponents[positive > 0].sum() - found.escape_rates.mean())
    entropy_error = math.hypot(found.error(positive), found.escape_error)
    dimension, dimension_error = _kaplan_yorke(found)
    return Lyapunov(
        largest=float(exponents[0] / duration),
        largest_error=float(errors[0] / duration) if np.isfinite(errors[0]) else None,
        dimension=dimension,
        dimension_error=dimension_error,
        entropy=float(entropy / duration),
        entropy_error=entropy_error / duration,
        escape_rate=float(found.escape_rates.mean() / duration) + 0.0,
        time=found.steps * duration,
        start=start,
        exponents=make_rows(
            rank=np.arange(1, len(each) + 1), exponent=exponents / duration, error=errors / duration
        ),
        engine="numba",
        notes=tuple(notes),
    )


def _kaplan_yorke(found: "Stretching") -> tuple[float, float]:
    """j + (λ1 + ... + λj) / |λ(j+1)|, for the last j at which the sum is not negative."""
    exponents, ranks = found.exponents, np.arange(len(found.exponents))
    for j, exponent in enumerate(exponents):
        if exponent == -np.inf:
            return float(j), 0.0
        if exponents[: j + 1].sum() < -_ZERO * found.error(1.0 * (ranks <= j)):
            share = max(0, exponents[:j].sum()) / -exponent
            slopes = ((ranks < j) + share * (ranks == j)) / -exponent
            return float(j + share), found.error(slopes) if j else 0.0
    return float(len(exponents)), 0.0
