"""Works out from a text file's first lines how it was saved: its delimiter, and its header."""

import csv
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ulamgraph.data.number_parsing import is_missing, is_number
from ulamgraph.data.timing.times import looks_like_date
from ulamgraph.progress import log

SPACES = " "
#: Where a delimiter is None, each line is one field.
_DELIMITERS = ("\t", ";", "|", ",", SPACES)


@dataclass(frozen=True)
class Dialect:
    """The data starts at line ``skip``, from 0. ``names`` are empty where there is no header."""

    delimiter: str | None
    skip: int
    names: list[str]
    #: From the row that ERDDAP puts below the names, if there is one.
    units: Sequence[str] = ()


def split(lines: Iterable[str], delimiter: str | None) -> Iterator[list[str]]:
    if delimiter is None:
        return ([line.strip().strip('"')] if line.strip() else [] for line in lines)
    if delimiter == SPACES:
        return map(_words, lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)


def _words(line: str) -> list[str]:
    if '"' in line:
        with suppress(ValueError):
            return shlex.split(line)
    return line.split()


def is_comment(line: str) -> bool:
    """Not a spreadsheet's error value, such as ``#N/A`` or ``#DIV/0!``."""
    line = line.lstrip(' \t"')
    return line.startswith("#") and not re.match(r"#(N/A|NA|NV)\b|#[A-Z/0]+[!?]", line)


def _is_value(text: str) -> bool:
    return is_number(text) or looks_like_date(text)


def _fields(line: str, delimiter: str | None) -> list[str]:
    try:
        return [field.strip() for field in next(split([line], delimiter), [])]
    except csv.Error:
        return [line]


def _delimiter(lines: Sequence[str]) -> str | None:
    """The one that cuts the last lines evenly, and leaves the least as text."""
    body = lines[len(lines) // 2 :]
    best, top = None, (0.0, 0.0)
    for delimiter in _DELIMITERS:
        rows = [_fields(line, delimiter) for line in body]
        width, agreeing = Counter(map(len, rows)).most_common(1)[0]
        fields = [field for row in rows for field in row]
        values = sum(_is_value(field) or is_missing(field) for field in fields) / max(
            1, len(fields)
        )
        if width > 1 and values and delimiter in "\t;|" and agreeing > len(rows) / 2:
            return delimiter
        if width > 1 and (score := (round(values, 1), agreeing)) > top and values:
            best, top = delimiter, score
    return None if best == "," and _is_one_column(lines, body) else best


def _is_one_column(lines: Sequence[str], body: Sequence[str]) -> bool:
    """Whether lines such as ``0,25`` are numbers with a decimal comma, and not two integers."""
    if not all(is_number(line) or is_missing(line) for line in body):
        return False
    above = [line.strip() for line in lines if not (is_number(line) or is_missing(line))]
    if above and "," in above[-1]:
        return False
    only_decimals = any(re.match(r"-0,|-?\d+,0\d", line.strip()) for line in lines)
    return only_decimals or bool(above and " " not in above[-1])


def sniff(lines: Sequence[str], wanted: Sequence[str]) -> Dialect | None:
    """``wanted`` are the column names that the user gave. Returns None if there is no data."""
    stated = (
        re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].strip("\r\n"), re.IGNORECASE)
        if lines
        else None
    )
    numbered = [
        (number, line)
        for number, line in enumerate(lines)
        if line.strip(' \t\r\n,;"\x1a') and not is_comment(line) and not (stated and number == 0)
    ]
    if not numbered:
        return None
    delimiter = stated[1] if stated else _delimiter([line for _, line in numbered])
    rows = [_fields(line, delimiter) for _, line in numbered]
    body = rows[len(rows) // 2 :]
    width = Counter(map(len, body)).most_common(1)[0][0]
    body = [row for row in body if len(row) == width]
    numeric = [
        i
        for i in range(width)
        if 2 * sum(_is_value(row[i]) for row in body)
        >= max(1, sum(not is_missing(row[i]) for row in body))
    ]
    if not numeric:
        return None

    def values_in(row: list[str]) -> int:
        return sum(_is_value(row[i]) for i in numeric if i < len(row))

    def is_data(row: list[str]) -> bool:
        fits = len(row) >= width and all(_is_value(row[i]) or is_missing(row[i]) for i in numeric)
        return fits and (values_in(row) > 0 or all(map(is_missing, row)))

    first = next((i for i, row in enumerate(rows) if is_data(row)), len(rows) // 2)
    if first > 1 and all(len(row) == width for row in rows[first - 2 : first]):
        names, units = rows[first - 2 : first]
        if all(names) and {"degrees_east", "degrees_north"} <= set(units) - set(wanted):
            return Dialect(delimiter, numbered[first][0], names, units)
    if rows[first] == ["", *map(str, range(width - 1))] and width > 1:  # pandas, with no names.
        return Dialect(
            delimiter, numbered[first][0] + 1, ["", *(f"x{i}" for i in range(width - 1))]
        )
    below = [field for row in rows[first + 1 : first + 9] for field in row]
    if (
        first == 0
        and rows[0] == [*map(str, range(max(2, width)))]
        and below
        and all("." in field for field in below)
    ):
        log.info(
            "Taking the first row, %s, for the column numbers that pandas writes.",
            ",".join(rows[0]),
        )
        return Dialect(delimiter, numbered[0][0] + 1, [""] * width)
    named = [i for i in range(first) if _has_all(rows[i], wanted)]
    if named:
        first = named[-1] + 1
    else:  # Spoilt rows at the top are data, to be reported, and no title.
        while (
            first
            and values_in(rows[first - 1])
            and (len(rows[first - 1]) >= width or all(map(_is_value, rows[first - 1])))
        ):
            first -= 1
    skip = numbered[first][0]
    header = rows[first - 1] if first else []
    if len(header) == width - 1 and width > 2 and _is_row_names(lines[numbered[first - 1][0]]):
        header = ["", *header]
    if not _is_header(header, width, body):
        comment = next((line for line in reversed(lines[:skip]) if line.strip()), "")
        header = _fields(comment.strip().lstrip("#"), delimiter) if is_comment(comment) else []
        header = header if _is_header(header, width, body) and not values_in(header) else []
    elif first:
        skip = numbered[first - 1][0] + 1
    return Dialect(delimiter, skip, [*header, *[""] * width][: _used_width(header, body)])


def _has_all(row: list[str], wanted: Sequence[str]) -> bool:
    return bool(wanted) and {name.casefold() for name in wanted} <= {
        field.casefold() for field in row
    }


def _is_row_names(line: str) -> bool:
    """R's write.table quotes every name, and leaves the first column without one."""
    return line.startswith('"') and line.count('"') > 2


def _used_width(header: list[str], body: list[list[str]]) -> int:
    """Spreadsheets pad rows with empty fields."""
    return max(i + 1 for row in (header, *body) for i, field in enumerate(row) if field)


def _is_header(row: list[str], width: int, body: list[list[str]]) -> bool:
    used = _used_width([], body)
    return len(row) >= used and all(row[1:used]) and any(row) and not any(row[width:])
