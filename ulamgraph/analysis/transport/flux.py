"""Transition path theory: how often, how fast and by which route orbits pass between regions.

Let π be the stationary density, q⁺ the forward committor and q⁻ the backward committor. Then

    flux     = Σ π[i] P[i, j] q⁺[j], over i in the source and all j
    rate     = flux / Σ π q⁻
    duration = Σ π q⁻ q⁺ / flux
"""

from dataclasses import dataclass

import numpy as np

from ulamgraph.analysis.amounts import component_sizes, counts_show_occupation
from ulamgraph.analysis.chain import Part, long_run_part
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.regions import Region, region_notes, region_text
from ulamgraph.analysis.result import (
    CellMap,
    Estimated,
    Rows,
    Timed,
    error_of,
    long_table,
    make_rows,
    on_clock,
)
from ulamgraph.analysis.transport.passage import forward_committor, source_and_target_nodes
from ulamgraph.arrays import Integers, Mask
from ulamgraph.engine import SCIPY
from ulamgraph.errors import InputError
from ulamgraph.markov.graph import reached_from
from ulamgraph.markov.solve.linear import SMALLEST, accuracy_notes
from ulamgraph.markov.solve.reactive import reaction
from ulamgraph.network import Network


@dataclass(frozen=True, eq=False, kw_only=True)
class Flux(Estimated, Timed):
    """What ``flux`` finds. Times are in steps of a map or data, or in a flow's own time.

    A reactive path is the stretch of an orbit from when it last leaves the source until it next
    enters the target.

    Attributes:
        flux: How many reactive paths a long orbit makes in a unit of time.
        rate: The flux, divided by the share of time in which the source was the last region seen.
        duration: The mean time that a reactive path spends between the two regions.
        source, target: The regions, as text.
        source_cells, target_cells: How many nodes each holds.
        nodes_used: The nodes that take part. The notes say why any others do not.
        cells: A row for each node: its ``cell``; the ``forward_committor``, the probability that
            the target comes next; the ``backward_committor``, that the source came last; the
            ``reactive_density``, its share of the time that reactive paths spend between the
            regions; and its ``stationary`` probability. A committor is NaN where it has no
            meaning. With ``errors``, each of the four has a ``NAME_error``.
        flux_error, rate_error, duration_error: With ``errors``, standard errors; else None.
        error_groups: How many groups gave the errors: 0 if it is exact, None if not asked for.
        flux_clock, rate_clock, duration_clock: The same per or in ``clock_unit``, or None.
        flux_clock_error, rate_clock_error, duration_clock_error: Their standard errors, or None.
        clock_unit: The unit of the data's clock, such as ``"h"``; or None if it has no clock.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> ug.flux(walk, source=0, target=2).cells["backward_committor"].round(6).tolist()
        [1.0, 0.5, 0.0]
    """

    table = "flux"
    flux: float
    flux_error: float | None = error_of("flux")
    rate: float
    rate_error: float | None = error_of("rate")
    duration: float
    duration_error: float | None = error_of("duration")
    source: str
    target: str
    source_cells: int
    target_cells: int
    nodes_used: int
    cells: Rows = long_table(
        estimates=("forward_committor", "backward_committor", "reactive_density", "stationary")
    )
    flux_clock: float | None = on_clock("flux", "per step")
    flux_clock_error: float | None = on_clock("flux_error", "per step")
    rate_clock: float | None = on_clock("rate", "per step")
    rate_clock_error: float | None = on_clock("rate_error", "per step")
    duration_clock: float | None = on_clock("duration", "steps")
    duration_clock_error: float | None = on_clock("duration_error", "steps")

    def _cell_map(self) -> CellMap:
        return CellMap(self.cells["reactive_density"], "reactive density", "density")


