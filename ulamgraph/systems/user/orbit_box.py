"""Finds a box for a user's system from the orbit of a start, where no bounds are given."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.errors import InputError
from ulamgraph.phrasing import option
from ulamgraph.systems.user.evaluation import quietly

#: The share of an orbit's width that is added on each side. It is a judgement.
_MARGIN = 0.1
#: An orbit is still growing if its last quarter widens its range by this factor. It is a judgement.
_GROWING = 1.25
#: A part of an orbit has come to rest on an axis if it spans less than this share of the whole.
_AT_REST = 1e-3


def solver_orbit(
    velocity: Callable[[float, Floats], Floats], start: Floats, t0: float, steps: int
) -> Floats:
    """Return the points (n, ndim) that SciPy's adaptive LSODA visits in up to ``steps`` steps.

    The solver chooses its steps, so no timescale is needed. It ends early if the orbit fails.
    """
    from scipy.integrate import LSODA

    points = [np.array(start, float)]
    with quietly(), suppress(ValueError):
        scale = abs(points[0]).max() or 1.0
        solver = LSODA(velocity, t0, points[0], t0 + 1e18, rtol=1e-7, atol=1e-12 * scale)
        while len(points) < steps and solver.status == "running" and np.isfinite(solver.y).all():
            solver.step()
            points.append(solver.y.copy())
    return np.array(points)


def box_around(orbit: Floats, names: list[str]) -> tuple[list[tuple[float, float]], Floats]:
    """Return round bounds for the attractor that ``orbit`` (n, ndim) reaches, and a start in them.

    The first tenth is taken for a transient. The start is the earliest point from which the orbit
    stays in the box. If the orbit comes to rest, the box holds the whole of it.
    """
    advice = f"give {option('bounds')}, and {option('periodic')} if it is an angle"
    if not np.isfinite(orbit).all() or abs(orbit).max() > 1e100:
        raise InputError(
            f"The orbit of the start diverges or fails, so it gives no box; choose another "
            f"{option('start')}, or give {option('bounds')}."
        )
    bounds = []
    for name, values in zip(names, orbit.T, strict=True):
        settled = values[len(values) // 10 :]
        if np.ptp(values[len(values) // 2 :]) <= _AT_REST * np.ptp(values):
            settled = values
        elif np.ptp(settled) > _GROWING * np.ptp(settled[: 3 * len(settled) // 4]):
            raise InputError(f"Along the orbit of the start, {name} keeps growing; {advice}.")
        bounds.append(_round_range(settled.min(), settled.max()))
    low, high = np.array(bounds).T
    outside = np.flatnonzero(((orbit < low) | (orbit > high)).any(axis=1))
    return bounds, orbit[outside[-1] + 1 if len(outside) else 0]


def _round_range(low: float, high: float) -> tuple[float, float]:
    """Widen a range by the margin and round it outwards. One that keeps its sign ends at 0."""
    width = (high - low) or abs(high) or 1.0
    digits = -math.floor(math.log10(width / 3))
    unit, margin = 10.0**-digits, _MARGIN * width
    below = round(math.floor((low - margin) / unit) * unit, digits)
    above = round(math.ceil((high + margin) / unit) * unit, digits)
    return max(below, 0.0) if low >= 0 < high else below, min(
        above, 0.0
    ) if high <= 0 > low else above
