"""The order in which to eliminate nodes, so that few new links appear: nested dissection.

A level of a breadth-first search cuts a network in two. Both halves can then be eliminated
before the cut without ever linking to each other, and each is cut in the same way.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ulamgraph import resources
from ulamgraph.arrays import Integers, Mask
from ulamgraph.markov.graph import levels_from, pattern, sources

#: A piece of this many nodes is not cut again.
_LEAF = 64
#: Up to this many nodes, elimination takes a few milliseconds whatever the links.
_SMALL = 400
#: About two minutes of matrix products, and the cut that alone would cost as much.
_MOST_OPERATIONS, _WIDEST_CUT = 4e12, 15_000


@dataclass(frozen=True)
class Front:
    """Nodes that are eliminated together, in a dense matrix of them and their ``neighbours``.

    Nodes are named by their place in the order.
    """

    own: slice
    neighbours: Integers
    #: The links that enter the elimination here, and their flat places in the dense matrix.
    links: Integers
    places: Integers
    #: Each earlier front that leaves new links here, with the rows that its neighbours have.
    children: list[tuple[int, Integers]]


@dataclass(frozen=True)
class Ordering:
    nodes: Integers
    fronts: list[Front]
    operations: float


def _widest_level(links: sparse.csr_array) -> int:
    n = links.shape[0]
    depth = levels_from(links, np.array([0]))
    if (depth < 0).sum() > n // 2:  # A search must see most of the network to tell.
        depth = levels_from(_undirected(links), np.array([n // 2]))
    return int(np.bincount(depth[depth >= 0]).max())


def is_narrow(links: sparse.csr_array) -> bool:
    """Eliminating a cut of w nodes takes w³ operations, and iterating 1000 or so for each link."""
    return links.shape[0] <= _SMALL or _widest_level(links) ** 3 <= 1000 * links.nnz


def _undirected(links: sparse.csr_array) -> sparse.csr_array:
    return pattern(links) + pattern(links).T.tocsr()


def order(moves: sparse.csr_array) -> Ordering | None:
    """For a matrix with no diagonal; or None, if it would take too long or not fit in memory."""
    both_ways = _undirected(moves)
    groups = []
    for group in _dissect(both_ways):
        if len(group) > _WIDEST_CUT:
            return None
        groups.append(group)
    groups.reverse()
    nodes, ends = np.concatenate(groups), np.cumsum([len(group) for group in groups])
    place = np.empty_like(nodes)
    place[nodes] = np.arange(len(nodes))
    fronts = list(_fronts(place[sources(moves)], place[moves.indices], ends))
    own, outer = np.diff(ends, prepend=0.0), np.array([len(f.neighbours) for f in fronts], float)
    operations = float(2 * own @ (own**2 + own * outer + outer**2))
    numbers = own @ (own + 2 * outer) + 4 * ((own + outer) ** 2).max()
    if operations > _MOST_OPERATIONS or (numbers > 1e7 and 8 * numbers > resources.free_memory()):
        return None
    return Ordering(nodes, fronts, operations)


def _dissect(graph: sparse.csr_array) -> Iterator[Integers]:
    """Groups of nodes, from the last to be eliminated to the first. Each round cuts every piece."""
    nodes, degree = np.arange(graph.shape[0]), np.diff(graph.indptr)
    if len(nodes) <= _LEAF:
        yield nodes
        return
    # A hub, such as a state that every orbit can restart in, would make all levels one.
    done = degree > max(_LEAF, 10 * degree.mean())
    if done.any():
        yield nodes[done]
    piece = np.zeros(len(nodes), np.int64)
    while not done.all():
        nodes, graph, cut_from = nodes[~done], graph[~done][:, ~done], piece[~done]
        piece = csgraph.connected_components(graph, directed=False)[1]
        size = np.bincount(piece)
        done = _cuts(graph, piece, size)
        fronts = _shared_fronts(piece, size, cut_from)[piece[done]]
        by_front = np.argsort(fronts, kind="stable")
        yield from np.split(nodes[done][by_front], np.flatnonzero(np.diff(fronts[by_front])) + 1)


def _shared_fronts(piece: Integers, size: Integers, cut_from: Integers) -> Integers:
    """A number for each piece's front. The crumbs of one cut share, as a front has a fixed cost."""
    parent, front = np.empty_like(size), np.arange(len(size))
    parent[piece] = cut_from
    crumbs = np.flatnonzero(size < _LEAF // 4)
    crumbs = crumbs[np.argsort(parent[crumbs], kind="stable")]
    front[crumbs] = len(size) + parent[crumbs] + np.cumsum(size[crumbs]) // _LEAF
    return front


def _cuts(graph: sparse.csr_array, piece: Integers, size: Integers) -> Mask:
    """The best cut of each piece; or the whole piece, if it is small or has no good cut."""
    starts = np.cumsum(size) - size
    depth = levels_from(graph, np.argsort(piece, kind="stable")[starts])
    depth = levels_from(graph, np.lexsort((-depth, piece))[starts])  # Again, from a far end.
    leads_on, left = np.zeros(len(piece), bool), sources(graph)
    leads_on[left[depth[graph.indices] > depth[left]]] = True
    # A piece has fewer levels than nodes, so its levels can be numbered from its start.
    level, owner = starts[piece] + depth, np.repeat(np.arange(len(size)), size)
    in_level = np.bincount(level, minlength=len(piece))
    in_cut = np.bincount(level[leads_on], minlength=len(piece))
    beyond = (starts + size)[owner] - np.cumsum(in_level)
    smaller_side = np.minimum(beyond, size[owner] - beyond - in_cut)
    price = np.where(smaller_side > 0, in_cut / np.maximum(smaller_side, 1), np.inf)
    best = np.lexsort((price, owner))[starts]
    stays_whole = (size <= _LEAF) | (price[best] > 4)
    return stays_whole[piece] | (leads_on & (level == best[piece]))


def _fronts(rows: Integers, columns: Integers, ends: Integers) -> Iterator[Front]:
    """A link belongs to the front of its earlier end. What a front leaves goes to the next one."""
    earlier, later = np.minimum(rows, columns), np.maximum(rows, columns)
    by_front = np.argsort(earlier, kind="stable")
    own_links = np.split(by_front, np.searchsorted(earlier[by_front], ends[:-1]))
    waiting: dict[int, list[tuple[int, Integers]]] = {}
    for number, (first, end) in enumerate(zip([0, *ends], ends, strict=False)):
        links, children = own_links[number], waiting.pop(number, [])
        touched = np.concatenate([later[links], *(theirs for _, theirs in children)])
        neighbours = np.unique(touched[touched >= end])
        members = np.concatenate([np.arange(first, end), neighbours])
        row, column = members.searchsorted(rows[links]), members.searchsorted(columns[links])
        if len(neighbours):
            parent = int(ends.searchsorted(neighbours[0], "right"))
            waiting.setdefault(parent, []).append((number, neighbours))
        yield Front(
            slice(first, end),
            neighbours,
            links,
            row * len(members) + column,
            [(child, members.searchsorted(theirs)) for child, theirs in children],
        )
