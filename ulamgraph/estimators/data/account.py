"""Accounts for every row of a user's data: how many became points and transitions, and why not."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ulamgraph.data.source import DataSource
from ulamgraph.data.stream import Stream
from ulamgraph.data.table import INCOMPLETE, Piece
from ulamgraph.data.timing import times
from ulamgraph.estimators.data.long_steps import LongSteps


@dataclass(frozen=True)
class Account:
    """What became of the rows of some data.

    ``rows`` is ``points`` plus the sum of ``dropped``. The points, or ``interpolated`` if that is
    not None, are ``transitions`` plus the sum of ``unused``. A pair counts as one point.
    """

    rows: int
    #: How many rows were dropped, for each reason.
    dropped: dict[str, int]
    points: int
    #: The tracks that have a point, or None for pairs.
    tracks: int | None
    #: The points that interpolation made, or None if there was none.
    interpolated: int | None
    transitions: int
    #: How many points start no transition, for each reason.
    unused: dict[str, int]
    #: The time that a transition spans, such as "6h" or "2 rows". It is "" for pairs.
    span: str

    def __str__(self) -> str:
        """Return the account as two sentences, each on a line."""
        if self.tracks is None:
            kept = counted = _number(self.points, "pair")
        else:
            kept = f"{_number(self.points, 'point')} in {_number(self.tracks, 'track')}"
            counted = _number(self.points, "point")
        if self.interpolated is not None:
            counted = _number(self.interpolated, "interpolated point")
        transitions = _number(self.transitions, "transition") + f" over {self.span}" * bool(
            self.span
        )
        return (
            f"{_number(self.rows, 'row')} gave {kept}{_listing('dropped', self.dropped)}.\n"
            f"{counted} gave {transitions}{_listing('starting none', self.unused)}."
        )


def _number(count: int, noun: str) -> str:
    """Return text such as "1 track" or "1,200 tracks"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _listing(heading: str, counts: dict[str, int]) -> str:
    """Return text such as "; dropped: 3 padding, 1 repeated exactly", or "" for no counts."""
    parts = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
    return f"; {heading}: {parts}" if counts else ""


class Audit:
    """Counts the points and tracks of data as it is read, and looks for steps that are too long."""

    def __init__(self, data: DataSource, long_steps: LongSteps | None) -> None:
        self._data, self.long_steps = data, long_steps
        #: The rows that were dropped after the streams had yielded them, for each reason.
        self.dropped = Counter[str]()
        self._n_points = self._n_tracks = 0

    def watch(self, stream: Stream, pieces: Iterable[Piece]) -> Iterator[Piece]:
        """Yield the ``pieces`` of ``stream`` unchanged, and take note of them."""
        last_track = None
        for piece in pieces:
            complete = piece
            if piece.points.dtype.kind == "f" and not np.isfinite(piece.points).all():
                complete = piece.part(np.isfinite(piece.points).all(axis=0))
            n_points = complete.points.shape[1]
            self._n_points += n_points
            self.dropped[INCOMPLETE] += piece.points.shape[1] - n_points
            if n_points:
                track = np.zeros(1) if complete.track is None else complete.track
                self._n_tracks += int((track[0] != last_track) + np.count_nonzero(np.diff(track)))
                last_track = track[-1]
            if self.long_steps:
                self.long_steps.add(stream, piece)
            yield piece
        self.dropped[INCOMPLETE] -= stream.table.n_breaks

    def account(self, n_located: int, n_outside: int, n_transitions: int, beyond: str) -> Account:
        """Return the account, once all the data has been counted.

        ``n_located`` complete points were given to the cells, and ``n_outside`` of them lay in
        none. ``beyond`` is "bounds" or "regions".
        """
        data = self._data
        dropped = sum((stream.dropped for stream in data.streams), Counter[str]()) + self.dropped
        span = _number(data.lag, "row")
        if data.sampling:
            is_date = any(stream.is_date for stream in data.streams)
            span = "the time " * (not is_date) + times.step_text(
                data.lag * data.sampling.step, is_date
            )
        if data.pairs:
            n_located, n_outside, span = self._n_points, self._n_points - n_transitions, ""
        unused = {
            "before a gap or the end of a track": n_located - n_outside - n_transitions,
            f"outside the {beyond}": n_outside,
        }
        return Account(
            rows=sum(stream.n_rows for stream in data.streams),
            dropped=dict(dropped),
            points=self._n_points,
            tracks=None if data.pairs else self._n_tracks,
            interpolated=n_located if data.interpolate else None,
            transitions=n_transitions,
            unused={reason: count for reason, count in unused.items() if count},
            span=span,
        )
