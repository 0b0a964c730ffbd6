"""Voronoi cells by k-means, from data that is streamed twice and never held.

A small even sample shows roughly where the data lies. A larger one then favours points far from
there, which are few but weigh much in the inertia. On that, greedy k-means++ places the centres,
and Lloyd's iteration settles them. Nothing depends on the threads or the order of the points.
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
from ulamgraph.partitions.voronoi import Voronoi, in_bounds, periods, wrapped
from ulamgraph.phrasing import option
from ulamgraph.progress import log

#: Raise it whenever the centres change, and stored ones are no longer reused.
_REVISION = 1
#: Points for each centre: to place it, to move it most of the way, and to settle it.
_STAGES = 40, 150, 600
#: The fewest points in those stages, so that a few centres get many points too.
_FLOORS = 5_000, 30_000, 200_000
#: The coordinates that a sample holds, unless the first stage alone needs more.
_MOST_VALUES = 2**24
#: How many centres tell roughly where the data lies.
_ROUGH = 32
#: Lloyd's iteration stops when a step gains less than this share of the inertia, unless the
#: steps so far have had fewer terms than this, and so cost next to nothing.
_LEAST_GAIN, _CHEAP = 1e-3, 2e8
_MOST_STEPS = 300
#: Going this far towards the mean still lowers the inertia, as any factor below 2 does, and saves
#: steps.
_OVERSHOOT = 1.7


def cluster(
    frame: Partition,
    read: Callable[[], Iterable[Floats]],
    count: int,
    seed: int,
    threads: int | None,
    known: Callable[[], Iterable[Partition | None]],
) -> Voronoi:
    """``count`` cells in the box ``frame``, numbered in the order of their centres' first axis.

    ``read`` gives the points in blocks of shape (n, ndim). Cells among ``known`` that were fitted
    to the same points in the same way are returned as they are.
    """
    if not np.diff(frame.bounds).max() < 1e140:
        raise InputError(f"The data's range is too wide to square; is {option('fill')} needed?")
    most = max(_MOST_VALUES // frame.ndim, _STAGES[0] * count)
    sizes = [min(max(count * each, n), most) for each, n in zip(_STAGES, _FLOORS, strict=True)]
    random = np.random.default_rng(seed)
    keys = random.integers(2**64, size=2, dtype=np.uint64)
    sample = draw(_blocks(frame, read), max(count, _FLOORS[1]), keys[0])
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
    _note_unequal_axes(frame, sample.points.std(axis=1))
    if not sample.is_whole:
        importance = fit.importance(sample)
        sample = draw(_blocks(frame, read), sizes[-1], keys[1], importance)
    sites = fit.sites(sample, count, sizes)
    sites = sites[np.lexsort(sites.T[::-1])]
    return Voronoi(frame.names, frame.bounds, frame.periodic, sites.tolist(), seed, fitted_to)


def _blocks(frame: Partition, read: Callable[[], Iterable[Floats]]) -> Iterator[Floats]:
    """The points within the frame, with shape (ndim, n)."""
    n_inside = 0
    with progress.task("Sampling the points", None, "points") as advance:
        for block in read():
            points = wrapped(frame, block.T)
            inside = in_bounds(frame, points)
            yield points if inside.all() else points.compress(inside, axis=1)
            n_inside += inside.sum()
            advance(len(inside))
    if not n_inside:
        raise InputError("No point lies within the bounds; widen them.")


def _note_unequal_axes(frame: Partition, spread: Floats) -> None:
    if (others := np.delete(spread, spread.argmax())).size and spread.max() > 30 * others.max():
        log.warning(
            "%s varies more than 30 times as much as any other axis, so it alone decides the "
            "clusters; rescale it, or leave it out with %s.",
            frame.names[spread.argmax()],
            option("columns"),
        )


@dataclass(frozen=True)
class _Fit:
    frame: Partition
    spans: Floats
    threads: int | None
    random: np.random.Generator

    def importance(self, sample: Sample) -> Callable[[Floats], Floats]:
        """Half the draws go evenly, and half by the squared distance to a few rough centres."""
        rough = self._placed(sample.points, sample.copies, _ROUGH)
        squares = nearest(sample.points, rough, self.spans, self.threads)[1]
        usual = float(squares.mean()) or 1.0
        return lambda points: 1.0 + nearest(points, rough, self.spans, self.threads)[1] / usual

    def sites(self, sample: Sample, count: int, sizes: list[int]) -> Floats:
        """Where a start is cheap, the best of several is taken."""
        stages = [sample.first(size) for size in sizes]
        n_starts = int(np.clip(_CHEAP / 10 / count / stages[0][0].size, 1, 5))
        with progress.task(f"Finding {count:,} clusters", n_starts + 2, "stages") as advance:
            tries = []
            for _ in range(n_starts):
                tries.append(self._settled(*stages[0], self._placed(*stages[0], count)))
                advance(1)
            sites = min(tries, key=lambda found: found[1])[0]
            for stage in stages[1:]:
                sites = self._settled(*stage, sites)[0]
                advance(1)
        return sites

    def _placed(self, points: Floats, weights: Floats, count: int) -> Floats:
        """Greedy k-means++: draw a few points by squared distance, and add the best of them."""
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

    def _settled(self, points: Floats, weights: Floats, sites: Floats) -> tuple[Floats, float]:
        """The centres after Lloyd's iteration, and their inertia."""
        before, last_cells = np.inf, np.empty(0, np.int64)
        low, high = np.array(self.frame.bounds).T
        for step in range(_MOST_STEPS):
            cells, squares = nearest(points, sites, self.spans, self.threads)
            masses, inertia = np.bincount(cells, weights, len(sites)), (weights * squares).sum()
            if not masses.all():  # A centre with no point moves to the one that is served worst.
                sites = sites.copy()
                sites[masses.argmin()] = points[:, (weights * squares).argmax()]
                continue
            is_cheap = step * points.size * len(sites) < _CHEAP
            is_last = np.array_equal(cells, last_cells) or (
                before - inertia < _LEAST_GAIN * inertia and not is_cheap
            )
            # Averaging steps from the centre, and not coordinates, is right on a circle too.
            sums = np.zeros(sites.shape)
            add_offsets(points, weights, np.ascontiguousarray(sites), self.spans, cells, sums)
            moved = sites + (1 if is_cheap or is_last else _OVERSHOOT) * sums / masses[:, None]
            sites = np.clip(wrapped(self.frame, moved.T).T, low, high)
            if is_last:
                break
            before, last_cells = inertia, cells
        return sites, float(inertia)
