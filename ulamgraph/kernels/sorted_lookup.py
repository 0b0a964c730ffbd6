"""Finds cells in a sorted list and merges repeated links, with no table of the whole grid."""

import numpy as np

from ulamgraph.compiler.cache import kernel
from ulamgraph.kernels.random_numbers import GOLDEN

#: The size of the small hash tables of recent results. The top 12 bits of a hash pick a slot.
_SLOTS = 1 << 12
#: A search first tries this many positions on either side of its hint. The value is a judgement.
_NEAR = 16


@kernel(nogil=True)
def replace_by_indices(cells: np.ndarray, wanted: np.ndarray) -> None:
    """Replace each cell in ``wanted`` by its index in the sorted ``cells``, or by -1 if absent.

    Neighbouring cells have neighbouring images. So each binary search takes as its hint the result
    of the last search in the same block of 32 cell numbers.
    """
    n, hints = len(cells), np.zeros(_SLOTS, np.int64)
    for i in range(len(wanted)):
        cell = wanted[i]
        slot = (np.uint64(cell >> 5) * GOLDEN) >> np.uint64(52)
        low, high = max(hints[slot] - _NEAR, 0), min(hints[slot] + _NEAR, n - 1)
        if not cells[low] <= cell <= cells[high]:
            low, high = 0, n - 1
        length = high - low + 1
        while length > 1:
            half = length >> 1
            low += half * (cells[low + half] <= cell)
            length -= half
        hints[slot], wanted[i] = low, low if cells[low] == cell else -1


@kernel(nogil=True)
def merge_repeats(pairs: np.ndarray, counts: np.ndarray) -> int:
    """Merge equal (source, target) columns of ``pairs`` in place, and return how many remain.

    Those columns move to the front, and ``counts`` gets how often each occurred. Only the latest
    pair for each hash of a target is remembered, so a few repeats remain even when, as intended,
    equal sources are adjacent.
    """
    n, latest = 0, np.zeros(_SLOTS, np.int64)
    for i in range(pairs.shape[1]):
        source, target = pairs[0, i], pairs[1, i]
        slot = (np.uint64(target) * GOLDEN) >> np.uint64(52)
        at = latest[slot]
        if at < n and pairs[0, at] == source and pairs[1, at] == target:
            counts[at] += 1
        else:
            pairs[0, n], pairs[1, n], counts[n], latest[slot] = source, target, 1, n
            n += 1
    return n
