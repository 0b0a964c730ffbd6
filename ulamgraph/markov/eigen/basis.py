"""Holds a large orthonormal basis, and orthogonalises blocks of vectors against it on threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from scipy import linalg

from ulamgraph import resources
from ulamgraph.arrays import Floats

Result = TypeVar("Result")

# Both sizes are judgements: no measurement of them is recorded.
#: A thread takes at most this many nodes at a time. The cuts do not depend on the number of
#: threads, so neither does the rounding.
_STRETCH = 1 << 13
#: Work on fewer entries of the basis than this stays on the calling thread.
_WORTH_THREADS = 1 << 20
#: Up to this many vectors are multiplied one by one. For so narrow a block, BLAS's matrix product
#: takes twice as long as that, since it first copies the basis into a layout of its own.
_NARROW = 2


class Basis:
    """Holds orthonormal vectors as ``rows``, of shape (vectors, n). A block has shape (n, k)."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows, self._threads = rows, resources.cores()
        self._pool = ThreadPoolExecutor(self._threads)

    def _map_slices(self, work: Callable[[slice], Result], n_rows: int) -> list[Result]:
        """Call ``work`` on slices that cover the nodes, and return its results in order.

        Threads are used if the ``n_rows`` vectors that ``work`` reads are large enough together.
        """
        n = self.rows.shape[1]
        if n * n_rows < _WORTH_THREADS:
            return [work(slice(n))]
        length = -(-n // (2 * -(-n // (2 * _STRETCH))))  # It gives an even number of slices.
        shares = np.array_split(np.arange(0, n, length), self._threads)

        def work_on(share: np.ndarray) -> list[Result]:
            return [work(slice(at, at + length)) for at in share]

        others = [self._pool.submit(work_on, share) for share in shares[1:] if len(share)]
        return work_on(shares[0]) + [result for other in others for result in other.result()]

    def coordinates(self, block: Floats, count: int) -> Floats:
        """Return the block's coordinates along the first ``count`` vectors, of shape (count, k)."""
        parts = self._map_slices(lambda at: _times(block[at].T, self.rows[:count, at].T), count)
        return np.sum(parts, axis=0).T

    def remove(self, block: Floats, count: int) -> Floats:
        """Project the first ``count`` vectors out of ``block`` in place; return its coordinates."""
        coordinates = self.coordinates(block, count)

        def subtract(at: slice) -> None:
            block[at] -= _times(coordinates.T, self.rows[:count, at]).T

        self._map_slices(subtract, count)
        return coordinates

    def combine(self, mixtures: Floats) -> Floats:
        """Return linear combinations of the first vectors: a row for each column of weights."""
        return self._combine_into(np.empty((mixtures.shape[1], self.rows.shape[1])), 0, mixtures)

    def rotate(self, first: int, mixtures: Floats) -> None:
        """Replace the vectors from ``first`` on by linear combinations of them, in place."""
        self._combine_into(self.rows[first : first + mixtures.shape[1]], first, mixtures)

    def _combine_into(self, out: Floats, first: int, mixtures: Floats) -> Floats:
        """Fill ``out`` with mixturesᵀ times the vectors from ``first`` on, and return it."""

        def mix(at: slice) -> None:
            out[:, at] = mixtures.T @ self.rows[first : first + len(mixtures), at]

        self._map_slices(mix, len(mixtures))
        return out


def _times(vectors: Floats, matrix: Floats) -> Floats:
    """Return ``vectors @ matrix``, for a few vectors as rows."""
    if len(vectors) > _NARROW:
        return vectors @ matrix
    return np.array([vector @ matrix for vector in np.ascontiguousarray(vectors)])


def qr_factors(block: Floats) -> tuple[Floats, Floats]:
    """Return Q with orthonormal columns and a triangular R, such that Q R = ``block``.

    A well-conditioned block uses the Cholesky factor of its Gram matrix, which is far quicker.
    ``block`` may be overwritten.
    """
    gram = block.T @ block
    eigenvalues = np.linalg.eigvalsh(gram)
    if not eigenvalues[0] > 1e-6 * eigenvalues[-1]:
        columns, factor = linalg.qr(block, mode="economic", check_finite=False)
        return np.ascontiguousarray(columns), factor
    factor = linalg.cholesky(gram)
    if factor.size == 1:
        return np.divide(block, factor[0, 0], out=block), factor
    return block @ linalg.inv(factor), factor
