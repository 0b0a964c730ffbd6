"""Keys wait in bins, one for each stretch of a table that is too large for the cache.

A full bin is counted at once, so each line of the table comes from memory once for several keys.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.vectors import atomic_add, prefetch
from ulamgraph.kernels.huge_pages import huge_zeros

#: A bin serves 2^19 one-byte counters, and holds up to 2^16 keys of four bytes.
_STRETCH_BITS, _ROOM = 19, 1 << 16
_AHEAD = 64
_U = np.uint64
#: The bins, end to end; and where each one's next key goes.
Bins = tuple[NDArray[np.uint32], NDArray[np.uint64]]


def new_bins(n_keys: int) -> Bins:
    """Empty bins for the keys below ``n_keys``."""
    numbers = np.arange(-(-n_keys >> _STRETCH_BITS), dtype=_U)
    return huge_zeros(len(numbers) * _ROOM + _AHEAD, np.uint32), _start.py_func(numbers)


@numba.njit(inline="always")
def _start(number: np.uint64) -> np.uint64:
    """Staggered, since addresses a power of two apart compete for one place in the cache."""
    return number * _U(_ROOM) + number % _U(64) * _U(16)


@numba.njit(inline="always")
def put(
    key: np.uint64, bins: np.ndarray, ends: np.ndarray, narrow: np.ndarray, wide: np.ndarray
) -> None:
    number = key >> _U(_STRETCH_BITS)
    end = ends[number]
    bins[end], ends[number] = key, end + _U(1)
    prefetch(bins, np.int64(end) + 32)
    if end % _U(_ROOM) == _U(_ROOM - 1):
        empty(number, bins, ends, narrow, wide)


@kernel(nogil=True)
def empty(
    number: np.uint64, bins: np.ndarray, ends: np.ndarray, narrow: np.ndarray, wide: np.ndarray
) -> None:
    """Count one bin's keys in the bytes of ``narrow``, which carry into ``wide``."""
    carried = np.int64(0)
    for at in range(_start(number), ends[number]):
        prefetch(narrow, np.int64(bins[at + _U(_AHEAD)]))
        key = bins[at]
        narrow[key] = value = np.uint8(narrow[key] + 1)
        if value == 0:  # Carry the previous overflow, whose line has arrived by now.
            atomic_add(wide, carried, 256)
            carried = np.int64(key)
            prefetch(wide, carried)
    atomic_add(wide, carried, 256)
    ends[number] = _start(number)
