"""Counts where a run's orbits are after several transitions, in groups that give error bars.

Data is read again. A system is followed afresh, from where its run's own transitions began.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph import progress
from ulamgraph.arrays import Integers
from ulamgraph.data.source import DataSource
from ulamgraph.errors import InputError
from ulamgraph.estimators.registry import estimator_for, is_outdated
from ulamgraph.estimators.resampling.groups import MismatchError, Split
from ulamgraph.estimators.resampling.recounting import find_origin
from ulamgraph.network import Network, matches_recipe
from ulamgraph.spec import Spec
from ulamgraph.systems import has_equations
from ulamgraph.systems.base import System
from ulamgraph.systems.stepping.compile import compile_step

#: More than error bars have: with eight, only a difference of some seven errors would count.
N_GROUPS = 32
#: Blocks of time pass for independent if each lasts this many lags.
_LAGS_A_BLOCK = 3
_NEED = "The test needs"
#: A system is followed for as many steps as its run had, but within these limits.
_FEWEST_STEPS, _MOST_STEPS = 100_000, 4_000_000
_LONG_ORBITS, _FEWEST_SHORT_ORBITS, _LONGEST_LAG = 128, 1024, 10_000
#: Added to a run's seed, it gives orbits that share nothing with the run's own.
_FAR_SEED = 2**41


@dataclass(frozen=True)
class Lagged:
    """The transitions over some multiple of a run's lag."""

    #: Each group's counts, between the run's own nodes.
    groups: list[sparse.csr_array]
    are_independent: bool = True


def require_followed(network: Network) -> Spec:
    """Its spec. Raises InputError unless there are orbits behind it, which could be followed on."""
    spec = network.spec
    if spec is None or not (estimator_for(spec).reads_data or has_equations(spec)):
        cause = "is a bare matrix or graph"
    elif spec.reading.get("pairs"):
        cause = "is of pairs, which come at one lag"
    elif not matches_recipe(network):
        cause = "was changed after it was counted"
    elif is_outdated(spec):
        cause = "was counted by a method that has since been corrected"
    else:
        return spec
    raise InputError(
        f"{_NEED} the time series or the system behind a network, to follow it over longer lags, "
        f"and this one {cause}."
    )


def at_longer_lags(
    network: Network, multiples: Sequence[int]
) -> tuple[Iterator[Network], Iterator[Lagged]]:
    """The run with each group in turn left out; and the same groups at each multiple of its lag."""
    spec = require_followed(network)
    source = find_origin(network).source(spec, _NEED)
    if not isinstance(source, DataSource):
        return _thinned(network), _of_system(network, spec, source, multiples)
    from ulamgraph.estimators.resampling.data_groups import count_in_groups

    grid = network.grid
    assert grid is not None
    try:
        parts = list(count_in_groups(source, grid, N_GROUPS)[0])
        Split.of(network, parts, "")
    except MismatchError:
        raise InputError(
            f"{_NEED} {spec.label} counted again, and its data has changed since. Build it afresh."
        ) from None

    def lagged(times: int) -> Lagged:
        if times == 1:
            return Lagged([_on_nodes(network, part)[0] for part in parts])
        later, _, duration = count_in_groups(source.with_lag(times * spec.lag), grid, N_GROUPS)
        groups = [_on_nodes(network, part)[0] for part in later]
        return Lagged(groups, not 0 < duration < _LAGS_A_BLOCK)

    return (_without(network, *_on_nodes(network, part)) for part in parts), map(lagged, multiples)


def _on_nodes(network: Network, part: Network) -> tuple[sparse.csr_array, Integers]:
    """The links and the escapes of ``part``, in the order of the network's nodes."""
    _, own, theirs = np.intersect1d(network.cells, part.cells, True, return_indices=True)
    shape = network.n_nodes, part.n_nodes
    move = sparse.csr_array((np.ones(len(own), np.int64), (own, theirs)), shape)
    return sparse.csr_array(move @ part.links @ move.T), move @ _lost(part)


def _lost(network: Network) -> Integers:
    return np.zeros(network.n_nodes, np.int64) if network.lost is None else network.lost


def _without(network: Network, links: sparse.csr_array, lost: Integers) -> Network:
    return replace(network, links=network.links - links, lost=_lost(network) - lost)


