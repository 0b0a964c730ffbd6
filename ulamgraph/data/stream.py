"""Reads one input as a stream of points in track and time order."""

import tempfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.data.missing import MissingValues, Readings
from ulamgraph.data.number_parsing import Numbers, TrackKeys
from ulamgraph.data.spool import Spool
from ulamgraph.data.states import States
from ulamgraph.data.table import UNPLACED, Column, Piece, Table, as_text, is_text
from ulamgraph.data.timing.gathering import order_tracks
from ulamgraph.data.timing.sorting import Rows, Sorter
from ulamgraph.data.timing.times import Times
from ulamgraph.phrasing import either
from ulamgraph.progress import log

#: The rows in a sorted piece, which bounds its memory. Data with 16 axes or more gets fewer.
_ROWS = 1 << 19


class Parsed(NamedTuple):
    """A block of n rows in the order of the file, as numbers."""

    #: Their row or line numbers, as ``Table.place`` takes them.
    rows: Sequence[int]
    #: Has shape (columns, n).
    points: Readings
    #: For each track column: a key for each row, and the values as they are written.
    keys: list[Floats]
    track_names: list[Column]
    #: The two arrays that ``Times`` returns, or an empty list if there is no time column.
    clocks: list[Floats]


class Stream:
    """Yields the rows of one table as ``Piece`` blocks, ordered by track and then by time.

    ``axes``, ``track`` and ``time`` are column numbers. ``states`` is None unless the values are
    labels. A stream can be iterated over many times.

    Rows that are slow to parse, or that must be sorted, are cached on disk by the first pass. That
    pass also sets ``is_date``, which says whether the times are dates, and counts the rows.
    """

    def __init__(
        self,
        table: Table,
        axes: Sequence[int],
        track: Sequence[int],
        time: Sequence[int],
        states: States | None,
        fill: Sequence[float],
    ) -> None:
        self.table, self.axes, self.track, self.time = table, axes, track, time
        self._states, self._fill = states, fill
        self.is_date = self._was_read = False
        #: How many rows the input has, and how many of them are not yielded, for each reason.
        self.n_rows, self.dropped = 0, Counter[str]()
        self._spool: Spool | None = None
        #: Whether the track and time columns are the ones that the file itself marks.
        self._is_marked = len(track) < 2 and table.roles()[1:] == (list(track), list(time))

    def __iter__(self) -> Iterator[Piece]:
        if self._spool is None:
            times = Times(self.table, self.time)
            if not (self.track or self.time):
                pieces = (Piece(block.points, None, None) for block in self.parse(times))
                if not self.table.is_slow:
                    return pieces
                self._spool = Spool(pieces)
            elif self._is_marked:
                self._spool = self._group_tracks(times)
            else:
                self._spool = Spool(self._sort(self._rows_with_track_and_time(times), times))
        return iter(self._spool)

    def _group_tracks(self, times: Times) -> Spool:
        """Return the rows in track and time order, sorting only the tracks that need it.

        This suits files that mark their tracks and times, where each track is usually in order.
        """

        def sort(pieces: Iterable[Piece]) -> Iterator[Piece]:
            """Sort pieces, whose times count from ``times.origin``, by track and time."""
            blocks = (
                (
                    points,
                    [] if track is None else [track.astype(float)],
                    [] if time is None else [time + (times.origin or 0), time],
                )
                for points, track, time in pieces
            )
            return self._sort(blocks, times)

        pieces = (
            Piece(
                np.asarray(points, float),
                keys[0].astype(np.int64) if keys else None,
                clocks[1] if clocks else None,
            )
            for points, keys, clocks in self._rows_with_track_and_time(times)
        )
        return order_tracks(pieces, self.table.label, sort)

    def _sort(self, blocks: Iterable[Rows], times: Times) -> Iterator[Piece]:
        """Sort parsed rows by track and time in a temporary database, and yield them as pieces."""
        label, n_axes, n_keys = self.table.label, len(self.axes), len(self.track)
        with tempfile.TemporaryDirectory(prefix="ulamgraph-") as folder:
            sorter = Sorter(Path(folder), label, n_axes, n_keys, times if self.time else None)
            yield from sorter.pieces(blocks, max(1, _ROWS // max(1, n_axes // 8)))
            self.dropped.update(sorter.dropped)

    def _rows_with_track_and_time(self, times: Times) -> Iterator[Rows]:
        """Yield the parsed rows that have both a track and a time, and warn of any others.

        Only the columns that this stream has are required.
        """
        n_dropped = 0
        for _, points, keys, _, clocks in self.parse(times):
            is_kept = np.all([np.isfinite(column) for column in (*keys, *clocks)], axis=0)
            if not is_kept.all():
                n_dropped += int((~is_kept).sum())
                points = points[:, is_kept]
                keys, clocks = ([column[is_kept] for column in part] for part in (keys, clocks))
            if points.size:
                yield points, keys, clocks
        if n_dropped:
            self.dropped[UNPLACED] = n_dropped
            log.warning(
                "%s rows of %s have no track or no time, and are left out.",
                f"{n_dropped:,}",
                self.table.label,
            )

    def checksum(self) -> int:
        """Return a CRC-32 of the raw columns as they stand, to detect a change in an array."""
        checksum = 0
        for _, block in self.table.blocks([*self.axes, *self.track, *self.time]):
            for column in block:
                if is_text(column):
                    checksum = zlib.crc32(ascii(as_text(column)).encode(), checksum)
                    continue
                for part in np.ma.getdata(column), np.ma.getmask(column):
                    checksum = zlib.crc32(part.tobytes(), checksum)
        return checksum

    def parse(self, times: Times) -> Iterator[Parsed]:
        """Parse the table afresh, and yield its rows in the order of the file."""
        table, n_axes, n_keys = self.table, len(self.axes), len(self.track)
        parser, are_labels = self._states.parser if self._states else Numbers, bool(self._states)
        numbers = [parser(table, column) for column in self.axes]
        keys = [TrackKeys(self._is_marked) for _ in self.track]
        are_words = self._states and self._states.names
        missing = MissingValues(table, () if are_words else self._fill, are_labels)
        order_columns, n_rows = [*self.track, *self.time], 0
        for rows, block in table.blocks([*self.axes, *order_columns], exact=order_columns):
            axes = [
                missing(column, rows, read(rows, values))
                for column, read, values in zip(self.axes, numbers, block, strict=False)
            ]
            tracks = [read(values) for read, values in zip(keys, block[n_axes:], strict=False)]
            for column, values in zip(() if self.time else self.track, tracks, strict=False):
                if np.isnan(values).any():
                    raise table.error(
                        rows[int(np.isnan(values).argmax())],
                        column,
                        f"it names no track; fill it in, or give {either('time=', '--time')}.",
                    )
            points = axes[0][None] if are_labels and n_axes == 1 else np.array(axes, float)
            clocks = times(rows, block[n_axes + n_keys :]) if self.time else []
            n_rows += len(rows)
            yield Parsed(rows, points, tracks, block[n_axes : n_axes + n_keys], clocks)
        for reader in numbers:
            reader.finish()
        for names in keys:
            names.finish()
        times.finish()
        if not self._was_read:
            missing.report()
            for notice in times.notices:
                log.warning("%s", notice)
            self.dropped = Counter(table.dropped)
            self.n_rows = n_rows + self.dropped.total() - table.n_breaks
        self.is_date, self._was_read = bool(times.is_date), True
