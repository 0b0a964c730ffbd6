"""How small a world the network is, beside a random graph of the same degrees."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ulamgraph import engine as engines
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows
from ulamgraph.analysis.structure.erdos import distances_from
from ulamgraph.arrays import Floats, Integers
from ulamgraph.checks import whole
from ulamgraph.markov.graph import pattern
from ulamgraph.network import Network, shared_graph


@dataclass(frozen=True, eq=False, kw_only=True)
class SmallWorld(Result):
    """What ``smallworld`` finds. Each ``random_`` field is its namesake for the rewired graph.

    Attributes:
        clustering, random_clustering: The global coefficient, with directions and loops dropped;
            None if no node has two neighbours.
        mean_distance, random_mean_distance: In links, from the sources to the others they reach.
        mean_distance_error, random_mean_distance_error: The standard error of that sample.
        components, random_components: How many strongly connected components there are.
        largest_component, random_largest_component: The nodes in the largest.
        sources, seed: How many nodes the distances are from, and the seed that chose them.
        cells: A row for each node: its ``cell`` and local ``clustering``.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> cat = ug.build(ug.CatMap(L=3), M=11)
        >>> ug.smallworld(cat).largest_component
        363
    """

    table = "smallworld"
    clustering: float | None
    mean_distance: float | None
    mean_distance_error: float | None
    components: int
    largest_component: int
    random_clustering: float | None
    random_mean_distance: float | None
    random_mean_distance_error: float | None
    random_components: int
    random_largest_component: int
    sources: int
    seed: int
    cells: Rows = long_table()


@analysis()
def smallworld(network: Network, sources: int = 32, seed: int = 0) -> SmallWorld:
    """Clustering, mean distance and components, beside a random graph. It needs graph-tool.

    The random graph is rewired so that every node keeps its in- and out-degree.

    Args:
        network: Any network. Weights are ignored.
        sources: How many random nodes to measure directed distances from.
        seed: For that sample, and for the rewiring.

    Returns:
        A ``SmallWorld``, with distances in links.

    Example:
        >>> cat = ug.build(ug.CatMap(L=3), M=11)
        >>> ug.smallworld(cat, sources=4).components
        1
    """
    sources = min(whole("sources", sources, 1), network.n_nodes)
    seed = whole("seed", seed, 0, 2**31 - 2)
    engines.require("smallworld")
    nodes = np.random.default_rng(seed).choice(network.n_nodes, sources, replace=False)
    own, local = _measures(network, nodes)
    random, _ = _measures(_rewired(network, seed), nodes)
    return SmallWorld(
        **own,
        **{f"random_{name}": value for name, value in random.items()},
        sources=sources,
        seed=seed,
        cells=make_rows(cell=network.cells, clustering=local),
        engine=engines.GRAPH_TOOL,
    )


def _rewired(network: Network, seed: int) -> Network:
    if network.n_links < 2:
        return network
    graph = engines.new_graph(network.links)
    engines.function("seed_rng")(seed + 1)  # 0 would mean the system's entropy.
    loops = bool(network.links.diagonal().any())
    engines.function("random_rewire")(graph, model="configuration", n_iter=4, self_loops=loops)
    edges = graph.get_edges()
    return Network(
        None, network.cells, sparse.csr_array((np.ones(len(edges)), edges.T), network.links.shape)
    )


def _measures(network: Network, nodes: Integers) -> tuple[dict[str, Any], Floats]:
    links = pattern(network.links).copy()
    simple = engines.new_graph(sparse.triu(links + links.T, 1, format="csr"))
    simple.set_directed(False)
    with np.errstate(all="ignore"):
        clustering = engines.function("global_clustering")(simple)[0]
    local = np.array(engines.function("local_clustering")(simple).a)
    sizes = engines.function("label_components")(shared_graph(network))[1]
    mean, error = _mean_distance(network, nodes)
    return {
        "clustering": float(clustering) if np.isfinite(clustering) else None,
        "mean_distance": mean,
        "mean_distance_error": error,
        "components": len(sizes),
        "largest_component": int(sizes.max()),
    }, local


def _mean_distance(network: Network, nodes: Integers) -> tuple[float | None, float | None]:
    """From ``nodes`` to all that they reach, and its standard error."""
    totals, reached = np.zeros((2, len(nodes)))
    for i, node in enumerate(nodes):
        distances = distances_from(network, int(node), engines.GRAPH_TOOL)
        totals[i], reached[i] = distances[distances > 0].sum(), np.count_nonzero(distances > 0)
    mean = error = None
    if reached.any():
        mean = float(totals.sum() / reached.sum())
    if mean is not None and len(nodes) > 1:  # Of a ratio, in a sample drawn without replacement.
        unsampled = 1 - len(nodes) / network.n_nodes
        error = float(
            np.std(totals - mean * reached, ddof=1)
            / reached.mean()
            * np.sqrt(unsampled / len(nodes))
        )
    return mean, error
