"""How often, how fast and by which way orbits pass from one region to another."""

from dataclasses import dataclass

import numpy as np

from ulamgraph.analysis.chain import Part, long_run_part
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.regions import Region, region_text
from ulamgraph.analysis.result import CellMap, Estimated, Rows, error_of, long_table, make_rows
from ulamgraph.analysis.transport.passage import forward_committor, nodes_apart
from ulamgraph.arrays import Integers, Mask
from ulamgraph.engine import SCIPY
from ulamgraph.errors import InputError
from ulamgraph.markov.graph import reached_from
from ulamgraph.markov.solve.linear import SMALLEST, accuracy_notes
from ulamgraph.markov.solve.reactive import reaction
from ulamgraph.network import Network


@dataclass(frozen=True, eq=False, kw_only=True)
class Flux(Estimated):
    """What ``flux`` finds. Times are in steps of a map or data, or in a flow's own time.

    A reactive path is the stretch of an orbit from when it last leaves the source until it next
    enters the target.

    Attributes:
        flux: How many reactive paths a long orbit makes in a unit of time.
        rate: The flux over the share of time that was last in the source, and not the target.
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

    def _cell_map(self) -> CellMap:
        return CellMap(self.cells["reactive_density"], "reactive density", "density")


@analysis(revision=1)
def flux(network: Network, source: Region, target: Region, errors: bool = False) -> Flux:
    """The reactive flux, rate and duration from one region to another, by transition path theory.

    The chain need not be reversible. See Metzner, Schütte and Vanden-Eijnden, Multiscale Model.
    Simul. 7, 2009.

    Args:
        network: Any network in which orbits go from the source to the target and back. If orbits
            escape, each is replaced by one that is drawn from those which remain.
        source: A box such as ``[(0, 0.1), (0, 1)]``, a point, a label, or cells' names.
        target: Likewise, and sharing no cell with the source.
        errors: Whether to add sampling errors. It takes nine times as long, and a second count.

    Returns:
        A ``Flux``, in which a link takes one lag, or a flow's tau. Each figure is right to a
        relative 1e-8 unless a note says otherwise.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> found = ug.flux(walk, source=0, target=2)
        >>> round(found.flux, 6), round(found.rate, 6), round(found.duration, 6)
        (0.125, 0.25, 1.0)
    """
    in_source, in_target = nodes_apart(network, source, target)
    kept, n = long_run_part(network), network.n_nodes
    members, notes = _class_joining(kept, in_source[kept.nodes], in_target[kept.nodes])
    part = Part(kept.nodes[members], kept.chain.within(members), ())
    found = reaction(part.chain, in_source[part.nodes], in_target[part.nodes])
    notes += accuracy_notes(found.accuracy, "The flux")
    forward = part.spread(found.forward, n, np.nan)
    if part.chain.loss.any():
        notes.append(
            f"Orbits leave for good, a share {found.loss:.3g} of them at each transition. The "
            "figures are for a steady state, in which each is replaced by one drawn from those "
            "that remain. A path that leaves on the way is not reactive."
        )
    elif len(part.nodes) < len(kept.nodes):  # Orbits from the others may yet reach a region.
        forward, doubts = forward_committor(kept, in_source, in_target)
        notes += doubts
    step = network.spec.step_time if network.spec else 1
    with np.errstate(over="ignore", under="ignore"):
        figures = np.array([found.flux / step, found.rate / step, found.duration * step], float)
    if figures[:2].min() < SMALLEST or np.isinf(figures[2]):
        notes.append("Some figures lie beyond the range of float64, and show as 0 or as infinite.")
    if not found.on_the_way.any():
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
                in_source | in_target, in_source, part.spread(found.backward, n, np.nan)
            ),
            reactive_density=part.spread(found.on_the_way / (found.on_the_way.sum() or 1), n, 0),
            stationary=part.spread(found.density, n, 0),
        ),
        engine=SCIPY,
        notes=(*kept.notes, *notes),
    )


def _class_joining(part: Part, in_source: Mask, in_target: Mask) -> tuple[Integers, list[str]]:
    """The nodes among which orbits go to and fro between the regions, and notes."""
    classes = part.chain.components
    joining = np.intersect1d(classes.label[in_source], classes.label[in_target])
    if not len(joining):
        if not (in_source.any() and in_target.any()):
            cause = (
                f"Orbits do not keep returning to the {'target' if in_source.any() else 'source'}"
            )
        elif (reached_from(part.chain.matrix, in_source) & in_target).any():
            cause = "No orbit comes back from the target to the source"
        else:
            cause = "No orbit goes from the source to the target"
        raise InputError(
            f"{cause}, so there is no steady flux between them; hitting and committor describe "
            "a passage that is made only once."
        )
    chosen = joining[np.lexsort((classes.size[joining], classes.closed[joining]))[-1]]
    members, notes = np.flatnonzero(classes.label == chosen), []
    if len(members) < len(part.nodes):
        notes.append(
            f"The figures are for orbits within the {len(members):,} nodes that lead both to and "
            f"from the two regions, and not the other {len(part.nodes) - len(members):,}."
        )
    if len(joining) > 1:
        notes.append(
            f"{len(joining):,} separate classes of nodes each meet both regions; this is the "
            f"largest{' closed one' * bool(classes.closed[chosen])}."
        )
    return members, notes