@analysis(revision=2)
def flux(network: Network, source: Region, target: Region, errors: bool = False) -> Flux:
    """Return the reactive flux, rate and duration from one region to another.

    This is transition path theory, and the chain need not be reversible. See Metzner, Schütte and
    Vanden-Eijnden, Multiscale Model. Simul. 7, 2009.

    Args:
        network: Any network in which orbits go from the source to the target and back. If orbits
            escape, each is replaced by one that is drawn from those which remain.
        source: A box such as ``[(0, 0.1), (0, 1)]``, a point, or a list or set of labels or
            cells' names.
        target: Likewise, and sharing no cell with the source.
        errors: Whether to add sampling errors. That counts the run once more, and repeats the
            analysis eight times.

    Returns:
        A ``Flux``, in which a link takes one lag, or a flow's tau. Each figure is right to a
        relative 1e-8 unless a note says otherwise.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> result = ug.flux(walk, source=0, target=2)
        >>> round(result.flux, 6), round(result.rate, 6), round(result.duration, 6)
        (0.125, 0.25, 1.0)
    """
    in_source, in_target = source_and_target_nodes(network, source, target)
    kept, n = long_run_part(network), network.n_nodes
    members, notes = _class_with_both_regions(network, kept, in_source, in_target)
    part = Part(kept.nodes[members], kept.chain.within(members), ())
    paths = reaction(part.chain, in_source[part.nodes], in_target[part.nodes])
    notes += accuracy_notes(paths.accuracy, "The flux")
    forward = part.spread(paths.forward, n, np.nan)
    if part.chain.loss.any():
        notes.append(
            f"A share {paths.loss:.3g} of the orbits escapes at each transition. The results are "
            "for a steady state, in which each escaped orbit is replaced by one drawn from those "
            "that remain. A path that escapes before it reaches the target is not counted."
        )
    elif len(part.nodes) < len(kept.nodes):  # Nodes outside the class have a committor too.
        forward, committor_notes = forward_committor(kept, in_source, in_target)
        notes += committor_notes
    step = network.spec.step_time if network.spec else 1
    with np.errstate(over="ignore", under="ignore"):
        figures = np.array([paths.flux / step, paths.rate / step, paths.duration * step], float)
    if figures[:2].min() < SMALLEST or np.isinf(figures[2]):
        notes.append("Some results lie beyond the range of float64, and show as 0 or as infinite.")
    if not paths.on_the_way.any():
        notes.append(
            "Every reactive path jumps straight from the source to the target, so its duration "
            "and the reactive density are 0."
        )
    return Flux(
        flux=float(figures[0]),
        rate=float(figures[1]),
        duration=float(figures[2]),
        source=region_text(source),
        target=region_text(target),
        source_cells=int(in_source.sum()),
        target_cells=int(in_target.sum()),
        nodes_used=len(part.nodes),
        cells=make_rows(
            cell=network.cells,
            forward_committor=np.where(in_source | in_target, in_target, forward),
            backward_committor=np.where(
                in_source | in_target, in_source, part.spread(paths.backward, n, np.nan)
            ),
            reactive_density=part.spread(paths.on_the_way / (paths.on_the_way.sum() or 1), n, 0),
            stationary=part.spread(paths.density, n, 0),
        ),
        engine=SCIPY,
        notes=(*region_notes(network, source, target), *kept.notes, *notes),
    )


def _class_with_both_regions(
    network: Network, part: Part, in_source: Mask, in_target: Mask
) -> tuple[Integers, list[str]]:
    """Return the nodes of the strongly connected component that meets both regions, and notes.

    The nodes are numbered within ``part``. If several components meet both, the one with the most
    data is taken; in a network without such data, a closed one is preferred, and then the largest.
    If none does, orbits do not go back and forth between the regions, and InputError says why.
    """
    classes, in_source, in_target = (
        part.chain.components,
        in_source[part.nodes],
        in_target[part.nodes],
    )
    joining = np.intersect1d(classes.label[in_source], classes.label[in_target])
    if not len(joining):
        if not (in_source.any() and in_target.any()):
            region = "target" if in_source.any() else "source"
            cause = f"Orbits do not keep returning to the {region}"
        elif (reached_from(part.chain.matrix, in_source) & in_target).any():
            cause = "No orbit comes back from the target to the source"
        else:
            cause = "No orbit goes from the source to the target"
        raise InputError(
            f"{cause}, so there is no steady flux between the regions; use hitting or committor "
            "for a passage that is made only once."
        )
    sizes = component_sizes(network, part.nodes, classes)
    is_preferred = classes.closed & (not counts_show_occupation(network))
    chosen = joining[np.lexsort((sizes[joining], is_preferred[joining]))[-1]]
    members, notes = np.flatnonzero(classes.label == chosen), []
    if len(members) < len(part.nodes):
        notes.append(
            f"The results are for orbits within the {len(members):,} nodes that lead both to and "
            f"from the two regions. The other {len(part.nodes) - len(members):,} were left out."
        )
    if len(joining) > 1:
        notes.append(
            f"{len(joining):,} separate classes of nodes each meet both regions; the results are "
            f"for the largest{' closed one' * bool(is_preferred[chosen])}."
        )
    return members, notes
