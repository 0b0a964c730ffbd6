"""The table that tells the Lyapunov kernels the box, and the sizes of small displacements."""

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.estimators.trajectory import scales
from ulamgraph.partitions.grid import Grid

#: The rows of the table, which has a column for each axis:
#:   LOW, HIGH, PERIODIC   the box, and whether the axis wraps round
#:   STEP, LEAST_STEP      the first finite-difference step, and the shortest allowed
#:   DITHER                the noise that keeps rounding from trapping an orbit, as a share of the
#:                         coordinate, so that a tiny variable keeps its digits
#:   FLOOR                 the least size of a coordinate, which keeps it from underflowing
#:   OFFSET                the width of the random displacement of a clone
#:   SMALL                 below this size, a clone is displaced in proportion to its coordinate
LOW, HIGH, PERIODIC, STEP, LEAST_STEP, DITHER, FLOOR, OFFSET, SMALL = range(9)

#: The finite-difference step, as a share of the box. At this size the rounding error is near 1e-10,
#: and the truncation error of a central difference is no larger.
DIFFERENCE_STEP = 2.0**-20
#: At this size, a finite difference of a millionth of a coordinate is still a normal float64.
_FLOOR = 1e-290
#: SMALL, as a share of the box. The value is a judgement.
_SMALL = 0.01


def axis_table(grid: Grid, offset: float) -> Floats:
    """Return the table for the box of ``grid``, where clones move by ``offset`` of its width."""
    low, high = np.array(grid.bounds).T
    width, reach = high - low, np.maximum(abs(low), abs(high))
    least = 16 * np.spacing(reach)
    step = np.maximum(DIFFERENCE_STEP * 2 ** np.floor(np.log2(width)), np.sqrt(least * width) / 16)
    dither = np.minimum(scales.DITHER, scales.dither_limit(grid) / reach)
    floor = np.full(grid.ndim, _FLOOR)
    rows = low, high, grid.periodic, step, least, dither, floor, offset * width, _SMALL * width
    return np.array(rows, float)
