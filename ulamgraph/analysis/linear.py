"""Sparse linear systems, solved to a checked residual."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg
from threadpoolctl import threadpool_limits

from ulamgraph.errors import ConvergenceError

# A chaotic map's matrix fills in when it is factorised, so large systems iterate first.
_DIRECT, _DIRECT_AT_NEED = 3000, 300_000
_TOLERANCE = 1e-8


def solve_shifted(
    matrix: sparse.csr_array, right: NDArray[Any], shift: complex = 1.0
) -> NDArray[Any]:
    """x with (shift - matrix) x = right."""
    n = len(right)
    system = sparse.csr_array(shift * sparse.eye_array(n) - matrix)
    right = right.astype(np.result_type(system.dtype, right.dtype))
    system = system.astype(right.dtype)
    if not right.any():
        return right

    def is_good(x: NDArray[Any]) -> bool:
        allowed = _TOLERANCE * abs(right).max() + 1e-14 * abs(x).max()
        return bool(abs(system @ x - right).max() <= allowed)

    if n > _DIRECT:
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            x = linalg.gcrotmk(system, right, rtol=1e-13, maxiter=30, m=30)[0]
            if not is_good(x) and (n > _DIRECT_AT_NEED or not _is_narrow(system)):
                x = linalg.gcrotmk(system, right, x, rtol=1e-12, maxiter=600, m=30)[0]
        if is_good(x):
            return x
    if n <= _DIRECT_AT_NEED:
        try:
            if is_good(x := linalg.splu(system.tocsc()).solve(right)):
                return x
        except RuntimeError:  # It is singular to rounding.
            pass
    raise ConvergenceError(
        f"The linear system of {n:,} nodes did not converge; try a smaller M, or a larger region."
    )


def _is_narrow(system: sparse.csr_array) -> bool:
    """Whether links stay near the diagonal, as a random walk's do, so that factors stay sparse."""
    entries = system.tocoo()
    return bool(np.median(abs(entries.row - entries.col)) ** 2 <= 4 * system.shape[0])
