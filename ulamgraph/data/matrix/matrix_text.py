"""Reads a matrix written out as text, with or without a header row and an index column."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from scipy import sparse

from ulamgraph.arrays import Floats
from ulamgraph.data.matrix.entries import Entries, require_room
from ulamgraph.data.matrix.labelled import from_table, is_shifted_numbering
from ulamgraph.data.matrix.totals import TOTAL, refuse_totals
from ulamgraph.data.number_parsing import is_missing, is_number, plain_spelling
from ulamgraph.data.readers.text import dialect
from ulamgraph.data.readers.text.delimited import Row, lines_of
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either
from ulamgraph.progress import log

#: The delimiter is guessed from the last four of this many first lines, which are most likely to
#: lie below any title. It is a judgement.
_SAMPLE = 40
#: Matches a number such as 1.234 or 1,234, whose mark could be a decimal or a thousands separator.
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def _content_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is neither blank nor a comment."""
    for number, line in enumerate(lines_of(path), 1):
        is_comment = dialect.is_comment(line) or line.lstrip('"').startswith(("%", "sep="))
        if line.strip(' \t\r\n,;"\x1a\xa0') and not is_comment:
            yield number, line


def first_fields(path: Path) -> Iterator[list[str]]:
    """Yield the fields of each of the first few lines, split at any usual delimiter."""
    for _, line in islice(_content_lines(path), 10):
        fields = re.split(r"[,;\t|]", line)
        yield [field.strip(" \"'\r\n") for field in (fields if fields[1:] else line.split())]


def _rows_of(path: Path) -> Iterator[Row]:
    """Yield the number and the fields of each line that is neither blank nor a comment.

    Empty fields at the end of a line are dropped.
    """
    last = [line for _, line in islice(_content_lines(path), _SAMPLE)][-4:]
    layout = dialect.sniff(last, ())
    if layout is None:
        raise _no_numbers_error(path)
    for number, line in _content_lines(path):
        fields = [field.strip() for field in next(dialect.split([line], layout.delimiter))]
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            yield number, fields


def read(path: Path) -> Entries:
    """Return the entries of a matrix in a text file, after finding its header and index, if any.

    A first row or column of numbers may only name the states. That is decided from the shape, since
    the matrix must be square, and from whether the numbers count up or match each other.
    """
    above: list[Row] = []
    first_column: list[str] = []
    for line, fields in _rows_of(path):
        if first_column or _is_matrix_row(fields):
            if not first_column:
                start, top = line, fields
            first_column.append(fields[0])
            last = fields
        else:
            above.append((line, fields))
    if not first_column:
        raise _no_numbers_error(path)
    if top == first_column[1:] and len(last) == len(top) + 1:  # R omits the top left field.
        above.append((start, top))
        start, top, first_column = start + 1, last, first_column[1:]
    height, width = len(first_column), len(top)
    header = above[-1][1] if above and len(above[-1][1]) in (width, width - 1) else None
    has_corner_label = not is_number(top[0]) and _could_be_state_names(top[1:], first_column[1:])
    if header is None and height > 1 and (has_corner_label or (height > width and _counts_up(top))):
        header, start, first_column = top, start + 1, first_column[1:]
    has_index = (
        not any(is_number(name) or is_missing(name) for name in first_column)
        or (header is top and has_corner_label)
        or any(name and not is_number(name) for name in set(header or ()) & set(first_column))
        or (header == first_column and height < width)
        or (header is not None and (not header[0] or header[1:] == first_column))
        or (len(first_column) == width - 1 and _counts_up(first_column))
    )
    if len(last) == 3 and all(re.search(r"[^\W\d]", f) and not is_number(f) for f in last[:2]):
        raise InputError(
            f"The last line of {path} has two names and a number; if its lines are links, give it "
            "the header source,target,weight."
        )
    matrix = _read_numbers(path, start, width, has_index)
    names = header and header[len(header) - matrix.shape[1] :]
    index = first_column if has_index else None
    if matrix.shape[1] == 3 < matrix.shape[0] and not has_index:
        refuse_totals(str(path), matrix.tocoo(), [], [])
        raise InputError(
            f"{path} has {matrix.shape[0]:,} rows of 3, and is not square; if those are links, "
            "give it the header source,target,weight."
        )
    corner = header[0] if header and len(header) == width else ""
    return _labelled_entries(path, matrix, index, names, corner)


