"""Tells the rounding errors of a matrix from escapes, and from entries that are truly negative."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph.arrays import Floats, Integers, Mask

# No measurement is recorded for the constants in this file. They are judgements.
#: The error in a row's sum that another program's arithmetic may leave, even in double precision.
_NOISE = 1e-12
#: A row sum above 1 by less than this is taken to show the accuracy of the whole matrix.
_SMALL_EXCESS = 1e-6
#: The most decimals, or significant digits, to which a matrix is suspected of being rounded.
_MOST_DIGITS = 12
#: The values that are tested first, since most matrices fail a test for rounding at once.
_SAMPLE = 1 << 16


def summation_error(matrix: sparse.csr_array) -> Floats:
    """Return how far each row's sum can be from 1 even if every entry is right to its last bit.

    The bound is the machine epsilon times the number of entries in the row, and at least twice it.
    """
    return np.asarray(np.finfo(float).eps * np.maximum(np.diff(matrix.indptr), 2))


def is_rounded_zero(rows: Integers, values: NDArray[Any]) -> Mask:
    """Return a mask of the entries that are negative only by rounding, as 1 - sum(row) can be.

    ``rows`` has each entry's row. The limit is the floating-point error of ``row_sum_tolerance``,
    times the sum of the row's positive entries. A whole number is never a rounding error.
    """
    is_negative = (values < 0) & (values > -1)
    if not is_negative.any():
        return is_negative
    error = np.finfo(_precision(values, values.dtype)).eps * (1 + np.bincount(rows) ** 0.5)
    limit = np.maximum(error, _NOISE) * np.bincount(rows, np.maximum(values, 0))
    return np.asarray(is_negative & (-values <= limit[rows]))


def _precision(values: NDArray[Any], dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the float type in which values of ``dtype`` were computed: doubles may be singles."""
    if dtype.kind == "f" and dtype.itemsize <= 4:
        return dtype
    with np.errstate(over="ignore"):
        return np.dtype("f4" if (values.astype("f4") == values).all() else "f8")


def row_sum_tolerance(matrix: sparse.csr_array, dtype: np.dtype[Any]) -> Floats:
    """Return how far each row's sum can be from 1 by rounding alone.

    The tolerance is the largest of the errors from these causes:

    - Floating point: eps * (1 + sqrt(n)) for a row of n entries, where eps is that of ``dtype``,
      the type in which the matrix was saved; and never less than ``_NOISE``.
    - The program that made the matrix: 10 times the largest small excess of a row's sum over 1.
    - Printing with few digits: half a unit in the last digit of each entry, summed over the row.
    """
    values, excess = matrix.data, matrix.sum(axis=1) - 1
    allowed = np.maximum(summation_error(matrix), _NOISE)
    eps = np.finfo(_precision(values, dtype)).eps
    allowed = np.maximum(allowed, eps * (1 + np.diff(matrix.indptr) ** 0.5))
    if (largest := excess[excess < _SMALL_EXCESS].max(initial=0)) > _NOISE:
        allowed = np.maximum(allowed, 10 * largest)
    if (units := _last_digit_units(values)) is None:
        return allowed

    def row_sums(errors: Floats) -> Floats:
        """Return the sum over each row of ``errors``, which has a value for each stored entry."""
        return np.asarray(
            sparse.csr_array((errors, matrix.indices, matrix.indptr), matrix.shape).sum(axis=1)
        )

    # Only rounding lifts a sum above 1, and so such a row shows that the matrix was rounded.
    widest = row_sums(units / 2) * (1 + 1e-9)
    if ((excess > allowed) & (excess <= widest)).any():
        return np.maximum(allowed, widest)
    # Otherwise numbers of up to two decimals, such as 0.35, are taken as exact, and so are those
    # that end at least two digits before the others.
    is_rounded = (units < 0.005) & ~_is_multiple(values, 100 * units)
    return np.maximum(allowed, row_sums(is_rounded * units / 2) * (1 - 1e-3))


def _is_multiple(values: Floats, unit: Floats | float) -> Mask:
    """Return a mask of the values that are whole multiples of ``unit``, to double precision."""
    ratio = values / unit
    return np.asarray(abs(ratio - ratio.round()) <= 2e-15 * ratio)


def _last_digit_units(values: Floats) -> Floats | None:
    """Return the unit of each value's last printed digit, such as 0.001, or None if not rounded.

    The values count as rounded if all have few decimals, or all have few significant digits.
    """
    values = np.maximum(values, 1e-280)
    leading = 10 ** np.ceil(np.log10(values))
    units = []
    for scale in np.ones(len(values)), leading:
        for unit in 10.0 ** -np.arange(1, _MOST_DIGITS + 1):
            parts = slice(_SAMPLE), slice(None)
            if all(_is_multiple(values[part], unit * scale[part]).all() for part in parts):
                units.append(unit * scale)
                break
    return np.max(units, axis=0) if units else None
