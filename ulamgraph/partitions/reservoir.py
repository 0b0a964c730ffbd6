"""A random sample of a stream of points, which does not depend on their order or their blocks.

A point's hash stands in for a random number, and those with the least are kept. So copies of a
point are kept together, as one with a weight, and a sample that is not full holds all the data.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.kernels.nearest import mix_in


@dataclass(frozen=True)
class Sample:
    #: Distinct points, with shape (ndim, n), by rising rank. One more than was asked for, if
    #: there is one, sets the weights of the others.
    points: Floats
    #: For each: how often the data has it, its importance, and the rank that it drew.
    copies: Floats
    appeal: Floats
    ranks: Floats
    #: Whether it holds every distinct point.
    is_whole: bool
    #: The sum of the hashes of all the data's points.
    fingerprint: int

    def first(self, size: int) -> tuple[Floats, Floats]:
        """The points of a sample of that size, and how many of the data's each stands for."""
        limit = self.ranks[size] if size < len(self.ranks) else np.inf
        chances = np.minimum(1, self.appeal[:size] * limit)
        return np.ascontiguousarray(self.points[:, :size]), self.copies[:size] / chances


def draw(
    blocks: Iterable[Floats],
    size: int,
    key: np.uint64,
    importance: Callable[[Floats], Floats] | None = None,
) -> Sample:
    """Up to ``size`` of the points, which come in blocks of shape (ndim, n). There must be one.

    This is priority sampling: a point's chance goes as its ``importance``, and its weight makes
    up for that.
    """
    held: list[tuple[np.ndarray, ...]] = []
    n_held, limit, fingerprint = 0, np.inf, 0
    for points in blocks:
        hashes = np.full(points.shape[1], key)
        for values in points:
            mix_in(np.require(values, float, ["C", "W"]), hashes)
        fingerprint = (fingerprint + int(hashes.sum())) % 2**64
        appeal = importance(points) if importance else np.ones(len(hashes))
        rank = (hashes >> np.uint64(1)).view(np.int64) * 2.0**-63 / appeal
        taken = np.flatnonzero(rank <= limit)
        own = rank[taken], hashes[taken], appeal[taken], np.ones(len(taken))
        held.append((*own, points.take(taken, axis=1)))
        if (n_held := n_held + len(taken)) > 2 * size:
            held = [_least(held, size + 1)]
            n_held = len(held[0][0])
            limit = held[0][0][-1] if n_held > size else limit
    rank, _, appeal, copies, points = _least(held, size + 1)
    return Sample(points, copies, appeal, rank, len(rank) <= size, fingerprint)


def _least(held: list[tuple[np.ndarray, ...]], count: int) -> tuple[np.ndarray, ...]:
    """The ``count`` distinct points of least rank, with their copies added up."""
    rank, hashes, appeal, copies, points = (
        np.concatenate(parts, axis=-1) for parts in zip(*held, strict=True)
    )
    order = np.argsort(rank)
    starts = np.flatnonzero(np.diff(hashes[order], prepend=~hashes[order[:1]]))
    kept, copies = order[starts[:count]], np.add.reduceat(copies[order], starts)[:count]
    return rank[kept], hashes[kept], appeal[kept], copies, points.take(kept, axis=1)
