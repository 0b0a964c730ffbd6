"""Solves (1 - P) x = source by Krylov iteration, and bounds the error of every component.

The inverse of 1 - P has no negative entry. So if (1 - P) y is at least the modulus of the residual
of x in every row, then y is at least the error of x. The residual is computed in long doubles.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ulamgraph import progress
from ulamgraph.arrays import Floats
from ulamgraph.blas import blas_threads
from ulamgraph.markov.arnoldi import choose_power, product
from ulamgraph.markov.chain import ACCURACY, Wide
from ulamgraph.markov.graph import with_weights
from ulamgraph.markov.solve.elimination import Solution

# Both limits are judgements: no measurement of them is recorded.
#: A product in long doubles takes this many rows at a time.
_ROWS_A_BAND = 1 << 18
#: Iterative refinement stops after this many corrections.
_MOST_REFINEMENTS = 10


def wide_product(matrix: sparse.csr_array, vector: Wide) -> Wide:
    """Return ``matrix @ vector`` in long doubles.

    SciPy first copies the matrix to long doubles, so a large one is multiplied in bands of rows.
    """
    if matrix.shape[0] <= _ROWS_A_BAND:
        return matrix @ vector
    bands = range(0, matrix.shape[0], _ROWS_A_BAND)
    return np.concatenate([matrix[first : first + _ROWS_A_BAND] @ vector for first in bands])


class Iteration:
    """Solves (1 - P) x = source, or x (1 - P) = source if ``left``, by LGMRES and refinement.

    P is given by its off-diagonal ``moves`` and each node's ``loss``. ``cycles`` limits the
    restarts of each LGMRES solve.
    """

    def __init__(self, moves: sparse.csr_array, loss: np.ndarray, left: bool, cycles: int) -> None:
        n, self._cycles = len(loss), cycles
        self._leaving = wide_product(moves, np.ones(n, np.longdouble)) + loss
        self._moves = moves.T.tocsr() if left else moves
        self._rounding = np.finfo(np.longdouble).eps * (np.diff(self._moves.indptr) + 4)
        leaving_by_link = np.repeat(self._leaving.astype(float), np.diff(self._moves.indptr))
        self._jump = product(with_weights(self._moves, self._moves.data / leaving_by_link))
        # The number m of jumps in one product. Its limits, 7 and 31, are judgements.
        self._jumps = min(max(choose_power(self._jump, n, 4), 7), 31)
        self._scale, self._recycled = np.ones(n), list[tuple[Floats, Floats]]()

    def _image_and_rounding(self, x: Wide) -> tuple[Wide, Wide]:
        """Return (1 - P) x in long doubles, and a bound on each component's rounding error."""
        out = self._leaving * x
        return out - wide_product(self._moves, x), 2 * self._rounding * abs(out)

    def _rough_solution(self, source: Wide, tolerance: float) -> tuple[Floats, bool]:
        """Solve once in float64 to the relative residual ``tolerance``; return x and success.

        Divide each row of 1 - P by its diagonal, to give (1 - J) x = b. LGMRES then solves
        (1 - J^m) x = (1 + J + … + J^(m-1)) b, which has the same solution and needs fewer vectors.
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
            lgmres = partial(linalg.lgmres, maxiter=self._cycles, outer_k=6, prepend_outer_v=True)
            try:
                x, failed = lgmres(operator, total / scale, rtol=tolerance, outer_v=self._recycled)
            except ValueError:  # On a system that is singular to rounding it breaks down in NaNs.
                return np.full(n, np.nan), False
        return scale * x, not failed

    def _rescale(self, x: Wide) -> bool:
        """Take the sizes of ``x`` as the units of later solves; return whether the units changed.

        A Krylov method minimises absolute errors, so small components need smaller units to keep
        their digits. The units change only if x spans four decades or more in the present ones.
        """
        size = np.maximum(abs(x).astype(float), 1e-13 * self._scale * abs(x / self._scale).max())
        if (size / self._scale).max() < 1e4 * (size / self._scale).min():
            return False
        self._scale, self._recycled = np.maximum(size.astype(float), 1e-290), []
        return True

    def _bounding_vector(self, x: Wide) -> tuple[Wide, Wide] | None:
        """Return a positive vector y and a positive lower bound on (1 - P) y, or None on failure.

        Scaled until that lower bound covers the residual of ``x``, y bounds the error of ``x``. The
        first candidate for y is ``x`` itself, and the second comes from one rough solve.
        """
        tolerance = 0.03 / len(x) ** 0.5
        for is_retry in False, True:
            y = self._rough_solution(self._leaving * x, tolerance)[0] if is_retry else x
            image, rounding = self._image_and_rounding(y := y.astype(np.longdouble))
            if (y > 0).all() and (image > rounding + 1e-3 * image.mean() * x / x.mean()).all():
                return y, image - rounding
        return None

    def solve(
        self, source: np.ndarray, start: np.ndarray | None = None, aim: float = ACCURACY / 10
    ) -> Solution:
        """Return the solution with an error bound, refined until its relative error is ``aim``.

        ``source`` must make every component of the solution positive, and ``start`` is a first
        guess. If refinement stalls, the best solution so far is returned, perhaps with an infinite
        bound.
        """
        x = np.zeros(len(source), np.longdouble) if start is None else start.astype(np.longdouble)
        best = Solution(x, np.full(len(x), np.inf, np.longdouble))
        bounding, tolerance, converged = None, 1e-7, True
        with np.errstate(all="ignore"), blas_threads(1):
            if start is not None:
                self._rescale(x)
            for _ in range(_MOST_REFINEMENTS):
                image, rounding = self._image_and_rounding(x)
                if bounding is None and converged and (x > 0).all():
                    bounding = self._bounding_vector(x)
                if bounding is not None:
                    y, floor = bounding
                    current = Solution(x, y * ((abs(source - image) + rounding) / floor).max())
                    if best.accuracy() < 1 and not current.accuracy() < best.accuracy() / 2:
                        break
                    # One solve in float64 cannot beat its rounding times the condition number.
                    attainable = min(1e-15 * float((self._leaving * y / floor).max()), 1e-2)
                    best, needed = current, 0.3 * aim / current.accuracy()
                    tolerance = min(max(needed, attainable, 1e-12), 1e-2)
                if best.accuracy() <= aim or not converged:
                    break
                correction, converged = self._rough_solution(source - image, tolerance)
                if not np.isfinite(correction).all():
                    break
                x = x + correction
                if self._rescale(x) and not best.accuracy() < 1e4:
                    bounding = None
        return best
