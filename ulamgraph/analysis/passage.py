"""First passage: how long it takes to reach a region, and which of two comes first."""

from dataclasses import dataclass

import numpy as np

from ulamgraph.analysis.chain import part_towards
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.regions import Region, nodes_in, region_text
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows
from ulamgraph.engine import SCIPY
from ulamgraph.errors import InputError
from ulamgraph.markov.graph import reaching
from ulamgraph.markov.linear import accuracy_notes
from ulamgraph.markov.passage import arrival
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


@analysis(revision=2)
def hitting(network: Network, target: Region) -> Hitting:
    """The mean time from each cell to ``target``, a box or a point. A transition takes one lag."""
    in_target, n = nodes_in(network, target), network.n_nodes
    part = part_towards(network, in_target)
    found = arrival(part.chain, in_target[part.nodes], np.zeros(len(part.nodes), bool), True)
    notes = [*part.notes, *accuracy_notes(found.accuracy, "The hitting time")]
    times = found.steps * (network.spec.lag if network.spec else 1)
    time_if_hit = part.spread(times, n, np.nan)
    certain_times = times[found.is_certain & ~in_target[part.nodes]]
    if n_uncertain := int((~found.is_certain).sum()):
        notes.append(
            f"From {n_uncertain:,} nodes an orbit may escape or be trapped, so their mean "
            "time is infinite; time_if_hit is that of the orbits which do arrive."
        )
    if np.isinf(time_if_hit).any():
        notes.append("Some times are finite but above 1e308, and so show as infinite.")
    with np.errstate(over="ignore"):
        mean, most = (
            float(of(certain_times)) if len(certain_times) else None for of in (np.mean, np.max)
        )
    return Hitting(
        mean=mean,
        max=most,
        never=n - int(found.is_certain.sum()),
        target=region_text(target),
        target_cells=int(in_target.sum()),
        cells=make_rows(
            cell=network.cells,
            time=part.spread(np.where(found.is_certain, times, np.inf), n, np.inf),
            probability=part.spread(found.probability, n, 0),
            time_if_hit=time_if_hit,
        ),
        engine=SCIPY,
        notes=tuple(notes),
    )


@analysis(revision=2)
def committor(network: Network, source: Region, target: Region) -> Committor:
    """The probability, from each cell, of reaching ``target`` before ``source`` or an escape."""
    in_source, in_target = nodes_in(network, source), nodes_in(network, target)
    if shared := int((in_source & in_target).sum()):
        folded = (
            " (a fold makes a box and its mirror image one)"
            if network.grid and network.grid.fold
            else ""
        )
        raise InputError(
            f"The source and the target share {shared:,} cell(s){folded}; keep them apart."
        )
    part = part_towards(network, in_source | in_target)
    found = arrival(part.chain, in_target[part.nodes], in_source[part.nodes])
    is_decided = reaching(part.chain.matrix, (in_source | in_target)[part.nodes])
    doubts = accuracy_notes(found.accuracy, "The committor")
    probability = part.spread(
        np.where(is_decided, found.probability, np.nan), network.n_nodes, np.nan
    )
    return Committor(
        mean=float(np.nanmean(probability)),
        undecided=int(np.isnan(probability).sum()),
        source=region_text(source),
        target=region_text(target),
        source_cells=int(in_source.sum()),
        target_cells=int(in_target.sum()),
        cells=make_rows(cell=network.cells, probability=probability),
        engine=SCIPY,
        notes=(*part.notes, *doubts),
    )
