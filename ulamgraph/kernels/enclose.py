"""The cells that the image of a small box may meet, from the images of a few test points.

Lengths are in cells, with the grid's low corner at 0. A box is a *piece* of a cell. Where the step
is nearly linear on it, its image is a parallelepiped, padded by how far the test points stray.
"""

import itertools

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.call_by_address import move_all
from ulamgraph.kernels import random_numbers
from ulamgraph.kernels.locate import CELLS, HIGH, LOW, PERIODIC

#: A piece is nearly linear if no test point strays further than this from the linear image.
_MOST_BEND = 0.2
#: Between the test points a fold, a kink or a cusp strays further than at them.
_SAFETY = 3.0
#: Where a piece is not linear and is not cut again, this much is taken round each test point.
_ROUND_A_POINT = 0.5
_RECENT = 255


def stencil(ndim: int) -> Floats:
    """The test points of the box from -1 to 1, with shape (ndim, n).

    They are the centre, the faces' centres, the corners, and a last one that ``move`` puts at
    random: a strongly expanding map of a torus could give all the others one image.
    """
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=ndim))).T
    centre, faces = np.zeros((ndim, 1)), np.eye(ndim)
    return np.ascontiguousarray(
        np.hstack([centre, faces, -faces, corners[:, : (ndim > 1) << ndim], centre])
    )


@kernel(nogil=True, error_model="numpy")
def move(
    address: int,
    box: np.ndarray,
    centres: np.ndarray,
    radius: float,
    stencil: np.ndarray,
    inner: np.ndarray,
    points: np.ndarray,
    images: np.ndarray,
    streams: np.ndarray,
) -> None:
    """Fill ``points`` and ``images``, which hold one test point of every piece, and then the next.

    ``inner`` gets the place of each piece's random point. Only ``points`` is in the system's units.
    """
    ndim, n = centres.shape
    n_points = stencil.shape[1]
    for axis in range(ndim):
        low, width, size = box[LOW, axis], box[HIGH, axis] - box[LOW, axis], box[CELLS, axis]
        for k in range(n_points - 1):
            own, offset = points[axis, k * n :], radius * stencil[axis, k]
            for i in range(n):
                own[i] = low + (centres[axis, i] + offset) / size * width
        for i in range(n):
            key = random_numbers.mixed(np.uint64(axis), np.int64(centres[axis, i] / radius))
            inner[axis, i] = 1.9 * random_numbers.fraction(key) - 0.95
            place = centres[axis, i] + radius * inner[axis, i]
            points[axis, (n_points - 1) * n + i] = low + place / size * width
    move_all(address, points, images, streams, np.uint64(0))
    for axis in range(ndim):
        low, scale = box[LOW, axis], box[CELLS, axis] / (box[HIGH, axis] - box[LOW, axis])
        for i in range(n_points * n):
            images[axis, i] = (images[axis, i] - low) * scale


@kernel(nogil=True, error_model="numpy")
def fit(
    box: np.ndarray,
    stencil: np.ndarray,
    inner: np.ndarray,
    images: np.ndarray,
    edges: np.ndarray,
    bend: np.ndarray,
) -> None:
    """The linear image of each piece, about that of its centre.

    ``edges[a, b]`` is how far a step from the centre to face a moves the image along axis b.
    ``bend[b]`` is the most that a test point strays from that, and is not finite if any is not.
    """
    ndim, n = inner.shape
    n_points, stray = stencil.shape[1], np.empty(n)
    for b in range(ndim):
        period, per_cell = box[CELLS, b], box[PERIODIC, b] / box[CELLS, b]
        middle, own_bend = images[b], bend[b]
        for k in range(1, n_points if per_cell else 0):  # Each goes to its copy nearest the centre.
            own = images[b, k * n :]
            for i in range(n):
                own[i] -= period * np.rint((own[i] - middle[i]) * per_cell)
        for a in range(ndim):
            up, down = images[b, (1 + a) * n :], images[b, (1 + ndim + a) * n :]
            for i in range(n):
                edges[a, b, i] = (up[i] - down[i]) / 2
        for i in range(n):
            own_bend[i] = 0
        for k in range(1, n_points):
            own = images[b, k * n :]
            for i in range(n):
                stray[i] = own[i] - middle[i]
            for a in range(ndim):
                edge, offset, is_inner = edges[a, b], stencil[a, k], k == n_points - 1
                for i in range(n):
                    stray[i] -= edge[i] * (inner[a, i] if is_inner else offset)
            for i in range(n):
                size = abs(stray[i]) if stray[i] == stray[i] else np.inf
                own_bend[i] = max(own_bend[i], size)


