"""Survival: the probability that an orbit has not yet entered a target.

Let Q be the transition matrix P with the target's columns set to 0, and p the starting density. In
a closed system the survival probability is S(t) = Σ p Q^t, and Σ_t S(t) is the mean time of first
passage. If p is the stationary density π within the target A, that mean is 1 / π(A) (Kac's lemma).
At late times S(t) falls as λ^t, where λ is the largest eigenvalue of Q, so -ln λ is the escape rate
through that hole.
"""

import math
from dataclasses import dataclass

import numpy as np

from ulamgraph import progress
from ulamgraph.analysis.chain import Part, long_run_part, part_towards
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.mixing.long_run import stationary_density
from ulamgraph.analysis.regions import Region, nodes_in, region_notes, region_text
from ulamgraph.analysis.result import Rows, Timed, long_table, make_rows, on_clock
from ulamgraph.arrays import Floats, Mask
from ulamgraph.checks import whole
from ulamgraph.engine import SCIPY
from ulamgraph.errors import InputError
from ulamgraph.markov.chain import Chain
from ulamgraph.markov.eigen.pairs import rate_of
from ulamgraph.markov.graph import Components, reached_from
from ulamgraph.markov.solve.density import long_run_density
from ulamgraph.markov.solve.linear import accuracy_notes
from ulamgraph.markov.solve.passage import arrival
from ulamgraph.network import Network
from ulamgraph.phrasing import option

#: A table with more rows than this is of no use, and the mean and the escape rate need none.
_LONGEST = 10**6


@dataclass(frozen=True, eq=False, kw_only=True)
class Survival(Timed):
    """What ``survival`` finds. Times are in transitions, and rates are for one transition.

    Attributes:
        mean: The mean time until an orbit enters the target, over all times and not just up to
            ``t``. It is infinite if an orbit may never enter.
        never: The probability that an orbit never enters, since it escapes or is trapped.
        escape_rate: The late rate at which the orbits that remain are lost, to the target or out
            of the box. It is 0 if some remain for ever, and infinite if all are soon gone.
        source, target: The regions, as text. The source is None if it is all but the target.
        source_cells, target_cells: How many nodes each holds.
        t: The last time.
        steps: A row for each ``t`` from 0: the ``survival``, and the probabilities of a
            ``first_passage`` at that step, and of having ``escaped`` from the box before one.
        mean_clock, escape_rate_clock: The same in ``clock_unit``, or None. With a clock, ``steps``
            also has ``t_clock``.
        clock_unit: The unit of the data's clock, such as ``"h"``; or None if it has no clock.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> round(ug.survival(walk, target=2, source=2).mean, 6)  # By Kac's lemma, 1 / 0.25.
        4.0
    """

    table = "survival"
    mean: float
    never: float
    escape_rate: float
    source: str | None
    target: str
    source_cells: int
    target_cells: int
    t: int
    steps: Rows = long_table(times={"t": "transitions"})
    mean_clock: float | None = on_clock("mean", "transitions")
    escape_rate_clock: float | None = on_clock("escape_rate", "per transition")


@analysis()
def survival(
    network: Network, target: Region, source: Region | None = None, t: int = 100
) -> Survival:
    """Return the probability of not having entered ``target`` at any of the steps 1 to t.

    With the target as the source, this is the distribution of Poincaré recurrence times.

    Args:
        network: Any network. An orbit that escapes from the box never enters, and so survives.
        target: A box such as ``[(0, 0.1), (0, 1)]``, a point, or a list or set of labels or
            cells' names.
        source: Likewise. Orbits start from the stationary density within it. By default it is
            everything outside the target.
        t: The last time, in transitions.

    Returns:
        A ``Survival``, right to a relative 1e-8 unless a note says otherwise.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> ug.survival(walk, target=2, source=0, t=4).steps["survival"].tolist()
        [1.0, 1.0, 0.5, 0.5, 0.25]
    """
    t, in_target = whole(option("t"), t, 0, _LONGEST), nodes_in(network, target)
    in_source = ~in_target if source is None else nodes_in(network, source)
    if not in_source.any():
        raise InputError(f"The target holds every node; shrink it, or give {option('source')}.")
    part = part_towards(network, in_target)
    start, start_notes = _starting_density(network, part, in_source)
    chain, hole = part.chain, in_target[part.nodes]
    mean, never, mean_notes = _mean_passage(chain, start, hole)
    escape_rate, rate_notes = _escape_rate(chain, start, hole)
    notes = [*region_notes(network, source, target), *part.notes, *start_notes]
    if chain.loss.any():
        notes.append(
            "Orbits can also leave the box. Those never enter the target, so they count as "
            "surviving, and the escape rate includes both losses."
        )
    return Survival(
        mean=mean,
        never=never,
        escape_rate=escape_rate,
        source=None if source is None else region_text(source),
        target=region_text(target),
        source_cells=int(in_source.sum()),
        target_cells=int(in_target.sum()),
        t=t,
        steps=_follow(chain, start, hole, t),
        engine=SCIPY,
        notes=(*notes, *mean_notes, *rate_notes),
    )


