"""The route from one place to another, by the fewest links or by the greatest probability.

A route's probability is the product of its links' weights w. So the most probable route is the
shortest when a link has the length -ln w, and Dijkstra's search finds it. For the fewest links, a
breadth-first search first discards every link that does not lead one step further from the source.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ulamgraph import engine as engines
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.regions import Region, nodes_in, region_notes, region_text
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows
from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.errors import InputError
from ulamgraph.markov.graph import sources, with_root, with_weights
from ulamgraph.network import Network
from ulamgraph.phrasing import option


@dataclass(frozen=True, eq=False, kw_only=True)
class Route(Result):
    """What ``path`` finds. If there is no route, the figures are None and there are no steps.

    Attributes:
        links: How many links the route has.
        probability: The product of their weights. It is 0 if it is too small for a float64.
        log10_probability: The logarithm of that product, however small it is.
        source, target: The regions, as text.
        by: What was optimised: ``"links"`` or ``"probability"``.
        steps: A row for each cell on the way: its ``step`` from 0, its ``cell``, and the
            ``probability`` and ``log10_probability`` of the route so far.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> ug.path(walk, source=0, target=2).steps["cell"].tolist()
        [0, 1, 2]
    """

    table = "path"
    links: int | None
    probability: float | None
    log10_probability: float | None
    source: str
    target: str
    by: str
    steps: Rows = long_table()


@analysis()
def path(
    network: Network, source: Region, target: Region, by: str = "links", engine: str | None = None
) -> Route:
    """Return the best route from any cell of ``source`` to any cell of ``target``.

    Args:
        network: Any network.
        source: A point, a box such as ``[(0, 0.1), (0, 1)]``, or a list or set of labels or
            cells' names.
        target: Likewise.
        by: ``"links"`` for the fewest links, and among such routes the most probable; or
            ``"probability"`` for the most probable route of any length.
        engine: ``"graph-tool"`` or ``"scipy"``. By default the first, if it works. They may choose
            differently among routes that are equally good.

    Returns:
        A ``Route``.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> route = ug.path(walk, source=0, target=2)
        >>> route.links, route.probability
        (2, 0.5)
    """
    if by not in ("links", "probability"):
        raise InputError(f"{option('by')} must be links or probability, not {by!r}.")
    in_source, in_target = nodes_in(network, source), nodes_in(network, target)
    engine, notes = engines.choose(engine), region_notes(network, source, target)
    matrix = network.to_scipy()
    matrix.eliminate_zeros()
    nodes = _best_route(matrix, in_source, in_target, by == "links", engine)
    weights = np.array([matrix[i, j] for i, j in pairwise(nodes)], float)
    weights = np.append(1.0, weights)[: len(nodes)]
    with np.errstate(under="ignore"):
        products, logarithms = np.cumprod(weights), np.cumsum(np.log10(weights))
    products[products < np.finfo(float).tiny] = 0
    if not len(nodes):
        notes.append(f"No route leads from {region_text(source)} to {region_text(target)}.")
    elif not products[-1]:
        power = math.floor(logarithms[-1])
        notes.append(
            f"The route's probability is {10 ** (logarithms[-1] - power):.4g}e{power}, which is "
            "too small for a float64. It shows as 0, and log10_probability holds it."
        )
    return Route(
        links=len(nodes) - 1 if len(nodes) else None,
        probability=float(products[-1]) if len(nodes) else None,
        log10_probability=float(logarithms[-1]) if len(nodes) else None,
        source=region_text(source),
        target=region_text(target),
        by=by,
        steps=make_rows(
            step=np.arange(len(nodes)),
            cell=network.cells[nodes],
            probability=products,
            log10_probability=logarithms,
        ),
        engine=engine,
        notes=tuple(notes),
    )


def _best_route(
    matrix: sparse.csr_array, in_source: Mask, in_target: Mask, fewest_links: bool, engine: str
) -> Integers:
    """Return the nodes of the best route, or none if there is no route.

    The searches start from an extra last node, whose links to the source have the length 0.
    """
    root, graph = matrix.shape[0], with_root(matrix, np.flatnonzero(in_source))
    lengths = np.append(np.maximum(-np.log(matrix.data), 0), np.zeros(in_source.sum()))
    graph, goals = with_weights(graph, lengths), np.flatnonzero(in_target)
    if fewest_links:
        depth = _search(graph, root, engine, weighted=False)[0]
        goals, before = goals[depth[goals] == depth[goals].min()], depth[sources(graph)]
        leads_on = (depth[graph.indices] == before + 1) & (before < depth[goals[0]])
        indptr = np.append(0, np.cumsum(leads_on))[graph.indptr].astype(graph.indptr.dtype)
        graph = sparse.csr_array((lengths[leads_on], graph.indices[leads_on], indptr), graph.shape)
    distance, parent = _search(graph, root, engine, weighted=True)
    route = [goals[np.argmin(distance[goals])]]
    if np.isinf(distance[route[0]]):
        return np.empty(0, np.int64)
    while parent[route[-1]] != root:
        route.append(parent[route[-1]])
    return np.array(route[::-1], np.int64)


def _search(
    graph: sparse.csr_array, root: int, engine: str, weighted: bool
) -> tuple[Floats, Integers]:
    """Return each node's distance from ``root``, which may be infinite, and the node before it.

    The distance counts links, unless it is ``weighted`` by the entries of ``graph``.
    """
    if engine == engines.SCIPY:
        distance, parent = csgraph.dijkstra(
            graph, indices=root, return_predecessors=True, unweighted=not weighted
        )
        return distance, parent
    network = engines.new_graph(graph)
    weights = network.new_ep("double", vals=graph.data) if weighted else None
    distance, parent = engines.function("shortest_distance")(
        network, network.vertex(root), weights=weights, pred_map=True
    )
    # graph-tool makes an unreached node its own predecessor.
    is_reached = parent.a != np.arange(root + 1)
    is_reached[root] = True
    return np.where(is_reached, distance.a, np.inf), np.array(parent.a)
