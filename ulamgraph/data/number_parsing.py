"""Columns to numbers, however they were spelt."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.data.missing import Readings
from ulamgraph.data.table import Column, Table, as_text, is_text
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "nil"}
    | {"missing", "-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "\\n", "#nv"}
)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
_LONG = 2.0**52
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def _clean(text: str) -> str:
    return text.strip().lower().replace("\N{MINUS SIGN}", "-")


def plain_spelling(number: str) -> str:
    """With a decimal point for a comma, and e for Fortran's d."""
    return _clean(number).replace(",", ".").replace("d", "e")


def is_missing(text: str) -> bool:
    return _clean(text) in MISSING


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(_clean(text)))


class Numbers:
    """Reads one column, block by block. What is missing becomes NaN, and integers stay integers."""

    def __init__(self, table: Table, column: int) -> None:
        self._table, self._column = table, column
        #: The first row that has each decimal mark.
        self._marks: dict[str, int] = {}
        self._comma_is_decimal = getattr(table, "delimiter", None) == ";"

    def __call__(self, rows: Sequence[int], values: Column) -> Readings:
        if not isinstance(values, list) and not is_text(values):
            if values.dtype.kind not in "biuf" or values.ndim != 1:
                raise self._table.error(
                    rows[0],
                    self._column,
                    f"it holds {values.dtype}, not numbers; choose others with "
                    f"{either('columns=', '--columns')}.",
                )
            if np.ma.is_masked(values):
                return np.ma.filled(values.astype(float), np.nan)
            return np.asarray(values)
        texts = as_text(values)
        joined = "".join(texts)
        if "_" not in joined and "," not in self._marks:  # float() would take 1_0 for 10.
            with suppress(ValueError):
                numbers = np.array(list(map(float, texts)))
                if "." in joined:
                    self._marks.setdefault(
                        ".", next(r for r, t in zip(rows, texts, strict=True) if "." in t)
                    )
                return numbers
        return np.array([self._one(row, text) for row, text in zip(rows, texts, strict=True)])

    def _one(self, row: int, original: str) -> float:
        text = _clean(original)
        if text in MISSING:
            return np.nan
        if not _NUMBER.fullmatch(text):
            is_date = bool(re.match(r"\d{4}-\d\d-\d\d", text))
            mend = f"name it with {either('time=', '--time')}" if is_date else "mend it, write NA"
            raise self._table.error(
                row,
                self._column,
                f"{original.strip()[:40]!r} is not a number; {mend}, or "
                f"choose other {option('columns')}.",
            )
        for mark in ".,":
            if mark in text:
                self._marks.setdefault(mark, row)
        if len(self._marks) > 1:
            raise self._table.error(
                row,
                self._column,
                f"it has both decimal points ({self._table.row_word} "
                f"{self._marks['.']}) and commas "
                f"({self._table.row_word} {self._marks[',']}), so one may mark thousands; save "
                "it without those.",
            )
        if "," in text and not _GROUPED.fullmatch(text):
            self._comma_is_decimal = True
        return float(plain_spelling(text))

    def finish(self) -> None:
        if "," in self._marks and not self._comma_is_decimal:
            raise self._table.error(
                self._marks[","],
                self._column,
                "its commas could mark decimals or thousands; save it with decimal points and "
                "no thousands marks.",
            )


class Keys:
    """Reads one column of track names as numbers. An empty name becomes NaN; "NA" is a name."""

    def __init__(self, keeps_numbers: bool = False) -> None:
        """With ``keeps_numbers``, an integer stands for itself, which is quick for many tracks."""
        self._known: dict[str, float] = {"": np.nan}
        self._keeps_numbers = keeps_numbers

    def __call__(self, values: Column) -> Floats:
        if isinstance(values, list):
            return self._coded(values)
        if values.dtype.kind in "SU" and not np.ma.is_masked(values):
            starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
            return np.repeat(self._coded(values[starts]), np.diff(starts, append=len(values)))
        if not (self._keeps_numbers and values.dtype.kind in "iu"):
            return self._coded(values)
        numbers = np.ma.filled(values.astype(float), np.nan)
        if (is_long := abs(numbers) >= _LONG).any():  # A float would lose their last digits.
            numbers[is_long] = _LONG + self._coded(values[is_long])
        return np.asarray(numbers)

    def _coded(self, values: Column) -> Floats:
        known = self._known
        if isinstance(values, list) or is_text(values):
            return np.array(
                [known.setdefault(text.strip(), len(known)) for text in as_text(values)], float
            )
        distinct, inverse = np.unique(np.ma.getdata(values), return_inverse=True)
        codes = np.array(
            [known.setdefault(str(v) if v == v else "", len(known)) for v in distinct.tolist()],
            float,
        )
        return np.where(np.ma.getmaskarray(values), np.nan, codes[inverse])

    def finish(self) -> None:
        seen: dict[str, str] = {}
        for name in self._known:
            other = seen.setdefault(
                unicodedata.normalize("NFKC", name).casefold().rstrip("."), name
            )
            if other != name:
                log.warning(
                    "%r and %r are taken as different tracks, though spelt nearly alike.",
                    other,
                    name,
                )
                return
