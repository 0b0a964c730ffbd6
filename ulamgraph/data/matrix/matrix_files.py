"""Reads the matrix in a file of any supported format. No format can make a reader run code.

To add a format, write a function that returns its ``Entries``, and add a line to ``READERS``.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from scipy import sparse

from ulamgraph.data.matrix import entries, graphml, link_lists, matrix_market, matrix_text
from ulamgraph.data.matrix.entries import Entries
from ulamgraph.data.readers import formats
from ulamgraph.data.readers.arrays import numpy_files
from ulamgraph.data.readers.formats import File, Format, Request
from ulamgraph.data.readers.text.delimited import TextTable
from ulamgraph.data.readers.unpacked import matlab
from ulamgraph.errors import InputError

#: The formats that can hold a matrix but are not read, by what a message calls them.
_UNREAD = {
    "HDF5 or NetCDF": Format(magic=formats.NETCDF.magic),
    "a workbook": formats.WORKBOOK,
    "a pickle": Format((".pkl", ".pickle", ".gpickle")),
    "an R data file": Format((".rds", ".rdata", ".rda")),
    "JSON": Format((".json",)),
    "a graph in another format than GraphML": Format((".gml", ".gexf", ".dot", ".gv")),
}


class MatrixReader(NamedTuple):
    """One file format: a test of whether a file has that format, and the function that reads it.

    ``read`` takes the path and the name of the wanted matrix, if the user gave one.
    """

    recognises: Callable[[File], bool]
    read: Callable[[Path, str | None], Entries]


def read(path: Path, name: str | None) -> Entries:
    """Return the entries of the matrix in a file. ``name`` picks one in a ``.mat`` or ``.npz``."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    file = File(path, suffix, formats.first_bytes(path))
    try:
        return next(reader for reader in READERS if reader.recognises(file)).read(path, name)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The libraries raise many types of exception for a damaged file.
        cause = " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
        raise InputError(f"{path} is damaged ({cause}); get a whole copy.") from error


def _refuse(kind: str, path: Path, name: str | None) -> Entries:
    """Raise the error that says in which formats to save a matrix whose file is of this kind."""
    raise InputError(
        f"{path} is {kind}, from which no matrix is read; save the matrix as .npy, .npz, .mtx, "
        ".mat, .graphml or CSV."
    )


def _read_npy(path: Path, name: str | None) -> Entries:
    """Return the entries of the dense matrix in an ``.npy`` file."""
    return entries.from_dense(str(path), numpy_files.memory_map(path, str(path)))


def _read_parquet(path: Path, name: str | None) -> Entries:
    """Return the entries of a Parquet list of links. DuckDB is imported only when it is needed."""
    from ulamgraph.data.readers.parquet import ParquetTable

    return link_lists.read(ParquetTable(path))


def _read_text(path: Path, name: str | None) -> Entries:
    """Return the entries of a text file: a list of links if its header says so, else a matrix."""
    for fields in matrix_text.first_fields(path):
        if ends := link_lists.end_columns(fields):
            return link_lists.read(TextTable(Request(path, ends, labels=True)))
    return matrix_text.read(path)


def _choose_matrix(path: Path, shapes: dict[str, Sequence[int]], name: str | None) -> str:
    """Return which of a file's arrays to read: ``name`` if given, or else the only square one.

    ``shapes`` gives the shape of each array by name. Raises InputError if there is no clear choice.
    """
    listed = ", ".join(f"{key} {tuple(shape)}" for key, shape in islice(shapes.items(), 20))
    if name is not None and name not in shapes:
        raise InputError(f"{path} has no matrix {name!r}; it has {listed or 'none'}.")
    square = [key for key, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1]]
    if name is None and not square:
        raise InputError(f"{path} holds no square matrix{', only ' * bool(listed)}{listed}.")
    if name is None and len(square) > 1:
        raise InputError(
            f"{path} holds several square matrices ({', '.join(square[:20])}); name one, as in "
            f"{path}:{square[0]}."
        )
    return name or square[0]


def _read_mat(path: Path, name: str | None) -> Entries:
    """Return the entries of the matrix ``name``, or of the only square one, in a MATLAB file."""
    variables, _scratch = matlab.variables_in(path)  # The files last as long as ``_scratch``.
    matrices = {
        key: sparse.load_npz(v.file)
        if v.file.suffix == ".npz"
        else numpy_files.memory_map(v.file, key)
        for key, v in variables.items()
        if v.file.is_file() and not v.lengths
    }
    name = _choose_matrix(path, {key: matrix.shape for key, matrix in matrices.items()}, name)
    convert = entries.from_sparse if sparse.issparse(matrices[name]) else entries.from_dense
    return convert(f"{name} in {path}", matrices[name])


def _read_npz(path: Path, name: str | None) -> Entries:
    """Return the entries of the sparse matrix in an ``.npz`` file, or of a dense matrix in it.

    A file that ``export`` wrote also gives the cells, the escapes, and any names and counts.
    """
    openers, _scratch = numpy_files.unzip(path)  # The files last as long as ``_scratch``.
    if not set(openers) >= numpy_files.SPARSE_NPZ_KEYS:
        name = _choose_matrix(path, {key: opener().shape for key, opener in openers.items()}, name)
        return entries.from_dense(f"{name} in {path}", openers[name]())
    matrix = entries.from_sparse(str(path), sparse.load_npz(path))
    if not {"cells", "escape"} <= set(openers):
        return matrix
    cells, escape = openers["cells"](), openers["escape"]()
    matrix = entries.with_cells_and_escapes(str(path), matrix, cells, escape)
    if "names" in openers:
        matrix = entries.with_names(str(path), matrix, openers["names"]().tolist())
    if "counts" not in openers:
        return matrix
    lost = openers["escape_counts"]() if "escape_counts" in openers else None
    return entries.with_counts(matrix, openers["counts"](), lost)


#: The first reader that recognises a file reads it, so text, which takes any file, comes last.
#: A file's suffix is taken without a final ``.gz``.
READERS = [
    MatrixReader(matlab.is_mat, _read_mat),
    *(MatrixReader(form.matches, partial(_refuse, kind)) for kind, form in _UNREAD.items()),
    MatrixReader(formats.NPZ.matches, _read_npz),
    MatrixReader(formats.NPY.matches, _read_npy),
    MatrixReader(formats.MATRIX_MARKET.matches, lambda path, name: matrix_market.read(path)),
    MatrixReader(Format((".graphml",)).matches, graphml.read),
    MatrixReader(Format(formats.PARQUET.suffixes).matches, _read_parquet),
    MatrixReader(lambda file: True, _read_text),
]


def split_name(text: str) -> tuple[Path, str | None]:
    """Split ``FILE.mat:NAME`` or ``FILE.npz:NAME`` into the path and the name of a matrix in it.

    In ``FILE.graphml:NAME`` the name is that of an edge attribute. Any other text, and the name of
    a file that exists, is all path, and the name is None.
    """
    match = re.fullmatch(r"(.+\.(?:mat|npz|graphml(?:\.gz)?)):([\w. -]+)", text, re.IGNORECASE)
    return (Path(match[1]), match[2]) if match and not Path(text).exists() else (Path(text), None)
