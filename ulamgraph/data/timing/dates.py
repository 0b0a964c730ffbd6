"""Parses dates and times of day that are written as text."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from ulamgraph.data.number_parsing import is_missing
from ulamgraph.data.table import Column, Table, as_text

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
#: The groups are the date's first field, its separator, its other two fields, and the time of day.
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})(?:[t, ]+(.*))?"
)
#: The groups are the hour, the minute, the second, and am or pm.
_TIME_OF_DAY = re.compile(
    r"(\d{1,2})(?::(\d\d))?(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt)?"
)


class Dates:
    """Parses the dates in one column, which must all put the day and the month in one order."""

    def __init__(self, table: Table, column: int) -> None:
        self._table, self._column = table, column
        #: Whether 01/02/2020 is the first of February. None until such a date is met.
        self._day_first: bool | None = None
        #: Whether any text was a time of day, with no date.
        self.has_times_of_day = False

    def __call__(self, row: int, text: str) -> float:
        """Return the seconds since 1970 of a written date, or since midnight of a time of day.

        A missing value gives NaN, and any other text raises InputError. The default zone is UTC.
        """
        if is_missing(text):
            return np.nan
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if (seconds := _time_of_day(text.lower())) is not None and ":" in text:
            self.has_times_of_day = True
            return seconds
        match = _DATE.fullmatch(text.lower())
        if match and (seconds := _time_of_day(match[5] or "0")) is not None:
            a, mark, b, c = match.groups()[:4]
            is_ambiguous = mark != "." and (a + b).isdecimal() and len(a) < 3 < len(c)
            if is_ambiguous and self._day_first is None:
                self._day_first = self._is_day_first(row, text)
            with suppress(ValueError):
                return (
                    datetime(*self._year_month_day(a, mark, b, c), tzinfo=UTC).timestamp() + seconds
                )
        raise self._table.error(
            row, self._column, f"{text[:40]!r} is no date; write it as 2024-03-31 18:00."
        )

    def _year_month_day(self, a: str, mark: str, b: str, c: str) -> tuple[int, int, int]:
        """Return (year, month, day) from a date's fields ``a``, ``b``, ``c`` in written order.

        ``mark`` is the separator. A date with dots has the day first, unless it starts with the
        year. Raises ValueError if the year does not have four digits.
        """
        if len(a) == 4 and a.isdecimal():
            return int(a), _month_number(b), int(c)
        if len(c) != 4:
            raise ValueError("A two-digit year could be the day.")
        day_first = a.isdecimal() and (mark == "." or not b.isdecimal() or self._day_first)
        return (
            (int(c), _month_number(b), int(a)) if day_first else (int(c), _month_number(a), int(b))
        )

    def _is_day_first(self, row: int, text: str) -> bool:
        """Return whether the column's dates put the day before the month, as in 31/03/2024.

        The whole column is searched for a field above 12. If there is none, InputError is raised
        for the ambiguous date ``text`` in ``row``.
        """
        for _, block in self._table.blocks([self._column]):
            for other in join_columns(block):
                match = re.match(r"(\d\d?)[-/ ](\d\d?)[-/ ]", other)
                if match and max(map(int, match.groups())) > 12:
                    return int(match[1]) > 12
        raise self._table.error(
            row,
            self._column,
            f"{text!r} is ambiguous: the day or the month could come first, and no date in "
            "the file settles it; write dates as 2024-03-31.",
        )


def join_columns(block: list[Column]) -> Iterator[str]:
    """Yield each row's fields joined by spaces, or "" if any of the fields is missing."""
    for parts in zip(*map(as_text, block), strict=True):
        yield "" if any(map(is_missing, parts)) else " ".join(part.strip() for part in parts)


def _month_number(text: str) -> int:
    """Return the number of a month that is written in digits or as a lower-case English name."""
    return int(text) if text.isdecimal() else _MONTHS.index(text[:3]) + 1


def _time_of_day(text: str) -> float | None:
    """Return the seconds since midnight of a time such as "18:30" or "6 pm", or else None."""
    if not (match := _TIME_OF_DAY.fullmatch(text)):
        return None
    hour = int(match[1]) if not match[4] else int(match[1]) % 12 + 12 * (match[4] == "pm")
    return 3600 * hour + 60 * int(match[2] or 0) + float((match[3] or "0").replace(",", "."))
