"""The Numba kernel that follows orbits with tangent frames, and sums their log stretching.

At each step the Jacobian J and the frame Q give J Q = Q' R, and ln|R[k, k]| is added to the k-th
sum. J comes from finite differences along the axes, which keep the relative accuracy of a small
entry. The QR decomposition uses Givens rotations: unlike the subtractions of Gram-Schmidt, they
resolve a contraction of 1e-20 beside a stretching of 1.

The orbit is the last index of every array, so that the inner loops vectorise.
"""

import numpy as np

from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.call_by_address import integrate_all, move_all
from ulamgraph.kernels import random_numbers

#: The rows of ``axes``, which has a column for each axis:
#:   LOW, HIGH, PERIODIC     the box, and whether the axis wraps round
#:   FENCE_LOW, FENCE_HIGH   the limits beyond which an orbit is lost
#:   STEP, LEAST_STEP        the first finite-difference step, and the shortest allowed
#:   DITHER                  the size of the noise that keeps rounding from trapping an orbit
#:   OFFSET                  the width of the random displacement of a clone
LOW, HIGH, PERIODIC, FENCE_LOW, FENCE_HIGH, STEP, LEAST_STEP, DITHER, OFFSET = range(9)
#: The rows of ``events``. They count the steps at which an orbit was lost, was outside the box, met
#: a jump or a kink, and was lost with no survivor left to clone.
LOST, OUTSIDE, ROUGH, EXTINCT = range(4)
#: A finite difference across a jump, a kink or a steep part is retried, shorter by this factor.
_SHRINK = 2.0**-8
#: The most attempts at a finite difference. This and the factor above are judgements.
_TRIES = 3

_kernel = kernel(nogil=True, error_model="numpy")


@_kernel
def _place_probes(
    points: np.ndarray, axes: np.ndarray, step_scales: np.ndarray, probes: np.ndarray
) -> None:
    """Fill ``probes`` (ndim, 2 ndim + 1, n) with the points at which to evaluate the step.

    Copy 0 is the point itself. Copies 2a + 1 and 2a + 2 lie ahead of it and behind it along axis a,
    by the finite-difference step times the orbit's entry in ``step_scales``.
    """
    ndim, n = points.shape
    for axis in range(ndim):
        step, least = axes[STEP, axis], axes[LEAST_STEP, axis]
        for copy in range(2 * ndim + 1):
            sign = 1.0 if copy == 2 * axis + 1 else -1.0 if copy == 2 * axis + 2 else 0.0
            for i in range(n):
                probes[axis, copy, i] = points[axis, i] + sign * max(step * step_scales[i], least)


