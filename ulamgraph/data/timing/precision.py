"""Tells when a float is too coarse for the steps of a fine clock."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.phrasing import either, option

#: The jitter allowed in a time step, as a fraction of the step. The value is a judgement.
TOLERANCE = 0.05
#: Rounding may change a step by this fraction, which is a little short of what makes a gap.
HARMLESS = 0.04


def usual_step(times: NDArray[Any]) -> float:
    """Return the median distance between neighbouring distinct times, in any order; 0 if none."""
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    return float(np.median(steps)) if len(steps) else 0.0


def rounding_notices(name: str, times: NDArray[Any]) -> list[str]:
    """Return a warning, in a list, if the float type of ``times`` makes even steps look uneven.

    That is so if the median step occurs also one unit in the last place longer or shorter, and that
    unit is more of the step than the tolerance for even steps allows.
    """
    if times.dtype.kind != "f":
        return []
    times = np.where(np.isfinite(times), times, times.dtype.type("nan"))
    steps = abs(np.concatenate([np.diff(times, axis=axis).ravel() for axis in range(times.ndim)]))
    if not len(steps := steps[steps > 0]):
        return []
    unit, step = np.spacing(np.nanmax(abs(times))), np.sort(steps)[len(steps) // 2]
    if not (unit > TOLERANCE * step and (step + unit in steps or step - unit in steps)):
        return []
    precision = {2: "half", 4: "single", 8: "double"}.get(times.itemsize, "extended")
    return [
        f"{name} is in {precision} precision, whose rounding makes even steps look uneven; give "
        f"the true step with {option('dt')}, and {either('interpolate=True', '--interpolate')}."
    ]
