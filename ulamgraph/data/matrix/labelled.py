"""Matches the rows of a table to its columns by their labels, and finds the states' names."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ulamgraph.data.matrix.entries import (
    Entries,
    from_sparse,
    require_real,
    state_numbers,
    with_names,
)
from ulamgraph.data.matrix.totals import refuse_totals
from ulamgraph.errors import InputError
from ulamgraph.progress import log

#: The prefixes of the numbered labels that R, MATLAB and spreadsheets give to unnamed columns.
_PLACEHOLDERS = "V", "X", "Var", "Column"


def from_table(
    label: str, matrix: Any, row_labels: Sequence[str] | None, column_labels: Sequence[str] | None
) -> Entries:
    """Return the entries of a matrix whose rows and columns may have labels, as in a crosstab.

    If both sides have whole numbers, those are the states' numbers. Any other labels are the
    states' names, and the states are numbered by row. Columns are matched to rows by name, or by
    position if the two sides share no name.
    """
    require_real(label, matrix.dtype)
    coo = sparse.coo_array(matrix)
    rows, columns = _cleaned(row_labels), _cleaned(column_labels)
    refuse_totals(label, coo, rows, columns)
    is_distinct = all(side and len(set(side)) == len(side) for side in (rows, columns))
    if is_distinct and all(name.isdecimal() for name in rows + columns):
        return _numbered_states(label, coo, rows, columns)
    if is_distinct and not set(rows) <= set(columns):
        columns = _spelt_as(rows, columns)
    if is_distinct and set(rows) & set(columns):
        return _named_states(label, coo, rows, columns)
    entries = from_sparse(label, coo)
    sides = [side for side in (rows, columns) if side and not _is_placeholder(side)]
    worded = [side for side in sides if not all(map(str.isdecimal, side))]
    if len(worded) == 2 and rows != columns:
        log.warning(
            "The rows and columns of %s have different names, such as %r and %r, so they are "
            "matched by position.",
            label,
            *next(pair for pair in zip(rows, columns, strict=True) if pair[0] != pair[1]),
        )
    # Row numbers beside placeholders, as R writes them, name nothing.
    names = worded or ([] if rows and columns else sides)
    return with_names(label, entries, names[0] if names else None)


def is_shifted_numbering(rows: Sequence[str], columns: Sequence[str]) -> bool:
    """Return whether one side counts from 0 and the other from 1, over equally many states."""
    sides = sorted([_cleaned(rows), _cleaned(columns)])
    return sides == [[str(first + i) for i in range(len(rows))] for first in (0, 1)]


def _cleaned(labels: Sequence[str] | None) -> list[str]:
    """Return the labels without outer spaces, and with a whole number such as 2.0 written as 2."""
    return [re.sub(r"^(-?\d+)\.0$", r"\1", label.strip()) for label in labels or ()]


def _is_placeholder(labels: list[str]) -> bool:
    """Return whether the labels are a program's defaults, such as V1, V2 and so on."""
    return any(
        all(label == f"{prefix}{number}" for number, label in enumerate(labels, 1))
        for prefix in _PLACEHOLDERS
    )


def _spelt_as(rows: list[str], columns: list[str]) -> list[str]:
    """Return the column labels, each in the spelling of the row that it differs from only in form.

    Case, punctuation and a leading "from" or "to" are ignored. So is the X that R puts before a
    column's name if that starts with a digit.
    """

    def key(name: str) -> str:
        return re.sub(r"^(?:from|to)[\W_]+|^x(?=\d)|[\W_]", "", name.casefold())

    for fold in str.casefold, key:
        spelling = {fold(name): name for name in rows}
        if len(spelling) == len(rows) and len(set(map(fold, columns))) == len(columns):
            columns = [spelling.get(fold(name), name) for name in columns]
    return columns


def _numbered_states(
    label: str, coo: sparse.coo_array, rows: list[str], columns: list[str]
) -> Entries:
    """Return the entries of a table whose labels are the states' numbers. It need not be square."""
    numbers = [state_numbers(label, side) for side in (rows, columns)]
    states = np.union1d(*numbers)
    row_places, column_places = (np.searchsorted(states, side) for side in numbers)
    if len(rows) == len(columns) < len(states):
        log.warning(
            "The rows and columns of %s have different numbers, so it has %s states, and not %s. "
            "If row i and column i are one state, number both sides alike.",
            label,
            f"{len(states):,}",
            f"{len(rows):,}",
        )
    elif states[-1] >= len(states):
        log.info("The states of %s are numbered as its rows and columns are named.", label)
    return Entries(states, row_places[coo.row], column_places[coo.col], coo.data)


def _named_states(
    label: str, coo: sparse.coo_array, rows: list[str], columns: list[str]
) -> Entries:
    """Return the entries of a table whose rows and columns are matched by name.

    A crosstab lacks the row of a state that is never left, or the column of one that is never
    entered. If it seems to lack both, a misspelt name is likelier, and it is refused.
    """
    place = {name: number for number, name in enumerate(dict.fromkeys(rows + columns))}
    if len(place) > max(len(rows), len(columns)):
        unmatched = min(set(rows) ^ set(columns))
        raise InputError(f"The state {unmatched!r} in {label} needs both a row and a column.")
    if len(rows) != len(columns):
        log.warning(
            "%r has no %s in %s, so it is taken as a state that is never %s. If it is not a "
            "state, leave it out.",
            min(set(rows) ^ set(columns)),
            "row" if len(rows) < len(columns) else "column",
            label,
            "left" if len(rows) < len(columns) else "entered",
        )
    targets = np.array([place[name] for name in columns])[coo.col]
    square = sparse.coo_array((coo.data, (coo.row, targets)), (len(place), len(place)))
    return with_names(label, from_sparse(label, square), list(place))