@_kernel
def _differentiate(
    probes: np.ndarray,
    images: np.ndarray,
    axes: np.ndarray,
    jacobians: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Fill ``jacobians`` (ndim, ndim, n) by finite differences of the ``images`` of ``probes``.

    Each axis is in units of its width. The difference is central where the two sides agree, and
    otherwise takes the side with the gentler slope. ``flags`` (n) marks the orbits that need a
    shorter step: 1 for a jump or a kink, 2 for a steep slope, and 3 for both.
    """
    ndim, _, n = probes.shape
    for i in range(n):
        flags[i] = 0
    for row in range(ndim):
        width = axes[HIGH, row] - axes[LOW, row]
        for axis in range(ndim):
            unit = (axes[HIGH, axis] - axes[LOW, axis]) / width
            for i in range(n):
                here = images[row, 0, i]
                ahead = images[row, 2 * axis + 1, i] - here
                behind = here - images[row, 2 * axis + 2, i]
                span = (probes[axis, 2 * axis + 1, i] - probes[axis, 2 * axis + 2, i]) / unit
                allowed = 0.01 * abs(ahead + behind) + 1e-3 * span + 1e-15 * abs(here)
                is_smooth = abs(ahead - behind) < allowed
                # A jump lies on one side only, as does the edge of the function's domain.
                gentler = behind if (abs(behind) < abs(ahead)) | (ahead != ahead) else ahead
                slope = (ahead + behind if is_smooth else 2 * gentler) / span
                jacobians[row, axis, i] = slope if abs(slope) < np.inf else 0.0
                flag = 2 if abs(gentler) > 0.01 * width else 0 if is_smooth else 1
                flags[i] |= flag if abs(here) < np.inf else 0


@_kernel
def _advance_frames(
    jacobians: np.ndarray, frames: np.ndarray, upper: np.ndarray, rotation: np.ndarray
) -> None:
    """Decompose ``jacobians @ frames`` as Q R for each orbit, by Givens rotations.

    All three arrays have shape (ndim, ndim, n). ``frames`` is overwritten with Q, and ``upper``
    with R, whose diagonal is the stretching. ``rotation`` (2, n) is scratch space for a cosine and
    a sine.
    """
    ndim, _, n = frames.shape
    for row in range(ndim):
        for column in range(ndim):
            for i in range(n):
                upper[row, column, i] = 0
            for k in range(ndim):
                for i in range(n):
                    upper[row, column, i] += jacobians[row, k, i] * frames[k, column, i]
    for row in range(ndim):
        for column in range(ndim):
            for i in range(n):
                frames[row, column, i] = row == column
    for top in range(ndim):
        for row in range(top + 1, ndim):
            for i in range(n):
                a, b = upper[top, top, i], upper[row, top, i]
                size = np.sqrt(a * a + b * b)
                rotation[0, i] = a / size if size else 1.0
                rotation[1, i] = b / size if size else 0.0
            for k in range(top, ndim):
                for i in range(n):
                    a, b = upper[top, k, i], upper[row, k, i]
                    upper[top, k, i] = rotation[0, i] * a + rotation[1, i] * b
                    upper[row, k, i] = rotation[0, i] * b - rotation[1, i] * a
            for k in range(ndim):
                for i in range(n):
                    a, b = frames[k, top, i], frames[k, row, i]
                    frames[k, top, i] = rotation[0, i] * a + rotation[1, i] * b
                    frames[k, row, i] = rotation[0, i] * b - rotation[1, i] * a


@_kernel
def _wrap_and_dither(
    images: np.ndarray, axes: np.ndarray, keys: np.ndarray, places: np.ndarray
) -> None:
    """Wrap each orbit's image ``images[:, 0]`` round periodic axes, and add a tiny random kick.

    The kick never moves a point out of the box. ``places`` (n) is set to 0 for an image in the box,
    1 for one outside it but within the fence, and 3 for one that is lost.
    """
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
            kick_fits = (low <= value + kick) & (value + kick <= high)
            value += kick if kick_fits else -kick * ((low <= value) & (value <= high))
            images[axis, 0, i] = value
            is_inside = (low <= value) & (value <= high)
            places[i] |= 0 if is_inside else 1 if (near <= value) & (value <= far) else 3


@_kernel
def _add_stretching(
    upper: np.ndarray, products: np.ndarray, sums: np.ndarray, is_last_step: bool
) -> None:
    """Multiply the running ``products`` (ndim, n) by |diagonal of R|, which is in ``upper``.

    Logarithms are slow, so a product is moved into ``sums`` as its logarithm only when it nears
    overflow or underflow, and at the last step.
    """
    ndim, n = sums.shape
    for axis in range(ndim):
        for i in range(n):
            products[axis, i] *= abs(upper[axis, axis, i])
            if not 1e-100 < products[axis, i] < 1e100 or is_last_step:
                sums[axis, i] += np.log(products[axis, i])
                products[axis, i] = 1


@_kernel
def _replace_lost(
    state: tuple[np.ndarray, ...],
    axes: np.ndarray,
    keys: np.ndarray,
    places: np.ndarray,
    events: np.ndarray,
) -> int:
    """Replace each lost orbit by a slightly displaced clone of a random survivor, and count it.

    ``state`` is (points, images, frames, sums, products), and a clone inherits the last three. If
    no orbit survives, each restarts at a random point of the box. Returns the index of an orbit
    that was in the box and has a NaN image, which is a fault of the system; or -1 if none has.
    """
    points, images, frames, sums, products = state
    ndim, n = points.shape
    survivors, n_survivors = np.empty(n, np.int64), 0
    for i in range(n):
        survivors[n_survivors] = i
        n_survivors += places[i] < 3
    for i in range(n):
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
        pick = int(random_numbers.fraction(random_numbers.mixed(keys[i], 2 * ndim)) * n_survivors)
        donor = survivors[pick] if n_survivors else i
        for axis in range(ndim):
            low, high = axes[LOW, axis], axes[HIGH, axis]
            uniform = random_numbers.fraction(random_numbers.mixed(keys[i], ndim + axis))
            value = images[axis, 0, donor] + (uniform - 0.5) * axes[OFFSET, axis]
            # Reflect into the box: clones clipped to the edge could pile up on a fixed point there.
            value = min(max(value, 2 * low - value), 2 * high - value)
            images[axis, 0, i] = value if n_survivors else low + uniform * (high - low)
            sums[axis, i], products[axis, i] = sums[axis, donor], products[axis, donor]
            for k in range(ndim):
                frames[axis, k, i] = frames[axis, k, donor]
    return -1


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
    """Advance n orbits from step ``ages[0]`` to ``ages[1]``, in place, and sum their stretching.

    Returns the index of an orbit that is in the box and whose image is NaN, or -1 if there is none.
    A lost orbit is replaced by a clone of a survivor.

    Args:
        address: The machine code of the map's step, or of the flow's integrator.
        substeps: A flow's integrator steps for the orbit and for its Jacobian; (0, 0) for a map.
        clock: A flow's time at step 0, the duration of a step, and the strength of its noise.
        axes: The box and its scales, with shape (9, ndim). The rows are LOW, HIGH and so on.
        seed, streams: The seed, and the number of each orbit's random stream.
        points, frames: The orbits (ndim, n), and their tangent frames (ndim, ndim, n).
        sums: The summed logarithms of the stretching, with shape (ndim, n).
        events: The counts of LOST, OUTSIDE, ROUGH and EXTINCT, with shape (4, n).
    """
    ndim, n = points.shape
    copies = 2 * ndim + 1
    probes, images = np.empty((ndim, copies, n)), np.empty((ndim, copies, n))
    flat_probes, flat_images = probes.reshape(ndim, copies * n), images.reshape(ndim, copies * n)
    jacobians, upper = np.empty((ndim, ndim, n)), np.empty((ndim, ndim, n))
    products, orbit_images, rotation = np.ones((ndim, n)), np.empty((ndim, n)), np.empty((2, n))
    step_scales, flags, places = np.empty(n), np.empty(n, np.int64), np.empty(n, np.int64)
    shared_streams = np.empty(copies * n, np.int64)
    stream_keys, keys = np.empty(n, np.uint64), np.empty(n, np.uint64)
    for i in range(n):
        stream_keys[i] = random_numbers.stream_key(seed, streams[i])
        for copy in range(copies):  # An orbit's probes all get the same noise.
            shared_streams[copy * n + i] = streams[i]
    for age in range(ages[0], ages[1]):
        tick, now = random_numbers.tick(seed, age), (clock[0] + age * clock[1], clock[1], clock[2])
        for i in range(n):
            step_scales[i], keys[i] = 1, random_numbers.mixed(stream_keys[i], age)
        for attempt in range(_TRIES):
            _place_probes(points, axes, step_scales, probes)
            if substeps[1]:
                integrate_all(
                    address, flat_probes, flat_images, shared_streams, tick, substeps[1], now
                )
            else:
                move_all(address, flat_probes, flat_images, shared_streams, tick)
            _differentiate(probes, images, axes, jacobians, flags)
            any_flag = 0
            for i in range(n):
                any_flag |= flags[i]
            if not any_flag:
                break
            for i in range(n):
                step_scales[i] *= _SHRINK if flags[i] else 1.0
                events[ROUGH, i] += (attempt == 0) & (flags[i] == 1)
        if substeps[0] != substeps[1]:  # The probes used a finer integrator than the orbit does.
            integrate_all(address, points, orbit_images, streams, tick, substeps[0], now)
            for axis in range(ndim):
                for i in range(n):
                    images[axis, 0, i] = orbit_images[axis, i]
        _advance_frames(jacobians, frames, upper, rotation)
        _add_stretching(upper, products, sums, age + 1 == ages[1])
        _wrap_and_dither(images, axes, keys, places)
        n_lost = 0
        for i in range(n):
            events[OUTSIDE, i] += places[i] == 1
            n_lost += places[i] == 3
        if n_lost:
            state = points, images, frames, sums, products
            failed = _replace_lost(state, axes, keys, places, events)
            if failed >= 0:
                return failed
        for axis in range(ndim):
            for i in range(n):
                points[axis, i] = images[axis, 0, i]
    return -1
