"""Follows orbits, each with a frame of tangent vectors, and sums the logarithms of its stretching.

The Jacobian comes from differences along the axes, which keep a small entry's relative accuracy.
Rotations make the frame orthogonal again: unlike Gram and Schmidt's subtractions, they keep a
contraction of 1e-20 beside a stretching of 1. Orbits are the last index, so that loops vectorise.
"""

import numpy as np

from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.call_by_address import integrate_all, move_all
from ulamgraph.kernels import random_numbers

#: The rows of ``axes``: the box; the fence, beyond which an orbit is lost; the first difference
#: step and the least; the noise that keeps rounding from trapping an orbit; a clone's offset.
LOW, HIGH, PERIODIC, FENCE_LOW, FENCE_HIGH, STEP, LEAST_STEP, DITHER, OFFSET = range(9)
#: The rows of ``events``: steps at which a lane was lost, was outside the box, met a jump or a
#: kink, and had no survivor to copy.
LOST, OUTSIDE, ROUGH, EXTINCT = range(4)
#: A difference across a jump, a kink or a steep part is taken again, this much shorter.
_SHRINK, _TRIES = 2.0**-8, 3

_kernel = kernel(nogil=True, error_model="numpy")


@_kernel
def _place_probes(
    points: np.ndarray, axes: np.ndarray, shares: np.ndarray, probes: np.ndarray
) -> None:
    """Each point itself, and then its neighbours ahead and behind along each axis."""
    ndim, n = points.shape
    for axis in range(ndim):
        step, least = axes[STEP, axis], axes[LEAST_STEP, axis]
        for copy in range(2 * ndim + 1):
            sign = 1.0 if copy == 2 * axis + 1 else -1.0 if copy == 2 * axis + 2 else 0.0
            for i in range(n):
                probes[axis, copy, i] = points[axis, i] + sign * max(step * shares[i], least)


@_kernel
def _differentiate(
    probes: np.ndarray, images: np.ndarray, axes: np.ndarray, slopes: np.ndarray, doubts: np.ndarray
) -> None:
    """The Jacobian, with each axis in units of its width. A doubt is 1 if rough, 2 if steep."""
    ndim, _, n = probes.shape
    for i in range(n):
        doubts[i] = 0
    for row in range(ndim):
        width = axes[HIGH, row] - axes[LOW, row]
        for axis in range(ndim):
            unit = (axes[HIGH, axis] - axes[LOW, axis]) / width
            for i in range(n):
                here = images[row, 0, i]
                ahead, behind = (
                    images[row, 2 * axis + 1, i] - here,
                    here - images[row, 2 * axis + 2, i],
                )
                span = (probes[axis, 2 * axis + 1, i] - probes[axis, 2 * axis + 2, i]) / unit
                allowed = 0.01 * abs(ahead + behind) + 1e-3 * span + 1e-15 * abs(here)
                is_smooth = abs(ahead - behind) < allowed
                # A jump lies on one side only, as does the edge of the function's domain.
                gentler = behind if (abs(behind) < abs(ahead)) | (ahead != ahead) else ahead
                slope = (ahead + behind if is_smooth else 2 * gentler) / span
                slopes[row, axis, i] = slope if abs(slope) < np.inf else 0.0
                doubt = 2 if abs(gentler) > 0.01 * width else 0 if is_smooth else 1
                doubts[i] |= doubt if abs(here) < np.inf else 0


@_kernel
def _carry(slopes: np.ndarray, frames: np.ndarray, moved: np.ndarray, turn: np.ndarray) -> None:
    """slopes @ frames = Q R. ``frames`` becomes Q, and ``moved`` has the diagonal of R."""
    ndim, _, n = frames.shape
    for row in range(ndim):
        for column in range(ndim):
            for i in range(n):
                moved[row, column, i] = 0
            for k in range(ndim):
                for i in range(n):
                    moved[row, column, i] += slopes[row, k, i] * frames[k, column, i]
    for row in range(ndim):
        for column in range(ndim):
            for i in range(n):
                frames[row, column, i] = row == column
    for top in range(ndim):
        for row in range(top + 1, ndim):
            for i in range(n):
                a, b = moved[top, top, i], moved[row, top, i]
                size = np.sqrt(a * a + b * b)
                turn[0, i], turn[1, i] = a / size if size else 1.0, b / size if size else 0.0
            for k in range(top, ndim):
                for i in range(n):
                    a, b = moved[top, k, i], moved[row, k, i]
                    moved[top, k, i] = turn[0, i] * a + turn[1, i] * b
                    moved[row, k, i] = turn[0, i] * b - turn[1, i] * a
            for k in range(ndim):
                for i in range(n):
                    a, b = frames[k, top, i], frames[k, row, i]
                    frames[k, top, i] = turn[0, i] * a + turn[1, i] * b
                    frames[k, row, i] = turn[0, i] * b - turn[1, i] * a


@_kernel
def _settle(images: np.ndarray, axes: np.ndarray, keys: np.ndarray, places: np.ndarray) -> None:
    """Wraps and dithers the orbits' images. A place is 0 in the box, 1 outside, and 3 if lost."""
    ndim, _, n = images.shape
    for i in range(n):
        places[i] = 0
    for axis in range(ndim):
        low, high, wraps = axes[LOW, axis], axes[HIGH, axis], axes[PERIODIC, axis] > 0
        near, far, dither = axes[FENCE_LOW, axis], axes[FENCE_HIGH, axis], axes[DITHER, axis]
        for i in range(n):
            value = images[axis, 0, i]
            value -= (high - low) * np.floor((value - low) / (high - low)) if wraps else 0.0
            kick = dither * (random_numbers.fraction(random_numbers.mixed(keys[i], axis)) - 0.5)
            value += (
                kick
                if (low <= value + kick) & (value + kick <= high)
                else -kick * ((low <= value) & (value <= high))
            )
            images[axis, 0, i] = value
            places[i] |= (
                0
                if (low <= value) & (value <= high)
                else 1
                if (near <= value) & (value <= far)
                else 3
            )


