"""The compiled twin of ``Grid.locate``, for millions of points."""

import numba
import numpy as np
from numpy.typing import NDArray

from ulamgraph.partitions.grid import Grid

#: The rows of a geometry array, which describes a grid to the kernels.
LOW, HIGH, CELLS, PERIODIC = range(4)


def geometry(grid: Grid) -> NDArray[np.float64]:
    return np.array([*np.array(grid.bounds).T, grid.shape, grid.periodic], float)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def locate(points: np.ndarray, box: np.ndarray, folded: bool, cells: np.ndarray) -> None:
    """Fill ``cells`` for ``points`` of shape (ndim, n), with -1 outside the box and for NaN.

    It goes axis by axis, so that the loops vectorise. ``folded`` means the lower fold.
    """
    ndim, n = points.shape
    cells[:n] = 0
    stride = np.int64(1)
    for axis in range(ndim):
        low, width = box[LOW, axis], box[HIGH, axis] - box[LOW, axis]
        size, periodic = box[CELLS, axis], box[PERIODIC, axis] > 0
        values = points[axis]
        top = stride * np.int64(size) - 1
        half = 0.5 if folded and axis == ndim - 1 else np.inf
        for i in range(n):
            unit = (values[i] - low) / width
            unit -= np.floor(unit) if periodic else 0.0
            inside = (unit >= 0) & (unit <= 1) & (cells[i] >= 0)
            cell = cells[i] + stride * np.int64(min(unit * size, size - 1) if inside else 0.0)
            cell = top - cell if unit >= half else cell
            cells[i] = cell if inside else -1
        stride *= np.int64(size)
