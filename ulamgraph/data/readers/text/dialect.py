"""Works out from a text file's first lines how it was saved: its delimiter, and its header."""

import csv
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ulamgraph.data.number_parsing import is_missing, is_number
from ulamgraph.data.timing.times import looks_like_date
from ulamgraph.progress import log

#: As a delimiter, this stands for any run of whitespace.
_SPACES = " "
#: The delimiters that are tried, in this order.
_DELIMITERS = ("\t", ";", "|", ",", _SPACES)


@dataclass(frozen=True)
class Dialect:
    """How a text file is laid out: its delimiter, the lines to skip, and its columns' names.

    A ``delimiter`` of None means that each line is one field. The data starts at line ``skip``,
    counted from 0. Each of the ``names`` is an empty string if there is no header.
    """

    delimiter: str | None
    skip: int
    names: list[str]
    #: The columns' units, from the row that an ERDDAP data server writes below the names.
    units: Sequence[str] = ()
    #: The columns that hold numbers or dates.
    numeric: Sequence[int] = ()

    def first_field(self, line: str) -> str:
        """Return the first field of a line, without its quotes."""
        return next(iter(_fields(line, self.delimiter)), "")

    def has_shape_of_data(self, line: str) -> bool:
        """Return whether a line, apart from its first field, would pass as a row of data."""
        row, width = _fields(line, self.delimiter), len(self.names)
        if len(row) < width or any(row[width:]) or row[0] == "#":
            return False
        present = [row[i] for i in self.numeric if 0 < i < width and not is_missing(row[i])]
        return bool(present) and all(map(_is_value, present))

    def may_be_data(self, line: str) -> bool:
        """Return whether a line that starts with # may be a row whose first field is, say, "#12".

        Without quotes, that needs a first column of names, and no space after the #.
        """
        start = line.lstrip()
        is_name = start.startswith('"') or not (0 in self.numeric or start[1:2].isspace())
        return is_name and self.has_shape_of_data(line)


def split(lines: Iterable[str], delimiter: str | None) -> Iterator[list[str]]:
    """Yield the fields of each line. With a ``delimiter`` of None, a line is a single field."""
    if delimiter is None:
        return ([line.strip().strip('"')] if line.strip() else [] for line in lines)
    if delimiter == _SPACES:
        return map(_words, lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)


def _words(line: str) -> list[str]:
    """Split a line at whitespace, keeping together the words inside quotes."""
    if '"' in line:
        with suppress(ValueError):
            return shlex.split(line)
    return line.split()


def is_comment(line: str) -> bool:
    """Return whether a line starts with #, other than as a spreadsheet's error such as ``#N/A``."""
    line = line.lstrip(' \t"')
    return line.startswith("#") and not re.match(r"#(N/A|NA|NV)\b|#[A-Z/0]+[!?]", line)


def _is_value(text: str) -> bool:
    """Return whether a field is a number or a date."""
    return is_number(text) or looks_like_date(text)


def _fields(line: str, delimiter: str | None) -> list[str]:
    """Return the stripped fields of one line, or the whole line if it cannot be parsed as CSV."""
    try:
        return [field.strip() for field in next(split([line], delimiter), [])]
    except csv.Error:
        return [line]


