"""Parses columns of numbers and of track names, allowing for the many ways to write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.data.missing import Readings
from ulamgraph.data.table import Column, Table, as_text, is_text
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log

#: The spellings of a missing value, in lower case.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "nil"}
    | {"missing", "-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "\\n", "#nv"}
)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
#: Integer track ids from this size on get a code, since a float may not hold all their digits.
_LARGE_ID = 2.0**52
#: Matches a number such as 1,234, whose comma could mark either decimals or thousands.
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def _normalise(text: str) -> str:
    """Return ``text`` stripped and in lower case, with a hyphen for the Unicode minus sign."""
    return text.strip().lower().replace("\N{MINUS SIGN}", "-")


def plain_spelling(number: str) -> str:
    """Return a number as ``float`` reads it: with "." for a decimal comma and e for Fortran's d."""
    return _normalise(number).replace(",", ".").replace("d", "e")


def is_missing(text: str) -> bool:
    """Return whether a field is empty, or spells a missing value such as NA."""
    return _normalise(text) in MISSING


def is_number(text: str) -> bool:
    """Return whether a field is a number. Decimal commas, 1d-3 and inf count, but NaN does not."""
    return bool(_NUMBER.fullmatch(_normalise(text)))


class Numbers:
    """Parses one column as numbers, block by block, and checks that its decimal mark is clear."""

    def __init__(self, table: Table, column: int, are_labels: bool = False) -> None:
        self._table, self._column, self._are_labels = table, column, are_labels
        #: Maps "." and "," to the first row in which that mark occurs.
        self._marks: dict[str, int] = {}
        self._comma_is_decimal = getattr(table, "delimiter", None) == ";"

    def __call__(self, rows: Sequence[int], values: Column) -> Readings:
        """Return a block as numbers, with NaN where one is missing. ``rows`` serve messages.

        An array of integers stays one, unless some of it is masked.
        """
        if not isinstance(values, list) and not is_text(values):
            if values.dtype.kind not in "biuf" or values.ndim != 1:
                columns = either("columns=", "--columns")
                fault = f"it holds {values.dtype}, not numbers; choose others with {columns}."
                raise self._table.error(rows[0], self._column, fault)
            if np.ma.is_masked(values):
                return np.ma.filled(values.astype(float), np.nan)
            return np.asarray(values)
        texts = as_text(values)
        joined = "".join(texts)
        if "_" not in joined and "," not in self._marks:  # float() would take 1_0 for 10.
            with suppress(ValueError):
                numbers = np.array(list(map(float, texts)))
                if "." in joined:
                    first = next(i for i, text in enumerate(texts) if "." in text)
                    self._marks.setdefault(".", rows[first])
                return numbers
        return np.array(
            [self._parse_field(row, text) for row, text in zip(rows, texts, strict=True)]
        )

    def _parse_field(self, row: int, original: str) -> float:
        """Return the number in one text field, or NaN if it is missing; else raise InputError."""
        text = _normalise(original)
        if text in MISSING:
            return np.nan
        if not _NUMBER.fullmatch(text):
            is_date = bool(re.match(r"\d{4}-\d\d-\d\d", text))
            fix = f"name it with {either('time=', '--time')}" if is_date else "correct it, write NA"
            shown = original.strip()[:40]
            fault = f"{shown!r} is not a number; {fix}, or choose other {option('columns')}."
            if not (is_date or self._are_labels):
                fault += f" If the values name states, give {either('labels=True', '--labels')}."
            raise self._table.error(row, self._column, fault)
        for mark in ".,":
            if mark in text:
                self._marks.setdefault(mark, row)
        if len(self._marks) > 1:
            point, comma = (f"{self._table.row_word} {self._marks[mark]}" for mark in ".,")
            raise self._table.error(
                row,
                self._column,
                f"it has both decimal points ({point}) and commas ({comma}), so one may mark "
                "thousands; save it without thousands marks.",
            )
        if "," in text and not _MAYBE_THOUSANDS.fullmatch(text):
            self._comma_is_decimal = True
        return float(plain_spelling(text))

    def finish(self) -> None:
        """After the last block, raise InputError if every comma could have marked thousands."""
        if "," in self._marks and not self._comma_is_decimal:
            raise self._table.error(
                self._marks[","],
                self._column,
                "its commas could mark decimals or thousands; save it with decimal points and "
                "no thousands marks.",
            )


class TrackKeys:
    """Encodes one column of track names as floats. An empty name becomes NaN; "NA" is a name."""

    def __init__(self, keeps_numbers: bool = False) -> None:
        """With ``keeps_numbers``, integer ids are used as keys, which is fast for many tracks."""
        self._codes: dict[str, float] = {"": np.nan}
        self._keeps_numbers = keeps_numbers

    def __call__(self, values: Column) -> Floats:
        """Return a key for each row of a block. Rows with the same track name get the same key."""
        if isinstance(values, list):
            return self._encode(values)
        if values.dtype.kind in "SU" and not np.ma.is_masked(values):
            starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
            return np.repeat(self._encode(values[starts]), np.diff(starts, append=len(values)))
        if not (self._keeps_numbers and values.dtype.kind in "iu"):
            return self._encode(values)
        numbers = np.ma.filled(values.astype(float), np.nan)
        if (is_large := abs(numbers) >= _LARGE_ID).any():  # A float would lose their last digits.
            numbers[is_large] = _LARGE_ID + self._encode(values[is_large])
        return np.asarray(numbers)

    def _encode(self, values: Column) -> Floats:
        """Return the code of each track name in a block, or NaN if it is empty, NaN or masked."""
        if isinstance(values, list) or is_text(values):
            return self._codes_of(text.strip() for text in as_text(values))
        distinct, inverse = np.unique(np.ma.getdata(values), return_inverse=True)
        codes = self._codes_of(str(name) if name == name else "" for name in distinct.tolist())
        return np.where(np.ma.getmaskarray(values), np.nan, codes[inverse])

    def _codes_of(self, names: Iterable[str]) -> Floats:
        """Return the code of each track name. A new name gets the next unused integer."""
        codes = self._codes
        return np.array([codes.setdefault(name, len(codes)) for name in names], float)

    def finish(self) -> None:
        """Warn if two track names differ only in letter case, Unicode form or final dots."""
        seen: dict[str, str] = {}
        for name in self._codes:
            simplified = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
            if (other := seen.setdefault(simplified, name)) != name:
                log.warning(
                    "%r and %r are taken as different tracks, though spelt nearly alike.",
                    other,
                    name,
                )
                return
