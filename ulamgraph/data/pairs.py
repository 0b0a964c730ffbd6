"""Works out which columns or arrays hold the starts of pairs, and which hold their ends."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.data.stream import Stream
from ulamgraph.data.table import Table
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log

#: The parts of columns' names that mark a start and its end. x0 and x1 may just as well be axes.
_MARKS = [
    *[("0", end) for end in ("t", "f", "tau", "end")],
    *[(start, "end") for start in ("start", "begin")],
    *[(start, "final") for start in ("init", "initial")],
    *[("", end) for end in ("next", "new", "end", "final")],
    *[("i", "f"), ("t0", "t1"), ("from", "to"), ("source", "target"), ("src", "dst")],
    *[("old", "new"), ("before", "after"), ("origin", "destination"), ("pickup", "dropoff")],
]
#: The rows on which a pairing is tested.
_ROWS = 5000
#: One pairing is better than another if its correlation is higher by this much, and by three
#: standard errors. The margin is a judgement.
_MARGIN = 0.3


def starts_before_ends(table: Table, columns: list[int]) -> list[int]:
    """Return ``columns`` as the starts and then the ends, if their names show which is which.

    So x0, xT, y0, yT become x0, y0, xT, yT. Other names leave the order as it is.
    """
    names = {re.sub(r"[\W_]+", "", table.names[column].lower()): column for column in columns}
    for start, end in _MARKS:
        by_suffix = {name: name.removesuffix(start) + end for name in names if name.endswith(start)}
        by_prefix = {name: end + name[len(start) :] for name in names if name.startswith(start)}
        for end_of in by_suffix, by_prefix:
            starts = [name for name in end_of if end_of[name] in names]
            ordered = [names[name] for name in (*starts, *map(end_of.__getitem__, starts))]
            if sorted(ordered) == sorted(columns):
                return ordered
    return columns


def joined_if_starts_and_ends(sources: list[Any]) -> tuple[list[Any], list[str]]:
    """Return two arrays of one shape as one array of pairs, and a notice of how they were read.

    They could also be two tables of pairs, and stay so if that fits the data clearly better.
    """
    if len(sources) != 2 or not all(hasattr(source, "__array__") for source in sources):
        return sources, []
    starts, ends = map(np.asanyarray, sources)
    is_numeric = starts.dtype.kind in "biuf" and ends.dtype.kind in "biuf"
    if not (is_numeric and starts.shape == ends.shape and starts.ndim in (1, 2)):
        return sources, []
    joined = (np.ma if np.ma.is_masked(starts) or np.ma.is_masked(ends) else np).column_stack
    pairs = joined([starts, ends])
    if pairs.shape[1] % 4:  # Each array alone cannot hold as many ends as starts.
        return [pairs], []
    across, within = (
        np.ma.filled(rows[:_ROWS].astype(float), np.nan).T for rows in (pairs, starts)
    )
    if _is_better(within, across):
        return sources, [
            "Each of the two arrays is taken to hold both starts and ends, since its two halves "
            "go together. If one holds the starts and the other the ends, join them with hstack."
        ]
    return [pairs], [
        "The first array is taken to hold the starts, and the second the ends. If each holds "
        "both, join them with vstack."
    ] * (not _is_better(across, within))


def check_pairing(streams: Sequence[Stream]) -> None:
    """Warn if the starts would go with their ends clearly better in another arrangement."""
    first, *others = (
        np.asarray(piece.points[:, :_ROWS], float)
        for stream in streams[:2]
        for piece in [next(iter(stream), None)]
        if piece is not None
    )
    table, columns = streams[0].table, streams[0].axes
    order = [*range(0, len(columns), 2), *range(1, len(columns), 2)]
    if _is_better(first[order], first):
        names = ",".join(table.name(columns[i]) for i in order)
        log.warning(
            "In %s, each start seems to be followed by its own end, and not by the other starts. "
            "If so, give %s.",
            table.label,
            either(f"columns={names!r}", f"--columns {names}"),
        )
    elif (
        len(streams) == 2
        and [other.shape for other in others] == [first.shape]
        and _is_better(np.vstack([first, *others]), first)
    ):
        log.warning(
            "%s seems to hold the starts and %s the ends, but %s takes both from each input. "
            "If so, put them side by side in one table.",
            *(stream.table.label for stream in streams),
            option("pairs"),
        )


def _is_better(pairs: Floats, other: Floats) -> bool:
    """Return whether the starts in ``pairs`` predict their ends clearly better than in ``other``.

    Both have shape (columns, n), with the starts in the first half of the columns.
    """
    margin = _MARGIN + 3 / np.sqrt(max(1, pairs.shape[1]))
    return _correlation(pairs) > _correlation(other) + margin


def _correlation(pairs: Floats) -> float:
    """Return the size of the correlation between a start and its end, averaged over the axes."""
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < 3:
        return 0.0
    with np.errstate(all="ignore"):
        sizes = [abs(np.corrcoef(*axis)[0, 1]) for axis in zip(*np.split(pairs, 2), strict=True)]
    return float(np.mean(np.nan_to_num(sizes)))
