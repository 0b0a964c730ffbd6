"""Extracts a Markov chain from a network: the nodes that take part, and their transition matrix.

A finite sample has loose ends: cells that were entered just before the sample stopped, and so seem
to trap orbits. Those nodes are dropped, transitions into them are ignored, and each affected row is
normalised again. Escape from the box is real, and is never normalised away.

A "component" here is a strongly connected component. It is "closed" if it holds a cycle and no link
or escape leaves it. The "largest" holds the most data, as ``amounts.py`` measures it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ulamgraph.analysis.amounts import (
    ENOUGH_ARRIVALS,
    component_sizes,
    counts_show_occupation,
    is_stray,
    link_counts,
    node_counts,
)
from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.errors import InputError
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.markov.chain import Chain
from ulamgraph.markov.graph import Components, reached_from, reaching, sources
from ulamgraph.network import Network

#: In the choice of the largest component, the size of a single node counts for this much. A track
#: that gets stuck, as a beached buoy does, soon piles up frames that show no motion. A judgement.
_LONE_NODE_WEIGHT = 0.1
#: A row of given probabilities may miss a sum of 1 by this much, as rows saved in float32 do.
_SUM_TOLERANCE = 1e-6
#: From this many nodes on, a vector is far beyond a core's cache, and the nodes' order matters.
_BEYOND_CACHE = 2**18
_LOOSE_ENDS = "loose ends of the sample"
_NO_CYCLE = (
    "No path in this network returns to where it started, so it has no recurrent class and no "
    "long-run behaviour to analyse; use more steps or data, or a smaller M."
)


@dataclass(frozen=True)
class Part:
    """The Markov ``chain`` on a subset of a network's ``nodes``, with notes on those left out."""

    nodes: Integers
    chain: Chain
    notes: tuple[str, ...]

    def spread(self, values: np.ndarray, n_nodes: int, elsewhere: float) -> Floats:
        """Return a float64 for each network node: ``values`` on this part, else ``elsewhere``."""
        per_node = np.full(n_nodes, elsewhere, float)
        with np.errstate(over="ignore", under="ignore"):
            per_node[self.nodes] = values
        return per_node


def is_observed(network: Network) -> bool:
    """Return whether the network was counted along orbits, and not by sampling every cell.

    A map whose orbits escape does not count as observed. Data always does.
    """
    estimator = estimator_for(network.spec)
    return estimator.follows_orbits and (estimator.reads_data or network.lost is None)


def is_series(network: Network) -> bool:
    """Return whether the network was counted along whole orbits, and not from separate pairs.

    If so, and the orbits are long, the visits to each node estimate the stationary density.
    """
    return is_observed(network) and not (network.spec and network.spec.reading.get("pairs"))


def long_run_part(network: Network, min_share: float = 0) -> Part:
    """Return the part of the network whose spectrum and stationary density we report.

    A time series keeps its largest component, every closed component that the largest cannot reach,
    and the cycles from which orbits can escape; but not those that are stray frames of data. Any
    other network loses only its loose ends.

    A ``min_share`` above 0 keeps only the largest component, and the separate closed components
    that have at least that share of its size. So 1 keeps the largest alone.
    """
    part = _select_long_run_nodes(network, min_share)
    return part if part.chain.components.closed.any() else _with_escape_note(network, part)


def with_neighbourly_order(network: Network, part: Part) -> Chain:
    """Return the chain of ``part``. If it is large, it is told which nodes are neighbours."""
    if len(part.nodes) < _BEYOND_CACHE or network.grid is None:
        return part.chain
    order = network.grid.neighbourly_order(network.cells[part.nodes])
    chain = replace(part.chain, neighbourly_order=order)
    vars(chain)["components"] = part.chain.components  # They are slow to find again.
    return chain


def _with_escape_note(network: Network, part: Part) -> Part:
    """Return ``part``, the nodes that an analysis uses, with a note on what an escape means.

    The note comes from the method that built the network, and is added only if orbits escape.
    """
    note = estimator_for(network.spec).escape_note
    return replace(part, notes=(*part.notes, note)) if note and network.lost is not None else part


