"""CSV, TSV and whitespace columns, as people save them.

Python's ``csv`` does the splitting, and not DuckDB, so that every fault has its line number
and no file needs an extension from the network to be decoded.
"""

import codecs
import csv
import gzip
import io
import zlib
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from ulamgraph.data.cf import coordinates
from ulamgraph.data.readers import dialect
from ulamgraph.data.table import Block, Table
from ulamgraph.errors import InputError
from ulamgraph.progress import log

#: A line's number, and its fields.
Row = tuple[int, list[str]]
_ROWS = 1 << 16
_SAMPLE = 400
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = "ulamgraph-cp1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS, _as_windows)


def _encoding(start: bytes, path: Path) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise InputError(
            f"{path} is not text; save it as CSV, Parquet, NetCDF or .npy, with that extension."
        )
    return "utf-8-sig"


def lines_of(path: Path) -> Iterator[str]:
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            encoding = _encoding(file.read(4096), path)
            file.seek(0)
            yield from io.TextIOWrapper(file, encoding, _WINDOWS)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} cannot be decompressed ({error}); get a whole copy.") from error


def in_blocks(rows: Iterator[Row], columns: Sequence[int]) -> Iterator[Block]:
    while block := list(islice(rows, _ROWS)):
        yield [line for line, _ in block], [[row[i] for _, row in block] for i in columns]


class TextTable(Table):
    is_slow = True
    row_word = "line"

    def __init__(self, path: Path, wanted: Sequence[str], only_axes: bool) -> None:
        """``wanted`` are the names that the user gave; ``only_axes`` means no track or time."""
        self.label, self._path, self._only_axes = str(path), path, only_axes
        sample = list(islice(lines_of(path), _SAMPLE))
        found = dialect.sniff(sample, wanted)
        if found is None and len(sample) == _SAMPLE:  # A long preamble.
            found = dialect.sniff(list(islice(lines_of(path), 50 * _SAMPLE)), wanted)
        if found is None:
            raise InputError(f"{path} holds no rows of numbers.")
        self.delimiter, self._skip, self.names = found.delimiter, found.skip, found.names
        self._units = found.units

    def roles(self) -> tuple[list[int], list[int], list[int]]:
        """ERDDAP's row of units shows the position, and it always calls its time so."""
        if not self._units:
            return [], [], []
        names = [name.lower() for name in self.names]
        axes = [
            names.index(name) if name in names else self._units.index(unit)
            for name, unit in (("longitude", "degrees_east"), ("latitude", "degrees_north"))
        ]
        ids = [
            column
            for kind in (coordinates.TRACK, coordinates.PLATFORM)
            for column, name in enumerate(names)
            if kind.fullmatch(name)
        ]
        return axes, ids[:1], [names.index("time")] if "time" in names else []

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        all_are_axes = self._only_axes and len(set(columns)) == len(self.names)
        return in_blocks(self._rows(all_are_axes), columns)

    def _split_lines(self) -> Iterator[Row]:
        """Every line below the header that is no comment."""
        line = self._skip

        def uncommented() -> Iterator[str]:
            nonlocal line
            for text in islice(lines_of(self._path), self._skip, None):
                line += 1
                if "#" not in text or not dialect.is_comment(text):
                    yield text

        try:
            for row in dialect.split(uncommented(), self.delimiter):
                yield line, row
        except csv.Error as error:
            raise InputError(
                f"{self.label}, line {line}: {error}; is a quote left open above it?"
            ) from error

    def _rows(self, all_are_axes: bool) -> Iterator[Row]:
        """A row of bare delimiters is blank; or, where every column is an axis, a missing point."""
        width, has_started, follows_blank = len(self.names), False, False
        should_tell = self._only_axes  # With no track or time, a blank line may have meant a break.
        missing_points: list[Row] = []  # Held back, since at the file's end they are only padding.
        for line, row in self._split_lines():
            if len(row) != width or not row[0]:  # Few rows fail this quick test.
                if _is_blank(row):
                    follows_blank |= has_started and len(row) < width
                    if all_are_axes and len(row) == width:
                        missing_points.append((line, row))
                    continue
                self._check_width(line, row)
            if follows_blank and should_tell:
                self._tell_of_blank_lines(line)
                should_tell = False
            if missing_points:
                yield from missing_points
                missing_points.clear()
            has_started = True
            yield line, row

    def _check_width(self, line: int, row: list[str]) -> None:
        """Empty fields, or a comment, may follow the last column."""
        width = len(self.names)
        extra = "".join(row[width:]).strip()
        if len(row) < width or (extra and not extra.startswith("#")):
            raise self.wrong_width(line, len(row), width)

    def _tell_of_blank_lines(self, line: int) -> None:
        log.info(
            "%s has blank lines, as above line %d, which are skipped; write NA where a track "
            "breaks.",
            self.label,
            line,
        )


def _is_blank(row: list[str]) -> bool:
    """No-break spaces count as blank, and so does the Ctrl-Z that ends a DOS file."""
    return not "".join(row).strip(" \t\x1a\xa0")
