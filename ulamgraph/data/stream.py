"""One input as a stream of points in track and time order, which can be read more than once."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulamgraph.data.numbers import Keys, Numbers, check_labels
from ulamgraph.data.table import Table
from ulamgraph.data.times import Times
from ulamgraph.progress import log

_ROWS = 1 << 19


class Piece(NamedTuple):
    """``points`` has shape (columns, n), with NaN where missing. ``track`` numbers the tracks."""

    points: NDArray[Any]
    track: NDArray[Any] | None
    time: NDArray[Any] | None


class Stream:
    def __init__(
        self,
        table: Table,
        axes: Sequence[int],
        track: Sequence[int],
        time: Sequence[int],
        labels: bool,
    ) -> None:
        self._table, self._axes, self._track, self._time = table, axes, track, time
        self._labels = self._unchecked = labels
        self.is_date = False
        self._spool: list[list[Path | None]] | None = None
        self._scratch: Any = None

    def __iter__(self) -> Iterator[Piece]:
        if not (self._table.is_slow or self._track or self._time):
            return (Piece(points, None, None) for points, _, _ in self._parsed())
        if self._spool is None:
            self._scratch = tempfile.TemporaryDirectory(prefix="ulamgraph-")
            pieces = (
                self._sorted()
                if self._track or self._time
                else (Piece(p, None, None) for p, _, _ in self._parsed())
            )
            self._spool = self._keep(pieces)
        return (Piece(*(path and np.load(path) for path in paths)) for paths in self._spool)  # type: ignore[arg-type]

    def _keep(self, pieces: Iterable[Piece]) -> list[list[Path | None]]:
        spool = []
        for number, piece in enumerate(pieces):
            paths = [
                None if a is None else Path(self._scratch.name, f"{number}-{i}.npy")
                for i, a in enumerate(piece)
            ]
            for path, array in zip(paths, piece, strict=True):
                if path and array is not None:
                    np.save(path, array)
            spool.append(paths)
        return spool

    def _parsed(
        self,
    ) -> Iterator[tuple[NDArray[Any], list[NDArray[np.float64]], NDArray[np.float64] | None]]:
        """Points, track keys and times, in the order of the file."""
        table, n_axes, n_keys = self._table, len(self._axes), len(self._track)
        numbers = [Numbers(table, column) for column in self._axes]
        keys, times = [Keys() for _ in self._track], Times(table, self._time)
        for rows, block in table.blocks([*self._axes, *self._track, *self._time]):
            axes = [read(rows, values) for read, values in zip(numbers, block, strict=False)]
            for column, values in zip(self._axes if self._unchecked else (), axes, strict=False):
                check_labels(table, column, rows, values)
            tracks = [read(values) for read, values in zip(keys, block[n_axes:], strict=False)]
            for column, values in zip(() if self._time else self._track, tracks, strict=False):
                if np.isnan(values).any():
                    raise table.error(
                        rows[int(np.isnan(values).argmax())],
                        column,
                        "it names no track; fill it in, or give --time.",
                    )
            points = axes[0][None] if self._labels and n_axes == 1 else np.array(axes, float)
            yield points, tracks, times(rows, block[n_axes + n_keys :]) if self._time else None
        for reader in numbers:
            reader.finish()
        for names in keys:
            names.finish()
        times.finish()
        self.is_date, self._unchecked = bool(times.is_date), False

    def _sorted(self) -> Iterator[Piece]:
        """DuckDB sorts on disk when it must. Ties stay in the order of the file."""
        import duckdb

        file = Path(self._scratch.name, "sort.duckdb")
        axes = [f"x{i}" for i in range(len(self._axes))]
        keys = [f"k{i}" for i in range(len(self._track))]
        order = [*keys, "t"] if self._time else keys
        with duckdb.connect(file, config={"memory_limit": "400MB", "threads": 2}) as connection:
            connection.execute("SET enable_progress_bar = false")
            connection.execute(
                f"CREATE TABLE given ({', '.join(f'{name} DOUBLE' for name in axes + order)})"
            )
            unplaced = 0
            for points, tracks, time in self._parsed():
                marks = np.array(tracks if time is None else [*tracks, time])
                placed = np.isfinite(marks).all(axis=0)
                unplaced += int((~placed).sum())
                columns = np.concatenate([points, marks]).compress(placed, axis=1)
                connection.register("block", dict(zip(axes + order, columns, strict=True)))
                connection.execute("INSERT INTO given FROM block")
            if unplaced:
                log.warning(
                    "%s rows of %s have no track or no time, and are left out.",
                    f"{unplaced:,}",
                    self._table.label,
                )
            connection.execute(
                f"CREATE TABLE sorted AS FROM given ORDER BY {', '.join(order)}, rowid"
            )
            previous, track, first = np.full((len(keys), 1), np.nan), 0, 0
            query = "FROM sorted WHERE rowid >= ? AND rowid < ?"
            while len(
                (block := connection.execute(query, [first, first + _ROWS]).fetchnumpy())["x0"]
            ):
                values = {name: np.ma.filled(column, np.nan) for name, column in block.items()}
                numbers = None
                if keys:
                    marks = np.array([values[key] for key in keys])
                    numbers = track + np.cumsum((np.diff(marks, prepend=previous) != 0).any(axis=0))
                    previous, track = marks[:, -1:], numbers[-1]
                yield Piece(np.array([values[axis] for axis in axes]), numbers, values.get("t"))
                first += _ROWS
        file.unlink()
