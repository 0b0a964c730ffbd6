"""How far apart orbits start, and how hard a stuck one is nudged, on a box of any size or place."""

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.errors import InputError
from ulamgraph.partitions.grid import Grid
from ulamgraph.progress import log

#: Trajectories start this close to the start point, and part during an uncounted burn-in.
SPREAD = 1e-9
#: The noise that frees a periodic orbit, as a share of the box or of the coordinate.
DITHER = 1e-13
#: An axis is far from the origin if its bounds are this many times its width.
_FAR = 1e6


def _axes(grid: Grid) -> tuple[Floats, Floats]:
    """Each axis's width, and its largest coordinate in size."""
    low, high = np.array(grid.bounds).T
    return high - low, np.maximum(abs(low), abs(high))


def is_literal(count: int, seed: int) -> bool:
    """One trajectory with seed 0 is the literal method: the start itself, counted at once."""
    return count == 1 and seed == 0


def spread(grid: Grid, count: int) -> Floats:
    """The width along each axis of the cloud in which ``count`` orbits start.

    It is ``SPREAD`` itself where that is small beside the box, and holds a float for each orbit.
    Elsewhere it is that share of the box, widened if need be to keep the orbits distinct.
    """
    width, reach = _axes(grid)
    distinct = max(count, 128) * np.spacing(reach)
    relative = np.clip(16 * distinct, SPREAD * width, 1e-3 * width)
    return np.where((distinct <= SPREAD) & (width >= 1e4 * SPREAD), SPREAD, relative)


def dither_limit(grid: Grid) -> Floats:
    """Far from the origin a share of the coordinate would swamp the cells, so noise stops here."""
    width, reach = _axes(grid)
    limit = np.maximum(DITHER * _FAR * width, 4 * np.spacing(reach))
    return np.where(reach > _FAR * width, limit, np.inf)


def dither_share(grid: Grid) -> float:
    """The largest noise, as a share of the box."""
    width, reach = _axes(grid)
    return float((np.minimum(DITHER * np.maximum(width, reach), dither_limit(grid)) / width).max())


def is_ordinary(grid: Grid, count: int, seed: int) -> bool:
    """Whether ``SPREAD`` and ``DITHER`` serve this box as they stand."""
    is_spread = is_literal(count, seed) or (spread(grid, count) == SPREAD).all()
    return bool(is_spread and np.isinf(dither_limit(grid)).all())


def require_resolved(grid: Grid) -> None:
    """Refuse cells that float64 cannot tell apart, and warn of those that it barely can."""
    width, reach = _axes(grid)
    floats = width / grid.shape / np.spacing(reach)
    fewest, name = floats.min(), grid.names[floats.argmin()]
    fault = f"A cell spans only {fewest:.3g} float64 values of {name}"
    mend = f"lower M, or measure {name} from a point in the box."
    if fewest < 4:
        raise InputError(f"{fault}, so rounding would decide the links; {mend}")
    if fewest < 1000:
        log.warning("%s, so rounding moves weights by about %.1g; %s", fault, 1 / fewest, mend)
