"""Writes a Network to a self-describing ``.gt`` file, and reads it back.

The same network always gives the same bytes.
"""

import hashlib
import json
import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import TypeGuard

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph import gt, systems
from ulamgraph.assemble import index_type
from ulamgraph.data.matrix.link_lists import amount_names
from ulamgraph.errors import InputError
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.gt import writer
from ulamgraph.gt.reader import FormatError, GraphFile, open_graph
from ulamgraph.network import (
    Network,
    matches_recipe,
    network_checksum,
    stored_arrays,
    vertex_properties,
    weights_between,
    with_recipe,
    with_row_sums,
)
from ulamgraph.progress import log
from ulamgraph.spec import Spec, plain_graph_spec
from ulamgraph.store.catalog.connection import NewerStoreError
from ulamgraph.version import FORMAT_VERSION

#: The graph property that holds our JSON: the format version, run id, spec and CRC-32.
_METADATA_KEY = "ulamgraph"
_SUFFIXES = (".gt", ".gt.gz", ".gt.bz2", ".gt.xz", ".gt.zst")


def is_graph_file(source: object) -> TypeGuard[str | os.PathLike[str]]:
    """Return whether ``source`` is a path that ends in ``.gt``, compressed or not."""
    return isinstance(source, str | os.PathLike) and str(source).lower().endswith(_SUFFIXES)


def _file_chunks(network: Network, get_crc32: Callable[[], str]) -> Iterator[bytes | memoryview]:
    """Return the bytes of the network's ``.gt`` file, as a stream of chunks.

    ``get_crc32`` returns the network's checksum. It is called only when the metadata is written, so
    another thread can compute the checksum until then.
    """
    assert network.spec is not None
    metadata = {
        "format_version": FORMAT_VERSION,
        "run_id": network.spec.run_id,
        "spec": network.spec.to_dict(),
    }
    n, links = network.n_nodes, network.links
    spans = [(first, min(first + writer.BLOCK, n)) for first in range(0, n, writer.BLOCK)]
    properties = [
        writer.Property(gt.VERTEX, name, values.dtype.str[1:], [values])
        for name, values in vertex_properties(network).items()
    ]
    if (names := network.names) is not None:
        properties.append(writer.Property(gt.VERTEX, "name", writer.TEXT, [names]))
    properties.append(
        writer.Property(gt.EDGE, "weight", "f8", (weights_between(network, *s) for s in spans))
    )
    if network.counts is not None:
        counts = (links.data[links.indptr[first] : links.indptr[last]] for first, last in spans)
        properties.append(writer.Property(gt.EDGE, "count", "i8", counts))
    return writer.chunks(
        links.indptr,
        links.indices,
        {_METADATA_KEY: lambda: json.dumps(metadata | {"crc32": get_crc32()}, sort_keys=True)},
        properties,
    )


def write(network: Network, path: Path) -> str:
    """Write the network to a ``.gt`` file, and return the file's SHA-256.

    A second thread computes the hash while this one writes.
    """
    digest = hashlib.sha256()
    with path.open("wb") as file, ThreadPoolExecutor(1) as pool:
        hashing = []
        for chunk in _file_chunks(network, pool.submit(network_checksum, network).result):
            hashing.append(pool.submit(digest.update, chunk))
            file.write(chunk)
            if len(hashing) > 128:  # This bounds the memory of chunks that wait to be hashed.
                hashing.pop(0).result()
    return digest.hexdigest()


def expected_checksum(network: Network) -> str:
    """Return the SHA-256 that the network's ``.gt`` file should have, without writing a file."""
    digest = hashlib.sha256()
    for chunk in _file_chunks(network, lambda: network_checksum(network)):
        digest.update(chunk)
    return digest.hexdigest()


