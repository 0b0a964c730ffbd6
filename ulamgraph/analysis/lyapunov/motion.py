"""Compiles a map or flow for the Lyapunov kernel, with a time step that no network dictates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.errors import InputError
from ulamgraph.estimators.trajectory.starts import BURN_IN
from ulamgraph.progress import log
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System
from ulamgraph.systems.flow import Flow
from ulamgraph.systems.stepping.compile import choose_function
from ulamgraph.systems.stepping.integration import FlowStepper
from ulamgraph.systems.stepping.integrator import STAGES, Integrator
from ulamgraph.systems.stepping.step_size import StepSearch, StepSize
from ulamgraph.systems.stepping.stepper import MapStepper, Stepper

#: The search for a jump in the velocity cuts a line into quarters this many times.
_QUARTERINGS = 22
#: A velocity jumps if it changes by this share of its largest value along the last quarter, which
#: is at most 4⁻²² of the box long. The value is a judgement.
_JUMP = 1e-3
#: One step of a flow lasts this many times its fastest timescale. That is short enough that no
#: direction shrinks below what finite differences can resolve.
_FASTEST_TIMES_PER_STEP = 2
#: A drive is searched for pulses over this many steps, each cut into this many pieces. A step may
#: then miss by this share of the box. The three values are judgements.
_N_INTERVALS = 32
_MOST_PULSE_STEPS = 2**14
_PULSE_ERROR = 1e-3
#: If the box has rates this many times those along the start's orbit, only the orbit's count. The
#: value is a judgement.
_STIFFER = 100
#: The shortest burn-in for a system that Python runs. The value is a judgement.
_FEWEST_BURN_IN_STEPS = 100


@dataclass(frozen=True)
class Motion:
    """One compiled step of a system: a map's step, or a short interval of a flow."""

    #: The compiled system. This reference keeps its machine code from being freed.
    compiled: Stepper
    #: The address of the ``Loop``: a map's step, or a flow's integrator.
    address: int
    #: How many steps the integrator takes in ``duration``, and 0 for a map.
    substeps: int = 0
    #: The time at which a driven flow starts. None for any other system.
    t0: float | None = None
    #: The time that one step stands for.
    duration: float = 1.0
    #: The strength of the noise that a flow's integrator adds. A map's noise is part of its step.
    noise: float = 0.0

    def affordable(self, seconds: float, n_orbits: int) -> float:
        """Return how many steps with tangent vectors ``n_orbits`` can take in ``seconds``.

        It is infinite unless Python runs the system.
        """
        return self.compiled.affordable(
            seconds, n_orbits * (2 * len(self.compiled.function.axes) + 1)
        )

    @property
    def burn_in(self) -> int:
        """The steps in which orbits settle and separate: fewer than usual if they are very slow."""
        return int(min(BURN_IN, max(_FEWEST_BURN_IN_STEPS, self.affordable(4, 16))))


def find_jump(velocity: Callable[[Floats], Floats], sample: Floats) -> Floats | None:
    """Return a point at which the velocity is discontinuous, or None if none is found.

    ``sample`` has shape (ndim, 2n), and its points are joined in pairs by n lines. Each line is cut
    into quarters repeatedly, keeping the quarter whose change in velocity is furthest from the
    median. A smooth change shrinks with the line, and a jump does not.
    """
    starts, ends = np.split(sample, 2, axis=1)
    lines, values = np.arange(starts.shape[1]), velocity(sample)
    sizes = abs(values).max(axis=1, where=np.isfinite(values), initial=1e-300)[:, None, None]
    for _ in range(_QUARTERINGS):
        points = np.linspace(starts, ends, 5, axis=1)
        with np.errstate(all="ignore"):
            values = velocity(points.reshape(len(points), -1)).reshape(points.shape)
            changes = np.nan_to_num(np.diff(values, axis=1) / sizes, posinf=0, neginf=0)
        excess = abs(changes - np.median(changes, axis=1, keepdims=True)).max(axis=0)
        part = excess.argmax(axis=0)
        starts, ends = points[:, part, lines], points[:, part + 1, lines]
    return starts[:, excess.max(axis=0).argmax()] if excess.max() > _JUMP else None


