"""Collects the entries of a matrix, before they are interpreted as counts or probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph import resources
from ulamgraph.arrays import Integers, Mask
from ulamgraph.errors import InputError
from ulamgraph.progress import log

#: The entries of a dense matrix that are scanned at once. It is a judgement.
_BLOCK = 1 << 22
#: The peak memory, in bytes, that is budgeted for each entry while it is turned into a link.
#: It is an estimate, for which no measurement is recorded.
_ENTRY_BYTES = 150
#: Beyond this many states, a matrix that is nearly all empty rows keeps only the states in use.
#: It is a judgement.
_MANY_STATES = 10**6


@dataclass(frozen=True)
class Entries:
    """A square matrix in coordinate (COO) form, in which repeated entries add up.

    ``values[k]`` goes from the state ``states[rows[k]]`` to the state ``states[columns[k]]``.
    """

    #: The number of each state, in increasing order.
    states: Integers
    rows: Integers
    columns: Integers
    values: NDArray[Any]
    #: The count or probability that escapes from each state, if the file gives it.
    lost: NDArray[Any] | None = None
    #: The name of each of ``states``, if they have names.
    names: Sequence[str] | None = None


def require_square(label: str, shape: Sequence[int]) -> None:
    """Raise InputError unless ``shape`` is that of a square matrix with at least one row."""
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        advice = ""
        if len(shape) == 3 and shape[1] in (shape[0], shape[2]):
            advice = " If it is a stack of matrices, give one."
        elif len(shape) == 2 and abs(shape[0] - shape[1]) == 1:
            side = "row" if shape[0] > shape[1] else "column"
            advice = f" If one {side} holds totals or the states' numbers, leave it out."
        raise InputError(
            f"The shape of {label} is {tuple(shape)}, and a matrix of transitions must be square, "
            f"with a row and a column for each state.{advice}"
        )


def require_room(label: str, n_entries: float) -> None:
    """Raise an error if reading a matrix of so many entries would take more memory than is free."""
    resources.require_memory(_ENTRY_BYTES * n_entries, f"Reading {label}", "give a sparser matrix")


def require_real(label: str, dtype: np.dtype[Any]) -> None:
    """Raise InputError unless ``dtype`` is a type of real numbers or booleans."""
    if dtype.kind not in "biuf":
        kind = "complex numbers" if dtype.kind == "c" else f"values of the type {dtype}"
        raise InputError(f"There are {kind} in {label}; give real counts or probabilities.")


def from_dense(label: str, array: NDArray[Any]) -> Entries:
    """Return the nonzero entries of a dense square array; a masked entry becomes NaN.

    The array is scanned a block of rows at a time, so only the nonzero entries need fit in memory.
    """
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
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return Entries(np.arange(n, dtype=np.int64), rows, columns, values)


def from_sparse(label: str, matrix: Any) -> Entries:
    """Return the stored entries of a square SciPy sparse matrix, after checking its indices."""
    require_square(label, matrix.shape)
    require_real(label, matrix.dtype)
    # SciPy's compiled code does not check the indices, so damaged ones would corrupt memory.
    if hasattr(matrix, "indptr"):
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its index pointers do not rise")
        matrix.copy().check_format(full_check=True)
    require_room(label, matrix.nnz)
    coo, n = sparse.coo_array(matrix), matrix.shape[0]
    rows, columns = coo.row.astype(np.int64), coo.col.astype(np.int64)
    if n <= max(_MANY_STATES, 4 * coo.nnz):
        return Entries(np.arange(n, dtype=np.int64), rows, columns, coo.data)
    log.info("Most of the %s states of %s have no entry, and are left out.", f"{n:,}", label)
    return from_links(label, rows, columns, coo.data)


def from_links(label: str, sources: Any, targets: Any, values: NDArray[Any]) -> Entries:
    """Return the entries of a list of links. The states are the numbers that occur in the links."""
    require_real(label, values.dtype)
    states, places = np.unique(state_numbers(label, [sources, targets]), return_inverse=True)
    rows, columns = places.reshape(2, -1)
    return Entries(states, rows, columns, values)


def state_numbers(label: str, numbers: Any) -> Integers:
    """Return ``numbers`` as integers; raise InputError unless all are whole, from 0 to 2^52."""
    numbers = np.asarray(numbers, float)
    if (is_wrong := ~((numbers >= 0) & (numbers < 2**52) & (numbers == numbers.round()))).any():
        raise InputError(
            f"The state {numbers[is_wrong][0]:g} in {label} is not a whole number from 0 to 2^52."
        )
    return numbers.astype(np.int64)  # type: ignore[no-any-return]


def with_cells_and_escapes(label: str, entries: Entries, cells: Any, lost: Any) -> Entries:
    """Return ``entries`` with the cell numbers and escape probabilities that ``export`` saved.

    ``cells`` and ``lost`` have a value for each row, or are None if the file lacks them.
    """
    states = entries.states if cells is None else state_numbers(label, cells)
    lost = None if lost is None else np.array(lost, float)
    cells_fit = states.shape == entries.states.shape and (np.diff(states) > 0).all()
    if not cells_fit or (lost is not None and lost.shape != states.shape):
        raise ValueError("its cells or escapes do not match its rows")
    return replace(entries, states=states, lost=lost)


def with_counts(entries: Entries, counts: Any, lost_counts: Any = None) -> Entries:
    """Return ``entries`` with its probabilities replaced by the counts that were saved beside them.

    ``lost_counts`` are the escapes from each state; if None, they are deduced from the
    probabilities. ``entries`` is returned unchanged if ``counts`` is None or has another shape, and
    with a warning if the counts do not reproduce the probabilities, as after a user has edited
    those.
    """
    counts, weights, n = np.asarray(counts), entries.values, len(entries.states)
    if counts.shape != weights.shape or counts.dtype.kind not in "iuf":
        return entries
    totals = np.bincount(entries.rows, counts, n)
    with np.errstate(all="ignore"):
        if lost_counts is None:  # Recover each row's visits from probability = count / visits.
            visits = np.zeros(n) if entries.lost is None else 1.0 * (entries.lost == 1)
            visits[entries.rows] = (counts / weights).round()
            lost_counts = visits - totals
        visits = totals + (lost_counts := np.asarray(lost_counts))
        is_same = np.allclose(counts / visits[entries.rows], weights, rtol=1e-14, atol=0)
    if is_same and (lost_counts >= 0).all() and not (counts % 1).any():
        return replace(entries, values=counts, lost=np.asarray(lost_counts, np.int64))
    log.warning("The counts beside the probabilities do not match them, and are left out.")
    return entries


def in_both_directions(label: str, entries: Entries, is_undirected: Mask) -> Entries:
    """Return ``entries`` with the reverse of each undirected edge added. A loop counts once."""
    if not is_undirected.any():
        return entries
    log.info("Each undirected edge of %s is taken as a link in both directions.", label)
    rows, columns, values = entries.rows, entries.columns, entries.values
    mirrored = is_undirected & (rows != columns)
    return replace(
        entries,
        rows=np.append(rows, columns[mirrored]),
        columns=np.append(columns, rows[mirrored]),
        values=np.append(values, values[mirrored]),
    )


def with_names(label: str, entries: Entries, names: Sequence[str] | None) -> Entries:
    """Return ``entries`` with a name for each state, if ``names`` has a distinct one for each.

    Names that only repeat the states' numbers are left out.
    """
    names = [str(name).strip() for name in (() if names is None else names)]
    if len(names) != len(entries.states) or not all(names) or entries.states[-1] >= _MANY_STATES:
        return entries
    if len(set(names)) < len(names):
        log.warning("Some states of %s share a name, so they go by their numbers.", label)
        return entries
    is_numbering = names == list(map(str, entries.states.tolist()))
    return entries if is_numbering else replace(entries, names=names)
