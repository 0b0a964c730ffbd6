"""Orders the nodes for Gaussian elimination by nested dissection, so that little fill-in appears.

A level of a breadth-first search cuts a network in two. Both halves can then be eliminated before
the cut without ever linking to each other, and each half is cut in the same way.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ulamgraph import resources
from ulamgraph.arrays import Integers, Mask
from ulamgraph.markov.graph import levels_from, pattern, sources

#: A piece of up to this many nodes is not cut again. The size is a judgement.
_LEAF = 64
#: Up to this many nodes, elimination takes a few milliseconds whatever the links.
_SMALL = 400
#: No elimination may take more operations than this, which is about two minutes of products.
_MOST_OPERATIONS = 4e12
#: A cut of more nodes than this would exceed ``_MOST_OPERATIONS`` by itself.
_WIDEST_CUT = 15_000


@dataclass(frozen=True)
class Front:
    """Describes nodes (``pivots``) that are eliminated together, in one dense matrix.

    The matrix holds the pivots and then their ``neighbours``, which are eliminated later. Nodes are
    numbered by their place in the elimination order.
    """

    pivots: slice
    neighbours: Integers
    #: The links that enter the elimination here, and their flat places in the dense matrix.
    links: Integers
    places: Integers
    #: Each earlier front whose fill-in is added here, and the rows here of that front's neighbours.
    children: list[tuple[int, Integers]]


@dataclass(frozen=True)
class Ordering:
    """Holds the nodes in elimination order, their fronts, and the count of float operations."""

    nodes: Integers
    fronts: list[Front]
    operations: float


def _widest_level(links: sparse.csr_array) -> int:
    """Estimate the size of a cut, as that of the largest level of a breadth-first search."""
    n = links.shape[0]
    depth = levels_from(links, np.array([0]))
    if (depth < 0).sum() > n // 2:  # A search must see most of the network to tell.
        depth = levels_from(_symmetric_links(links), np.array([n // 2]))
    return int(np.bincount(depth[depth >= 0]).max())


def is_narrow(links: sparse.csr_array) -> bool:
    """Return whether the network has cuts so small that elimination should beat iteration.

    Eliminating a cut of w nodes takes w³ operations, and iterating 1000 or so for each link.
    """
    if links.shape[0] <= _SMALL:
        return True
    widest = np.cbrt(1000 * links.nnz)
    return not _soon_spreads(links, widest) and _widest_level(links) <= widest


def _soon_spreads(links: sparse.csr_array, width: float) -> bool:
    """Return whether one of the first 20 levels of a breadth-first search is wider than ``width``.

    In a small world that is so, and it spares the search of the whole network.
    """
    is_seen, level = np.zeros(links.shape[0], bool), np.array([0])
    for _ in range(20):
        is_seen[level] = True
        targets = np.unique(links[level].indices)
        if len(level := targets[~is_seen[targets]]) > width:
            return True
    return False


def _symmetric_links(links: sparse.csr_array) -> sparse.csr_array:
    """Return a symmetric matrix that links two nodes if ``links`` does in either direction."""
    return pattern(links) + pattern(links).T.tocsr()


def order(moves: sparse.csr_array) -> Ordering | None:
    """Return an elimination order, or None if eliminating would be too slow or not fit in memory.

    ``moves`` is the matrix without its diagonal.
    """
    both_ways = _symmetric_links(moves)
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
    # The numbers of pivots and of neighbours in each front.
    inner, outer = np.diff(ends, prepend=0.0), np.array([len(f.neighbours) for f in fronts], float)
    operations = float(2 * inner @ (inner**2 + inner * outer + outer**2))
    floats = inner @ (inner + 2 * outer) + 4 * ((inner + outer) ** 2).max()
    if operations > _MOST_OPERATIONS or (floats > 1e7 and 8 * floats > resources.free_memory()):
        return None
    return Ordering(nodes, fronts, operations)


def _dissect(graph: sparse.csr_array) -> Iterator[Integers]:
    """Yield the groups of nodes of a nested dissection, from the last eliminated to the first.

    ``graph`` is undirected. Each round removes a cut from every connected piece that remains.
    """
    nodes, degree = np.arange(graph.shape[0]), np.diff(graph.indptr)
    if len(nodes) <= _LEAF:
        yield nodes
        return
    # A hub, such as a state that every orbit can restart in, would put every node within two
    # links of every other and leave no small cut. So hubs are removed first.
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
    """Return a front number for each piece, with tiny pieces grouped into shared fronts.

    Each front has a fixed overhead, so tiny pieces that were cut from the same parent share fronts
    of about ``_LEAF`` nodes. ``piece`` and ``cut_from`` give each node's piece and its parent.
    """
    parent, front = np.empty_like(size), np.arange(len(size))
    parent[piece] = cut_from
    tiny = np.flatnonzero(size < _LEAF // 4)
    tiny = tiny[np.argsort(parent[tiny], kind="stable")]
    front[tiny] = len(size) + parent[tiny] + np.cumsum(size[tiny]) // _LEAF
    return front


def _cuts(graph: sparse.csr_array, piece: Integers, size: Integers) -> Mask:
    """Return a mask of the nodes in the best cut of each connected piece of ``graph``.

    The best cut is the breadth-first level with the fewest nodes relative to its smaller side. A
    piece that is small, or has no good cut, is marked whole. ``piece`` gives each node's piece, and
    ``size`` each piece's number of nodes.
    """
    starts = np.cumsum(size) - size
    depth = levels_from(graph, np.argsort(piece, kind="stable")[starts])
    depth = levels_from(graph, np.lexsort((-depth, piece))[starts])  # Again, from a far end.
    leads_on, origins = np.zeros(len(piece), bool), sources(graph)
    leads_on[origins[depth[graph.indices] > depth[origins]]] = True
    # A piece has fewer levels than nodes, so its levels can be numbered from its start.
    level, owner = starts[piece] + depth, np.repeat(np.arange(len(size)), size)
    in_level = np.bincount(level, minlength=len(piece))
    in_cut = np.bincount(level[leads_on], minlength=len(piece))
    beyond = (starts + size)[owner] - np.cumsum(in_level)
    smaller_side = np.minimum(beyond, size[owner] - beyond - in_cut)
    cost = np.where(smaller_side > 0, in_cut / np.maximum(smaller_side, 1), np.inf)
    best = np.lexsort((cost, owner))[starts]
    stays_whole = (size <= _LEAF) | (cost[best] > 4)
    return stays_whole[piece] | (leads_on & (level == best[piece]))


def _fronts(rows: Integers, columns: Integers, ends: Integers) -> Iterator[Front]:
    """Yield the ``Front`` of each group of nodes, in elimination order.

    ``rows`` and ``columns`` give the links, with nodes numbered in that order, and ``ends`` is
    where each group stops. A link belongs to the front of its earlier node. The fill-in of a front
    goes to the front of its first neighbour.
    """
    earlier, later = np.minimum(rows, columns), np.maximum(rows, columns)
    by_front = np.argsort(earlier, kind="stable")
    links_by_front = np.split(by_front, np.searchsorted(earlier[by_front], ends[:-1]))
    waiting: dict[int, list[tuple[int, Integers]]] = {}
    for number, (first, end) in enumerate(zip([0, *ends], ends, strict=False)):
        links, children = links_by_front[number], waiting.pop(number, [])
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
