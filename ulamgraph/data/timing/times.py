"""Time columns to numbers: plain ones as they are, and dates as seconds."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import compress

import numpy as np

from ulamgraph.arrays import Floats, Mask
from ulamgraph.data.number_parsing import Numbers, is_missing, is_number, plain_spelling
from ulamgraph.data.table import Column, Table, as_text, is_text
from ulamgraph.errors import InputError

#: Two times are one step apart if they are within this share of it.
TOLERANCE = 0.05
_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_UNIT_NAMES = {
    "sec": "s",
    "second": "s",
    "minute": "min",
    "hr": "h",
    "hour": "h",
    "day": "d",
    "week": "w",
}
_SECOND = np.timedelta64(1, "s")
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})(?:[t, ]+(.*))?"
)
_FRACTION = re.compile(r":\d\d[.,](\d+)")
_CLOCK = re.compile(r"(\d{1,2})(?::(\d\d))?(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt)?")


def step_size(dt: float | str, is_date: bool, what: str = "step") -> float:
    """``dt`` in the unit of the times: seconds for dates, where it must name its own unit."""
    if ratio := re.fullmatch(r"(\d+)/([1-9]\d*)( ?[a-z]*)", str(dt)):
        dt = f"{int(ratio[1]) / int(ratio[2])}{ratio[3]}"
    parts = re.fullmatch(r"([0-9.]+(?:e[+-]?\d+)?) ?([a-z]*)", str(dt).strip().lower())
    if not (parts and is_number(parts[1]) and 0 < float(parts[1]) < np.inf):
        raise InputError(f"The time {what} must be above 0, such as 0.5 or 6h, and not {dt!r}.")
    unit = _UNIT_NAMES.get(parts[2].removesuffix("s"), parts[2])
    if is_date and unit not in _UNITS:
        raise InputError(
            f"The times are dates, so give the {what} a unit ({', '.join(_UNITS)}), such as 6h."
        )
    if unit and not is_date:
        raise InputError(
            f"The times are plain numbers, so give the {what} as one too, and not {dt!r}."
        )
    return float(parts[1]) * _UNITS.get(unit, 1)


def step_text(step: float, is_date: bool) -> str:
    if not is_date:
        return f"{step:.9g}"
    unit = next((unit for unit in ("d", "h", "min") if step % _UNITS[unit] == 0), "s")
    return f"{step / _UNITS[unit]:.9g}{unit}"


def looks_like_date(text: str) -> bool:
    numeric = r"(\d{1,4}[-/.]\w+[-/.]\d|\d\d?:\d\d)[^,;]*"
    worded = r"(\d\d? [a-z]{3,9}|[a-z]{3,9} \d\d?,?) \d{4}[^,;]*"
    return bool(re.fullmatch(f"{numeric}|{worded}", text.strip().lower()))


class Times:
    """Reads one column, a date and a clock column, or the numbers year, month, day and so on."""

    def __init__(self, table: Table, columns: Sequence[int]) -> None:
        self._table, self._columns = table, list(columns)
        self._numbers = [Numbers(table, column) for column in columns]
        self._day_first: bool | None = None
        self._is_text = False
        #: None until a block shows it.
        self.is_date: bool | None = None
        #: The time from which the second clock counts.
        self.origin: int | None = None
        #: Whether the times are durations, or times of day, which fall on no date.
        self._is_dateless = False

    def __call__(self, rows: Sequence[int], block: list[Column]) -> list[Floats]:
        """Two clocks: the time as written, and the time elapsed since about the first row.

        A float holds today's date only to 0.2 microseconds. The second clock keeps finer digits.
        """
        time = self._as_written(rows, block)
        is_known = np.isfinite(time)
        if not is_known.any():
            return [time, time]
        if self.origin is None:
            self.origin = int(time[is_known][0])
        elapsed = time - self.origin
        exact = self._elapsed(block, time, is_known, self.origin)
        if exact is not None:
            elapsed[is_known] = exact
        return [time, elapsed]

    def _elapsed(
        self,
        block: list[Column],
        time: Floats,
        is_known: Mask,
        origin: int,
    ) -> Floats | None:
        """For the rows that have a time; or None where a float has lost nothing that matters."""
        first, time = block[0], time[is_known]
        if not isinstance(first, list) and len(block) == 1 and first.dtype.kind in "iumM":
            values = np.ma.getdata(first)[is_known]
            if first.dtype.kind in "mM":
                return np.asarray((values - first.dtype.type(origin, "s")) / _SECOND)
            if not self._is_text and abs(time).max() > 2**53 and abs(time - origin).max() < 2**62:
                return (values.astype(np.uint64) - np.uint64(origin % 2**64)).view(np.int64) * 1.0
        if not is_text(first):
            return None
        usual_step = np.median(abs(np.diff(time))) if len(time) > 1 else 0
        if np.spacing(abs(time).max()) < 1e-6 * usual_step:
            return None
        texts = list(compress(_joined(block), is_known))
        if self._is_text:
            digits = (_FRACTION.search(text) for text in texts)
            fractions = np.array([float(f"0.{found[1]}") if found else 0 for found in digits])
            return np.asarray((time - fractions).round() - origin + fractions)
        if len(block) > 1:
            return None
        return np.array([float(Decimal(plain_spelling(text)) - origin) for text in texts])

    def _as_written(self, rows: Sequence[int], block: list[Column]) -> Floats:
        first = block[0]
        if not isinstance(first, list) and first.dtype.kind in "mM" and len(block) == 1:
            self.is_date, self._is_dateless = True, first.dtype.kind == "m"
            stamps = np.ma.filled(first, first.dtype.type("NaT"))
            if self._table.time_unit:
                stamps = stamps.astype(f"{first.dtype.kind}8[{self._table.time_unit}]")
            since = stamps - np.datetime64(0, "s") if first.dtype.kind == "M" else stamps
            return np.asarray(since / _SECOND)
        if len(block) == 1 and (clock := self._table.clock(self._columns[0])):
            self.is_date, self._is_dateless = True, clock == "duration"
        if self.is_date is None:
            texts = as_text(first) if is_text(first) else []
            sample = next((text for text in texts if not is_missing(text)), None)
            if texts and sample is None:
                return np.full(len(rows), np.nan)
            self._is_text = (sample is not None and not is_number(sample)) or getattr(
                first, "dtype", np.dtype(float)
            ).kind == "M"
            if "date" in self._table.name(self._columns[0]).lower():
                self._is_text |= bool(
                    re.fullmatch(r"(1[89]|20)\d{6}", as_text(first[:1])[0].strip())
                )
            self.is_date = self._is_text or len(block) > 2
        if self._is_text:
            return np.array(
                [self._date(row, text) for row, text in zip(rows, _joined(block), strict=True)]
            )
        parts = [
            read(rows, column).astype(float)
            for read, column in zip(self._numbers, block, strict=True)
        ]
        return parts[0] if len(parts) == 1 else self._calendar(rows, parts)

    def text(self, time: float, is_elapsed: bool) -> str:
        """A reading of either clock, for a message. Dates are in UTC."""
        if is_elapsed:
            time += self.origin or 0
        if self.is_date:
            with suppress(OverflowError):  # Beyond the year 9999.
                since = timedelta(seconds=float(time))
                return str(since if self._is_dateless else datetime(1970, 1, 1) + since)
        return f"{time:.12g}"

    def finish(self) -> None:
        for numbers in self._numbers:
            numbers.finish()

    def _calendar(self, rows: Sequence[int], parts: list[Floats]) -> Floats:
        names = [self._table.name(column).lower() for column in self._columns]
        if sorted(names) == sorted(_PARTS[: len(parts)]):
            parts = [parts[names.index(part)] for part in _PARTS[: len(parts)]]
        elif len(parts) > len(_PARTS) or any(
            name in _PARTS and name != part for name, part in zip(names, _PARTS, strict=False)
        ):
            raise InputError(f"Several time columns must be {', '.join(_PARTS)}, from the year on.")
        known = ~np.isnan(parts).any(axis=0)
        year, month, *rest = (np.where(known, part, 1) for part in parts)
        day = rest[0] if rest else np.ones(len(rows))
        months = (12 * (year - 1970) + month - 1).clip(-1e6, 1e6).astype("M8[M]")
        start, end = ((months + later).astype("M8[s]").astype(float) for later in (0, 1))
        seconds = start + 86400 * (day - 1)
        if (wrong := (month < 1) | (month > 12) | (day < 1) | (seconds >= end)).any():
            raise self._table.error(
                rows[int(np.argmax(wrong))],
                self._columns[0],
                "that year, month and day are no date.",
            )
        seconds += sum(unit * part for unit, part in zip((3600, 60, 1), rest[1:], strict=False))
        # With no day, the clock counts months, since they differ in length.
        return np.where(known, seconds if rest else 12 * year + month, np.nan)

    def _date(self, row: int, text: str) -> float:
        if is_missing(text):
            return np.nan
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if (seconds := _clock(text.lower())) is not None and ":" in text:
            self._is_dateless = True
            return seconds
        found = _DATE.fullmatch(text.lower())
        if found and (seconds := _clock(found[5] or "0")) is not None:
            a, mark, b, c = found.groups()[:4]
            if (
                self._day_first is None
                and mark != "."
                and (a + b).isdecimal()
                and len(a) < 3 < len(c)
            ):
                self._day_first = self._settle_order(row, text)
            with suppress(ValueError):
                return datetime(*self._ordered(a, mark, b, c), tzinfo=UTC).timestamp() + seconds
        raise self._table.error(
            row, self._columns[0], f"{text[:40]!r} is no date; write it as 2024-03-31 18:00."
        )

    def _ordered(self, a: str, mark: str, b: str, c: str) -> tuple[int, int, int]:
        """The year, month and day. Dates with dots have the day first wherever they are used."""
        if len(a) == 4 and a.isdecimal():
            return int(a), _month(b), int(c)
        if len(c) != 4:
            raise ValueError("A two-digit year could be the day.")
        day_first = a.isdecimal() and (mark == "." or not b.isdecimal() or self._day_first)
        return (int(c), _month(b), int(a)) if day_first else (int(c), _month(a), int(b))

    def _settle_order(self, row: int, text: str) -> bool:
        """Look through the whole column for a day above 12."""
        for _, block in self._table.blocks(self._columns[:1]):
            for other in _joined(block):
                if (found := re.match(r"(\d\d?)[-/ ](\d\d?)[-/ ]", other)) and max(
                    map(int, found.groups())
                ) > 12:
                    return int(found[1]) > 12
        raise self._table.error(
            row,
            self._columns[0],
            f"{text!r} is ambiguous: the day or the month could come first, and no date in "
            "the file settles it; write dates as 2024-03-31.",
        )


def _joined(block: list[Column]) -> Iterator[str]:
    for parts in zip(*map(as_text, block), strict=True):
        yield "" if any(map(is_missing, parts)) else " ".join(part.strip() for part in parts)


def _month(text: str) -> int:
    return int(text) if text.isdecimal() else _MONTHS.index(text[:3]) + 1


def _clock(text: str) -> float | None:
    if not (found := _CLOCK.fullmatch(text)):
        return None
    hour = int(found[1]) if not found[4] else int(found[1]) % 12 + 12 * (found[4] == "pm")
    return 3600 * hour + 60 * int(found[2] or 0) + float((found[3] or "0").replace(",", "."))
