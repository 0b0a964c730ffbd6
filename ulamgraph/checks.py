"""Checks on numbers that users pass in."""

import math
import numbers
from typing import Any

from ulamgraph.errors import InputError


def whole(name: str, value: Any, least: int, most: int = 2**62) -> int:
    """``value`` as an int. A float such as ``1e9`` passes if it is whole."""
    is_real = isinstance(value, numbers.Real)
    if not (is_real and abs(value) < math.inf and value % 1 == 0):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    number = int(value)
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {number}.")
    if number > most:
        raise InputError(f"{name} must be at most {most:,}, not {number:,}.")
    return number


def finite(name: str, value: Any) -> float:
    """``value`` as a float, with -0.0 made 0.0 so that equal values hash alike."""
    if not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value) + 0.0
