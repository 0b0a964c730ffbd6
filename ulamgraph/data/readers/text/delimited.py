"""Reads CSV, TSV and whitespace-separated columns, as people save them.

Python's ``csv`` does the splitting, and not DuckDB, so that every error has its line number and no
file needs a DuckDB extension from the network to be decoded.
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
from ulamgraph.data.readers.formats import Request
from ulamgraph.data.readers.text import dialect
from ulamgraph.data.readers.text.comments import Comments
from ulamgraph.data.readers.text.words import sniff_words
from ulamgraph.data.table import Block, Table
from ulamgraph.errors import InputError
from ulamgraph.progress import log

#: A line's number, and its fields.
Row = tuple[int, list[str]]
#: The rows in a block. It bounds the memory in use, and is a judgement.
_ROWS = 1 << 16
#: The lines from which the delimiter and the header are guessed. It is a judgement.
SAMPLE_LINES = 400
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: The name under which ``_decode_as_cp1252`` is registered as a handler of decoding errors.
_CP1252_FALLBACK = "ulamgraph-cp1252"
_BLANK_LINES = (
    "%s has blank lines, as above line %d. They are skipped, so the rows on both sides make a "
    "transition; write NA where a track breaks."
)


def _decode_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Handle a decoding error by reading the offending bytes in the Windows code page 1252."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_CP1252_FALLBACK, _decode_as_cp1252)


def _encoding(start: bytes, path: Path) -> str:
    """Guess a file's encoding from its first bytes, and raise InputError if it is not text.

    Without a byte-order mark, zeros at only the even or only the odd bytes indicate UTF-16.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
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
    """Yield the lines of a text file in any usual encoding, decompressing a ``.gz`` file."""
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            encoding = _encoding(file.read(4096), path)
            file.seek(0)
            yield from io.TextIOWrapper(file, encoding, _CP1252_FALLBACK)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} cannot be decompressed ({error}); get a whole copy.") from error


def in_blocks(rows: Iterator[Row], columns: Sequence[int]) -> Iterator[Block]:
    """Group rows into blocks, and yield each block's line numbers and the fields of ``columns``."""
    while block := list(islice(rows, _ROWS)):
        yield [line for line, _ in block], [[row[i] for _, row in block] for i in columns]


class TextTable(Table):
    """A table of a delimited text file, whose delimiter and header are guessed."""

    is_slow = True
    row_word = "line"

    def __init__(self, request: Request) -> None:
        path, wanted = request.path, request.wanted_names
        self.label, self._path, self._only_axes = str(path), path, request.only_axes
        sample = list(islice(self._lines(), SAMPLE_LINES))
        layout = dialect.sniff(sample, wanted)
        if len(sample) == SAMPLE_LINES and (layout is None or dialect.is_comment(sample[-1])):
            # There may be a long preamble.
            layout = dialect.sniff(list(islice(self._lines(), 50 * SAMPLE_LINES)), wanted)
        # A word such as "room 12" can make spaces look like the delimiter, which hides the header.
        lacks_header = layout and not any(layout.names) and not all(map(str.isdecimal, wanted))
        if (layout is None or lacks_header) and request.labels:
            layout = sniff_words(self._lines(), wanted)
        if layout is None:
            raise request.no_numbers(str(path))
        # The parser of numbers looks at ``delimiter``: a ";" suggests decimal commas.
        self.delimiter, self._skip, self.names = layout.delimiter, layout.skip, layout.names
        self._units, self._layout = layout.units, layout

    def _lines(self) -> Iterator[str]:
        """Yield the file's lines. A subclass rewrites each line of its format as plain columns."""
        return lines_of(self._path)

    def roles(self) -> tuple[list[int], list[int], list[int]]:
        """Return the columns known to be (axes, track, time), which only an ERDDAP file marks.

        ERDDAP's row of units shows the longitude and the latitude, and it always calls its time
        "time". The track is the first column that is named like a track or a platform.
        """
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
        """Yield the line numbers and the fields of ``columns``, a block of rows at a time."""
        all_are_axes = self._only_axes and len(set(columns)) == len(self.names)
        return in_blocks(self._rows(all_are_axes), columns)

    def _split_lines(self) -> Iterator[Row]:
        """Yield the line number and the fields of each line below the header, except comments."""
        line, is_within_row = self._skip, False
        comments = Comments(self._layout, self._lines)

        def uncommented() -> Iterator[str]:
            nonlocal line, is_within_row
            for text in islice(self._lines(), self._skip, None):
                line += 1
                if "#" not in text or is_within_row or not comments.skips(line, text):
                    is_within_row = True  # A quoted field can run over several lines.
                    yield text

        try:
            for row in dialect.split(uncommented(), self.delimiter):
                is_within_row = False
                yield line, row
        except csv.Error as error:
            raise InputError(
                f"{self.label}, line {line}: {error}; is a quote left open above it?"
            ) from error
        self.dropped = comments.dropped
        comments.report(self.label)

    def _data_rows(self) -> Iterator[tuple[int, list[str], list[Row]]]:
        """Yield each non-blank row's line number and fields, and the blank rows just above it.

        Blank rows are dropped if the user gave a track or a time, since they mean nothing then.
        """
        width, blanks = len(self.names), list[Row]()
        for line, row in self._split_lines():
            if len(row) != width or not row[0]:  # A quick test, which spares most rows the others.
                if _is_blank(row):
                    blanks += [(line, row)] if self._only_axes else []
                    continue
                self._check_width(line, row)
            yield line, row, blanks
            blanks = []

    def _rows(self, all_are_axes: bool) -> Iterator[Row]:
        """Yield the rows of data, and say once if blank lines between them were skipped.

        If ``all_are_axes``, a row of bare delimiters above a row of data is a missing point, and
        is yielded too. At the end of the file, such rows are only padding.
        """
        width, has_told = len(self.names), False
        for number, (line, row, blanks) in enumerate(self._data_rows()):
            if blanks:
                if number and not has_told and any(len(fields) < width for _, fields in blanks):
                    log.info(_BLANK_LINES, self.label, line)
                    has_told = True
                yield from (blank for blank in blanks if all_are_axes and len(blank[1]) == width)
            yield line, row

    def _check_width(self, line: int, row: list[str]) -> None:
        """Raise InputError if a row is too short, or its extra fields are not blank or comments."""
        width = len(self.names)
        extra = "".join(row[width:]).strip()
        if len(row) < width or (extra and not extra.startswith("#")):
            raise self.wrong_width(line, len(row), width)


def _is_blank(row: list[str]) -> bool:
    """Return whether a row holds only whitespace, no-break spaces or DOS's closing Ctrl-Z."""
    return not "".join(row).strip(" \t\x1a\xa0")
