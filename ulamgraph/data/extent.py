"""The range of the data on each axis, and the grid that is laid over it."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from ulamgraph import progress
from ulamgraph.data.missing import Suspects
from ulamgraph.data.stream import Stream
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Box
from ulamgraph.partitions.grid import Grid, make_grid
from ulamgraph.phrasing import option
from ulamgraph.progress import log


def extent_of(streams: Sequence[Stream], names: list[str], labels: bool) -> NDArray[np.float64]:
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


def _periods(streams: Sequence[Stream], axis: int) -> set[tuple[float, float]]:
    """Those that the files' headers declare."""
    return {span for stream in streams for span in stream.table.periods(stream.axes[axis])}


def grid_within(
    streams: Sequence[Stream],
    names: list[str],
    bounds: Box,
    M: int | Sequence[int],
    periodic: Sequence[str | int],
) -> Grid:
    """The user's box stands, whatever the files declare."""
    grid = make_grid(names, bounds, M, periodic)
    for axis, name in enumerate(names):
        if not grid.periodic[axis] and _periods(streams, axis):
            log.info(
                "The file says that %s wraps; with %s, that takes %s.",
                name,
                option("bounds"),
                option("periodic"),
            )
    return grid


def grid_around(
    streams: Sequence[Stream],
    names: list[str],
    extent: NDArray[np.float64],
    M: int | Sequence[int],
    periodic: Sequence[str | int],
) -> Grid:
    """Each axis spans the period that its file declares, or else its values."""
    low, high = extent.copy()
    is_declared = np.zeros(len(names), bool)
    for axis, name in enumerate(names):
        if len(periods := _periods(streams, axis)) > 1:
            raise InputError(
                f"The headers give {name} different periods; give {option('bounds')} and "
                f"{option('periodic')}."
            )
        if periods:
            (low[axis], high[axis]), is_declared[axis] = periods.pop(), True
        elif low[axis] == high[axis]:
            raise InputError(
                f"The column {name} is constant, at {low[axis]:g}; leave it out with "
                f"{option('columns')}, or give {option('bounds')}."
            )
    given = [periodic] if isinstance(periodic, str) else periodic
    periodic = [*given, *compress(names, is_declared)]
    grid = make_grid(names, list(zip(low, high, strict=True)), M, periodic)
    spans = (
        f"{name} from {a:g} to {b:g}{' (periodic)' * wraps}"
        for name, (a, b), wraps in zip(names, grid.bounds, grid.periodic, strict=True)
    )
    log.info("The axes are %s.", ", ".join(spans))
    if (is_guessed := np.array(grid.periodic) & ~is_declared).any():
        log.warning(
            "With no %s, the period is taken to be the range of the data.", option("bounds")
        )
        # A little more, or the greatest value would wrap round to the least.
        high = np.where(is_guessed, np.nextafter(high + 1e-12 * (high - low), np.inf), high)
    return make_grid(names, list(zip(low, high, strict=True)), M, periodic)
