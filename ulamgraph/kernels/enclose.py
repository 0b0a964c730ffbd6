"""Finds the cells that the image of a small box may meet, from the images of a few test points.

The small box is called a *piece*, and is a cell or a part of one. Where the step is nearly linear
on a piece, its image is taken to be a parallelepiped, padded by the misfit at the test points.

Lengths are in cells, with the grid's low corner at 0. The argument ``box`` is the grid's geometry
array, ``centres`` (ndim, n) holds the centres of n pieces, and ``radius`` is their half-width.
"""

import itertools

import numpy as np

from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.call_by_address import move_all
from ulamgraph.compiler.inlining import inlined
from ulamgraph.kernels import random_numbers
from ulamgraph.kernels.locate import CELLS, HIGH, LOW, PERIODIC

# The next three values are judgements. The covers that they give are tested against long orbits.
#: A piece is nearly linear if no test point's image is more cells than this from the linear fit.
_MOST_BEND = 0.2
#: The padding is this many times the worst misfit, since a fold, a kink or a cusp deviates more
#: between the test points than at them.
_SAFETY = 3.0
#: A non-linear piece that is not cut again gets a box of this half-width round each test image.
_POINT_PADDING = 0.5
#: The size of the hash table of recent pairs, which drops most repeats. 8 bits of a hash index it.
_RECENT_SLOTS = 256


def stencil(ndim: int) -> Floats:
    """Return the test points of the box from -1 to 1, with shape (ndim, n_points).

    They are the centre, the faces' centres, the corners, and a last point that ``move`` places at
    random. A strongly expanding map of a torus could send all the regular points to one image.
    """
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=ndim))).T
    centre, faces = np.zeros((ndim, 1)), np.eye(ndim)
    return np.ascontiguousarray(
        np.hstack([centre, faces, -faces, corners[:, : (ndim > 1) << ndim], centre])
    )


@kernel(nogil=True, error_model="numpy")
def move(
    address: int,
    box: Floats,
    centres: Floats,
    radius: float,
    stencil: Floats,
    inner: Floats,
    points: Floats,
    images: Floats,
    streams: Integers,
) -> None:
    """Fill ``points`` with every piece's test points, and ``images`` with their images.

    ``address`` is that of the compiled step. Column k n + i holds test point k of piece i.
    ``points`` is in the system's units, and ``images`` in cells. ``inner`` (ndim, n) gets the
    offset of each piece's random test point from its centre, in radii.
    """
    ndim, n = centres.shape
    n_points = stencil.shape[1]
    for axis in range(ndim):
        low, width, size = box[LOW, axis], box[HIGH, axis] - box[LOW, axis], box[CELLS, axis]
        for k in range(n_points - 1):
            row, offset = points[axis, k * n :], radius * stencil[axis, k]
            for i in range(n):
                row[i] = low + (centres[axis, i] + offset) / size * width
        for i in range(n):
            key = random_numbers.mixed(np.uint64(axis), np.int64(centres[axis, i] / radius))
            inner[axis, i] = 1.9 * random_numbers.fraction(key) - 0.95
            position = centres[axis, i] + radius * inner[axis, i]
            points[axis, (n_points - 1) * n + i] = low + position / size * width
    move_all(address, points, images, streams, np.uint64(0))
    for axis in range(ndim):
        low, scale = box[LOW, axis], box[CELLS, axis] / (box[HIGH, axis] - box[LOW, axis])
        for i in range(n_points * n):
            images[axis, i] = (images[axis, i] - low) * scale


@kernel(nogil=True, error_model="numpy")
def fit(
    box: Floats, stencil: Floats, inner: Floats, images: Floats, edges: Floats, bend: Floats
) -> None:
    """Fit a linear map to the test points of each piece, and fill ``edges`` and ``bend``.

    ``edges[a, b, i]`` is how far the image moves along axis b, when a point moves from the centre
    of piece i to its face along axis a. ``bend[b, i]`` is the largest residual of the fit along
    axis b, and is infinite if any image is not finite. On periodic axes ``images`` is unwrapped in
    place.
    """
    ndim, n = inner.shape
    n_points, residual = stencil.shape[1], np.empty(n)
    for b in range(ndim):
        period, per_cell = box[CELLS, b], box[PERIODIC, b] / box[CELLS, b]
        centre_images, worst = images[b], bend[b]
        # On a periodic axis, move each image to its copy that is nearest to the centre's image.
        for k in range(1, n_points if per_cell else 0):
            test_images = images[b, k * n :]
            for i in range(n):
                test_images[i] -= period * np.rint((test_images[i] - centre_images[i]) * per_cell)
        for a in range(ndim):
            up, down = images[b, (1 + a) * n :], images[b, (1 + ndim + a) * n :]
            for i in range(n):
                edges[a, b, i] = (up[i] - down[i]) / 2
        for i in range(n):
            worst[i] = 0
        for k in range(1, n_points):
            test_images = images[b, k * n :]
            for i in range(n):
                residual[i] = test_images[i] - centre_images[i]
            for a in range(ndim):
                edge, offset, is_inner = edges[a, b], stencil[a, k], k == n_points - 1
                for i in range(n):
                    residual[i] -= edge[i] * (inner[a, i] if is_inner else offset)
            for i in range(n):
                size = abs(residual[i]) if residual[i] == residual[i] else np.inf
                worst[i] = max(worst[i], size)


