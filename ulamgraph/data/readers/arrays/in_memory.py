"""Opens arrays, lists, dicts of columns and DataFrames as tables."""

import os
from functools import partial
from typing import Any

import numpy as np

from ulamgraph.data.readers.arrays import frames
from ulamgraph.data.readers.arrays.array_table import ArrayTable, sparse_matrix_error
from ulamgraph.data.readers.arrays.track_arrays import Opener
from ulamgraph.errors import InputError


def sources_in(source: Any) -> list[Any]:
    """Return the separate files, tables or tracks in a list, or ``[source]`` if it is one input."""
    if isinstance(source, np.ndarray) and source.dtype == object and source.ndim == 1:
        items = list(source) if len(source) and np.ndim(source[0]) else [source]
        return [np.asanyarray(item) for item in items]
    if not isinstance(source, list | tuple):
        return [source]
    if all(
        isinstance(item, str | os.PathLike | np.ndarray)
        or hasattr(item, "keys")
        or hasattr(item, "coords")
        for item in source
    ):
        return list(source)
    is_nested = all(isinstance(item, list | tuple | np.ndarray) for item in source)
    # Inner lists of equal length are the rows of one array; those of unequal length are tracks.
    return list(source) if is_nested and len(set(map(len, source))) > 1 else [source]


def from_memory(source: Any, label: str) -> ArrayTable:
    """Return a table of an array, or of a mapping of columns such as a dict or a DataFrame."""
    levels = {}
    if hasattr(source, "tocoo"):
        raise sparse_matrix_error(label)
    if frames.is_frame(source):
        arrays = frames.columns_of(source)
        levels = frames.levels_of(source, arrays) | frames.former_index(arrays)
    else:
        is_mapping = hasattr(source, "keys") and getattr(source, "ndim", 2) == 2
        items = source.items() if is_mapping else [("", source)]
        try:
            arrays = {
                str(key): frames.values_of(value)
                if frames.is_frame(value) and value.ndim == 1
                else np.asanyarray(value)
                for key, value in items
            }
        except ValueError as error:
            raise InputError(
                f"The rows of {label} differ in length; give each track as a NumPy array."
            ) from error
    openers: dict[str, Opener] = {
        key: partial(np.asanyarray, array) for key, array in (arrays | levels).items()
    }
    return ArrayTable(label, openers, non_axes=list(levels))
