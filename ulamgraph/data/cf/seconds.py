"""Converts a variable of times to seconds, without rounding away the steps of a fine clock."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.data.cf.layouts import is_blank
from ulamgraph.data.cf.variables import Clock, Reader, Variable
from ulamgraph.data.timing.precision import HARMLESS, usual_step

#: The first so many times show how fine a clock is. The number is a judgement.
_SAMPLE = 10_000


@dataclass(frozen=True)
class Seconds:
    """Converts the decoded values of one variable to seconds."""

    #: The variable to read.
    variable: Variable
    clock: Clock
    #: The value from which a fine clock counts, or None to count from the clock's origin.
    start: Any = None

    @property
    def are_dates(self) -> bool:
        """Whether the seconds count from 1970."""
        return self.start is None and self.clock.origin is not None

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return times as float seconds, with NaN where missing; non-numbers are unchanged."""
        if values.dtype.kind not in "iuf":
            return values
        origin = self.clock.origin or 0
        if self.start is not None:
            # Integers are subtracted as such, since a float holds only 53 of their 64 bits.
            wide = np.dtype(float if values.dtype.kind == "f" else np.int64)
            values, origin = values.astype(wide) - np.asarray(self.start).astype(wide), 0
        return np.asarray(np.ma.filled(values.astype(float), np.nan) * self.clock.unit + origin)


def first_times(variable: Variable, reader: Reader) -> NDArray[Any]:
    """Return the corner of a variable at which all its dimensions begin."""
    side = round(_SAMPLE ** (1 / max(1, len(variable.sizes))))
    return variable.read(reader, dict.fromkeys(variable.sizes, slice(side)))


def conversion_to_seconds(variable: Variable, reader: Reader) -> Seconds:
    """Return the conversion for a variable that has a clock.

    A float holds the seconds since 1970 only to 0.2 microseconds. Where such rounding would change
    the steps, the seconds count from the first time.
    """
    assert variable.clock is not None
    usual = Seconds(variable, variable.clock)
    unshifted = replace(variable, encoding=variable.encoding.without_offset())
    times, exact = (first_times(v, reader).ravel() for v in (variable, unshifted))
    if times.dtype.kind not in "iuf" or not (is_known := ~is_blank(times)).any():
        return usual
    times, exact = np.sort(times[is_known]), np.sort(exact[is_known])
    fine = Seconds(unshifted, variable.clock, exact[0])
    errors = abs(np.diff(usual(times)) - np.diff(fine(exact)))
    return fine if errors.max(initial=0) > HARMLESS * usual_step(fine(exact)) else usual
