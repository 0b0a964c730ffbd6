"""Reads a sheet of an Excel or OpenDocument workbook like the same cells in a text file."""

import json
import re
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from itertools import chain, islice
from pathlib import Path

from ulamgraph.data.readers.formats import Request
from ulamgraph.data.readers.text import dialect
from ulamgraph.data.readers.text.delimited import SAMPLE_LINES, Row, in_blocks, lines_of
from ulamgraph.data.readers.text.words import sniff_words
from ulamgraph.data.readers.unpacked import sheet_layouts
from ulamgraph.data.readers.unpacked.unpacking import unpack
from ulamgraph.data.table import Block, Table
from ulamgraph.errors import InputError
from ulamgraph.phrasing import option
from ulamgraph.progress import log


class SheetTable(Table):
    """A table of one sheet, which has been unpacked to the tab-separated ``file``.

    ``first_row`` is the sheet's row number, from 1, of the file's first line. ``names`` is empty if
    the sheet has no rows of numbers.
    """

    is_slow = True

    def __init__(self, label: str, file: Path, first_row: int, request: Request) -> None:
        self.label, self._file, self._first_row = label, file, first_row
        self._only_axes = request.only_axes
        #: The temporary folder of ``file``, which is deleted once nothing refers to it.
        self.scratch: object = None
        sample = ["sep=\t", *islice(lines_of(file), SAMPLE_LINES)]
        layout = dialect.sniff(sample, request.wanted_names)
        if layout is None and request.labels:
            lines = chain(["\n"], lines_of(file))  # In place of the line that states the delimiter.
            layout = sniff_words(lines, request.wanted_names, "\t")
        self.names, self._skip = (layout.names, layout.skip - 1) if layout else ([], 0)
        self._numeric = layout.numeric if layout else ()
        rows = list(dialect.split(sample[1:], "\t"))
        self._first_column = [row[0] for row in rows if row]
        by_number = request.wanted and all(re.fullmatch(r"x?\d+", n) for n in request.wanted)
        #: Whether some columns have no heading, since they hold only titles or notes.
        self._has_margins = False
        if self.names and not any(self.names) and not by_number:
            header = sheet_layouts.header_among_margins(rows, self._numeric)
            if header is not None:
                self.names, self._skip = rows[header][: len(self.names)], header + 1
                self._has_margins = True

    def default_columns(self, taken: Sequence[int], pairs: bool) -> list[int]:
        """Return the default axes, without margins. Warn if they seem to be several blocks."""
        if not pairs and (message := sheet_layouts.side_by_side(self)):
            log.warning("%s As it stands, each of its columns is an axis.", message)
        margins = [i for i, name in enumerate(self.names) if self._has_margins and not name]
        return super().default_columns([*taken, *margins], pairs)

    def _find(self, text: str) -> list[int]:
        """Return the column that ``text`` means, or raise an error that explains the layout."""
        try:
            return super()._find(text)
        except InputError as error:
            if text.casefold() in map(str.casefold, self.names):
                cause = sheet_layouts.side_by_side(self)
            else:
                cause = sheet_layouts.along_rows(self, self._first_column, text)
            if cause is None:
                raise
            raise InputError(cause) from error

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        """Yield the row numbers and the fields of ``columns``, a block of rows at a time."""
        numeric = [column for column in columns if column in self._numeric]
        return in_blocks(sheet_layouts.single_block(self, self._rows(), numeric), columns)

    def _rows(self) -> Iterator[Row]:
        """Yield the number and the fields of each row below the header, except comments.

        If the user gave no track or time, a blank row between rows of data is a missing point,
        since a row of errors such as #DIV/0! is unpacked as blank too. Other blank rows are
        skipped.
        """
        rows = enumerate(dialect.split(lines_of(self._file), "\t"), self._first_row)
        blanks: list[Row] = []
        has_started = False
        for number, row in islice(rows, self._skip, None):
            if not any(row):
                blanks += [(number, [""] * len(self.names))] * (self._only_axes and has_started)
            elif any(row[1:]) or not dialect.is_comment(row[0]):
                yield from blanks
                blanks, has_started = [], True
                yield number, row


def open_sheet(request: Request) -> Table:
    """Open the sheet of a workbook that the user chose by name or by number from 0.

    If none was chosen, exactly one visible sheet must hold numbers under the wanted columns.
    """
    path, sheet = request.path, request.sheet
    if find_spec("python_calamine") is None:
        raise InputError(f"Reading {path} needs python-calamine: pip install 'ulamgraph[data]'.")
    choice = json.dumps(sheet.casefold() if isinstance(sheet, str) else sheet, default=str)
    listed, folder, scratch = unpack("unpack_sheets.py", path, "a workbook", choice)
    tables = {}
    for number, item in enumerate(listed):
        if item["first_row"]:
            label = f"{path}, sheet {item['name']}" if len(listed) > 1 else str(path)
            file = folder / str(number)
            tables[item["name"]] = SheetTable(label, file, item["first_row"], request)
    if sheet is not None and not tables:
        names = ", ".join(item["name"] for item in listed)
        raise InputError(f"{path} has no sheet {sheet!r}; it has {names}, numbered from 0.")
    table = tables[name := _only_sheet_with_data(tables, request)]
    table.scratch = scratch
    if len(tables) > 1:
        table.notices = [f"Taking the sheet {name} of {path}; {option('sheet')} chooses another."]
    return table


def _only_sheet_with_data(tables: dict[str, SheetTable], request: Request) -> str:
    """Return the name of the one sheet with numbers, preferring those with the wanted columns.

    Raises InputError if there is no such sheet, or more than one.
    """
    path, wanted = request.path, set(map(str.casefold, request.wanted_names))
    filled = [name for name, table in tables.items() if table.names]
    if not filled:
        where = path if request.sheet is None else f"The sheet {next(iter(tables))} of {path}"
        raise request.no_numbers(str(where))
    fitting = [name for name in filled if wanted <= set(map(str.casefold, tables[name].names))]
    if len(names := fitting or filled) > 1:
        raise InputError(
            f"{path} has numbers on several sheets ({', '.join(names[:30])}); choose "
            f"one with {option('sheet')}."
        )
    return names[0]
