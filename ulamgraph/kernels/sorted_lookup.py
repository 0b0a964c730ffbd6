"""Finds cells in a sorted list, where a table of the whole grid would not fit."""

import numpy as np

from ulamgraph.compiler.cache import kernel
from ulamgraph.kernels.random_numbers import GOLDEN

_SLOTS = 1 << 12
#: A search that is helped by an earlier one looks this far either side of it first.
_NEAR = 16


@kernel(nogil=True)
def to_places(cells: np.ndarray, wanted: np.ndarray) -> None:
    """Replace each of ``wanted`` by its place in ``cells``, or by -1.

    Neighbours have neighbouring images, so a search begins where the last in that stretch ended.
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
    """Move the distinct columns of ``pairs`` to its front, count each, and return their number.

    It is made for sources that come in runs, and lets a few repeats through.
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
