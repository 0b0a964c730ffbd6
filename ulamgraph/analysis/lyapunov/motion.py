"""Compiles a map or flow for the Lyapunov kernel, with a time step that no network dictates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.errors import InputError
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System
from ulamgraph.systems.flow import Flow
from ulamgraph.systems.stepping.compile import compile_step, function_of
from ulamgraph.systems.stepping.compiled import Compiled
from ulamgraph.systems.stepping.integration import CompiledFlow
from ulamgraph.systems.stepping.jit import place_of

#: The search for a jump in the velocity cuts a line into quarters this many times.
_QUARTERINGS = 22
#: A velocity jumps if it changes by this share of its largest value along the last quarter, which
#: is at most 4⁻²² of the box long. The value is a judgement.
_JUMP = 1e-3
#: One step of a flow lasts this many times its fastest timescale. That is short enough that no
#: direction shrinks below what finite differences can resolve.
_FASTEST_TIMES_PER_STEP = 2


@dataclass(frozen=True)
class Motion:
    """One compiled step of a system: a map's step, or a short interval of a flow."""

    #: The compiled system. This reference keeps its machine code from being freed.
    compiled: Compiled
    #: The address of the machine code: a map's step, or a flow's integrator.
    address: int
    #: How many steps the integrator takes in ``duration``, and 0 for a map.
    substeps: int = 0
    #: The time at which a driven flow starts. None for any other system.
    t0: float | None = None
    #: The time that one step stands for.
    duration: float = 1.0
    #: The strength of the noise that a flow's integrator adds. A map's noise is part of its step.
    noise: float = 0.0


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

    A flow's step is set by its fastest rate, whatever ``spec.tau`` is.
    """
    if not isinstance(system, Flow):
        compiled = compile_step(system, spec)
        return Motion(compiled, compiled.address)
    function = function_of(system, spec)
    flow = CompiledFlow(function, spec, steps=1)
    # Neighbouring orbits cross a jump at different times, and fixed integrator steps miss that.
    jump = find_jump(lambda points: flow.velocity(points, spec.t0 or 0.0), flow.sample[:, :128])
    if jump is not None:
        place = ", ".join(f"{n}={v:.3g}" for n, v in zip(function.axes, jump, strict=True))
        raise InputError(
            f"{place_of(function.routine)} jumps near {place}, so its Lyapunov "
            "exponents would be wrong; smooth the jump, as with tanh."
        )
    if flow.fastest_rate:
        flow.tau = _FASTEST_TIMES_PER_STEP / flow.fastest_rate
    steps, address = flow.steps_needed(reporting=False), int(flow.integrate.address)
    return Motion(flow, address, steps, spec.t0, flow.tau, spec.noise or 0.0)
