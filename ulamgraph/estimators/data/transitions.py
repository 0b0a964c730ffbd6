"""Counts the transitions in a user's data, a block at a time, and reports what was left out."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ulamgraph import progress
from ulamgraph.arrays import Floats, Integers
from ulamgraph.assemble import ESCAPED
from ulamgraph.compiler.cache import kernel
from ulamgraph.data.longitudes import TURN, shift_longitudes
from ulamgraph.data.source import DataSource
from ulamgraph.data.stream import Stream
from ulamgraph.data.table import Piece
from ulamgraph.data.timing import times
from ulamgraph.data.timing.interpolation import interpolate_tracks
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

#: A warning suggests interpolation if more than this fraction of the steps is dropped. The
#: threshold is a judgement.
_MOST_DROPPED = 0.05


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


def counted_rows(data: DataSource, stream: Stream, partition: Partition) -> Iterable[Piece]:
    """Return the rows to count: the stream itself, or its interpolation if that was asked for."""
    if (sampling := data.sampling) is None or sampling.longest_gap is None:
        return stream
    widths = np.diff(partition.bounds).ravel()
    periods = np.where(partition.periodic, widths, TURN * np.array(data.longitudes))
    return interpolate_tracks(stream, sampling.step, sampling.longest_gap, periods)


def _longitudes_to_shift(data: DataSource, partition: Partition) -> list[int]:
    """Return the axes that are longitudes but not periodic, whose values need shifting by turns."""
    longitudes = np.flatnonzero(data.longitudes).tolist()
    return [axis for axis in longitudes if not partition.periodic[axis]]


class TransitionCounter:
    """Locates the data's points in cells, and counts the transitions between them in ``tally``.

    ``as_first_revision`` counts by the rules of revision 1, which ``_revision`` describes.
    """

    def __init__(
        self, data: DataSource, partition: Partition, as_first_revision: bool = False
    ) -> None:
        self._data, self._partition = data, partition
        self._step, self._nearest = 1.0, not as_first_revision
        if (sampling := data.sampling) and not data.interpolate:
            self._step = sampling.step if as_first_revision else sampling.step_at(data.lag)
        self._to_shift = _longitudes_to_shift(data, partition)
        self.tally = Tally(partition.n_cells)
        #: Counts all "points", those "missing" a value or "outside", and the steps "dropped".
        self.seen = Counter[str]()
        #: Cells with a point that starts no transition. They are nodes all the same.
        self.idle: list[Integers] = []

    def _locate(self, points: np.ndarray) -> Integers:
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

    def add_pairs(self, stream: Stream, advance: progress.Advance) -> None:
        """Count a stream in which each row holds the start and the end of one transition."""
        for piece in stream:
            starts, ends = map(self._locate, np.split(piece.points, 2))
            self.tally.add(starts, ends)
            self._keep_as_nodes(np.concatenate([starts[ends == SKIP], ends[starts < 0]]))
            advance(len(starts))

    def add_series(self, stream: Stream, advance: progress.Advance) -> None:
        """Count the transitions from each row of a time series to the row one lag later."""
        lag = self._data.lag
        # These carry over the rows whose target may lie in the next block.
        cells, track, time = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        for piece in counted_rows(self._data, stream, self._partition):
            new_cells = self._locate(piece.points)
            is_plain = piece.track is None and piece.time is None and not self.seen["missing"]
            if is_plain and lag <= len(new_cells):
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

    def network(self) -> Network:
        """Count every input, and return the network. Call this only once."""
        with progress.task("Counting transitions", None, "points") as advance:
            for stream in self._data.streams:
                (self.add_pairs if self._data.pairs else self.add_series)(stream, advance)
        self._data.require_unchanged()
        return network_of(self._partition, [self.tally], np.concatenate(self.idle))


def spec_with_content(spec: Spec, data: DataSource) -> Spec:
    """Return ``spec`` with the data's content hash and revision, which need a pass over it."""
    assert spec.grid is not None
    return replace(spec, content=data.content, revision=_revision(data, spec.grid))


