"""First passage: how long it takes to reach a region, and which of two regions comes first.

P is the transition matrix, with shape (n, n), and q, w and T have one entry for each node.

The probability q of reaching the target solves q = P q outside the target, with q = 1 on it. The
committor solves the same equation, with q = 0 on the source as well.

The mean hitting time of the orbits that arrive is T = w / q, where w = q + P w outside the target
and w = 0 on it. If every orbit arrives, that is the usual T = 1 + P T.
"""

from dataclasses import dataclass

import numpy as np

from ulamgraph.analysis.chain import Part, part_towards
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.regions import Region, nodes_in, region_notes, region_text
from ulamgraph.analysis.result import (
    CellMap,
    Estimated,
    Rows,
    Timed,
    error_of,
    errors_in,
    long_table,
    make_rows,
    on_clock,
)
from ulamgraph.arrays import Floats, Mask
from ulamgraph.engine import SCIPY
from ulamgraph.errors import InputError
from ulamgraph.markov.graph import reaching
from ulamgraph.markov.solve.linear import accuracy_notes
from ulamgraph.markov.solve.passage import arrival
from ulamgraph.network import Network


@dataclass(frozen=True, eq=False, kw_only=True)
class Hitting(Estimated, Timed):
    """What ``hitting`` finds. Times are in steps of a map or data, or in a flow's own time.

    Attributes:
        mean, max: The mean and longest time, over the nodes outside the target from which every
            orbit arrives. Each node counts once. None if there is no such node.
        never: How many nodes may never arrive.
        target, target_cells: The target as text, and how many nodes it holds.
        cells: A row for each node: its ``cell``; the mean ``time``, which is infinite if an orbit
            may never arrive; the ``probability`` of arriving; and ``time_if_hit``, the mean time
            of the orbits that do. With ``errors``, each of the three has a ``NAME_error``.
        mean_error, max_error: With ``errors``, standard errors; else None.
        error_groups: How many groups gave the errors: 0 if it is exact, None if not asked for.
        mean_clock, mean_clock_error, max_clock, max_clock_error: The same in ``clock_unit``, or
            None. With a clock, ``cells`` also has ``time_clock`` and ``time_if_hit_clock``.
        clock_unit: The unit of the data's clock, such as ``"h"``; or None if it has no clock.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> result = ug.hitting(walk, target=2)
        >>> round(result.mean, 6), result.never
        (3.5, 0)
    """

    table = "hitting"
    mean: float | None
    mean_error: float | None = error_of("mean")
    max: float | None
    max_error: float | None = error_of("max")
    never: int
    target: str
    target_cells: int
    cells: Rows = long_table(
        estimates=("time", "probability", "time_if_hit"),
        times={"time": "steps", "time_if_hit": "steps"},
    )
    mean_clock: float | None = on_clock("mean", "steps")
    mean_clock_error: float | None = on_clock("mean_error", "steps")
    max_clock: float | None = on_clock("max", "steps")
    max_clock_error: float | None = on_clock("max_error", "steps")

    def _cell_map(self) -> CellMap:
        label = "mean hitting time" + (" of orbits that arrive" if self.never else "")
        column = "time_if_hit_clock" if self.clock_unit else "time_if_hit"
        label += f", in {self.clock_unit}" if self.clock_unit else ""
        errors = errors_in(self.cells, column)
        return CellMap(self.cells[column], label, blank="never arrives", errors=errors)


@dataclass(frozen=True, eq=False, kw_only=True)
class Committor(Estimated):
    """What ``committor`` finds.

    Attributes:
        mean: The mean committor over the nodes where it is defined. Each node counts once.
        undecided: How many nodes can reach neither region.
        source, target: The regions, as text.
        source_cells, target_cells: How many nodes each holds.
        cells: A row for each node: its ``cell``, and the ``probability`` that the target comes
            first, which is NaN if it is undecided. With ``errors``, its ``probability_error`` too.
        mean_error: With ``errors``, the standard error; else None.
        error_groups: How many groups gave the errors: 0 if it is exact, None if not asked for.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> result = ug.committor(walk, source=0, target=2)
        >>> round(result.mean, 6), result.undecided
        (0.5, 0)
    """

    table = "committor"
    mean: float
    mean_error: float | None = error_of("mean")
    undecided: int
    source: str
    target: str
    source_cells: int
    target_cells: int
    cells: Rows = long_table(estimates=("probability",))

    def _cell_map(self) -> CellMap:
        label = "probability that the target comes first"
        errors = errors_in(self.cells, "probability")
        return CellMap(self.cells["probability"], label, blank="reaches neither", errors=errors)


