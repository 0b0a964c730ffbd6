"""Numbers that stand for no value: fill values, and the label -1."""

import re
from collections.abc import Sequence

import numpy as np

from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.data.table import Table
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log

#: Whole numbers stay so until one is missing, since only a float can be NaN.
Readings = Floats | Integers
UNASSIGNED = -1
#: Beyond this a fill value is a float's limit or the like, and is quoted to about six digits.
_HUGE = 1e18
_INTEGER_LIMITS = {32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1}


class Blanker:
    """Turns the numbers that mean "missing" into NaN, and checks labels."""

    def __init__(self, table: Table, fill: Sequence[float], labels: bool) -> None:
        self._table, self._labels = table, labels
        self._n_filled, self._n_unassigned = dict.fromkeys(fill, 0), 0

    def __call__(self, column: int, rows: Sequence[int], values: Readings) -> Readings:
        matches = {fill: _is_fill(values, fill) for fill in self._n_filled}
        for fill, is_fill in matches.items():
            if is_fill.any():
                self._n_filled[fill] += int(is_fill.sum())
                values = np.where(is_fill, np.nan, values.astype(float))
        return self._checked_labels(column, rows, values) if self._labels else values

    def _checked_labels(self, column: int, rows: Sequence[int], values: Readings) -> Readings:
        if values.dtype.kind != "f" and 0 <= int(np.bitwise_or.reduce(values)) < 2**52:
            return values  # One pass shows that none is negative or too large.
        if (is_unassigned := values == UNASSIGNED).any():
            self._n_unassigned += int(is_unassigned.sum())
            values = np.where(is_unassigned, np.nan, values.astype(float))
        with np.errstate(invalid="ignore"):
            is_wrong = ~np.isnan(values) & ~((values >= 0) & (values < 2**52) & (values % 1 == 0))
        if is_wrong.any():
            first = int(np.argmax(is_wrong))
            raise self._table.error(
                rows[first],
                column,
                f"the label {values[first]:g} is not a whole number from 0 to 2^52; "
                f"mend it, or give {option('fill')} if it means that there is none.",
            )
        return values

    def report(self) -> None:
        if self._n_unassigned:
            log.warning(
                "%s label(s) in %s are -1, which is taken to mean unassigned, and so missing.",
                f"{self._n_unassigned:,}",
                self._table.label,
            )
        for fill, n_found in self._n_filled.items():
            if not n_found:
                log.info("The fill value %.12g does not occur in %s.", fill, self._table.label)


def _is_fill(values: Readings, fill: float) -> Mask:
    """A fill value still matches after it, or the data, was rounded to single precision."""
    with np.errstate(over="ignore"):
        if abs(fill) >= _HUGE:
            return np.asarray(abs(values.astype(float) / fill - 1) < 5e-6)
        spellings = [fill]
        if values.dtype.kind == "f":
            spellings.append(float(values.dtype.type(fill)))
        if fill % 1:
            spellings.append(float(single := np.float32(fill)))
            spellings += [float(str(single))] if float(single) == fill else []
    return np.isin(values.astype(float), spellings)


def _is_customary(value: float) -> bool:
    """Such as -999, 99.99, -32768 or 1e20."""
    nines = re.fullmatch(r"9{2,}(\.9+)?|9\.9{2,}", f"{abs(value):.7g}")
    return bool(nines) or abs(value) in _INTEGER_LIMITS or abs(value) >= _HUGE or value == -8888


class Suspects:
    """Watches one column for customary fill values that lie far from all its other values."""

    def __init__(self, name: str) -> None:
        self._name, self._found = name, set[float]()
        self._low, self._high = np.inf, -np.inf

    def add(self, values: Readings, low: float, high: float) -> None:
        """``low`` and ``high`` are the extremes of ``values``, which is seldom searched."""
        for _ in range(4):  # A file has few kinds of fill value.
            suspects = [end for end in (low, high) if _is_customary(end) and self._is_apart(end)]
            if not suspects:
                break
            self._found.update(suspects)
            values = values[~np.isin(values, suspects)]
            if not len(values):
                return
            low, high = float(values.min()), float(values.max())
        self._low, self._high = min(self._low, low), max(self._high, high)

    def _is_apart(self, value: float) -> bool:
        """From the ordinary values so far. More of those never set apart what was not."""
        margin = (self._high - self._low) / 4
        return not self._low - margin <= value <= self._high + margin

    def report(self) -> None:
        for value in sorted(self._found) if self._low <= self._high else ():
            if self._is_apart(value) and max(-self._low, self._high) < _HUGE:
                text = f"{value:.10g}" if value % 1 == 0 and abs(value) < _HUGE else f"{value:.7g}"
                log.warning(
                    "%s in the column %s looks like a fill value; if it means missing, give %s.",
                    text,
                    self._name,
                    either(f"fill={text}", f"--fill {text}"),
                )
