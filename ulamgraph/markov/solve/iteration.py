"""Solves (1 - P) x = source by Krylov iteration, and bounds the error of every component.

The inverse of 1 - P has no negative entry. So if (1 - P) y is at least the residual of x in
every row, then y is at least the error of x. The residual is taken in long doubles.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg
from threadpoolctl import threadpool_limits

from ulamgraph import progress
from ulamgraph.arrays import Floats
from ulamgraph.markov.arnoldi import choose_power, product
from ulamgraph.markov.chain import ACCURACY, Wide
from ulamgraph.markov.solve.elimination import Solution

_ROWS_A_BAND = 1 << 18
_MOST_REFINEMENTS = 10


def wide_product(matrix: sparse.csr_array, vector: Wide) -> Wide:
    """In bands of rows, since SciPy first widens a copy of what it multiplies."""
    if matrix.shape[0] <= _ROWS_A_BAND:
        return matrix @ vector
    bands = range(0, matrix.shape[0], _ROWS_A_BAND)
    return np.concatenate([matrix[first : first + _ROWS_A_BAND] @ vector for first in bands])


class Iteration:
    """For the rates ``moves`` and ``loss``. ``cycles`` limits each Krylov solve."""

    def __init__(self, moves: sparse.csr_array, loss: np.ndarray, left: bool, cycles: int) -> None:
        n, self._cycles = len(loss), cycles
        self._leaving = wide_product(moves, np.ones(n, np.longdouble)) + loss
        self._moves = moves.T.tocsr() if left else moves
        self._rounding = np.finfo(np.longdouble).eps * (np.diff(self._moves.indptr) + 4)
        chances = self._moves.data / np.repeat(
            self._leaving.astype(float), np.diff(self._moves.indptr)
        )
        self._jump = product(
            sparse.csr_array((chances, self._moves.indices, self._moves.indptr), moves.shape)
        )
        self._jumps = min(max(choose_power(self._jump, n, 4), 7), 31)
        self._scale, self._recycled = np.ones(n), list[tuple[Floats, Floats]]()

    def _image_and_rounding(self, x: Wide) -> tuple[Wide, Wide]:
        """(1 - P) x, and a bound on its rounding error."""
        out = self._leaving * x
        return out - wide_product(self._moves, x), 2 * self._rounding * abs(out)

    def _rough_solution(self, source: Wide, tolerance: float) -> tuple[Floats, bool]:
        """A solution with a relative residual of ``tolerance``, and whether it got there.

        With J for one jump to another node, it solves (1 - J^m) x = (1 + J + … + J^(m-1)) source.
        """
        scale, n = self._scale, len(source)
        term = total = (source / self._leaving).astype(float)
        for _ in range(self._jumps - 1):
            term = self._jump(term, 1)
            total = total + term
        with progress.task("Solving", None, "products") as advance:

            def multiply(x: Floats) -> Floats:
                advance(self._jumps)
                return x - self._jump(scale * x, self._jumps) / scale

            operator = linalg.LinearOperator((n, n), multiply, dtype=float)
            limits = {
                "rtol": tolerance,
                "maxiter": self._cycles,
                "outer_k": 6,
                "prepend_outer_v": True,
            }
            try:
                x, failed = linalg.lgmres(operator, total / scale, outer_v=self._recycled, **limits)
            except ValueError:  # On a system that is singular to rounding it breaks down in NaNs.
                return np.full(n, np.nan), False
        return scale * x, not failed

    def _rescale(self, x: Wide) -> bool:
        """Krylov methods weigh errors absolutely, so small components are measured in own units."""
        size = np.maximum(abs(x).astype(float), 1e-13 * self._scale * abs(x / self._scale).max())
        if (size / self._scale).max() < 1e4 * (size / self._scale).min():
            return False
        self._scale, self._recycled = np.maximum(size.astype(float), 1e-290), []
        return True

    def _yardstick(self, x: Wide) -> tuple[Wide, Wide] | None:
        """A positive y, and a positive floor under (1 - P) y; if one is found.

        Scaled until its floor covers the residual, y bounds the error: see the top of this file.
        """
        for tries_x_itself in True, False:
            y = (
                x
                if tries_x_itself
                else self._rough_solution(self._leaving * x, 0.03 / len(x) ** 0.5)[0]
            )
            image, rounding = self._image_and_rounding(y := y.astype(np.longdouble))
            if (y > 0).all() and (image > rounding + 1e-3 * image.mean() * x / x.mean()).all():
                return y, image - rounding
        return None

    def solve(
        self, source: np.ndarray, start: np.ndarray | None = None, aim: float = ACCURACY / 10
    ) -> Solution:
        """As ``Factors.solve``, for a source that makes every component positive."""
        x = np.zeros(len(source), np.longdouble) if start is None else start.astype(np.longdouble)
        best = Solution(x, np.full(len(x), np.inf, np.longdouble))
        yardstick, tolerance, converged = None, 1e-7, True
        with np.errstate(all="ignore"), threadpool_limits(1, "blas"):
            if start is not None:
                self._rescale(x)
            for _ in range(_MOST_REFINEMENTS):
                image, rounding = self._image_and_rounding(x)
                if yardstick is None and converged and (x > 0).all():
                    yardstick = self._yardstick(x)
                if yardstick is not None:
                    y, floor = yardstick
                    found = Solution(x, y * ((abs(source - image) + rounding) / floor).max())
                    if best.accuracy() < 1 and not found.accuracy() < best.accuracy() / 2:
                        break
                    # One solve in float64 cannot beat its rounding times the condition number.
                    attainable = min(1e-15 * float((self._leaving * y / floor).max()), 1e-2)
                    best, needed = found, 0.3 * aim / found.accuracy()
                    tolerance = min(max(needed, attainable, 1e-12), 1e-2)
                if best.accuracy() <= aim or not converged:
                    break
                correction, converged = self._rough_solution(source - image, tolerance)
                if not np.isfinite(correction).all():
                    break
                x = x + correction
                if self._rescale(x) and not best.accuracy() < 1e4:
                    yardstick = None
        return best
