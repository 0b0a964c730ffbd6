"""The compiled twin of ``Voronoi.locate``, and the other inner loops of k-means.

Points have shape (ndim, n), sites (count, ndim), and a period of 0 means that an axis has none.
Whatever decides an answer is summed in a fixed order and not fused, so all CPUs give the same bits.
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
from ulamgraph.kernels.threads import share_out, slices

#: Points that are measured together against each site: four vectors, which fill the registers.
TILE = 4 * float32_vectors.WIDTH
#: A row of a tile, counted in the float64 places by which vectors are loaded.
_ROW = 4 * WIDTH
_ROUNDING = 2.0**-24


class Finder:
    """Finds the first of the nearest sites to each point.

    Every site is tried, since in ten dimensions a tree rules out too few to pay for itself. That
    is done in single precision, and again in double for the rare point that this leaves in doubt.
    """

    def __init__(self, sites: Floats, periods: Floats) -> None:
        origin = np.median(sites, axis=0)
        scale = 1 / (max(abs(sites - origin).max(), periods.max()) or 1)
        order = np.argsort(periods > 0, kind="stable")
        rough = (sites - origin)[:, order] * scale, periods[periods > 0] * scale, range(len(sites))
        exact = np.ascontiguousarray(sites), periods, origin, scale, order
        self._given = (*exact, *map(float32_vectors.doubled, rough))

    def fill(self, points: np.ndarray, part: slice, cells: np.ndarray, squares: np.ndarray) -> None:
        """For ``part`` of the points, which lie within a turn of the sites: cell and distance²."""
        _nearest(points, part.start, part.stop, cells, squares, *self._given)


@inlined
def _rank(ranks: np.ndarray, at: int, squares: Any, cell: float) -> None:
    """The rows of ``ranks`` are the least square, the next, and the cell that gave the least."""
    least, second = load(ranks, at), load(ranks, _ROW + at)
    newest = float32_vectors.if_less(squares, least, cell)  # Cells are tried in rising order.
    store(ranks, 2 * _ROW + at, float32_vectors.maximum(newest, load(ranks, 2 * _ROW + at)))
    store(
        ranks, _ROW + at, float32_vectors.minimum(float32_vectors.maximum(squares, least), second)
    )
    store(ranks, at, float32_vectors.minimum(squares, least))


@inlined
def _scan(
    tile: np.ndarray, ranks: np.ndarray, sites: np.ndarray, periods: np.ndarray, numbers: np.ndarray
) -> None:
    """Ranks every site. The periodic axes come last, and ``periods`` has only theirs."""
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
            a = float32_vectors.add_square_round(a, load(tile, at), site, period)
            b = float32_vectors.add_square_round(b, load(tile, at + WIDTH), site, period)
            c = float32_vectors.add_square_round(c, load(tile, at + 2 * WIDTH), site, period)
            d = float32_vectors.add_square_round(d, load(tile, at + 3 * WIDTH), site, period)
        _rank(ranks, 0, a, numbers[cell])
        _rank(ranks, WIDTH, b, numbers[cell])
        _rank(ranks, 2 * WIDTH, c, numbers[cell])
        _rank(ranks, 3 * WIDTH, d, numbers[cell])


@inlined
def _square(points: np.ndarray, i: int, sites: np.ndarray, cell: int, periods: np.ndarray) -> float:
    total = 0.0
    for axis in range(len(periods)):
        gap = abs(points[axis, i] - sites[cell, axis])
        gap = min(gap, periods[axis] - gap) if periods[axis] else gap
        total += gap * gap
    return total


@kernel(nogil=True, error_model="numpy")
def _nearest(
    points: np.ndarray,
    first: int,
    last: int,
    cells: np.ndarray,
    squares: np.ndarray,
    sites: np.ndarray,
    periods: np.ndarray,
    origin: np.ndarray,
    scale: float,
    order: np.ndarray,
    rough_sites: np.ndarray,
    rough_periods: np.ndarray,
    numbers: np.ndarray,
) -> None:
    ndim = len(points)
    tile, ranks, sizes = np.zeros(ndim * _ROW), np.zeros(3 * _ROW), np.zeros(TILE)
    values, ranked = tile.view(np.float32), ranks.view(np.float32)
    for start in range(first, last, TILE):
        count = min(TILE, last - start)
        for i in range(TILE):
            ranked[i], ranked[TILE + i], ranked[2 * TILE + i], sizes[i] = np.inf, np.inf, 0, 0
        for row in range(ndim):
            axis = order[row]
            for i in range(count):
                value = (points[axis, start + i] - origin[axis]) * scale
                values[row * TILE + i] = value
                sizes[i] += abs(value) + periods[axis] * scale
        _scan(tile, ranks, rough_sites, rough_periods, numbers)
        for i in range(count):
            least, second = math.sqrt(float(ranked[i])), math.sqrt(float(ranked[TILE + i]))
            # Rounding moves a point and a site by a share of their sizes, and a sum by a share
            # of itself for each term. The last term covers squares that underflow.
            doubt = _ROUNDING * (16 * sizes[i] + 2 * (ndim + 8) * second) + 1e-17
            found = int(ranked[2 * TILE + i])
            square = _square(points, start + i, sites, found, periods)
            if not second - least > doubt:
                found, square = 0, np.inf
                for cell in range(len(sites)):
                    own = _square(points, start + i, sites, cell, periods)
                    if own < square:
                        found, square = cell, own
            cells[start + i], squares[start + i] = found, square


@kernel(nogil=True)
def squares_from(
    points: np.ndarray, drawn: np.ndarray, periods: np.ndarray, least: np.ndarray, out: np.ndarray
) -> None:
    """Row j of ``out`` is each point's squared distance to point ``drawn[j]``, or its ``least``."""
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
    points: np.ndarray,
    weights: np.ndarray,
    sites: np.ndarray,
    periods: np.ndarray,
    cells: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to each site's row of ``sums`` the weighted steps to its points, the short way round."""
    for axis in range(len(points)):
        period = periods[axis]
        for i in range(len(cells)):
            offset = points[axis, i] - sites[cells[i], axis]
            if period:
                offset -= period * np.rint(offset / period)
            sums[cells[i], axis] += weights[i] * offset


@kernel(nogil=True)
def mix_in(values: np.ndarray, hashes: np.ndarray) -> None:
    """Stir one coordinate of each point into its hash. Adding 0 makes -0.0 the same as 0.0."""
    for i in range(len(values)):
        hashes[i] = scramble(hashes[i] ^ np.float64(values[i] + 0.0).view(np.uint64))


#: Terms of distances that take a few milliseconds, and so are worth a thread.
_SHARE = 2**25


def nearest(
    points: Floats, sites: Floats, spans: Floats, threads: int | None
) -> tuple[Integers, Floats]:
    """The nearest site to each column of ``points``, and the square of its distance."""
    points, n, finder = np.require(points, float, ["C", "W"]), points.shape[1], Finder(sites, spans)
    cells, squares = np.empty(n, np.int64), np.empty(n)
    if n * sites.size < _SHARE:
        finder.fill(points, slice(0, n), cells, squares)
    else:
        threads = resources.thread_count(threads)
        parts = slices(n, threads, max(TILE, _SHARE // sites.size), TILE)
        share_out(lambda _, part: finder.fill(points, part, cells, squares), parts, threads)
    return cells, squares
