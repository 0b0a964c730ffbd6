"""Longitudes, which name the same place every 360 degrees, and where to cut their circle."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ulamgraph.arrays import Floats, Mask
from ulamgraph.data.stream import Stream
from ulamgraph.data.table import Table
from ulamgraph.partitions.base import TURN, names_a_longitude
from ulamgraph.progress import log

Values = Floats
GLOBE = (-180.0, 180.0)


def _direction(table: Table, column: int) -> str:
    """What the file says, or else what the column's name suggests."""
    if (declared := table.degrees(column)) is not None:
        return declared
    words = re.findall("[a-z]+", (name := table.names[column]).lower())
    has_lat = "lat" in map(str.lower, table.names)
    if names_a_longitude(name) or (words == ["long"] and has_lat):
        return "east"
    return "north" if {"lat", "latitude"}.intersection(words) else ""


def find_longitudes(streams: Sequence[Stream], names: list[str], extent: Values) -> list[bool]:
    """Which axes are longitudes. Models on a flat plane use the same names for metres."""
    table, columns = streams[0].table, streams[0].axes[: len(names)]
    directions = np.array([_direction(table, column) for column in columns])
    is_declared = np.array([table.degrees(column) == "east" for column in columns])
    reach = abs(extent).max(axis=0)
    if (reach[directions == "north"] > 90).any():
        if is_declared.any():
            log.warning(
                "A latitude lies beyond 90, so %s is taken as a plain number, and does not wrap.",
                names[is_declared.argmax()],
            )
        return [False] * len(names)
    return list((is_declared | ((directions == "east") & (reach <= 2 * TURN))).tolist())


def turned(values: Values, span: tuple[float, float]) -> Values:
    """Those outside ``span`` move by whole turns, to lie as near to it as they can."""
    low, high = span
    if not (is_outside := (values < low) | (values > high)).any():
        return values
    with np.errstate(invalid="ignore"):
        return values - TURN * np.round((values - (low + high) / 2) / TURN) * is_outside


def untorn_span(
    streams: Sequence[Stream], axis: int, pairs: bool, written: tuple[float, float]
) -> tuple[float, float]:
    """A range of longitudes that holds every point, and whose ends no step crosses.

    It is the range as ``written`` if that will do, else the shortest arc, else the ``GLOBE``.
    """
    low, high = written
    if high - low <= TURN / 2:
        return written
    is_reached, is_torn = np.zeros(TURN, bool), False
    for starts, ends, is_step in _steps(streams, axis, pairs):
        is_torn |= bool((is_step & (abs(ends - starts) > TURN / 2)).any())
        _mark(is_reached, starts, ends, is_step)
        if is_torn and is_reached.all():
            break
    fits_a_convention = (low >= -180 and high <= 180) or (low >= 0 and high <= TURN)
    if not is_torn and (fits_a_convention or (is_reached.all() and high - low < TURN)):
        return written
    if is_reached.all():
        return GLOBE
    reached = np.flatnonzero(is_reached)
    gaps = np.diff(reached, prepend=reached[-1] - TURN)
    west = (reached[gaps.argmax()] + 180) % TURN - 180
    around, arc = (west - 0.25, west + TURN - gaps.max() + 1.25), (np.inf, -np.inf)
    for *both, _ in _steps(streams, axis, pairs):
        values = turned(np.concatenate(both), around)
        arc = float(values.min(initial=arc[0])), float(values.max(initial=arc[1]))
    return arc if is_torn or arc[1] - arc[0] < high - low - 1 else written


def _steps(
    streams: Sequence[Stream], axis: int, pairs: bool
) -> Iterator[tuple[Values, Values, Mask]]:
    """Each complete point's longitude and the next one's, and whether they are of one track."""
    for stream in streams:
        last, last_track = np.empty(0), np.empty(0, np.int64)
        for points, track, _ in stream:
            if pairs:
                starts, ends = (
                    np.where(np.isfinite(half).all(axis=0), half[axis], np.nan)
                    for half in np.split(points, 2)
                )
                starts, ends = (
                    np.where(np.isnan(a), b, a) for a, b in ((starts, ends), (ends, starts))
                )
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


def _mark(is_reached: Mask, starts: Values, ends: Values, is_step: Mask) -> None:
    """The whole degrees that hold a point, or that a step passes on its short way round."""
    if is_reached.all():
        return
    first, last = (np.floor(values).astype(np.int64) % TURN for values in (starts, ends))
    is_reached[first] = is_reached[last] = True
    is_long = is_step & (abs(last - first) > 1)
    first, last = first[is_long], last[is_long]
    eastward = (last - first) % TURN
    west = np.where(eastward <= TURN // 2, first, last)
    east = west + np.minimum(eastward, TURN - eastward)
    depth = np.cumsum(np.bincount(west, minlength=2 * TURN) - np.bincount(east, minlength=2 * TURN))
    is_reached |= (depth > 0).reshape(2, TURN).any(axis=0)
