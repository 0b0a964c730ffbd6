"""Counts a user's data again in groups: whole tracks, blocks of time, or pairs dealt at random."""

from collections.abc import Callable, Iterable, Iterator
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ulamgraph import progress
from ulamgraph.arrays import Integers
from ulamgraph.data.source import DataSource
from ulamgraph.data.stream import Stream
from ulamgraph.data.table import Piece
from ulamgraph.estimators.data.transitions import TransitionCounter, rows_of
from ulamgraph.estimators.resampling.groups import N_GROUPS, MismatchError, Split
from ulamgraph.estimators.tallies import network_of
from ulamgraph.kernels.tally import Tally
from ulamgraph.network import Network
from ulamgraph.partitions.base import Partition

#: The group of each of a range of rows, which are numbered through all the inputs.
Dealer = Callable[[int, int], NDArray[np.uint8]]
#: Tracks stay whole unless one holds more than this many groups' share of the rows.
_LARGEST_TRACK = 1.5
#: Pairs are searched for a time series with a lag of up to so many rows, at so many places.
_LONGEST_LAG, _PROBES = 20_000, 64


class _Tallies:
    """Stands in for one tally. It is given each row in turn, and passes it to its group's."""

    def __init__(self, partition: Partition, dealer: Dealer, n_groups: int) -> None:
        self.of_group = [Tally(partition.n_cells) for _ in range(n_groups)]
        self._dealer, self.row = dealer, 0

    def add(self, sources: Integers, targets: Integers) -> None:
        group = self._dealer(self.row, self.row + len(sources))
        self.row += len(sources)
        if (group[1:] < group[:-1]).any():
            order = np.argsort(group, kind="stable")
            group, sources, targets = group[order], sources[order], targets[order]
        cuts = np.searchsorted(group, np.arange(len(self.of_group) + 1, dtype=np.uint8))
        for tally, first, last in zip(self.of_group, cuts, cuts[1:], strict=False):
            tally.add(sources[first:last], targets[first:last])


def split_data(network: Network, data: DataSource) -> Split:
    """Raises MismatchError if the data no longer gives ``network``."""
    assert network.grid is not None
    return Split.of(network, *count_in_groups(data, network.grid, N_GROUPS))


def count_in_groups(
    data: DataSource, partition: Partition, n_groups: int
) -> tuple[Iterator[Network], str, float]:
    """Each group's counts, even if it has none; and what ``_plan`` says of the groups."""
    data.refresh()
    # The counters check no index, so a new column or label must not reach them.
    if len(data.axis_names) != partition.ndim or (
        data.labels and data.extent[1, 0] >= partition.n_cells
    ):
        raise MismatchError
    lengths = [_track_lengths(rows_of(data, stream, partition)) for stream in data.streams]
    dealer, what, duration = _plan(data, np.concatenate(lengths), n_groups)
    tallies = _Tallies(partition, dealer, n_groups)
    counter = TransitionCounter(data, partition)
    counter.tally, n_rows = cast(Tally, tallies), 0
    with progress.task("Counting transitions again, in groups", None, "points") as advance:
        for stream, own in zip(data.streams, lengths, strict=True):
            tallies.row, n_rows = n_rows, n_rows + int(own.sum())
            (counter.add_pairs if data.pairs else counter.add_series)(stream, advance)
    data.require_unchanged()
    parts = (network_of(partition, [tally]) for tally in tallies.of_group)
    return parts, what, duration


def _track_lengths(stream: Iterable[Piece]) -> Integers:
    """In rows. A stream gives one track after another."""
    starts, n_rows, last = [np.zeros(1, np.int64)], 0, None
    for piece in stream:
        if piece.track is not None and len(piece.track):
            before = piece.track[0] if last is None else last
            starts.append(n_rows + np.flatnonzero(np.diff(piece.track, prepend=before)))
            last = piece.track[-1]
        n_rows += piece.points.shape[1]
    return np.diff(np.concatenate(starts), append=n_rows)


def _plan(data: DataSource, tracks: Integers, n_groups: int) -> tuple[Dealer, str, float]:
    """How rows are dealt, what a group is called, and how many transitions one lasts, if any."""
    n_rows = int(tracks.sum())
    lag = _lag_of_pairs(data.streams[int(tracks.argmax())]) if data.pairs else data.lag
    if lag is None:
        random = np.random.default_rng(0)
        return (
            lambda first, last: random.integers(n_groups, size=last - first, dtype=np.uint8),
            "group of pairs",
            0,
        )
    if tracks.max() <= _LARGEST_TRACK / n_groups * n_rows:
        # From the longest down, to and fro across the groups, which evens their sizes out.
        turn = np.argsort(np.argsort(-tracks, kind="stable")) % (2 * n_groups)
        group = np.minimum(turn, 2 * n_groups - 1 - turn)
        return _by_stretch(np.cumsum(tracks), group), "group of tracks", 0
    ends = n_rows * np.arange(1, n_groups + 1) // n_groups
    return _by_stretch(ends, np.arange(n_groups)), "block of time", n_rows / n_groups / lag


def _by_stretch(ends: Integers, group: Integers) -> Dealer:
    """The rows up to ``ends[i]``, from the end before it, go to ``group[i]``."""

    def deal(first: int, last: int) -> NDArray[np.uint8]:
        own = slice(np.searchsorted(ends, first), np.searchsorted(ends, last) + 1)
        lengths = np.diff(np.minimum(ends[own], last), prepend=first)
        return np.repeat(group[own].astype(np.uint8), lengths)

    return deal


def _lag_of_pairs(stream: Stream) -> int | None:
    """The lag in rows if the pairs were cut from a time series, and None if they stand alone.

    In a series each pair's end is the start of the pair one lag later. Pairs that do not move
    would match by chance, so only those that do are tried.
    """
    starts, ends = np.split(next(iter(stream)).points, 2)
    n_lags = min(_LONGEST_LAG, starts.shape[1] // 2)
    moves = np.flatnonzero((abs(starts - ends) > 0).any(axis=0)[: starts.shape[1] - n_lags])
    if not (len(moves) and n_lags):
        return None
    probes = moves[np.unique(np.linspace(0, len(moves) - 1, _PROBES).astype(int))]
    matches = np.mean(
        [(starts[:, i + 1 : i + 1 + n_lags] == ends[:, i, None]).all(axis=0) for i in probes],
        axis=0,
    )
    return int(matches.argmax()) + 1 if matches.max() > 0.8 else None
