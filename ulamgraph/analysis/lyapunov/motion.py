"""A system as long orbits follow it, with no regard to the step of any network."""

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

Points = Floats

#: A change by this share of the largest velocity, within 4⁻²² of the box, is a jump.
_JUMP, _QUARTERINGS = 1e-3, 22
#: In this many of its fastest times, no direction shrinks below what differences resolve.
_RESOLVED = 2


@dataclass(frozen=True)
class Motion:
    """A map's step; or a stretch of a flow, short enough for differences to resolve it."""

    #: It keeps the machine code alive.
    compiled: Compiled
    #: Of a map's ``move_all``, or of a flow's integrator.
    address: int
    #: How many steps the integrator takes in ``duration``, and 0 for a map.
    substeps: int = 0
    #: A driven flow's time runs on from here. None for any other system.
    t0: float | None = None
    duration: float = 1.0
    #: What the integrator adds. A map's noise is part of its step.
    noise: float = 0.0


def jump_in(velocity: Callable[[Points], Points], sample: Points) -> Points | None:
    """A point at which the velocity jumps, if one is found. ``sample`` has shape (ndim, 2n).

    Lines between its points are quartered again and again, keeping the part that stands out.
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
    """Compile a system for its Lyapunov exponents.

    A flow is followed in stretches that suit its own fastest rate, whatever ``spec.tau`` is.
    """
    if not isinstance(system, Flow):
        compiled = compile_step(system, spec)
        return Motion(compiled, compiled.address)
    function = function_of(system, spec)
    flow = CompiledFlow(function, spec, steps=1)
    # Neighbours cross a jump at different times, which an integrator's fixed steps do not see.
    jump = jump_in(lambda points: flow.velocity(points, spec.t0 or 0.0), flow.sample[:, :128])
    if jump is not None:
        place = ", ".join(f"{n}={v:.3g}" for n, v in zip(function.axes, jump, strict=True))
        raise InputError(
            f"{place_of(function.routine)} jumps near {place}, so its Lyapunov "
            "exponents would be wrong; smooth the jump, as with tanh."
        )
    if flow.fastest_rate:
        flow.tau = _RESOLVED / flow.fastest_rate
    steps, address = flow.steps_needed(reporting=False), int(flow.integrate.address)
    return Motion(flow, address, steps, spec.t0, flow.tau, spec.noise or 0.0)
