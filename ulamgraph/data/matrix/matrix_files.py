"""Reads the matrix in a file of any supported format. No format can make a reader run code.

To add a format, write a function that returns its ``Entries``, and add a line to ``READERS``.
"""

import re
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from scipy import sparse

from ulamgraph.data.matrix import entries, matrix_market, matrix_text
from ulamgraph.data.matrix.entries import Entries
from ulamgraph.data.number_parsing import Numbers
from ulamgraph.data.readers import arrays, formats, matlab
from ulamgraph.data.readers.formats import File, Format, Request
from ulamgraph.data.readers.text import TextTable
from ulamgraph.data.table import Table
from ulamgraph.errors import InputError

#: The pairs of column names that can give the two ends of a link.
_ENDS = ("source", "target"), ("from", "to")
#: The column names that can give a link's value, in order of preference.
_AMOUNTS = "weight", "probability", "count"
#: The properties that ``export`` writes to a GraphML file, with their types.
_GRAPH_PROPERTIES: dict[str, Any] = {
    "node cell": int,
    "node escape": float,
    "node escape_count": int,
    "edge weight": float,
    "edge count": int,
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


def _refuse_hdf5(path: Path, name: str | None) -> Entries:
    """Raise the error that says in which formats to save a matrix that is in HDF5 or NetCDF."""
    raise InputError(
        f"{path} is HDF5 or NetCDF, from which no matrix is read; save the matrix as .npy, "
        ".npz, .mtx, .mat or CSV."
    )


def _read_npy(path: Path, name: str | None) -> Entries:
    """Return the entries of the dense matrix in an ``.npy`` file."""
    return entries.from_dense(str(path), arrays.memory_map(path, str(path)))


def _read_parquet(path: Path, name: str | None) -> Entries:
    """Return the entries of a Parquet list of links. DuckDB is imported only when it is needed."""
    from ulamgraph.data.readers.parquet import ParquetTable

    return _read_links(ParquetTable(path))


def _read_text(path: Path, name: str | None) -> Entries:
    """Return the entries of a text file: a list of links if its header says so, else a matrix."""
    if any(_end_columns(fields) for _, fields in islice(matrix_text.rows_of(path), 10)):
        return _read_links(TextTable(Request(path)))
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
        key: sparse.load_npz(v.file) if v.file.suffix == ".npz" else arrays.memory_map(v.file, key)
        for key, v in variables.items()
        if v.file.is_file() and not v.lengths
    }
    name = _choose_matrix(path, {key: matrix.shape for key, matrix in matrices.items()}, name)
    convert = entries.from_sparse if sparse.issparse(matrices[name]) else entries.from_dense
    return convert(f"{name} in {path}", matrices[name])


def _read_npz(path: Path, name: str | None) -> Entries:
    """Return the entries of the sparse matrix in an ``.npz`` file, or of a dense matrix in it.

    A file that ``export`` wrote also gives the cells, the escapes and perhaps the counts.
    """
    openers, _scratch = arrays.unzip(path)  # The files last as long as ``_scratch``.
    if not set(openers) >= arrays.SPARSE_NPZ_KEYS:
        name = _choose_matrix(path, {key: opener().shape for key, opener in openers.items()}, name)
        return entries.from_dense(f"{name} in {path}", openers[name]())
    matrix = entries.from_sparse(str(path), sparse.load_npz(path))
    if not {"cells", "escape"} <= set(openers):
        return matrix
    cells, escape = openers["cells"](), openers["escape"]()
    matrix = entries.with_cells_and_escapes(str(path), matrix, cells, escape)
    if "counts" not in openers:
        return matrix
    lost = openers["escape_counts"]() if "escape_counts" in openers else None
    return entries.with_counts(matrix, openers["counts"](), lost)


def _end_columns(names: Sequence[str]) -> Sequence[str]:
    """Return the names of the source and target columns if ``names`` head a list of links, else ().

    Such a header has a column of weights, probabilities or counts too, or no other column at all.
    """
    folded = [name.casefold() for name in names]
    is_list = any(name in folded for name in _AMOUNTS) or len(names) == 2
    return next((ends for ends in _ENDS if is_list and set(ends) <= set(folded)), ())


