"""Rows to stdout as a table, JSON or CSV."""

import csv
import json
import math
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from enum import StrEnum
from typing import TYPE_CHECKING

from ulamgraph.phrasing import with_error

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

#: A table of more rows is printed in pieces, each with its own column widths.
_PAGE = 100_000
#: What each column holds, in a few words.
Meanings = Mapping[str, str]
_SHARED_MEANINGS = {
    "engine": "the library that did the work",
    "nodes_used": "cells that take part",
    "error_groups": "independent groups that gave the errors; 0 if it is exact",
}


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


def show(
    rows: Sequence[Mapping[str, object]],
    form: Format,
    brief: Sequence[str] = (),
    columns: Sequence[str] = (),
    meanings: Meanings | None = None,
) -> None:
    """``brief`` are the columns of a table, less those that are empty. ``columns`` head no rows."""
    columns = list(rows[0]) if rows else list(columns or brief)
    if form == Format.table and brief:
        columns = [name for name in brief if not rows or any(row[name] is not None for row in rows)]
    write(columns, ([row[name] for name in columns] for row in rows), form)
    if meanings and rows and form == Format.table:
        explain(columns, meanings)


def show_record(
    row: Mapping[str, object], form: Format, meanings: Meanings, brief: Sequence[str] = ()
) -> None:
    """One result. As a table it has a line for each value, which says what that value is."""
    if form != Format.table:
        show([row], form)
        return
    names = [name for name in brief if row[name] is not None] or list(row)
    lines = [(name, cell(row[name]), _meaning(name, meanings)) for name in names]
    print("\n".join(_explained(lines, shutil.get_terminal_size().columns)))


def show_array(rows: "NDArray[np.void]", form: Format, meanings: Meanings | None = None) -> None:
    """A structured array."""
    names = rows.dtype.names or ()
    has_errors = any(f"{name}_error" in names for name in names)
    if form == Format.table and has_errors and would_wrap(names, rows[:100].tolist()):
        _show_with_errors(rows, meanings or {})
        return
    pages = (rows[first : first + _PAGE].tolist() for first in range(0, len(rows), _PAGE))
    write(names, (row for page in pages for row in page), form)
    if meanings and form == Format.table:
        explain(names, meanings)


def would_wrap(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> bool:
    """Whether a terminal would break this table's lines. A pipe takes any length."""
    width = shutil.get_terminal_size().columns
    return sys.stdout.isatty() and any(len(line) > width for line in table(columns, rows, width))


def _show_with_errors(rows: "NDArray[np.void]", meanings: Meanings) -> None:
    """Each error joins its value. Columns that still do not fit go in a table beneath."""
    names = rows.dtype.names or ()
    columns = [name for name in names if name not in {f"{own}_error" for own in names}]

    def entry(row: "np.void", name: str) -> object:
        if not isinstance(value := row[name].item(), float):
            return value
        error = row[f"{name}_error"].item() if f"{name}_error" in names else None
        text = with_error(value, error)
        return text if "±" in text else float(text)

    parts = [columns[:2]]
    for name in columns[2:]:
        wider = [*parts[-1], name]
        if would_wrap(wider, [[entry(row, own) for own in wider] for row in rows[:100]]):
            parts.append([columns[0]])
        parts[-1].append(name)
    for number, part in enumerate(parts):
        print(end="\n" if number else "")
        write(part, ([entry(row, name) for name in part] for row in rows), Format.table)
    explain([*columns, "±"], {**meanings, "±": "a standard error; --format csv has every digit"})


def explain(columns: Sequence[str], meanings: Meanings) -> None:
    """Says under a table what its columns hold. It goes to stderr, so a pipe gets only rows."""
    known = {name: meanings[name] for name in columns if name in meanings}
    if any(name.endswith("_error") and name not in known for name in columns):
        known["*_error"] = "standard errors, from sampling"
    if not (lines := [(name, "", meaning) for name, meaning in known.items()]):
        return
    sys.stdout.flush()
    print("", *_explained(lines, shutil.get_terminal_size().columns), sep="\n", file=sys.stderr)


def _meaning(name: str, meanings: Meanings) -> str:
    general = "its standard error" if name.endswith("_error") else _SHARED_MEANINGS.get(name, "")
    return meanings.get(name, general)


def _explained(lines: Sequence[tuple[str, str, str]], width: int) -> Iterator[str]:
    """Names, values and meanings in three columns. A long value pushes its own meaning along."""
    names = max((len(name) for name, _, _ in lines), default=0) + 2
    values = max((len(text) + 2 for _, text, _ in lines if 0 < len(text) <= 16), default=0)
    for name, text, meaning in lines:
        head = name.ljust(names) + (f"{text}  " if text else "").ljust(values)
        room = max(width - names - values, 24)
        first, *rest = textwrap.wrap(meaning, room, break_on_hyphens=False) or [""]
        yield (head + first).rstrip()
        yield from (" " * (names + values) + piece for piece in rest)


def write(columns: Sequence[str], rows: Iterable[Sequence[object]], form: Format) -> None:
    if form == Format.json:
        sys.stdout.write("[")
        for number, row in enumerate(rows):
            record = json.dumps(dict(zip(columns, map(_plain, row), strict=True)))
            sys.stdout.write((",\n" if number else "") + record)
        sys.stdout.write("]\n")
    elif form == Format.csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(_for_spreadsheets, columns))
        writer.writerows(map(_for_spreadsheets, row) for row in rows)
    else:
        rows, first = iter(rows), True
        while (page := [row for _, row in zip(range(_PAGE), rows, strict=False)]) or first:
            print("\n".join(table(columns, page, shutil.get_terminal_size().columns)))
            first = False


