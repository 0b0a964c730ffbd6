"""Counts the trajectories of any map or flow, with the general kernel in ``orbit_kernel.py``."""

from dataclasses import replace

import numpy as np

from ulamgraph.arrays import Floats, Integers
from ulamgraph.compiler.vector_calls import WIDTH
from ulamgraph.errors import InputError
from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.tallies import network_of
from ulamgraph.estimators.trajectory import scales, starts
from ulamgraph.estimators.trajectory.orbit_kernel import (
    NOISY,
    POINT,
    new_states,
    walk,
    walk_and_count,
)
from ulamgraph.kernels import random_numbers
from ulamgraph.kernels.locate import HIGH, LOW
from ulamgraph.kernels.tally import Tally
from ulamgraph.kernels.threads import run_in_threads, slices
from ulamgraph.network import Network
from ulamgraph.partitions.grid import geometry
from ulamgraph.phrasing import option
from ulamgraph.progress import log
from ulamgraph.runtime.batches import Batches, Counter, States
from ulamgraph.spec import Spec
from ulamgraph.systems.stepping.stepper import Stepper

# The sizes are judgements, and change no count.
#: The orbits that a thread moves together.
_LANES = 256
#: The transitions that are buffered before Python counts them: few enough to stay in the cache.
_BUFFER = 1 << 15
#: If Python runs the system, the burn-in is cut to this many seconds, but not below so many steps.
BURN_IN_SECONDS, FEWEST_BURN_IN_STEPS = 8, 50