def _select_long_run_nodes(network: Network, min_share: float) -> Part:
    """Return the chain on the largest component, and on the others that matter in the long run.

    ``long_run_part`` lists which are kept. Raises InputError if the network has no cycle.
    """
    whole = whole_chain(network)
    links, components, leaks = whole.matrix, whole.components, whole.loss > 0
    if not components.cyclic.any():
        raise InputError(_NO_CYCLE)
    if len(components.size) == 1:
        return Part(np.arange(len(whole)), whole, ())
    sizes = component_sizes(network, np.arange(len(whole)), components) * components.cyclic
    weights = sizes * np.where(components.size == 1, _LONE_NODE_WEIGHT, 1)
    # A tie goes to the component with the most nodes, and then the most weight on its self-loops.
    self_loops = np.bincount(components.label, links.diagonal())
    largest = np.lexsort((-self_loops, -components.size, -weights))[0]
    keep = components.label == largest
    matters = components.cyclic & (sizes >= min_share * sizes[largest])
    if estimator_for(network.spec).reads_data:
        matters &= ~is_stray(sizes)
    separate = components.closed & matters
    separate[largest] = False
    is_credible = _is_well_sampled(network, components) | (not is_observed(network))
    if min_share < 1 and separate.any():
        is_entered = reached_from(links, ~components.final[components.label])
        is_loose_end = is_entered & ~is_credible[components.label]
        keep |= separate[components.label] & ~reached_from(links, keep) & ~is_loose_end
    if not (min_share or is_series(network)):
        alive = reaching(links, keep | (components.cyclic & is_credible)[components.label] | leaks)
        return _restrict(network, whole, alive, alive, "dead ends, or lead only to them")
    escapes = reaching(links, leaks)
    leaky_cycles = matters[components.label] & escapes & ~keep
    if not min_share and leaky_cycles.any():
        keep = reaching(links, keep | leaky_cycles) & reached_from(links, keep | leaky_cycles)
    return _restrict(
        network, whole, keep, keep | escapes, "outside the largest strongly connected component"
    )


def part_towards(network: Network, goals: Mask) -> Part:
    """Return the chain for first-passage questions about the nodes in ``goals``.

    It keeps every node that can reach a goal, a real trap or an escape. A goal is kept even if it
    is a dead end.
    """
    whole = whole_chain(network)
    alive = reaching(whole.matrix, goals | (whole.loss > 0) | _trapped_nodes(network, whole))
    return _with_escape_note(network, _restrict(network, whole, alive, alive))


def part_with_every_class(network: Network) -> Part:
    """Return the chain with every recurrent class, and all nodes that lead to one or escape.

    A well-sampled dead end gets a self-loop, which makes it a closed class of one node.
    """
    whole = whole_chain(network)
    components, notes = whole.components, []
    is_well_sampled = _is_well_sampled(network, components)
    stops = (components.final & ~components.cyclic & is_well_sampled)[components.label]
    alive = reaching(whole.matrix, components.cyclic[components.label] | stops | (whole.loss > 0))
    if not alive.any():
        raise InputError(_NO_CYCLE)
    if stops.any():
        loops = sparse.diags_array(stops.astype(float), format="csr")
        whole = Chain(sparse.csr_array(whole.matrix + loops), whole.loss)
        notes.append(f"{stops.sum():,} nodes have no link out, and count as closed classes.")
    n_doubtful = (components.closed & ~is_well_sampled).sum()
    if n_doubtful and is_observed(network) and len(components.size) > 1:
        notes.append(
            f"{n_doubtful:,} of the closed classes received fewer than {ENOUGH_ARRIVALS} "
            "transitions each, so they may be only where the sample stopped, and not attractors."
        )
    part = _restrict(network, whole, alive, alive)
    return _with_escape_note(network, replace(part, notes=(*part.notes, *notes)))


def whole_chain(network: Network) -> Chain:
    """Return the Markov chain on all nodes of the network, with its escape probabilities.

    A dead end has an empty row and no escape. Where the links are given as probabilities, whatever
    a row lacks of a sum of 1 counts as escape.
    """
    links, loss = network.links, network.escape
    matrix = sparse.csr_array((network.weights, links.indices, links.indptr), links.shape)
    if not matrix.has_canonical_format or not matrix.data.all():
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    if network.counts is not None:
        return Chain(matrix, loss)
    matrix, totals = matrix.astype(float, copy=False), matrix.sum(axis=1, dtype=float) + loss
    if not (matrix.data.min(initial=0) >= 0 and totals.max() <= 1 + _SUM_TOLERANCE):
        raise InputError(
            "The links of a node must be probabilities that sum to 1 at most, or int64 counts; "
            f"here the smallest is {matrix.data.min():g}, and the largest sum is {totals.max():g}."
        )
    is_short = (totals > 0) & (totals < 1 - _SUM_TOLERANCE)
    loss, totals = loss + is_short * (1 - totals), np.where(is_short | (totals == 0), 1, totals)
    if abs(totals - 1).max() > 1e-15:
        return _normalised_chain(matrix, loss, totals)
    return Chain(matrix, loss)


