"""Small-world measures of the network, beside those of a random graph with the same degrees.

The global clustering coefficient is 3 × triangles / connected triples, in the undirected graph
without self-loops. The mean distance is Σ d(i, j) / pairs, over a random sample of sources i and
all other nodes j that they reach.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ulamgraph import engine as engines
from ulamgraph import resources
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows
from ulamgraph.analysis.structure.distances import mean_distance, random_nodes
from ulamgraph.arrays import Floats, Integers
from ulamgraph.checks import whole
from ulamgraph.markov.graph import pattern
from ulamgraph.markov.searches import search_from
from ulamgraph.network import Network, shared_graph


@dataclass(frozen=True, eq=False, kw_only=True)
class SmallWorld(Result):
    """What ``smallworld`` finds. A ``random_`` field is the same for the rewired graph.

    Attributes:
        clustering, random_clustering: The global coefficient, with directions and loops dropped;
            None if no node has two neighbours.
        mean_distance, random_mean_distance: In links, from the sources to the others they reach.
        mean_distance_error, random_mean_distance_error: The standard error of that sample.
        components, random_components: How many strongly connected components there are.
        largest_component, random_largest_component: How many nodes the largest component has.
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
    """Return the clustering, mean distance and components, beside those of a random graph.

    The random graph is the network rewired so that every node keeps its in- and out-degree. This
    analysis needs graph-tool.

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
    nodes = random_nodes(network.n_nodes, sources, seed)
    measures, local = _small_world_measures(network, nodes)
    random_measures, _ = _small_world_measures(_rewired_network(network, seed), nodes)
    return SmallWorld(
        **measures,
        **{f"random_{name}": value for name, value in random_measures.items()},
        sources=sources,
        seed=seed,
        cells=make_rows(cell=network.cells, clustering=local),
        engine=engines.GRAPH_TOOL,
    )


def _rewired_network(network: Network, seed: int) -> Network:
    """Return a copy of the network with its links shuffled, keeping each in- and out-degree."""
    if network.n_links < 2:
        return network
    graph = engines.new_graph(network.links)
    engines.function("seed_rng")(seed + 1)  # graph-tool takes 0 to mean "seed at random".
    loops = bool(network.links.diagonal().any())
    engines.function("random_rewire")(graph, model="configuration", n_iter=4, self_loops=loops)
    edges = graph.get_edges()
    return Network(
        None, network.cells, sparse.csr_array((np.ones(len(edges)), edges.T), network.links.shape)
    )


def _small_world_measures(network: Network, nodes: Integers) -> tuple[dict[str, Any], Floats]:
    """Return the scalar fields of ``SmallWorld`` for one graph, and each node's clustering.

    Distances are measured from ``nodes``.
    """
    links = pattern(network.links).copy()
    simple = engines.new_graph(sparse.triu(links + links.T, 1, format="csr"))
    simple.set_directed(False)
    with np.errstate(all="ignore"):
        clustering = engines.function("global_clustering")(simple)[0]
    local = np.array(engines.function("local_clustering")(simple).a)
    sizes = engines.function("label_components")(shared_graph(network))[1]
    mean, error = mean_distance(
        search_from(network.links, nodes, resources.cores()), network.n_nodes
    )
    return {
        "clustering": float(clustering) if np.isfinite(clustering) else None,
        "mean_distance": mean,
        "mean_distance_error": error,
        "components": len(sizes),
        "largest_component": int(sizes.max()),
    }, local
