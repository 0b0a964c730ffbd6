"""Repeated sparse matrix-vector products, which are nearly all the cost of iterating."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph import resources

_ROWS = 4
#: Below this many links a thread, handing a product over costs more than it saves.
_LINKS_A_THREAD = 1_000_000


@numba.njit(cache=True, nogil=True)
def _interleave(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    for row in range(len(indptr) - 1):
        at = starts[row // _ROWS] + row % _ROWS
        for link in range(indptr[row], indptr[row + 1]):
            columns[at], values[at] = indices[link], data[link]
            at += _ROWS


@numba.njit(cache=True, nogil=True)
def _multiply(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Four rows at once, padded to one length.

    Rows are short and of erratic length, so a loop for each mispredicts its end, and waits
    on a single chain of additions.
    """
    for group in range(first, last):
        a = b = c = d = 0.0
        for start in range(starts[group], starts[group + 1], _ROWS):
            at = np.uint64(start)
            a += values[at] * x[columns[at]]
            b += values[at + np.uint64(1)] * x[columns[at + np.uint64(1)]]
            c += values[at + np.uint64(2)] * x[columns[at + np.uint64(2)]]
            d += values[at + np.uint64(3)] * x[columns[at + np.uint64(3)]]
        y[4 * group], y[4 * group + 1], y[4 * group + 2], y[4 * group + 3] = a, b, c, d


class Product:
    """``product(x, m)`` is A^m x. Each row has one thread, so threads do not change the bits."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        threads = max(1, min(resources.cores(), matrix.nnz // _LINKS_A_THREAD))
        # Its threads start on first use, and end when it is collected.
        self.n, self._pool = matrix.shape[0], ThreadPoolExecutor(threads)
        lengths = np.pad(np.diff(matrix.indptr), (0, -self.n % _ROWS)).reshape(-1, _ROWS)
        starts = np.concatenate([[0], _ROWS * np.cumsum(lengths.max(axis=1), dtype=np.int64)])
        self._arrays = starts, np.zeros(starts[-1], np.uint32), np.zeros(starts[-1])
        _interleave(matrix.indptr, matrix.indices, matrix.data, *self._arrays)
        cuts = np.searchsorted(starts, np.arange(1, threads) * starts[-1] // threads).tolist()
        self._spans = list(zip([0, *cuts], [*cuts, len(lengths)], strict=True))
        self._buffers = np.zeros(lengths.size), np.zeros(lengths.size)

    def __call__(self, vector: np.ndarray, times: int = 1) -> NDArray[np.float64]:
        x, y = self._buffers
        x[: self.n] = vector
        for _ in range(times):
            others = [
                self._pool.submit(_multiply, *self._arrays, x, y, *span) for span in self._spans[1:]
            ]
            _multiply(*self._arrays, x, y, *self._spans[0])
            for other in others:
                other.result()
            x, y = y, x
        return x[: self.n].copy()
