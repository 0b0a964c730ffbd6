"""The kernel that follows the orbits of any map or flow, and the state that each orbit has.

Two things can end an orbit. If the orbit leaves the box, that is counted as an escape, and the
orbit restarts at a random point. If rounding makes the orbit exactly periodic (the logistic map
falls onto 0, the tent map within 53 steps), it goes on with a dither: noise of 1e-13 of the box,
which frees it from a repelling cycle and leaves an attracting cycle as it is. Where that is not
enough, ``rounding.py`` names axes that are dithered at every step, by 1e-13 of the coordinate.
"""

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.call_by_address import move_all
from ulamgraph.estimators.trajectory.scales import DITHER
from ulamgraph.kernels import random_numbers
from ulamgraph.kernels.buckets import Buckets, add_links
from ulamgraph.kernels.locate import HIGH, LOW, PERIODIC, locate

# The fields of an orbit's state: its number, its steps so far, and whether it is dithered. From
# POINT on come its point, and two earlier points that reveal a cycle if the orbit meets them.
_STREAM, _AGE, NOISY, POINT = range(4)
#: The transitions that ``walk_and_count`` buffers: few enough to stay in the cache. A judgement.
_KERNEL_BUFFER = 1 << 13
#: The rows of the dither's table, which has a column for each axis: the largest dither, the least
#: size that a coordinate counts as, and whether the axis is dithered at every step.
_LIMIT, _FLOOR, _ALWAYS = range(3)

#: The grid's geometry, whether it is folded, the box for restarts, the dither's table, the seed.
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
    dither: np.ndarray,
    keys: np.ndarray,
) -> None:
    """Add tiny uniform noise, in place, to the (ndim, n) ``images`` that ``is_noisy`` marks.

    The table ``dither`` sets its size, and may ask for it on all images. It is drawn from each
    orbit's random key. Its sign is reversed if it would push the point out of the box.
    """
    ndim, n = images.shape
    for axis in range(ndim):
        low, high, most = box[LOW, axis], box[HIGH, axis], dither[_LIMIT, axis]
        floor, is_always = dither[_FLOOR, axis], dither[_ALWAYS, axis] > 0
        for i in range(n):
            value = images[axis, i]
            kick = random_numbers.fraction(random_numbers.mixed(keys[i], ndim + axis)) - 0.5
            kick *= min(DITHER * (max(floor, abs(value)) or high - low), most)
            kick = kick if (low <= value + kick) & (value + kick <= high) else -kick
            is_kicked = (is_always | (is_noisy[i] > 0)) & (low <= value) & (value <= high)
            images[axis, i] = value + kick if is_kicked else value


@kernel(nogil=True, error_model="numpy")
def walk(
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
    box, folded, restart, dither, seed = rules
    ndim, n, first_age = box.shape[1], states.shape[1], np.int64(states[_AGE, 0])
    points, is_noisy = states[POINT : POINT + ndim], states[NOISY]
    recent, distant = states[POINT + ndim : POINT + 2 * ndim], states[POINT + 2 * ndim :]
    images, cells, streams = np.empty_like(points), np.empty(n, np.int64), np.empty(n, np.int64)
    stream_keys, keys, any_noisy = np.empty(n, np.uint64), np.empty(n, np.uint64), False
    for axis in range(ndim):
        any_noisy |= dither[_ALWAYS, axis] > 0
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
            _add_dither(images, is_noisy, box, dither, keys)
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
def walk_and_count(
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
        failed = walk(address, states, rules, from_cells, to_cells)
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


def new_states(points: Floats) -> Floats:
    """Return the states of new orbits, one a row, that begin at the (n, ndim) ``points``."""
    states = np.zeros((len(points), POINT + 3 * points.shape[1]))
    states[:, _STREAM] = np.arange(len(points))
    states[:, POINT:] = np.tile(points, 3)
    return states
