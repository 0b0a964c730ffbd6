"""The script that ``unpacking`` runs to write a MATLAB file's variables as NumPy files."""

import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

#: A variable's name; its array, or a description if it cannot be read; and, if the array holds
#: several tracks end to end, their lengths, which are 0 for empty ones.
Variable = tuple[str, Any, list[int] | None]


def _is_numeric(value: object) -> bool:
    """Return whether ``value`` is a plain NumPy array of numbers or booleans."""
    return type(value) is np.ndarray and value.dtype.kind in "biufc"


def _flatten(name: str, value: Any) -> Iterator[Variable]:
    """Yield the arrays in one MATLAB variable, with a struct's fields named ``name.field``.

    Scalars and single strings are parameters, and yield nothing.
    """
    if sparse.issparse(value):
        yield name, value, None
    elif type(value) is not np.ndarray:
        yield name, "object", None
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}", value.flat[0][field])
    elif value.dtype.names:  # Each struct in an array of structs is a track, or a point.
        for field in value.dtype.names:
            yield from _join_cells(f"{name}.{field}", value[field].ravel("F"))
    elif value.dtype == object:
        yield from _join_cells(name, value.ravel("F"))
    elif value.size > 1:  # MATLAB has no vectors, only matrices of one row or one column.
        yield name, value.ravel() if value.ndim == 2 and 1 in value.shape else value, None


def _join_cells(name: str, cells: np.ndarray) -> Iterator[Variable]:
    """Yield the contents of a cell array as one array: of strings, scalars, or tracks end to end.

    Cells that cannot be joined yield a description instead, and a single value yields nothing.
    """
    filled = [cell for cell in cells if np.size(cell)]
    if sum(map(np.size, filled)) < 2:  # A single value is a parameter, not data.
        return
    if all(type(cell) is np.ndarray and cell.dtype.kind == "U" for cell in filled):
        yield name, np.array([str(cell.flat[0]) if cell.size else "" for cell in cells]), None
    elif not all(_is_numeric(cell) and cell.ndim == 2 for cell in filled):
        yield name, "nest of cells, structs or objects", None
    elif all(cell.size == 1 for cell in filled):
        yield name, np.array([cell.item() if cell.size else np.nan for cell in cells]), None
    elif tracks := _as_tracks(filled):
        lengths = map(len, tracks)
        yield name, np.concatenate(tracks), [next(lengths) if np.size(c) else 0 for c in cells]
    else:
        yield name, "set of matrices that agree in neither rows nor columns", None


def _as_tracks(cells: list[np.ndarray]) -> list[np.ndarray] | None:
    """Return each matrix as a track with a row for each point, or None if their shapes disagree.

    Vectors are tracks of one axis. Otherwise the axes lie along the dimension whose length all the
    matrices share, or along the shorter one if they share both.
    """
    shared = [side for side in (1, 0) if len({cell.shape[side] for cell in cells}) == 1]
    side = min(shared, key=lambda dim: cells[0].shape[dim], default=None)
    if all(1 in cell.shape for cell in cells):
        return [cell.ravel() for cell in cells]
    return None if side is None else [cell if side else cell.T for cell in cells]


def _load(path: str, version: str) -> dict[str, Any]:
    """Return the variables in a MATLAB file by name. SciPy reads every version before "7.3"."""
    if version == "7.3":
        from ulamgraph.data.readers.unpacked import mat_hdf5

        return mat_hdf5.load(path)
    warnings.filterwarnings("error", "Unreadable variable")
    return dict(io.loadmat(path, appendmat=False))


def main(path: str, folder: str, version: str) -> list[dict[str, object]]:
    """Write the variables of the MATLAB file ``path`` into ``folder``; return a list of them."""
    listed: list[dict[str, object]] = []
    for key, content in _load(path, version).items():
        for name, value, lengths in () if key.startswith("__") else _flatten(key, content):
            if isinstance(value, str):
                listed.append({"name": name, "kind": value})
                continue
            if sparse.issparse(value):
                kind, file = "sparse matrix", f"{len(listed)}.npz"
                sparse.save_npz(Path(folder, file), value, compressed=False)
            else:
                kind, file = "array", f"{len(listed)}.npy"
                np.save(Path(folder, file), value, allow_pickle=False)
            listed.append({"name": name, "kind": kind, "file": file, "lengths": lengths})
    return listed


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