def _revision(data: DataSource, partition: Partition) -> int | None:
    """Return the latest revision of the counting rules that changes this data's counts, or None.

    The revision is part of the run id, so data whose counts are the same under all rules keeps its
    id. Revision 1 takes the earliest row within a tenth of a step, with the step as the spec rounds
    it. Revision 2 takes the nearest row, with ``Sampling.step_at``. Revision 3 also shifts
    longitudes by whole turns into the bounds.
    """
    if any(
        _shifts_point_into_bounds(data, partition, axis)
        for axis in _longitudes_to_shift(data, partition)
    ):
        return 3
    if (sampling := data.sampling) is None or data.interpolate:
        return None
    step = sampling.step_at(data.lag)
    if step == sampling.step and sampling.shortest > 5 * TOLERANCE * step:
        return None  # No two rows are close enough for the nearest and the earliest to differ.
    current = TransitionCounter(data, partition).network()
    first = TransitionCounter(data, partition, as_first_revision=True).network()
    is_same = (
        np.array_equal(current.visits, first.visits) and not (current.links != first.links).nnz
    )
    return None if is_same else 2


def _shifts_point_into_bounds(data: DataSource, partition: Partition, axis: int) -> bool:
    """Return whether shifting a longitude axis by whole turns brings any value into its bounds."""
    low, high = span = partition.bounds[axis]
    if high - TURN < data.extent[0, axis] and data.extent[1, axis] < low + TURN:
        return False
    for piece in (piece for stream in data.streams for piece in stream):
        written = piece.points[axis :: partition.ndim]
        moved = shift_longitudes(written, span)
        if ((moved != written) & (moved >= low) & (moved <= high)).any():
            return True
    return False


def _report_dropped(data: DataSource, n_dropped: int, n_counted: int) -> None:
    """Suggest interpolation if uneven sampling caused many steps to be dropped."""
    if (
        data.sampling
        and _may_interpolate(data)
        and n_dropped > _MOST_DROPPED * (n_dropped + n_counted)
    ):
        log.warning(
            "%s of %s steps are dropped, because they cross a gap or have no row %s later; %s "
            "would recover all but those that cross a long gap.",
            f"{n_dropped:,}",
            f"{n_dropped + n_counted:,}",
            times.step_text(data.lag * data.sampling.step, data.streams[0].is_date),
            how_to_interpolate(),
        )


def _may_interpolate(data: DataSource) -> bool:
    """Return whether interpolation is possible for this data, and is not yet in use."""
    return data.is_timed and not (data.labels or data.interpolate)


def count(data: DataSource, partition: Partition) -> Network:
    """Count the data's transitions on ``partition``, log any warnings, and return the network.

    A step from a cell to a point in no cell is an escape. Raises InputError if there is no
    transition.
    """
    counter = TransitionCounter(data, partition)
    network = counter.network()
    beyond = "bounds" if partition.cell_names([]) is None else "regions"
    _report_outside(network)
    _require_transitions(data, network, counter.seen, beyond)
    _report_dropped(data, counter.seen["dropped"], int(network.visits.sum()))
    is_chosen = data.labels or network.names is not None or partition.n_cells == 1
    if not is_chosen and network.visits.max() > 0.95 * network.visits.sum() > 50:
        log.warning("Nearly all points lie in one cell; does an outlier stretch the bounds?")
    _report_unused_points(counter.seen, beyond)
    return network


def _require_transitions(
    data: DataSource, network: Network, seen: Counter[str], beyond: str
) -> None:
    """Raise InputError, with the likely cause, if no transition was counted.

    ``seen`` is the counter's record of points, and ``beyond`` is "bounds" or "regions".
    """
    if seen["outside"] + seen["missing"] == seen["points"]:
        advice = "widen them" if beyond == "bounds" else "check them, and the order of the axes"
        raise InputError(
            f"None of the {seen['points']:,} points lies within the {beyond}; {advice}."
        )
    if not network.visits.any():
        cause = "Every pair lacks a value or starts outside the bounds"
        if not data.pairs:
            cause = f"The lag of {data.lag:,} is longer than every track's unbroken stretches"
        advice = "check the lag, the time step and the data"
        if seen["dropped"] and _may_interpolate(data):
            advice += f", or give {how_to_interpolate()}"
        raise InputError(f"{cause}, so there is no transition; {advice}.")


def _report_unused_points(seen: Counter[str], beyond: str) -> None:
    """Warn of the points that had a missing value, or lay outside the "bounds" or "regions"."""
    missing, outside = (f"{seen[kind]:,} of {seen['points']:,}" for kind in ("missing", "outside"))
    if seen["missing"]:
        log.warning("%s points have a missing value; no transition crosses them.", missing)
    if seen["outside"]:
        log.warning(
            "%s points lie outside the %s; a step out to one is an escape, unless %s is given.",
            outside,
            beyond,
            option("outside"),
        )


def _report_outside(network: Network) -> None:
    """Log how many steps enter, stay in and leave the outside state, if the cells have one."""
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
