"""Decodes ``long double`` values, which a ``.gt`` file holds as its writer's processor did.

The file does not say which format that was: x87's 80 bits and six bytes of padding, IEEE's
128 bits, or PowerPC's pair of doubles. So every reading is tried, whatever machine this is.
"""

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Floats, Mask

_BIAS = 16383
_ONE = np.uint64(1 << 63)


def decode(data: NDArray[np.void]) -> Floats | None:
    """The nearest float64 of each little-endian value, or None unless one reading alone fits."""
    low, high = data.view("<u8").reshape(-1, 2).T
    x87 = _number(high & np.uint64(0xFFFF), low, is_zero=low == 0)
    # A quad's 48 upper and 15 next bits follow its implied 1. The last bit keeps the rounding.
    fraction = high << np.uint64(16) >> np.uint64(1) | low >> np.uint64(49)
    fraction |= (low << np.uint64(15) != 0).astype(np.uint64)
    head = high >> np.uint64(48)
    is_zero = (fraction == 0) & (head & np.uint64(0x7FFF) == 0)
    quad = _number(head, _ONE | fraction, is_zero)
    readings = [values for values in (x87, quad) if values is not None]
    # A quad such as 0.25 is an x87 zero with odd padding, so a reading of all zeros comes last.
    readings = [values for values in readings if values.any()] or readings[:1]
    return readings[0] if len(readings) == 1 and not _could_be_pairs(data) else None


def _number(head: NDArray[np.uint64], mantissa: NDArray[np.uint64], is_zero: Mask) -> Floats | None:
    """From sign and exponent bits, and 64 of mantissa. None unless each is 0 or fits a float64."""
    exponent = (head & np.uint64(0x7FFF)).astype(np.int32) - _BIAS
    is_normal = (mantissa >= _ONE) & (np.abs(exponent) <= 1022)
    if not np.where(is_zero, exponent == -_BIAS, is_normal).all():
        return None
    size = np.ldexp(np.where(is_zero, 0.0, mantissa.astype(float)), exponent - 63)
    return np.where(head >> np.uint64(15), -size, size)


def _could_be_pairs(data: NDArray[np.void]) -> bool:
    """Whether each is a modest positive double followed by its rounding error."""
    value, error = data.view("<f8").reshape(-1, 2).T
    with np.errstate(all="ignore"):
        fits = (value >= 0) & (value < 2.0**50) & (value + error == value)
    return bool(fits.all() and value.any())
