"""Finds the matrix in a file of any format that holds one. None of them can run code."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from scipy import sparse

from ulamgraph.data.cf import netcdf
from ulamgraph.data.matrix import entries, matrix_market, matrix_text
from ulamgraph.data.matrix.entries import Entries
from ulamgraph.data.number_parsing import Numbers
from ulamgraph.data.readers import arrays, matlab
from ulamgraph.data.readers.text import TextTable
from ulamgraph.data.table import Table
from ulamgraph.errors import InputError

_ENDS = ("source", "target"), ("from", "to")
_AMOUNTS = "weight", "probability", "count"
_GRAPH_PROPERTIES: dict[str, Any] = {
    "node cell": int,
    "node escape": float,
    "node escape_count": int,
    "edge weight": float,
    "edge count": int,
}


def read(path: Path, name: str | None) -> Entries:
    """``name`` picks one of the matrices in a ``.mat`` or ``.npz`` file."""
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        if matlab.is_mat(path):
            return _mat(path, name)
        if start.startswith((*netcdf.CLASSIC, netcdf.HDF5)):
            raise InputError(
                f"{path} is HDF5 or NetCDF, from which no matrix is read; save the matrix as .npy, "
                ".npz, .mtx, .mat or CSV."
            )
        if suffix == ".npz":
            return _npz(path, name)
        if suffix == ".npy" or start.startswith(b"\x93NUMPY"):
            return entries.from_dense(str(path), arrays.mapped(path, str(path)))
        if suffix in (".mtx", ".mm") or start.startswith(b"%%MatrixMarket"):
            return matrix_market.read(path)
        if suffix == ".graphml":
            return _graphml(path)
        if suffix in (".parquet", ".pq"):
            from ulamgraph.data.readers.parquet import ParquetTable

            return _edge_list(ParquetTable(path))
        if any(_ends_in(fields) for _, fields in islice(matrix_text.rows_of(path), 10)):
            return _edge_list(TextTable(path, (), only_axes=False))
        return matrix_text.read(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The libraries answer damage with a dozen types.
        cause = " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
        raise InputError(f"{path} is damaged ({cause}); get a whole copy.") from error


def _chosen(path: Path, shapes: dict[str, Sequence[int]], name: str | None) -> str:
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


def _mat(path: Path, name: str | None) -> Entries:
    variables, _scratch = matlab.variables_in(path)
    found = {
        key: sparse.load_npz(own.file)
        if own.file.suffix == ".npz"
        else arrays.mapped(own.file, key)
        for key, own in variables.items()
        if own.file.is_file() and not own.lengths
    }
    matrix = found[name := _chosen(path, {key: own.shape for key, own in found.items()}, name)]
    take = entries.from_sparse if sparse.issparse(matrix) else entries.from_dense
    return take(f"{name} in {path}", matrix)


def _npz(path: Path, name: str | None) -> Entries:
    openers, _scratch = arrays.unzipped(path)
    if not {"format", "shape", "data"} <= set(openers):
        name = _chosen(path, {key: opener().shape for key, opener in openers.items()}, name)
        return entries.from_dense(f"{name} in {path}", openers[name]())
    found = entries.from_sparse(str(path), sparse.load_npz(path))
    if not {"cells", "escape"} <= set(openers):
        return found
    found = entries.as_exported(str(path), found, openers["cells"](), openers["escape"]())
    if "counts" not in openers:
        return found
    lost = openers["escape_counts"]() if "escape_counts" in openers else None
    return entries.with_counts(found, openers["counts"](), lost)


def _ends_in(names: Sequence[str]) -> Sequence[str]:
    folded = [name.casefold() for name in names]
    is_list = any(name in folded for name in _AMOUNTS) or len(names) == 2
    return next((ends for ends in _ENDS if is_list and set(ends) <= set(folded)), ())


def _edge_list(table: Table) -> Entries:
    """A row for each link. With no weights or counts, each row counts once."""
    if not (ends := _ends_in(table.names)):
        raise InputError(f"{table.label} needs the columns source, target, and weight or count.")
    amounts = [name for name in _AMOUNTS if name in map(str.casefold, table.names)]
    columns = table.find([*ends, *amounts])
    readers = [Numbers(table, column) for column in columns]
    blocks = [
        [read(rows, values) for read, values in zip(readers, block, strict=True)]
        for rows, block in table.blocks(columns)
    ]
    for reader in readers:
        reader.finish()
    if not blocks:
        raise InputError(f"{table.label} holds no links.")
    sources, targets, *values = map(np.concatenate, zip(*blocks, strict=True))
    found = entries.from_links(
        table.label, sources, targets, values[0] if values else np.ones(len(sources), np.int64)
    )
    return entries.with_counts(found, values[-1]) if amounts[1:] == ["count"] else found


def _graphml(path: Path) -> Entries:
    """Streamed, as ``export`` writes it."""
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
                if (name := f"{tag} {keys.get(datum.get('key'))}") in _GRAPH_PROPERTIES:
                    columns.setdefault(name, []).append(_GRAPH_PROPERTIES[name](datum.text))
            graph.clear()
    rows, targets = (np.array(columns.get(end, []), np.int64) for end in ("source", "target"))
    weights = np.array(columns.get("edge weight", np.ones(len(rows))))
    if len(weights) != len(rows):
        raise ValueError("only some of its edges have a weight")
    found = Entries(np.arange(len(places), dtype=np.int64), rows, targets, weights)
    found = entries.as_exported(
        str(path), found, columns.get("node cell"), columns.get("node escape")
    )
    if "edge count" not in columns:
        return found
    lost = np.array(columns["node escape_count"]) if "node escape_count" in columns else None
    return entries.with_counts(found, columns["edge count"], lost)


def split_name(text: str) -> tuple[Path, str | None]:
    """``FILE.mat:NAME`` as its file and name, unless a file is called so."""
    found = re.fullmatch(r"(.+\.(?:mat|npz)):([\w.]+)", text, re.IGNORECASE)
    return (Path(found[1]), found[2]) if found and not Path(text).exists() else (Path(text), None)
