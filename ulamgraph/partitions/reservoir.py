"""Draws a random sample from a stream of points, independently of their order and blocks.

A point's hash serves as its random number, and the points of lowest rank are kept. Copies of a
point have the same hash, so they are kept together as one point with a weight. A sample that is not
full holds all the data.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.kernels.nearest import mix_in


@dataclass(frozen=True)
class Sample:
    """A weighted sample of distinct points, whose first points form any smaller sample."""

    #: Distinct points, with shape (ndim, n), by rising rank. If the data has enough, there is one
    #: more than was asked for, and its rank sets the weights of the others.
    points: Floats
    #: How often each point occurs in the data.
    copies: Floats
    importances: Floats
    #: Each point's hash, scaled to lie between 0 and 1, divided by its importance.
    ranks: Floats
    #: Whether the sample holds every distinct point of the data.
    is_whole: bool
    #: The sum of the hashes of all the data's points, which identifies the data in any order.
    fingerprint: int

    def first(self, size: int) -> tuple[Floats, Floats]:
        """Return the first ``size`` points, and how many of the data's points each stands for.

        That weight is copies / min(1, importance × the rank of the first point left out).
        """
        limit = self.ranks[size] if size < len(self.ranks) else np.inf
        chances = np.minimum(1, self.importances[:size] * limit)
        return np.ascontiguousarray(self.points[:, :size]), self.copies[:size] / chances


def draw(
    blocks: Iterable[Floats],
    size: int,
    key: np.uint64,
    importance: Callable[[Floats], Floats] | None = None,
) -> Sample:
    """Return a sample of up to ``size`` distinct points, from blocks of shape (ndim, n).

    This is priority sampling: a point's chance is proportional to its ``importance``, up to 1, and
    its weight corrects for that bias. ``key`` seeds the hash. The blocks must hold at least one
    point.
    """
    held: list[tuple[np.ndarray, ...]] = []  # Blocks in the form that ``_lowest_ranks`` takes.
    n_held, limit, fingerprint = 0, np.inf, 0
    for points in blocks:
        hashes = np.full(points.shape[1], key)
        for values in points:
            mix_in(np.require(values, float, ["C", "W"]), hashes)
        fingerprint = (fingerprint + int(hashes.sum())) % 2**64
        importances = importance(points) if importance else np.ones(len(hashes))
        rank = (hashes >> np.uint64(1)).view(np.int64) * 2.0**-63 / importances
        taken = np.flatnonzero(rank <= limit)
        columns = rank[taken], hashes[taken], importances[taken], np.ones(len(taken))
        held.append((*columns, points.take(taken, axis=1)))
        if (n_held := n_held + len(taken)) > 2 * size:
            held = [_lowest_ranks(held, size + 1)]
            n_held = len(held[0][0])
            limit = held[0][0][-1] if n_held > size else limit
    rank, _, importances, copies, points = _lowest_ranks(held, size + 1)
    return Sample(points, copies, importances, rank, len(rank) <= size, fingerprint)


def _lowest_ranks(held: list[tuple[np.ndarray, ...]], count: int) -> tuple[np.ndarray, ...]:
    """Merge blocks of candidates, and keep the ``count`` distinct points of lowest rank.

    Each block, and the result, is (ranks, hashes, importances, copies, points). The copies of equal
    points are added up.
    """
    rank, hashes, importances, copies, points = (
        np.concatenate(parts, axis=-1) for parts in zip(*held, strict=True)
    )
    order = np.argsort(rank)
    starts = np.flatnonzero(np.diff(hashes[order], prepend=~hashes[order[:1]]))
    kept, copies = order[starts[:count]], np.add.reduceat(copies[order], starts)[:count]
    return rank[kept], hashes[kept], importances[kept], copies, points.take(kept, axis=1)
