"""Judges from its values whether a wide array is (frames, features) or (tracks, time)."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Integers

#: A two-dimensional array with up to this many columns is (points, axes), unless it holds labels.
#: A wider one may be (tracks, time). It is a judgement.
FEW_COLUMNS = 16
# The corner of an array that is examined, the classes into which its values are put, and the
# fewest rows that can show time running down. All are judgements.
_ROWS, _COLUMNS, _CLASSES, _FEWEST_ROWS = 2000, 200, 6, 30
#: A dependence counts if it is this many times the most that so many shuffles show. These two
#: values and the next are judgements too.
_SIGNIFICANT, _SHUFFLES = 2, 4
#: Rows are frames if they depend on each other this many times more than columns do, and the
#: columns' dependence is weak. In a tall array the second factor is enough by itself.
_OUTWEIGHS, _FAR_OUTWEIGHS, _WEAK = 1.5, 4, 0.1


def time_runs_down(array: NDArray[Any]) -> bool:
    """Return whether a 2-D array looks like (time, anything), with time along dimension 0.

    That is so if, in its first 200 rows and columns, values change on average less than half as
    much from row to row as from column to column. Both numbers are judgements.
    """
    if array.dtype.kind not in "biuf" or min(array.shape) < 2:
        return False
    corner = np.ma.filled(array[:200, :200].astype(float), np.nan)
    with np.errstate(all="ignore"):
        changes = [abs(np.diff(corner, axis=axis)) for axis in (0, 1)]
        down, across = (d[np.isfinite(d)].sum() / np.isfinite(d).sum() for d in changes)
    return bool(down < across / 2)


def meaning_of_rows(array: NDArray[Any]) -> Literal["frames", "tracks"] | None:
    """Return what the rows of a wide 2-D array are, or None if its values do not settle that.

    A value depends on the one before it in time, whereas separate tracks are independent. But
    neighbouring features may depend on each other, and so may tracks that began side by side.
    """
    n_rows, n_columns = array.shape
    if n_rows > n_columns and time_runs_down(array):
        return "frames"
    if array.dtype.kind not in "biuf" or n_rows < min(_FEWEST_ROWS, n_columns):
        return "tracks"
    classes = _classes(np.ma.filled(array[:_ROWS, :_COLUMNS].astype(float), np.nan))
    down, across = _dependence(classes), _dependence(classes.T)
    random = np.random.default_rng(0)
    if not _depends_on_row_before(classes, random):
        by_chance = max(_dependence(random.permuted(classes, axis=0).T) for _ in range(_SHUFFLES))
        return "tracks" if across > _SIGNIFICANT * by_chance else None
    # Chaotic tracks that began side by side are independent by their last quarter.
    persists = _depends_on_row_before(classes[:, -classes.shape[1] // 4 :], random)
    is_clear = down > _OUTWEIGHS * across and across < _WEAK
    is_clear |= down > _FAR_OUTWEIGHS * across and n_rows > n_columns
    return "frames" if persists and is_clear else None


def _depends_on_row_before(classes: Integers, random: np.random.Generator) -> bool:
    """Return whether successive rows depend on each other clearly more than shuffled rows do."""
    by_chance = max(_dependence(random.permutation(classes)) for _ in range(_SHUFFLES))
    return _dependence(classes) > _SIGNIFICANT * by_chance


def _classes(values: NDArray[Any]) -> Integers:
    """Return the class of each value, by its rank within its column, or -1 if it is missing.

    The classes are equally full, so the features' units and offsets do not matter.
    """
    classes = np.full(values.shape, -1)
    for column, ranked in zip(values.T, classes.T, strict=True):
        known = column[is_known := np.isfinite(column)]
        ranks = np.searchsorted(np.sort(known), known)
        ranked[is_known] = ranks * _CLASSES // max(1, len(known))
    return classes


def _dependence(classes: Integers) -> float:
    """Return how much a value's class depends on that in the row before, from 0 to 1.

    This is Cramér's V = sqrt(chi^2 / (n (k - 1))) of the n pairs in k classes. Unlike a
    correlation, it also sees a chaotic map.
    """
    is_known = (classes[:-1] >= 0) & (classes[1:] >= 0)
    pairs = (classes[:-1] * _CLASSES + classes[1:])[is_known]
    counts = np.bincount(pairs, minlength=_CLASSES**2).reshape(_CLASSES, _CLASSES)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(1, len(pairs))
    chi_square = ((counts - expected)[expected > 0] ** 2 / expected[expected > 0]).sum()
    return float(np.sqrt(chi_square / max(1, len(pairs)) / (_CLASSES - 1)))
