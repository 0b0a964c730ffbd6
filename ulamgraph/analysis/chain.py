"""The Markov chain inside a network: which nodes take part, and their transition matrix.

A finite sample leaves dead ends, and stray cells that were entered and never left again.
Transitions into dropped nodes are treated as not observed, so the others are scaled up.
Escape is real, and is never scaled away.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.errors import InputError
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.markov.chain import Chain
from ulamgraph.markov.graph import Components, reached_from, reaching, sources
from ulamgraph.network import Network

#: Where this many transitions end and none leaves, orbits stop in earnest, and not by chance.
ENOUGH_ARRIVALS = 10
#: Given probabilities may miss a sum of 1 by this much, as those saved in float32 do.
_SUM_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Part:
    """The ``chain`` on some ``nodes`` of a network. ``notes`` say what was left out."""

    nodes: Integers
    chain: Chain
    notes: tuple[str, ...]

    def spread(self, values: np.ndarray, n_nodes: int, elsewhere: float) -> Floats:
        """A float64 for every node of the network."""
        whole = np.full(n_nodes, elsewhere, float)
        with np.errstate(over="ignore", under="ignore"):
            whole[self.nodes] = values
        return whole


def is_observed(network: Network) -> bool:
    """Whether it comes from orbits that were followed, and not from every cell in turn."""
    estimator = estimator_for(network.spec)
    return estimator.follows_orbits and (estimator.reads_data or network.lost is None)


def is_series(network: Network) -> bool:
    """Whether its transitions join up into orbits, so that visits measure where orbits stay."""
    return is_observed(network) and not (network.spec and network.spec.reading.get("pairs"))


def long_run_part(network: Network, min_share: float = 0) -> Part:
    """The chain whose spectrum and stationary density we report.

    Of a time series it keeps the largest strongly connected component, any closed one that this
    cannot reach, and whatever recurs on the way to an escape. Others lose only their loose ends.
    A ``min_share`` above 0 keeps just the largest, and the separate closed ones with at least that
    share of its nodes. So 1 keeps the largest alone.
    """
    part = _long_run_part(network, min_share)
    return part if part.chain.components.closed.any() else _with_escape_note(network, part)


def _with_escape_note(network: Network, part: Part) -> Part:
    note = estimator_for(network.spec).escape_note
    return replace(part, notes=(*part.notes, note)) if note and network.lost is not None else part


def _long_run_part(network: Network, min_share: float) -> Part:
    whole = whole_chain(network)
    links, parts, leaks = whole.matrix, whole.components, whole.loss > 0
    if not parts.cyclic.any():
        raise InputError(
            "No path in this network returns to where it was, so it has no Markov chain to "
            "analyse; use more steps or data, or a smaller M."
        )
    if len(parts.size) == 1:
        return Part(np.arange(len(whole)), whole, ())
    # Among components of one size, the largest is the one that holds orbits longest.
    stay = np.bincount(parts.label, links.diagonal())
    largest = np.lexsort((-stay, -parts.size * parts.cyclic))[0]
    keep = parts.label == largest
    separate = parts.closed & (parts.size >= min_share * parts.size[largest])
    separate[largest] = False
    if min_share < 1 and separate.any():
        keep |= separate[parts.label] & ~reached_from(links, keep)
    if not (min_share or is_series(network)):
        recurs_in_earnest = parts.cyclic & (
            _is_well_seen(network, parts) | (not is_observed(network))
        )
        alive = reaching(links, keep | recurs_in_earnest[parts.label] | leaks)
        return _restricted(network, whole, alive, alive, "dead ends, or lead only to them")
    escapes = reaching(links, leaks)
    if not min_share and (others := parts.cyclic[parts.label] & escapes & ~keep).any():
        keep = reaching(links, keep | others) & reached_from(links, keep | others)
    return _restricted(
        network, whole, keep, keep | escapes, "outside the largest strongly connected component"
    )


def part_towards(network: Network, goals: Mask) -> Part:
    """The chain for questions about arriving at ``goals``, which are kept whatever follows them."""
    whole = whole_chain(network)
    parts = whole.components
    alive = reaching(whole.matrix, goals | (whole.loss > 0) | _traps(network, parts)[parts.label])
    part = _restricted(network, whole, alive, alive, "loose ends of the sample", is_loose=True)
    return _with_escape_note(network, part)


def part_with_every_class(network: Network) -> Part:
    """The chain with all that recurs or escapes. A dead end where orbits stop gets a loop."""
    whole = whole_chain(network)
    parts, notes = whole.components, []
    stops = (parts.final & ~parts.cyclic & _is_well_seen(network, parts))[parts.label]
    alive = reaching(whole.matrix, parts.cyclic[parts.label] | stops | (whole.loss > 0))
    if not alive.any():
        raise InputError(
            "No path in this network returns to where it was, so it has no recurrent class; use "
            "more steps or data, or a smaller M."
        )
    if stops.any():
        loops = sparse.diags_array(stops.astype(float), format="csr")
        whole = Chain(sparse.csr_array(whole.matrix + loops), whole.loss)
        notes.append(f"{stops.sum():,} nodes have no link out, and count as closed classes.")
    if is_observed(network) and len(parts.size) > 1:
        n_doubtful = (parts.closed & ~_is_well_seen(network, parts)).sum()
        notes += [
            f"Fewer than {ENOUGH_ARRIVALS} transitions end in {n_doubtful:,} of the closed "
            "classes, so those may be only where the sample stopped."
        ] * bool(n_doubtful)
    part = _restricted(network, whole, alive, alive, "loose ends of the sample", is_loose=True)
    return _with_escape_note(network, replace(part, notes=(*part.notes, *notes)))


def whole_chain(network: Network) -> Chain:
    """With every node. A dead end's row is empty, and has no loss."""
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
            f"here they run from {matrix.data.min():g}, and sum to as much as {totals.max():g}."
        )
    is_short = (totals > 0) & (totals < 1 - _SUM_TOLERANCE)  # What a row lacks has escaped.
    loss, totals = loss + is_short * (1 - totals), np.where(is_short | (totals == 0), 1, totals)
    return (
        _normalised(matrix, loss, totals) if abs(totals - 1).max() > 1e-15 else Chain(matrix, loss)
    )


