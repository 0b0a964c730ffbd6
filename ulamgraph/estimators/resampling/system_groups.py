"""Counts a system's run again in groups: by orbits, by blocks of time, or with other points."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ulamgraph import assemble, progress, resources
from ulamgraph.estimators.base import Estimator
from ulamgraph.estimators.resampling.groups import (
    N_GROUPS,
    JackknifeGroups,
    RedrawnGroups,
    coarsened_to,
)
from ulamgraph.network import Network
from ulamgraph.partitions.grid import Grid
from ulamgraph.runtime import counting
from ulamgraph.runtime.batches import Abandoned, Batches, Counter, States
from ulamgraph.systems.base import System

#: This is added to a run's seed, to give a seed that no other run is likely to have.
_SEED_OFFSET = 2**40
#: A generous estimate of the memory that counting one group takes, for each link of the run.
_BYTES_A_LINK = 200


def split_orbits(network: Network, batches: Batches, threads: int) -> JackknifeGroups:
    """Count the run's orbits again in ``N_GROUPS`` groups, for the jackknife.

    A group is a set of whole orbits if there are at least ``N_GROUPS`` orbits. Otherwise it is the
    same block of time from every orbit.
    """
    n_streams, states, stop = batches.n_streams, batches.start(), threading.Event()
    steps, left_over = divmod(batches.n_transitions, n_streams)
    by_orbit = n_streams >= N_GROUPS
    title = f"{batches.spec.label}, again in groups"

    with progress.task(title, steps * n_streams, batches.unit) as advance:

        def count(first: int, last: int, n_steps: int, is_end: bool, n_threads: int) -> Network:
            """Count ``n_steps`` of the orbits ``first:last``, and any extra step if ``is_end``."""
            counter = batches.counter(min(n_threads, last - first))
            _advance(counter, states[first:last], n_steps, advance, stop)
            if is_end and first < left_over:
                counter.advance(states[first : min(last, left_over)], 1)
            return assemble.fold_to_match(counter.network(), network.grid)

        def blocks() -> Iterator[Network]:
            """Yield the counts of all the orbits, for each block of time in turn."""
            for begin, end in pairwise(_group_edges(steps)):
                yield count(0, n_streams, end - begin, end == steps > begin, threads)

        if not by_orbit:
            return JackknifeGroups.of(network, blocks(), "block of time", steps / N_GROUPS)
        # A group's few orbits would not fill the vectors of several threads. So several groups are
        # counted at once, as many as fit in memory.
        n_at_once = _concurrent_groups(network, threads)
        spans = list(pairwise(_group_edges(n_streams)))
        with ThreadPoolExecutor(n_at_once) as pool:
            try:
                parts = pool.map(
                    lambda s: count(s[0], s[1], steps, True, threads // n_at_once), spans
                )
                return JackknifeGroups.of(network, parts, "group of trajectories")
            finally:
                stop.set()


def _group_edges(total: int) -> list[int]:
    """Return the ``N_GROUPS + 1`` edges that split ``range(total)`` into nearly equal groups."""
    return [total * number // N_GROUPS for number in range(N_GROUPS + 1)]


def _concurrent_groups(network: Network, threads: int) -> int:
    """Return how many groups of ``network`` to count at once, given the memory and ``threads``."""
    room = resources.free_memory() / (_BYTES_A_LINK * max(network.n_links, 1))
    return int(np.clip(room, 1, min(threads, N_GROUPS)))


def _advance(
    counter: Counter, states: States, steps: int, advance: progress.Advance, stop: threading.Event
) -> None:
    """Advance ``states`` by ``steps`` with ``counter``, and report the progress to ``advance``.

    The work is done in calls of about ``counting.STRETCH`` seconds, so that Ctrl-C takes effect
    soon. Raises Abandoned once ``stop`` is set.
    """
    stride = max(1, 2**16 // len(states))
    while steps:
        if stop.is_set():
            raise Abandoned
        began, stride = time.perf_counter(), min(stride, steps)
        counter.advance(states, stride)
        advance(stride * len(states))
        steps -= stride
        stride = max(1, int(stride * min(counting.STRETCH / (time.perf_counter() - began), 16)))


def redraw_cells(
    network: Network, estimator: Estimator, system: System, threads: int
) -> RedrawnGroups:
    """Sample the run's cells again with another seed, and return the groups that this gives.

    A halving is sampled on the finer grid that its counts were summed from, and then halved.
    """
    spec, grid = network.spec, network.grid
    assert spec is not None and isinstance(grid, Grid)
    factor = (spec.sampled_at or grid.shape[0]) // grid.shape[0]
    fine = replace(grid, shape=tuple(factor * size for size in grid.shape))
    spec = replace(spec, grid=fine, sampled_at=None, seed=((spec.seed or 0) + _SEED_OFFSET) % 2**62)
    if (batches := estimator.batches(spec, system)) is None:
        other = estimator.compute(spec, system)
    else:
        other = counting.run(batches, network.n_links, threads, None, None)[0]
    return RedrawnGroups.of(network, assemble.fold_to_match(coarsened_to(network, other), grid))