@kernel(nogil=True, error_model="numpy")
def cells_met(
    box: Floats,
    sources: Integers,
    centres: Floats,
    radius: float,
    images: Floats,
    edges: Floats,
    bend: Floats,
    rounding: float,
    may_cut: bool,
    to_cut: Mask,
    pairs: Integers,
) -> int:
    """List the cells that each piece's image may meet, and return the number of pairs found.

    Each column of ``pairs`` gets a piece's entry of ``sources``, and a cell. Some pairs repeat.
    If the result exceeds the width of ``pairs``, the call must be repeated with a wider array.
    With ``may_cut``, a non-linear piece is marked in ``to_cut`` instead, for the caller to divide.
    ``edges`` and ``bend`` come from ``fit``. ``rounding`` is padding for rounding errors, in cells.
    """
    ndim, n = centres.shape
    n_points, n_pairs = images.shape[1] // n, 0
    # Along each axis, the padded image extends ``reach`` from its centre. The image also lies
    # within ``girth`` of the segment from centre - ``needle`` to centre + ``needle``.
    reach, needle, girth = np.empty(ndim), np.empty(ndim), np.empty(ndim)
    first, count, at = np.empty(ndim, np.int64), np.empty(ndim, np.int64), np.empty(ndim, np.int64)
    recent_cell, recent_source = np.empty(_RECENT_SLOTS, np.int64), np.full(_RECENT_SLOTS, -1)
    for i in range(n):
        is_linear, misses_box, drifts, home_cell, stride = True, False, False, 0, 1
        for b in range(ndim):
            size, middle, padding = box[CELLS, b], images[b, i], _SAFETY * bend[b, i] + rounding
            reach[b], girth[b], spread = padding, padding, padding
            for a in range(ndim):
                reach[b] += abs(edges[a, b, i])
                spread += abs(edges[a, b, i] - radius * (a == b))
            shift = middle - centres[b, i]
            drifts |= abs(shift - box[PERIODIC, b] * size * np.rint(shift / size)) > spread
            is_linear &= bend[b, i] <= _MOST_BEND + rounding
            misses_box |= box[PERIODIC, b] == 0 and abs(middle - size / 2) > size / 2 + reach[b]
            home_cell += stride * int(centres[b, i])
            stride *= int(size)
        to_cut[i] = may_cut and not (is_linear or misses_box) and _has_finite_image(images, i, n)
        if misses_box or to_cut[i]:
            continue
        # If all of a cell drifts one way, no orbit stays in it, even if its image overlaps it.
        skipped = home_cell if is_linear and drifts and radius == 0.5 else -1

        # A row of small boxes covers a linear image. Otherwise each test point gets one box.
        n_boxes, start, stop = n_points, -1.0, 1.0
        if is_linear:
            _fit_needle(edges, i, needle, girth)
            n_boxes, start, stop = _divide_needle(box, images, i, needle, girth)
        for k in range(n_boxes):
            n_cells = 1
            for b in range(ndim):
                if is_linear:
                    half = (stop - start) / n_boxes / 2
                    middle = images[b, i] + (start + (2 * k + 1) * half) * needle[b]
                    half = half * abs(needle[b]) + girth[b]
                    low = max(middle - half, images[b, i] - reach[b])
                    high = min(middle + half, images[b, i] + reach[b])
                else:
                    middle = images[b, k * n + i]
                    low, high = middle - _POINT_PADDING, middle + _POINT_PADDING
                first[b], count[b] = _index_range(low, high, box[CELLS, b], box[PERIODIC, b])
                n_cells, at[b] = n_cells * count[b] * (abs(middle) < np.inf), 0
            for _ in range(n_cells):
                cell, source = _next_cell(box, first, count, at), sources[i]
                slot = int(np.int64((np.uint64(cell) * random_numbers.GOLDEN) >> np.uint64(56)))
                if cell == skipped or (recent_source[slot] == source and recent_cell[slot] == cell):
                    continue
                recent_source[slot], recent_cell[slot] = source, cell
                if n_pairs < pairs.shape[1]:
                    pairs[0, n_pairs], pairs[1, n_pairs] = source, cell
                n_pairs += 1
    return n_pairs