def _read_links(table: Table) -> Entries:
    """Return the entries of a table with a row for each link. With no weights, a row counts 1."""
    if not (ends := _end_columns(table.names)):
        raise InputError(f"{table.label} needs the columns source, target, and weight or count.")
    amounts = [name for name in _AMOUNTS if name in map(str.casefold, table.names)]
    columns = table.find([*ends, *amounts])
    parsers = [Numbers(table, column) for column in columns]
    blocks = [
        [parse(rows, values) for parse, values in zip(parsers, block, strict=True)]
        for rows, block in table.blocks(columns)
    ]
    for parser in parsers:
        parser.finish()
    if not blocks:
        raise InputError(f"{table.label} holds no links.")
    sources, targets, *values = map(np.concatenate, zip(*blocks, strict=True))
    weights = values[0] if values else np.ones(len(sources), np.int64)
    links = entries.from_links(table.label, sources, targets, weights)
    return entries.with_counts(links, values[-1]) if amounts[1:] == ["count"] else links


def _read_graphml(path: Path, name: str | None) -> Entries:
    """Return the entries of a directed GraphML graph, which is parsed as a stream.

    A file that ``export`` wrote also gives the cells, the escapes and perhaps the counts.
    """
    keys: dict[str | None, str | None] = {}
    places: dict[str | None, int] = {}
    columns: dict[str, list[Any]] = {}
    for event, element in ElementTree.iterparse(path, ("start", "end")):
        tag = element.tag.rpartition("}")[2]
        if tag == "graph" and event == "start":
            graph = element
            if element.get("edgedefault") != "directed":
                raise InputError(f"{path} holds an undirected graph; save it as a directed one.")
        elif tag == "key":
            keys[element.get("id")] = element.get("attr.name")
        elif tag in ("node", "edge") and event == "end":
            for end in ("id",) if tag == "node" else ("source", "target"):
                place = places.setdefault(element.get(end), len(places))
                columns.setdefault(end, []).append(place)
            for datum in element:
                if (key := f"{tag} {keys.get(datum.get('key'))}") in _GRAPH_PROPERTIES:
                    columns.setdefault(key, []).append(_GRAPH_PROPERTIES[key](datum.text))
            graph.clear()
    rows, targets = (np.array(columns.get(end, []), np.int64) for end in ("source", "target"))
    weights = np.array(columns.get("edge weight", np.ones(len(rows))))
    if len(weights) != len(rows):
        raise ValueError("only some of its edges have a weight")
    links = Entries(np.arange(len(places), dtype=np.int64), rows, targets, weights)
    cells, escape = columns.get("node cell"), columns.get("node escape")
    links = entries.with_cells_and_escapes(str(path), links, cells, escape)
    return entries.with_counts(links, columns.get("edge count"), columns.get("node escape_count"))


#: The first reader that recognises a file reads it, so text, which takes any file, comes last.
#: A file's suffix is taken without a final ``.gz``.
READERS = [
    MatrixReader(matlab.is_mat, _read_mat),
    MatrixReader(Format(magic=formats.NETCDF.magic).matches, _refuse_hdf5),
    MatrixReader(formats.NPZ.matches, _read_npz),
    MatrixReader(formats.NPY.matches, _read_npy),
    MatrixReader(formats.MATRIX_MARKET.matches, lambda path, name: matrix_market.read(path)),
    MatrixReader(Format((".graphml",)).matches, _read_graphml),
    MatrixReader(Format(formats.PARQUET.suffixes).matches, _read_parquet),
    MatrixReader(lambda file: True, _read_text),
]


def split_name(text: str) -> tuple[Path, str | None]:
    """Split ``FILE.mat:NAME`` or ``FILE.npz:NAME`` into the path and the name of a matrix in it.

    Any other text, and the name of a file that exists, is all path, and the name is None.
    """
    match = re.fullmatch(r"(.+\.(?:mat|npz)):([\w.]+)", text, re.IGNORECASE)
    return (Path(match[1]), match[2]) if match and not Path(text).exists() else (Path(text), None)
