"""Numba kernels that carry tangent vectors through one step, and sum their log stretching.

The Jacobian J and the frame Q give J Q = Q' R, and ln|R[k, k]| is added to the k-th sum. The QR
decomposition uses Givens rotations: unlike the subtractions of Gram-Schmidt, they resolve a
contraction of 1e-20 beside a stretching of 1.

The orbit is the last index of every array, so that the inner loops vectorise.
"""

import numpy as np

from ulamgraph.compiler.inlining import subroutine


@subroutine
def advance_frames(
    jacobians: np.ndarray, frames: np.ndarray, upper: np.ndarray, rotation: np.ndarray
) -> None:
    """Decompose ``jacobians @ frames`` as Q R for each orbit, by Givens rotations.

    All three arrays have shape (ndim, ndim, n). ``frames`` is overwritten with Q, and ``upper``
    with R, whose diagonal is the stretching. ``rotation`` (2, n) is scratch space for a cosine and
    a sine.
    """
    ndim, _, n = frames.shape
    for row in range(ndim):
        for column in range(ndim):
            for i in range(n):
                upper[row, column, i] = 0
            for k in range(ndim):
                for i in range(n):
                    upper[row, column, i] += jacobians[row, k, i] * frames[k, column, i]
    for row in range(ndim):
        for column in range(ndim):
            for i in range(n):
                frames[row, column, i] = row == column
    for top in range(ndim):
        for row in range(top + 1, ndim):
            for i in range(n):
                a, b = upper[top, top, i], upper[row, top, i]
                scale = 1e150 if abs(a) + abs(b) < 1e-140 else 1.0  # Squares must not underflow.
                a, b = a * scale, b * scale
                size = np.sqrt(a * a + b * b)
                rotation[0, i] = a / size if size else 1.0
                rotation[1, i] = b / size if size else 0.0
            for k in range(top, ndim):
                for i in range(n):
                    a, b = upper[top, k, i], upper[row, k, i]
                    upper[top, k, i] = rotation[0, i] * a + rotation[1, i] * b
                    upper[row, k, i] = rotation[0, i] * b - rotation[1, i] * a
            for k in range(ndim):
                for i in range(n):
                    a, b = frames[k, top, i], frames[k, row, i]
                    frames[k, top, i] = rotation[0, i] * a + rotation[1, i] * b
                    frames[k, row, i] = rotation[0, i] * b - rotation[1, i] * a


@subroutine
def advance_vectors(jacobians: np.ndarray, vectors: np.ndarray, upper: np.ndarray) -> None:
    """Do as ``advance_frames`` does for one vector an orbit, at a cost of ndim² and not ndim³.

    ``vectors`` has shape (ndim, 1, n). Each is scaled so that its largest component has size 1.
    """
    ndim, _, n = vectors.shape
    for row in range(ndim):
        for i in range(n):
            upper[row, 0, i] = 0
        for k in range(ndim):
            for i in range(n):
                upper[row, 0, i] += jacobians[row, k, i] * vectors[k, 0, i]
    for i in range(n):
        size = 0.0
        for row in range(ndim):
            size = max(size, abs(upper[row, 0, i]))
        for row in range(ndim):
            vectors[row, 0, i] = upper[row, 0, i] / size if size else 1.0
        upper[0, 0, i] = size


@subroutine
def add_stretching(
    upper: np.ndarray, products: np.ndarray, sums: np.ndarray, is_last_step: bool
) -> None:
    """Multiply the running ``products`` (vectors, n) by |diagonal of R|, which is in ``upper``.

    Logarithms are slow, so a product is moved into ``sums`` as its logarithm only when it nears
    overflow or underflow, and at the last step.
    """
    n_vectors, n = sums.shape
    for k in range(n_vectors):
        for i in range(n):
            factor = abs(upper[k, k, i])
            if 1e-100 < products[k, i] * factor < 1e100 and not is_last_step:
                products[k, i] *= factor
            else:
                sums[k, i] += np.log(products[k, i]) + np.log(factor)
                products[k, i] = 1
