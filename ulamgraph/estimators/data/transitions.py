"""Counts the transitions in a user's data, a block at a time."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ulamgraph import progress
from ulamgraph.arrays import Floats, Integers
from ulamgraph.assemble import ESCAPED
from ulamgraph.compiler.cache import kernel
from ulamgraph.data.longitudes import TURN, turned
from ulamgraph.data.source import DataSource
from ulamgraph.data.stream import Stream
from ulamgraph.data.table import Piece
from ulamgraph.data.timing import times
from ulamgraph.data.timing.interpolation import interpolated
from ulamgraph.data.timing.time_step import how_to_interpolate
from ulamgraph.data.timing.times import TOLERANCE
from ulamgraph.errors import InputError
from ulamgraph.estimators.tallies import network_of
from ulamgraph.kernels.tally import SKIP, Tally
from ulamgraph.network import Network
from ulamgraph.partitions.base import Partition
from ulamgraph.phrasing import option
from ulamgraph.progress import log
from ulamgraph.spec import Spec

#: Interpolation is offered where more than this share of the steps is dropped.
_MANY = 0.05


@kernel(nogil=True)
def _successors(
    cells: np.ndarray,
    track: np.ndarray,
    time: np.ndarray,
    step: float,
    lag: int,
    nearest: bool,
    is_last: bool,
    targets: np.ndarray,
) -> int:
    """Find each row's cell one lag later, in the same unbroken stretch; else leave it SKIP.

    Of the rows within a tenth of a step of that time, the ``nearest`` is taken, or else the
    earliest. Of rows that share a time, the first is arrived at and the last is left.
    Returns the first row whose answer may lie in the next block.
    """
    n, slack = len(cells), TOLERANCE * step
    end = later = 0  # The end of row i's stretch, and its first row that is not too early.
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
        chosen, miss = later, time[later] - goal if later < end else np.inf
        if nearest and later - 1 > i and goal - time[later - 1] <= miss:
            chosen, miss = later - 1, goal - time[later - 1]
            while time[chosen - 1] == time[chosen]:
                chosen -= 1
            if later == end:  # The nearest row may be the one that is missing from here.
                due = 2 * time[chosen] - time[chosen - 1]
                if end < n and track[end] == track[i] and cells[end] == SKIP:
                    due = time[end]
                if due - goal < miss:
                    continue
        if chosen < end and goal - 2 * slack <= time[chosen] <= goal + 2 * slack:
            targets[i] = cells[chosen]
    return n


def rows_of(data: DataSource, stream: Stream, partition: Partition) -> Iterable[Piece]:
    """The rows that are counted: those of the file, or else the interpolated ones."""
    if (sampling := data.sampling) is None or sampling.longest_gap is None:
        return stream
    widths = np.diff(partition.bounds).ravel()
    periods = np.where(partition.periodic, widths, TURN * np.array(data.longitudes))
    return interpolated(stream, sampling.step, sampling.longest_gap, periods)


def _axes_to_turn(data: DataSource, partition: Partition) -> list[int]:
    """The longitudes that the cells do not wrap themselves."""
    return [
        axis
        for axis, is_longitude in enumerate(data.longitudes)
        if is_longitude and not partition.periodic[axis]
    ]


class TransitionCounter:
    def __init__(
        self, data: DataSource, partition: Partition, as_first_revision: bool = False
    ) -> None:
        self._data, self._partition = data, partition
        self._step, self._nearest = 1.0, not as_first_revision
        if (sampling := data.sampling) and not data.interpolate:
            self._step = sampling.step if as_first_revision else sampling.step_at(data.lag)
        self._to_turn = _axes_to_turn(data, partition)
        self.tally, self.seen = Tally(partition.n_cells), Counter[str]()
        #: Cells with a point that starts no transition. They are nodes all the same.
        self.idle: list[Integers] = []

    def _cells(self, points: np.ndarray) -> Integers:
        self.seen["points"] += points.shape[1]
        if points.dtype.kind != "f":
            return points[0].astype(np.int64, copy=False)
        missing = ~np.isfinite(points).all(axis=0)
        points = points.copy() if self._to_turn else points
        for axis in self._to_turn:
            points[axis] = turned(points[axis], self._partition.bounds[axis])
        cells = self._partition.locate_columns(points, self._data.threads)
        cells[missing] = SKIP
        self.seen.update(missing=int(missing.sum()), outside=int((cells == ESCAPED).sum()))
        return cells

    def _note_idle(self, cells: Integers) -> None:
        self.idle.append(np.unique(cells[cells >= 0]))
        if len(self.idle) > 64:
            self.idle = [np.unique(np.concatenate(self.idle))]

    def add_pairs(self, stream: Stream, advance: progress.Advance) -> None:
        for piece in stream:
            starts, ends = map(self._cells, np.split(piece.points, 2))
            self.tally.add(starts, ends)
            self._note_idle(np.concatenate([starts[ends == SKIP], ends[starts < 0]]))
            advance(len(starts))

    def add_series(self, stream: Stream, advance: progress.Advance) -> None:
        lag = self._data.lag
        # These carry the rows that are still waiting.
        cells, track, time = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        for piece in rows_of(self._data, stream, self._partition):
            fresh = self._cells(piece.points)
            if (
                piece.track is None
                and piece.time is None
                and not self.seen["missing"]
                and lag <= len(fresh)
            ):
                # The plain case needs no search, and no copy.
                self.tally.add(cells, fresh[lag - len(cells) : lag])
                cells, done = fresh, len(fresh) - lag
                self.tally.add(fresh[:done], fresh[lag:])
            else:
                cells = np.concatenate([cells, fresh])
                track = (
                    np.zeros(len(cells), np.int64)
                    if piece.track is None
                    else np.concatenate([track, piece.track])
                )
                time = (
                    np.arange(len(cells), dtype=float)
                    if piece.time is None
                    else np.concatenate([time, piece.time])
                )
                done = self._add_successors(cells, track, time, is_last=False)
            cells, track, time = cells[done:], track[done:], time[done:]
            advance(piece.points.shape[1])
        if self._data.is_timed:
            self._add_successors(cells, track, time, is_last=True)
        self._note_idle(cells)

    def _add_successors(self, cells: Integers, track: Integers, time: Floats, is_last: bool) -> int:
        """Returns how many rows are done with."""
        targets = np.full(len(cells), SKIP)
        done = _successors(
            cells, track, time, self._step, self._data.lag, self._nearest, is_last, targets
        )
        self.tally.add(cells[:done], targets[:done])
        idle = np.flatnonzero((targets[:done] == SKIP) & (cells[:done] != SKIP))
        self._note_idle(cells[idle])
        if self._data.is_timed and len(idle):  # Those that lack a step though their track goes on.
            known = np.flatnonzero(cells != SKIP)
            ends = known[np.searchsorted(track[known], track[idle], "right") - 1]
            span = (self._data.lag - TOLERANCE) * self._step
            self.seen["dropped"] += int((time[ends] - time[idle] > span).sum())
        return done

    def network(self) -> Network:
        with progress.task("Counting transitions", None, "points") as advance:
            for stream in self._data.streams:
                (self.add_pairs if self._data.pairs else self.add_series)(stream, advance)
        self._data.require_unchanged()
        return network_of(self._partition, [self.tally], np.concatenate(self.idle))


def identified_spec(spec: Spec, data: DataSource) -> Spec:
    """With what only a pass over the data can tell."""
    assert spec.grid is not None
    return replace(spec, content=data.content, revision=_revision(data, spec.grid))


def _revision(data: DataSource, partition: Partition) -> int | None:
    """The last revision that changed these counts, or None.

    The first took the earliest row within a tenth of a step, and the step as the spec rounds it.
    The second took a longitude in the other convention to lie outside the cells.
    """
    if any(_turns_inside(data, partition, axis) for axis in _axes_to_turn(data, partition)):
        return 3
    if (sampling := data.sampling) is None or data.interpolate:
        return None
    step = sampling.step_at(data.lag)
    if step == sampling.step and sampling.shortest > 5 * TOLERANCE * step:
        return None  # No two rows are close enough to compete.
    now = TransitionCounter(data, partition).network()
    first = TransitionCounter(data, partition, as_first_revision=True).network()
    return (
        None
        if np.array_equal(now.visits, first.visits) and not (now.links != first.links).nnz
        else 2
    )


def _turns_inside(data: DataSource, partition: Partition, axis: int) -> bool:
    low, high = span = partition.bounds[axis]
    if high - TURN < data.extent[0, axis] and data.extent[1, axis] < low + TURN:
        return False
    for piece in (piece for stream in data.streams for piece in stream):
        written = piece.points[axis :: partition.ndim]
        moved = turned(written, span)
        if ((moved != written) & (moved >= low) & (moved <= high)).any():
            return True
    return False


def _report_dropped(data: DataSource, n_dropped: int, n_counted: int) -> None:
    if data.sampling and _may_interpolate(data) and n_dropped > _MANY * (n_dropped + n_counted):
        log.warning(
            "%s of %s steps are dropped, at a gap or for want of a row %s later; %s would "
            "recover those that no long gap breaks.",
            f"{n_dropped:,}",
            f"{n_dropped + n_counted:,}",
            times.step_text(data.lag * data.sampling.step, data.streams[0].is_date),
            how_to_interpolate(),
        )


def _may_interpolate(data: DataSource) -> bool:
    return data.is_timed and not (data.labels or data.interpolate)


def count(data: DataSource, partition: Partition) -> Network:
    """A step from inside the bounds to outside them is an escape."""
    counter = TransitionCounter(data, partition)
    network, seen = counter.network(), counter.seen
    _report_outside(network)
    total = f"{seen['points']:,}"
    beyond = "bounds" if partition.cell_names([]) is None else "regions"
    if seen["outside"] + seen["missing"] == seen["points"]:
        mend = "widen them" if beyond == "bounds" else "check them, and the order of the axes"
        raise InputError(f"None of the {total} points lies within the {beyond}; {mend}.")
    if not network.visits.any():
        cause = "Every pair lacks a value or starts outside the bounds"
        if not data.pairs:
            cause = f"The lag of {data.lag:,} is longer than every track's unbroken stretches"
        mend = "check the lag, the time step and the data"
        if seen["dropped"] and _may_interpolate(data):
            mend += f", or give {how_to_interpolate()}"
        raise InputError(f"{cause}, so there is no transition; {mend}.")
    _report_dropped(data, seen["dropped"], int(network.visits.sum()))
    is_chosen = data.labels or network.names is not None or partition.n_cells == 1
    if not is_chosen and network.visits.max() > 0.95 * network.visits.sum() > 50:
        log.warning("Nearly all points lie in one cell; does an outlier stretch the bounds?")
    if seen["missing"]:
        log.warning(
            "%s of %s points have a missing value; no transition crosses them.",
            f"{seen['missing']:,}",
            total,
        )
    if seen["outside"]:
        log.warning(
            "%s of %s points lie outside the %s; a step out to one is an escape, unless "
            "%s is given.",
            f"{seen['outside']:,}",
            total,
            beyond,
            option("outside"),
        )
    return network


def _report_outside(network: Network) -> None:
    """Says how much of the data the state for the outside takes, and whether orbits come back."""
    if network.grid is None or network.grid.outside is None:
        return
    if network.cells[-1] != network.grid.outside:
        log.info("No point lies beyond the cells, so outside is not a node.")
        return
    column, row = network.links[:, [-1]].toarray().ravel(), network.links[[-1]].toarray().ravel()
    leaving, returning = int(column[:-1].sum()), int(row[:-1].sum())
    if network.n_nodes == 1:
        log.warning("Every point lies outside the cells; check them, and the order of the axes.")
    elif leaving and not returning:
        log.warning(
            "%s steps lead outside and none returns, so that state holds orbits for ever. To "
            "count them as escapes, leave the outside state out.",
            f"{leaving:,}",
        )
    else:
        counts = (f"{n:,}" for n in (leaving, row[-1], returning))
        log.info("%s steps lead outside, %s stay there and %s return.", *counts)
