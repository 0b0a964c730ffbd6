"""Counts transitions between cells, in memory that grows with the links and not with the grid."""

from collections.abc import Iterator

import numpy as np

from ulamgraph import resources
from ulamgraph.arrays import Integers
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.vectors import prefetch
from ulamgraph.kernels.buckets import LINE_BYTES, MOST_CELLS, Buckets, add_links, new_buckets
from ulamgraph.kernels.huge_pages import huge_zeros
from ulamgraph.kernels.random_numbers import scramble

#: A pair with this source or target is not a transition, and is not counted.
SKIP = -2
# The next five values are judgements: no measurement is recorded for them.
#: Up to this many cells, a dense matrix is small (18 MB) and faster than hashing.
_DENSE_CELLS = 1500
#: How many links go to a kernel in one call.
_BATCH = 1 << 15
#: How many links ahead the hash table is prefetched.
_PREFETCH_AHEAD = 32
#: Buckets up to this many bytes are always allowed, with no check of the free memory.
_FEW_BYTES = 32e6
#: When more than this fraction of the links do not fit in the buckets, the buckets are doubled.
_MOST_SPILL = 0.03
#: The ``amounts`` argument that counts every link once.
_ONCE_EACH = np.empty(0, np.int64)
_U = np.uint64


@kernel(nogil=True)
def _add_dense(table: Integers, sources: Integers, targets: Integers) -> None:
    """Add 1 to ``table[source, target + 1]`` for each link. Column 0 counts the escapes."""
    for i in range(len(sources)):
        if sources[i] >= 0 and targets[i] != SKIP:
            table[np.uint64(sources[i]), np.uint64(targets[i] + 1)] += 1


@kernel(nogil=True)
def _add_packed(table: Integers, sources: Integers, targets: Integers, amounts: Integers) -> int:
    """Add links to a hash table of (key, count) pairs, and return how many links are new.

    A key packs the source and the target into one int64. Link i adds ``amounts[i]``, or 1 if
    ``amounts`` is empty. The caller must keep the table from filling up.

    Linear probing starts on a cache line, which holds four pairs. All four are tried by arithmetic,
    since a branch there would be mispredicted too often.
    """
    n, mask, n_new, weighted = len(sources), _U(len(table) - 1), 0, len(amounts) > 0
    keys, first_slots = np.empty(n, np.int64), np.zeros(n + _PREFETCH_AHEAD, np.uint64)
    for i in range(n):
        is_link = (sources[i] >= 0) & (targets[i] != SKIP)
        keys[i] = ((sources[i] << 32) + targets[i] + 2) * is_link
        first_slots[i] = scramble(_U(keys[i])) & mask & ~_U(7)
    for i in range(n):
        prefetch(table, np.int64(first_slots[i + _PREFETCH_AHEAD]))
        key, at = keys[i], first_slots[i]
        if key == 0:
            continue
        at += (
            _U(2) * _U(table[at + _U(2)] == key)
            + _U(4) * _U(table[at + _U(4)] == key)
            + _U(6) * _U(table[at + _U(6)] == key)
        )
        if table[at] != key:
            while table[at] != key and table[at]:
                at = (at + _U(2)) & mask
            n_new += table[at] == 0
            table[at] = key
        table[at + _U(1)] += amounts[i] if weighted else 1
    return n_new


@kernel(nogil=True)
def _add_wide(table: Integers, sources: Integers, targets: Integers, amounts: Integers) -> int:
    """Add links to a hash table of (source, target, count) rows, and return how many are new.

    It serves grids of 2^31 cells or more, where two cell numbers do not fit in one int64. Link i
    adds ``amounts[i]``, or 1 if ``amounts`` is empty.
    """
    rows, n_new = table.reshape(-1, 3), 0
    for i in range(len(sources)):
        source, target = sources[i], targets[i]
        if source < 0 or target == SKIP:
            continue
        at = np.int64(scramble(scramble(_U(source)) + _U(target)) & _U(len(rows) - 1))
        while rows[at, 2] and (rows[at, 0] != source or rows[at, 1] != target):
            at = (at + 1) & (len(rows) - 1)
        n_new += rows[at, 2] == 0
        rows[at, 0], rows[at, 1] = source, target
        rows[at, 2] += amounts[i] if len(amounts) else 1
    return n_new


