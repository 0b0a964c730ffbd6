"""Tells rows of probabilities that miss a sum of 1 by rounding from those that lose something."""

from typing import Any

import numpy as np
from scipy import sparse

from ulamgraph.arrays import Floats, Mask

#: What the arithmetic of another program leaves, even with all of a double's digits.
_NOISE = 1e-12
#: A sum above 1 by less than this shows the accuracy of the whole matrix.
_SMALL_EXCESS = 1e-6
_MOST_DIGITS = 12
_SAMPLE = 1 << 16


def last_bits(matrix: sparse.csr_array) -> Floats:
    """How far each row's sum can be from 1 though every entry is right to its last bit."""
    return np.asarray(np.finfo(float).eps * np.maximum(np.diff(matrix.indptr), 2))


def allowance(matrix: sparse.csr_array, dtype: np.dtype[Any]) -> Floats:
    """How far each row's sum can be from 1 by rounding alone. ``dtype`` is what it was saved in."""
    values, excess = matrix.data, matrix.sum(axis=1) - 1
    allowed = np.maximum(last_bits(matrix), _NOISE)
    with np.errstate(over="ignore"):
        if dtype.kind != "f" or dtype.itemsize > 4:  # It may have been single once.
            dtype = np.dtype("f4" if (values.astype("f4") == values).all() else "f8")
    allowed = np.maximum(allowed, np.finfo(dtype).eps * (1 + np.diff(matrix.indptr) ** 0.5))
    if (largest := excess[excess < _SMALL_EXCESS].max(initial=0)) > _NOISE:
        allowed = np.maximum(allowed, 10 * largest)
    if (units := _last_places(values)) is None:
        return allowed

    def bound(halves: Floats) -> Floats:
        return np.asarray(
            sparse.csr_array((halves, matrix.indices, matrix.indptr), matrix.shape).sum(axis=1)
        )

    # Only rounding lifts a sum above 1, and so such a row shows that the matrix was rounded.
    widest = bound(units / 2) * (1 + 1e-9)
    if ((excess > allowed) & (excess <= widest)).any():
        return np.maximum(allowed, widest)
    # Else numbers such as 0.35, and those that end well before the last place, were meant.
    is_cut = (units < 0.005) & ~_is_multiple(values, 100 * units)
    return np.maximum(allowed, bound(is_cut * units / 2) * (1 - 1e-3))


def _is_multiple(values: Floats, unit: Floats | float) -> Mask:
    ratio = values / unit
    return np.asarray(abs(ratio - ratio.round()) <= 2e-15 * ratio)


def _last_places(values: Floats) -> Floats | None:
    """The unit of each value's last digit, if all have few decimals or few significant digits."""
    values = np.maximum(values, 1e-280)
    leading = 10 ** np.ceil(np.log10(values))
    found = []
    for scale in np.ones(len(values)), leading:
        for unit in 10.0 ** -np.arange(1, _MOST_DIGITS + 1):
            parts = slice(_SAMPLE), slice(None)  # Most matrices fail at once.
            if all(_is_multiple(values[part], unit * scale[part]).all() for part in parts):
                found.append(unit * scale)
                break
    return np.max(found, axis=0) if found else None
