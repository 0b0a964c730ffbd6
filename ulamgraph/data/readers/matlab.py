"""MATLAB's ``.mat`` files: vectors, matrices, structs, and cell or struct arrays of tracks."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ulamgraph.data.readers.arrays import ArrayTable, mapped
from ulamgraph.data.readers.track_arrays import Opener
from ulamgraph.data.readers.unpacking import unpack
from ulamgraph.data.table import Table
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either

_PLAIN = (
    "tables, datetimes and strings are objects that only MATLAB reads, so save "
    "table2struct(T, 'ToScalar', true), datenum(t) or cellstr(s)"
)


@dataclass(frozen=True)
class Variable:
    """``file`` is an ``.npy`` for the ``kind`` "array", and an ``.npz`` for "sparse matrix"."""

    kind: str
    file: Path
    #: Of its tracks, which lie end to end, if it was a cell or struct array.
    lengths: list[int] | None


def is_mat(path: Path) -> bool:
    """Not one that was saved as text, with ``-ascii``."""
    with path.open("rb") as file:
        start = file.read(128)
    is_binary = path.suffix.lower() == ".mat" and b"\0" in start
    return is_binary or start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"))


def variables_in(path: Path) -> tuple[dict[str, Variable], object]:
    """By name, and their scratch folder. A struct's field ``s.x`` is ``x``, if no other is."""
    with path.open("rb") as file:
        start = file.read(128)  # It ends in the version, and the order of its bytes.
        if start.endswith((b"\0\2IM", b"\2\0MI")) or start.startswith(b"\x89HDF"):
            raise InputError(
                f"{path} is in MATLAB's format 7.3, which is not read here; load it in MATLAB, "
                "and type save('copy.mat', '-v7')."
            )
    listed, folder, scratch = unpack("unpack_mat.py", path, "a MATLAB file")
    fields = [own["name"].rpartition(".")[2] for own in listed]
    uses = Counter(fields)
    return {
        field if uses[field] == 1 else own["name"]: Variable(
            own["kind"], folder / own.get("file", ""), own.get("lengths")
        )
        for field, own in zip(fields, listed, strict=True)
    }, scratch


def open_mat(path: Path) -> Table:
    """Each vector is a column. Scalars and single strings are parameters, and are left out."""
    variables, scratch = variables_in(path)
    arrays: dict[str, Opener] = {}
    others = {}
    for name, own in variables.items():
        opener = partial(mapped, own.file, f"{name} in {path}")
        if own.kind != "array":
            others[name] = own.kind
        elif opener().ndim > 3 or opener().dtype.kind == "c":
            others[name] = f"{opener().dtype} array of shape {opener().shape}"
        else:
            arrays[name] = opener
    # SciPy loses the names of objects.
    left = ", ".join(
        kind if name == "None" else f"{name} ({kind})" for name, kind in others.items()
    )
    if "object" in others.values():
        left += f"; {_PLAIN}"
    elif "sparse matrix" in others.values():
        left += f"; for a matrix of transitions, give {either('matrix=True', '--matrix')}"
    if not arrays:
        raise InputError(f"{path} holds no array of real numbers{', only: ' * bool(left)}{left}.")
    lengths = {name: sizes for name in arrays if (sizes := variables[name].lengths)}
    table = ArrayTable(str(path), arrays, scratch, lengths=lengths)
    table.notices = [f"Left out of {path}: {left}."] * bool(left)
    return table