def checksum(path: Path) -> str:
    """Return the SHA-256 of the file at ``path``."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read(path: Path) -> Network:
    """Read a ``.gt`` file as a Network.

    A file that ulamgraph wrote gives back its spec and grid. Any other graph becomes a
    network with no grid.
    """
    with open_graph(path) as file:
        if len(file.indptr) == 1:
            raise InputError(f"{path} holds a graph with no vertices.")
        return (
            _read_ulamgraph_file(file) if _METADATA_KEY in file.strings else _read_plain_graph(file)
        )


def _link_matrix(file: GraphFile, values: NDArray[np.number]) -> sparse.csr_array:
    """Return the file's edges as a square CSR matrix, with one of ``values`` for each edge."""
    n = len(file.indptr) - 1
    indptr = file.indptr.astype(index_type(len(values)))
    return sparse.csr_array((values, file.targets, indptr), (n, n))


def _read_ulamgraph_file(file: GraphFile) -> Network:
    """Return the Network in a file that ulamgraph wrote, checking its spec, arrays and CRC."""
    try:
        metadata = json.loads(file.strings[_METADATA_KEY])
        version = metadata["format_version"]
        is_newer = version > FORMAT_VERSION
        if not is_newer:
            spec = Spec.from_dict(metadata["spec"])
            _check_spec(spec, metadata["run_id"])
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise FormatError(file.path, f"its description is damaged ({str(error)[:100]})") from error
    if is_newer:
        raise NewerStoreError(
            file.path, f"format version {version}, and this knows {FORMAT_VERSION}"
        )
    values, lost = file.array(gt.EDGE, "count"), file.array(gt.VERTEX, "escape_count")
    if values is None:
        values, lost = file.array(gt.EDGE, "weight"), file.array(gt.VERTEX, "escape")
    # We write no undirected graph.
    cells = file.array(gt.VERTEX, "cell") if file.directed else None
    if cells is not None and values is not None and values.dtype in (np.int64, np.float64):
        network = Network(spec.grid, cells, _link_matrix(file, values), lost, spec)
        if spec.method == "matrix" and (row_sums := file.array(gt.VERTEX, "row_sum")) is not None:
            network = with_row_sums(network, row_sums.astype(float))
        # The checksum shows damage even with no catalog beside the file.
        if _has_valid_arrays(network) and (crc32 := network_checksum(network)) == metadata.get(
            "crc32"
        ):
            return replace(network, spec=replace(spec, checksum=crc32))
    raise InputError(
        f"{file.path} was altered after ulamgraph wrote it. Get a whole copy; or, if the change "
        f"was meant, delete its graph property {_METADATA_KEY!r} and ingest it as a plain graph."
    )


def _check_spec(spec: Spec, run_id: str) -> None:
    """Raise ValueError unless a spec read from a file matches ``run_id``, and its grid its map."""
    if spec.run_id != run_id or spec.implicit or spec.lag < 1:
        raise ValueError("it does not match its run id")
    if (system := systems.built_in(spec)) and (
        spec.grid is None or spec.grid.names != tuple(system.box)
    ):
        raise ValueError("its grid does not match its map")


def _has_valid_arrays(network: Network) -> bool:
    """Return whether a network's arrays have the types, shapes and values that a store needs.

    Cells must be increasing and on the grid, links positive, finite and in canonical CSR form, and
    escapes (``lost``) finite, not negative and of the same type as the links.
    """
    cells, values, lost = network.cells, network.links.data, network.lost
    limit = network.grid.n_cells if network.grid else network.n_nodes
    return bool(
        cells.dtype == np.int64
        and len(cells) > 0
        and network.links.shape == cells.shape * 2
        and values.dtype in (np.int64, np.float64)
        and cells[0] >= 0
        and cells[-1] < limit
        and (cells[1:] > cells[:-1]).all()
        and values.min(initial=1) > 0
        and values.max(initial=1) < np.inf
        and (lost is None or (lost.dtype, lost.shape) == (values.dtype, cells.shape))
        and (lost is None or 0 <= lost.min() <= lost.max() < np.inf)
        and network.links.has_canonical_format
    )


