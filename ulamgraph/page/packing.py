"""Packs arrays into compressed text for the page. ``web/unpack.js`` unpacks them."""

import base64
import zlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: A dict that is written into the page as JSON.
Record = dict[str, object]
#: An array of up to this many floats is small enough to keep unrounded. It is a judgement.
_SHORT = 10_000


def whole_numbers(values: ArrayLike) -> Record:
    """Pack integers exactly, as zigzag-encoded differences, which are small for nearby cells."""
    differences = np.diff(np.ravel(values).astype(np.int64), prepend=0)
    # Zigzag encoding turns 0, -1, 1, -2 into 0, 1, 2, 3.
    zigzag = ((differences << 1) ^ (differences >> 63)).view(np.uint64)
    width = max(1, (int(zigzag.max(initial=0)).bit_length() + 7) // 8)
    return _compress("whole", zigzag, slice(8 - width, 8))


def floats(values: ArrayLike, width: int = 8) -> Record:
    """Pack floats, rounded to the leading ``width`` bytes of each float64.

    That keeps their full range. 3 bytes are right to a relative 1.3e-4, and 4 to 5e-7. Short arrays
    keep all 8 bytes.
    """
    bits = np.array(values, float).ravel().view(np.uint64)
    if len(bits) <= _SHORT:
        width = 8
    if width < 8:
        bits = bits + np.uint64(1 << (63 - 8 * width))  # Makes truncation round to nearest.
    return _compress("float", bits, slice(0, width))


def _compress(kind: str, bits: NDArray[np.uint64], kept: slice) -> Record:
    """Return the bytes ``kept`` of each big-endian 64-bit value, as zlib data in base64.

    All the first bytes are stored together, then all the second bytes, since that compresses
    better. ``kind`` tells the page how to decode the values.
    """
    planes = bits.astype(">u8").view(np.uint8).reshape(-1, 8)[:, kept].T
    text = base64.b64encode(zlib.compress(planes.tobytes())).decode()
    return {"packed": kind, "width": len(planes), "text": text}
