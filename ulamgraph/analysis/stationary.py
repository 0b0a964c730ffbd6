"""The density that the operator leaves as it is."""

from dataclasses import dataclass

import numpy as np

from ulamgraph.analysis.chain import is_series, long_run_notes, long_run_part
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows
from ulamgraph.engine import SCIPY
from ulamgraph.markov.density import long_run
from ulamgraph.markov.linear import accuracy_notes
from ulamgraph.markov.pairs import rate_of
from ulamgraph.network import Network


@dataclass(frozen=True, eq=False, kw_only=True)
class Stationary(Result):
    """``cells`` has ``cell`` and ``probability`` for every node: 0 for those left out.

    ``entropy`` is -Σ p ln p, and ``residual`` the L1 norm of one step's change.
    """

    table = "stationary"
    min: float
    max: float
    entropy: float
    escape_rate: float
    residual: float
    largest: bool
    nodes_used: int
    closed_components: int
    cells: Rows = long_table()


@analysis(revision=2)
def stationary(network: Network, largest: bool = False) -> Stationary:
    """The stationary probability of each cell, to a relative 1e-8 unless a note says otherwise.

    In an open system it is that of the orbits which have not yet escaped. Several closed
    components each get their own, weighted by their number of nodes.
    """
    part = long_run_part(network, share=float(largest))
    found = long_run(part.chain, network.visits[part.nodes] if is_series(network) else None)
    doubts = accuracy_notes(found.accuracy, "The stationary density")
    doubts += accuracy_notes(found.loss_accuracy, "The escape rate")
    probability = part.spread(found.values, network.n_nodes, 0)
    density, escape_rate = probability[part.nodes], rate_of(complex(found.loss))
    image, positive = density @ part.chain.matrix, found.values[found.values > 0]
    return Stationary(
        min=float(density.min()),
        max=float(density.max()),
        entropy=float(abs(positive @ np.log(positive))),
        escape_rate=escape_rate,
        residual=float(abs(image / image.sum() - density).sum()),
        largest=bool(largest),
        nodes_used=len(part.nodes),
        closed_components=int(part.chain.components.closed.sum()),
        cells=make_rows(cell=network.cells, probability=probability),
        engine=SCIPY,
        notes=(*long_run_notes(part.chain, escape_rate), *part.notes, *doubts),
    )
