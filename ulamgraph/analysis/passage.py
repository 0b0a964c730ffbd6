"""First passage: how long it takes to reach a region, and which of two comes first."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph.analysis.chain import Chain, Mask, chain_towards, reaching
from ulamgraph.analysis.linear import solve_shifted
from ulamgraph.analysis.regions import Region, nodes_in, region_text
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows, require_stored
from ulamgraph.engine import SCIPY
from ulamgraph.errors import InputError
from ulamgraph.network import Network


@dataclass(frozen=True, eq=False, kw_only=True)
class Hitting(Result):
    """``cells`` has ``cell``, mean ``time``, ``probability`` of arriving, and ``time_if_hit``.

    ``time`` is infinite for the ``never`` nodes that may never arrive. ``mean`` and ``max`` are
    over the other nodes outside the target.
    """

    table = "hitting"
    mean: float | None
    max: float | None
    never: int
    target: str
    target_cells: int
    cells: Rows = long_table()


@dataclass(frozen=True, eq=False, kw_only=True)
class Committor(Result):
    """``cells`` has ``cell`` and ``probability``: NaN where neither region can be reached."""

    table = "committor"
    mean: float
    undecided: int
    source: str
    target: str
    source_cells: int
    target_cells: int
    cells: Rows = long_table()


def _stopped(used: Chain, stops: Mask) -> sparse.csr_array:
    """The matrix of orbits that end on arrival."""
    matrix = sparse.csr_array(sparse.diags_array((~stops).astype(float)) @ used.matrix)
    matrix.eliminate_zeros()
    return matrix


def _arrival(matrix: sparse.csr_array, target: Mask) -> NDArray[np.float64]:
    free = np.flatnonzero(reaching(matrix, target) & ~target)
    probability = target.astype(float)
    probability[free] = solve_shifted(matrix[free][:, free], (matrix @ probability)[free])
    return probability.clip(0, 1)


def hitting(network: Network, target: Region) -> Hitting:
    """The mean time from each cell to ``target``, a box or a point. A transition takes one lag."""
    require_stored(network, "hitting")
    goals = nodes_in(network, target)
    used = chain_towards(network, goals)
    inside = goals[used.nodes]
    matrix = _stopped(used, inside)
    possible = reaching(matrix, inside)
    unsure = reaching(matrix, ~possible | (used.leaks & ~inside))
    chance = (
        np.where(unsure, _arrival(matrix, inside), 1.0) if unsure.any() else np.ones(len(inside))
    )
    free = np.flatnonzero(possible & ~inside & (chance > 0))
    steps = np.where(inside, 0.0, np.nan)
    steps[free] = solve_shifted(matrix[free][:, free], chance[free]) / chance[free]

    time, probability, if_hit = (np.full(network.n_nodes, fill) for fill in (np.inf, 0.0, np.nan))
    if_hit[used.nodes] = steps * (network.spec.lag if network.spec else 1)
    time[used.nodes] = np.where(unsure, np.inf, if_hit[used.nodes])
    probability[used.nodes] = chance
    finite = time[np.isfinite(time) & ~goals]
    notes = list(used.notes)
    if unsure.any():
        notes.append(
            f"From {int(unsure.sum()):,} nodes an orbit may escape or be trapped, so their mean "
            "time is infinite; time_if_hit is that of the orbits which do arrive."
        )
    return Hitting(
        mean=float(finite.mean()) if len(finite) else None,
        max=float(finite.max()) if len(finite) else None,
        never=int(np.isinf(time).sum()),
        target=region_text(target),
        target_cells=int(goals.sum()),
        cells=make_rows(cell=network.cells, time=time, probability=probability, time_if_hit=if_hit),
        engine=SCIPY,
        notes=tuple(notes),
    )


def committor(network: Network, source: Region, target: Region) -> Committor:
    """The probability, from each cell, of reaching ``target`` before ``source`` or an escape."""
    require_stored(network, "committor")
    first, second = nodes_in(network, source), nodes_in(network, target)
    if shared := int((first & second).sum()):
        folded = (
            " (a fold makes a box and its mirror image one)"
            if network.grid and network.grid.fold
            else ""
        )
        raise InputError(
            f"The source and the target share {shared:,} cell(s){folded}; keep them apart."
        )
    used = chain_towards(network, first | second)
    stops = (first | second)[used.nodes]
    matrix = _stopped(used, stops)
    probability = np.full(network.n_nodes, np.nan)
    probability[used.nodes] = np.where(
        reaching(matrix, stops), _arrival(matrix, second[used.nodes]), np.nan
    )
    return Committor(
        mean=float(np.nanmean(probability)),
        undecided=int(np.isnan(probability).sum()),
        source=region_text(source),
        target=region_text(target),
        source_cells=int(first.sum()),
        target_cells=int(second.sum()),
        cells=make_rows(cell=network.cells, probability=probability),
        engine=SCIPY,
        notes=used.notes,
    )