def _thinned(network: Network) -> Iterator[Network]:
    """With its transitions dealt at random. Those of a true Markov chain scatter as these do."""
    if network.counts is None:
        yield from [network] * N_GROUPS
        return
    left, random = np.concatenate([network.counts, _lost(network)]), np.random.default_rng(0)
    for n_left in range(N_GROUPS, 0, -1):
        left -= (drawn := random.binomial(left, 1 / n_left))
        (counts, lost), own = np.split(drawn, [network.n_links]), network.links
        yield _without(
            network, sparse.csr_array((counts, own.indices, own.indptr), own.shape), lost
        )


def _of_system(
    network: Network, spec: Spec, system: System, multiples: Sequence[int]
) -> Iterator[Lagged]:
    starts, ends = _orbits(network, spec, system, max(multiples))
    # An orbit that escapes goes on from elsewhere, so no pair of points may straddle that.
    n_breaks = np.cumsum(np.vstack([np.zeros_like(ends[:1]), ends < 0]), axis=0, dtype=np.int32)
    for times in multiples:
        n_starts = len(starts) - times + 1 if estimator_for(spec).follows_orbits else 1
        first, last = starts[:n_starts], ends[times - 1 :][:n_starts]
        is_whole = (first >= 0) & (n_breaks[times:][:n_starts] == n_breaks[:n_starts])
        groups = []
        for own in (np.s_[:, number::N_GROUPS] for number in range(N_GROUPS)):
            pairs = first[own][is_whole[own]], last[own][is_whole[own]]
            groups.append(sparse.csr_array((np.ones(len(pairs[0])), pairs), network.links.shape))
        yield Lagged(groups)


def _orbits(network: Network, spec: Spec, system: System, longest: int) -> NDArray[np.int32]:
    """The nodes before and after each step of each orbit, or -1; with shape (2, steps, orbits).

    They are long if the run's were, and else start evenly all over its nodes.
    """
    from ulamgraph.estimators.trajectory.orbits import Orbits, new_states

    if longest > _LONGEST_LAG:
        raise InputError(
            f"A system is followed for at most {_LONGEST_LAG:,} steps; shorten the lags."
        )
    sampled = _MOST_STEPS if network.counts is None else network.visits.sum()
    budget, seed = int(np.clip(sampled, _FEWEST_STEPS, _MOST_STEPS)), (spec.seed or 0) + _FAR_SEED
    compiled, grid = compile_step(system, spec), network.grid
    assert grid is not None
    try:
        compiled.require_repeatable()
    except InputError:
        raise InputError(
            f"This flow is driven, and its step of {spec.step_time:g} is no period of the drive. "
            "So the network describes one stretch of time, and is no chain to test; use coherent."
        ) from None
    orbits = Orbits(replace(spec, steps=budget, trajectories=_LONG_ORBITS, seed=seed), compiled)
    if estimator_for(spec).follows_orbits:
        states, steps = orbits.start(), max(budget // _LONG_ORBITS, 2 * longest)
    else:
        random, count = np.random.default_rng(seed), max(budget // longest, _FEWEST_SHORT_ORBITS)
        sides = np.ptp(grid.bounds, axis=1) / grid.shape
        centres = grid.centres(random.choice(network.cells, count))
        states, steps = new_states(centres + sides * (random.random(centres.shape) - 0.5)), longest
    nodes = np.empty((2, steps, len(states)), np.int32)
    width = min(len(states), 4096)
    stride = max(1, 2**16 // width)  # Short stretches, so that Ctrl-C is answered soon.
    with progress.task(f"Following {spec.label}", steps * len(states), "steps") as advance:
        for first in range(0, len(states), width):
            for done in range(0, steps, stride):
                block = nodes[:, done : done + stride, first : first + width]
                cells = orbits.transitions(states[first : first + width], block.shape[1]).ravel()
                if orbits.partition != grid:  # Its fold is made after counting.
                    folded = grid.locate(orbits.partition.centres(np.maximum(cells, 0)))
                    cells = np.where(cells < 0, -1, folded)
                found = np.minimum(np.searchsorted(network.cells, cells), network.n_nodes - 1)
                block[:] = np.where(network.cells[found] == cells, found, -1).reshape(block.shape)
                advance(block[0].size)
    return nodes