@_kernel
def follow(
    address: int,
    substeps: tuple[int, int],
    clock: tuple[float, float, float],
    axes: np.ndarray,
    seed: int,
    streams: np.ndarray,
    ages: tuple[int, int],
    points: np.ndarray,
    frames: np.ndarray,
    sums: np.ndarray,
    events: np.ndarray,
) -> int:
    """Advances ``points`` (ndim, n), ``frames`` (ndim, ndim, n) and ``sums`` (ndim, n).

    ``substeps`` are a flow's for the orbit and for its Jacobian, and 0 for a map. A lost orbit is
    replaced by a clone of a survivor, with that one's past. Returns the lane whose point is in the
    box and has an image that is not a number, or else -1.
    """
    ndim, n = points.shape
    copies = 2 * ndim + 1
    probes, images = np.empty((ndim, copies, n)), np.empty((ndim, copies, n))
    flat_probes, flat_images = probes.reshape(ndim, copies * n), images.reshape(ndim, copies * n)
    slopes, moved = np.empty((ndim, ndim, n)), np.empty((ndim, ndim, n))
    products, own_images, turn = np.empty((ndim, n)), np.empty((ndim, n)), np.empty((2, n))
    shares, doubts, places = np.empty(n), np.empty(n, np.int64), np.empty(n, np.int64)
    survivors, shared_streams = np.empty(n, np.int64), np.empty(copies * n, np.int64)
    stream_keys, keys = np.empty(n, np.uint64), np.empty(n, np.uint64)
    for i in range(n):
        stream_keys[i] = random_numbers.stream_key(seed, streams[i])
        for copy in range(copies):  # Neighbours feel the same noise.
            shared_streams[copy * n + i] = streams[i]
        for axis in range(ndim):
            products[axis, i] = 1
    for age in range(ages[0], ages[1]):
        tick, now = random_numbers.tick(seed, age), (clock[0] + age * clock[1], clock[1], clock[2])
        for i in range(n):
            shares[i], keys[i] = 1, random_numbers.mixed(stream_keys[i], age)
        for attempt in range(_TRIES):
            _place_probes(points, axes, shares, probes)
            if substeps[1]:
                integrate_all(
                    address, flat_probes, flat_images, shared_streams, tick, substeps[1], now
                )
            else:
                move_all(address, flat_probes, flat_images, shared_streams, tick)
            _differentiate(probes, images, axes, slopes, doubts)
            any_doubt = 0
            for i in range(n):
                any_doubt |= doubts[i]
            if not any_doubt:
                break
            for i in range(n):
                shares[i] *= _SHRINK if doubts[i] else 1.0
                events[ROUGH, i] += (attempt == 0) & (doubts[i] == 1)
        if substeps[0] != substeps[1]:
            integrate_all(address, points, own_images, streams, tick, substeps[0], now)
            for axis in range(ndim):
                for i in range(n):
                    images[axis, 0, i] = own_images[axis, i]
        _carry(slopes, frames, moved, turn)
        for axis in range(ndim):
            for i in range(n):  # A logarithm is taken only when the product nears float64's ends.
                products[axis, i] *= abs(moved[axis, axis, i])
                if not 1e-100 < products[axis, i] < 1e100 or age + 1 == ages[1]:
                    sums[axis, i] += np.log(products[axis, i])
                    products[axis, i] = 1
        _settle(images, axes, keys, places)
        n_survivors = 0
        for i in range(n):
            events[OUTSIDE, i] += places[i] == 1
            survivors[n_survivors] = i
            n_survivors += places[i] < 3
        for i in range(n if n_survivors < n else 0):
            if places[i] < 3:
                continue
            was_inside, is_nan = True, False
            for axis in range(ndim):
                was_inside &= axes[LOW, axis] <= points[axis, i] <= axes[HIGH, axis]
                is_nan |= images[axis, 0, i] != images[axis, 0, i]
            if was_inside and is_nan:
                return i
            events[LOST, i] += 1
            events[EXTINCT, i] += n_survivors == 0
            pick = int(
                random_numbers.fraction(random_numbers.mixed(keys[i], 2 * ndim)) * n_survivors
            )
            donor = survivors[pick] if n_survivors else i
            for axis in range(ndim):
                low, high = axes[LOW, axis], axes[HIGH, axis]
                chance = random_numbers.fraction(random_numbers.mixed(keys[i], ndim + axis))
                value = images[axis, 0, donor] + (chance - 0.5) * axes[OFFSET, axis]
                # Mirrored, since clones put on the edge could pile up on a fixed point there.
                value = min(max(value, 2 * low - value), 2 * high - value)
                images[axis, 0, i] = value if n_survivors else low + chance * (high - low)
                sums[axis, i], products[axis, i] = sums[axis, donor], products[axis, donor]
                for k in range(ndim):
                    frames[axis, k, i] = frames[axis, k, donor]
        for axis in range(ndim):
            for i in range(n):
                points[axis, i] = images[axis, 0, i]
    return -1
