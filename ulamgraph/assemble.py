"""From links between cells to a Network, and sums and folds of networks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph.arrays import Floats, Integers
from ulamgraph.network import Network
from ulamgraph.partitions.base import Partition
from ulamgraph.partitions.grid import Grid

#: The target of a transition that leaves the box.
ESCAPED = -1
_BLOCK = 1 << 20
#: Counts, or probabilities.
Amounts = Integers | Floats


def index_type(largest: int) -> type[np.int32] | type[np.int64]:
    return np.int32 if largest < 2**31 else np.int64


def from_rows(
    grid: Partition, indptr: Integers, targets: NDArray[np.int32], values: Amounts
) -> Network:
    """From a CSR row for every cell of the grid, in any order and with repeats.

    It takes the arrays over, and works in place: they are the largest that a build holds.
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
    """From a list of links with repeats, at a cost that does not depend on the grid's size.

    ``visited`` cells become nodes even if no link touches them.
    """
    stays = targets != ESCAPED
    touched = [sources, targets[stays]] + ([] if visited is None else [visited])
    cells, (rows, columns, *_) = _as_nodes(touched, grid.n_cells)
    kept = slice(None) if stays.all() else stays
    links = sparse.csr_array((values[kept], (rows[kept], columns)), (len(cells), len(cells)))
    links.sum_duplicates()
    lost = None
    if not stays.all():
        lost = np.zeros(len(cells), values.dtype)
        np.add.at(lost, rows[~stays], values[~stays])
    return Network(grid, cells, links, lost)


def _as_nodes(lists: list[Integers], n_cells: int) -> tuple[Integers, list[np.ndarray]]:
    """The cells that are in any list, and each list as places among them."""
    kind = index_type(length := sum(map(len, lists)))
    if n_cells > 4 * length:  # Sorting costs less than a look at every cell.
        cells, nodes = np.unique(np.concatenate(lists), return_inverse=True)
        return cells, np.split(nodes.astype(kind), np.cumsum([len(own) for own in lists[:-1]]))
    occupied = np.zeros(n_cells, bool)
    for own in lists:
        occupied[own] = True
    node: np.ndarray = np.cumsum(occupied, dtype=kind)
    node -= 1
    return np.flatnonzero(occupied), [node[own] for own in lists]


def total(networks: Sequence[Network]) -> Network:
    """The sum of sampled networks on one grid."""
    return reduce(_add, networks)


def _add(a: Network, b: Network) -> Network:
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


def symmetrised(network: Network) -> Network:
    """Fold an unfolded network onto its upper half, keeping a middle row whole.

    A link that leaves a dropped cell is mirrored as a whole, and a dropped target is then
    replaced by its mirror image. Every method thus estimates the same matrix.
    """
    full = network.grid
    assert isinstance(full, Grid)
    grid = replace(full, fold="upper")
    indices = full.indices(network.cells)
    dropped = indices[-1] < full.shape[-1] // 2
    own, opposite = grid.number(indices), grid.number(full.mirror(indices))
    folded = np.where(dropped, opposite, own)
    folded_opposite = np.where(opposite < 0, own, opposite)
    links = network.links.tocoo()
    if network.counts is None:  # Exact weights are symmetric already.
        kept = ~dropped[links.row]
        return from_pairs(grid, own[links.row[kept]], folded[links.col[kept]], links.data[kept])
    targets = np.where(dropped[links.row], folded_opposite[links.col], folded[links.col])
    return from_pairs(grid, folded[links.row], targets, links.data)
