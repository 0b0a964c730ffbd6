"""Orthonormal vectors, too many for the cache, against which whole blocks are orthogonalised."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from ulamgraph import resources
from ulamgraph.arrays import Floats

Done = TypeVar("Done")
#: Threads take up to this many nodes at a time, however many there are, so the bits stay the same.
_STRETCH = 1 << 13
_WORTH_THREADS = 1 << 20


class Basis:
    """The vectors are the ``rows``. A block holds its vectors as columns."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows, self._pool = rows, ThreadPoolExecutor(resources.cores())

    def _each(self, work: Callable[[slice], Done], n_rows: int) -> list[Done]:
        n = self.rows.shape[1]
        if n * n_rows < _WORTH_THREADS:
            return [work(slice(n))]
        length = -(-n // (2 * -(-n // (2 * _STRETCH))))  # Of an even number of equal stretches.
        return list(self._pool.map(work, [slice(at, at + length) for at in range(0, n, length)]))

    def coordinates(self, block: Floats, count: int) -> Floats:
        """Of each column along the first ``count`` vectors."""
        return np.sum(self._each(lambda at: block[at].T @ self.rows[:count, at].T, count), axis=0).T

    def remove(self, block: Floats, count: int) -> Floats:
        """Takes the first ``count`` vectors out of ``block``, and returns how much of each."""
        shares = self.coordinates(block, count)

        def subtract(at: slice) -> None:
            block[at] -= (shares.T @ self.rows[:count, at]).T

        self._each(subtract, count)
        return shares

    def mixed(self, mixtures: Floats) -> Floats:
        """As rows, the combinations of the first vectors that the columns of ``mixtures`` give."""
        mixed = np.empty((mixtures.shape[1], self.rows.shape[1]))

        def mix(at: slice) -> None:
            mixed[:, at] = mixtures.T @ self.rows[: len(mixtures), at]

        self._each(mix, len(mixtures))
        return mixed

    def rotate(self, first: int, mixtures: Floats) -> None:
        """Replaces the vectors from ``first`` on by combinations of them, in place."""
        old, new = mixtures.shape

        def mix(at: slice) -> None:
            self.rows[first : first + new, at] = mixtures.T @ self.rows[first : first + old, at]

        self._each(mix, old)
