"""Sorts keys into bins before counting them, for a table that is too large for the CPU cache.

A key is the index of a counter, and each bin serves one range of the table. A full bin is counted
at once, so each cache line of the table is fetched from memory once for several keys.
At K = 7 that makes counting 1.2 times as fast at M = 3200, and 1.7 times at M = 6400. At M = 400 it
would be slower. No measurement of the sizes below is recorded.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.vectors import atomic_add, prefetch
from ulamgraph.kernels.huge_pages import huge_zeros

#: A bin serves 2^19 of the table's one-byte counters.
_RANGE_BITS = 19
#: A bin holds up to this many keys, of four bytes each.
_CAPACITY = 1 << 16
#: A counter is prefetched this many keys before it is incremented.
_AHEAD = 64
_U = np.uint64
#: One array with all the bins, end to end; and for each bin the index at which its next key goes.
Bins = tuple[NDArray[np.uint32], NDArray[np.uint64]]


def new_bins(n_keys: int) -> Bins:
    """Return empty bins for the keys below ``n_keys``."""
    numbers = np.arange(-(-n_keys >> _RANGE_BITS), dtype=_U)
    return huge_zeros(len(numbers) * _CAPACITY + _AHEAD, np.uint32), _bin_start.py_func(numbers)


@numba.njit(inline="always")
def _bin_start(number: np.uint64) -> np.uint64:
    """Return the index of the first key of bin ``number``, in the array of all the bins.

    The starts are staggered, since addresses a power of two apart compete for one cache set.
    """
    return number * _U(_CAPACITY) + number % _U(64) * _U(16)


@numba.njit(inline="always")
def put(
    key: np.uint64, bins: np.ndarray, ends: np.ndarray, narrow: np.ndarray, wide: np.ndarray
) -> None:
    """Append ``key`` to its bin, and flush the bin into ``narrow`` and ``wide`` if it is full."""
    number = key >> _U(_RANGE_BITS)
    end = ends[number]
    bins[end], ends[number] = key, end + _U(1)
    prefetch(bins, np.int64(end) + 32)
    if end % _U(_CAPACITY) == _U(_CAPACITY - 1):
        flush(number, bins, ends, narrow, wide)


@kernel(nogil=True)
def flush(
    number: np.uint64, bins: np.ndarray, ends: np.ndarray, narrow: np.ndarray, wide: np.ndarray
) -> None:
    """Count the keys in bin ``number``, and leave the bin empty.

    Each key increments a byte of ``narrow``. A byte that overflows adds 256 to the same index of
    the int64 table ``wide``. That addition is put off until the next overflow, so that its cache
    line can be prefetched; the first addition goes to key 0, which is no link.
    """
    carried = np.int64(0)
    for at in range(_bin_start(number), ends[number]):
        prefetch(narrow, np.int64(bins[at + _U(_AHEAD)]))
        key = bins[at]
        narrow[key] = value = np.uint8(narrow[key] + 1)
        if value == 0:  # Add the previous overflow, whose cache line has been fetched.
            atomic_add(wide, carried, 256)
            carried = np.int64(key)
            prefetch(wide, carried)
    atomic_add(wide, carried, 256)
    ends[number] = _bin_start(number)
