"""The entries of a matrix as some file or array gave them, before any meaning is put on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph import resources
from ulamgraph.arrays import Integers
from ulamgraph.errors import InputError
from ulamgraph.progress import log

_BLOCK = 1 << 22
#: The bytes that an entry takes on its way to becoming a link.
ENTRY_BYTES = 150
#: Beyond this many states, a matrix that is nearly all empty rows keeps only the states in use.
_MANY_STATES = 10**6
Whole = Integers


@dataclass(frozen=True)
class Entries:
    """``values`` lie at ``rows`` and ``columns``, places in ``states``. Repeats add up."""

    #: The number of each state. They rise.
    states: Whole
    rows: Whole
    columns: Whole
    values: NDArray[Any]
    #: What escapes from each state, in the unit of ``values``, where the file says.
    lost: NDArray[Any] | None = None


def require_square(label: str, shape: Sequence[int]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(
            f"The shape of {label} is {tuple(shape)}, and a matrix of transitions must be square, "
            "with a row and a column for each state."
        )


def require_room(label: str, n_entries: float) -> None:
    resources.require_memory(ENTRY_BYTES * n_entries, f"Reading {label}", "give a sparser matrix")


def require_real(label: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biuf":
        kind = "complex numbers" if dtype.kind == "c" else f"values of the type {dtype}"
        raise InputError(f"There are {kind} in {label}; give real counts or probabilities.")


def from_dense(label: str, array: NDArray[Any]) -> Entries:
    """A block of rows at a time, so that only what is not zero need fit in memory."""
    require_square(label, array.shape)
    require_real(label, array.dtype)
    n, parts, total = len(array), [], 0
    for first in range(0, n, step := max(1, _BLOCK // n)):
        block = array[first : first + step]
        if np.ma.is_masked(block):
            block = np.ma.filled(block.astype(float), np.nan)
        rows, columns = np.nonzero(block := np.asarray(block))
        require_room(label, total := total + len(rows))
        parts.append((rows + first, columns, block[rows, columns]))
    return Entries(np.arange(n, dtype=np.int64), *map(np.concatenate, zip(*parts, strict=True)))


def from_sparse(label: str, matrix: Any) -> Entries:
    require_square(label, matrix.shape)
    require_real(label, matrix.dtype)
    # SciPy's compiled code trusts these indices, and would write where they point.
    if hasattr(matrix, "indptr"):
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its index pointers do not rise")
        matrix.copy().check_format(full_check=True)
    require_room(label, matrix.nnz)
    found, n = sparse.coo_array(matrix), matrix.shape[0]
    rows, columns = found.row.astype(np.int64), found.col.astype(np.int64)
    if n <= max(_MANY_STATES, 4 * found.nnz):
        return Entries(np.arange(n, dtype=np.int64), rows, columns, found.data)
    log.info("Most of the %s states of %s have no entry, and are no nodes.", f"{n:,}", label)
    return from_links(label, rows, columns, found.data)


def from_links(label: str, sources: Any, targets: Any, values: NDArray[Any]) -> Entries:
    """The states are the numbers that occur."""
    require_real(label, values.dtype)
    states, places = np.unique(state_numbers(label, [sources, targets]), return_inverse=True)
    rows, columns = places.reshape(2, -1)
    return Entries(states, rows, columns, values)


def state_numbers(label: str, numbers: Any) -> Whole:
    numbers = np.asarray(numbers, float)
    if (is_wrong := ~((numbers >= 0) & (numbers < 2**52) & (numbers == numbers.round()))).any():
        raise InputError(
            f"The state {numbers[is_wrong][0]:g} in {label} is not a whole number from 0 to 2^52."
        )
    return numbers.astype(np.int64)  # type: ignore[no-any-return]


def as_exported(label: str, entries: Entries, cells: Any, lost: Any) -> Entries:
    """With the cells, and what escapes from each, that ``export`` wrote beside the matrix."""
    states = entries.states if cells is None else state_numbers(label, cells)
    lost = None if lost is None else np.array(lost, float)
    is_sound = states.shape == entries.states.shape and (np.diff(states) > 0).all()
    if not is_sound or (lost is not None and lost.shape != states.shape):
        raise ValueError("its cells or escapes do not match its rows")
    return replace(entries, states=states, lost=lost)


def with_counts(entries: Entries, counts: Any, lost_counts: Any = None) -> Entries:
    """The counts in place of their probabilities, unless those were edited since."""
    counts, weights, n = np.asarray(counts), entries.values, len(entries.states)
    if counts.shape != weights.shape or counts.dtype.kind not in "iuf":
        return entries
    totals = np.bincount(entries.rows, counts, n)
    with np.errstate(all="ignore"):
        if lost_counts is None:  # A probability is a count over its row's visits.
            visits = np.zeros(n) if entries.lost is None else 1.0 * (entries.lost == 1)
            visits[entries.rows] = (counts / weights).round()
            lost_counts = visits - totals
        visits = totals + lost_counts
        is_same = np.allclose(counts / visits[entries.rows], weights, rtol=1e-14, atol=0)
    if is_same and (lost_counts >= 0).all() and not (counts % 1).any():
        return replace(entries, values=counts, lost=np.asarray(lost_counts, np.int64))
    log.warning("The counts beside the probabilities do not match them, and are left out.")
    return entries


def from_table(
    label: str, matrix: Any, row_names: Sequence[str] | None, column_names: Sequence[str] | None
) -> Entries:
    """A matrix whose rows and columns may have names, as a cross-tabulation's do.

    Names that are all whole numbers are the states. Other names only match columns to rows.
    """
    found = sparse.coo_array(matrix)
    rows, columns = (
        [name.removesuffix(".0") for name in names or ()] for names in (row_names, column_names)
    )
    is_distinct = all(own and len(set(own)) == len(own) for own in (rows, columns))
    if is_distinct and all(name.isdecimal() for name in rows + columns):
        numbers = [state_numbers(label, own) for own in (rows, columns)]
        states = np.union1d(*numbers)
        of_rows, of_columns = (np.searchsorted(states, own) for own in numbers)
        if states[-1] >= len(states):
            log.info("The states of %s are numbered as its rows and columns are named.", label)
        return Entries(states, of_rows[found.row], of_columns[found.col], found.data)
    entries = from_sparse(label, found)
    if not (is_distinct and set(rows) & set(columns)):
        return entries
    if odd := sorted(set(rows) ^ set(columns)):
        raise InputError(f"The state {odd[0]!r} in {label} needs both a row and a column.")
    if rows[-1].casefold() in ("all", "total", "sum"):
        raise InputError(f"The row and column {rows[-1]!r} in {label} are totals; leave them out.")
    shown = ", ".join(f"{number} is {name}" for number, name in enumerate(rows[:8]))
    log.info("The states are numbered by row: %s%s.", shown, ", and so on" * (len(rows) > 8))
    place = {name: number for number, name in enumerate(rows)}
    return replace(entries, columns=np.array([place[name] for name in columns])[entries.columns])
