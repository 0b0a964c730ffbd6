"""Compiles kernels with Numba, and keeps their machine code on disk between runs."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that is ``numba.njit(**options)`` with a cache on disk."""
    return numba.njit(cache=True, **options)
