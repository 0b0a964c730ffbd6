"""Handles numbers that stand for a missing value: fill values such as -999, and the label -1."""

import re
from collections.abc import Sequence

import numpy as np

from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.data.table import Table
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log

#: A parsed column. Integers stay integers unless one is missing, since only a float can be NaN.
Readings = Floats | Integers
#: The label of a point that belongs to no state.
UNASSIGNED = -1
#: Values this large are taken to be fill values, such as NetCDF's 9.96921e36. Users quote them to
#: about six digits, so they are matched to that precision. The threshold is a judgement.
_HUGE = 1e18
#: The magnitudes of the limits of 16-bit and 32-bit integers, which often serve as fill values.
_INTEGER_LIMITS = {32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1}


class MissingValues:
    """Replaces fill values and the label -1 with NaN in one table, and counts how many it met."""

    def __init__(self, table: Table, fill: Sequence[float], labels: bool) -> None:
        self._table, self._labels = table, labels
        self._n_filled, self._n_unassigned = dict.fromkeys(fill, 0), 0

    def __call__(self, column: int, rows: Sequence[int], values: Readings) -> Readings:
        """Return a block of one column with NaN for each missing value. ``rows`` serve messages."""
        matches = {fill: _is_fill(values, fill) for fill in self._n_filled}
        for fill, is_fill in matches.items():
            if is_fill.any():
                self._n_filled[fill] += int(is_fill.sum())
                values = np.where(is_fill, np.nan, values.astype(float))
        return self._check_labels(column, rows, values) if self._labels else values

    def _check_labels(self, column: int, rows: Sequence[int], values: Readings) -> Readings:
        """Return the labels with NaN for -1; raise InputError for any other invalid label."""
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
                f"correct it, or give {option('fill')} if it means that there is none.",
            )
        return values

    def report(self) -> None:
        """Log how many labels were -1, and name any fill value that never occurred."""
        if self._n_unassigned:
            log.warning(
                "%s label(s) in %s are -1, which is taken to mean unassigned, and so missing.",
                f"{self._n_unassigned:,}",
                self._table.label,
            )
        for fill, n_matches in self._n_filled.items():
            if not n_matches:
                log.info("The fill value %.12g does not occur in %s.", fill, self._table.label)


def _is_fill(values: Readings, fill: float) -> Mask:
    """Return which values equal ``fill``, even if either was rounded to single precision."""
    with np.errstate(over="ignore"):
        if abs(fill) >= _HUGE:
            return np.asarray(abs(values.astype(float) / fill - 1) < 5e-6)
        roundings = [fill]
        if values.dtype.kind == "f":
            roundings.append(float(values.dtype.type(fill)))
        if fill % 1:
            roundings.append(float(single := np.float32(fill)))
            roundings += [float(str(single))] if float(single) == fill else []
    return np.isin(values.astype(float), roundings)


def _is_usual_fill(value: float) -> bool:
    """Return whether ``value`` is commonly used for "missing", as are -999, 99.99 and 1e20."""
    nines = re.fullmatch(r"9{2,}(\.9+)?|9\.9{2,}", f"{abs(value):.7g}")
    return bool(nines) or abs(value) in _INTEGER_LIMITS or abs(value) >= _HUGE or value == -8888


class FillValueDetector:
    """Watches one column for customary fill values that lie far from all its other values."""

    def __init__(self, name: str) -> None:
        self._name, self._suspects = name, set[float]()
        self._low, self._high = np.inf, -np.inf

    def add(self, values: Readings, low: float, high: float) -> None:
        """Look for common fill values among a block's extremes, and record the range of the rest.

        ``low`` and ``high`` are the extremes of ``values``. The block is searched only if one of
        them is suspect.
        """
        for _ in range(4):  # A file has few kinds of fill value.
            suspects = [end for end in (low, high) if _is_usual_fill(end) and self._is_outlier(end)]
            if not suspects:
                break
            self._suspects.update(suspects)
            values = values[~np.isin(values, suspects)]
            if not len(values):
                return
            low, high = float(values.min()), float(values.max())
        self._low, self._high = min(self._low, low), max(self._high, high)

    def _is_outlier(self, value: float) -> bool:
        """Return whether ``value`` lies far outside the range of the ordinary values seen so far.

        Far means by over a quarter of that range, which is a judgement. The range only grows, so a
        value that is no outlier never becomes one.
        """
        margin = (self._high - self._low) / 4
        return not self._low - margin <= value <= self._high + margin

    def report(self) -> None:
        """Warn of each suspected fill value that is still an outlier once all blocks are read."""
        for value in sorted(self._suspects) if self._low <= self._high else ():
            if self._is_outlier(value) and max(-self._low, self._high) < _HUGE:
                text = f"{value:.10g}" if value % 1 == 0 and abs(value) < _HUGE else f"{value:.7g}"
                log.warning(
                    "%s in the column %s looks like a fill value; if it means missing, give %s.",
                    text,
                    self._name,
                    either(f"fill={text}", f"--fill {text}"),
                )
