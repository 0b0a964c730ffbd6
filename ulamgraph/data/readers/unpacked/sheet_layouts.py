"""Recognises sheets that are not one table under one header, so that a message can say why."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from ulamgraph.data.number_parsing import is_missing, is_number
from ulamgraph.data.readers.text.delimited import Row
from ulamgraph.data.table import Table
from ulamgraph.data.timing.times import looks_like_date
from ulamgraph.errors import InputError
from ulamgraph.phrasing import option
from ulamgraph.progress import log

_ONE_TABLE = "Put all the rows under one header, with a column that names each track for"
_SUMMARY = re.compile(r"(total|sum|mean|average|median|std|stdev|min|max)[.:]?", re.IGNORECASE)


def is_heading(field: str) -> bool:
    """Return whether a cell holds words, and not a number, a date or a missing value."""
    return not (is_number(field) or is_missing(field) or looks_like_date(field))


def header_among_margins(rows: Sequence[list[str]], numeric: Sequence[int]) -> int | None:
    """Return the index of a header that leaves out columns of titles or notes, or None.

    Such a header has a heading over each of the ``numeric`` columns that most rows fill.
    """
    rows_in_use = [row for row in rows if any(row)]
    filled = [i for i in numeric if 2 * sum(bool(row[i]) for row in rows_in_use) > len(rows_in_use)]
    header = None
    for index, row in enumerate(rows if len(filled) > 1 else ()):
        if all(is_heading(row[i]) for i in filled):
            header = index
        elif all(row[i] and not is_heading(row[i]) for i in filled):
            return header
    return None


def single_block(table: Table, rows: Iterator[Row], numeric: Sequence[int]) -> Iterator[Row]:
    """Yield the rows, but raise InputError at a header or title that starts another block.

    ``numeric`` are the columns that are to be read, and that mostly hold numbers or dates. A row
    that is labelled as a total or a mean gets a warning.
    """
    previous, has_warned = None, False
    for number, row in rows:
        words = [column for column in numeric if is_heading(row[column])]
        if words and previous is None and len(words) == len(numeric) > 1:
            raise InputError(
                f"{table.label}, row {number}: {row[words[0]][:40]!r} is in a second row of "
                "headings, such as units. Keep one row of names above the numbers."
            )
        if words and previous is not None:
            repeats_header = any(row[i].casefold() == table.names[i].casefold() for i in words)
            is_title = number > previous + 1 and sum(map(bool, row)) < len(row)
            if repeats_header or is_title or len(words) == len(numeric) > 1:
                raise InputError(
                    f"{table.label} holds several blocks, one below another: row {number} starts "
                    f"again with the heading {row[words[0]][:40]!r}. {_ONE_TABLE} "
                    f"{option('track')}."
                )
        if not has_warned and _SUMMARY.fullmatch(row[0]):
            has_warned = True
            log.warning(
                "%s, row %d, is labelled %r, and is read as a point. Delete it if it is none.",
                *(table.label, number, row[0]),
            )
        if any(row):
            previous = number
        yield number, row


def side_by_side(table: Table) -> str | None:
    """Return a message if two or more of a header's names repeat, as in blocks side by side."""
    uses = Counter(name for name in table.names if name)
    if len(repeated := [name for name, n in uses.items() if n > 1]) < 2:
        return None
    return (
        f"{table.label} repeats the names {', '.join(repeated[:8])}, so it seems to hold several "
        f"blocks side by side. {_ONE_TABLE} {option('track')}; or choose "
        f"{option('columns')} by number, from 0."
    )


def along_rows(table: Table, first_column: Sequence[str], name: str) -> str | None:
    """Return a message if the column ``name`` is in fact a row, named in the ``first_column``."""
    if name.casefold() not in map(str.casefold, first_column):
        return None
    return (
        f"{table.label} has {name!r} at the start of a row, so its series seem to run along the "
        "rows. Transpose it, so that each axis is a column."
    )
