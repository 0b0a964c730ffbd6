"""Reads a matrix that is in memory: an array, a SciPy sparse matrix, a DataFrame or a DataArray."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ulamgraph.data.matrix.entries import Entries, from_dense, from_sparse
from ulamgraph.data.matrix.labelled import from_table, is_shifted_numbering
from ulamgraph.data.matrix.link_lists import end_columns
from ulamgraph.data.readers.arrays import frames
from ulamgraph.errors import InputError
from ulamgraph.progress import log

#: Words in the name of a dimension that mark it as the start, or as the end, of a transition.
_STARTS = {"from", "source", "origin", "start", "initial", "current", "previous"}
_ENDS = {"to", "target", "destination", "end", "final", "next"}


def read(label: str, source: Any, transpose: bool) -> Entries:
    """Return the entries of a matrix in memory.

    If its dimensions are named, say, "to" and "from", they are swapped, unless the caller is about
    to ``transpose`` them.
    """
    try:
        if sparse.issparse(source):
            return from_sparse(label, source)
        if frames.is_frame(source) and source.ndim == 2:
            if end_columns(list(map(str, source.columns))) and _is_default(source.index):
                raise InputError(
                    "This DataFrame is a list of links; save it with to_csv(path, index=False) and "
                    "give the path, or pivot it into a square table."
                )
            source = _with_label_column_as_index(source)
            values = source.to_numpy(None if all(source.dtypes == "float32") else float)
            indexes, dimensions = source.axes, [index.name for index in source.axes]
        elif hasattr(source, "dims") and getattr(source, "ndim", None) == 2:
            values, dimensions = np.asarray(source), source.dims
            indexes = [source.indexes.get(dimension) for dimension in dimensions]
        else:
            return from_dense(label, np.asanyarray(source))
        # SciPy has no half precision, but the original type tells how much was rounded.
        native = values.astype(np.promote_types(values.dtype, "i2"), copy=False)
        matrix = from_table(label, native, *_labels(*indexes))
        matrix = replace(matrix, values=matrix.values.astype(values.dtype))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            "A matrix is a file, a square array of numbers or a SciPy sparse matrix, and this "
            f"is none ({error})."
        ) from error
    first, second = (set(re.findall("[a-z]+", str(name).lower())) for name in dimensions)
    if transpose or not (first & _ENDS and second & _STARTS):
        return matrix
    log.info(
        "A transition goes from the dimension %r of %s to %r.", dimensions[1], label, dimensions[0]
    )
    return replace(matrix, rows=matrix.columns, columns=matrix.rows)


def _with_label_column_as_index(frame: Any) -> Any:
    """Return a DataFrame with its first column as its index, if that column labels the rows.

    ``pandas.read_csv`` leaves a table's labels there unless it is given ``index_col``.
    """
    if not _is_default(frame.index) or frame.shape[1] < 2:
        return frame
    first, others = frame.iloc[:, 0], frame.iloc[:, 1:]
    is_words = all(isinstance(value, str) and re.search(r"[^\d\s.eE+-]", value) for value in first)
    repeats_header = sorted(map(str, first)) == sorted(map(str, others.columns))
    is_unnamed = str(frame.columns[0]) == "Unnamed: 0"
    return others.set_axis(first.tolist()) if is_words or repeats_header or is_unnamed else frame


def _is_default(index: Any) -> bool:
    """Return whether a pandas index is the one that a frame gets when it is given none."""
    return getattr(index, "start", None) == 0 and index.step == 1 and _is_unnamed(index)


def _is_unnamed(index: Any) -> bool:
    """Return whether a pandas index has no name, or one that xarray made up."""
    return index.name in (None, "dim_0", "dim_1")


def _labels(row_index: Any, column_index: Any) -> list[list[str] | None]:
    """Return the labels of the rows and of the columns, with None for a side that has none.

    A default index 0, 1, 2, ... labels nothing, unless the other side has those numbers too.
    """
    indexes = row_index, column_index
    rows, columns = (None if index is None else list(map(str, index)) for index in indexes)
    if rows is None or columns is None or sorted(rows) == sorted(columns):
        return [rows, columns]
    is_shifted = is_shifted_numbering(rows, columns) and all(map(_is_unnamed, indexes))
    return [
        None if _is_default(index) or (is_shifted and labels[0] == "0") else labels
        for index, labels in zip(indexes, (rows, columns), strict=True)
    ]
