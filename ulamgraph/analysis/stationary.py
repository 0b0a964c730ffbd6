"""The density that the operator leaves as it is."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ulamgraph.analysis import eigen
from ulamgraph.analysis.chain import Chain, chain, reached_from
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows, require_stored
from ulamgraph.analysis.spectrum import long_run_notes, solve_blocks, whole_mode
from ulamgraph.engine import SCIPY
from ulamgraph.errors import ConvergenceError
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


def stationary(network: Network, largest: bool = False) -> Stationary:
    """The stationary probability of each cell.

    In an open system it is that of the orbits which have not yet escaped. Several closed
    components each get their own, weighted by their number of nodes.
    """
    require_stored(network, "stationary")
    used = chain(network, share=float(largest))
    density = long_run_density(used)
    image = density @ used.matrix
    closed = int(used.components.closed.sum())
    escape_rate = 0.0 if closed else float(abs(np.log(image.sum())))
    probability = np.zeros(network.n_nodes)
    probability[used.nodes] = density
    positive = density[density > 0]
    return Stationary(
        min=float(density.min()),
        max=float(density.max()),
        entropy=float(abs(positive @ np.log(positive))),
        escape_rate=escape_rate,
        residual=float(abs(image / image.sum() - density).sum()),
        largest=bool(largest),
        nodes_used=len(used.nodes),
        closed_components=closed,
        cells=make_rows(cell=network.cells, probability=probability),
        engine=SCIPY,
        notes=(*used.notes, *long_run_notes(closed, escape_rate)),
    )


def long_run_density(used: Chain) -> NDArray[np.float64]:
    parts = used.components
    if not parts.closed.any():
        return _surviving_density(used)
    density = np.zeros(len(used.nodes))
    for members in parts.members(np.flatnonzero(parts.closed)):
        block = used.block(members)
        if abs(block.sum(axis=0) - 1).max() < 1e-12:  # Doubly stochastic.
            density[members] = 1
            continue
        pairs = eigen.solve(block, 1)
        _require(len(pairs.values) == 1 and abs(pairs.values[0] - 1) < 1e-8)
        vector = abs(pairs.vector(0))
        density[members] = len(members) * vector / vector.sum()
    return density / density.sum()


def _surviving_density(used: Chain) -> NDArray[np.float64]:
    """Of the block that empties most slowly; among equals, of one with no other downstream."""
    blocks, ceiling = solve_blocks(used, 1, None)
    blocks = [block for block in blocks if len(block[1].values)]
    top = max((abs(pairs.values[0]) for _, pairs in blocks), default=-1)
    _require(top >= ceiling)
    slowest = [block for block in blocks if abs(block[1].values[0]) > top - 1e-12]
    nodes = np.arange(len(used.nodes))
    last = min(slowest, key=lambda block: reached_from(used.matrix, nodes == block[0][0]).sum())
    vector = abs(whole_mode(used, last, 0))
    return vector / vector.sum()


def _require(converged: bool) -> None:
    if not converged:
        raise ConvergenceError("The stationary density did not converge; try a smaller M.")