def _starting_density(network: Network, part: Part, in_source: Mask) -> tuple[Floats, list[str]]:
    """Return the stationary density within the source, on the nodes of ``part``, and notes.

    A source that has no stationary probability gets a uniform density.
    """
    if not in_source[part.nodes].any():
        raise InputError("The source holds only loose ends of the sample; choose another.")
    density, notes = np.zeros(network.n_nodes, np.longdouble), []
    if Components.of(network.links, network.escape > 0).cyclic.any():
        long_run = long_run_part(network)
        stationary = stationary_density(network, long_run)
        density[long_run.nodes] = stationary.values
        notes += accuracy_notes(stationary.accuracy, "The starting density")
        if long_run.chain.components.closed.sum() > 1:
            notes.append(
                "The stationary density is not unique, so orbits start from the one that "
                "stationary reports."
            )
    if not (density := (density * in_source)[part.nodes]).any():
        density = in_source[part.nodes].astype(np.longdouble)
        notes = ["The source has no stationary probability, so its cells share the start equally."]
    return (density / density.sum()).astype(float), notes


def _follow(chain: Chain, density: Floats, hole: Mask, t: int) -> Rows:
    """Return the rows of a ``Survival``, by moving ``density`` and removing what enters ``hole``.

    Each column is a sum of positive terms, so that a tiny value keeps its digits.
    """
    remaining, entering, escaping = np.zeros((3, t + 1))
    remaining[0], transposed, hole_nodes = 1, chain.matrix.T, np.flatnonzero(hole)
    with progress.task("Following the density", t, "steps") as advance:
        for step in range(1, t + 1):
            if remaining[step - 1] < np.finfo(float).tiny:
                break
            escaping[step], density = density @ chain.loss, transposed @ density
            entering[step], density[hole_nodes] = density[hole_nodes].sum(), 0
            remaining[step] = density.sum()
            advance(1)
    escaped = np.cumsum(escaping)
    return make_rows(
        t=np.arange(t + 1),
        survival=np.minimum(remaining + escaped, 1),
        first_passage=entering,
        escaped=escaped,
    )


def _mean_passage(chain: Chain, start: Floats, hole: Mask) -> tuple[float, float, list[str]]:
    """Return the mean time from ``start`` to the hole, the chance of never entering, and notes."""
    arrivals = arrival(chain, hole, np.zeros(len(chain), bool), with_steps=True)
    after, lost = start @ chain.matrix, float(start @ chain.loss)
    notes, used = accuracy_notes(arrivals.accuracy, "The mean time"), after > 0
    # The row of a dead end is empty: an orbit there stays for ever.
    lost += float(start @ ((np.diff(chain.matrix.indptr) == 0) & (chain.loss == 0)))
    if lost or not arrivals.is_certain[used].all():
        return math.inf, lost + float(after @ (1 - arrivals.probability)), notes
    return float(1 + after[used] @ arrivals.steps[used]), 0.0, notes


def _escape_rate(chain: Chain, start: Floats, hole: Mask) -> tuple[float, list[str]]:
    """Return -ln of the largest eigenvalue of the chain without the hole, and notes.

    Only the nodes that an orbit from ``start`` can visit before it enters the hole take part.
    """
    outside = chain.within(np.flatnonzero(~hole))
    after = (start @ chain.matrix)[~hole] > 0
    if not after.any():
        return math.inf, []
    visited = outside.within(np.flatnonzero(reached_from(outside.matrix, after)))
    if visited.components.final.any():
        return 0.0, []
    if not visited.components.cyclic.any():
        return math.inf, []
    density = long_run_density(visited)
    return rate_of(complex(density.loss)), accuracy_notes(density.loss_accuracy, "The escape rate")