@kernel(nogil=True, error_model="numpy")
def cells_met(
    box: np.ndarray,
    sources: np.ndarray,
    centres: np.ndarray,
    radius: float,
    images: np.ndarray,
    edges: np.ndarray,
    bend: np.ndarray,
    rounding: float,
    may_cut: bool,
    to_cut: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Fill ``pairs`` with a piece's source and a cell that it may reach, or mark it ``to_cut``.

    Returns how many pairs there are, which may be more than fitted. Some are repeats.
    """
    ndim, n = centres.shape
    n_points, n_pairs = images.shape[1] // n, 0
    reach, needle, girth = np.empty(ndim), np.empty(ndim), np.empty(ndim)
    first, count, at = np.empty(ndim, np.int64), np.empty(ndim, np.int64), np.empty(ndim, np.int64)
    recent_cell, recent_source = np.empty(_RECENT + 1, np.int64), np.empty(_RECENT + 1, np.int64)
    for slot in range(_RECENT + 1):
        recent_source[slot] = -1
    for i in range(n):
        is_linear, misses_box, drifts, own_cell, stride = True, False, False, 0, 1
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
            own_cell += stride * int(centres[b, i])
            stride *= int(size)
        has_image = False
        for k in range(0 if is_linear else n_points):
            is_finite = True
            for b in range(ndim):
                is_finite &= abs(images[b, k * n + i]) < np.inf
            has_image |= is_finite
        to_cut[i] = may_cut and has_image and not misses_box
        if misses_box or to_cut[i]:
            continue
        # If all of a cell moves one way, no orbit stays in it, though a short step overlaps it.
        skipped = own_cell if is_linear and drifts and radius == 0.5 else -1

        # A stretched image is a needle along its longest edge, which a row of small boxes covers.
        n_boxes, start, stop = n_points, -1.0, 1.0
        if is_linear:
            longest, longest_square, length = 0, 1e-300, 0.0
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
            most, second = 0.0, 0.0
            for b in range(ndim):
                needle[b] = length * edges[longest, b, i]
                most, second = max(most, abs(needle[b])), max(second, min(most, abs(needle[b])))
                if box[PERIODIC, b] == 0 and needle[b] != 0:  # Only what is in the grid matters.
                    crossing = (box[CELLS, b] / 2 - images[b, i]) / needle[b]
                    half = (box[CELLS, b] / 2 + girth[b]) / abs(needle[b])
                    start, stop = max(start, crossing - half), min(stop, crossing + half)
            n_boxes = 1 + int(2 * second * (stop - start)) if start <= stop else 0

        for k in range(n_boxes):
            n_cells = 1
            for b in range(ndim):
                size = box[CELLS, b]
                if is_linear:
                    half = (stop - start) / n_boxes / 2
                    middle = images[b, i] + (start + (2 * k + 1) * half) * needle[b]
                    half = half * abs(needle[b]) + girth[b]
                    low = max(middle - half, images[b, i] - reach[b])
                    high = min(middle + half, images[b, i] + reach[b])
                else:
                    middle = images[b, k * n + i]
                    low, high = middle - _ROUND_A_POINT, middle + _ROUND_A_POINT
                low, high = np.floor(low), np.floor(high)
                if box[PERIODIC, b]:
                    turns = size * np.floor(low / size)
                    low, high = low - turns, min(high, low + size - 1) - turns
                else:
                    low, high = max(low, 0.0), min(high, size - 1)
                if not (abs(middle) < np.inf and 0 <= low <= high and low < size):
                    n_cells = 0
                    break
                first[b], count[b], at[b] = np.int64(low), np.int64(high - low) + 1, 0
                n_cells *= count[b]
            for _ in range(n_cells):
                cell, stride, carry = 0, 1, 1
                for b in range(ndim):
                    index, cells = first[b] + at[b], int(box[CELLS, b])
                    cell += stride * (index if index < cells else index - cells)
                    stride *= cells
                    at[b] += carry
                    carry = int(at[b] == count[b])
                    at[b] *= 1 - carry
                slot = int(np.int64((np.uint64(cell) * random_numbers.GOLDEN) >> np.uint64(56)))
                if cell == skipped or (
                    recent_source[slot] == sources[i] and recent_cell[slot] == cell
                ):
                    continue
                recent_source[slot], recent_cell[slot] = sources[i], cell
                if n_pairs < pairs.shape[1]:
                    pairs[0, n_pairs], pairs[1, n_pairs] = sources[i], cell
                n_pairs += 1
    return n_pairs
