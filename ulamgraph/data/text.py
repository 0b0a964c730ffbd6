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

from ulamgraph.data import dialect
from ulamgraph.data.table import Block, Table
from ulamgraph.errors import InputError
from ulamgraph.progress import log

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
            f"{path} is not text; save it as CSV, Parquet, .npy or .npz, with that extension."
        )
    return "utf-8-sig"


class TextTable(Table):
    is_slow = True
    row_word = "line"

    def __init__(self, path: Path, wanted: Sequence[str], only_axes: bool) -> None:
        """``wanted`` are the names that the user gave; ``only_axes`` means no track or time."""
        self.label, self._path, self._only_axes = str(path), path, only_axes
        sample = list(islice(self._lines(), _SAMPLE))
        found = dialect.sniff(sample, wanted)
        if found is None and len(sample) == _SAMPLE:  # A long preamble.
            found = dialect.sniff(list(islice(self._lines(), 50 * _SAMPLE)), wanted)
        if found is None:
            raise InputError(f"{path} holds no rows of numbers.")
        self.delimiter, self._skip, self.names = found.delimiter, found.skip, found.names

    def _lines(self) -> Iterator[str]:
        try:
            with (
                gzip.open(self._path)
                if self._path.suffix.lower() == ".gz"
                else self._path.open("rb") as file
            ):
                encoding = _encoding(file.read(4096), self._path)
                file.seek(0)
                yield from io.TextIOWrapper(file, encoding, _WINDOWS)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{self._path} cannot be decompressed ({error}); get a whole copy."
            ) from error

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        rows = self._rows(all_used=self._only_axes and len(set(columns)) == len(self.names))
        while block := list(islice(rows, _ROWS)):
            yield (
                [line for line, _ in block],
                [[row[column] for _, row in block] for column in columns],
            )

    def _rows(self, all_used: bool) -> Iterator[tuple[int, list[str]]]:
        """A row of bare delimiters is blank; or, where every column is an axis, a missing point."""
        width, line, blanks, started, told = len(self.names), self._skip, 0, False, False
        held: list[tuple[int, list[str]]] = []  # Until it shows that they are not the file's last.

        def lines() -> Iterator[str]:
            nonlocal line
            for text in islice(self._lines(), self._skip, None):
                line += 1
                if "#" not in text or not dialect.is_comment(text):
                    yield text

        try:
            for row in dialect.split(lines(), self.delimiter):
                if len(row) != width or not row[0]:
                    if not "".join(row).strip(" \t\x1a\xa0"):
                        blanks += len(row) < width
                        held += [(line, row)] * (all_used and len(row) == width)
                        continue
                    extra = "".join(row[width:]).strip()
                    if len(row) < width or (extra and not extra.startswith("#")):
                        raise InputError(
                            f"{self.label}, line {line}: it has {len(row)} "
                            "field(s) where the others "
                            f"have {width}; mend it, with NA for a missing value."
                        )
                if blanks and started and self._only_axes and not told:
                    log.info(
                        "%s has blank lines, as above line %d, which are skipped; write NA "
                        "where a track breaks.",
                        self.label,
                        line,
                    )
                    told = True
                blanks, started = 0, True
                while held:
                    yield held.pop(0)
                yield line, row
        except csv.Error as error:
            raise InputError(
                f"{self.label}, line {line}: {error}; is a quote left open above it?"
            ) from error
