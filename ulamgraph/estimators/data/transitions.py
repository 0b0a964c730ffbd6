"""Counts the transitions in a user's data, a block at a time."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from ulamgraph import progress
from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.assemble import ESCAPED
from ulamgraph.compiler.cache import kernel
from ulamgraph.data.longitudes import TURN, shift_longitudes
from ulamgraph.data.source import DataSource
from ulamgraph.data.stream import Stream
from ulamgraph.data.table import Piece
from ulamgraph.data.timing.interpolation import interpolate_tracks
from ulamgraph.data.timing.precision import TOLERANCE
from ulamgraph.data.timing.repeats import without_repeats
from ulamgraph.estimators.data.account import Audit
from ulamgraph.estimators.tallies import network_of
from ulamgraph.kernels.tally import SKIP, Tally
from ulamgraph.network import Network
from ulamgraph.partitions.base import Partition


@kernel(nogil=True)
def _find_targets(
    cells: np.ndarray,
    track: np.ndarray,
    time: np.ndarray,
    step: float,
    lag: int,
    nearest: bool,
    is_last: bool,
    targets: np.ndarray,
) -> int:
    """Set ``targets[i]`` to the cell that row i's track reaches at ``time[i] + lag * step``.

    The target row must lie within a tenth of a step of that time, and in the same stretch: no
    change of track, missing value or gap may come between. Otherwise ``targets[i]`` is left as it
    is. If several rows qualify, the nearest in time is taken, or the earliest if ``nearest`` is
    false. Among rows that share a time, transitions arrive at the first and leave from the last.

    Returns the number of rows that are settled. Unless this block ``is_last``, the others may have
    their target in the next block.
    """
    n, slack = len(cells), TOLERANCE * step
    end = later = 0  # The end of row i's stretch, and the first row there that is late enough.
    for i in range(n):
        if i == end:
            end = i + 1
            while (
                end < n
                and cells[i] != SKIP
                and cells[end] != SKIP
                and track[end] == track[i]
                and time[end] - time[end - 1] <= step + slack
            ):
                end += 1
        goal = time[i] + lag * step
        later = max(later, i + 1)
        while later < end and time[later] < (goal if nearest else goal - 2 * slack):
            later += 1
        if later == n and not is_last:
            return i
        if i + 1 == end or time[i + 1] == time[i]:
            continue
        chosen, time_error = later, time[later] - goal if later < end else np.inf
        if nearest and later - 1 > i and goal - time[later - 1] <= time_error:
            chosen, time_error = later - 1, goal - time[later - 1]
            while time[chosen - 1] == time[chosen]:
                chosen -= 1
            if later == end:
                # The stretch ends before the goal. If the next row, which is absent or has a
                # missing value, would have been nearer, no neighbour may stand in for it.
                next_time = 2 * time[chosen] - time[chosen - 1]
                if end < n and track[end] == track[i] and cells[end] == SKIP:
                    next_time = time[end]
                if next_time - goal < time_error:
                    continue
        if chosen < end and goal - 2 * slack <= time[chosen] <= goal + 2 * slack:
            targets[i] = cells[chosen]
    return n


def periods_of_axes(data: DataSource, partition: Partition) -> Floats:
    """Return the period of each axis that is periodic or a longitude, and 0 for the others."""
    widths = np.diff(partition.bounds).ravel()
    return np.where(partition.periodic, widths, TURN * np.array(data.longitudes))


def counted_rows(
    data: DataSource, stream: Stream, partition: Partition, audit: Audit | None = None
) -> Iterable[Piece]:
    """Return the rows to count: those of the stream but for repeats, interpolated if need be."""
    pieces: Iterable[Piece] = stream
    if stream.time:
        pieces = without_repeats(pieces, audit.dropped if audit else None)
    if audit:
        pieces = audit.watch(stream, pieces)
    if (sampling := data.sampling) is None or sampling.longest_gap is None:
        return pieces
    periods = periods_of_axes(data, partition)
    return interpolate_tracks(pieces, sampling.step, sampling.longest_gap, periods)


def longitudes_to_shift(data: DataSource, partition: Partition) -> list[int]:
    """Return the axes that are longitudes but not periodic, whose values need shifting by turns."""
    longitudes = np.flatnonzero(data.longitudes).tolist()
    return [axis for axis in longitudes if not partition.periodic[axis]]


class TransitionCounter:
    """Locates the data's points in cells, and counts the transitions between them in ``tally``.

    ``as_first_revision`` counts by the rules of revision 1, which ``revisions.py`` describes. With
    ``inside_every``, a number of steps that divides the lag, a transition is skipped if its track
    is outside the cells after any multiple of that many steps on the way.
    """

    def __init__(
        self,
        data: DataSource,
        partition: Partition,
        as_first_revision: bool = False,
        inside_every: int | None = None,
    ) -> None:
        self._data, self._partition, self._inside_every = data, partition, inside_every
        self._step, self._nearest = 1.0, not as_first_revision
        if (sampling := data.sampling) and not data.interpolate:
            self._step = sampling.step if as_first_revision else sampling.step_at(data.lag)
        self._to_shift = longitudes_to_shift(data, partition)
        self.tally = Tally(partition.n_cells)
        #: Counts all "points", those "missing" a value or "outside", and the steps "dropped".
        self.seen = Counter[str]()
        #: Cells with a point that starts no transition. They are nodes all the same.
        self.idle: list[Integers] = []

    def locate(self, points: np.ndarray) -> Integers:
        """Return the cell of each column of ``points``, and update the counts in ``seen``.

        A point with a missing value gets SKIP, and a point in no cell gets ESCAPED.
        """
        self.seen["points"] += points.shape[1]
        if points.dtype.kind != "f":
            return points[0].astype(np.int64, copy=False)
        missing = ~np.isfinite(points).all(axis=0)
        points = points.copy() if self._to_shift else points
        for axis in self._to_shift:
            points[axis] = shift_longitudes(points[axis], self._partition.bounds[axis])
        cells = self._partition.locate_columns(points, self._data.threads)
        cells[missing] = SKIP
        self.seen.update(missing=int(missing.sum()), outside=int((cells == ESCAPED).sum()))
        return cells

    def _keep_as_nodes(self, cells: Integers) -> None:
        """Record ``cells`` as occupied, so they become nodes even if no transition leaves them."""
        self.idle.append(np.unique(cells[cells >= 0]))
        if len(self.idle) > 64:
            self.idle = [np.unique(np.concatenate(self.idle))]

    def add(self, pieces: Iterable[Piece], advance: progress.Advance) -> None:
        """Count the transitions of one input, whose rows come from ``counted_rows``."""
        (self._add_pairs if self._data.pairs else self._add_series)(pieces, advance)

    def _add_pairs(self, pieces: Iterable[Piece], advance: progress.Advance) -> None:
        """Count rows that each hold the start and the end of one transition."""
        for piece in pieces:
            starts, ends = map(self.locate, np.split(piece.points, 2))
            self.tally.add(starts, ends)
            self._keep_as_nodes(np.concatenate([starts[ends == SKIP], ends[starts < 0]]))
            advance(len(starts))

    def _add_series(self, pieces: Iterable[Piece], advance: progress.Advance) -> None:
        """Count the transitions from each row of a time series to the row one lag later."""
        lag = self._data.lag
        # These carry over the rows whose target may lie in the next block.
        cells, track, time = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        for piece in pieces:
            new_cells = self.locate(piece.points)
            is_plain = piece.track is None and piece.time is None and not self.seen["missing"]
            if is_plain and lag <= len(new_cells) and not self._inside_every:
                # In one unbroken series, row i simply goes to row i + lag.
                self.tally.add(cells, new_cells[lag - len(cells) : lag])
                cells, done = new_cells, len(new_cells) - lag
                self.tally.add(new_cells[:done], new_cells[lag:])
            else:
                cells = np.concatenate([cells, new_cells])
                if piece.track is None:
                    track = np.zeros(len(cells), np.int64)
                else:
                    track = np.concatenate([track, piece.track])
                if piece.time is None:
                    time = np.arange(len(cells), dtype=float)
                else:
                    time = np.concatenate([time, piece.time])
                done = self._count_by_search(cells, track, time, is_last=False)
            cells, track, time = cells[done:], track[done:], time[done:]
            advance(piece.points.shape[1])
        if self._data.is_timed:
            self._count_by_search(cells, track, time, is_last=True)
        self._keep_as_nodes(cells)

    def _count_by_search(
        self, cells: Integers, track: Integers, time: Floats, is_last: bool
    ) -> int:
        """Count the transition from each row to the row that is one lag later in time.

        Returns how many rows are settled. The caller passes the others in again with the next
        block.
        """
        targets = np.full(len(cells), SKIP)
        done = _find_targets(
            cells, track, time, self._step, self._data.lag, self._nearest, is_last, targets
        )
        if self._inside_every:
            targets[self._leaves_on_the_way(cells, track, time, self._inside_every)] = SKIP
        self.tally.add(cells[:done], targets[:done])
        idle = np.flatnonzero((targets[:done] == SKIP) & (cells[:done] != SKIP))
        self._keep_as_nodes(cells[idle])
        if self._data.is_timed and len(idle):
            # A step is dropped if a row has no target although its track goes on for a whole lag.
            known = np.flatnonzero(cells != SKIP)
            ends = known[np.searchsorted(track[known], track[idle], "right") - 1]
            span = (self._data.lag - TOLERANCE) * self._step
            self.seen["dropped"] += int((time[ends] - time[idle] > span).sum())
        return done

    def _leaves_on_the_way(
        self, cells: Integers, track: Integers, time: Floats, stride: int
    ) -> Mask:
        """Return whether each row's track is outside at a multiple of ``stride`` within the lag."""
        rows = np.arange(len(cells))
        later = rows.copy()  # The row that is one stride later; if there is none, the row itself.
        numbers = np.where(cells == SKIP, SKIP, rows)
        _find_targets(numbers, track, time, self._step, stride, True, True, later)
        # Each pass doubles the number of rows that ``leaves`` covers, from the row itself onwards.
        leaves, n_strides = cells == ESCAPED, self._data.lag // stride
        has_left, reached = np.zeros(len(cells), bool), rows
        for bit in range(n_strides.bit_length()):
            if n_strides >> bit & 1:
                has_left, reached = has_left | leaves[reached], later[reached]
            leaves, later = leaves | leaves[later], later[later]
        return has_left

    def network(self, inputs: Iterable[Iterable[Piece]]) -> Network:
        """Count the rows of every input, and return the network. Call this only once."""
        with progress.task("Counting transitions", None, "points") as advance:
            for pieces in inputs:
                self.add(pieces, advance)
        self._data.require_unchanged()
        return network_of(self._partition, [self.tally], np.concatenate(self.idle))
