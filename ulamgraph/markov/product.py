"""Repeated sparse matrix-vector products, which are nearly all the cost of iterating."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph import resources
from ulamgraph.arrays import Floats, Integers
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.sparse_rows import ROWS, multiply_groups

#: Below this many links a thread, handing a product over costs more than it saves.
_LINKS_A_THREAD = 1_000_000
#: Rows are reordered within bands whose results fit in the cache, and by length within runs.
_BAND, _RUN = 1 << 16, 1 << 8


@kernel(nogil=True)
def _survey(
    indptr: np.ndarray, indices: np.ndarray, flip: bool, lengths: np.ndarray, reads: np.ndarray
) -> None:
    """Each row's length, and one of the columns that it reads."""
    for source in range(len(indptr) - 1):
        for link in range(indptr[source], indptr[source + 1]):
            row, column = (indices[link], source) if flip else (source, indices[link])
            lengths[row] += 1
            reads[row] = column


@kernel(nogil=True)
def _interleave(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    flip: bool,
    places: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    for source in range(len(indptr) - 1):
        for link in range(indptr[source], indptr[source + 1]):
            row, column = (indices[link], source) if flip else (source, indices[link])
            columns[places[row]], values[places[row]] = column, data[link]
            places[row] += ROWS


@kernel(nogil=True)
def _multiply(
    starts: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    lanes: tuple[int, ...],
    first: int,
    last: int,
) -> None:
    """``lanes`` has an entry for each vector of the block, so each width is compiled apart."""
    multiply_groups(starts, rows, columns, values, x, y, lanes, first, last)


def _row_order(lengths: Integers, reads: Integers) -> NDArray[np.uint32]:
    """A chaotic map sends neighbours far apart, so rows in their own order each miss the cache.

    Rows that read the same stretch of the vector go together, and then those of one length.
    """
    order = np.empty(len(lengths), np.uint32)
    for first in range(0, len(order), _BAND):
        band = first + np.argsort(reads[first : first + _BAND], kind="stable")
        order[first : first + _BAND] = band[
            np.lexsort((lengths[band], np.arange(len(band)) // _RUN))
        ]
    return order


class Product:
    """``product(x, m)`` is A^m x, for a vector or a few as columns; ``flip`` transposes A.

    Each row has one thread, so threads do not change the bits.
    """

    def __init__(self, matrix: sparse.csr_array, flip: bool = False) -> None:
        self.n, self._nnz = matrix.shape[0], matrix.nnz
        # Its threads start on first use, and end when it is collected.
        self._pool = ThreadPoolExecutor(resources.cores())
        lengths, places = np.zeros((2, self.n + -self.n % ROWS), np.int64)
        _survey(matrix.indptr, matrix.indices, flip, lengths, places)
        rows = _row_order(lengths, places)
        starts = np.append(0, ROWS * np.cumsum(lengths[rows].reshape(-1, ROWS).max(axis=1)))
        places[rows] = (starts[:-1, None] + np.arange(ROWS)).ravel()
        # Unlike np.zeros, np.full asks for huge pages.
        self._arrays = starts, rows, np.full(starts[-1], 0, np.uint32), np.full(starts[-1], 0.0)
        _interleave(matrix.indptr, matrix.indices, matrix.data, flip, places, *self._arrays[2:])
        self._buffers, self._spans = [np.empty((0, 0))], [(0, 0)]

    def _prepare(self, width: int) -> None:
        starts, size = self._arrays[0], len(self._arrays[1]) * width
        threads = max(1, min(resources.cores(), self._nnz * width // _LINKS_A_THREAD))
        cuts = np.searchsorted(starts, np.arange(1, threads) * starts[-1] // threads).tolist()
        self._spans = list(zip([0, *cuts], [*cuts, len(starts) - 1], strict=True))
        self._buffers = []
        for space in np.full(size + 8, 0.0), np.full(size + 8, 0.0):
            skip = -space.ctypes.data % 64 // 8  # A node's entries then share one cache line.
            self._buffers.append(space[skip : skip + size].reshape(-1, width))

    def __call__(self, vector: np.ndarray, times: int = 1) -> Floats:
        block = vector.reshape(self.n, -1)
        if block.shape[1] != self._buffers[0].shape[1]:
            self._prepare(block.shape[1])
        (x, y), lanes = self._buffers, (0,) * block.shape[1]
        x[: self.n] = block
        for _ in range(times):
            job = (*self._arrays, x, y, lanes)
            others = [self._pool.submit(_multiply, *job, *span) for span in self._spans[1:]]
            _multiply(*job, *self._spans[0])
            for other in others:
                other.result()
            x, y = y, x
        return x[: self.n].reshape(vector.shape).copy()
