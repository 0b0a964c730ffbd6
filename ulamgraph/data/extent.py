"""Finds the range of the data on each axis, and the box (the "frame") that cells will fill."""

from collections.abc import Sequence

import numpy as np

from ulamgraph import progress
from ulamgraph.arrays import Floats
from ulamgraph.data.longitudes import GLOBE, TURN
from ulamgraph.data.missing import FillValueDetector
from ulamgraph.data.stream import Stream
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Box
from ulamgraph.partitions.grid import Grid, one_cell_grid, periodic_flags
from ulamgraph.phrasing import option
from ulamgraph.progress import log


def extent_of(streams: Sequence[Stream], names: list[str], labels: bool) -> Floats:
    """Read all the data, and return each axis's minimum and maximum, with shape (2, ndim).

    Points with a missing value are skipped, and the minimum of labels is always 0. Extreme values
    that look like fill values get a warning.
    """
    extent = np.array([np.inf, -np.inf]).repeat(len(names)).reshape(2, -1)
    detectors = [FillValueDetector(name) for name in names]
    with progress.task("Reading the data", None, "points") as advance:
        for piece in (piece for stream in streams for piece in stream):
            for points in piece.points.reshape(-1, extent.shape[1], piece.points.shape[1]):
                if points.dtype.kind == "f" and not np.isfinite(points).all():
                    points = points[:, np.isfinite(points).all(axis=0)]
                for axis, values in enumerate(points if points.size else ()):
                    low, high = 0 if labels else float(values.min()), float(values.max())
                    extent[:, axis] = min(extent[0, axis], low), max(extent[1, axis], high)
                    detectors[axis].add(values, low, high)
            advance(piece.points.shape[1])
    for detector in detectors:
        detector.report()
    if not np.isfinite(extent).all():
        raise InputError("The data has no complete point: it is empty, or every row lacks a value.")
    return extent


def periods_of(streams: Sequence[Stream], axis: int) -> set[tuple[float, float]]:
    """Return the (low, high) ranges over which the files' headers say that an axis wraps."""
    return {span for stream in streams for span in stream.table.periods(stream.axes[axis])}


def frame_within(
    streams: Sequence[Stream],
    names: list[str],
    longitudes: Sequence[bool],
    bounds: Box,
    periodic: Sequence[str | int],
) -> Grid:
    """Return the user's ``bounds`` as a grid of one cell, ignoring periods that files declare.

    A longitude runs eastward from its first bound, so 170:-170 becomes 170:190.
    """
    box = tuple(
        (low, high + TURN if any(longitudes[axis : axis + 1]) and high < low else high)
        for axis, (low, high) in enumerate(bounds)
    )
    frame = one_cell_grid(names, box, periodic_flags(names, periodic))
    for axis, name in enumerate(names):
        if not frame.periodic[axis] and periods_of(streams, axis):
            log.info(
                f"The file says that %s wraps, but {option('bounds')} overrides that; give "
                f"{option('periodic')} too if it should wrap.",
                name,
            )
    return frame


def frame_around(
    streams: Sequence[Stream],
    names: list[str],
    may_circle_globe: Sequence[bool],
    extent: Floats,
    periodic: Sequence[str | int],
) -> Grid:
    """Return the box around the data, as a grid of one cell.

    An axis spans the period that its file declares. Failing that, a longitude that
    ``may_circle_globe`` spans -180 to 180 if it is periodic or has that extent. Any other axis
    spans its ``extent``.
    """
    low, high = extent.copy()
    is_periodic, is_declared = np.array(periodic_flags(names, periodic)), np.zeros(len(names), bool)
    for axis, name in enumerate(names):
        if len(periods := periods_of(streams, axis)) > 1:
            raise InputError(
                f"The headers give {name} different periods; give {option('bounds')} and "
                f"{option('periodic')}."
            )
        if may_circle_globe[axis] and (is_periodic[axis] or (low[axis], high[axis]) == GLOBE):
            periods = periods or {GLOBE}
        if periods:
            (low[axis], high[axis]), is_declared[axis] = periods.pop(), True
        elif low[axis] == high[axis]:
            raise InputError(
                f"The column {name} is constant, at {low[axis]:g}; leave it out with "
                f"{option('columns')}, or give {option('bounds')}."
            )
    flags = (is_periodic | is_declared).tolist()
    frame = one_cell_grid(names, tuple(zip(low, high, strict=True)), flags)
    spans = (
        f"{name} from {a:g} to {b:g}{' (periodic)' * wraps}"
        for name, (a, b), wraps in zip(names, frame.bounds, frame.periodic, strict=True)
    )
    log.info("The axes are %s.", ", ".join(spans))
    if (is_guessed := is_periodic & ~is_declared).any():
        log.warning(
            "With no %s, the period is taken to be the range of the data.", option("bounds")
        )
        # Lengthen the period slightly, or the maximum would wrap round to the minimum.
        high = np.where(is_guessed, np.nextafter(high + 1e-12 * (high - low), np.inf), high)
    return one_cell_grid(names, tuple(zip(low, high, strict=True)), flags)
