"""Counts the trajectories of any map or flow, with the general kernel.

Two things can end an orbit. If the orbit leaves the box, that is counted as an escape, and the
orbit restarts at a random point. If rounding makes the orbit exactly periodic (the logistic map
falls onto 0, the tent map within 53 steps), it goes on with a dither: noise of 1e-13 of the box,
which frees it from a repelling cycle and leaves an attracting cycle as it is.
"""

import numpy as np

from ulamgraph.arrays import Floats, Integers
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.call_by_address import move_all
from ulamgraph.compiler.vector_calls import WIDTH
from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.tallies import network_of
from ulamgraph.estimators.trajectory import scales, starts
from ulamgraph.estimators.trajectory.scales import DITHER
from ulamgraph.kernels import random_numbers
from ulamgraph.kernels.buckets import Buckets, add_links
from ulamgraph.kernels.locate import HIGH, LOW, PERIODIC, locate
from ulamgraph.kernels.tally import Tally
from ulamgraph.kernels.threads import run_in_threads, slices
from ulamgraph.network import Network
from ulamgraph.partitions.grid import geometry
from ulamgraph.progress import log
from ulamgraph.runtime.batches import Batches, Counter, States
from ulamgraph.spec import Spec
from ulamgraph.systems.stepping.compiled import Compiled

# The fields of an orbit's state: its number, its steps so far, and whether it is dithered. From
# _POINT on come its point, and two earlier points that reveal a cycle if the orbit meets them.
_STREAM, _AGE, _NOISY, _POINT = range(4)
# The three sizes are judgements, and change no count.
#: The orbits that a thread moves together.
_LANES = 256
#: The transitions that are buffered before Python counts them: few enough to stay in the cache.
_BUFFER = 1 << 15
#: The same for ``_walk_and_count``, which can afford less since it does not return to Python.
_KERNEL_BUFFER = 1 << 13

#: The grid's geometry, whether it is folded, the box for restarts, the dither's limit, the seed.
_Rules = tuple[np.ndarray, bool, np.ndarray, np.ndarray, int]


@kernel(error_model="numpy")
def _wrap(images: np.ndarray, box: np.ndarray) -> None:
    """Wrap the (ndim, n) ``images`` into the box along its periodic axes, in place."""
    for axis in range(len(images)):
        low, width = box[LOW, axis], box[HIGH, axis] - box[LOW, axis]
        n = images.shape[1] if box[PERIODIC, axis] else 0
        if width == 1:  # The commonest case needs no division, which is the slow part.
            for i in range(n):
                images[axis, i] -= np.floor(images[axis, i] - low)
        else:
            for i in range(n):
                images[axis, i] -= width * np.floor((images[axis, i] - low) / width)


@kernel(error_model="numpy")
def _add_dither(
    images: np.ndarray,
    is_noisy: np.ndarray,
    box: np.ndarray,
    limit: np.ndarray,
    keys: np.ndarray,
) -> None:
    """Add tiny uniform noise, in place, to the (ndim, n) ``images`` that ``is_noisy`` marks.

    The noise is at most ``limit`` along each axis, and is drawn from each orbit's random key. Its
    sign is reversed if it would push the point out of the box.
    """
    ndim, n = images.shape
    for axis in range(ndim):
        low, high, most = box[LOW, axis], box[HIGH, axis], limit[axis]
        for i in range(n):
            value = images[axis, i]
            kick = random_numbers.fraction(random_numbers.mixed(keys[i], ndim + axis)) - 0.5
            kick *= min(DITHER * max(high - low, abs(value)), most)
            kick = kick if (low <= value + kick) & (value + kick <= high) else -kick
            is_kicked = (is_noisy[i] > 0) & (low <= value) & (value <= high)
            images[axis, i] = value + kick if is_kicked else value


@kernel(nogil=True, error_model="numpy")
def _walk(
    address: int,
    states: np.ndarray,
    rules: _Rules,
    sources: np.ndarray,
    targets: np.ndarray,
) -> int:
    """Advance n orbits, and write the cells before and after each step to ``sources``, ``targets``.

    Both arrays have the shape (steps, n), and ``states`` has the shape (fields, n). ``address`` is
    that of the compiled step. An orbit that escapes has the target -1 and restarts, and an orbit
    that repeats a point is dithered from then on. Returns -1, or else the index of an orbit whose
    image is NaN, with that orbit's point left as it was before the step.
    """
    box, folded, restart, dither_limit, seed = rules
    ndim, n, first_age = box.shape[1], states.shape[1], np.int64(states[_AGE, 0])
    points, is_noisy = states[_POINT : _POINT + ndim], states[_NOISY]
    recent, distant = states[_POINT + ndim : _POINT + 2 * ndim], states[_POINT + 2 * ndim :]
    images, cells, streams = np.empty_like(points), np.empty(n, np.int64), np.empty(n, np.int64)
    stream_keys, keys, any_noisy = np.empty(n, np.uint64), np.empty(n, np.uint64), False
    for i in range(n):
        streams[i] = states[_STREAM, i]
        stream_keys[i] = random_numbers.stream_key(seed, streams[i])
        any_noisy |= is_noisy[i] > 0
    locate(points, box, folded, cells)
    for t in range(len(sources)):
        age = first_age + t
        move_all(address, points, images, streams, random_numbers.tick(seed, age))
        _wrap(images, box)
        if any_noisy:
            for i in range(n):
                keys[i] = random_numbers.mixed(stream_keys[i], age)
            _add_dither(images, is_noisy, box, dither_limit, keys)
        for i in range(n):
            sources[t, i] = cells[i]
        locate(images, box, folded, cells)
        # Count the orbits that may have escaped or repeated. They are rare, so avoid branching.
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
                    is_noisy[i], any_noisy = 1, True
            if cells[i] < 0:
                escaped, key = True, random_numbers.mixed(stream_keys[i], age)
                for axis in range(ndim):
                    if np.isnan(images[axis, i]):
                        return i
                    unit = random_numbers.fraction(random_numbers.mixed(key, axis))
                    images[axis, i] = restart[0, axis] + unit * (
                        restart[1, axis] - restart[0, axis]
                    )
        if escaped:
            locate(images, box, folded, cells)
        _copy(images, points)
        # Brent's cycle search, with a second, recent point so that a short cycle is caught soon.
        if age % 32 == 0:
            _copy(images, recent)
        if age & (age - 1) == 0:
            _copy(images, distant)
    for i in range(n):
        states[_AGE, i] += len(sources)
    return -1


