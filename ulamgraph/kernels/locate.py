"""Finds the grid cells of millions of points. It is the compiled version of ``Grid.locate``."""

import numpy as np

from ulamgraph.arrays import Floats, Integers
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.inlining import inlined

#: The rows of a geometry array, which describes a grid to the kernels.
LOW, HIGH, CELLS, PERIODIC = range(4)
#: Integers below this are exact in a float64, with a bit to spare.
_EXACT = 2.0**52


@kernel(nogil=True, error_model="numpy")
def locate(points: Floats, box: Floats, folded: bool, cells: Integers) -> None:
    """Fill ``cells`` with the cell number of each of ``points``, which have shape (ndim, n).

    A point that is outside the box, or NaN, gets -1. ``box`` is the grid's geometry array. With
    ``folded``, a point in the upper half of the last axis gets the cell of its mirror image.

    The work goes axis by axis, in floats with NaN for outside, so that the loops vectorise.
    """
    ndim, n = points.shape
    n_cells, stride, numbers = 1.0, 1.0, cells.view(np.float64)
    for axis in range(ndim):
        n_cells *= box[CELLS, axis]
    if n_cells >= _EXACT:
        _locate_in_integers(points, box, folded, cells)
        return
    for i in range(n):
        numbers[i] = 0
    for axis in range(ndim):
        low, width = box[LOW, axis], box[HIGH, axis] - box[LOW, axis]
        size, periodic = box[CELLS, axis], box[PERIODIC, axis]
        for i in range(n):
            numbers[i] += stride * _axis_index(
                _unit_coordinate(points[axis, i], low, width, periodic), size
            )
        stride *= size
    for i in range(n if folded else 0):
        if _unit_coordinate(points[ndim - 1, i], low, width, periodic) >= 0.5:
            numbers[i] = n_cells - 1 - numbers[i]
    # AVX2 cannot cast a float64 to an int64, but adding 2^52 leaves the integer in the low bits.
    for i in range(n):
        number = np.int64(cells[i]).view(np.float64)
        cells[i] = np.float64(number + _EXACT).view(np.int64) & (2**52 - 1) if number >= 0 else -1


@inlined
def _unit_coordinate(value: float, low: float, width: float, periodic: float) -> float:
    """Rescale ``value`` so that its axis runs from 0 to 1, and wrap it if ``periodic`` is 1."""
    unit = (value - low) / width
    return unit - periodic * np.floor(unit)


@inlined
def _axis_index(unit: float, size: float) -> float:
    """Return the index of ``unit`` among ``size`` equal cells of [0, 1], or NaN if outside."""
    return np.floor(min(unit * size, size - 1)) if (unit >= 0) & (unit <= 1) else np.nan


@inlined
def _locate_in_integers(points: Floats, box: Floats, folded: bool, cells: Integers) -> None:
    """Fill ``cells`` with the cell number of each of ``points``, using integer arithmetic.

    ``locate`` uses this for grids of 2^52 cells or more, whose numbers its floats cannot hold.
    """
    for i in range(points.shape[1]):
        cell, stride, unit = 0, 1, 0.0
        for axis in range(len(points)):
            low, size = box[LOW, axis], box[CELLS, axis]
            unit = _unit_coordinate(
                points[axis, i], low, box[HIGH, axis] - low, box[PERIODIC, axis]
            )
            index = _axis_index(unit, size)
            cell = cell + stride * int(index) if index >= 0 and cell >= 0 else -1
            stride *= int(size)
        cells[i] = stride - 1 - cell if folded and unit >= 0.5 and cell >= 0 else cell
