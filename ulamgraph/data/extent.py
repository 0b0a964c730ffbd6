"""The range of the data on each axis, and the box that is laid over it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ulamgraph import progress
from ulamgraph.arrays import Floats, Mask
from ulamgraph.data.longitudes import GLOBE, TURN
from ulamgraph.data.missing import Suspects
from ulamgraph.data.stream import Stream
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Box
from ulamgraph.partitions.grid import Grid, periodic_flags
from ulamgraph.phrasing import option
from ulamgraph.progress import log


class Frame(NamedTuple):
    """The range of each axis, and whether it wraps round."""

    bounds: tuple[tuple[float, float], ...]
    periodic: tuple[bool, ...]


def extent_of(streams: Sequence[Stream], names: list[str], labels: bool) -> Floats:
    """The least and the greatest value on each axis."""
    extent = np.array([np.inf, -np.inf]).repeat(len(names)).reshape(2, -1)
    suspects = [Suspects(name) for name in names]
    with progress.task("Reading the data", None, "points") as advance:
        for piece in (piece for stream in streams for piece in stream):
            for points in piece.points.reshape(-1, extent.shape[1], piece.points.shape[1]):
                if points.dtype.kind == "f" and not np.isfinite(points).all():
                    points = points[:, np.isfinite(points).all(axis=0)]
                for axis, values in enumerate(points if points.size else ()):
                    low, high = 0 if labels else float(values.min()), float(values.max())
                    extent[:, axis] = min(extent[0, axis], low), max(extent[1, axis], high)
                    suspects[axis].add(values, low, high)
            advance(piece.points.shape[1])
    for column in suspects:
        column.report()
    if not np.isfinite(extent).all():
        raise InputError("The data has no complete point: it is empty, or every row lacks a value.")
    return extent


def periods_of(streams: Sequence[Stream], axis: int) -> set[tuple[float, float]]:
    """Those that the files' headers declare."""
    return {span for stream in streams for span in stream.table.periods(stream.axes[axis])}


def frame_within(
    streams: Sequence[Stream],
    names: list[str],
    longitudes: Sequence[bool],
    bounds: Box,
    periodic: Sequence[str | int],
) -> Frame:
    """The user's box stands, whatever the files declare. A longitude's goes eastward."""
    box = tuple(
        (low, high + TURN if any(longitudes[axis : axis + 1]) and high < low else high)
        for axis, (low, high) in enumerate(bounds)
    )
    frame = _checked(names, box, np.array(periodic_flags(names, periodic)))
    for axis, name in enumerate(names):
        if not frame.periodic[axis] and periods_of(streams, axis):
            log.info(
                "The file says that %s wraps; with %s, that takes %s.",
                name,
                option("bounds"),
                option("periodic"),
            )
    return frame


def frame_around(
    streams: Sequence[Stream],
    names: list[str],
    may_circle_globe: Sequence[bool],
    extent: Floats,
    periodic: Sequence[str | int],
) -> Frame:
    """Each axis spans the period that its file declares, or else its values."""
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
    frame = _checked(names, tuple(zip(low, high, strict=True)), is_periodic | is_declared)
    spans = (
        f"{name} from {a:g} to {b:g}{' (periodic)' * wraps}"
        for name, (a, b), wraps in zip(names, *frame, strict=True)
    )
    log.info("The axes are %s.", ", ".join(spans))
    if (is_guessed := is_periodic & ~is_declared).any():
        log.warning(
            "With no %s, the period is taken to be the range of the data.", option("bounds")
        )
        # A little more, or the greatest value would wrap round to the least.
        high = np.where(is_guessed, np.nextafter(high + 1e-12 * (high - low), np.inf), high)
    return _checked(names, tuple(zip(low, high, strict=True)), is_periodic | is_declared)


def _checked(names: list[str], bounds: Box, periodic: Mask) -> Frame:
    box = Grid(tuple(names), tuple(bounds), (1,) * len(names), tuple(periodic))
    return Frame(box.bounds, box.periodic)
