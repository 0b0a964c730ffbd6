"""Matrix Market files. NumPy parses them, since a damaged one can crash SciPy's ``mmread``."""

import gzip
import warnings
from pathlib import Path
from typing import TextIO

import numpy as np
from scipy import sparse

from ulamgraph.data.matrix import entries
from ulamgraph.data.matrix.entries import Entries
from ulamgraph.errors import InputError

#: Begins the comments in which an exported file keeps its cells and escapes.
MARK = "%ulamgraph"


def read(path: Path) -> Entries:
    """Raises ValueError if it is damaged."""
    label, opener = str(path), gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "rt", encoding="utf-8-sig", errors="replace") as file:
        banner = file.readline(1024).lower().split()
        if len(banner) != 5 or banner[:2] != ["%%matrixmarket", "matrix"]:
            raise ValueError("it does not begin with %%MatrixMarket matrix")
        layout, field, symmetry = banner[2:]
        if field == "complex" or symmetry not in ("general", "symmetric"):
            raise InputError(f"{path} is {field} and {symmetry}; give counts or probabilities.")
        sizes, marked = _header(file)
        entries.require_square(label, sizes[:2])
        n, is_half = sizes[0], symmetry == "symmetric"
        if layout == "array":
            shape = n * (n + 1) // 2 if is_half else n * n, 1
        else:
            shape = sizes[2], 2 if field == "pattern" else 3
        if opener is open and shape[0] > path.stat().st_size:
            raise ValueError(f"it is too short for the {shape[0]:,} entries that it declares")
        entries.require_room(label, shape[0] / (10 if layout == "array" else 1))
        with warnings.catch_warnings(action="ignore"):  # Of blank lines, or of no entries.
            body = np.loadtxt(file, comments="%", ndmin=2, max_rows=shape[0] + 1)
    if body.shape != shape and (body.size or shape[0]):
        raise ValueError(f"it does not hold the {shape[0]:,} entries that it declares")
    body = body.reshape(shape)
    if layout == "array":  # Column after column; of a symmetric one, from the diagonal down.
        [filled] = np.nonzero(body[:, 0])
        columns, rows = (
            (own[filled] for own in np.triu_indices(n)) if is_half else np.divmod(filled, n)
        )
        values = body[filled, 0]
    else:
        if (body[:, :2] < 1).any() or (body[:, :2] > n).any():
            raise ValueError(f"it has a row or a column that is not from 1 to {n}")
        rows, columns = entries.state_numbers(label, body[:, :2].T) - 1
        values = np.ones(len(body)) if field == "pattern" else body[:, 2]
    if is_half:
        off = rows != columns
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, values[off])
    found = entries.from_sparse(label, sparse.coo_array((values, (rows, columns)), (n, n)))
    return entries.as_exported(label, found, marked.get("cells"), marked.get("escape"))


def _header(file: TextIO) -> tuple[list[int], dict[str, list[str]]]:
    """The sizes, and the lists in our own comments."""
    marked: dict[str, list[str]] = {}
    for line in file:
        words = line.split()
        if words[:1] == [MARK]:
            marked.setdefault(words[1], []).extend(words[2:])
        elif words and not words[0].startswith("%"):
            return [int(word) for word in words], marked
    raise ValueError("it has no line that gives its size")