@inlined
def _has_finite_image(images: Floats, i: int, n: int) -> bool:
    """Return whether any test point of piece ``i``, out of ``n`` pieces, has a finite image."""
    has_image = False
    for k in range(images.shape[1] // n):
        is_finite = True
        for b in range(len(images)):
            is_finite &= abs(images[b, k * n + i]) < np.inf
        has_image |= is_finite
    return has_image


@inlined
def _fit_needle(edges: Floats, i: int, needle: Floats, girth: Floats) -> None:
    """Enclose the linear image of piece ``i`` in a thick segment along its longest edge.

    ``needle`` gets the vector from the segment's centre to one end, which sums the edges' parts
    along the longest edge. Their remaining parts are added to ``girth``, axis by axis.
    """
    ndim, longest, longest_square, length = len(needle), 0, 1e-300, 0.0
    for a in range(ndim):
        square = 0.0
        for b in range(ndim):
            square += edges[a, b, i] ** 2
        if square > longest_square:
            longest, longest_square = a, square
    for a in range(ndim):
        along = 0.0
        for b in range(ndim):
            along += edges[a, b, i] * edges[longest, b, i]
        along /= longest_square
        length += abs(along)
        for b in range(ndim):
            girth[b] += abs(edges[a, b, i] - along * edges[longest, b, i])
            # Only the last pass counts. With a separate loop for this, Numba keeps reference
            # counting in the caller's loop over pieces, which costs up to a tenth of its time.
            needle[b] = length * edges[longest, b, i]


@inlined
def _divide_needle(
    box: Floats, images: Floats, i: int, needle: Floats, girth: Floats
) -> tuple[int, float, float]:
    """Clip the segment that encloses piece i's image to the grid; return (n_boxes, start, stop).

    The segment is ``images[:, i] + s * needle`` for -1 ≤ s ≤ 1, and is within ``girth`` of the grid
    for start ≤ s ≤ stop. Each of ``n_boxes`` equal parts of that range spans less than half a cell
    along every axis but one.
    """
    most, second, start, stop = 0.0, 0.0, -1.0, 1.0
    for b in range(len(needle)):
        most, second = max(most, abs(needle[b])), max(second, min(most, abs(needle[b])))
        if box[PERIODIC, b] == 0 and needle[b] != 0:
            crossing = (box[CELLS, b] / 2 - images[b, i]) / needle[b]
            half = (box[CELLS, b] / 2 + girth[b]) / abs(needle[b])
            start, stop = max(start, crossing - half), min(stop, crossing + half)
    return 1 + int(2 * second * (stop - start)) if start <= stop else 0, start, stop


@inlined
def _index_range(low: float, high: float, size: float, periodic: float) -> tuple[int, int]:
    """Return the first index and the number of the cells that [low, high] meets along one axis.

    The axis has ``size`` cells. If it is periodic, the range may run past the end and wrap round.
    """
    low, high = np.floor(low), np.floor(high)
    if periodic:
        turns = size * np.floor(low / size)
        low, high = low - turns, min(high, low + size - 1) - turns
    else:
        low, high = max(low, 0.0), min(high, size - 1)
    return (int(low), int(high - low) + 1) if 0 <= low <= high and low < size else (0, 0)


@inlined
def _next_cell(box: Floats, first: Integers, count: Integers, at: Integers) -> int:
    """Return the number of the cell at the indices ``first + at``, and advance ``at`` by one.

    ``at`` counts like an odometer through a block of ``count`` cells along each axis. An index
    past the end of its axis wraps round.
    """
    cell, stride, carry = 0, 1, 1
    for b in range(len(at)):
        index, size = first[b] + at[b], int(box[CELLS, b])
        cell += stride * (index if index < size else index - size)
        stride *= size
        at[b] += carry
        carry = int(at[b] == count[b])
        at[b] *= 1 - carry
    return cell
