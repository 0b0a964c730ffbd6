"""The evolution of a density that starts in one cell.

The density is the row vector p(t) = p(0) P^t. Its mass is m(t) = Σ p(t), and its L1 distance from
the stationary density π is Σ |p(t) / m(t) - π|.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ulamgraph import progress
from ulamgraph.analysis.chain import long_run_part
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.mixing.long_run import stationary_density
from ulamgraph.analysis.regions import Region, origin
from ulamgraph.analysis.result import (
    Rows,
    Timed,
    long_table,
    make_rows,
    unrecorded,
)
from ulamgraph.arrays import Floats
from ulamgraph.checks import whole
from ulamgraph.engine import SCIPY
from ulamgraph.errors import InputError
from ulamgraph.markov.solve.linear import accuracy_notes
from ulamgraph.network import Network


@dataclass(frozen=True, eq=False, kw_only=True)
class Evolution(Timed):
    """What ``evolve`` finds. Times are in transitions.

    Attributes:
        start, start_cell: The starting point as text, and the number of its first cell.
        t: How many steps were taken.
        steps: A row for each ``t`` from 0. ``cells_touched`` counts the cells with some
            probability, and ``mass`` is the probability of not having escaped. ``l1_distance``
            is from the surviving density to the stationary one, and falls as exp(-γ1 t / 2).
            If the data has a clock, ``t_clock`` is the time in ``clock_unit``.
        densities: For each time in ``snapshots``, the probability of each node; or None.
        clock_unit: The unit of the data's clock, such as ``"h"``; or None if it has no clock.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> ug.evolve(walk, t=2, start=0, snapshots=[2]).densities[2].tolist()
        [0.5, 0.0, 0.5]
    """

    table = "evolve"
    start: str
    start_cell: int
    t: int
    steps: Rows = long_table(times={"t": "transitions"})
    densities: dict[int, Floats] | None = unrecorded()


@analysis(revision=3, extras=("snapshots",))
def evolve(
    network: Network, t: int = 20, start: Region | None = None, snapshots: Sequence[int] = ()
) -> Evolution:
    """Return how a density spreads, step by step, when all probability starts in one cell.

    Args:
        network: Any network.
        t: How many transitions to take.
        start: A point, a label or a cell's name; or several cells, which share the probability
            equally. By default where the map's orbits start, else the most visited cell.
        snapshots: The times, from 0 to ``t``, whose densities to keep.

    Returns:
        An ``Evolution``, with a row for each step.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> ug.evolve(walk, t=2, start=0).steps["cells_touched"].tolist()
        [1, 1, 2]
    """
    t = whole("t", t, 0, 10**7)
    times = {whole("A snapshot's time", time, 0, t) for time in snapshots}
    nodes, place, notes = origin(network, start, "start")
    part = long_run_part(network)
    density = np.isin(part.nodes, nodes).astype(float)
    if not density.any():
        raise InputError(
            f"The start ({place}) is a dead end or lies outside the largest strongly connected "
            "component; choose another start."
        )
    if n_left_out := len(nodes) - int(density.sum()):
        notes.append(
            f"{n_left_out:,} of the start's cells are dead ends or lie outside the component that "
            "is analysed, so the others share the probability."
        )
    density /= density.sum()
    stationary = stationary_density(network, part)
    notes += accuracy_notes(stationary.accuracy, "The stationary density")
    components, limit = part.chain.components, stationary.values.astype(float)
    within_component = None
    if components.closed.sum() > 1:
        notes.append(
            "The stationary state is not unique, so distances are to the one this start reaches."
        )
        totals = np.bincount(components.label, limit)
        within_component = limit / np.where(components.closed, totals, 1)[components.label]
    touched, distance, mass = np.zeros(t + 1, np.int64), np.full(t + 1, np.nan), np.zeros(t + 1)
    densities, surviving = {}, 1.0
    with progress.task("Evolving", t + 1, "steps") as advance:
        for step in range(t + 1):
            if step in times:
                densities[step] = part.spread(surviving * density, network.n_nodes, 0)
            if within_component is not None:
                # Weight each closed component's density by the probability that it holds so far.
                limit = within_component * np.bincount(components.label, density)[components.label]
            if density.any():
                touched[step], mass[step] = np.count_nonzero(density), surviving
                distance[step] = abs(density - limit).sum()
                density = density @ part.chain.matrix
            if part.chain.loss.any() and (remaining := density.sum()):
                density, surviving = density / remaining, surviving * remaining
            advance(1)
    return Evolution(
        start=place,
        start_cell=int(network.cells[nodes[0]]),
        t=t,
        steps=make_rows(t=np.arange(t + 1), cells_touched=touched, l1_distance=distance, mass=mass),
        densities=densities or None,
        engine=SCIPY,
        notes=(*notes, *part.notes),
    )