class Orbits(Batches):
    """The work of following any system's orbits with the general kernel, one orbit a stream."""

    def __init__(self, spec: Spec, compiled: Stepper) -> None:
        assert spec.steps and spec.trajectories
        self.spec, self.n_streams, self.n_transitions = spec, spec.trajectories, spec.steps
        self.partition = self._grid = grid = grid_of(spec)
        self._compiled, self._seed, box = compiled, spec.seed or 0, geometry(grid)
        low, high = box[LOW], box[HIGH]
        #: Where escaped orbits start again: anywhere, or next to a start that was given.
        self._restart = np.array([low, high])
        if spec.start:
            self._restart = np.clip(spec.start + np.outer([-5e-4, 5e-4], high - low), low, high)
        always = [name in (spec.dither or "").split(",") for name in grid.names]
        dither = np.array([scales.dither_limit(grid), (high - low) * (not spec.dither), always])
        self._rules = box, bool(grid.fold), self._restart, dither, self._seed
        self.is_slow = compiled.is_slow

    def points(self, states: States) -> Floats:
        """Return where the orbits are, with shape (n, ndim)."""
        return states[:, POINT : POINT + self._grid.ndim].astype(float)

    def advance(self, states: States, steps: int) -> None:
        """Advance ``states`` by ``steps``, in place, and count nothing."""
        for part in slices(len(states), 1, _LANES):
            left = steps
            while left:
                left -= self._fill_buffer(states[part], left)[0]

    def transitions(self, states: States, steps: int) -> Integers:
        """Advance ``states`` by ``steps``, and return the source and target cells as two rows."""
        pairs = np.empty((2, steps, len(states)), np.int64)
        lanes = np.ascontiguousarray(states.T, np.float64)
        self._copy_back(states, lanes, walk(self._compiled.address, lanes, self._rules, *pairs))
        return pairs.reshape(2, -1)

    def count(self, states: States, steps: int, tally: Tally) -> None:
        """Advance ``states`` by ``steps``, and add the transitions to ``tally``."""
        while steps:
            if buckets := tally.buckets():
                lanes = np.ascontiguousarray(states.T, np.float64)
                address = self._compiled.address
                done, n_spilt, failed = walk_and_count(address, lanes, self._rules, steps, buckets)
                self._copy_back(states, lanes, failed)
                tally.keep_spilt(n_spilt, done * len(states))
            else:
                done, pairs = self._fill_buffer(states, steps)
                tally.add(*pairs)
            steps -= done

    def _fill_buffer(self, states: States, most: int) -> tuple[int, Integers]:
        """Advance by up to ``most`` steps that fit one buffer; return the steps and transitions."""
        steps = min(most, _BUFFER // len(states))
        return steps, self.transitions(states, steps)

    def _copy_back(self, states: States, lanes: Floats, failed: int) -> None:
        """Copy the kernel's transposed ``lanes`` into ``states``, or raise if an orbit ``failed``.

        ``failed`` is the index of an orbit whose image was NaN, or -1.
        """
        if failed >= 0:
            raise self._compiled.failure(lanes[POINT : POINT + self._grid.ndim, failed])
        states[:] = lanes.T

    def start(self) -> States:
        """Return the orbits' states after the burn-in.

        The orbits begin near the given start, or else near the first candidate point whose orbit
        stays in the box. If no such orbit stays, they begin at random in the box for restarts, with
        no burn-in.
        """
        spec, count, seed = self.spec, self.n_streams, self._seed
        starts.warn_if_regular(spec)
        low, high = np.array(self._grid.bounds).T
        if (candidate := self._staying_start()) is None:
            low, high = self._restart
            return new_states(
                low + (high - low) * random_numbers.uniforms(seed, count, -1, len(low))
            )
        points, burn_in = starts.scatter(tuple(candidate), self._grid, count, seed)
        states = new_states(np.clip(points, low, high))
        if burn_in:
            burn_in = max(burn_in, self._compiled.burn_in_steps)
            self.advance(states, self._affordable(burn_in, BURN_IN_SECONDS, count))
        return states

    def _affordable(self, steps: int, seconds: float, count: int) -> int:
        """Return ``steps``, or fewer if Python would take over ``seconds`` for ``count`` orbits."""
        return int(min(steps, max(FEWEST_BURN_IN_STEPS, self._compiled.affordable(seconds, count))))

    def _staying_start(self) -> Floats | None:
        """Return the given start or the first candidate, if its orbit stays in the box.

        A candidate whose orbit meets a NaN is passed over, unless no other orbit stays.
        """
        failure, steps = None, self._affordable(starts.BURN_IN, 1, 1)
        for candidate in (
            np.array([self.spec.start]) if self.spec.start else starts.candidates(self._grid)
        ):
            states = new_states(candidate[None])
            try:
                chunks = (min(10, steps - done) for done in range(0, steps, 10))
                if all(self.transitions(states, chunk)[1].min() >= 0 for chunk in chunks):
                    return candidate
            except InputError as error:
                failure = failure or error
        if failure:
            raise failure
        return None

    def report(self, states: States) -> None:
        """Warn if any orbits became periodic through rounding, as a whole or along one axis."""
        self._report_collapsed_axes(states)
        if stuck := int(states[:, NOISY].sum()):
            log.warning(
                "%d of %d orbits became exactly periodic in floating point. From then on they were "
                "given noise of %.1g of the box, which frees them unless the cycle attracts.",
                stuck,
                len(states),
                scales.dither_share(self._grid),
            )

    def _report_collapsed_axes(self, states: States) -> None:
        """Warn of orbits in which one coordinate has stopped changing, and would move if dithered.

        ``rounding.py`` prevents this where it happens early. It can also happen late, by chance.
        """
        marks = states[:, POINT:].reshape(len(states), 3, -1)
        is_fixed = (marks == marks[:, :1]).all(axis=1) & (states[:, [NOISY]] == 0)
        for axis in np.flatnonzero(is_fixed.any(axis=0) & ~is_fixed.all(axis=0)):
            name, stuck = self._grid.names[axis], states[is_fixed[:, axis]]
            dithered, moved = Orbits(replace(self.spec, dither=name), self._compiled), stuck.copy()
            dithered.advance(moved, self._affordable(200, 2, len(moved)))
            shifts = abs(self.points(moved) - self.points(stuck))[:, axis]
            if n_freed := int((shifts > 1e-3 * np.ptp(self._grid.bounds[axis])).sum()):
                log.warning(
                    "In %d of %d orbits, rounding has fixed %s at a value that repels, so its "
                    "cells were counted too often; a tiny %s, such as 1e-13, prevents that.",
                    n_freed,
                    len(states),
                    name,
                    option("noise"),
                )

    def counter(self, threads: int) -> Counter:
        return _OrbitCounter(self, 1 if self.is_slow else threads)


class _OrbitCounter(Counter):
    """Counts the transitions of orbits, in one tally for each thread."""

    def __init__(self, orbits: Orbits, threads: int) -> None:
        self._orbits, self._threads = orbits, threads
        self._tallies = [Tally(orbits.partition.n_cells) for _ in range(threads)]

    def advance(self, states: States, steps: int) -> None:
        """Advance every orbit in ``states`` by ``steps``, in place, and count the transitions."""

        def work(thread: int, part: slice) -> None:
            self._orbits.count(states[part], steps, self._tallies[thread])

        run_in_threads(work, slices(len(states), self._threads, _LANES, WIDTH), self._threads)

    def cells(self) -> Integers:
        """Return the sorted cells that have been the source of a transition so far."""
        sources = [links[0] for tally in self._tallies for links in tally.links()]
        return np.unique(np.concatenate([part[np.diff(part, prepend=-1) != 0] for part in sources]))

    def network(self) -> Network:
        """Return the network of all threads' counts so far."""
        return network_of(self._orbits.partition, self._tallies)
