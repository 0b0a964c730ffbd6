"""Checks on numbers that users pass in."""

import math
import numbers
from typing import cast

from ulamgraph.errors import InputError


def whole(name: str, value: object, least: int, most: int = 2**62) -> int:
    """``value`` as an int. A float such as ``1e9`` passes if it is whole."""
    real = cast(float, value) if isinstance(value, numbers.Real) else math.nan
    if not (abs(real) < math.inf and real % 1 == 0):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    number = int(real)
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {number}.")
    if number > most:
        raise InputError(f"{name} must be at most {most:,}, not {number:,}.")
    return number


def finite(name: str, value: object) -> float:
    """``value`` as a float, with -0.0 made 0.0 so that equal values hash alike."""
    if not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value) + 0.0
