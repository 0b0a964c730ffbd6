"""Builds a Network from lists of links between cells, adds networks up, and folds them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph.arrays import Integers
from ulamgraph.network import Amounts, Network
from ulamgraph.partitions.base import Partition
from ulamgraph.partitions.grid import Grid

#: The target of a transition that leaves the box.
ESCAPED = -1
#: Targets are renumbered this many at a time, which keeps the temporary arrays small.
_BLOCK = 1 << 20


def index_type(largest: int) -> type[np.int32] | type[np.int64]:
    """Return int32 if it can hold the index ``largest``, and else int64."""
    return np.int32 if largest < 2**31 else np.int64


def from_rows(
    grid: Partition, indptr: Integers, targets: NDArray[np.int32], values: Amounts
) -> Network:
    """Return the network of a CSR matrix that has a row for every cell of the grid.

    Cells that no link touches are dropped. The targets of a row may be in any order, and the values
    of a repeated target are summed. ``targets`` and ``values`` are overwritten and not copied,
    since they are the largest arrays of a build.
    """
    occupied = np.diff(indptr) > 0
    for first in range(0, len(targets), _BLOCK):
        occupied[targets[first : first + _BLOCK]] = True
    cells = np.flatnonzero(occupied)
    if len(cells) < grid.n_cells:
        node = (np.cumsum(occupied) - 1).astype(targets.dtype)
        for first in range(0, len(targets), _BLOCK):
            targets[first : first + _BLOCK] = node[targets[first : first + _BLOCK]]
        indptr = np.append(indptr[cells], indptr[-1])
    indptr = indptr.astype(index_type(len(targets)))
    links = sparse.csr_array((values, targets, indptr), (len(cells), len(cells)))
    links.sum_duplicates()
    return Network(grid, cells, links)


def from_pairs(
    grid: Partition,
    sources: Integers,
    targets: Integers,
    values: Amounts,
    visited: Integers | None = None,
) -> Network:
    """Return the network with a link of ``values[i]`` from cell ``sources[i]`` to ``targets[i]``.

    Repeated links are summed, and a target of ``ESCAPED`` counts as leaving the box. The
    ``visited`` cells become nodes even if no link touches them. Time and memory follow the number
    of links, however large the grid.
    """
    stays = targets != ESCAPED
    touched = [sources, targets[stays]] + ([] if visited is None else [visited])
    cells, (rows, columns, *_) = _number_nodes(touched, grid.n_cells)
    kept = slice(None) if stays.all() else stays
    links = sparse.csr_array((values[kept], (rows[kept], columns)), (len(cells), len(cells)))
    links.sum_duplicates()
    lost = None
    if not stays.all():
        lost = np.zeros(len(cells), values.dtype)
        np.add.at(lost, rows[~stays], values[~stays])
    return Network(grid, cells, links, lost)


def _number_nodes(lists: list[Integers], n_cells: int) -> tuple[Integers, list[np.ndarray]]:
    """Return the sorted cells that occur in any list, and each list as indices into those cells."""
    dtype = index_type(length := sum(map(len, lists)))
    if n_cells > 4 * length:  # Sorting the lists is then faster than scanning the whole grid.
        cells, nodes = np.unique(np.concatenate(lists), return_inverse=True)
        return cells, np.split(nodes.astype(dtype), np.cumsum([len(part) for part in lists[:-1]]))
    occupied = np.zeros(n_cells, bool)
    for part in lists:
        occupied[part] = True
    node: np.ndarray = np.cumsum(occupied, dtype=dtype)
    node -= 1
    return np.flatnonzero(occupied), [node[part] for part in lists]


def sum_networks(networks: Sequence[Network]) -> Network:
    """Return the sum of the counts of sampled networks that share one grid."""
    return reduce(_add, networks)


def _add(a: Network, b: Network) -> Network:
    """Return the sum of the counts of ``a`` and ``b``, as a network on the union of their cells."""
    cells = np.union1d(a.cells, b.cells)
    lost = None if a.lost is None and b.lost is None else np.zeros(len(cells), np.int64)
    widened = []
    for part in a, b:
        links = part.links
        node = np.searchsorted(cells, part.cells).astype(links.indices.dtype)
        if part.n_nodes < len(cells):
            degrees = np.zeros(len(cells) + 1, links.indptr.dtype)
            degrees[node + 1] = np.diff(links.indptr)
            arrays = links.data, node[links.indices], np.cumsum(degrees, dtype=degrees.dtype)
            links = sparse.csr_array(arrays, (len(cells), len(cells)))
        widened.append(links)
        if lost is not None and part.lost is not None:
            lost[node] += part.lost
    return Network(a.grid, cells, widened[0] + widened[1], lost)


def fold_to_match(network: Network, wanted: Partition | None) -> Network:
    """Return ``network`` folded onto its upper half, unless its grid is ``wanted`` already.

    A link that leaves a dropped cell is mirrored as a whole, and a dropped target is then
    replaced by its mirror image. Every method thus estimates the same matrix. A middle row is
    kept whole.
    """
    if (full := network.grid) == wanted:
        return network
    assert isinstance(full, Grid)
    grid = replace(full, fold="upper")
    indices = full.indices(network.cells)
    dropped = indices[-1] < full.shape[-1] // 2
    direct, mirrored = grid.number(indices), grid.number(full.mirror(indices))
    folded = np.where(dropped, mirrored, direct)
    folded_mirror = np.where(mirrored < 0, direct, mirrored)
    links = network.links.tocoo()
    if network.counts is None:  # Exact weights are symmetric already.
        kept = ~dropped[links.row]
        return from_pairs(grid, direct[links.row[kept]], folded[links.col[kept]], links.data[kept])
    targets = np.where(dropped[links.row], folded_mirror[links.col], folded[links.col])
    return from_pairs(grid, folded[links.row], targets, links.data)
