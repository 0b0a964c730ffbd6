"""PageRank: the stationary density of a walker who sometimes jumps to a random node.

With damping d, and P scaled so that each row with links sums to 1, we solve v = 1 + d v P for the
row vector v. The PageRank is v / Σ v. Here v[j] is the expected number of visits to node j by
walkers who start, one from each node, and stop at their first jump.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ulamgraph import engine as engines
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.result import CellMap, Result, Rows, later_field, long_table, make_rows
from ulamgraph.arrays import Floats
from ulamgraph.checks import finite
from ulamgraph.errors import InputError
from ulamgraph.markov.chain import Chain
from ulamgraph.markov.solve.linear import Equations, accuracy_notes
from ulamgraph.network import Network

#: The limit on graph-tool's power iterations. At the default damping, 0.85^200 is below 1e-14.
_MAX_ITERATIONS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class PageRank(Result):
    """What ``pagerank`` finds.

    Attributes:
        damping: The probability of following a link.
        reverse: Whether the links were turned round, which makes this the CheiRank.
        min, max: The least and the greatest PageRank.
        top_cell: The cell with the greatest PageRank; the first such cell, in a tie.
        cells: A row for each node: its ``cell`` and ``pagerank``, which sums to 1.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> ug.pagerank(walk).top_cell
        1
    """

    table = "pagerank"
    damping: float
    min: float
    max: float
    top_cell: int
    reverse: bool = later_field(False)
    cells: Rows = long_table()

    def _cell_map(self) -> CellMap:
        return CellMap(
            self.cells["pagerank"], "CheiRank" if self.reverse else "PageRank", "density"
        )


@analysis(revision=2)
def pagerank(
    network: Network, damping: float = 0.85, engine: str | None = None, reverse: bool = False
) -> PageRank:
    """Return the share of time that a walker spends at each node, if it sometimes jumps at random.

    Args:
        network: Any network. Links are followed by their weights, and escape is ignored.
        damping: The probability of following a link. At a dead end the walker always jumps.
        engine: ``"graph-tool"`` or ``"scipy"``, which agree. By default the first, if it works.
        reverse: Whether to turn every link round, and scale each node's new links to sum to 1.
            That gives the CheiRank, which is high where much can be reached.

    Returns:
        A ``PageRank``, right to a relative 1e-8 unless a note says otherwise.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> ug.pagerank(walk, damping=0.5).cells["pagerank"].round(3).tolist()
        [0.278, 0.444, 0.278]
    """
    if not 0 < finite("damping", damping) < 1:
        raise InputError(f"damping must be above 0 and below 1, not {damping:g}.")
    engine = engines.choose(engine)
    links = network.to_scipy().T.tocsr() if reverse else network.to_scipy()
    totals = links.sum(axis=1)
    followed = damping * links.data / np.repeat(totals, np.diff(links.indptr))
    jump = np.where(totals > 0, 1 - damping, 1)
    walk = Chain(sparse.csr_array((followed, links.indices, links.indptr), links.shape), jump)
    guess = _graph_tool_pagerank(links, damping) if engine == engines.GRAPH_TOOL else None
    visits = Equations(walk, left=True).solve(
        np.ones(len(jump)), None if guess is None else guess * len(jump) / (guess @ jump)
    )
    notes = accuracy_notes(2 * visits.accuracy(), "The PageRank")
    if network.lost is not None:
        notes.append("PageRank ignores escape: each node's links are scaled to sum to 1.")
    rank = (visits.values / visits.values.sum()).astype(float)
    return PageRank(
        damping=float(damping),
        reverse=bool(reverse),
        min=float(rank.min()),
        max=float(rank.max()),
        top_cell=int(network.cells[np.argmax(rank >= rank.max() * (1 - 1e-9))]),
        cells=make_rows(cell=network.cells, pagerank=rank),
        engine=engine,
        notes=tuple(notes),
    )


def _graph_tool_pagerank(links: sparse.csr_array, damping: float) -> Floats:
    """Return graph-tool's PageRank of each node, as a first guess for our linear solver.

    graph-tool gives no error bound, so the solver checks the guess, and refines it if need be.
    """
    graph = engines.new_graph(links)
    weight = graph.new_ep("double", vals=links.data)
    iterate = engines.function("pagerank")
    return np.array(
        iterate(graph, damping, weight=weight, epsilon=1e-13, max_iter=_MAX_ITERATIONS).a
    )
