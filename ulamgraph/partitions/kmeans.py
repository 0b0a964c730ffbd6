"""Finds Voronoi cells by k-means, reading the data at most twice and holding only a sample.

k-means seeks the centres c that minimise the inertia, the sum over points x of min |x - c|². A
small uniform sample shows roughly where the data lies. A larger sample then favours points far from
there, which are few but add much to the inertia. On that sample, greedy k-means++ places the
centres and Lloyd's iteration refines them. The result depends on neither the number of threads nor
the order of the points.
"""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ulamgraph import progress
from ulamgraph.arrays import Floats
from ulamgraph.errors import InputError
from ulamgraph.kernels.nearest import add_offsets, nearest, squares_from
from ulamgraph.partitions.base import Partition
from ulamgraph.partitions.reservoir import Sample, draw
from ulamgraph.partitions.voronoi import Voronoi, in_bounds, periods, wrap_points
from ulamgraph.phrasing import option
from ulamgraph.progress import log

#: Raise this whenever a change moves the centres, so that stored centres are not reused.
_REVISION = 1

# The values below are judgements. docs/performance.md compares the inertia that they give
# together with scikit-learn's, but no measurement of any single one is recorded.

#: The sample's points for each centre in the three stages, which place the centres, move them
#: most of the way, and settle them.
_POINTS_PER_CENTRE = 40, 150, 600
#: The smallest sample in each stage, so that a few centres still get many points.
_FEWEST_POINTS = 5_000, 30_000, 200_000
#: The most coordinates in a sample, which bounds its memory, unless the first stage needs more.
_MOST_VALUES = 2**24
#: The number of centres that show roughly where the data lies, for importance sampling.
_N_ROUGH_CENTRES = 32
#: Lloyd's iteration stops once a step lowers the inertia by less than this fraction.
_LEAST_GAIN = 1e-3
#: Below this much work (steps × coordinates × centres), Lloyd's iteration ignores ``_LEAST_GAIN``
#: and goes on until no point changes its cell.
_CHEAP_WORK = 2e8
#: The most steps of Lloyd's iteration in one stage.
_MOST_STEPS = 300
#: The over-relaxation factor: a centre moves this multiple of the way to its points' mean. Any
#: factor between 0 and 2 lowers the inertia, and one above 1 saves steps.
_OVERSHOOT = 1.7


