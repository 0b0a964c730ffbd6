"""Finds the nearest site to each point for ``Voronoi``, and holds the inner loops of k-means.

Points have shape (ndim, n), and sites (n_sites, ndim). A period of 0 means that an axis is not
periodic. Any sum that decides an answer has a fixed order and is not fused, so all CPUs give the
same bits.
"""

import math
from typing import Any

import numpy as np

from ulamgraph import resources
from ulamgraph.arrays import Floats, Integers
from ulamgraph.compiler import float32_vectors
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.inlining import inlined
from ulamgraph.compiler.vectors import WIDTH, load, store
from ulamgraph.kernels.random_numbers import scramble
from ulamgraph.kernels.threads import run_in_threads, slices

#: How many points are compared with each site at once: four vectors, which fill the registers.
_TILE = 4 * float32_vectors.WIDTH
#: The length of one row of a tile, in the float64 elements by which vectors are loaded.
_ROW = 4 * WIDTH
#: The unit roundoff of float32.
_ROUNDING = 2.0**-24
#: The least work worth a thread, in points × sites × axes. It takes a few milliseconds.
_WORK_PER_THREAD = 2**25


def nearest(
    points: Floats, sites: Floats, periods: Floats, threads: int | None
) -> tuple[Integers, Floats]:
    """Return the nearest site to each column of ``points``, and the squared distance to it.

    Ties go to the first site. On a periodic axis, points must lie within one period of the sites.
    Every site is tried, since in ten dimensions a k-d tree rules out too few to pay for itself.
    """
    points, n = np.require(points, float, ["C", "W"]), points.shape[1]
    cells, squares = np.empty(n, np.int64), np.empty(n)
    origin = np.median(sites, axis=0)
    scale = 1 / (max(abs(sites - origin).max(), periods.max()) or 1)
    order = np.argsort(periods > 0, kind="stable")
    rough = (sites - origin)[:, order] * scale, periods[periods > 0] * scale, range(len(sites))
    exact = np.ascontiguousarray(sites), periods, origin, scale, order
    arguments = cells, squares, *exact, *map(float32_vectors.packed_twice, rough)
    if n * sites.size < _WORK_PER_THREAD:
        _fill_nearest(points, 0, n, *arguments)
    else:
        threads = resources.thread_count(threads)
        parts = slices(n, threads, max(_TILE, _WORK_PER_THREAD // sites.size), _TILE)
        run_in_threads(
            lambda _, s: _fill_nearest(points, s.start, s.stop, *arguments), parts, threads
        )
    return cells, squares


@inlined
def _update_two_nearest(ranks: Floats, at: int, squares: Any, cell: float) -> None:
    """Update the two smallest distances of 16 points with their ``squares`` to one more site.

    The three rows of ``ranks`` hold each point's smallest squared distance, its second smallest,
    and the number of its nearest site. ``at`` is the points' offset in a row, and ``cell`` the
    site's number. All the values are packed float32.
    """
    least, second = load(ranks, at), load(ranks, _ROW + at)
    newest = float32_vectors.if_less(squares, least, cell)  # Cells are tried in rising order.
    store(ranks, 2 * _ROW + at, float32_vectors.maximum(newest, load(ranks, 2 * _ROW + at)))
    larger = float32_vectors.maximum(squares, least)
    store(ranks, _ROW + at, float32_vectors.minimum(larger, second))
    store(ranks, at, float32_vectors.minimum(squares, least))


@inlined
def _scan_sites(
    tile: Floats, ranks: Floats, sites: Floats, periods: Floats, numbers: Floats
) -> None:
    """Compare the 64 points in ``tile`` with every site, in float32, and fill ``ranks``.

    ``ranks`` gets each point's two smallest squared distances, and the entry of ``numbers`` for its
    nearest site. The periodic axes come last, and ``periods`` holds only their periods.
    """
    n_plain = sites.shape[1] - len(periods)
    for cell in range(len(sites)):
        a = b = c = d = float32_vectors.zeros()
        for axis in range(n_plain):
            site, at = sites[cell, axis], axis * _ROW
            a = float32_vectors.add_square(a, load(tile, at), site)
            b = float32_vectors.add_square(b, load(tile, at + WIDTH), site)
            c = float32_vectors.add_square(c, load(tile, at + 2 * WIDTH), site)
            d = float32_vectors.add_square(d, load(tile, at + 3 * WIDTH), site)
        for axis in range(len(periods)):
            site, at, period = sites[cell, n_plain + axis], (n_plain + axis) * _ROW, periods[axis]
            a = float32_vectors.add_periodic_square(a, load(tile, at), site, period)
            b = float32_vectors.add_periodic_square(b, load(tile, at + WIDTH), site, period)
            c = float32_vectors.add_periodic_square(c, load(tile, at + 2 * WIDTH), site, period)
            d = float32_vectors.add_periodic_square(d, load(tile, at + 3 * WIDTH), site, period)
        _update_two_nearest(ranks, 0, a, numbers[cell])
        _update_two_nearest(ranks, WIDTH, b, numbers[cell])
        _update_two_nearest(ranks, 2 * WIDTH, c, numbers[cell])
        _update_two_nearest(ranks, 3 * WIDTH, d, numbers[cell])


@inlined
def _squared_distance(points: Floats, i: int, sites: Floats, cell: int, periods: Floats) -> float:
    """Return the squared distance from point ``i`` to site ``cell``, in float64."""
    total = 0.0
    for axis in range(len(periods)):
        gap = abs(points[axis, i] - sites[cell, axis])
        gap = min(gap, periods[axis] - gap) if periods[axis] else gap
        total += gap * gap
    return total


@kernel(nogil=True, error_model="numpy")
def _fill_nearest(
    points: Floats,
    first: int,
    last: int,
    cells: Integers,
    squares: Floats,
    sites: Floats,
    periods: Floats,
    origin: Floats,
    scale: float,
    order: Integers,
    rough_sites: Floats,
    rough_periods: Floats,
    numbers: Floats,
) -> None:
    """Fill ``cells`` and ``squares`` with each point's nearest site and squared distance to it.

    Only the points from ``first`` to ``last - 1`` are done. The search is in float32, and is
    repeated in float64 for the rare point whose two nearest sites are within the rounding error.

    ``rough_sites``, ``rough_periods`` and the sites' ``numbers`` are packed float32. For that
    search, coordinates are shifted by ``origin``, multiplied by ``scale``, and put in ``order``.
    """
    ndim = len(points)
    tile, ranks, sizes = np.zeros(ndim * _ROW), np.zeros(3 * _ROW), np.zeros(_TILE)
    values, ranked = tile.view(np.float32), ranks.view(np.float32)
    for start in range(first, last, _TILE):
        count = min(_TILE, last - start)
        for i in range(_TILE):
            ranked[i], ranked[_TILE + i], ranked[2 * _TILE + i], sizes[i] = np.inf, np.inf, 0, 0
        for row in range(ndim):
            axis = order[row]
            for i in range(count):
                value = (points[axis, start + i] - origin[axis]) * scale
                values[row * _TILE + i] = value
                sizes[i] += abs(value) + periods[axis] * scale
        _scan_sites(tile, ranks, rough_sites, rough_periods, numbers)
        for i in range(count):
            least, second = math.sqrt(float(ranked[i])), math.sqrt(float(ranked[_TILE + i]))
            # Rounding to float32 moves a point and a site in proportion to their sizes, and each
            # term adds a relative error to the sum. The 1e-17 covers squares that underflow.
            error_bound = _ROUNDING * (16 * sizes[i] + 2 * (ndim + 8) * second) + 1e-17
            best = int(ranked[2 * _TILE + i])
            square = _squared_distance(points, start + i, sites, best, periods)
            if not second - least > error_bound:
                best, square = 0, np.inf
                for cell in range(len(sites)):
                    trial = _squared_distance(points, start + i, sites, cell, periods)
                    if trial < square:
                        best, square = cell, trial
            cells[start + i], squares[start + i] = best, square


@kernel(nogil=True)
def squares_from(
    points: Floats, drawn: Integers, periods: Floats, least: Floats, out: Floats
) -> None:
    """Set ``out[j, i]`` to the squared distance from point i to point ``drawn[j]``.

    The value is capped at ``least[i]``. k-means uses this to score candidates for its next centre.
    """
    for trial in range(len(drawn)):
        sums = out[trial]
        for i in range(len(sums)):
            sums[i] = 0
        for axis in range(len(points)):
            values, site = points[axis], points[axis, drawn[trial]]
            period = periods[axis] if periods[axis] else np.inf
            for i in range(len(sums)):
                gap = abs(values[i] - site)
                gap = gap if gap < period - gap else period - gap
                sums[i] += gap * gap
        for i in range(len(sums)):
            sums[i] = sums[i] if sums[i] < least[i] else least[i]


@kernel(nogil=True)
def add_offsets(
    points: Floats, weights: Floats, sites: Floats, periods: Floats, cells: Integers, sums: Floats
) -> None:
    """Add ``weights[i]`` times point i's offset from its site ``cells[i]`` to ``sums[cells[i]]``.

    On a periodic axis, the offset goes the short way round.
    """
    for axis in range(len(points)):
        period = periods[axis]
        for i in range(len(cells)):
            offset = points[axis, i] - sites[cells[i], axis]
            if period:
                offset -= period * np.rint(offset / period)
            sums[cells[i], axis] += weights[i] * offset


@kernel(nogil=True)
def mix_in(values: np.ndarray, hashes: np.ndarray) -> None:
    """Update each point's entry of ``hashes`` with one of its coordinates, from ``values``.

    Adding 0.0 gives -0.0 the same hash as 0.0.
    """
    for i in range(len(values)):
        hashes[i] = scramble(hashes[i] ^ np.float64(values[i] + 0.0).view(np.uint64))
