"""One input as a stream of points in track and time order, which can be read more than once."""

import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ulamgraph.data.missing import Blanker
from ulamgraph.data.number_parsing import Keys, Numbers
from ulamgraph.data.spool import Spool
from ulamgraph.data.table import Piece, Table, as_text, is_text
from ulamgraph.data.timing.gathering import gathered
from ulamgraph.data.timing.sorting import Rows, Sorter
from ulamgraph.data.timing.times import Times
from ulamgraph.phrasing import either
from ulamgraph.progress import log

_ROWS = 1 << 19


class Stream:
    """What is slow to parse, or must be sorted, is kept in a temporary folder after one pass."""

    def __init__(
        self,
        table: Table,
        axes: Sequence[int],
        track: Sequence[int],
        time: Sequence[int],
        labels: bool,
        fill: Sequence[float],
    ) -> None:
        self.table, self.axes, self.track, self.time = table, axes, track, time
        self._labels, self._fill = labels, fill
        self.is_date = self._was_read = False
        self._spool: Spool | None = None
        self._is_marked = len(track) < 2 and table.roles()[1:] == (list(track), list(time))

    def __iter__(self) -> Iterator[Piece]:
        if self._spool is None and (self.track or self.time):
            times = Times(self.table, self.time)
            if self._is_marked:
                self._spool = self._gathered(times)
            else:
                self._spool = Spool(self._sorted(self._placed(times), times))
        if self._spool is None:
            blocks = self._parsed(Times(self.table, self.time))
            pieces = (Piece(points, None, None) for points, _, _ in blocks)
            if not self.table.is_slow:
                return pieces
            self._spool = Spool(pieces)
        return iter(self._spool)

    def _gathered(self, times: Times) -> Spool:
        """A file that marks its own tracks and times has, as a rule, each track in order."""

        def sort(pieces: Iterable[Piece]) -> Iterator[Piece]:
            blocks = (
                (
                    points,
                    [] if track is None else [track.astype(float)],
                    [] if time is None else [time + (times.origin or 0), time],
                )
                for points, track, time in pieces
            )
            return self._sorted(blocks, times)

        pieces = (
            Piece(
                np.asarray(points, float),
                keys[0].astype(np.int64) if keys else None,
                clocks[1] if clocks else None,
            )
            for points, keys, clocks in self._placed(times)
        )
        return gathered(pieces, self.table.label, sort)

    def _sorted(self, blocks: Iterable[Rows], times: Times) -> Iterator[Piece]:
        with tempfile.TemporaryDirectory(prefix="ulamgraph-") as folder:
            sorter = Sorter(
                Path(folder, "sort.duckdb"),
                self.table.label,
                len(self.axes),
                len(self.track),
                times if self.time else None,
            )
            yield from sorter.pieces(blocks, _rows_a_piece(len(self.axes)))

    def _placed(self, times: Times) -> Iterator[Rows]:
        """Without the rows that lack a track or a time."""
        n_unplaced = 0
        for points, keys, clocks in self._parsed(times):
            is_placed = np.all([np.isfinite(column) for column in (*keys, *clocks)], axis=0)
            if not is_placed.all():
                n_unplaced += int((~is_placed).sum())
                points = points[:, is_placed]
                keys, clocks = ([each[is_placed] for each in some] for some in (keys, clocks))
            if points.size:
                yield points, keys, clocks
        if n_unplaced:
            log.warning(
                "%s rows of %s have no track or no time, and are left out.",
                f"{n_unplaced:,}",
                self.table.label,
            )

    def checksum(self) -> int:
        """Of the columns as they stand now, unparsed."""
        checksum = 0
        for _, block in self.table.blocks([*self.axes, *self.track, *self.time]):
            for column in block:
                if is_text(column):
                    checksum = zlib.crc32(ascii(as_text(column)).encode(), checksum)
                    continue
                for part in np.ma.getdata(column), np.ma.getmask(column):
                    checksum = zlib.crc32(part.tobytes(), checksum)
        return checksum

    def _parsed(self, times: Times) -> Iterator[Rows]:
        """Points, track keys and times, in the order of the file."""
        table, n_axes, n_keys = self.table, len(self.axes), len(self.track)
        numbers = [Numbers(table, column) for column in self.axes]
        keys = [Keys(self._is_marked) for _ in self.track]
        blanker = Blanker(table, self._fill, self._labels)
        marks = [*self.track, *self.time]
        for rows, block in table.blocks([*self.axes, *marks], exact=marks):
            axes = [
                blanker(column, rows, read(rows, values))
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
            points = axes[0][None] if self._labels and n_axes == 1 else np.array(axes, float)
            yield points, tracks, times(rows, block[n_axes + n_keys :]) if self.time else []
        for reader in numbers:
            reader.finish()
        for names in keys:
            names.finish()
        times.finish()
        if not self._was_read:
            blanker.report()
        self.is_date, self._was_read = bool(times.is_date), True


def _rows_a_piece(n_axes: int) -> int:
    return max(1, _ROWS // max(1, n_axes // 8))
