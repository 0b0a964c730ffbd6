"""Combines the values of cells that share a pixel, or a cell of a coarser grid."""

import numpy as np

from ulamgraph.analysis.result import Kind
from ulamgraph.arrays import Floats, Integers


def merge_values(values: Floats, groups: Integers, n_groups: int, kind: Kind) -> Floats:
    """Return one value for each of ``n_groups`` groups; ``values[i]`` is in group ``groups[i]``.

    Densities are summed, labels take the commonest, and other kinds are averaged. Values that are
    not finite are ignored, and a group with no finite value gets NaN.
    """
    is_finite = np.isfinite(values)
    values, groups = np.asarray(values[is_finite], float), groups[is_finite]
    counts = np.bincount(groups, minlength=n_groups)
    merged = np.bincount(groups, values, n_groups).astype(float)
    if kind == "label":
        pairs, votes = np.unique([groups, values.astype(np.int64)], axis=1, return_counts=True)
        by_votes = pairs[:, np.argsort(votes, kind="stable")]
        merged[by_votes[0]] = by_votes[1]  # Each group's commonest label is assigned last.
    elif "density" not in kind:
        merged /= np.maximum(counts, 1)
    merged[counts == 0] = np.nan
    return merged
