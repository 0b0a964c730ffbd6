"""How small a world the network is, beside a random graph of the same degrees."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph import engine as engines
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.erdos import distances_from
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows
from ulamgraph.checks import whole
from ulamgraph.markov.graph import pattern
from ulamgraph.network import Network


@dataclass(frozen=True, eq=False, kw_only=True)
class SmallWorld(Result):
    """``random_`` fields are the rewired graph's. ``cells`` has each one's ``clustering``."""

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
    """Clustering, mean distance and strongly connected components. It needs graph-tool.

    Clustering is the global coefficient with directions and loops dropped. The mean distance
    is over directed paths from ``sources`` random nodes to the others that they reach. The
    random graph is rewired so that every node keeps its in- and out-degree.
    """
    sources, seed = (
        min(whole("sources", sources, 1), network.n_nodes),
        whole("seed", seed, 0, 2**31 - 2),
    )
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


def _measures(
    network: Network, nodes: NDArray[np.int64]
) -> tuple[dict[str, Any], NDArray[np.float64]]:
    links = pattern(network.links).copy()
    simple = engines.new_graph(sparse.triu(links + links.T, 1, format="csr"))
    simple.set_directed(False)
    with np.errstate(all="ignore"):
        clustering = engines.function("global_clustering")(simple)[0]
    local = np.array(engines.function("local_clustering")(simple).a)
    sizes = engines.function("label_components")(network._graph)[1]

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
    return {
        "clustering": float(clustering) if np.isfinite(clustering) else None,
        "mean_distance": mean,
        "mean_distance_error": error,
        "components": len(sizes),
        "largest_component": int(sizes.max()),
    }, local
