"""The compiled twin of ``Grid.locate``, for millions of points."""

import numpy as np

from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.inlining import inlined

#: The rows of a geometry array, which describes a grid to the kernels.
LOW, HIGH, CELLS, PERIODIC = range(4)
#: Whole numbers below this are exact in a float64, with a bit to spare.
_EXACT = 2.0**52


@kernel(nogil=True, error_model="numpy")
def locate(points: np.ndarray, box: np.ndarray, folded: bool, cells: np.ndarray) -> None:
    """Fill ``cells`` for ``points`` of shape (ndim, n), with -1 outside the box and for NaN.

    It goes axis by axis and counts in floats, so that the loops vectorise. NaN stands for outside.
    ``folded`` means the lower fold.
    """
    ndim, n = points.shape
    n_cells, stride, numbers = 1.0, 1.0, cells.view(np.float64)
    for axis in range(ndim):
        n_cells *= box[CELLS, axis]
    if n_cells >= _EXACT:
        _locate_among_many(points, box, folded, cells)
        return
    for i in range(n):
        numbers[i] = 0
    for axis in range(ndim):
        low, width = box[LOW, axis], box[HIGH, axis] - box[LOW, axis]
        size, periodic = box[CELLS, axis], box[PERIODIC, axis]
        for i in range(n):
            numbers[i] += stride * _index(_unit(points[axis, i], low, width, periodic), size)
        stride *= size
    for i in range(n if folded else 0):
        if _unit(points[ndim - 1, i], low, width, periodic) >= 0.5:
            numbers[i] = n_cells - 1 - numbers[i]
    for i in range(n):  # Adding 2^52 leaves a whole number in the low bits: AVX2 has no such cast.
        number = np.int64(cells[i]).view(np.float64)
        cells[i] = np.float64(number + _EXACT).view(np.int64) & (2**52 - 1) if number >= 0 else -1


@inlined
def _unit(value: float, low: float, width: float, periodic: float) -> float:
    unit = (value - low) / width
    return unit - periodic * np.floor(unit)


@inlined
def _index(unit: float, size: float) -> float:
    return np.floor(min(unit * size, size - 1)) if (unit >= 0) & (unit <= 1) else np.nan


@inlined
def _locate_among_many(
    points: np.ndarray, box: np.ndarray, folded: bool, cells: np.ndarray
) -> None:
    """The same in integers, for a grid with more cells than a float can number."""
    for i in range(points.shape[1]):
        cell, stride, unit = 0, 1, 0.0
        for axis in range(len(points)):
            low, size = box[LOW, axis], box[CELLS, axis]
            unit = _unit(points[axis, i], low, box[HIGH, axis] - low, box[PERIODIC, axis])
            index = _index(unit, size)
            cell = cell + stride * int(index) if index >= 0 and cell >= 0 else -1
            stride *= int(size)
        cells[i] = stride - 1 - cell if folded and unit >= 0.5 and cell >= 0 else cell
