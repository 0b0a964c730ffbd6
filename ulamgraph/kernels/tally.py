"""Counts pairs of cells, in memory that follows the links seen and not the grid."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from ulamgraph import resources
from ulamgraph.arrays import Integers
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.vectors import prefetch
from ulamgraph.kernels.buckets import LINE_BYTES, MOST_CELLS, Buckets, add_links, new_buckets
from ulamgraph.kernels.huge_pages import huge_zeros
from ulamgraph.kernels.random_numbers import scramble

#: A source or target that makes its pair no transition.
SKIP = -2
#: Up to this many cells a full matrix is small, and faster than hashing.
_DENSE_CELLS = 1500
_BATCH = 1 << 15
_AHEAD = 32
_FEW_BYTES = 32e6
#: When more of the links than this find their bucket full, each cell gets twice the room.
_MOST_SPILL = 0.03
_ONCE_EACH = np.empty(0, np.int64)
_U = np.uint64


@kernel(nogil=True)
def _add_dense(table: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> None:
    for i in range(len(sources)):
        if sources[i] >= 0 and targets[i] != SKIP:
            table[np.uint64(sources[i]), np.uint64(targets[i] + 1)] += 1


@kernel(nogil=True)
def _add_packed(
    table: np.ndarray, sources: np.ndarray, targets: np.ndarray, amounts: np.ndarray
) -> int:
    """Linear probing over pairs of a key and a count. Returns how many keys are new.

    Each link counts once if ``amounts`` is empty. The caller keeps the table from filling.
    A search starts on a cache line, which holds four pairs, and tries all four by arithmetic:
    a branch there would be guessed wrongly too often.
    """
    n, mask, new, weighted = len(sources), _U(len(table) - 1), 0, len(amounts) > 0
    keys, homes = np.empty(n, np.int64), np.zeros(n + _AHEAD, np.uint64)
    for i in range(n):
        is_link = (sources[i] >= 0) & (targets[i] != SKIP)
        keys[i] = ((sources[i] << 32) + targets[i] + 2) * is_link
        homes[i] = scramble(_U(keys[i])) & mask & ~_U(7)
    for i in range(n):
        prefetch(table, np.int64(homes[i + _AHEAD]))
        key, at = keys[i], homes[i]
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
            new += table[at] == 0
            table[at] = key
        table[at + _U(1)] += amounts[i] if weighted else 1
    return new


@kernel(nogil=True)
def _add_wide(
    table: np.ndarray, sources: np.ndarray, targets: np.ndarray, amounts: np.ndarray
) -> int:
    """The same over (source, target, count), for grids whose cells do not fit two to a word."""
    rows, new = table.reshape(-1, 3), 0
    for i in range(len(sources)):
        source, target = sources[i], targets[i]
        if source < 0 or target == SKIP:
            continue
        at = np.int64(scramble(scramble(_U(source)) + _U(target)) & _U(len(rows) - 1))
        while rows[at, 2] and (rows[at, 0] != source or rows[at, 1] != target):
            at = (at + 1) & (len(rows) - 1)
        new += rows[at, 2] == 0
        rows[at, 0], rows[at, 1] = source, target
        rows[at, 2] += amounts[i] if len(amounts) else 1
    return new


class _HashTable:
    def __init__(self, n_cells: int) -> None:
        self._insert, width = (_add_packed, 2) if n_cells < 2**31 else (_add_wide, 3)
        self._table, self._used = np.zeros((4 * _BATCH, width), np.int64), 0

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    def add(self, sources: Integers, targets: Integers, amounts: Integers = _ONCE_EACH) -> None:
        """At most a batch."""
        if 2 * (self._used + _BATCH) > len(self._table):
            resources.require_memory(
                4 * self.nbytes, f"Counting over {self._used:,} links", "lower M or the threads"
            )
            links, (rows, width) = self.links(), self._table.shape
            self._table = huge_zeros(2 * rows * width, np.int64).reshape(-1, width)
            self._insert(self._table.ravel(), *links)
        self._used += self._insert(self._table.ravel(), sources, targets, amounts)

    def links(self) -> Integers:
        used = self._table.compress(self._table[:, -1] > 0, axis=0).T
        if len(used) == 3:
            return np.ascontiguousarray(used)
        return np.array([used[0] >> 32, (used[0] & 0xFFFFFFFF) - 2, used[1]])


class Tally:
    """One thread's counts. A target of -1 is an escape; a negative source is skipped.

    A hash table serves an attractor that is sparse in its box. Buckets are several times
    quicker, and take over once their memory is small, or not far above the hash table's.
    """

    def __init__(self, n_cells: int) -> None:
        self._n_cells = n = n_cells
        self._dense = np.zeros((n, n + 1), np.int64) if n <= _DENSE_CELLS else None
        self._hash, self._buckets = _HashTable(n), cast(Buckets | None, None)
        self._outgrown: list[Integers] = []
        #: The share of recent links that went to the hash table.
        self._spill = 1.0

    def add(self, sources: Integers, targets: Integers) -> None:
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
        """If they are in use, a kernel may add to them itself, and then call ``keep_spilt``."""
        if self._dense is None and self._spill > _MOST_SPILL:
            self._widen()
        return self._buckets

    def keep_spilt(self, n_spilt: int, n_links: int) -> None:
        """Take what the buckets handed back, out of the ``n_links`` that they were given."""
        assert self._buckets
        if n_spilt:
            self._hash.add(*self._buckets.spilt[:, :n_spilt])
        self._spill += (n_spilt - self._spill * n_links) / max(n_links, 16 * _BATCH)

    def _widen(self) -> None:
        way_bits = self._buckets.way_bits + 1 if self._buckets else 0
        size = LINE_BYTES * self._n_cells << way_bits
        if self._n_cells > MOST_CELLS or size > max(_FEW_BYTES, 16 * self._hash.nbytes):
            return
        if size > _FEW_BYTES:
            resources.require_memory(size, "Counting the links", "lower M or the threads")
        if self._buckets:
            self._outgrown.append(self._buckets.links())
        self._buckets, self._spill = new_buckets(self._n_cells, way_bits, _BATCH), 0.0

    def links(self) -> Iterator[Integers]:
        """Arrays whose rows are sources, targets and counts. A link may be in several."""
        if self._dense is not None:
            sources, columns = np.nonzero(self._dense)
            yield np.array([sources, columns - 1, self._dense[sources, columns]])
            return
        yield np.hstack([self._hash.links(), *self._outgrown])
        if self._buckets:
            yield self._buckets.links()