@analysis(revision=3)
def hitting(network: Network, target: Region, errors: bool = False) -> Hitting:
    """Return the mean time that an orbit takes from each cell to a region.

    Args:
        network: Any network. An orbit that escapes never arrives.
        target: A box such as ``[(0, 0.1), (0, 1)]``, a point, or a list or set of labels or
            cells' names.
        errors: Whether to add sampling errors. That counts the run once more, and repeats the
            analysis eight times.

    Returns:
        A ``Hitting``, in which a link takes one lag, or a flow's tau. Each time is right to a
        relative 1e-8 unless a note says otherwise.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> ug.hitting(walk, target=2).cells["time"].round(6).tolist()
        [4.0, 3.0, 0.0]
    """
    in_target, n = nodes_in(network, target), network.n_nodes
    part = part_towards(network, in_target)
    arrivals = arrival(part.chain, in_target[part.nodes], np.zeros(len(part.nodes), bool), True)
    notes = [*part.notes, *accuracy_notes(arrivals.accuracy, "The hitting time")]
    times = arrivals.steps * (network.spec.step_time if network.spec else 1)
    time_if_hit = part.spread(times, n, np.nan)
    certain_times = times[arrivals.is_certain & ~in_target[part.nodes]]
    if n_uncertain := int((~arrivals.is_certain).sum()):
        notes.append(
            f"From {n_uncertain:,} nodes an orbit may escape or be trapped, so their mean "
            "time is infinite. The column time_if_hit averages only the orbits that arrive."
        )
    if np.isinf(time_if_hit).any():
        notes.append("Some times are finite but above 1e308, and so show as infinite.")
    with np.errstate(over="ignore"):
        mean = float(certain_times.mean()) if len(certain_times) else None
    return Hitting(
        mean=mean,
        max=float(certain_times.max()) if len(certain_times) else None,
        never=n - int(arrivals.is_certain.sum()),
        target=region_text(target),
        target_cells=int(in_target.sum()),
        cells=make_rows(
            cell=network.cells,
            time=part.spread(np.where(arrivals.is_certain, times, np.inf), n, np.inf),
            probability=part.spread(arrivals.probability, n, 0),
            time_if_hit=time_if_hit,
        ),
        engine=SCIPY,
        notes=(*region_notes(network, target), *notes),
    )


@analysis(revision=3)
def committor(network: Network, source: Region, target: Region, errors: bool = False) -> Committor:
    """Return the probability, from each cell, of reaching ``target`` before ``source``.

    Args:
        network: Any network. An orbit that escapes reaches neither.
        source: A box such as ``[(0, 0.1), (0, 1)]``, a point, or a list or set of labels or
            cells' names. The committor is 0 there.
        target: Likewise, and sharing no cell with the source. The committor is 1 there.
        errors: Whether to add sampling errors. That counts the run once more, and repeats the
            analysis eight times.

    Returns:
        A ``Committor``, right to a relative 1e-8 unless a note says otherwise.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> ug.committor(walk, source=0, target=2).cells["probability"].round(6).tolist()
        [0.0, 0.5, 1.0]
    """
    in_source, in_target = source_and_target_nodes(network, source, target)
    part = part_towards(network, in_source | in_target)
    probability, notes = forward_committor(part, in_source, in_target)
    return Committor(
        mean=float(np.nanmean(probability)),
        undecided=int(np.isnan(probability).sum()),
        source=region_text(source),
        target=region_text(target),
        source_cells=int(in_source.sum()),
        target_cells=int(in_target.sum()),
        cells=make_rows(cell=network.cells, probability=probability),
        engine=SCIPY,
        notes=(*region_notes(network, source, target), *part.notes, *notes),
    )


def source_and_target_nodes(network: Network, source: Region, target: Region) -> tuple[Mask, Mask]:
    """Return masks of the nodes in each of two regions. Raises InputError if they overlap."""
    in_source, in_target = nodes_in(network, source), nodes_in(network, target)
    if shared := int((in_source & in_target).sum()):
        is_folded = network.grid and network.grid.fold
        hint = " (the grid is folded, so a box includes its mirror image)" if is_folded else ""
        raise InputError(
            f"The source and the target share {shared:,} cell(s){hint}; keep them apart."
        )
    return in_source, in_target


def forward_committor(part: Part, in_source: Mask, in_target: Mask) -> tuple[Floats, list[str]]:
    """Return each network node's probability of reaching the target before the source, and notes.

    Solves q = P q on ``part``, with q = 0 on the source and q = 1 on the target. The result is NaN
    at nodes outside ``part``, and at nodes that reach neither region. A note warns of lost
    accuracy.
    """
    arrivals = arrival(part.chain, in_target[part.nodes], in_source[part.nodes])
    is_decided = reaching(part.chain.matrix, (in_source | in_target)[part.nodes])
    probability = np.where(is_decided, arrivals.probability, np.nan)
    notes = accuracy_notes(arrivals.accuracy, "The committor")
    return part.spread(probability, len(in_source), np.nan), notes
