"""Checks on numbers that users pass in."""

import math
import numbers
from typing import cast

from ulamgraph.errors import InputError


def whole(name: str, value: object, least: int, most: int = 2**62) -> int:
    """Return ``value`` as an int, or raise InputError unless it is whole and within the limits.

    A whole float such as ``1e9`` is accepted. The message calls the value ``name``.
    """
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
    """Return ``value`` as a float, or raise InputError, naming ``name``, unless it is finite.

    -0.0 becomes 0.0, so that equal values give the same run id.
    """
    if not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value) + 0.0
