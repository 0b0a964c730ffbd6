"""Counts pairs of cells, in memory that follows the links seen and not the grid."""

import numba
import numpy as np
from numpy.typing import NDArray

from ulamgraph import resources
from ulamgraph.construct import assemble
from ulamgraph.construct.lanes import prefetch
from ulamgraph.construct.noise import scramble
from ulamgraph.grid import Grid
from ulamgraph.network import Network

#: A source or target that makes its pair no transition.
SKIP = -2
#: Up to this many cells a full matrix is small, and faster than hashing.
_DENSE_CELLS = 1500
_BATCH = 1 << 15
_AHEAD = 16


@numba.njit(cache=True, nogil=True)
def _add_dense(table: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> None:
    for i in range(len(sources)):
        if sources[i] >= 0 and targets[i] != SKIP:
            table[np.uint64(sources[i]), np.uint64(targets[i] + 1)] += 1


@numba.njit(inline="always")
def _home(source: int, target: int, mask: int) -> int:
    mixed = scramble(np.uint64(source) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(target))
    return int(np.int64(mixed >> np.uint64(1))) & mask


@numba.njit(cache=True, nogil=True)
def _add_hashed(
    table: np.ndarray, sources: np.ndarray, targets: np.ndarray, amounts: np.ndarray
) -> int:
    """Linear probing over (source, target, count) triples. Returns how many entries are new.

    Each pair counts once if ``amounts`` is empty. The caller keeps the table from filling.
    """
    mask = len(table) // 3 - 1
    new = 0
    for i in range(len(sources)):
        if i + _AHEAD < len(sources):
            ahead = 3 * _home(sources[i + _AHEAD], targets[i + _AHEAD], mask)
            prefetch(table, ahead)
            prefetch(table, ahead + 5)
        source, target = sources[i], targets[i]
        if source < 0 or target == SKIP:
            continue
        at = _home(source, target, mask)
        while table[3 * at + 2] and (table[3 * at] != source or table[3 * at + 1] != target):
            at = (at + 1) & mask
        new += table[3 * at + 2] == 0
        table[3 * at], table[3 * at + 1] = source, target
        table[3 * at + 2] += amounts[i] if len(amounts) else 1
    return new


class Tally:
    """One thread's counts. A target of -1 is an escape; a negative source is skipped."""

    def __init__(self, grid: Grid) -> None:
        n = grid.n_cells
        self._dense = n <= _DENSE_CELLS
        self._table = np.zeros((n, n + 1) if self._dense else 3 * 4 * _BATCH, np.int64)
        self._used = 0

    def add(self, sources: NDArray[np.int64], targets: NDArray[np.int64]) -> None:
        if self._dense:
            _add_dense(self._table, sources, targets)
            return
        for first in range(0, len(sources), _BATCH):
            if 2 * (self._used + _BATCH) > len(self._table) // 3:
                self._grow()
            batch = slice(first, first + _BATCH)
            self._used += _add_hashed(
                self._table, sources[batch], targets[batch], np.empty(0, np.int64)
            )

    def _grow(self) -> None:
        resources.require_memory(
            4 * self._table.nbytes, f"Counting over {self._used:,} links", "lower M or the threads"
        )
        pairs = self.pairs()
        self._table = np.zeros(2 * len(self._table), np.int64)
        _add_hashed(self._table, *pairs)

    def pairs(self) -> NDArray[np.int64]:
        """Sources, targets and counts, as the rows of one array."""
        if self._dense:
            sources, columns = np.nonzero(self._table)
            return np.array([sources, columns - 1, self._table[sources, columns]])
        entries = self._table.reshape(-1, 3)
        return np.ascontiguousarray(entries[entries[:, 2] > 0].T)


def network_of(
    grid: Grid, tallies: list[Tally], visited: NDArray[np.int64] | None = None
) -> Network:
    counted = (tally.pairs() for tally in tallies)
    return assemble.total([assemble.from_pairs(grid, a, b, n, visited) for a, b, n in counted])
