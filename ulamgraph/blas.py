"""Limits the threads of BLAS, which slow small products down and change their rounding."""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  (It loads SciPy's BLAS, which must be there to be found.)
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    """Return the BLAS libraries of NumPy and SciPy. Finding them takes several milliseconds."""
    return ThreadpoolController().select(user_api="blas")


def blas_threads(count: int | None) -> AbstractContextManager[object]:
    """Return a context in which BLAS has ``count`` threads, or as many as before if it is None."""
    limit: AbstractContextManager[object] = _libraries().limit(limits=count)
    return limit
