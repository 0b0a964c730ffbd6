"""A system as long orbits follow it, with no regard to the step of any network."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ulamgraph.systems.compiled import Compiled

Points = NDArray[np.float64]

#: A change by this share of the largest velocity, within 4⁻²² of the box, is a jump.
_JUMP, _QUARTERINGS = 1e-3, 22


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
