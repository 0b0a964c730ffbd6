"""Brings each track's rows together with no full sort, since most are in time order already.

Archives hold one track after another, which needs nothing. Models write one time after another,
and those rows are dealt into piles of a few tracks, each of which fits in memory.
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

_PILE = 1 << 20
#: So many sampled rows stand for a pile.
_SAMPLES = 128


class _Watch:
    """Notes which ways the track numbers and the times go, as rows pass by."""

    def __init__(self) -> None:
        self.is_grouped = self.is_backward = True
        #: The tracks whose time goes back, and the greatest number of any.
        self.disordered, self.highest = [np.empty(0, np.int64)], 0

    def __call__(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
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
                    self.disordered.append(np.unique(_numbers(piece)[rows - len(goes_back)]))
                self.is_backward &= not (is_step & ~goes_back).any()
                last_time = piece.time[-1:]
            yield piece


def gathered(
    pieces: Iterable[Piece], label: str, sort: Callable[[Iterable[Piece]], Iterable[Piece]]
) -> Spool:
    """The rows by rising track number and time. Tracks that need it go through ``sort``."""
    watch = _Watch()
    spool = Spool(watch(pieces))
    if not watch.is_grouped:
        watch = _Watch()
        spool = Spool(watch(_by_track(spool)))
    if not len(disordered := np.concatenate(watch.disordered)):
        return spool
    if not watch.is_backward:
        mended = (
            Piece(points, None if track is None else watch.highest + track, time)
            for points, track, time in sort(_of_tracks(spool, disordered, invert=False))
        )
        return Spool(chain(_of_tracks(spool, disordered, invert=True), mended))
    log.warning("The time in %s runs backward; transitions go from earlier to later.", label)
    return Spool(
        Piece(points, None if track is None else -track, time)
        for points, track, time in reversed(spool)
    )


def _numbers(piece: Piece) -> Integers:
    return np.zeros(piece.points.shape[1], np.int64) if piece.track is None else piece.track


def _of_tracks(spool: Spool, tracks: Integers, invert: bool) -> Iterator[Piece]:
    for piece in spool:
        if (is_kept := np.isin(_numbers(piece), tracks, invert=invert)).any():
            yield piece.part(is_kept)


def _edges(spool: Spool) -> Integers:
    """The track numbers at which a new pile begins. A very long track has one to itself."""
    random, sample = np.random.default_rng(0), []
    for _, track, _ in spool:
        assert track is not None
        sample.append(random.choice(track, random.binomial(len(track), min(1, _SAMPLES / _PILE))))
    edges, repeats = np.unique(np.sort(np.concatenate(sample))[::_SAMPLES], return_counts=True)
    return np.union1d(edges, edges[repeats > 1] + 1)


def _order(numbers: Integers) -> Integers:
    """Ties keep their order. NumPy sorts 16-bit numbers in linear time."""
    low = numbers.min()
    is_narrow = numbers.max() - low < 2**16
    return np.argsort((numbers - low).astype(np.uint16) if is_narrow else numbers, kind="stable")


def _by_track(spool: Spool) -> Iterator[Piece]:
    """A track's rows stay in their order."""
    edges = _edges(spool)
    with tempfile.TemporaryDirectory(prefix="ulamgraph-") as folder:
        paths = [Path(folder, str(pile)) for pile in range(len(edges) + 1)]
        for points, track, time in spool:
            assert track is not None
            clock = [] if time is None else [("time", float)]
            row = np.dtype([("points", points.dtype, (len(points),)), ("track", np.int64), *clock])
            rows: NDArray[Any] = np.empty(len(track), row)
            rows["points"], rows["track"] = points.T, track
            if clock:
                rows["time"] = time
            piles = np.searchsorted(edges, track, "right")
            parts = np.split(rows.take(_order(piles)), np.bincount(piles).cumsum()[:-1])
            for path, part in zip(paths, parts, strict=False):
                if len(part):
                    with path.open("ab") as file:
                        file.write(part.data)
        is_one_track = [False, *(np.diff(edges) == 1), False]
        for path, is_single in zip(paths, is_one_track, strict=False):
            if not path.exists():
                continue
            with path.open("rb") as file:
                while len(rows := np.fromfile(file, row, _PILE if is_single else -1)):
                    rows = rows.take(_order(rows["track"]))
                    for part in np.array_split(rows, -(-2 * len(rows) // _PILE)):
                        time = part["time"].copy() if clock else None
                        yield Piece(part["points"].T.copy(), part["track"].copy(), time)
            path.unlink()