@kernel(nogil=True)
def _walk_and_count(
    address: int, states: np.ndarray, rules: _Rules, steps: int, buckets: Buckets
) -> tuple[int, int, int]:
    """Advance the (fields, n) ``states`` by ``steps``, and count the transitions in ``buckets``.

    Links that do not fit in the buckets go to ``buckets.spilt``, and the loop stops early if that
    array could overflow. Returns the steps done, the number of spilt links, and the index of an
    orbit whose image is NaN, or -1.
    """
    n = states.shape[1]
    at_once, done, n_spilt = _KERNEL_BUFFER // n, 0, 0
    sources, targets = np.empty((at_once, n), np.int64), np.empty((at_once, n), np.int64)
    while done < steps and n_spilt + _KERNEL_BUFFER <= buckets.spilt.shape[1]:
        from_cells, to_cells = sources[: steps - done], targets[: steps - done]
        failed = _walk(address, states, rules, from_cells, to_cells)
        if failed >= 0:
            return done, n_spilt, failed
        n_spilt = add_links(buckets, from_cells.reshape(-1), to_cells.reshape(-1), n_spilt)
        done += len(from_cells)
    return done, n_spilt, -1


@kernel(inline="always")
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy one 2-D array into another. Numba's ``target[:] = source`` takes ten times as long."""
    for axis in range(len(source)):
        for i in range(source.shape[1]):
            target[axis, i] = source[axis, i]


class Orbits(Batches):
    """The work of following any system's orbits with the general kernel, one orbit a stream."""

    def __init__(self, spec: Spec, compiled: Compiled) -> None:
        assert spec.steps and spec.trajectories
        compiled.require_repeatable()
        self.spec, self.n_streams, self.n_transitions = spec, spec.trajectories, spec.steps
        self.partition = self._grid = grid = grid_of(spec)
        self._compiled, self._seed, box = compiled, spec.seed or 0, geometry(grid)
        low, high = box[LOW], box[HIGH]
        #: Where escaped orbits start again: anywhere, or next to a start that was given.
        self._restart = np.array([low, high])
        if spec.start:
            self._restart = np.clip(spec.start + np.outer([-5e-4, 5e-4], high - low), low, high)
        self._rules = box, bool(grid.fold), self._restart, scales.dither_limit(grid), self._seed

    def transitions(self, states: States, steps: int) -> Integers:
        """Advance ``states`` by ``steps``, and return the source and target cells as two rows."""
        pairs = np.empty((2, steps, len(states)), np.int64)
        lanes = np.ascontiguousarray(states.T, np.float64)
        self._copy_back(states, lanes, _walk(self._compiled.address, lanes, self._rules, *pairs))
        return pairs.reshape(2, -1)

    def count(self, states: States, steps: int, tally: Tally) -> None:
        """Advance ``states`` by ``steps``, and add the transitions to ``tally``."""
        while steps:
            if buckets := tally.buckets():
                lanes = np.ascontiguousarray(states.T, np.float64)
                address = self._compiled.address
                done, n_spilt, failed = _walk_and_count(address, lanes, self._rules, steps, buckets)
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
            raise self._compiled.failure(lanes[_POINT : _POINT + self._grid.ndim, failed])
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
        for candidate in np.array([spec.start]) if spec.start else starts.candidates(self._grid):
            targets = self.transitions(new_states(candidate[None]), starts.BURN_IN)[1]
            if targets.min() >= 0:
                points, burn_in = starts.scatter(tuple(candidate), self._grid, count, seed)
                states = new_states(np.clip(points, low, high))
                burn_in = burn_in and max(burn_in, self._compiled.burn_in_steps)
                for part in slices(count, 1, _LANES):
                    left = burn_in
                    while left:
                        left -= self._fill_buffer(states[part], left)[0]
                return states
        low, high = self._restart
        return new_states(low + (high - low) * random_numbers.uniforms(seed, count, -1, len(low)))

    def report(self, states: States) -> None:
        """Warn if any orbits became periodic through rounding, and were dithered."""
        if stuck := int(states[:, _NOISY].sum()):
            log.warning(
                "%d of %d orbits became exactly periodic in floating point. From then on they were "
                "given noise of %.1g of the box, which frees them unless the cycle attracts.",
                stuck,
                len(states),
                scales.dither_share(self._grid),
            )

    def counter(self, threads: int) -> Counter:
        return _OrbitCounter(self, threads)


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


def new_states(points: Floats) -> Floats:
    """Return the states of new orbits, one a row, that begin at the (n, ndim) ``points``."""
    states = np.zeros((len(points), _POINT + 3 * points.shape[1]))
    states[:, _STREAM] = np.arange(len(points))
    states[:, _POINT:] = np.tile(points, 3)
    return states