def cluster(
    frame: Partition,
    read: Callable[[], Iterable[Floats]],
    count: int,
    seed: int,
    threads: int | None,
    known: Callable[[], Iterable[Partition | None]],
) -> Voronoi:
    """Return ``count`` k-means cells in the box ``frame``, numbered along the first axis.

    ``read`` yields the points in blocks of shape (n, ndim). ``known`` yields stored partitions: if
    one was fitted to the same points with the same settings, it is returned instead.
    """
    if not np.diff(frame.bounds).max() < 1e140:
        raise InputError(
            "The data's range is too wide to square, so k-means cannot measure distances; if a "
            f"huge value means missing, give {option('fill')}."
        )
    most = max(_MOST_VALUES // frame.ndim, _POINTS_PER_CENTRE[0] * count)
    sizes = [
        min(max(count * per_centre, n), most)
        for per_centre, n in zip(_POINTS_PER_CENTRE, _FEWEST_POINTS, strict=True)
    ]
    random = np.random.default_rng(seed)
    keys = random.integers(2**64, size=2, dtype=np.uint64)
    sample = draw(_points_in_frame(frame, read), max(count, _FEWEST_POINTS[1]), keys[0])
    if len(sample.copies) < count:
        raise InputError(
            f"The data has only {len(sample.copies):,} distinct points, which cannot make "
            f"{count:,} clusters; lower {option('clusters')}."
        )
    recipe = _REVISION, count, seed, frame.to_dict(), sample.fingerprint
    fitted_to = hashlib.sha256(repr(recipe).encode()).hexdigest()[:32]
    for cells in (partition.placed for partition in known() if partition):
        if isinstance(cells, Voronoi) and cells.fitted_to == fitted_to:
            log.info("Reusing the centres of a stored run.")
            return cells
    fit = _Fit(frame, periods(frame), threads, random)
    _warn_of_unequal_axes(frame, sample.points.std(axis=1))
    if not sample.is_whole:
        importance = fit.importance(sample)
        sample = draw(_points_in_frame(frame, read), sizes[-1], keys[1], importance)
    sites = fit.sites(sample, count, sizes)
    sites = sites[np.lexsort(sites.T[::-1])]
    return Voronoi(frame.names, frame.bounds, frame.periodic, sites.tolist(), seed, fitted_to)


def _points_in_frame(frame: Partition, read: Callable[[], Iterable[Floats]]) -> Iterator[Floats]:
    """Yield the points that lie in ``frame`` once wrapped, in blocks of shape (ndim, n).

    Raises InputError at the end if there were none.
    """
    n_inside = 0
    with progress.task("Sampling the points", None, "points") as advance:
        for block in read():
            points = wrap_points(frame, block.T)
            inside = in_bounds(frame, points)
            yield points if inside.all() else points.compress(inside, axis=1)
            n_inside += inside.sum()
            advance(len(inside))
    if not n_inside:
        raise InputError("No point lies within the bounds; widen them.")


def _warn_of_unequal_axes(frame: Partition, spread: Floats) -> None:
    """Warn if one axis's standard deviation, in ``spread``, is over 30 times every other's."""
    if (others := np.delete(spread, spread.argmax())).size and spread.max() > 30 * others.max():
        log.warning(
            "%s varies more than 30 times as much as any other axis, so it alone decides the "
            "clusters; rescale it, or leave it out with %s.",
            frame.names[spread.argmax()],
            option("columns"),
        )


@dataclass(frozen=True)
class _Fit:
    """Runs k-means on weighted samples in the box ``frame``, whose periods are ``spans``.

    Points have shape (ndim, n), and centres have shape (count, ndim).
    """

    frame: Partition
    spans: Floats
    threads: int | None
    random: np.random.Generator

    def importance(self, sample: Sample) -> Callable[[Floats], Floats]:
        """Return the function that gives points their sampling importance, 1 + d² / mean(d²).

        Here d is the distance to the nearest of a few rough centres, and the mean is over
        ``sample``. So about half the draws are uniform, and half favour distant points.
        """
        rough = self._initial_centres(sample.points, sample.copies, _N_ROUGH_CENTRES)
        squares = nearest(sample.points, rough, self.spans, self.threads)[1]
        mean_square = float(squares.mean()) or 1.0
        return lambda block: 1.0 + nearest(block, rough, self.spans, self.threads)[1] / mean_square

    def sites(self, sample: Sample, count: int, sizes: list[int]) -> Floats:
        """Return ``count`` centres, refined on subsamples of the three growing ``sizes``.

        If the first stage is cheap, it is run up to five times and the lowest inertia wins.
        """
        stages = [sample.first(size) for size in sizes]
        n_starts = int(np.clip(_CHEAP_WORK / 10 / count / stages[0][0].size, 1, 5))
        with progress.task(f"Finding {count:,} clusters", n_starts + 2, "stages") as advance:
            tries = []
            for _ in range(n_starts):
                tries.append(self._lloyd(*stages[0], self._initial_centres(*stages[0], count)))
                advance(1)
            sites = min(tries, key=lambda attempt: attempt[1])[0]
            for stage in stages[1:]:
                sites = self._lloyd(*stage, sites)[0]
                advance(1)
        return sites

    def _initial_centres(self, points: Floats, weights: Floats, count: int) -> Floats:
        """Return ``count`` starting centres, chosen among the points by greedy k-means++.

        For each centre, a few candidates are drawn with probability proportional to weight ×
        squared distance to the nearest centre so far. The candidate that leaves the lowest inertia
        is kept.
        """
        squares, chosen = np.full(len(weights), np.inf), list[int]()
        trials = np.empty((2 + int(math.log(count)), len(weights)))
        for _ in range(count):
            sums = np.cumsum(weights * squares if chosen else weights)
            if not sums[-1]:
                raise InputError(
                    f"The points are too close together for {count:,} clusters; rescale them."
                )
            drawn = np.searchsorted(sums, (1 - self.random.random(len(trials))) * sums[-1])
            squares_from(points, drawn, self.spans, squares, trials)
            best = int((trials * weights).sum(axis=1).argmin())
            squares = trials[best].copy()
            chosen.append(drawn[best])
        return points.T[chosen]

    def _lloyd(self, points: Floats, weights: Floats, sites: Floats) -> tuple[Floats, float]:
        """Refine the centres ``sites`` by Lloyd's iteration, and return them with the inertia.

        Each step assigns every point x, of weight w, to its nearest centre c, and then sets

            c += factor * sum(w (x - c)) / sum(w)

        where the factor is 1 or ``_OVERSHOOT``. The inertia is the one before the last move.
        """
        last_inertia, last_cells = np.inf, np.empty(0, np.int64)
        low, high = np.array(self.frame.bounds).T
        for step in range(_MOST_STEPS):
            cells, squares = nearest(points, sites, self.spans, self.threads)
            masses, inertia = np.bincount(cells, weights, len(sites)), (weights * squares).sum()
            if not masses.all():  # Move an unused centre to the point that adds most inertia.
                sites = sites.copy()
                sites[masses.argmin()] = points[:, (weights * squares).argmax()]
                continue
            is_cheap = step * points.size * len(sites) < _CHEAP_WORK
            is_last = np.array_equal(cells, last_cells) or (
                last_inertia - inertia < _LEAST_GAIN * inertia and not is_cheap
            )
            # Average offsets from the centre, since a mean of coordinates is wrong on a circle.
            sums = np.zeros(sites.shape)
            add_offsets(points, weights, np.ascontiguousarray(sites), self.spans, cells, sums)
            moved = sites + (1 if is_cheap or is_last else _OVERSHOOT) * sums / masses[:, None]
            sites = np.clip(wrap_points(self.frame, moved.T).T, low, high)
            if is_last:
                break
            last_inertia, last_cells = inertia, cells
        return sites, float(inertia)
