"""Counts the trajectories of any map.

Two things can end an orbit. If it leaves the box, that is counted as an escape, and it starts
again at a random point. If rounding makes it exactly periodic (the logistic map falls onto 0,
the tent map within 53 steps), it goes on with noise of 1e-13 of the box, which frees it
from a repelling cycle and leaves an attracting one as it is.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from ulamgraph.estimators import scales, starts
from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.scales import DITHER
from ulamgraph.kernels import noise
from ulamgraph.kernels.locate import HIGH, LOW, PERIODIC, geometry, locate
from ulamgraph.kernels.stepping import move_all
from ulamgraph.kernels.tally import Tally, network_of
from ulamgraph.network import Network
from ulamgraph.progress import log
from ulamgraph.runtime.batches import Batches, Counter, States
from ulamgraph.runtime.threads import share_out, slices
from ulamgraph.spec import Spec
from ulamgraph.systems.compiled import CompiledMap

# A state is the orbit's number, its steps so far and whether it gets noise; then its point, and
# two earlier points to compare that with.
_STREAM, _AGE, _NOISY, _POINT = range(4)
_LANES, _STEPS = 64, 512


@numba.njit(cache=True, error_model="numpy")
def _wrap(images: np.ndarray, box: np.ndarray) -> int:
    """Returns a lane that is not a number, or -1. The loops have no exit, so they vectorise."""
    for axis in range(len(images)):
        low, width, values = box[LOW, axis], box[HIGH, axis] - box[LOW, axis], images[axis]
        if box[PERIODIC, axis]:
            for i in range(len(values)):
                values[i] -= width * np.floor((values[i] - low) / width)
        faults = 0
        for i in range(len(values)):
            faults += values[i] != values[i]
        if faults:
            return int(np.argmax(values != values))
    return -1


@numba.njit(cache=True, error_model="numpy")
def _nudge(
    images: np.ndarray, states: np.ndarray, box: np.ndarray, limit: np.ndarray, seed: int
) -> None:
    """Add noise to the lanes that have been periodic, but never push one out of the box."""
    ndim, age = len(images), np.int64(states[_AGE, 0])
    for i in range(images.shape[1]):
        for axis in range(ndim if states[_NOISY, i] else 0):
            low, high, value = box[LOW, axis], box[HIGH, axis], images[axis, i]
            if low <= value <= high:
                kick = noise.uniform(seed, np.int64(states[_STREAM, i]), age, ndim + axis) - 0.5
                kick *= min(DITHER * max(high - low, abs(value)), limit[axis])
                images[axis, i] += kick if low <= value + kick <= high else -kick


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _walk(
    address: int,
    states: np.ndarray,
    box: np.ndarray,
    folded: bool,
    restart: np.ndarray,
    dither_limit: np.ndarray,
    seed: int,
    sources: np.ndarray,
    targets: np.ndarray,
) -> int:
    """Fill ``sources`` and ``targets``, of shape (steps, n), and advance the (fields, n) states.

    Returns the lane whose image is not a number, with its point unchanged, or else -1.
    """
    ndim, n = box.shape[1], states.shape[1]
    points = states[_POINT : _POINT + ndim]
    recent, distant = states[_POINT + ndim : _POINT + 2 * ndim], states[_POINT + 2 * ndim :]
    images = np.empty_like(points)
    cells = np.empty(n, np.int64)
    locate(points, box, folded, cells)
    for t in range(len(sources)):
        age = np.int64(states[_AGE, 0])
        move_all(address, points, images)
        failed = _wrap(images, box)
        if failed >= 0:
            return failed
        _nudge(images, states, box, dither_limit, seed)
        for i in range(n):
            sources[t, i] = cells[i]
        locate(images, box, folded, cells)
        # Orbits that may have escaped or repeated. Nearly always there is none, so no branch.
        suspects = 0
        for i in range(n):
            targets[t, i] = cells[i]
            first = images[0, i]
            suspects += (first == recent[0, i]) | (first == distant[0, i]) | (cells[i] < 0)
        escaped = False
        for i in range(n if suspects else 0):
            if images[0, i] == recent[0, i] or images[0, i] == distant[0, i]:
                again = long_ago = True
                for axis in range(ndim):
                    again &= images[axis, i] == recent[axis, i]
                    long_ago &= images[axis, i] == distant[axis, i]
                if again or long_ago:
                    states[_NOISY, i] = 1
            if cells[i] < 0:
                escaped = True
                for axis in range(ndim):
                    unit = noise.uniform(seed, np.int64(states[_STREAM, i]), age, axis)
                    images[axis, i] = restart[0, axis] + unit * (
                        restart[1, axis] - restart[0, axis]
                    )
        if escaped:
            locate(images, box, folded, cells)
        for axis in range(ndim):
            for i in range(n):
                points[axis, i] = images[axis, i]
        # Brent's cycle search, with a second mark so that a short cycle is caught at once.
        if age % 32 == 0:
            recent[:] = images
        if age & (age - 1) == 0:
            distant[:] = images
        for i in range(n):
            states[_AGE, i] += 1
    return -1


class Orbits(Batches):
    """Each stream is an orbit."""

    def __init__(self, spec: Spec, compiled: CompiledMap) -> None:
        assert spec.steps and spec.trajectories
        self.spec, self.n_streams, self.n_transitions = spec, spec.trajectories, spec.steps
        self.partition = self._grid = grid = grid_of(spec)
        self._compiled, self._seed, box = compiled, spec.seed or 0, geometry(grid)
        low, high = box[LOW], box[HIGH]
        #: Where escaped orbits start again: anywhere, or next to a start that was given.
        self._restart = np.array([low, high])
        if spec.start:
            self._restart = np.clip(spec.start + np.outer([-5e-4, 5e-4], high - low), low, high)
        self._arguments = box, bool(grid.fold), self._restart, scales.dither_limit(grid), self._seed

    def transitions(self, states: States, steps: int) -> NDArray[np.int64]:
        """Advance ``states``, and return the sources and the targets of their steps."""
        pairs = np.empty((2, steps, len(states)), np.int64)
        lanes = np.ascontiguousarray(states.T)
        failed = _walk(self._compiled.address, lanes, *self._arguments, *pairs)
        if failed >= 0:
            raise self._compiled.failure(lanes[_POINT : _POINT + self._grid.ndim, failed])
        states[:] = lanes.T
        return pairs.reshape(2, -1)

    def start(self) -> States:
        """Near one point whose orbit stays in the box; failing that, wherever orbits restart."""
        spec, count, seed = self.spec, self.n_streams, self._seed
        starts.warn_if_regular(spec)
        low, high = np.array(self._grid.bounds).T
        candidates = low + (high - low) * noise.uniforms(0, 64, -2, len(low))
        candidates[0] = low + (high - low) * 0.1 / (2 * np.pi)
        for candidate in np.array([spec.start]) if spec.start else candidates:
            targets = self.transitions(_new_states(candidate[None]), starts.BURN_IN)[1]
            if targets.min() >= 0:
                points, burn_in = starts.scatter(tuple(candidate), self._grid, count, seed)
                states = _new_states(np.clip(points, low, high))
                for part in slices(count, 1, _LANES):
                    self.transitions(states[part], burn_in)
                return states
        low, high = self._restart
        return _new_states(low + (high - low) * noise.uniforms(seed, count, -1, len(low)))

    def report(self, states: States) -> None:
        if stuck := int(states[:, _NOISY].sum()):
            log.warning(
                "%d of %d orbits became exactly periodic in floating point, and went on with "
                "noise of %.1g of the box so as not to stay stuck.",
                stuck,
                len(states),
                scales.dither_share(self._grid),
            )

    def counter(self, threads: int) -> Counter:
        return _OrbitCounter(self, threads)


class _OrbitCounter(Counter):
    def __init__(self, orbits: Orbits, threads: int) -> None:
        self._orbits, self._threads = orbits, threads
        self._tallies = [Tally(orbits.partition) for _ in range(threads)]

    def advance(self, states: States, steps: int) -> None:
        def work(thread: int, part: slice) -> None:
            for done in range(0, steps, _STEPS):
                pairs = self._orbits.transitions(states[part], min(_STEPS, steps - done))
                self._tallies[thread].add(*pairs)

        share_out(work, slices(len(states), self._threads, _LANES), self._threads)

    def cells(self) -> NDArray[np.int64]:
        return np.unique(np.concatenate([tally.pairs()[0] for tally in self._tallies]))

    def network(self) -> Network:
        return network_of(self._orbits.partition, self._tallies)


def _new_states(points: NDArray[np.float64]) -> NDArray[np.float64]:
    states = np.zeros((len(points), _POINT + 3 * points.shape[1]))
    states[:, _STREAM] = np.arange(len(points))
    states[:, _POINT:] = np.tile(points, 3)
    return states
