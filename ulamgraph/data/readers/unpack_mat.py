"""A script for ``unpacking``: writes a MATLAB file's variables as NumPy files, and lists them."""

import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

#: A name; an array, or else what kind of thing it is; and the lengths of its tracks, if any.
Variable = tuple[str, Any, list[int] | None]


def _is_numeric(value: object) -> bool:
    return type(value) is np.ndarray and value.dtype.kind in "biufc"


def _variables(name: str, value: Any) -> Iterator[Variable]:
    if sparse.issparse(value):
        yield name, value, None
    elif type(value) is not np.ndarray:
        yield name, "object", None
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _variables(f"{name}.{field}", value.flat[0][field])
    elif value.dtype.names:  # An array of structs has a track, or a point, in each.
        for field in value.dtype.names:
            yield from _cells(f"{name}.{field}", value[field].ravel("F"))
    elif value.dtype == object:
        yield from _cells(name, value.ravel("F"))
    elif value.size > 1:  # MATLAB has no vectors, only matrices of one row or one column.
        yield name, value.ravel() if value.ndim == 2 and 1 in value.shape else value, None


def _cells(name: str, cells: np.ndarray) -> Iterator[Variable]:
    filled = [cell for cell in cells if np.size(cell)]
    if sum(map(np.size, filled)) < 2:  # A parameter.
        return
    if all(type(cell) is np.ndarray and cell.dtype.kind == "U" for cell in filled):
        yield name, np.array([str(cell.flat[0]) if cell.size else "" for cell in cells]), None
    elif not all(_is_numeric(cell) and cell.ndim == 2 for cell in filled):
        yield name, "nest of cells, structs or objects", None
    elif all(cell.size == 1 for cell in filled):
        yield name, np.array([cell.item() if cell.size else np.nan for cell in cells]), None
    elif tracks := _as_tracks(filled):
        yield name, np.concatenate(tracks), [len(track) for track in tracks]
    else:
        yield name, "set of matrices that agree in neither rows nor columns", None


def _as_tracks(cells: list[np.ndarray]) -> list[np.ndarray] | None:
    """Each with a row for a point. The axes lie along the shorter side that all cells share."""
    shared = [side for side in (1, 0) if len({cell.shape[side] for cell in cells}) == 1]
    side = min(shared, key=lambda own: cells[0].shape[own], default=None)
    if all(1 in cell.shape for cell in cells):
        return [cell.ravel() for cell in cells]
    return None if side is None else [cell if side else cell.T for cell in cells]


def main(path: str, folder: str) -> list[dict[str, object]]:
    warnings.filterwarnings("error", "Unreadable variable")
    listed: list[dict[str, object]] = []
    for key, content in io.loadmat(path, appendmat=False).items():
        for name, value, lengths in () if key.startswith("__") else _variables(key, content):
            file = Path(folder, f"{len(listed)}.{'npz' if sparse.issparse(value) else 'npy'}")
            if isinstance(value, str):
                listed.append({"name": name, "kind": value})
                continue
            if sparse.issparse(value):
                sparse.save_npz(file, value, compressed=False)
            else:
                np.save(file, value, allow_pickle=False)
            kind = "sparse matrix" if sparse.issparse(value) else "array"
            listed.append({"name": name, "kind": kind, "file": file.name, "lengths": lengths})
    return listed


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
