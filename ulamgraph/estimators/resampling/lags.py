"""Counts transitions over multiples of a run's lag, for the Chapman-Kolmogorov test.

The counts come in groups, which give error bars. Data is read again. For a system, new orbits are
followed from where the run's transitions began.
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
from ulamgraph.estimators.resampling.groups import (
    JackknifeGroups,
    MismatchError,
    counts_on_nodes,
    escape_counts,
    flat_counts,
)
from ulamgraph.estimators.resampling.recounting import find_origin
from ulamgraph.network import Network, matches_recipe
from ulamgraph.spec import Spec
from ulamgraph.systems import has_equations
from ulamgraph.systems.base import System

#: Error bars use eight groups, but with eight this test detects only a difference of seven errors.
N_GROUPS = 32
#: The first words of the messages that refuse the test.
_NEED = "The test needs"
#: This is added to a run's seed, so that the new orbits are independent of the run's.
_SEED_OFFSET = 2**41

# The limits below are judgements; no measurement is recorded.
#: Blocks of time count as independent if each lasts at least this many lags.
_LAGS_A_BLOCK = 3
#: A system is followed for as many steps as its run had, clipped to this range.
_STEP_RANGE = 100_000, 4_000_000
#: The number of orbits that test a run of the trajectory method.
_LONG_ORBITS = 128
#: The least number of orbits that test a run of any other method.
_FEWEST_SHORT_ORBITS = 1024
#: The longest lag, in steps, at which a system is tested.
_LONGEST_LAG = 10_000


@dataclass(frozen=True)
class Lagged:
    """The transitions over some multiple of a run's lag."""

    #: Each group's matrix of counts, between the run's nodes.
    groups: list[sparse.csr_array]
    #: False if the groups are blocks of time that are too short to be independent at this lag.
    are_independent: bool = True


def require_longer_lags(network: Network) -> Spec:
    """Return the network's spec, or raise InputError if it cannot be counted at longer lags.

    That takes an unchanged network of a time series or of a system, with an up-to-date method.
    """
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
    """Return the jackknife variants of ``network``, and the counts at each multiple of its lag.

    Each variant leaves out one of ``N_GROUPS`` groups. For data, the counts at every lag are split
    into those same groups. For a system they come from new orbits.
    """
    spec = require_longer_lags(network)
    source = find_origin(network).source(spec, _NEED)
    if not isinstance(source, DataSource):
        return _random_variants(network), _count_system_at_lags(network, spec, source, multiples)
    from ulamgraph.estimators.resampling.data_groups import count_in_groups

    grid = network.grid
    assert grid is not None
    try:
        parts = list(count_in_groups(source, grid, N_GROUPS)[0])
        JackknifeGroups.of(network, parts, "")
    except MismatchError:
        raise InputError(
            f"{_NEED} {spec.label} counted again, and its data has changed since. Build it afresh."
        ) from None

    def lagged(times: int) -> Lagged:
        """Return the data's counts in groups, at ``times`` the run's lag."""
        if times == 1:
            return Lagged([counts_on_nodes(network, part)[0] for part in parts])
        # The chain loses an orbit at its first escape, so a track that comes back must not count.
        stride = None if network.lost is None else spec.lag
        longer = source.with_lag(times * spec.lag)
        later, _, duration = count_in_groups(longer, grid, N_GROUPS, stride)
        groups = [counts_on_nodes(network, part)[0] for part in later]
        return Lagged(groups, not 0 < duration < _LAGS_A_BLOCK)

    variants = (_subtract(network, *counts_on_nodes(network, part)) for part in parts)
    return variants, map(lagged, multiples)


def _subtract(network: Network, links: sparse.csr_array, lost: Integers) -> Network:
    """Return ``network`` with the counts ``links`` and the escapes ``lost`` subtracted."""
    return replace(network, links=network.links - links, lost=escape_counts(network) - lost)


def _random_variants(network: Network) -> Iterator[Network]:
    """Yield ``network`` with each of ``N_GROUPS`` random groups of its transitions left out.

    The variants scatter as those of a true Markov chain would. An exact network has no sampling
    noise, so it is yielded unchanged each time.
    """
    if network.counts is None:
        yield from [network] * N_GROUPS
        return
    remaining, random = flat_counts(network), np.random.default_rng(0)
    for n_left in range(N_GROUPS, 0, -1):
        remaining -= (drawn := random.binomial(remaining, 1 / n_left))
        (counts, lost), pattern = np.split(drawn, [network.n_links]), network.links
        links = sparse.csr_array((counts, pattern.indices, pattern.indptr), pattern.shape)
        yield _subtract(network, links, lost)


def _count_system_at_lags(
    network: Network, spec: Spec, system: System, multiples: Sequence[int]
) -> Iterator[Lagged]:
    """Follow new orbits of ``system``, and yield their grouped counts at each of ``multiples``."""
    starts, ends = _follow_orbits(network, spec, system, max(multiples))
    # An orbit that escapes restarts elsewhere, so a pair of points must not span an escape.
    n_breaks = np.cumsum(np.vstack([np.zeros_like(ends[:1]), ends < 0]), axis=0, dtype=np.int32)
    for times in multiples:
        n_starts = len(starts) - times + 1 if estimator_for(spec).follows_orbits else 1
        first, last = starts[:n_starts], ends[times - 1 :][:n_starts]
        is_unbroken = (first >= 0) & (n_breaks[times:][:n_starts] == n_breaks[:n_starts])
        groups = []
        for group in (np.s_[:, number::N_GROUPS] for number in range(N_GROUPS)):
            pairs = first[group][is_unbroken[group]], last[group][is_unbroken[group]]
            groups.append(sparse.csr_array((np.ones(len(pairs[0])), pairs), network.links.shape))
        yield Lagged(groups)


def _follow_orbits(network: Network, spec: Spec, system: System, longest: int) -> NDArray[np.int32]:
    """Follow new orbits for at least ``longest`` steps, and return the nodes that they visit.

    The result has the shape (2, steps, orbits): the node before and after each step, or -1 for a
    point in no node. A trajectory run gets a few long orbits. Any other run gets many short orbits,
    which start uniformly over its nodes.
    """
    from ulamgraph.estimators.trajectory.orbit_kernel import new_states
    from ulamgraph.estimators.trajectory.orbits import Orbits
    from ulamgraph.systems.stepping.compile import compile_step

    if longest > _LONGEST_LAG:
        raise InputError(
            f"A system is followed for at most {_LONGEST_LAG:,} steps; shorten the lags."
        )
    sampled = _STEP_RANGE[1] if network.counts is None else network.visits.sum()
    budget, seed = int(np.clip(sampled, *_STEP_RANGE)), (spec.seed or 0) + _SEED_OFFSET
    compiled, grid = compile_step(system, spec), network.grid
    assert grid is not None
    try:
        compiled.require_repeatable()
    except InputError:
        raise InputError(
            f"This flow is driven, and its step of {spec.step_time:g} is no period of the drive. "
            "So the network describes one interval of time, and cannot be tested as a Markov "
            "chain; use coherent."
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
                if orbits.partition != grid:  # The upper fold is applied after counting.
                    folded = grid.locate(orbits.partition.centres(np.maximum(cells, 0)))
                    cells = np.where(cells < 0, -1, folded)
                index = np.minimum(np.searchsorted(network.cells, cells), network.n_nodes - 1)
                block[:] = np.where(network.cells[index] == cells, index, -1).reshape(block.shape)
                advance(block[0].size)
    return nodes
