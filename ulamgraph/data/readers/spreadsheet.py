"""A sheet of an Excel or OpenDocument workbook, read as the same cells in a text file would be."""

import json
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from itertools import islice
from pathlib import Path

from ulamgraph.data.readers import dialect
from ulamgraph.data.readers.text import Row, in_blocks, lines_of
from ulamgraph.data.readers.unpacking import unpack
from ulamgraph.data.table import Block, Table
from ulamgraph.errors import InputError
from ulamgraph.phrasing import option

_SAMPLE = 400


class SheetTable(Table):
    """``file`` holds its cells from ``first_row`` on. With no rows of numbers, it has no names."""

    is_slow = True

    def __init__(
        self, label: str, file: Path, first_row: int, wanted: Sequence[str], only_axes: bool
    ) -> None:
        self.label, self._file, self._first_row = label, file, first_row
        self._only_axes = only_axes
        self.scratch: object = None
        found = dialect.sniff(["sep=\t", *islice(lines_of(file), _SAMPLE)], wanted)
        self.names, self._skip = (found.names, found.skip - 1) if found else ([], 0)

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        return in_blocks(self._rows(), columns)

    def _rows(self) -> Iterator[Row]:
        """With no track or time, a blank row is a missing point: a row of errors looks the same."""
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


def open_sheet(
    path: Path, sheet: str | int | None, wanted: Sequence[str], only_axes: bool
) -> Table:
    """The ``sheet`` of that name or number from 0, or else the only one that could be meant.

    ``wanted`` are the columns that the user gave; ``only_axes`` means no track or time.
    """
    if find_spec("python_calamine") is None:
        raise InputError(f"Reading {path} needs python-calamine: pip install 'ulamgraph[data]'.")
    is_chosen = sheet is not None
    choice = json.dumps(sheet.casefold() if isinstance(sheet, str) else sheet, default=str)
    listed, folder, scratch = unpack("unpack_sheets.py", path, "a workbook", choice)
    wanted = [name for name in wanted if not name.isdecimal()]
    tables = {
        own["name"]: SheetTable(
            f"{path}, sheet {own['name']}" if len(listed) > 1 else str(path),
            folder / str(number),
            own["first_row"],
            wanted,
            only_axes,
        )
        for number, own in enumerate(listed)
        if own["first_row"]
    }
    if is_chosen and not tables:
        names = ", ".join(own["name"] for own in listed)
        raise InputError(f"{path} has no sheet {sheet!r}; it has {names}, numbered from 0.")
    filled = [name for name, table in tables.items() if table.names]
    if not filled:
        where = f"The sheet {next(iter(tables))} of {path}" if is_chosen else path
        raise InputError(f"{where} holds no rows of numbers.")
    asked = {name.casefold() for name in wanted}
    fitting = [name for name in filled if asked <= set(map(str.casefold, tables[name].names))]
    name, *others = fitting or filled
    if others:
        raise InputError(
            f"{path} has numbers on several sheets ({', '.join([name, *others][:30])}); choose "
            f"one with {option('sheet')}."
        )
    table = tables[name]
    table.scratch = scratch
    if len(tables) > 1:
        table.notices = [f"Taking the sheet {name} of {path}; {option('sheet')} chooses another."]
    return table
