"""What is needed to call a user's function in plain Python, and leave no trace of the call."""

import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ulamgraph.arrays import Floats


def as_point(result: Any, ndim: int) -> Floats | None:
    """Return what a function gave as ``ndim`` floats, or None if it is not so many numbers.

    A complex number that is not real becomes NaN, as the root of a negative number does in NumPy.
    """
    parts = result if isinstance(result, tuple | list) else [result]
    try:
        if any(part is None or isinstance(part, str) for part in parts):
            return None
        values = np.concatenate([np.asarray(part, complex).ravel() for part in parts])
    except (TypeError, ValueError, OverflowError):
        return None
    return np.where(values.imag == 0, values.real, np.nan) if len(values) == ndim else None


@contextmanager
def quietly() -> Iterator[None]:
    """Silence warnings, and NumPy's floating-point errors, for the block."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


@contextmanager
def private_random_state() -> Iterator[None]:
    """Restore the global generators of ``random`` and NumPy after the block."""
    states = random.getstate(), np.random.get_state()
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])
