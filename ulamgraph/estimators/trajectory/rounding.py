"""Finds whether floating point changes a system's dynamics, and which axes then need a dither.

Short orbits are followed under the usual rule, which dithers an orbit only once it repeats a whole
point, and again with a dither relative to each coordinate. The usual rule fails in two ways. One
coordinate, or the difference of two, can collapse onto a few floats while the rest go on. And the
usual dither, a share of the box, can swamp a coordinate that is truly tiny.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.estimators.trajectory.orbit_kernel import NOISY
from ulamgraph.estimators.trajectory.orbits import Orbits
from ulamgraph.spec import Spec
from ulamgraph.systems.stepping.stepper import Stepper

# These values are judgements.
#: The orbits that are followed, and the steps of each that are looked at together.
_ORBITS, _WINDOW = 32, 64
#: The steps between the window after the burn-in and a second, which shows a slower collapse.
_LATER = 20_000
#: A coordinate has collapsed if a window holds at most this many of its floats, and the dither
#: spreads it over four times as many bins, and at least 16, of this many along the axis.
_FEW_VALUES, _BINS = 64, 1024
#: A coordinate is tiny below this share of its axis, where the usual dither changes it by 1e-4.
_TINY = 1e-9


def probe(spec: Spec, stepper: Stepper, count: int = _ORBITS) -> Orbits:
    """Return a few orbits of the system, which do not depend on the run's length or seed."""
    return Orbits(replace(spec, trajectories=count, steps=count, seed=1), stepper)


def axes_to_dither(spec: Spec, stepper: Stepper) -> str | None:
    """Return the names of the axes that need a relative dither at every step, with commas."""
    assert spec.grid is not None
    if spec.noise or stepper.affordable(2, _ORBITS) < 2 * _WINDOW:
        return None
    names, widths = spec.grid.names, np.ptp(spec.grid.bounds, axis=1)
    # The coordinates that may collapse: each axis, and the difference of each two.
    groups = [(axis,) for axis in range(len(names))] + [*combinations(range(len(names)), 2)]
    usual, was_dithered = _windows(spec, stepper)
    n_floats = {group: min(len(np.unique(_along(w, group))) for w in usual) for group in groups}
    suspects = [group for group in groups if n_floats[group] <= _FEW_VALUES]
    collapsed: set[int] = set()
    for size in 1, 2:  # A dither on single axes usually frees their differences too.
        if not collapsed and (tried := [group for group in suspects if len(group) == size]):
            dithered, _ = _windows(replace(spec, dither=_text(names, set().union(*tried))), stepper)
            for group in tried:
                n_bins = min(
                    len(np.unique(_binned(_along(w, group), widths[group[0]]))) for w in dithered
                )
                collapsed |= set(group) if n_bins >= max(16, 4 * n_floats[group]) else set()
    if collapsed or not was_dithered:
        return _text(names, collapsed) or None
    relative = _windows(replace(spec, dither=",".join(names)), stepper)[0][-1]
    is_tiny = ((abs(relative) < _TINY * widths) & (relative != 0)).any()
    visited, rightly = ({*map(tuple, _binned(w, widths))} for w in (usual[-1], relative))
    return ",".join(names) if is_tiny and len(visited ^ rightly) > 0.1 * len(rightly) else None


def _windows(spec: Spec, stepper: Stepper) -> tuple[list[Floats], bool]:
    """Return the points (n, ndim) of two windows, and whether any orbit repeated a whole point."""
    orbits = probe(spec, stepper)
    states, windows = orbits.start(), []
    # A flow's step costs as much as many of a map, and has no exact doubling to collapse it.
    for gap in 0, int(min(_LATER / stepper.calls, stepper.affordable(1, _ORBITS))):
        orbits.advance(states, gap)
        points = []
        for _ in range(_WINDOW):
            orbits.advance(states, 1)
            points.append(orbits.points(states))
        windows.append(np.vstack(points))
    return windows, bool(states[:, NOISY].any())


def _along(points: Floats, axes: tuple[int, ...]) -> Floats:
    """Return one coordinate of ``points`` (n, ndim), or the difference of two."""
    return points[:, axes[0]] - (points[:, axes[1]] if len(axes) == 2 else 0)


def _binned(values: Floats, widths: Floats) -> Floats:
    """Return the bin of each value. The edges avoid round numbers, where fixed points often lie."""
    return np.floor(values / widths * _BINS + 0.382)


def _text(names: tuple[str, ...], axes: set[int]) -> str:
    return ",".join(names[axis] for axis in sorted(axes))
