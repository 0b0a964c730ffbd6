"""Tells from the long steps in a user's data whether it was probably misread, and how.

A jump process has long steps too. So there is a warning only if the steps show a cause.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ulamgraph.data.cf.coordinates import PLATFORM, TRACK
from ulamgraph.data.source import DataSource
from ulamgraph.data.stream import Stream
from ulamgraph.data.table import as_text
from ulamgraph.data.timing.restarts import how_to_name_tracks
from ulamgraph.data.timing.times import Times
from ulamgraph.errors import InputError
from ulamgraph.estimators.data.long_steps import LongStep, LongSteps
from ulamgraph.partitions.base import TURN
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log

# These values are judgements. The benchmark group "misreadings" measures how well they serve.
#: Long steps stand apart if they are this many times longer than all the other steps. Where most
#: long steps are among those others, as in a heavy tail, the second factor holds.
_APART, _FAR_APART = 2.5, 20
#: So few steps that stand apart are reported even if they show no cause.
_FEW = 5
#: Between two long steps, a track travels if it moves by this many usual steps.
_TRAVELS = 4
#: At most this many columns are searched for one that names the tracks.
_MOST_COLUMNS = 200


class _Finding(NamedTuple):
    """Some long steps, and a sentence on their likely cause and its cure."""

    steps: Sequence[LongStep]
    cause: str


def report_misreading(long: LongSteps) -> None:
    """Warn if the long steps, or the names of the columns, suggest that the data was misread."""
    searches = _padding, _fill_value, _period, _track_column, _joined_tracks
    finding = next(filter(None, (search(long) for search in searches if long.kept)), None)
    if finding:
        log.warning("%s %s", _describe(finding.steps, long), finding.cause)
    elif name := _column_named_like_a_track(long.data):
        log.warning(
            "The column %s seems to name tracks, but all rows were taken as one track. If it does, "
            "give %s.",
            name,
            _as_track(name),
        )


def _as_track(name: str) -> str:
    """Return the option that makes the column ``name`` the track."""
    return either(f"track={name!r}", f"--track {name}")


def _as_fill(value: float) -> str:
    """Return the option that makes ``value`` a fill value."""
    return either(f"fill={value:.10g}", f"--fill {value:.10g}")


def _describe(steps: Sequence[LongStep], long: LongSteps) -> str:
    """Return a sentence that counts the steps, and says where the first three of them end."""
    stream = steps[0].stream
    first = [step for step in steps[:3] if step.stream is stream]
    places = "; ".join(map(stream.table.place, _rows_at_ends(stream, first, long.data.pairs)))
    ratio = np.median([step.sizes.max() for step in steps])
    count = f"{'At least ' * (long.n_long > len(long.kept))}{len(steps):,}"
    subject = "1 step is" if count == "1" else f"{count} steps are"
    return (
        f"{subject} about {float(f'{ratio:.2g}'):g} times as long as the usual ones, first in "
        f"{stream.table.label}{f' at {places}' if places else ''}."
    )


def _rows_at_ends(stream: Stream, steps: Sequence[LongStep], pairs: bool) -> list[int]:
    """Return the row of the file in which each step ends.

    Sorting has lost the row numbers. So this looks for the step's start, and then for its end in a
    later row of the same track. If the rows are out of order, it takes any row that has the end.
    """
    ends = [np.append(step.start, step.end) if pairs else step.end for step in steps]
    tracks: dict[int, list[float]] = {}
    later: dict[int, int] = {}
    anywhere: dict[int, int] = {}
    for rows, points, keys, _, _ in stream.parse(Times(stream.table, stream.time)):
        for number, (step, end) in enumerate(zip(steps, ends, strict=True)):
            matches = np.flatnonzero((points == end[:, None]).all(axis=0))
            if len(matches):
                anywhere.setdefault(number, rows[matches[0]])
            if not (pairs or number in tracks):
                if not len(starts := np.flatnonzero((points == step.start[:, None]).all(axis=0))):
                    continue
                tracks[number] = [key[starts[0]] for key in keys]
                matches = matches[matches > starts[0]]
            for key, track in zip(keys, tracks.get(number, ()), strict=False):
                matches = matches[key[matches] == track]
            if len(matches):
                later.setdefault(number, rows[matches[0]])
        if len(later) == len(steps):
            break
    return list(dict.fromkeys(row for _, row in sorted((anywhere | later).items())))


def _padding(long: LongSteps) -> _Finding | None:
    """Find long steps to a point that has one value on every axis, where the track then stays."""
    candidates = [s for s in long.kept if s.stays and np.ptp(s.end) == 0 and not long.data.pairs]
    for value, count in Counter(step.end[0] for step in candidates).most_common(1):
        is_ordinary = all(long.is_ordinary(axis, value) for axis in range(len(long.usual)))
        if (count > 1 or value % 1 == 0) and not is_ordinary:
            return _Finding(
                [step for step in candidates if step.end[0] == value],
                f"The tracks jump to exactly {value:.10g} and stay there, as padding does; if it "
                f"is padding, give {_as_fill(value)}.",
            )
    return None


def _fill_value(long: LongSteps) -> _Finding | None:
    """Find long steps both to and from one exact value, which is round or is met several times.

    Pairs need only a step to it or from it. A value that short steps reach too is no fill value.
    """
    for axis, name in enumerate(long.data.axis_names):
        steps = [step for step in long.kept if step.sizes[axis] == step.sizes.max()]
        arrivals = Counter(step.end[axis] for step in steps)
        departures = Counter(step.start[axis] for step in steps)
        visits = arrivals + departures if long.data.pairs else arrivals & departures
        for value, count in visits.most_common(1):
            others = [x for s in steps for x in (s.start[axis], s.end[axis]) if x != value]
            is_special = count > 1 or (value % 1 == 0 and any(x % 1 for x in others))
            if is_special and count > len(steps) / 4 and not long.is_ordinary(axis, value):
                return _Finding(
                    [step for step in steps if value in (step.start[axis], step.end[axis])],
                    f"In each, {name} jumps to or from exactly {value:.10g}; if that means "
                    f"missing, give {_as_fill(value)}.",
                )
    return None


def _period(long: LongSteps) -> _Finding | None:
    """Find long steps that would be short if an axis were a longitude or an angle."""
    for axis, name in enumerate(long.data.axis_names):
        (low, high), usual = long.data.extent[:, axis], long.usual[axis]
        for period, half, whole in (TURN, "180", "360"), (2 * math.pi, "pi", "2pi"):
            steps = [
                step
                for step in long.kept
                if abs(abs(step.end[axis] - step.start[axis]) - period)
                < min(4 * usual, period / 10)
                and step.sizes[axis] == step.sizes.max()
            ]
            lowest = -period / 2 if low < 0 else 0
            fits = low >= lowest - 1e-4 * period and high <= lowest + 1.0001 * period
            if fits and len(steps) >= len(long.kept) / 2:
                span = f"-{half} to {half}" if low < 0 else f"0 to {whole}"
                seam = "as at the date line" if period == TURN else "as an angle does"
                return _Finding(
                    steps,
                    f"In each, {name} jumps by about {whole}, {seam}. If it wraps round, give it "
                    f"{option('periodic')}, and {option('bounds')} from {span}.",
                )
    return None


def _track_column(long: LongSteps) -> _Finding | None:
    """Find a column that mostly changes at the long steps, and never returns to an earlier value.

    A column of states also changes at the jumps, but its values recur.
    """
    stream = long.kept[0].stream
    if stream.track or stream.time or long.data.pairs:  # The rows are not in the file's order.
        return None
    steps = [step for step in long.kept if step.stream is stream]
    for column, values in _first_values(stream, range(len(stream.table.names))[:_MOST_COLUMNS]):
        changes = {row for row, (a, b) in enumerate(pairwise(values)) if a != b}
        # An axis jumps at its own changes, so only the other axes are evidence.
        is_other = np.array(stream.axes) != column
        jumps = [
            s for s in steps if s.row in changes and s.sizes[is_other].max(initial=0) > _TRAVELS
        ]
        if len(set(values)) == len(changes) + 1 and len(jumps) >= max(1, len(changes) / 2):
            name = stream.table.name(column)
            return _Finding(
                jumps,
                f"The column {name} changes there, so tracks seem to be joined end to start; give "
                f"{_as_track(name)}.",
            )
    return None


def _first_values(stream: Stream, columns: Sequence[int]) -> Iterator[tuple[int, list[str]]]:
    """Yield each of ``columns`` with its first block of values as text, if those can be read."""
    with suppress(InputError):
        for _, block in stream.table.blocks(columns, columns) if columns else ():
            yield from zip(columns, map(as_text, block), strict=True)
            break


def _joined_tracks(long: LongSteps) -> _Finding | None:
    """Find long steps that stand apart from the others, in a way that an honest jump does not.

    They come at even intervals; or move something on the globe; or lead back to a common start; or
    are a few breaks in motion that otherwise travels.
    """
    sizes = np.sort([long.longest_other, *(step.sizes.max() for step in long.kept)])
    factors = np.where(np.arange(len(long.kept)) <= len(long.kept) / 2, _APART, _FAR_APART)
    gaps = np.flatnonzero(sizes[1:] > factors * sizes[:-1])
    if long.data.pairs or long.n_long > len(long.kept):
        return None
    apart = [step for step in long.kept if len(gaps) and step.sizes.max() > sizes[gaps[0]]]
    spacing = math.gcd(*(step.row + 1 for step in long.kept))
    is_even = len(long.kept) > 1 and spacing >= 4 and 2 * spacing * long.n_long > long.n_steps
    if is_even:
        cause = f"They come every {spacing:,} rows, so tracks seem to be joined end to start"
    elif apart and (any(long.data.longitudes) or _looks_restarted(apart, long)):
        cause = "Tracks may be joined end to start there, or those points may be wrong"
    else:
        return None
    return _Finding(
        long.kept if is_even else apart,
        f"{cause}. If they are separate tracks, {how_to_name_tracks()}, or give each its own file.",
    )


def _looks_restarted(steps: Sequence[LongStep], long: LongSteps) -> bool:
    """Return whether the motion travels between the steps, and they are few or end close together.

    A process that hops between states stays put between its jumps, and one that jumps freely lands
    no closer together than it takes off.
    """
    starts = np.array([step.start for step in steps]) / long.usual
    ends = np.array([step.end for step in steps]) / long.usual
    first = next(iter(steps[0].stream)).points[:, :1].T / long.usual
    travelled = abs(starts - np.vstack([first, ends[:-1]])).max(axis=1)
    if not np.nanmedian(travelled) > _TRAVELS:
        return False
    return len(steps) <= _FEW or np.linalg.norm(ends.std(0)) < np.linalg.norm(starts.std(0)) / 3


def _column_named_like_a_track(data: DataSource) -> str | None:
    """Return a column that has a track's name and a few repeating values, if no track was given."""
    stream = data.streams[0]
    named = [
        column
        for column, name in enumerate(stream.table.names)
        if (TRACK.fullmatch(name) or PLATFORM.fullmatch(name)) and not (stream.track or data.pairs)
    ]
    for column, values in _first_values(stream, named):
        if 1 < len(set(values)) <= len(values) / 2:
            return stream.table.name(column)
    return None