def motion_of(system: System, spec: Spec) -> Motion:
    """Compile a system for its Lyapunov exponents. Raises InputError if a flow's velocity jumps.

    A flow's step is set by its fastest rate, whatever ``spec.tau`` is. A pole, a jump or a stiff
    corner in the box is no obstacle if the orbit of the start keeps clear of it.
    """
    choice = choose_function(system, spec)
    if notice := getattr(system, "notice", None):
        log.info(notice)
    if choice.notice:
        log.warning(choice.notice)
    if not isinstance(system, Flow):
        stepper = MapStepper(choice.function, spec.noise or 0.0)
        return Motion(stepper, stepper.address)
    flow = Integrator(choice.function, spec)
    try:
        step_size = _step_size(flow, flow.box_sample, flow.box_sample[:, :128])
    except InputError:
        if (orbit := flow.orbit_sample) is None:
            raise
        step_size = _step_size_along(flow, orbit)
    else:
        if spec.start and (orbit := flow.orbit_sample) is not None:
            rate = StepSearch(flow, orbit, spec.tau or 1).fastest_rate
            if 0 < _STIFFER * rate < step_size.fastest_rate:
                step_size = _step_size_along(flow, orbit)
    [(_, duration)], steps = step_size.schedule.segments, step_size.schedule.steps
    flow_stepper = FlowStepper(
        choice.function, replace(spec, tau=duration, refinement=None), step_size
    )
    address = flow_stepper.integrator.loop.address
    return Motion(flow_stepper, address, steps, spec.t0, duration, spec.noise or 0.0)


def _step_size_along(flow: Integrator, orbit: Floats) -> StepSize:
    """Return equal steps that suit the points (ndim, n) of an orbit, whatever else the box has."""
    return _step_size(flow, orbit, np.hstack([orbit[:, :-4:4], orbit[:, 4::4]]))


def _step_size(flow: Integrator, sample: Floats, line_ends: Floats) -> StepSize:
    """Return equal steps for a short interval of the flow, which suit the points ``sample``.

    Raises InputError if the velocity jumps on one of the lines that ``line_ends`` gives.
    """
    assert flow.spec.tau
    # Neighbouring orbits cross a jump at different times, and fixed integrator steps miss that.
    if (jump := find_jump(lambda points: flow.velocity(points, flow.t0), line_ends)) is not None:
        place = ", ".join(f"{n}={v:.3g}" for n, v in zip(flow.grid.names, jump, strict=True))
        raise InputError(
            f"{flow.function.place} jumps near {place}, so its Lyapunov exponents would be wrong; "
            "smooth the jump, as with tanh."
        )
    search = StepSearch(flow, sample, flow.spec.tau)
    if search.fastest_rate:
        search.tau = _FASTEST_TIMES_PER_STEP / search.fastest_rate
    schedule = search.equal_steps()
    if flow.is_driven:
        steps = _steps_for_pulses(flow, search, schedule.steps)
        schedule = replace(schedule, steps=steps)
    return StepSize(schedule, search.fastest_rate)


def _steps_for_pulses(flow: Integrator, search: StepSearch, steps: int) -> int:
    """Return at least ``steps``, and enough to resolve the drive's pulses in many intervals.

    The intervals are not aligned with the drive, so steps must be short everywhere. A jump then
    leaves an error of the first order, and ``_PULSE_ERROR`` is accepted.
    """
    points, duration = search.sample[:, :8], search.tau
    fine_steps = min(search.fine_steps, _MOST_PULSE_STEPS) | 1
    n_intervals = int(
        min(_N_INTERVALS, max(1, flow.function.affordable(3, 8, STAGES * fine_steps)))
    )
    for start in flow.t0 + duration * np.arange(n_intervals):
        fine = flow.follow(points, start, duration, fine_steps)
        while (stays := np.isfinite(fine).all(axis=0)).any() and 3 * steps < fine_steps:
            errors = flow.errors(flow.follow(points, start, duration, steps), fine)[stays]
            if np.median(errors) <= max(_PULSE_ERROR, 30 * (flow.spec.tolerance or 0)):
                break
            steps = 2 * steps + 1
    return steps
