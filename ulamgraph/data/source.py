"""A user's data: what to read, and how its rows make transitions."""

import copy
import hashlib
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph import progress
from ulamgraph.checks import whole
from ulamgraph.data import arrays, times
from ulamgraph.data.sampling import time_step
from ulamgraph.data.stream import Stream
from ulamgraph.data.table import Table
from ulamgraph.data.text import TextTable
from ulamgraph.errors import InputError
from ulamgraph.grid import Box, Grid, make_grid
from ulamgraph.progress import log

Columns = str | int | Sequence[str | int]


class Data:
    """Time series, start and end pairs, or integer states, in files or in memory.

    Args:
        source: A path; an array with a row for each point; a dict or DataFrame of columns;
            or a list of those. No transition goes from one to the next.
        columns: The axes, by name or number from 0. By default, all the other columns.
        track: The columns that say which trajectory a row belongs to.
        time: The column that orders rows, as numbers or dates; or year, month, day and so on.
        lag: How many rows, or time steps, one transition spans.
        dt: The time step, such as ``0.5`` or ``"6h"``. By default, the commonest.
        pairs: Each row is a transition: the start's columns, and then the end's.
        labels: The values are states, and each is its own cell's number.
    """

    def __init__(
        self,
        source: Any,
        *,
        columns: Columns | None = None,
        track: Columns | None = None,
        time: Columns | None = None,
        lag: int = 1,
        dt: float | str | None = None,
        pairs: bool = False,
        labels: bool = False,
    ) -> None:
        self._columns, self._track, self._time = map(_listed, (columns, track, time))
        self._lag, self._dt, self._pairs, self._labels = (
            whole("lag", lag, 1, 2**40),
            dt,
            bool(pairs),
            bool(labels),
        )
        if pairs and (self._track or self._time):
            raise InputError(
                "Pairs are transitions already, and have no use for a track or a time."
            )
        if dt is not None and not self._time:
            raise InputError("A time step needs a time column; give --time.")
        is_many = isinstance(source, list | tuple) and all(
            isinstance(item, str | os.PathLike | np.ndarray) or hasattr(item, "keys")
            for item in source
        )
        sources = list(source) if is_many else [source]
        if not sources:
            raise InputError("No data was given.")
        self._paths = [Path(item) for item in sources if isinstance(item, str | os.PathLike)]
        self._streams: list[Stream] = []
        self._names: list[str] = []
        self._is_named = False
        for number, item in enumerate(sources):
            self._add(self._open(item, "the array" if len(sources) == 1 else f"array {number}"))

    def _open(self, source: Any, label: str) -> Table:
        if not isinstance(source, str | os.PathLike):
            return arrays.from_memory(source, label)
        path = Path(source)
        try:
            with path.open("rb") as file:
                start = file.read(6)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        suffix = path.suffix.lower()
        if suffix in (".parquet", ".pq") or start.startswith(b"PAR1\x15"):
            from ulamgraph.data.parquet import ParquetTable

            return ParquetTable(path)
        if suffix == ".npy" or start == b"\x93NUMPY":
            return arrays.from_npy(path)
        if suffix == ".npz":
            return arrays.from_npz(path)
        names = [str(name) for name in (*self._columns, *self._track, *self._time)]
        return TextTable(
            path, [name for name in names if not name.isdecimal()], not (self._track or self._time)
        )

    def _add(self, table: Table) -> None:
        track, time = table.find(self._track), table.find(self._time)
        axes = table.find(self._columns) or table.default_columns(track + time, self._pairs)
        names = [table.name(axis) for axis in axes]
        if (
            self._names
            and not self._columns
            and all(table.names[axis] for axis in axes)
            and self._is_named
        ):
            axes = table.find(self._names)  # The same names, perhaps in another order.
        elif self._names and len(names) != len(self._names):
            raise InputError(
                f"{table.label} has {len(names)} columns, and the first had "
                f"{len(self._names)}; choose with --columns."
            )
        if not self._names:
            self._names, self._is_named = names, all(table.names[axis] for axis in axes)
        expected = 2 if self._pairs else 1
        if not axes or len(axes) % expected or (self._labels and len(axes) != expected):
            wanted = (
                f"{expected} column(s) of labels"
                if self._labels
                else "the start's columns and then as many for the end"
                if self._pairs
                else "a column for each axis"
            )
            raise InputError(
                f"{table.label} gives {len(axes)} column(s), but needs {wanted}; "
                "choose with --columns."
            )
        if len(set(axes)) < len(axes):
            raise InputError(f"A column is named twice among {', '.join(names)}.")
        self._streams.append(Stream(table, axes, track, time, self._labels))

    def _with_lag(self, lag: int) -> "Data":
        """Shares what has been parsed and scanned."""
        if self._pairs:
            raise InputError("Pairs come at one lag; other lags need a time series.")
        other = copy.copy(self)
        other._lag = whole("lag", lag, 1, 2**40)
        return other

    @property
    def _axis_names(self) -> list[str]:
        names = self._names[: len(self._names) // (2 if self._pairs else 1)]
        return [name if names.count(name) == 1 else f"{name}{i}" for i, name in enumerate(names)]

    @cached_property
    def _extent(self) -> NDArray[np.float64]:
        """The least and the greatest value on each axis."""
        extent = np.array([np.inf, -np.inf]).repeat(len(self._axis_names)).reshape(2, -1)
        with progress.task("Reading the data", None, "points") as advance:
            for piece in (piece for stream in self._streams for piece in stream):
                for points in piece.points.reshape(-1, extent.shape[1], piece.points.shape[1]):
                    if points.dtype.kind == "f" and not np.isfinite(points).all():
                        points = points[:, np.isfinite(points).all(axis=0)]
                    if points.size:
                        np.minimum(
                            extent[0], 0 if self._labels else points.min(axis=1), out=extent[0]
                        )
                        np.maximum(extent[1], points.max(axis=1), out=extent[1])
                advance(piece.points.shape[1])
        if not np.isfinite(extent).all():
            raise InputError(
                "The data has no complete point: it is empty, or every row lacks a value."
            )
        return extent

    def _grid(
        self, M: int | Sequence[int] | None, bounds: Box | None, periodic: Sequence[str | int]
    ) -> Grid:
        names, (low, high) = self._axis_names, self._extent
        if self._labels:
            if M is not None or bounds is not None or periodic:
                raise InputError(
                    "Labels are cells already, and have no use for M, bounds or periodic."
                )
            return Grid(("label",), ((-0.5, high[0] + 0.5),), (int(high[0]) + 1,), (False,))
        M = {1: 100, 2: 32}.get(len(names), 10) if M is None else M
        if bounds is not None:
            return make_grid(names, bounds, M, periodic)
        for name, least, most in zip(names, low, high, strict=True):
            if least == most:
                raise InputError(
                    f"The column {name} is constant, at {least:g}; leave it out with "
                    "--columns, or give --bounds."
                )
        grid = make_grid(names, list(zip(low, high, strict=True)), M, periodic)
        spans = (
            f"{name} from {a:g} to {b:g}" for name, (a, b) in zip(names, grid.bounds, strict=True)
        )
        log.info("The axes are %s.", ", ".join(spans))
        if any(grid.periodic):
            log.warning("With no --bounds, the period is taken to be the range of the data.")
            high = np.where(grid.periodic, np.nextafter(high + 1e-12 * (high - low), np.inf), high)
        return make_grid(names, list(zip(low, high, strict=True)), M, periodic)

    @cached_property
    def _step(self) -> float | None:
        return time_step(self._streams, self._dt) if self._time else None

    @property
    def _reading(self) -> dict[str, Any]:
        """What goes into the spec: enough to read the same files again."""
        options = {
            "columns": [str(name).casefold() for name in self._columns],
            "track": [str(name).casefold() for name in self._track],
            "time": [str(name).casefold() for name in self._time],
            "dt": self._step and times.step_text(self._step, any(s.is_date for s in self._streams)),
            "lag": self._lag,
            "pairs": self._pairs,
            "labels": self._labels,
        }
        return {name: value for name, value in options.items() if value}

    @cached_property
    def _content(self) -> str:
        """A hash of the numbers read, so that it does not depend on how a file was saved."""
        digest = hashlib.sha256()
        for stream in self._streams:
            columns = [hashlib.sha256() for _ in range(len(self._names) + 2)]
            for piece in stream:
                for column, values in zip(
                    columns, [*piece.points, piece.track, piece.time], strict=True
                ):
                    column.update(
                        np.ascontiguousarray([] if values is None else values, "<f8").data
                    )
            digest.update(b"".join(column.digest() for column in columns))
        return digest.hexdigest()


def _listed(columns: Columns | None) -> list[str | int]:
    if isinstance(columns, str):
        return [name.strip() for name in columns.split(",") if name.strip()]
    if isinstance(columns, np.ndarray) and len(columns) > 64:
        raise InputError(
            "Give the names of columns, and the values in a dict: Data({'x': x, "
            "'id': ids}, track='id')."
        )
    return [] if columns is None else [columns] if isinstance(columns, int) else list(columns)
