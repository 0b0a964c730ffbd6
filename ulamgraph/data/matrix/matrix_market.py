"""Reads Matrix Market files, with NumPy, since a damaged file can crash SciPy's ``mmread``."""

import gzip
import warnings
from pathlib import Path
from typing import TextIO

import numpy as np
from scipy import sparse

from ulamgraph.arrays import Floats
from ulamgraph.data.matrix import entries
from ulamgraph.data.matrix.entries import Entries
from ulamgraph.errors import InputError

#: The first word of the comment lines in which ``export`` saves the cells and the escapes.
MARK = "%ulamgraph"


def read(path: Path) -> Entries:
    """Return the entries of a Matrix Market file, perhaps gzipped. Raises ValueError if damaged."""
    label, opener = str(path), gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "rt", encoding="utf-8-sig", errors="replace") as file:
        banner = file.readline(1024).lower().split()
        if len(banner) != 5 or banner[:2] != ["%%matrixmarket", "matrix"]:
            raise ValueError("it does not begin with %%MatrixMarket matrix")
        layout, field, symmetry = banner[2:]
        if field == "complex" or symmetry not in ("general", "symmetric"):
            raise InputError(f"{path} is {field} and {symmetry}; give counts or probabilities.")
        sizes, exported = _read_header(file)
        entries.require_square(label, sizes[:2])
        n, is_symmetric = sizes[0], symmetry == "symmetric"
        if layout == "array":
            shape = n * (n + 1) // 2 if is_symmetric else n * n, 1
        else:
            shape = sizes[2], 2 if field == "pattern" else 3
        if opener is open and shape[0] > path.stat().st_size:
            raise ValueError(f"it is too short for the {shape[0]:,} entries that it declares")
        # A dense file's values, many of them 0, are budgeted a tenth as much: a judgement.
        entries.require_room(label, shape[0] / (10 if layout == "array" else 1))
        with warnings.catch_warnings(action="ignore"):  # NumPy warns of blank or no lines.
            body = np.loadtxt(file, comments="%", ndmin=2, max_rows=shape[0] + 1)
    if body.shape != shape and (body.size or shape[0]):
        raise ValueError(f"it does not hold the {shape[0]:,} entries that it declares")
    matrix = _to_coo(label, body.reshape(shape), n, layout == "array", is_symmetric)
    cells, escape = exported.get("cells"), exported.get("escape")
    return entries.with_cells_and_escapes(label, entries.from_sparse(label, matrix), cells, escape)


def _to_coo(label: str, body: Floats, n: int, is_dense: bool, is_symmetric: bool) -> sparse.sparray:
    """Return the n × n matrix that the numbers below a Matrix Market header describe.

    ``body`` has a row for each line. A dense file lists the values column after column. A sparse
    file lists a row and a column, from 1, and a value unless it is a mere pattern. A symmetric
    file lists only the lower triangle.
    """
    if is_dense:
        [filled] = np.nonzero(body[:, 0])
        columns, rows = (
            (side[filled] for side in np.triu_indices(n)) if is_symmetric else np.divmod(filled, n)
        )
        values = body[filled, 0]
    else:
        if (body[:, :2] < 1).any() or (body[:, :2] > n).any():
            raise ValueError(f"it has a row or a column that is not from 1 to {n}")
        rows, columns = entries.state_numbers(label, body[:, :2].T) - 1
        values = np.ones(len(body)) if body.shape[1] == 2 else body[:, 2]
    if is_symmetric:
        mirrored = rows != columns
        rows, columns = np.append(rows, columns[mirrored]), np.append(columns, rows[mirrored])
        values = np.append(values, values[mirrored])
    return sparse.coo_array((values, (rows, columns)), (n, n))


def _read_header(file: TextIO) -> tuple[list[int], dict[str, list[str]]]:
    """Read the comments and the size line; return the sizes, and the lists that ``export`` saved.

    Those lists are in comments of the form ``%ulamgraph NAME VALUE ...``, and are returned by name.
    """
    exported: dict[str, list[str]] = {}
    for line in file:
        words = line.split()
        if words[:1] == [MARK]:
            exported.setdefault(words[1], []).extend(words[2:])
        elif words and not words[0].startswith("%"):
            return [int(word) for word in words], exported
    raise ValueError("it has no line that gives its size")
