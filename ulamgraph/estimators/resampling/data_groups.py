"""Counts a user's data again in groups, for error bars.

A group is a set of whole tracks, a block of time, or a random share of independent pairs.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ulamgraph import progress
from ulamgraph.arrays import Integers
from ulamgraph.data.source import DataSource
from ulamgraph.data.table import Piece
from ulamgraph.estimators.data.transitions import TransitionCounter, counted_rows
from ulamgraph.estimators.resampling.groups import RANDOM_PAIRS, SHUFFLED_PAIRS, MismatchError
from ulamgraph.estimators.resampling.overlap import ends_are_starts, overlap_in_rows
from ulamgraph.estimators.tallies import network_of
from ulamgraph.kernels.tally import Tally
from ulamgraph.network import Network
from ulamgraph.partitions.base import Partition

#: Takes (first, last), and returns the group of each row in ``range(first, last)``. Rows are
#: numbered consecutively through all the inputs.
GroupOfRows = Callable[[int, int], NDArray[np.uint8]]

#: Tracks are kept whole unless one has more rows than this many average groups. A judgement.
_LARGEST_TRACK = 1.5


class _GroupTallies:
    """Replaces a counter's ``Tally``, and adds each transition to the tally of its row's group.

    It must be given every row in order, since it keeps count of the current ``row``.
    """

    def __init__(self, partition: Partition, group_of_rows: GroupOfRows, n_groups: int) -> None:
        self.of_group = [Tally(partition.n_cells) for _ in range(n_groups)]
        self._group_of_rows, self.row = group_of_rows, 0

    def add(self, sources: Integers, targets: Integers) -> None:
        """Count the transitions of the next ``len(sources)`` rows, each in its group."""
        group = self._group_of_rows(self.row, self.row + len(sources))
        self.row += len(sources)
        if (group[1:] < group[:-1]).any():
            order = np.argsort(group, kind="stable")
            group, sources, targets = group[order], sources[order], targets[order]
        cuts = np.searchsorted(group, np.arange(len(self.of_group) + 1, dtype=np.uint8))
        for tally, first, last in zip(self.of_group, cuts, cuts[1:], strict=False):
            tally.add(sources[first:last], targets[first:last])


def count_in_groups(
    data: DataSource, partition: Partition, n_groups: int, inside_every: int | None = None
) -> tuple[Iterator[Network], str, float]:
    """Count the data's transitions in ``n_groups`` groups, and return a network for each.

    Also returned are what messages call a group, and the length of a block of time in lags (0 for
    other groups). A group with no transition still gets a network. Raises MismatchError if the data
    does not fit ``partition``. ``inside_every`` is as for ``TransitionCounter``.
    """
    data.refresh()
    # The kernels do not check their indices, so data with a new column or label must stop here.
    if len(data.axis_names) != partition.ndim or (
        data.labels and data.extent[1, 0] >= partition.n_cells
    ):
        raise MismatchError
    lengths = [_track_lengths(counted_rows(data, stream, partition)) for stream in data.streams]
    group_of_rows, group_name, duration = _choose_groups(
        data, partition, np.concatenate(lengths), n_groups
    )
    tallies = _GroupTallies(partition, group_of_rows, n_groups)
    counter = TransitionCounter(data, partition, inside_every=inside_every)
    counter.tally, n_rows = cast(Tally, tallies), 0
    with progress.task("Counting transitions again, in groups", None, "points") as advance:
        for stream, track_lengths in zip(data.streams, lengths, strict=True):
            tallies.row, n_rows = n_rows, n_rows + int(track_lengths.sum())
            counter.add(counted_rows(data, stream, partition), advance)
    data.require_unchanged()
    parts = (network_of(partition, [tally]) for tally in tallies.of_group)
    return parts, group_name, duration


def _track_lengths(stream: Iterable[Piece]) -> Integers:
    """Return the number of rows in each track of a stream, which yields one track after another."""
    starts, n_rows, last = [np.zeros(1, np.int64)], 0, None
    for piece in stream:
        if piece.track is not None and len(piece.track):
            before = piece.track[0] if last is None else last
            starts.append(n_rows + np.flatnonzero(np.diff(piece.track, prepend=before)))
            last = piece.track[-1]
        n_rows += piece.points.shape[1]
    return np.diff(np.concatenate(starts), append=n_rows)


def _choose_groups(
    data: DataSource, partition: Partition, track_lengths: Integers, n_groups: int
) -> tuple[GroupOfRows, str, float]:
    """Decide how to divide the rows into groups that are nearly independent.

    Pairs whose order shows no overlap are assigned at random. Tracks are kept whole if none is too
    long, and otherwise the rows are cut into equal blocks of time. Returns the function that
    assigns rows, what messages call a group, and the length of a block in lags (0 for the others).
    """
    n_rows, lag = int(track_lengths.sum()), cast(int | None, data.lag)
    if data.pairs:
        starts, ends = np.split(next(iter(data.streams[int(track_lengths.argmax())])).points, 2)
        lag = overlap_in_rows(starts, ends, TransitionCounter(data, partition).locate(starts))
    if lag is None:
        random = np.random.default_rng(0)

        def at_random(first: int, last: int) -> NDArray[np.uint8]:
            """Return a random group for each row from ``first`` up to ``last``."""
            return random.integers(n_groups, size=last - first, dtype=np.uint8)

        return at_random, SHUFFLED_PAIRS if ends_are_starts(starts, ends) else RANDOM_PAIRS, 0
    if track_lengths.max() <= _LARGEST_TRACK / n_groups * n_rows:
        # Assign the tracks, longest first, to groups 0, 1, ..., n - 1, n - 1, ..., 1, 0, 0, 1 and
        # so on, which makes the groups nearly equal in size.
        turn = np.argsort(np.argsort(-track_lengths, kind="stable")) % (2 * n_groups)
        group = np.minimum(turn, 2 * n_groups - 1 - turn)
        return _groups_by_range(np.cumsum(track_lengths), group), "group of tracks", 0
    cuts = n_rows * np.arange(1, n_groups + 1) // n_groups
    return _groups_by_range(cuts, np.arange(n_groups)), "block of time", n_rows / n_groups / lag


def _groups_by_range(ends: Integers, group: Integers) -> GroupOfRows:
    """Return a function that puts the rows from ``ends[i - 1]`` to ``ends[i]`` in ``group[i]``."""

    def deal(first: int, last: int) -> NDArray[np.uint8]:
        """Return the group of each row from ``first`` up to ``last``."""
        ranges = slice(np.searchsorted(ends, first), np.searchsorted(ends, last) + 1)
        lengths = np.diff(np.minimum(ends[ranges], last), prepend=first)
        return np.repeat(group[ranges].astype(np.uint8), lengths)

    return deal
