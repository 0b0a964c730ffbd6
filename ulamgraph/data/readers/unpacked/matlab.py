"""Reads MATLAB's ``.mat`` files: vectors, matrices, structs, and cell arrays of tracks."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from ulamgraph.data.readers.arrays.array_table import ArrayTable
from ulamgraph.data.readers.arrays.numpy_files import memory_map
from ulamgraph.data.readers.arrays.track_arrays import Opener
from ulamgraph.data.readers.formats import File, Request, first_bytes
from ulamgraph.data.readers.unpacked.mat_elements import arrange
from ulamgraph.data.readers.unpacked.unpacking import unpack
from ulamgraph.data.table import Table
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either

_ADVICE_ON_OBJECTS = (
    "tables, datetimes and strings are objects that only MATLAB reads, so save "
    "table2struct(T, 'ToScalar', true), datenum(t) or cellstr(s)"
)


@dataclass(frozen=True)
class Variable:
    """A MATLAB variable that has been unpacked to a NumPy file.

    ``file`` is an ``.npy`` file if ``kind`` is "array", and an ``.npz`` file if it is "sparse
    matrix". Any other ``kind`` describes a variable that cannot be read, and has no file.
    """

    kind: str
    file: Path
    #: The lengths of its elements, which lie end to end, if it was a cell or struct array.
    lengths: list[int] | None


def is_mat(file: File) -> bool:
    """Return whether a file is a binary MATLAB file. One saved with ``-ascii`` is plain text."""
    is_binary = file.path.suffix.lower() == ".mat" and b"\0" in file.start
    return is_binary or file.start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"))


def variables_in(path: Path) -> tuple[dict[str, Variable], object]:
    """Unpack a MATLAB file; return its variables by name, and the temporary folder they are in.

    A struct's field ``s.x`` is named ``x``, unless another variable or field has that name. The
    caller must keep the folder object for as long as it uses the variables' files.
    """
    header = first_bytes(path)  # It ends in the format's version and the byte order.
    if header.startswith(b"\x89HDF"):
        raise InputError(
            f"{path} is plain HDF5, as Octave saves with -hdf5, and not a MATLAB file; load it "
            "there, and type save('copy.mat', '-v7')."
        )
    version = "7.3" if header.endswith((b"\0\2IM", b"\2\0MI")) else "older"
    if version == "7.3" and find_spec("h5py") is None:
        raise InputError(f"Reading {path} needs h5py: pip install 'ulamgraph[data]'.")
    listed, folder, scratch = unpack("unpack_mat.py", path, "a MATLAB file", version)
    fields = [item["name"].rpartition(".")[2] for item in listed]
    uses = Counter(fields)
    return {
        field if uses[field] == 1 else item["name"]: Variable(
            item["kind"], folder / item.get("file", ""), item.get("lengths")
        )
        for field, item in zip(fields, listed, strict=True)
    }, scratch


def open_mat(request: Request) -> Table:
    """Open the real arrays of a MATLAB file as a table, in which each vector is a column.

    Scalars and single strings are parameters, and are left out silently. A notice lists whatever
    else is left out.
    """
    variables, scratch = variables_in(path := request.path)
    arrays: dict[str, Opener] = {}
    skipped = {}
    for name, variable in variables.items():
        opener = partial(memory_map, variable.file, f"{name} in {path}")
        if variable.kind != "array":
            skipped[name] = variable.kind
        elif opener().ndim > 3 or opener().dtype.kind == "c":
            skipped[name] = f"{opener().dtype} array of shape {opener().shape}"
        else:
            arrays[name] = opener
    # SciPy loses the names of MATLAB objects, and calls each of them "None".
    left_out = ", ".join(
        kind if name == "None" else f"{name} ({kind})" for name, kind in skipped.items()
    )
    if "object" in skipped.values():
        left_out += f"; {_ADVICE_ON_OBJECTS}"
    elif "sparse matrix" in skipped.values():
        left_out += f"; for a matrix of transitions, give {either('matrix=True', '--matrix')}"
    if not arrays:
        only = f", only: {left_out}" if left_out else ""
        raise InputError(f"{path} holds no array of real numbers{only}.")
    joined = {name: sizes for name in arrays if (sizes := variables[name].lengths)}
    arrays, lengths, notices = arrange(arrays, joined, request)
    table = ArrayTable(str(path), arrays, scratch, lengths=lengths)
    table.notices = notices + [f"Left out of {path}: {left_out}."] * bool(left_out)
    return table
