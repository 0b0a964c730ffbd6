"""Counts links in one cache line for each source cell, which suits cells with few targets.

A line has 16 entries of 32 bits. An entry holds the target + 2 in its high bits and a count in the
rest, and is 0 if empty. A link whose line is full, and a count that reaches its top bit, are
*spilt*: they go to a list, which the caller moves to a slower hash table.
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
#: With more cells than this, an entry would have fewer than 8 bits left for its count.
MOST_CELLS = 2**24 - 2
#: How many links ahead a cache line is prefetched. A judgement: no measurement is recorded.
_PREFETCH_AHEAD = 48
_U = np.uint64


class Buckets(NamedTuple):
    """A table of link counts, in which each source cell has ``2**way_bits`` cache lines.

    Kernels take the whole tuple as one argument.
    """

    table: NDArray[np.uint32]
    #: How many low bits of an entry hold its count.
    count_bits: int
    way_bits: int
    #: Working space for ``add_links``: the line and the tag of each link in a batch.
    scratch: NDArray[np.uint32]
    #: The links that did not fit in ``table``. The three rows are sources, targets and counts.
    spilt: Integers

    def links(self) -> Integers:
        """Return the table's links as three rows: sources in rising order, targets and counts."""
        return _read_links(self.table, self.count_bits, self.way_bits)


def new_buckets(n_cells: int, way_bits: int, batch: int) -> Buckets:
    """Return empty buckets for ``n_cells`` cells, which take at most ``batch`` links at a time."""
    table = huge_zeros(LINE_ENTRIES * n_cells << way_bits, np.uint32)
    scratch, spilt = (
        np.zeros((2, batch + _PREFETCH_AHEAD), np.uint32),
        np.empty((3, batch), np.int64),
    )
    return Buckets(table, 32 - (n_cells + 1).bit_length(), way_bits, scratch, spilt)


@kernel(nogil=True)
def add_links(buckets: Buckets, sources: np.ndarray, targets: np.ndarray, n_spilt: int) -> int:
    """Count each link from ``sources[i]`` to ``targets[i]``, and return the new ``n_spilt``.

    ``n_spilt`` is how many columns of ``buckets.spilt`` are in use, and there must be a free column
    for each link. A link with a negative source, or with the target -2, is skipped.
    """
    table, count_bits, way_bits, scratch, spilt = buckets
    n, full = len(sources), np.uint32(1 << (count_bits - 1))
    mask, lines, tags = np.uint32(-np.int64(full)), scratch[0], scratch[1]
    for i in range(n):  # A cell with many targets has 2^way_bits lines, and a hash picks one.
        target = np.uint32(targets[i] + 2)  # An escape (-1) becomes 1, and a skip (-2) becomes 0.
        way = _U(np.uint32(target * np.uint32(0x9E3779B1))) >> _U(32 - way_bits)
        is_link = (sources[i] >= 0) & (target != 0)
        lines[i] = (_U(sources[i]) << _U(way_bits)) + way if is_link else _U(0)
        tags[i] = target << np.uint32(count_bits) if is_link else 1  # No entry matches 1.
    for i in range(_U(0), _U(n)):
        prefetch(table, np.int64(lines[i + _U(_PREFETCH_AHEAD)]) * LINE_ENTRIES)
        line, tag = _U(lines[i]) * _U(LINE_ENTRIES), tags[i]
        if increment_tagged(table, line, mask, tag) or tag == 1:
            continue
        # No entry matched. Take an empty entry, or spill this target's full count and restart it.
        # If the line has neither, the link itself is spilt.
        amount = np.int64(1)
        for slot in range(line, line + _U(LINE_ENTRIES)):
            if table[slot] == 0 or table[slot] == tag + full:
                amount, table[slot] = np.int64(table[slot] & full), tag + 1
                break
        if amount:
            spilt[0, n_spilt], spilt[1, n_spilt], spilt[2, n_spilt] = sources[i], targets[i], amount
            n_spilt += 1
    return n_spilt


@kernel(nogil=True)
def _read_links(table: np.ndarray, count_bits: int, way_bits: int) -> np.ndarray:
    """Decode the non-empty entries of a bucket table into rows of sources, targets and counts."""
    n = 0
    for entry in table:
        n += entry > 0
    links, n = np.empty((3, n), np.int64), 0
    for slot in range(len(table)):
        entry = np.int64(table[slot])
        if entry:
            links[0, n], links[1, n] = slot // LINE_ENTRIES >> way_bits, (entry >> count_bits) - 2
            links[2, n] = entry & ((1 << count_bits) - 1)
            n += 1
    return links