def _normalised_chain(matrix: sparse.csr_array, loss: np.ndarray, totals: np.ndarray) -> Chain:
    """Return the chain with each row of ``matrix`` and its ``loss`` divided by the row's total."""
    totals = np.where(totals > 0, totals, 1)
    data = matrix.data / np.repeat(totals, np.diff(matrix.indptr))
    scaled = sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
    return Chain(scaled, loss / totals)


def _is_well_sampled(network: Network, components: Components) -> Mask:
    """Return, for each component, whether at least ``ENOUGH_ARRIVALS`` transitions end in it.

    A network of probabilities has no counts, so all its components pass.
    """
    if (counts := link_counts(network)) is None:
        return np.ones(len(components.size), bool)
    arrivals = np.bincount(components.label[network.links.indices], counts, len(components.size))
    return arrivals.round(6) >= ENOUGH_ARRIVALS


def _trapped_nodes(network: Network, whole: Chain) -> Mask:
    """Return a mask of the nodes in traps: components that really hold orbits for ever.

    A component that nothing leaves only because the sample stopped there is not a trap.
    """
    components = whole.components
    if len(components.size) == 1:
        return components.final[components.label]
    is_sure_cycle = components.cyclic & (not is_observed(network))
    is_trap = components.final & (_is_well_sampled(network, components) | is_sure_cycle)
    return is_trap[components.label]


def _restrict(
    network: Network, whole: Chain, keep: Mask, in_row_sums: Mask, reason: str = _LOOSE_ENDS
) -> Part:
    """Return the chain on the nodes in ``keep``, with notes on the nodes that are dropped.

    A transition to a dropped node counts as an escape if that node is ``in_row_sums``. Otherwise it
    is ignored, and its row is normalised again. ``reason`` completes the note "Left out N nodes,
    which are ...". If they are only loose ends of the sample, the notes do not warn of traps.
    """
    nodes = np.flatnonzero(keep)
    if keep.all():
        return Part(nodes, whole, ())
    rows = whole.matrix[nodes]
    loss, matrix = whole.loss[nodes] + rows @ (in_row_sums & ~keep).astype(float), rows[:, nodes]
    unobserved = rows @ (~in_row_sums).astype(float)
    note = f"Left out {len(keep) - len(nodes):,} of {len(keep):,} nodes, which are {reason}."
    if reason != _LOOSE_ENDS and counts_show_occupation(network):
        counts = node_counts(network)
        assert counts is not None
        note += f" They hold {100 * counts[~keep].sum() / counts.sum():.3g} % of the transitions."
    in_traps = _trapped_nodes(network, whole) & ~keep
    if in_traps.any() and reason != _LOOSE_ENDS:
        note += f" Orbits stay for ever in {in_traps.sum():,} of them; hitting includes such traps."
    notes = [note]
    if unobserved.any():
        notes[0] += (
            " Transitions into the nodes left out were ignored; they are "
            f"{100 * unobserved.mean():.3g} % of a node's transitions on average."
        )
        if reason != _LOOSE_ENDS and _orbits_leave(whole, keep, in_row_sums, in_traps):
            notes.append(
                "Orbits leave the component that is shown, and never come back. The results treat "
                "it as if they could not leave, so they are not the long run of the whole network."
            )
    totals = np.where(unobserved > 0, matrix.sum(axis=1) + loss, 1)
    return Part(nodes, _normalised_chain(matrix, loss, totals), tuple(notes))


def _orbits_leave(whole: Chain, keep: Mask, in_row_sums: Mask, in_traps: Mask) -> bool:
    """Return whether an ignored transition out of the kept nodes leads on to a trap or a cycle.

    If so, orbits really leave the kept nodes, and not just in the last few steps of a sample.
    """
    components = whole.components
    exits = whole.matrix.indices[keep[sources(whole.matrix)] & ~in_row_sums[whole.matrix.indices]]
    beyond = reached_from(whole.matrix, np.isin(np.arange(len(keep)), exits))
    return bool((beyond & (in_traps | components.cyclic[components.label])).any())
