"""Brings each track's rows together without a full sort, since most are in time order already.

Archives hold one track after another, and need no reordering. Models write all tracks at one time
and then all at the next. Such rows are distributed into "piles": temporary files of a few tracks,
each small enough to sort in memory.
"""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Integers, Mask
from ulamgraph.data.spool import Spool
from ulamgraph.data.table import Piece
from ulamgraph.progress import log

#: The approximate number of rows in a pile, which is sorted in memory. The size is a judgement.
_PILE = 1 << 20
#: How many rows are sampled for each pile, to choose the piles' edges. It too is a judgement.
_SAMPLES = 128


class _OrderMonitor:
    """Records whether track numbers and times rise or fall, in the pieces that pass through it."""

    def __init__(self) -> None:
        #: Whether the track numbers never fall, so that each track's rows are together.
        self.is_grouped = True
        #: Whether the time falls at every step within a track.
        self.is_backward = True
        #: The numbers of the tracks whose time falls somewhere. Valid only if ``is_grouped``.
        self.disordered = [np.empty(0, np.int64)]
        #: The highest track number. Valid only if ``is_grouped``.
        self.highest = 0

    def __call__(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        """Yield the pieces unchanged, while updating the record of their order."""
        last_track, last_time = np.empty(0, np.int64), np.empty(0)
        for piece in pieces:
            is_step: Mask | bool = True
            if piece.track is not None:
                changes = np.diff(np.concatenate([last_track, piece.track]))
                self.is_grouped &= not (changes < 0).any()
                is_step, last_track = changes == 0, piece.track[-1:]
                self.highest = max(self.highest, int(last_track[0]))
            if piece.time is not None:
                goes_back = np.diff(np.concatenate([last_time, piece.time])) < 0
                if len(rows := np.flatnonzero(is_step & goes_back)) and self.is_grouped:
                    self.disordered.append(np.unique(piece.track_numbers()[rows - len(goes_back)]))
                self.is_backward &= not (is_step & ~goes_back).any()
                last_time = piece.time[-1:]
            yield piece


def order_tracks(
    pieces: Iterable[Piece], label: str, sort: Callable[[Iterable[Piece]], Iterable[Piece]]
) -> Spool:
    """Return the rows ordered by track number, and by time within each track.

    Only the tracks whose time falls somewhere go through the slow ``sort``. If the time falls at
    every step, the rows are reversed instead, with a warning that names ``label``.
    """
    monitor = _OrderMonitor()
    spool = Spool(monitor(pieces))
    if not monitor.is_grouped:
        monitor = _OrderMonitor()
        spool = Spool(monitor(_group_by_track(spool)))
    if not len(disordered := np.concatenate(monitor.disordered)):
        return spool
    if not monitor.is_backward:
        # The sorted tracks go last, under new numbers that continue from the highest.
        sorted_tracks = (
            Piece(points, None if track is None else monitor.highest + track, time)
            for points, track, time in sort(_select_tracks(spool, disordered, invert=False))
        )
        return Spool(chain(_select_tracks(spool, disordered, invert=True), sorted_tracks))
    log.warning("The time in %s runs backward; transitions go from earlier to later.", label)
    return Spool(
        Piece(points, None if track is None else -track, time)
        for points, track, time in reversed(spool)
    )


def _select_tracks(spool: Spool, tracks: Integers, invert: bool) -> Iterator[Piece]:
    """Yield the rows that belong to ``tracks`` or, with ``invert``, all the other rows."""
    for piece in spool:
        if (is_kept := np.isin(piece.track_numbers(), tracks, invert=invert)).any():
            yield piece.part(is_kept)


def _pile_edges(spool: Spool) -> Integers:
    """Return the track numbers that divide the rows into piles of about ``_PILE`` rows each.

    The edges are quantiles of a random sample. A very long track gets a pile to itself.
    """
    random, sample = np.random.default_rng(0), []
    for _, track, _ in spool:
        assert track is not None
        sample.append(random.choice(track, random.binomial(len(track), min(1, _SAMPLES / _PILE))))
    edges, repeats = np.unique(np.sort(np.concatenate(sample))[::_SAMPLES], return_counts=True)
    return np.union1d(edges, edges[repeats > 1] + 1)


def _stable_argsort(numbers: Integers) -> Integers:
    """Return the indices that sort ``numbers``, with ties kept in their order.

    A narrow range is converted to 16 bits, which NumPy sorts in linear time.
    """
    low = numbers.min()
    is_narrow = numbers.max() - low < 2**16
    return np.argsort((numbers - low).astype(np.uint16) if is_narrow else numbers, kind="stable")


def _group_by_track(spool: Spool) -> Iterator[Piece]:
    """Yield the rows by rising track number, keeping each track's rows in their order.

    This is a bucket sort on disk: rows are appended to their pile's file, and then each pile is
    sorted in memory.
    """
    edges = _pile_edges(spool)
    with tempfile.TemporaryDirectory(prefix="ulamgraph-") as folder:
        paths = [Path(folder, str(pile)) for pile in range(len(edges) + 1)]
        for points, track, time in spool:
            assert track is not None
            fields = [("points", points.dtype, (len(points),)), ("track", np.int64)]
            row_type = np.dtype(fields if time is None else [*fields, ("time", float)])
            rows: NDArray[Any] = np.empty(len(track), row_type)
            rows["points"], rows["track"] = points.T, track
            if time is not None:
                rows["time"] = time
            piles = np.searchsorted(edges, track, "right")
            parts = np.split(rows.take(_stable_argsort(piles)), np.bincount(piles).cumsum()[:-1])
            for path, part in zip(paths, parts, strict=False):
                if len(part):
                    with path.open("ab") as file:
                        file.write(part.data)
        # A pile of a single track needs no sorting, and may be too large to read at once.
        is_one_track = [False, *(np.diff(edges) == 1), False]
        for path, is_single in zip(paths, is_one_track, strict=False):
            if not path.exists():
                continue
            with path.open("rb") as file:
                while len(rows := np.fromfile(file, row_type, _PILE if is_single else -1)):
                    rows = rows.take(_stable_argsort(rows["track"]))
                    for part in np.array_split(rows, -(-2 * len(rows) // _PILE)):
                        time = part["time"].copy() if "time" in (row_type.names or ()) else None
                        yield Piece(part["points"].T.copy(), part["track"].copy(), time)
            path.unlink()