def _labelled_entries(
    path: Path,
    matrix: sparse.csr_array,
    index: list[str] | None,
    names: list[str] | None,
    corner: str,
) -> Entries:
    """Return the entries of a matrix with the row labels ``index`` and column labels ``names``.

    ``corner`` is the top left field, which a cross tabulation fills and a plain matrix does not.
    """
    if re.fullmatch(r"to\W+from", corner, re.IGNORECASE):
        log.warning(
            "The top left field of %s is %r. If a column holds the steps out of a state, %s is "
            "needed.",
            path,
            corner,
            either("transpose=True", "--transpose"),
        )
    if index and names and not corner and is_shifted_numbering(index, names):
        log.warning(
            "One side of %s is numbered from 0 and the other from 1, so row i and column i are "
            "taken as one state. If the numbers on both sides are states, as in a cross "
            "tabulation, write a word such as 'from' in the top left field.",
            path,
        )
        index, names = (None, names) if float(index[0]) == 0 else (index, None)
    return from_table(str(path), matrix, index, names)


def _no_numbers_error(path: Path) -> InputError:
    """Return the error for a file with no row of numbers, which may hold 70% or 1/3 instead."""
    sample = "".join(islice(lines_of(path), _SAMPLE))
    written = re.search(r"\d[\d.]* ?%|\d+/\d+", sample)
    advice = (
        f"; it has entries such as {written[0]}, so write them as plain decimals" if written else ""
    )
    return InputError(f"{path} holds no rows of numbers{advice}.")


def _is_matrix_row(fields: list[str]) -> bool:
    """Return whether at least half of a line's fields are numbers, not counting a first label."""
    values = fields[1:] or fields
    return any(map(is_number, values)) and 2 * sum(map(is_number, values)) >= len(values)


def _counts_up(names: list[str]) -> bool:
    """Return whether the names are the consecutive integers from 0, or those from 1."""
    return any(names == [str(first + i) for i in range(len(names))] for first in (0, 1))


def _could_be_state_names(across: list[str], down: list[str]) -> bool:
    """Return whether a first row ``across`` and a first column ``down`` could name the states.

    Both are given without the top left field. The row's names must be distinct, and either equal
    the column's or be whole numbers like them. The label of a total is ignored.
    """
    across, down = ([name for name in side if not TOTAL.fullmatch(name)] for side in (across, down))
    is_whole = all(re.fullmatch(r"\d+(\.0)?", name) for name in across + down)
    return (is_whole or across == down) and bool(down) and len(set(across)) == len(across)


def _read_numbers(path: Path, start: int, width: int, has_index: bool) -> sparse.csr_array:
    """Parse the lines from number ``start`` on, each of ``width`` fields, into a sparse matrix.

    With ``has_index``, the first field of each line is a name, and is skipped.
    """
    columns, values, total = [], [], 0
    spellings: set[str] = set()
    for line, fields in _rows_of(path):
        if line < start:
            continue
        if len(fields) != width:
            raise InputError(
                f"{path}, line {line}: it has {len(fields)} field(s) where the first row has "
                f"{width}; fix it, with 0 where there is no transition."
            )
        row = _parse_row(path, line, fields[has_index:])
        if "decimal" not in spellings:
            spellings |= {_spelling(field) for field in set(fields[has_index:]) - {"0"}}
        columns.append(np.flatnonzero(row))
        values.append(row[columns[-1]])
        total += len(columns[-1])
        if not len(values) % 256:
            require_room(str(path), total)
    if spellings == {"whole", "grouped"}:
        raise InputError(
            f"{path} has whole numbers, and others such as 1.234 whose point may mark thousands; "
            "save it without those marks, or with decimals throughout."
        )
    indptr = np.cumsum([0, *map(len, columns)])
    shape = len(columns), width - has_index
    return sparse.csr_array((np.concatenate(values), np.concatenate(columns), indptr), shape)


def _spelling(number: str) -> str:
    """Classify a number's text as "whole" (12), "grouped" (1.234, perhaps 1234) or "decimal"."""
    return "whole" if number.isdecimal() else "grouped" if _GROUPED.fullmatch(number) else "decimal"


def _parse_row(path: Path, line: int, fields: list[str]) -> Floats:
    """Return the fields of a line as floats, or raise InputError for a bad or ambiguous number."""
    try:
        if "_" not in "".join(fields):  # float() would take 1_0 for 10.
            return np.array(list(map(float, fields)))
    except ValueError:
        pass
    for field in fields:
        is_grouped = "," in field and _GROUPED.fullmatch(field)
        if is_grouped or not is_number(field):
            fault = "could have a decimal or a thousands mark" if is_grouped else "is not a number"
            raise InputError(
                f"{path}, line {line}: {field[:40]!r} {fault}; write plain numbers, with 0 where "
                "there is no transition."
            )
    return np.array([float(plain_spelling(field)) for field in fields])
