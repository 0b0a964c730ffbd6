"""What follows from which links exist, whatever their weights: reach, depth and classes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from ulamgraph.arrays import Integers, Mask

Nodes = Integers
UNREACHED = -1


def pattern(links: sparse.csr_array) -> sparse.csr_array:
    """The links with no weights to copy, in the form that ``csgraph`` takes as it is."""
    ones = np.broadcast_to(1.0, links.nnz)
    return sparse.csr_array((ones, links.indices, links.indptr), links.shape)


def sources(links: sparse.csr_array) -> NDArray[np.int32]:
    """The node that each link leaves, in CSR order."""
    return np.repeat(np.arange(links.shape[0], dtype=np.int32), np.diff(links.indptr))


def _with_root(links: sparse.csr_array, starts: Nodes) -> sparse.csr_array:
    """With one more node, the last, which links to every start: one search then serves them all."""
    n = links.shape[0]
    targets = np.concatenate([links.indices, starts.astype(links.indices.dtype)])
    indptr = np.append(links.indptr, len(targets)).astype(links.indptr.dtype)
    return sparse.csr_array((np.broadcast_to(1.0, len(targets)), targets, indptr), (n + 1, n + 1))


def reached_from(links: sparse.csr_array, starts: Mask) -> Mask:
    """The nodes that some start leads to, the starts included."""
    n = len(starts)
    graph, found = _with_root(links, np.flatnonzero(starts)), np.zeros(n + 1, bool)
    found[csgraph.breadth_first_order(graph, n, return_predecessors=False)] = True
    return found[:n]


def reaching(links: sparse.csr_array, goals: Mask) -> Mask:
    """The nodes from which some goal can be reached, the goals included."""
    if goals.all() or not goals.any():
        return goals.copy()
    return reached_from(pattern(links).T.tocsr(), goals)


def path_sums(parent: NDArray[np.int32], steps: np.ndarray, root: int) -> np.ndarray:
    """Each node's sum of ``steps`` on its way up a tree. Every pass doubles the way covered."""
    while (parent != root).any():
        steps, parent = steps + steps[parent], parent[parent]
    return steps


def levels(links: sparse.csr_array, node: int) -> NDArray[np.int32]:
    """The fewest links from ``node`` to each node, or ``UNREACHED``."""
    order, parent = csgraph.breadth_first_order(pattern(links), node)
    depth = path_sums(np.where(parent < 0, node, parent), (parent >= 0).astype(np.int32), node)
    distances = np.full(len(depth), UNREACHED, np.int32)
    distances[order] = depth[order]
    return distances


def levels_from(links: sparse.csr_array, starts: Nodes) -> NDArray[np.int32]:
    """The fewest links from the nearest start. It is negative where none leads."""
    return levels(_with_root(links, starts), links.shape[0])[:-1] - 1


def nearest_start(links: sparse.csr_array, starts: Nodes) -> Nodes:
    """For each node, the place in ``starts`` of one that leads to it. Some start must."""
    n = links.shape[0]
    parent = csgraph.breadth_first_order(_with_root(links, starts), n)[1]
    places = np.zeros(n + 1, np.int64)
    places[starts] = np.arange(len(starts))
    return path_sums(np.where(parent < 0, n, parent), places, n)[:n]


def phases(links: sparse.csr_array) -> NDArray[np.int32]:
    """A periodic chain visits its classes 0, 1, … in turn. This is each node's; else all are 0."""
    if links.diagonal().any():
        return np.zeros(links.shape[0], np.int32)
    depth = levels(links, 0)
    return depth % np.gcd.reduce(np.repeat(depth, np.diff(links.indptr)) + 1 - depth[links.indices])


@dataclass(frozen=True)
class Components:
    """Strongly connected components: each node's ``label``, and facts about each label."""

    label: NDArray[np.int32]
    size: Nodes
    #: Whether it holds a cycle.
    cyclic: Mask
    #: Whether nothing leaves it, by a link or by escape.
    final: Mask

    @property
    def closed(self) -> Mask:
        return self.cyclic & self.final

    @classmethod
    def of(cls, links: sparse.csr_array, leaks: Mask) -> "Components":
        count, label = csgraph.connected_components(pattern(links), connection="strong")
        size = np.bincount(label)
        cyclic = size > 1
        cyclic[label[links.diagonal() > 0]] = True
        final = np.ones(count, bool)
        final[label[leaks]] = False
        if count > 1:
            left = np.repeat(label, np.diff(links.indptr))
            final[left[left != label[links.indices]]] = False
        return cls(label, size, cyclic, final)

    def members(self, labels: Nodes) -> list[Nodes]:
        order, ends = np.argsort(self.label, kind="stable"), np.cumsum(self.size)
        return [order[ends[label] - self.size[label] : ends[label]] for label in labels]


def periods(links: sparse.csr_array, parts: Components) -> Nodes:
    """The greatest common divisor of the lengths of each component's cycles; 0 if it has none."""
    period = np.zeros(len(parts.size), np.int64)
    period[parts.label[links.diagonal() > 0]] = 1
    nodes = np.flatnonzero((parts.cyclic & (period == 0))[parts.label])
    if not len(nodes):
        return period
    inner, label = links[nodes][:, nodes], parts.label[nodes]
    inner.data = label[sources(inner)] == label[inner.indices]
    inner.eliminate_zeros()
    depth = levels_from(inner, np.unique(label, return_index=True)[1])
    detours = depth[sources(inner)] + 1 - depth[inner.indices]
    np.gcd.at(period, label, np.gcd.reduceat(detours, inner.indptr[:-1]).astype(np.int64))
    return period
