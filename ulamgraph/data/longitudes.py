"""Recognises longitudes, which repeat every 360 degrees, and chooses where to cut their circle."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ulamgraph.arrays import Floats, Mask
from ulamgraph.data.stream import Stream
from ulamgraph.data.table import Table
from ulamgraph.partitions.base import TURN, names_a_longitude, words_in
from ulamgraph.progress import log

GLOBE = (-180.0, 180.0)


def _direction(table: Table, column: int) -> str:
    """Return "east" if a column is a longitude, "north" if it is a latitude, and otherwise "".

    The file's metadata decides if there is any, and otherwise the column's name does.
    """
    if (declared := table.degrees(column)) is not None:
        return declared
    if names_a_longitude(name := table.names[column], table.names):
        return "east"
    return "north" if {"lat", "latitude"}.intersection(words_in(name)) else ""


def was_plain_number(stream: Stream, axis: int) -> bool:
    """Return whether version 0.2.0 took this longitude for a plain number, by its name."""
    table, column = stream.table, stream.axes[axis]
    words = re.findall("[a-z]+", table.names[column].lower())
    was_known = words == ["long"] or {"lon", "lng", "longitude"}.intersection(words)
    return table.degrees(column) is None and not was_known


def find_longitudes(streams: Sequence[Stream], names: list[str], extent: Floats) -> list[bool]:
    """Return, for each axis, whether it is a longitude in degrees.

    Models on a flat plane use the same names for metres. So no axis is a longitude if a latitude
    passes 90, and one that is known only by its name must stay within 720.
    """
    table, columns = streams[0].table, streams[0].axes[: len(names)]
    directions = np.array([_direction(table, column) for column in columns])
    is_declared = np.array([table.degrees(column) == "east" for column in columns])
    magnitude = abs(extent).max(axis=0)
    if (magnitude[directions == "north"] > 90).any():
        if is_declared.any():
            log.warning(
                "A latitude lies beyond 90, so %s is taken as a plain number, and does not wrap.",
                names[is_declared.argmax()],
            )
        return [False] * len(names)
    return list((is_declared | ((directions == "east") & (magnitude <= 2 * TURN))).tolist())


def shift_longitudes(values: Floats, span: tuple[float, float]) -> Floats:
    """Return the longitudes, moving those outside ``span`` nearest to it by multiples of 360."""
    low, high = span
    if not (is_outside := (values < low) | (values > high)).any():
        return values
    with np.errstate(invalid="ignore"):
        return values - TURN * np.round((values - (low + high) / 2) / TURN) * is_outside


def longitude_span(
    streams: Sequence[Stream], axis: int, pairs: bool, written: tuple[float, float]
) -> tuple[float, float]:
    """Return a range of longitudes that holds every point, and whose ends no step crosses.

    ``written`` is the range of the values in the files, and is kept if it will do. Otherwise the
    result is the shortest arc that holds every point and step, or ``GLOBE`` if they go all the way
    round.
    """
    low, high = written
    if high - low <= TURN / 2:
        return written
    is_reached, crosses_seam = np.zeros(TURN, bool), False
    for starts, ends, is_step in _longitude_steps(streams, axis, pairs):
        crosses_seam |= bool((is_step & (abs(ends - starts) > TURN / 2)).any())
        _mark_degrees_reached(is_reached, starts, ends, is_step)
        if crosses_seam and is_reached.all():
            break
    fits_a_convention = (low >= -180 and high <= 180) or (low >= 0 and high <= TURN)
    if not crosses_seam and (fits_a_convention or (is_reached.all() and high - low < TURN)):
        return written
    if is_reached.all():
        return GLOBE
    # Cut the circle in the widest gap between reached degrees, and measure the arc that is left.
    reached = np.flatnonzero(is_reached)
    gaps = np.diff(reached, prepend=reached[-1] - TURN)
    west = (reached[gaps.argmax()] + 180) % TURN - 180
    around, arc = (west - 0.25, west + TURN - gaps.max() + 1.25), (np.inf, -np.inf)
    for *both, _ in _longitude_steps(streams, axis, pairs):
        values = shift_longitudes(np.concatenate(both), around)
        arc = float(values.min(initial=arc[0])), float(values.max(initial=arc[1]))
    return arc if crosses_seam or arc[1] - arc[0] < high - low - 1 else written


def _longitude_steps(
    streams: Sequence[Stream], axis: int, pairs: bool
) -> Iterator[tuple[Floats, Floats, Mask]]:
    """Yield blocks of (start longitudes, end longitudes, whether both are on the same track).

    In a series, a step joins successive points that have no missing value. In pairs, each row is a
    step.
    """
    for stream in streams:
        last, last_track = np.empty(0), np.empty(0, np.int64)
        for points, track, _ in stream:
            if pairs:
                starts, ends = (
                    np.where(np.isfinite(half).all(axis=0), half[axis], np.nan)
                    for half in np.split(points, 2)
                )
                # A pair with only one complete point becomes a step of length zero.
                starts = np.where(np.isnan(starts), ends, starts)
                ends = np.where(np.isnan(ends), starts, ends)
                is_known = np.isfinite(starts)
                yield starts[is_known], ends[is_known], is_known[is_known]
                continue
            if not (is_known := np.isfinite(points).all(axis=0)).any():
                continue
            values = points[axis][is_known]
            track = np.zeros(len(values), np.int64) if track is None else track[is_known]
            before = np.concatenate([last if len(last) else values[:1], values[:-1]])
            is_step = track == np.concatenate([last_track if len(last) else track[:1], track[:-1]])
            last, last_track = values[-1:], track[-1:]
            yield before, values, is_step


def _mark_degrees_reached(is_reached: Mask, starts: Floats, ends: Floats, is_step: Mask) -> None:
    """Set ``is_reached[d]`` for each whole degree d that holds a point or that a step passes.

    A step goes from ``starts`` to ``ends`` the short way round, and only where ``is_step`` is set.
    """
    if is_reached.all():
        return
    first, last = (np.floor(values).astype(np.int64) % TURN for values in (starts, ends))
    is_reached[first] = is_reached[last] = True
    is_long = is_step & (abs(last - first) > 1)
    first, last = first[is_long], last[is_long]
    eastward = (last - first) % TURN
    west = np.where(eastward <= TURN // 2, first, last)
    east = west + np.minimum(eastward, TURN - eastward)
    # Count the steps that cover each degree, over two turns because a step may pass 360.
    n_covering = np.cumsum(
        np.bincount(west, minlength=2 * TURN) - np.bincount(east, minlength=2 * TURN)
    )
    is_reached |= (n_covering > 0).reshape(2, TURN).any(axis=0)
