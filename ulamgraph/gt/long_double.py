"""Decodes ``long double`` values, which a ``.gt`` file holds in the format of the writer's CPU.

The file does not say which format that was: x87's 80 bits and six bytes of padding, IEEE's 128 bits
(a quad), or PowerPC's pair of doubles. So every format is tried, whatever machine this is.
"""

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Floats, Mask

#: The exponent bias, which x87 and quad numbers share.
_BIAS = 16383
#: The leading 1 of a normalised 64-bit mantissa.
_ONE = np.uint64(1 << 63)


def decode(data: NDArray[np.void]) -> Floats | None:
    """Convert little-endian long doubles of 16 bytes each to the nearest float64 values.

    Returns None unless exactly one of the x87 and quad formats fits, and pairs of doubles do not.
    """
    low, high = data.view("<u8").reshape(-1, 2).T
    x87 = _floats(high & np.uint64(0xFFFF), low, is_zero=low == 0)
    # A quad's 48 upper and 15 next bits follow its implied 1. The last is a sticky bit, which
    # is set if any lower bit is, so that the conversion rounds correctly.
    fraction = high << np.uint64(16) >> np.uint64(1) | low >> np.uint64(49)
    fraction |= (low << np.uint64(15) != 0).astype(np.uint64)
    head = high >> np.uint64(48)
    is_zero = (fraction == 0) & (head & np.uint64(0x7FFF) == 0)
    quad = _floats(head, _ONE | fraction, is_zero)
    readings = [values for values in (x87, quad) if values is not None]
    # A quad such as 0.25 is an x87 zero with odd padding, so a reading of all zeros comes last.
    readings = [values for values in readings if values.any()] or readings[:1]
    return readings[0] if len(readings) == 1 and not _could_be_pairs(data) else None


def _floats(head: NDArray[np.uint64], mantissa: NDArray[np.uint64], is_zero: Mask) -> Floats | None:
    """Assemble floats from a ``head`` of sign and exponent bits, and a 64-bit ``mantissa``.

    Returns None unless every value is a valid zero, or a normal number within float64's range.
    """
    exponent = (head & np.uint64(0x7FFF)).astype(np.int32) - _BIAS
    is_normal = (mantissa >= _ONE) & (np.abs(exponent) <= 1022)
    if not np.where(is_zero, exponent == -_BIAS, is_normal).all():
        return None
    size = np.ldexp(np.where(is_zero, 0.0, mantissa.astype(float)), exponent - 63)
    return np.where(head >> np.uint64(15), -size, size)


def _could_be_pairs(data: NDArray[np.void]) -> bool:
    """Return whether the data could be PowerPC long doubles, which are pairs of doubles.

    Each must be a double from 0 to 2^50 followed by its rounding error, and not all may be zero.
    """
    value, error = data.view("<f8").reshape(-1, 2).T
    with np.errstate(all="ignore"):
        fits = (value >= 0) & (value < 2.0**50) & (value + error == value)
    return bool(fits.all() and value.any())
