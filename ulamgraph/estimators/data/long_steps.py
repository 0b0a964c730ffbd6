"""Finds the steps of a user's data that are far longer than its usual ones."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.data.source import DataSource
from ulamgraph.data.stream import Stream
from ulamgraph.data.table import Piece

# These values are judgements. The benchmark group "misreadings" measures how well they serve.
#: The usual step along an axis is this quantile of those that are not 0, among the first few.
_QUANTILE, _SAMPLE = 0.75, 50_000
#: With fewer steps than this, there is no usual one.
_FEWEST = 8
#: A step is long if it is over this many usual ones on some axis. No Gaussian step is.
_LONG = 8
#: This many long steps are kept.
_MOST_KEPT = 2000


class LongStep(NamedTuple):
    """One long step, and what follows it."""

    stream: Stream
    #: The position of the row that it leaves, among the rows that the stream yields.
    row: int
    start: Floats
    end: Floats
    #: Its length along each axis, in usual steps.
    sizes: Floats
    #: Whether the next row is exactly the end again, or the end is the last row of its track.
    stays: bool


class LongSteps:
    """Collects the long steps between successive rows of a track, or within pairs.

    ``periods`` holds the period of each axis, or 0. Steps are taken the short way round those.
    """

    def __init__(self, data: DataSource, periods: Floats) -> None:
        self.data, self._periods = data, periods
        self._sample = self._first_steps()
        moves = [lengths[lengths > 0] for lengths in self._sample[0]]
        #: The usual step along each axis. It is infinite for an axis that hardly moves.
        self.usual = np.array(
            [np.quantile(m, _QUANTILE) if len(m) >= _FEWEST else np.inf for m in moves]
        )
        self.kept: list[LongStep] = []
        #: The numbers of all the steps and of the long ones.
        self.n_steps = self.n_long = 0
        #: The longest step that is not long, in usual steps.
        self.longest_other = 1.0
        self._stream: Stream | None = None
        self._last: Piece | None = None
        self._n_rows = 0

    def _first_steps(self) -> tuple[Floats, Floats]:
        """Return the lengths and the ends, each (ndim, n), of the steps that begin the data."""
        sample, n_steps = [np.empty((2, len(self._periods), 0))], 0
        for piece in (piece for stream in self.data.streams for piece in islice(stream, 1)):
            lengths, is_step = self._lengths(first := piece.part(slice(_SAMPLE)))
            sample.append(np.array([lengths, self._ends(first)[1]])[:, :, is_step])
            if (n_steps := n_steps + int(is_step.sum())) >= _SAMPLE // 2:
                break
        lengths, ends = np.concatenate(sample, axis=2)
        return lengths, ends

    def is_ordinary(self, axis: int, value: float) -> bool:
        """Return whether a short step near the beginning of the data reaches this exact value."""
        lengths, ends = (part[axis] for part in self._sample)
        return bool(((ends == value) & (lengths > 0) & (lengths < 2 * self.usual[axis])).any())

    def _ends(self, piece: Piece) -> tuple[Floats, Floats]:
        """Return the starts and the ends (ndim, n) of the pairs, or of successive rows."""
        points = np.asarray(piece.points, float)
        if self.data.pairs:
            return points[: len(self._periods)], points[len(self._periods) :]
        return points[:, :-1], points[:, 1:]

    def _lengths(self, piece: Piece) -> tuple[Floats, Mask]:
        """Return the lengths (ndim, n) between the ends, and whether each is a step at all.

        It is no step if it changes track, lacks a value, or crosses a gap in time.
        """
        starts, ends = self._ends(piece)
        with np.errstate(invalid="ignore", over="ignore"):
            lengths = ends - starts
            for axis in np.flatnonzero(self._periods):
                lengths[axis] -= self._periods[axis] * np.round(lengths[axis] / self._periods[axis])
        is_step = np.isfinite(np.abs(lengths, out=lengths)).all(axis=0)
        if piece.track is not None:
            is_step &= piece.track[1:] == piece.track[:-1]
        if piece.time is not None and (sampling := self.data.sampling):
            is_step &= np.diff(piece.time) <= sampling.longest_step
        return lengths, is_step

    def add(self, stream: Stream, piece: Piece) -> None:
        """Look at the next piece of ``stream``, and at the step into it from the piece before."""
        if stream is not self._stream:
            self._stream, self._last, self._n_rows = stream, None, 0
        if self._last and not self.data.pairs:
            self._look_at(stream, _joined(self._last, piece.part(slice(2))), self._n_rows - 1, 1)
        self._look_at(stream, piece, self._n_rows, piece.points.shape[1])
        self._last, self._n_rows = piece.part(slice(-1, None)), self._n_rows + len(piece.points.T)

    def _look_at(self, stream: Stream, piece: Piece, first: int, count: int) -> None:
        """Note the long steps among the first ``count`` of a piece that begins at row ``first``."""
        lengths, is_step = self._lengths(piece)
        with np.errstate(invalid="ignore"):
            lengths /= self.usual[:, None]
        sizes = np.where(is_step, lengths.max(axis=0), 0)[:count]
        long: Integers = np.flatnonzero(sizes > _LONG)
        sizes[long] = 0
        self.longest_other = float(sizes.max(initial=self.longest_other))
        self.n_steps += int(np.count_nonzero(is_step[:count]))
        self.n_long += len(long)
        starts, ends = self._ends(piece)
        for i in long[: _MOST_KEPT - len(self.kept)].tolist():
            goes_on = i + 1 < len(is_step) and is_step[i + 1] and not self.data.pairs
            stays = not (goes_on and lengths[:, i + 1].any())
            start, end, size = (array[:, i].copy() for array in (starts, ends, lengths))
            self.kept.append(LongStep(stream, first + i, start, end, size, stays))


def _joined(first: Piece, second: Piece) -> Piece:
    """Return the rows of ``first`` followed by those of ``second``."""
    return Piece(
        np.hstack([first.points, second.points]),
        None if first.track is None else np.append(first.track, second.track_numbers()),
        None if first.time is None else np.append(first.time, np.asarray(second.time)),
    )
