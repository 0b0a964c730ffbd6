"""Computes and reorders the real Schur form of the small matrix of an Arnoldi iteration."""

import numpy as np
from scipy import linalg

from ulamgraph.arrays import Floats


class Schur:
    """Holds H = Z T Zᵀ, where T (``form``) is quasi-triangular and Z (``rotation``) orthogonal.

    H, of shape (size, size), is the operator projected on the Arnoldi vectors, and ``values`` are
    its eigenvalues. ``tail``, of shape (width, size), holds the coordinates of those vectors'
    images in the next block. So column k of ``tail @ rotation`` is the residual of Schur vector k.
    """

    def __init__(self, matrix: Floats, tail: Floats) -> None:
        self.form, _, real, imaginary, self.rotation, *_ = linalg.lapack.dgees(
            lambda *_: None, matrix, lwork=100 * len(matrix)
        )
        self.values, self.tail = real + 1j * imaginary, tail

    def bring_forward(self, count: int) -> int:
        """Move the ``count`` eigenvalues of largest modulus to the front, and return their number.

        The number is one more than ``count`` if that would split a complex conjugate pair.
        """
        chosen = np.zeros(len(self.values), np.int32)
        chosen[np.argsort(-abs(self.values), kind="stable")[:count]] = 1
        self.form, self.rotation, real, imaginary, count, *_ = linalg.lapack.dtrsen(
            chosen, self.form, self.rotation, job="N", overwrite_t=True, overwrite_q=True
        )
        self.values = real + 1j * imaginary
        # LAPACK stops short at values too close to swap, which may leave a pair across the cut.
        return count + int(count < len(chosen) and self.form[count, count - 1] != 0)

    def largest_residual(self, count: int) -> float:
        """Return the largest residual of the first ``count`` vectors, relative to their values."""
        residuals = linalg.norm(self.tail @ self.rotation[:, :count], axis=0)
        return float((residuals / np.maximum(abs(self.values[:count]), 1e-300)).max(initial=0))

    def n_converged(self, count: int, tolerance: float) -> int:
        """Return how many of the largest eigenvalues meet ``tolerance``, and move them first.

        The first ``count`` are known not to, so smaller numbers are tried in about 16 steps.
        """
        for fewer in range(count - 1, 0, -max(1, count // 16)):
            if self.largest_residual(fewer := self.bring_forward(fewer)) <= tolerance:
                return fewer
        return 0
