"""Recognises a column that holds only the row numbers of a pandas index."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Matches the names that a default index gets as a column, from ``reset_index`` or ``read_csv``.
FORMER_INDEX = re.compile(r"index|level_0|Unnamed: 0(\.\d+)?")
#: The rows that show whether a column holds row numbers. The number is a judgement.
_SAMPLE = 100_000


def are_row_numbers(values: NDArray[Any]) -> bool:
    """Return whether values are integers that are all different, or that mostly count up by 1."""
    if values.dtype.kind not in "iu":
        return False
    first = values[:_SAMPLE]
    return not has_repeats(first) or bool(np.mean(np.diff(first) == 1) > 0.6)


def has_repeats(index: NDArray[Any]) -> bool:
    """Return whether any value occurs twice in an index."""
    return len(np.unique(index)) < len(index)
