"""Lays out the table in which each possible link of the standard map has a counter, its slot.

One step takes the cell (column, row) to row' = row + jump and column' = column + row' + carry.
The jump lies in a window of about |K| + 2 values that the column fixes, and the carry is 0 or 1.
So a link's counter is ``table[column, jump % window, carry, row]``, with no hash and no search.
Rows run fastest, so the slots that a column never uses take no room in the cache.

Positions are signed, from the origin. For odd M the cell that p = 1/2 cuts is two rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from ulamgraph.arrays import Integers

#: Each thread gets a private table of one-byte counters if all of them fit in this many bytes.
#: Otherwise more than two threads share one table. The limit is a judgement.
_PRIVATE_BUDGET = 1.5e9
#: Above this many slots, counting through bins is faster (see ``bins.py``). The bins add half
#: the size of a private table.
_CACHED = 4e7


@dataclass(frozen=True)
class SlotLayout:
    """The shape and memory of the table of slots, for the standard map on an M × M grid."""

    K: float
    M: int
    folded: bool

    @property
    def period(self) -> int:
        """The number of rows in one turn of p: M, or M + 1 if M is odd."""
        return self.M + self.M % 2

    def shape(self, window: int) -> tuple[int, int, int, int]:
        """Return the table's shape, (columns, jumps, 2 carries, rows), for ``window`` jumps.

        There are spare columns and rows for points at exactly x = 1/2 or p = 1/2. The number of
        rows is made odd, so that the kernel's index offset is a whole number.
        """
        half = self.M // 2 + 1
        return 2 * half, min(window, self.period), 2, (half if self.folded else 2 * half) | 1

    def jumps(self) -> tuple[Integers, int]:
        """Return each column's lowest row jump, and the most jumps that any column spans."""
        half = self.M // 2 + 1
        edges = np.arange(-half, half + 1) / self.M
        # A column's kicks lie between those at its edges and at the sine's extrema within it.
        extrema = [np.clip(x, edges[:-1], edges[1:]) for x in (-0.75, -0.25, 0.25, 0.75)]
        kicks = (
            self.K / (2 * np.pi) * np.sin(2 * np.pi * np.array([edges[:-1], edges[1:], *extrema]))
        )
        margin = 1e-13 * (1 + abs(self.K))
        low, high = kicks.min(axis=0) - margin, kicks.max(axis=0) + margin
        lowest, highest = np.floor(low * self.M), np.floor(high * self.M) + 1
        if self.M % 2:
            lowest, highest = lowest + np.floor(low), highest + np.floor(high) + 1
        return lowest.astype(np.int64), int((highest - lowest).max()) + 1

    @property
    def n_slots(self) -> int:
        """An upper bound on the number of slots, which is quick to compute for any M."""
        return math.prod(self.shape(math.ceil(abs(self.K)) + 2 + 2 * (self.M % 2)))

    def private_tables(self, threads: int) -> int:
        """Return how many private tables there are: one a thread, or 0 if they would not fit."""
        return threads if threads <= 2 or threads * self.n_slots <= _PRIVATE_BUDGET else 0

    def uses_bins(self, threads: int) -> bool:
        """Return whether keys go through bins: the table is beyond the cache, and the bins fit."""
        has_room = threads <= 2 or 1.5 * threads * self.n_slots <= _PRIVATE_BUDGET
        return has_room and _CACHED < self.n_slots < 2**32 - 1

    def memory(self, threads: int) -> int:
        """Return the bytes of the shared int64 table, the private tables and the bins together."""
        private = self.private_tables(threads) * self.n_slots
        return 8 * self.n_slots + private + private // 2 * self.uses_bins(threads)
