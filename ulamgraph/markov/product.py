"""Multiplies a sparse matrix by vectors repeatedly, which is nearly all the cost of iterating."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph import resources
from ulamgraph.arrays import Floats, Integers
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.sparse_rows import ROWS, multiply_groups

# These sizes are judgements: no measurement of them is recorded.
#: A thread needs this many multiplications to repay the cost of handing it the work.
_LINKS_A_THREAD = 1_000_000
#: Rows are reordered only within bands of this many, so that a band's results fit in the cache.
_BAND = 1 << 19
#: Within a band, each run of this many rows is sorted by length, which saves padding.
_RUN = 1 << 8


@kernel(nogil=True)
def _survey_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    transpose: bool,
    order: np.ndarray,
    numbers: np.ndarray,
    lengths: np.ndarray,
    reads: np.ndarray,
) -> None:
    """Fill ``lengths`` with each row's number of entries, and ``reads`` with one of its columns.

    The rows are those of the CSR matrix, or of its transpose if ``transpose`` is set. The
    matrix's node ``order[i]`` becomes node i, and ``numbers`` is the inverse of that permutation.
    """
    for source, node in enumerate(order):
        for link in range(indptr[node], indptr[node + 1]):
            target = np.int64(numbers[indices[link]])
            row, column = (target, source) if transpose else (source, target)
            lengths[row] += 1
            reads[row] = column


@kernel(nogil=True)
def _interleave(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    transpose: bool,
    order: np.ndarray,
    numbers: np.ndarray,
    places: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Copy a CSR matrix, or its transpose, into the layout that ``multiply_groups`` reads.

    Each group of ``ROWS`` rows is interleaved: entry k of a row goes to ``places[row] + k * ROWS``
    in ``columns`` and ``values``. ``places`` is overwritten. The nodes are renumbered as in
    ``_survey_rows``.
    """
    for source, node in enumerate(order):
        for link in range(indptr[node], indptr[node + 1]):
            target = np.int64(numbers[indices[link]])
            row, column = (target, source) if transpose else (source, target)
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
    """Compute y = A x for the groups of rows from ``first`` up to ``last``.

    A is in the layout of ``_interleave``. Only the length of ``lanes`` matters: it is the number of
    columns of x, and as part of the tuple's type it makes Numba compile each width separately.
    """
    multiply_groups(starts, rows, columns, values, x, y, lanes, first, last)


def _row_order(lengths: Integers, reads: Integers) -> NDArray[np.uint32]:
    """Return the order in which to multiply the rows so as to miss the cache least.

    A chaotic map sends neighbouring cells far apart, so consecutive rows read distant parts of the
    vector. Rows are therefore sorted by a column that they read (``reads``), and then by length.
    """
    order = np.empty(len(lengths), np.uint32)
    for first in range(0, len(order), _BAND):
        band = first + np.argsort(reads[first : first + _BAND], kind="stable")
        order[first : first + _BAND] = band[
            np.lexsort((lengths[band], np.arange(len(band)) // _RUN))
        ]
    return order


class Product:
    """Computes A^m x when called as ``product(x, m)``, for a vector or a few as columns.

    A is ``matrix``, or its transpose. Each row is summed by one thread, so the number of threads
    does not change the rounding.

    With an ``order``, entry i of every vector belongs to the node ``order[i]``. A node's links lead
    to cells that are neighbours, so an order that keeps those together misses the cache far less.
    On the standard map at M = 3200 it halves the time. Shorter weights would gain little.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        transpose: bool = False,
        order: NDArray[np.int32] | None = None,
    ) -> None:
        self.n, self._nnz = matrix.shape[0], matrix.nnz
        # The threads start on first use, and end when the pool is garbage-collected.
        self._pool = ThreadPoolExecutor(resources.cores())
        numbers = np.arange(self.n, dtype=np.int32)
        if order is not None:
            numbers[order] = numbers.copy()
        layout = transpose, numbers if order is None else order, numbers
        lengths, places = np.zeros((2, self.n + -self.n % ROWS), np.int64)
        _survey_rows(matrix.indptr, matrix.indices, *layout, lengths, places)
        rows = _row_order(lengths, places)
        starts = np.append(0, ROWS * np.cumsum(lengths[rows].reshape(-1, ROWS).max(axis=1)))
        places[rows] = (starts[:-1, None] + np.arange(ROWS)).ravel()
        # Unlike np.zeros, np.full asks for huge pages.
        columns, values = np.full(starts[-1], 0, np.uint32), np.full(starts[-1], 0.0)
        _interleave(matrix.indptr, matrix.indices, matrix.data, *layout, places, columns, values)
        self._arrays = starts, rows, columns, values
        self._buffers, self._spans = [np.empty((0, 0))], [(0, 0)]

    def _prepare(self, width: int) -> None:
        """Share the rows among threads, and allocate two buffers for ``width`` vectors."""
        starts, size = self._arrays[0], len(self._arrays[1]) * width
        threads = max(1, min(resources.cores(), self._nnz * width // _LINKS_A_THREAD))
        cuts = np.searchsorted(starts, np.arange(1, threads) * starts[-1] // threads).tolist()
        self._spans = list(zip([0, *cuts], [*cuts, len(starts) - 1], strict=True))
        self._buffers = []
        for space in np.full(size + 8, 0.0), np.full(size + 8, 0.0):
            skip = -space.ctypes.data % 64 // 8  # A node's entries then share one cache line.
            self._buffers.append(space[skip : skip + size].reshape(-1, width))

    def __call__(self, vector: np.ndarray, times: int) -> Floats:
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