def _plain(value: object) -> object:
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    return value if value is None or isinstance(value, int | str) else str(value)


def _for_spreadsheets(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe first."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")):
        return value if re.fullmatch(r"-[\d.e]+([,:]-?[\d.e-]+)*", value) else "'" + value
    return value


def printable(text: str) -> str:
    return "".join(
        char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text
    )


def cell(value: object) -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) and value >= 10**7 and len(digits := str(value).rstrip("0")) <= 2:
        return f"{digits[0]}{'.' + digits[1] if digits[1:] else ''}e{len(str(value)) - 1}"
    return f"{value:.7g}" if isinstance(value, float) else printable(str(value))


def table(columns: Sequence[str], rows: Sequence[Sequence[object]], width: int) -> Iterator[str]:
    """Never cuts a value. To fit, it stacks headings, turns a lone row, or wraps the last text.

    A heading with line breaks is stacked at those.
    """
    texts = [[cell(value) for value in row] for row in rows]
    is_text = [
        any(isinstance(value := row[i], str) and "±" not in value for row in rows)
        for i in range(len(columns))
    ]
    longest = [max((len(row[i]) for row in texts), default=0) for i in range(len(columns))]
    heads = [printable(name).split("\n") for name in columns]

    def widths() -> list[int]:
        return [max(size, *map(len, head)) for size, head in zip(longest, heads, strict=True)]

    def total() -> int:
        return sum(widths()) + 2 * len(columns) - 2

    if total() > width and len(rows) == 1:
        margin = max(map(len, columns)) + 2
        for head, text in zip(heads, texts[0], strict=True):
            yield " ".join(head).ljust(margin) + text.rstrip().replace("\n", "\n" + " " * margin)
        return
    for i in sorted(range(len(columns)), key=lambda i: longest[i] - len(columns[i])):
        if total() > width and len(columns[i]) > longest[i] and len(heads[i]) == 1:
            heads[i] = heads[i][0].rsplit("_", 1)
    room = width - (total() - widths()[-1])
    wraps = is_text[-1] and total() > width and room >= 24
    if total() > width and not wraps:  # It cannot fit, so stacking would only hinder.
        heads = [printable(name).split("\n") for name in columns]
    sizes = [*widths()[:-1], room if wraps else widths()[-1]]

    def line(values: Sequence[str]) -> str:
        parts = [
            v.ljust(size) if left else v.rjust(size)
            for v, size, left in zip(values, sizes, is_text, strict=True)
        ]
        return "  ".join(parts).rstrip()

    depth = max(map(len, heads))
    for level in zip(*([""] * (depth - len(head)) + head for head in heads), strict=True):
        yield line(level)
    yield line(["-" * size for size in sizes])
    for *rest, last in texts:
        pieces = (
            textwrap.wrap(last, room, break_long_words=False, break_on_hyphens=False)
            if wraps
            else []
        )
        for number, piece in enumerate(pieces or [last]):
            yield line([*([""] * len(rest) if number else rest), piece])
