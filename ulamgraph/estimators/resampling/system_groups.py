"""Counts a system's run again in groups: by orbits, by blocks of time, or with other points."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ulamgraph import assemble, progress, resources
from ulamgraph.estimators.base import Estimator
from ulamgraph.estimators.resampling.groups import N_GROUPS, Redrawn, Split, coarsened_to
from ulamgraph.network import Network
from ulamgraph.partitions.grid import Grid
from ulamgraph.runtime import counting
from ulamgraph.runtime.batches import Abandoned, Batches, Counter, States
from ulamgraph.systems.base import System

#: Added to a run's seed, it gives one that no user is likely to have taken for another run.
_FAR_SEED = 2**40
#: The memory that counting one group takes, generously.
_BYTES_A_LINK = 200


def split_orbits(network: Network, batches: Batches, threads: int) -> Split:
    """Whole orbits if there are enough of them, and else the same block of time from each."""
    n_streams, states, stop = batches.n_streams, batches.start(), threading.Event()
    steps, left_over = divmod(batches.n_transitions, n_streams)
    by_orbit = n_streams >= N_GROUPS
    title = f"{batches.spec.label}, again in groups"

    with progress.task(title, steps * n_streams, batches.unit) as advance:

        def count(first: int, last: int, n_steps: int, is_end: bool, n_threads: int) -> Network:
            counter = batches.counter(min(n_threads, last - first))
            _advance(counter, states[first:last], n_steps, advance, stop)
            if is_end and first < left_over:
                counter.advance(states[first : min(last, left_over)], 1)
            return _folded_like(network, counter.network())

        def blocks() -> Iterator[Network]:
            for begin, end in pairwise(_cuts(steps)):
                yield count(0, n_streams, end - begin, end == steps > begin, threads)

        if not by_orbit:
            return Split.of(network, blocks(), "block of time", steps / N_GROUPS)
        # A group's few orbits would not fill the vectors of several threads. So groups run side
        # by side, as far as their tables fit in memory.
        abreast = _side_by_side(network, threads)
        spans = list(pairwise(_cuts(n_streams)))
        with ThreadPoolExecutor(abreast) as pool:
            try:
                parts = pool.map(
                    lambda s: count(s[0], s[1], steps, True, threads // abreast), spans
                )
                return Split.of(network, parts, "group of trajectories")
            finally:
                stop.set()


def _cuts(total: int) -> list[int]:
    return [total * number // N_GROUPS for number in range(N_GROUPS + 1)]


def _side_by_side(network: Network, threads: int) -> int:
    room = resources.free_memory() / (_BYTES_A_LINK * max(network.n_links, 1))
    return int(np.clip(room, 1, min(threads, N_GROUPS)))


def _advance(
    counter: Counter,
    states: States,
    steps: int,
    advance: Callable[[float], None],
    stop: threading.Event,
) -> None:
    """In short stretches, so that Ctrl-C is answered soon."""
    stride = max(1, 2**16 // len(states))
    while steps:
        if stop.is_set():
            raise Abandoned
        began, stride = time.perf_counter(), min(stride, steps)
        counter.advance(states, stride)
        advance(stride * len(states))
        steps -= stride
        stride = max(1, int(stride * min(counting.STRETCH / (time.perf_counter() - began), 16)))


def _folded_like(network: Network, part: Network) -> Network:
    return part if part.grid == network.grid else assemble.symmetrised(part)


def redraw_cells(network: Network, estimator: Estimator, system: System, threads: int) -> Redrawn:
    """The same run with another seed. A halving is sampled on the cells that it was summed from."""
    spec, grid = network.spec, network.grid
    assert spec is not None and isinstance(grid, Grid)
    factor = (spec.sampled_at or grid.shape[0]) // grid.shape[0]
    fine = replace(grid, shape=tuple(factor * size for size in grid.shape))
    spec = replace(spec, grid=fine, sampled_at=None, seed=((spec.seed or 0) + _FAR_SEED) % 2**62)
    if (batches := estimator.batches(spec, system)) is None:
        other = estimator.compute(spec, system)
    else:
        other = counting.run(batches, network.n_links, threads, None, None)[0]
    return Redrawn.of(network, _folded_like(network, coarsened_to(network, other)))
