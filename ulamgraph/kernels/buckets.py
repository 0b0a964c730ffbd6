"""Counts links in one cache line for each source cell, which suits cells with few targets.

A line has 16 entries. Each holds a target in its high bits, and a count in the rest. A link that
finds its line full, and a count that reaches its top bit, are handed back for a slower table.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Integers
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.intrinsics import LINE_ENTRIES, increment_tagged
from ulamgraph.compiler.vectors import prefetch
from ulamgraph.kernels.huge_pages import huge_zeros

LINE_BYTES = 64
#: With more cells than this, too few bits would be left to count in.
MOST_CELLS = 2**24 - 2
_AHEAD = 48
_U = np.uint64


class Buckets(NamedTuple):
    """Each cell has ``2**way_bits`` lines of ``table``. Kernels take the whole tuple."""

    table: NDArray[np.uint32]
    count_bits: int
    way_bits: int
    scratch: NDArray[np.uint32]
    #: What is handed back, as rows of sources, targets and amounts.
    spilt: Integers

    def links(self) -> Integers:
        """Sources, in rising order; targets; and counts."""
        return _read(self.table, self.count_bits, self.way_bits)


def new_buckets(n_cells: int, way_bits: int, batch: int) -> Buckets:
    """For batches of at most ``batch`` links."""
    table = huge_zeros(LINE_ENTRIES * n_cells << way_bits, np.uint32)
    scratch, spilt = np.zeros((2, batch + _AHEAD), np.uint32), np.empty((3, batch), np.int64)
    return Buckets(table, 32 - (n_cells + 1).bit_length(), way_bits, scratch, spilt)


@kernel(nogil=True)
def add_links(buckets: Buckets, sources: np.ndarray, targets: np.ndarray, n_spilt: int) -> int:
    """Returns how many columns of ``spilt`` are in use. There must be one free for each link."""
    table, count_bits, way_bits, scratch, spilt = buckets
    n, full = len(sources), np.uint32(1 << (count_bits - 1))
    mask, lines, tags = np.uint32(-np.int64(full)), scratch[0], scratch[1]
    for i in range(n):  # A cell with many targets has 2^way_bits lines, and a hash picks one.
        target = np.uint32(targets[i] + 2)  # An escape is 1, so that no entry in use is 0.
        way = _U(np.uint32(target * np.uint32(0x9E3779B1))) >> _U(32 - way_bits)
        is_link = (sources[i] >= 0) & (target != 0)
        lines[i] = (_U(sources[i]) << _U(way_bits)) + way if is_link else _U(0)
        tags[i] = target << np.uint32(count_bits) if is_link else 1  # No entry matches 1.
    for i in range(_U(0), _U(n)):
        prefetch(table, np.int64(lines[i + _U(_AHEAD)]) * LINE_ENTRIES)
        line, tag = _U(lines[i]) * _U(LINE_ENTRIES), tags[i]
        if increment_tagged(table, line, mask, tag) or tag == 1:
            continue
        amount = np.int64(1)
        for place in range(line, line + _U(LINE_ENTRIES)):
            if table[place] == 0 or table[place] == tag + full:
                amount, table[place] = np.int64(table[place] & full), tag + 1
                break
        if amount:
            spilt[0, n_spilt], spilt[1, n_spilt], spilt[2, n_spilt] = sources[i], targets[i], amount
            n_spilt += 1
    return n_spilt


@kernel(nogil=True)
def _read(table: np.ndarray, count_bits: int, way_bits: int) -> np.ndarray:
    n = 0
    for entry in table:
        n += entry > 0
    links, n = np.empty((3, n), np.int64), 0
    for place in range(len(table)):
        entry = np.int64(table[place])
        if entry:
            links[0, n], links[1, n] = place // LINE_ENTRIES >> way_bits, (entry >> count_bits) - 2
            links[2, n] = entry & ((1 << count_bits) - 1)
            n += 1
    return links
