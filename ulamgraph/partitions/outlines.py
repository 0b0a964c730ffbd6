"""The shapes of cells in a plane, for drawing."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ulamgraph.arrays import Floats

#: The corners of a polygon in order, with shape (corners, 2).
Ring = Floats
#: Outer rings run anticlockwise, and holes clockwise, so either rule of filling gives the cell.
Outline = list[Ring]


def signed_area(ring: Ring) -> float:
    """Positive if the ring runs anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def around(
    sites: Floats, box: Sequence[tuple[float, float]], periodic: Sequence[bool]
) -> list[Outline]:
    """The part of a plane ``box`` that is nearest to each site. One across a seam has pieces."""
    from scipy.spatial import Voronoi

    # Sites that differ only on further axes share an outline.
    sites, place = np.unique(sites, axis=0, return_inverse=True)
    low, high = np.array(box).T
    scale = (high - low).max()  # One for both axes, since stretching would move the borders.
    size = (high - low) / scale
    turns = np.array(list(product(*[(0, -1, 1) if wraps else (0,) for wraps in periodic])))
    images = ((sites - low) / scale + turns[:, None] * size).reshape(-1, 2)
    # Four far sites close every cell, and are nearest to no point of the box.
    diagram = Voronoi(np.vstack([images, 0.5 + 4 * np.array(list(product((-1, 1), repeat=2)))]))
    outlines: list[Outline] = [[] for _ in sites]
    for number, region in enumerate(diagram.point_region[: len(images)]):
        ring = diagram.vertices[diagram.regions[region]]
        if len(ring) < 3 or (ring.max(axis=0) <= 0).any() or (ring.min(axis=0) >= size).any():
            continue
        offsets = ring - ring.mean(axis=0)
        ring = clipped(ring[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))], (0, 0), size)
        if len(ring) > 2:
            outlines[number % len(sites)].append(low + scale * ring)
    return [outlines[own] for own in place.ravel()]


def clipped(ring: Ring, low: Sequence[float], high: Sequence[float] | Ring) -> Ring:
    """The part of ``ring`` in a box, by Sutherland and Hodgman's method."""
    for axis, (sign, ends) in product(range(2), ((1, low), (-1, high))):
        depth = sign * (ring[:, axis] - ends[axis])
        if (depth >= 0).all():
            continue
        after, next_depth = np.roll(ring, -1, axis=0), np.roll(depth, -1)
        crosses = np.sign(depth) * np.sign(next_depth) < 0
        share = depth / np.where(crosses, depth - next_depth, 1)
        crossings = ring + share[:, None] * (after - ring)
        crossings[:, axis] = ends[axis]
        ring = np.stack([ring, crossings], axis=1)[np.stack([depth >= 0, crosses], axis=1)]
    return ring