def _guess_delimiter(lines: Sequence[str]) -> str | None:
    """Return the delimiter of these lines, or None if they have a single column.

    Only the second half of the lines is judged, to avoid titles. A tab, ";" or "|" wins at once if
    it splits most lines into equally many fields. Otherwise the winner is the delimiter that gives
    the largest share of numbers, dates and missing values among the fields.
    """
    body = lines[len(lines) // 2 :]
    best, best_score = None, (0.0, 0.0)
    for delimiter in _DELIMITERS:
        rows = [_fields(line, delimiter) for line in body]
        width, n_agreeing = Counter(map(len, rows)).most_common(1)[0]
        fields = [field for row in rows for field in row]
        n_values = sum(_is_value(field) or is_missing(field) for field in fields)
        share = n_values / max(1, len(fields))
        if width > 1 and share and delimiter in "\t;|" and n_agreeing > len(rows) / 2:
            return delimiter
        if width > 1 and (score := (round(share, 1), n_agreeing)) > best_score and share:
            best, best_score = delimiter, score
    return None if best == "," and _is_one_column(lines, body) else best


def _is_one_column(lines: Sequence[str], body: Sequence[str]) -> bool:
    """Return whether lines such as ``0,25`` are numbers with a decimal comma, and not two integers.

    The evidence is a header with one name, or a value such as ``-0,5`` or ``1,05``, which nobody
    would write as two integers. ``body`` holds those of the ``lines`` that are surely data.
    """
    if not all(is_number(line) or is_missing(line) for line in body):
        return False
    above = [line.strip() for line in lines if not (is_number(line) or is_missing(line))]
    if above and "," in above[-1]:
        return False
    only_decimals = any(re.match(r"-0,|-?\d+,0\d", line.strip()) for line in lines)
    return only_decimals or bool(above and " " not in above[-1])


def sniff(lines: Sequence[str], wanted: Sequence[str]) -> Dialect | None:
    """Return the dialect of a file that begins with ``lines``, or None if they hold no data.

    ``wanted`` are the column names that the user gave, which help to find the header.
    """
    # Excel reads and writes a first line such as "sep=;", which states the delimiter.
    first_line = lines[0].strip("\r\n") if lines else ""
    stated = re.fullmatch(r'"?sep=(.)"?[,;\t]*', first_line, re.IGNORECASE)
    numbers = [
        number
        for number, line in enumerate(lines)
        if line.strip(' \t\r\n,;"\x1a') and not is_comment(line) and not (stated and number == 0)
    ]
    delimiter = stated[1] if stated else None
    layout = _dialect_of(lines, numbers, delimiter, wanted)
    if layout is None:  # Every row may start with a name such as #12.
        named = [i for i, line in enumerate(lines) if re.match(r'\s*("#|#[^\s#])', line)]
        layout = _dialect_of(lines, named[len(named) // 2 :], delimiter, ())
        if layout is None:
            return None
        rows = [number for number in named if layout.may_be_data(lines[number])]
        return _dialect_of(lines, sorted({*numbers, *rows}), delimiter, wanted) if rows else None
    start = layout.skip
    while start and is_comment(lines[start - 1]) and layout.may_be_data(lines[start - 1]):
        start -= 1
    if start == layout.skip:
        return layout
    return _dialect_of(lines, sorted({*numbers, *range(start, layout.skip)}), delimiter, wanted)


def _dialect_of(
    lines: Sequence[str], numbers: list[int], delimiter: str | None, wanted: Sequence[str]
) -> Dialect | None:
    """Return the dialect that the lines with these ``numbers`` show, or None if they hold no data.

    The delimiter is guessed if it is None.
    """
    if not numbers:
        return None
    delimiter = delimiter or _guess_delimiter([lines[number] for number in numbers])
    sample = _Sample(lines, numbers, delimiter)
    if not sample.numeric:
        return None
    first = next((i for i, row in enumerate(sample.rows) if sample.is_data(row)), len(numbers) // 2)
    layout = sample.erddap_or_pandas_dialect(first, wanted) or sample.general_dialect(first, wanted)
    return replace(layout, numeric=sample.numeric)


class _Sample:
    """The first lines of a file, split into fields, in which to look for the header.

    ``numbers`` are the indices of the ``lines`` that are neither blank nor comments, and ``rows``
    are the fields of those lines. The second half of the rows is assumed to be data.
    """

    def __init__(self, lines: Sequence[str], numbers: list[int], delimiter: str | None) -> None:
        self.lines, self.numbers, self.delimiter = lines, numbers, delimiter
        self.rows = [_fields(lines[number], delimiter) for number in numbers]
        second_half = self.rows[len(numbers) // 2 :]
        #: The commonest number of fields in the data, and the data rows that have so many.
        self.width = Counter(map(len, second_half)).most_common(1)[0][0]
        self.body = [row for row in second_half if len(row) == self.width]
        #: The columns in which at least half of the fields that are present are numbers or dates.
        self.numeric = [
            i
            for i, column in enumerate(zip(*self.body, strict=True))
            if 2 * sum(map(_is_value, column)) >= max(1, sum(not is_missing(f) for f in column))
        ]

    def n_values(self, row: list[str]) -> int:
        """Return how many of the numeric columns hold a number or a date in this row."""
        return sum(_is_value(row[i]) for i in self.numeric if i < len(row))

    def is_data(self, row: list[str]) -> bool:
        """Return whether a row is full, with a value or a missing value in each numeric column."""
        return (
            len(row) >= self.width
            and all(_is_value(row[i]) or is_missing(row[i]) for i in self.numeric)
            and (self.n_values(row) > 0 or all(map(is_missing, row)))
        )

    def erddap_or_pandas_dialect(self, first: int, wanted: Sequence[str]) -> Dialect | None:
        """Return the dialect if ERDDAP or pandas wrote a header that would be misread, else None.

        ERDDAP puts a row of units below the names. pandas names nameless columns 0, 1, 2 and so
        on, which looks like data. ``first`` is the index of the first row that looks like data.
        """
        rows, width, start = self.rows, self.width, self.numbers[first]
        if first > 1 and all(len(row) == width for row in rows[first - 2 : first]):
            names, units = rows[first - 2 : first]
            if all(names) and {"degrees_east", "degrees_north"} <= set(units) - set(wanted):
                return Dialect(self.delimiter, start, names, units)
        if rows[first] == ["", *map(str, range(width - 1))] and width > 1:  # With an index column.
            return Dialect(self.delimiter, start + 1, ["", *(f"x{i}" for i in range(width - 1))])
        below = [field for row in rows[first + 1 : first + 9] for field in row]
        counts_up = first == 0 and rows[0] == [*map(str, range(max(2, width)))]
        if counts_up and below and all("." in field for field in below):
            shown = ",".join(rows[0])
            log.info("Taking the first row, %s, for the column numbers that pandas writes.", shown)
            return Dialect(self.delimiter, start + 1, [""] * width)
        return None

    def general_dialect(self, first: int, wanted: Sequence[str]) -> Dialect:
        """Return the dialect whose header is the row, or else the comment, just above the data.

        ``first`` is the index of the first row that looks like data. The data starts higher if a
        row there has all the ``wanted`` names, or if the rows above are data with errors.
        """
        rows, width, numbers = self.rows, self.width, self.numbers
        if named := [i for i in range(first) if has_all_names(rows[i], wanted)]:
            first = named[-1] + 1
        else:  # A faulty first row must be reported as an error, and not skipped as a title.
            while (
                first
                and self.n_values(above := rows[first - 1])
                and (len(above) >= width or all(map(_is_value, above)))
            ):
                first -= 1
        skip = numbers[first]
        header = rows[first - 1] if first else []
        if len(header) == width - 1 > 1 and _is_header_from_r(self.lines[numbers[first - 1]]):
            header = ["", *header]
        if not self._is_header(header):
            header = self._commented_header(skip)
        elif first:
            skip = numbers[first - 1] + 1
        names = [*header, *[""] * width][: _used_width([header, *self.body])]
        return Dialect(self.delimiter, skip, names)

    def _commented_header(self, skip: int) -> list[str]:
        """Return the column names in a comment such as "# x y" just above line ``skip``, or []."""
        comment = next((line for line in reversed(self.lines[:skip]) if line.strip()), "")
        header = _fields(comment.strip().lstrip("#"), self.delimiter) if is_comment(comment) else []
        return header if self._is_header(header) and not self.n_values(header) else []

    def _is_header(self, row: list[str]) -> bool:
        """Return whether a row can be the header: it has a non-empty field over each data column.

        The first field may be empty, as over a pandas index. Any field beyond the table must be.
        """
        used = _used_width(self.body)
        return len(row) >= used and all(row[1:used]) and any(row) and not any(row[self.width :])


def has_all_names(row: list[str], wanted: Sequence[str]) -> bool:
    """Return whether some names are wanted, and the row holds them all, in any letter case."""
    return bool(wanted) and set(map(str.casefold, wanted)) <= set(map(str.casefold, row))


def _is_header_from_r(line: str) -> bool:
    """Return whether a header line has quoted names, as R's ``write.table`` writes them.

    Such a header is one name short, since R gives the column of row names no name.
    """
    return line.startswith('"') and line.count('"') > 2


def _used_width(rows: list[list[str]]) -> int:
    """Return the number of columns, without the empty ones with which spreadsheets pad rows."""
    return max(i + 1 for row in rows for i, field in enumerate(row) if field)
