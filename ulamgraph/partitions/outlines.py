"""Computes the shapes of cells in a plane, for drawing."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ulamgraph.arrays import Floats

#: The corners of a polygon in order, with shape (corners, 2).
Ring = Floats
#: The rings of one cell. Outer rings run anticlockwise and holes clockwise, so the even-odd and
#: the nonzero fill rules both give the cell.
Outline = list[Ring]


def signed_area(ring: Ring) -> float:
    """Return a ring's area by the shoelace formula: positive if the ring runs anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def voronoi_outlines(
    sites: Floats, box: Sequence[tuple[float, float]], periodic: Sequence[bool]
) -> list[Outline]:
    """Return the outline of each site's Voronoi cell within a two-dimensional ``box``.

    ``sites`` has shape (n, 2). A cell that crosses the edge of a periodic axis has several rings.
    """
    from scipy.spatial import Voronoi

    # Sites that differ only on further axes share an outline.
    sites, distinct_index = np.unique(sites, axis=0, return_inverse=True)
    low, high = np.array(box).T
    scale = (high - low).max()  # The same on both axes, as stretching would move the borders.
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
        ring = clip_ring(ring[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))], (0, 0), size)
        if len(ring) > 2:
            outlines[number % len(sites)].append(low + scale * ring)
    return [outlines[site] for site in distinct_index.ravel()]


def clip_ring(ring: Ring, low: Sequence[float], high: Sequence[float] | Ring) -> Ring:
    """Return the part of ``ring`` in the box from ``low`` to ``high`` (Sutherland-Hodgman)."""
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