class _HashTable:
    """Counts links in an open-addressing hash table, which doubles to stay at most half full."""

    def __init__(self, n_cells: int) -> None:
        self._insert, width = (_add_packed, 2) if n_cells < 2**31 else (_add_wide, 3)
        self._table, self._used = np.zeros((4 * _BATCH, width), np.int64), 0

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    def add(self, sources: Integers, targets: Integers, amounts: Integers = _ONCE_EACH) -> None:
        """Add ``amounts``, or 1 each, to the counts of at most ``_BATCH`` links."""
        if 2 * (self._used + _BATCH) > len(self._table):
            resources.require_memory(
                4 * self.nbytes, f"Counting over {self._used:,} links", "lower M or the threads"
            )
            links, (rows, width) = self.links(), self._table.shape
            self._table = huge_zeros(2 * rows * width, np.int64).reshape(-1, width)
            self._insert(self._table.ravel(), *links)
        self._used += self._insert(self._table.ravel(), sources, targets, amounts)

    def links(self) -> Integers:
        """Return the table's links as three rows: sources, targets and counts."""
        used = self._table.compress(self._table[:, -1] > 0, axis=0).T
        if len(used) == 3:
            return np.ascontiguousarray(used)
        return np.array([used[0] >> 32, (used[0] & 0xFFFFFFFF) - 2, used[1]])


class Tally:
    """Holds one thread's link counts. A target of -1 is an escape; a negative source is skipped.

    A small grid counts in a dense matrix. On a larger grid, a hash table serves an attractor that
    is sparse in its box. Buckets are several times faster, and take over once they need little
    memory, or at most 16 times that of the hash table.
    """

    def __init__(self, n_cells: int) -> None:
        self._n_cells = n = n_cells
        self._dense = np.zeros((n, n + 1), np.int64) if n <= _DENSE_CELLS else None
        self._hash = _HashTable(n)
        self._buckets: Buckets | None = None
        #: The links that were counted in earlier, smaller buckets.
        self._outgrown: list[Integers] = []
        #: A moving average, over about 16 batches, of the fraction of links that were hashed.
        self._spill_rate = 1.0

    def add(self, sources: Integers, targets: Integers) -> None:
        """Count one transition from each of ``sources`` to the matching entry of ``targets``."""
        if self._dense is not None:
            _add_dense(self._dense, sources, targets)
            return
        for first in range(0, len(sources), _BATCH):
            batch = sources[first : first + _BATCH], targets[first : first + _BATCH]
            if buckets := self.buckets():
                self.keep_spilt(add_links(buckets, *batch, 0), len(batch[0]))
            else:
                self._hash.add(*batch)

    def buckets(self) -> Buckets | None:
        """Return the buckets, after growing them if needed, or None if they are not in use.

        A kernel may add links to the buckets directly. Its caller must then call ``keep_spilt``.
        """
        if self._dense is None and self._spill_rate > _MOST_SPILL:
            self._grow_buckets()
        return self._buckets

    def keep_spilt(self, n_spilt: int, n_links: int) -> None:
        """Move the ``n_spilt`` links that did not fit in the buckets to the hash table.

        ``n_links`` is how many links the buckets were given in all, which sets the spill rate.
        """
        assert self._buckets
        if n_spilt:
            self._hash.add(*self._buckets.spilt[:, :n_spilt])
        self._spill_rate += (n_spilt - self._spill_rate * n_links) / max(n_links, 16 * _BATCH)

    def _grow_buckets(self) -> None:
        """Create the buckets, or replace them by twice as many, unless they would be too large."""
        way_bits = self._buckets.way_bits + 1 if self._buckets else 0
        size = LINE_BYTES * self._n_cells << way_bits
        if self._n_cells > MOST_CELLS or size > max(_FEW_BYTES, 16 * self._hash.nbytes):
            return
        if size > _FEW_BYTES:
            resources.require_memory(size, "Counting the links", "lower M or the threads")
        if self._buckets:
            self._outgrown.append(self._buckets.links())
        self._buckets, self._spill_rate = new_buckets(self._n_cells, way_bits, _BATCH), 0.0

    def links(self) -> Iterator[Integers]:
        """Yield arrays whose rows are sources, targets and counts. A link may occur repeatedly."""
        if self._dense is not None:
            sources, columns = np.nonzero(self._dense)
            yield np.array([sources, columns - 1, self._dense[sources, columns]])
            return
        yield np.hstack([self._hash.links(), *self._outgrown])
        if self._buckets:
            yield self._buckets.links()
