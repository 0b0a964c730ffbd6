"""Counts pairs of cells, in memory that follows the links seen and not the grid."""

import numba
import numpy as np
from numpy.typing import NDArray

from ulamgraph import assemble, resources
from ulamgraph.kernels.lanes import prefetch
from ulamgraph.kernels.noise import scramble
from ulamgraph.kernels.pages import huge_zeros
from ulamgraph.network import Network
from ulamgraph.partitions.base import Partition

#: A source or target that makes its pair no transition.
SKIP = -2
#: Up to this many cells a full matrix is small, and faster than hashing.
_DENSE_CELLS = 1500
_BATCH = 1 << 15
_AHEAD = 32
_U = np.uint64


@numba.njit(cache=True, nogil=True)
def _add_dense(table: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> None:
    for i in range(len(sources)):
        if sources[i] >= 0 and targets[i] != SKIP:
            table[np.uint64(sources[i]), np.uint64(targets[i] + 1)] += 1


@numba.njit(cache=True, nogil=True)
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


@numba.njit(cache=True, nogil=True)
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


class Tally:
    """One thread's counts. A target of -1 is an escape; a negative source is skipped."""

    def __init__(self, partition: Partition) -> None:
        n = partition.n_cells
        self._dense = n <= _DENSE_CELLS
        self._hash, width = (_add_packed, 2) if n < 2**31 else (_add_wide, 3)
        self._table = np.zeros((n, n + 1) if self._dense else (4 * _BATCH, width), np.int64)
        self._used = 0

    def add(self, sources: NDArray[np.int64], targets: NDArray[np.int64]) -> None:
        if self._dense:
            _add_dense(self._table, sources, targets)
            return
        for first in range(0, len(sources), _BATCH):
            if 2 * (self._used + _BATCH) > len(self._table):
                self._grow()
            batch = slice(first, first + _BATCH)
            self._used += self._hash(
                self._table.ravel(), sources[batch], targets[batch], np.empty(0, np.int64)
            )

    def _grow(self) -> None:
        resources.require_memory(
            4 * self._table.nbytes, f"Counting over {self._used:,} links", "lower M or the threads"
        )
        pairs = self.pairs()
        self._table = huge_zeros(2 * self._table.size, np.int64).reshape(2 * len(self._table), -1)
        self._hash(self._table.ravel(), *pairs)

    def pairs(self) -> NDArray[np.int64]:
        """Sources, targets and counts, as the rows of one array."""
        if self._dense:
            sources, columns = np.nonzero(self._table)
            return np.array([sources, columns - 1, self._table[sources, columns]])
        used = self._table.compress(self._table[:, -1] > 0, axis=0).T
        if len(used) == 3:
            return np.ascontiguousarray(used)
        return np.array([used[0] >> 32, (used[0] & 0xFFFFFFFF) - 2, used[1]])


def network_of(
    partition: Partition, tallies: list[Tally], visited: NDArray[np.int64] | None = None
) -> Network:
    counted = (tally.pairs() for tally in tallies)
    return assemble.total(
        [
            assemble.from_pairs(partition, sources, targets, counts, visited)
            for sources, targets, counts in counted
        ]
    )
