"""PageRank: the stationary density of a walker who sometimes jumps to a random node."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ulamgraph import engine as engines
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows, require_stored
from ulamgraph.checks import finite
from ulamgraph.errors import InputError
from ulamgraph.network import Network

_TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False, kw_only=True)
class PageRank(Result):
    """``cells`` has ``cell`` and ``pagerank``, which sums to 1."""

    table = "pagerank"
    damping: float
    min: float
    max: float
    top_cell: int
    cells: Rows = long_table()


def pagerank(network: Network, damping: float = 0.85, engine: str | None = None) -> PageRank:
    """The walker follows a link with probability ``damping``, and always jumps at a dead end."""
    require_stored(network, "pagerank")
    if not 0 < finite("damping", damping) <= 0.9999:
        raise InputError(f"damping must be above 0 and at most 0.9999, not {damping:g}.")
    engine = engines.choose(engine)
    rounds = (
        math.ceil(math.log(_TOLERANCE) / math.log(damping)) + 1
    )  # Each shrinks the error by damping.
    if engine == engines.GRAPH_TOOL:
        graph = engines.new_graph(network.links)
        weight = graph.new_ep("double", vals=network.weights)
        rank = np.array(
            engines.function("pagerank")(
                graph, damping, weight=weight, epsilon=_TOLERANCE, max_iter=rounds
            ).a
        )
    else:
        rank = _iterate(network, damping, rounds)
    rank /= rank.sum()
    escapes = ("PageRank ignores escape: each node's links are scaled to sum to 1.",)
    return PageRank(
        damping=float(damping),
        min=float(rank.min()),
        max=float(rank.max()),
        top_cell=int(network.cells[np.argmax(rank >= rank.max() * (1 - 1e-9))]),
        cells=make_rows(cell=network.cells, pagerank=rank),
        engine=engine,
        notes=() if network.lost is None else escapes,
    )


def _iterate(network: Network, damping: float, rounds: int) -> NDArray[np.float64]:
    matrix = network.to_scipy()
    totals = matrix.sum(axis=1)
    totals[totals == 0] = 1
    rank = np.full(network.n_nodes, 1 / network.n_nodes)
    for _ in range(rounds):
        moved = damping * ((rank / totals) @ matrix)
        rank, previous = moved + (1 - moved.sum()) / network.n_nodes, rank
        if abs(rank - previous).sum() < _TOLERANCE:
            break
    return rank
