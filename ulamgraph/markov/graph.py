"""Answers questions that ignore the links' weights: reachability, distances and components."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from ulamgraph.arrays import Integers, Mask

#: The distance given to a node that no path leads to.
UNREACHED = -1
#: Above this many links, sweeping for the giant component repays the loading of its kernels.
_MANY_LINKS = 10**7


def with_weights(links: sparse.csr_array, weights: np.ndarray) -> sparse.csr_array:
    """Return a matrix with the same links and new ``weights``. The index arrays are shared."""
    return sparse.csr_array((weights, links.indices, links.indptr), links.shape)


def pattern(links: sparse.csr_array) -> sparse.csr_array:
    """Return the links with every weight 1, in a form that ``csgraph`` need not copy."""
    return with_weights(links, np.broadcast_to(1.0, links.nnz))


def sources(links: sparse.csr_array) -> NDArray[np.int32]:
    """Return the node that each link leaves, in CSR order."""
    return np.repeat(np.arange(links.shape[0], dtype=np.int32), np.diff(links.indptr))


def with_root(links: sparse.csr_array, starts: Integers) -> sparse.csr_array:
    """Return the graph with an extra last node, which links to every node of ``starts``.

    One breadth-first search from the extra node then searches from all the starts at once.
    """
    n = links.shape[0]
    targets = np.concatenate([links.indices, starts.astype(links.indices.dtype)])
    indptr = np.append(links.indptr, len(targets)).astype(links.indptr.dtype)
    return sparse.csr_array((np.broadcast_to(1.0, len(targets)), targets, indptr), (n + 1, n + 1))


def reached_from(links: sparse.csr_array, starts: Mask) -> Mask:
    """Return a mask of the nodes that can be reached from ``starts``, the starts included."""
    n = len(starts)
    graph, is_reached = with_root(links, np.flatnonzero(starts)), np.zeros(n + 1, bool)
    is_reached[csgraph.breadth_first_order(graph, n, return_predecessors=False)] = True
    return is_reached[:n]


def reaching(links: sparse.csr_array, goals: Mask) -> Mask:
    """Return a mask of the nodes from which some goal can be reached, the goals included."""
    if goals.all() or not goals.any():
        return goals.copy()
    return reached_from(pattern(links).T.tocsr(), goals)


def path_sums(parent: NDArray[np.int32], steps: np.ndarray, root: int) -> np.ndarray:
    """Return, for each node of a tree, the sum of ``steps`` along its path to ``root``.

    The root must be its own parent, with a step of 0. Each pass doubles the length of path summed.
    """
    while (parent != root).any():
        steps, parent = steps + steps[parent], parent[parent]
    return steps


def levels(links: sparse.csr_array, node: int) -> NDArray[np.int32]:
    """Return the fewest links from ``node`` to each node, or ``UNREACHED`` if there is no path."""
    order, parent = csgraph.breadth_first_order(pattern(links), node)
    depth = path_sums(np.where(parent < 0, node, parent), (parent >= 0).astype(np.int32), node)
    distances = np.full(len(depth), UNREACHED, np.int32)
    distances[order] = depth[order]
    return distances


def levels_from(links: sparse.csr_array, starts: Integers) -> NDArray[np.int32]:
    """Return the fewest links from any start to each node; negative if there is no path."""
    return levels(with_root(links, starts), links.shape[0])[:-1] - 1


def nearest_start(links: sparse.csr_array, starts: Integers) -> Integers:
    """Return, for each node, the index in ``starts`` of the nearest start that leads to it.

    Every node must be reachable from some start.
    """
    n = links.shape[0]
    parent = csgraph.breadth_first_order(with_root(links, starts), n)[1]
    places = np.zeros(n + 1, np.int64)
    places[starts] = np.arange(len(starts))
    return path_sums(np.where(parent < 0, n, parent), places, n)[:n]


def phases(links: sparse.csr_array) -> NDArray[np.int32]:
    """Return the cyclic class of each node of a strongly connected chain.

    A chain of period d visits its classes 0, 1, …, d - 1 in turn. An aperiodic chain has only the
    class 0.
    """
    if links.diagonal().any():
        return np.zeros(links.shape[0], np.int32)
    depth = levels(links, 0)
    return depth % np.gcd.reduce(np.repeat(depth, np.diff(links.indptr)) + 1 - depth[links.indices])


def _component_labels(links: sparse.csr_array) -> NDArray[np.int32]:
    """Return the number of each node's strongly connected component."""
    if links.nnz > _MANY_LINKS:
        from ulamgraph.markov.giant import giant_component

        if (in_giant := giant_component(links)) is not None and in_giant.mean() > 0.5:
            labels, rest = np.zeros(len(in_giant), np.int32), np.flatnonzero(~in_giant)
            if len(rest):
                labels[rest] = 1 + _component_labels(links[rest][:, rest])
            return labels
    return csgraph.connected_components(pattern(links), connection="strong")[1]


@dataclass(frozen=True)
class Components:
    """Holds each node's strongly connected component (``label``), and facts about each one."""

    label: NDArray[np.int32]
    size: Integers
    #: Whether the component holds a cycle, if only a link from a node to itself.
    cyclic: Mask
    #: Whether nothing leaves the component, by a link or by escape.
    final: Mask

    @property
    def closed(self) -> Mask:
        """Return a mask of the components that hold an orbit for ever."""
        return self.cyclic & self.final

    @classmethod
    def of(cls, links: sparse.csr_array, leaks: Mask) -> "Components":
        """Find the components of ``links``. ``leaks`` marks the nodes from which orbits escape."""
        size = np.bincount(label := _component_labels(links))
        count, cyclic = len(size), size > 1
        cyclic[label[links.diagonal() > 0]] = True
        final = np.ones(count, bool)
        final[label[leaks]] = False
        if count > 1:
            origin_label = np.repeat(label, np.diff(links.indptr))
            final[origin_label[origin_label != label[links.indices]]] = False
        return cls(label, size, cyclic, final)

    def members(self, labels: Integers) -> list[Integers]:
        """Return the nodes of each of the components ``labels``, in rising order."""
        order, ends = np.argsort(self.label, kind="stable"), np.cumsum(self.size)
        return [order[ends[label] - self.size[label] : ends[label]] for label in labels]


def periods(links: sparse.csr_array, parts: Components) -> Integers:
    """Return each component's period: the gcd of its cycles' lengths, or 0 if it has no cycle."""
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
