"""Loads a MATLAB file of format 7.3, which is HDF5, as SciPy's ``loadmat`` loads older ones.

MATLAB stores every array with its dimensions reversed, and its type in the attribute
``MATLAB_class``. The elements of cell arrays and struct arrays are references to other objects.
The package mat73 is not used, since it squeezes away the shapes that tell tracks from points.
"""

from typing import Any

import h5py
import numpy as np
from scipy import sparse

_NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def load(path: str) -> dict[str, Any]:
    """Return a file's variables by name. One that only MATLAB can read has the value None."""
    with h5py.File(path, "r", locking=False) as file:
        return {name: _value(item) for name, item in _members(file).items() if name[0] != "#"}


def _members(group: Any) -> dict[str, Any]:
    """Return a group's members in the order in which they were saved, without links to others."""
    names = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
    if "MATLAB_fields" in group.attrs:
        order = [field.tobytes().decode() for field in group.attrs["MATLAB_fields"]]
        names = [name for name in order if name in names]
    else:  # HDF5 lists names alphabetically, but MATLAB writes one variable after another.
        names.sort(key=lambda name: h5py.h5o.get_info(group[name].id).addr)
    return {name: group[name] for name in names}


def _matlab_class(item: Any) -> str:
    """Return the MATLAB class of a dataset or group, such as "double", or "" if it states none."""
    name = item.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _value(item: Any) -> Any:
    """Return the array, struct or sparse matrix in a dataset or group, or None for an object."""
    kind = _matlab_class(item)
    if item.attrs.get("MATLAB_empty"):  # It holds only its shape.
        return np.empty((0, 0))
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in item.attrs:
            return _sparse_matrix(item)
        return _struct(item) if kind == "struct" else None
    if kind == "cell":
        return _cells(item)
    if kind == "char":
        codes = _array(item)
        rows = codes.reshape(-1, codes.shape[-1]).astype("<u2")
        return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
    return _array(item) if kind in _NUMERIC_CLASSES else None


def _array(dataset: Any) -> Any:
    """Return a dataset's values in MATLAB's shape. Raise ValueError if another file holds them."""
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} is stored in another file")
    values = np.atleast_2d(dataset[()]).T
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _cells(dataset: Any) -> Any:
    """Return an array of objects, with the value that each reference in a dataset points to."""
    references, file = _array(dataset), dataset.file
    cells = np.empty(references.shape, object)
    for index, reference in np.ndenumerate(references):
        cells[index] = _value(file[reference])
    return cells


def _struct(group: Any) -> Any:
    """Return a struct, or a struct array, as an array with a field of objects for each member.

    In a struct array, each member has no class, and holds a reference for each element.
    """
    members = _members(group)
    is_array = members and not any(map(_matlab_class, members.values()))
    fields = {name: (_cells if is_array else _value)(item) for name, item in members.items()}
    shape = next(iter(fields.values())).shape if is_array else (1, 1)
    struct = np.empty(shape, [(name, object) for name in fields])
    for name, value in fields.items():
        struct[name][... if is_array else (0, 0)] = value
    return struct if fields else np.empty((0, 0))


def _sparse_matrix(group: Any) -> sparse.csc_matrix:
    """Return the matrix in a group of compressed columns. A matrix of zeros stores only ``jc``."""
    parts = {name: _array(item).ravel() for name, item in _members(group).items()}
    starts, rows = (parts.get(name, np.empty(0)).astype(np.int64) for name in ("jc", "ir"))
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    matrix = sparse.csc_matrix((parts.get("data", np.empty(0)), rows, starts), shape)
    matrix.check_format(full_check=True)
    return matrix