def _read_plain_graph(file: GraphFile) -> Network:
    """Return the Network in a ``.gt`` file that another program wrote.

    The weights of each vertex's edges are scaled to sum to 1. If the file has no weights, a
    vertex's edges are equally likely. An undirected edge is a link each way.
    """
    properties = file.numeric_properties(gt.EDGE)
    name = next(iter(amount_names(properties)), "weight")
    if (weights := file.array(gt.EDGE, name)) is None:
        log.log(
            logging.WARNING if properties else logging.INFO,
            "%s has no numeric edge property 'weight', so links are equally likely.%s",
            file.path,
            f" If one of {', '.join(properties[:12])} is the weight, rename it." * bool(properties),
        )
        weights = np.ones(len(file.targets))
    elif name != "weight":
        log.info("The edge property %r of %s is taken as the weight.", name, file.path)
    with np.errstate(all="ignore"):
        links = _link_matrix(file, weights.astype(float))
        valid = (links.data >= 0).all() and np.isfinite(links.data.sum())
    if not valid:
        raise InputError(f"{file.path} has a weight that is negative or not finite; fix it.")
    if not file.directed:
        log.info("Each undirected edge of %s is taken as a link in both directions.", file.path)
        links = _in_both_directions(links)
    n_edges = links.nnz
    links.sum_duplicates()
    sums = links.sum(axis=1)
    links.data /= np.repeat(np.where(sums > 0, sums, 1), np.diff(links.indptr))
    links.eliminate_zeros()
    if links.nnz < n_edges:
        log.info(
            "%s edges were merged with a parallel edge, or dropped for having zero weight.",
            f"{n_edges - links.nnz:,}",
        )
    return with_identity(Network(None, np.arange(links.shape[0], dtype=np.int64), links))


def _in_both_directions(edges: sparse.csr_array) -> sparse.csr_array:
    """Return the symmetric matrix of a graph whose edges are listed once. A loop counts once."""
    return sparse.csr_array(edges + (sparse.triu(edges, 1) + sparse.tril(edges, -1)).T)


def _canonical_form(network: Network) -> Network:
    """Return the network with its links as int64 or float64 CSR, without duplicates or zeros.

    A user who edits a matrix can leave zeros in it, and SciPy's operations return many formats.
    """
    links = sparse.csr_array(network.links, copy=True)
    links.sum_duplicates()
    links.eliminate_zeros()
    lost = None if network.lost is None else np.asarray(network.lost)
    if links.dtype.kind in "biuf":
        kind = np.float64 if links.dtype.kind == "f" else np.int64
        links = links.astype(kind, copy=False)
        if lost is not None and np.can_cast(lost.dtype, kind):
            lost = lost.astype(kind)
    canonical = replace(network, cells=np.asarray(network.cells), links=links, lost=lost)
    return with_row_sums(canonical, None)


def with_identity(network: Network) -> Network:
    """Return the network with a spec that identifies it, so that it has a run id and can be stored.

    An unchanged network of a built-in map, or of a function or data that was hashed, is returned as
    it is. Any other network is identified by a hash of its arrays: one that a user has changed,
    that has no spec, or whose data was never hashed.
    """
    spec, digest = network.spec, hashlib.sha256()
    if spec and matches_recipe(network):
        if spec.content or spec.map in systems.BUILT_IN:
            return network
    elif not _has_valid_arrays(network := _canonical_form(network)):
        raise InputError(
            "A network needs rising int64 cells on its grid, a square matrix of positive links "
            "with a row for each, and `lost`, if any, in the same unit as the links."
        )
    elif spec is None:
        spec = Spec("graph", "graph", grid=network.grid)
    elif not estimator_for(spec).reads_data or spec.content or spec.grid != network.grid:
        spec = plain_graph_spec(spec, network.grid)
        # Hash the grid too. A halving inherits this hash, and its spec has only the coarser grid.
        digest.update(spec.to_json().encode())
    for array in stored_arrays(network):
        digest.update(array.data)
    return with_recipe(network, replace(spec, content=digest.hexdigest()))