def _normalised(matrix: sparse.csr_array, loss: np.ndarray, totals: np.ndarray) -> Chain:
    totals = np.where(totals > 0, totals, 1)
    data = matrix.data / np.repeat(totals, np.diff(matrix.indptr))
    return Chain(
        sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape), loss / totals
    )


def _is_well_seen(network: Network, parts: Components) -> Mask:
    """For each component, whether enough transitions end in it to rule out a sample's chance."""
    if network.counts is None:
        return np.ones(len(parts.size), bool)
    arrivals = np.bincount(parts.label[network.links.indices], network.counts, len(parts.size))
    return arrivals >= ENOUGH_ARRIVALS


def _traps(network: Network, parts: Components) -> Mask:
    """The components in which orbits really end."""
    if len(parts.size) == 1:
        return parts.final
    return parts.final & (_is_well_seen(network, parts) | parts.cyclic & (not is_observed(network)))


def _restricted(
    network: Network, whole: Chain, keep: Mask, in_row_sums: Mask, why: str, is_loose: bool = False
) -> Part:
    """The chain on the nodes to ``keep``, with a note that the others are ``why``.

    A step to another node ``in_row_sums`` becomes an escape, and a step to any of the rest counts
    as never observed. ``is_loose`` says that those are only where the sample happened to stop.
    """
    nodes = np.flatnonzero(keep)
    if keep.all():
        return Part(nodes, whole, ())
    rows = whole.matrix[nodes]
    loss, matrix = whole.loss[nodes] + rows @ (in_row_sums & ~keep).astype(float), rows[:, nodes]
    unobserved = rows @ (~in_row_sums).astype(float)
    note = f"Left out {len(keep) - len(nodes):,} of {len(keep):,} nodes, which are {why}"
    in_traps = _traps(network, whole.components)[whole.components.label] & ~keep
    if in_traps.any() and not is_loose:
        note += f"; orbits end for good in {in_traps.sum():,} of them, which hitting allows for"
    notes = [note + "."]
    if unobserved.any():
        notes[0] += (
            f" Steps to them ({unobserved.mean():.2g} of a node's, on average) "
            "count as not observed."
        )
        if not is_loose and _orbits_leave(whole, keep, in_row_sums, in_traps):
            notes.append(
                "Orbits leave the component that is shown, and never come back. These figures "
                "describe it as if they could not leave, and not the long run of the whole network."
            )
    totals = np.where(unobserved > 0, matrix.sum(axis=1) + loss, 1)
    return Part(nodes, _normalised(matrix, loss, totals), tuple(notes))


def _orbits_leave(whole: Chain, keep: Mask, in_row_sums: Mask, in_traps: Mask) -> bool:
    """Whether orbits leave the kept nodes for more than the last few steps of a sample."""
    parts = whole.components
    exits = whole.matrix.indices[keep[sources(whole.matrix)] & ~in_row_sums[whole.matrix.indices]]
    beyond = reached_from(whole.matrix, np.isin(np.arange(len(keep)), exits))
    return bool((beyond & (in_traps | parts.cyclic[parts.label])).any())


def long_run_notes(chain: Chain, escape_rate: float) -> list[str]:
    """What a reader must know of where orbits end."""
    parts, notes = chain.components, []
    n_closed, n_kept = int(parts.closed.sum()), int(parts.size[parts.closed].sum())
    if n_closed and (parts.cyclic & ~parts.closed).any():
        notes.append(
            f"The chain has {len(chain):,} nodes, and orbits end for good in {n_kept:,} of them. "
            "They leave the rest, whose stationary probability is 0; the option largest takes "
            "the largest component alone."
        )
    if n_closed > 1:
        notes.append(
            f"The chain has {n_closed:,} closed components, so the stationary state is not unique; "
            "the option largest takes the largest alone."
        )
    if n_closed == 0:
        notes.append(
            f"The system is open: the escape rate is {escape_rate:.8g} a transition "
            f"(λ0 = {np.exp(-escape_rate):.8g}), and a density is that of orbits yet to leave."
        )
    return notes
