"""Defines ``DataSource``, which opens a user's data and caches what is learnt by reading it."""

import copy
import hashlib
import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress, product
from pathlib import Path

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.checks import whole
from ulamgraph.data.column_roles import ColumnRoles
from ulamgraph.data.extent import extent_of, frame_around, frame_within
from ulamgraph.data.longitudes import find_longitudes, longitude_span, shift_longitudes
from ulamgraph.data.pairs import joined_if_starts_and_ends
from ulamgraph.data.readers.arrays.array_table import orient_alike
from ulamgraph.data.readers.arrays.in_memory import sources_in
from ulamgraph.data.readers.registry import is_path, open_table, stamp
from ulamgraph.data.timing import times
from ulamgraph.data.timing.time_step import Sampling, measure_sampling, plan_interpolation
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Box, Partition
from ulamgraph.partitions.grid import Grid, make_grid
from ulamgraph.partitions.labels import Labels
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log
from ulamgraph.spec import Spec

Columns = str | int | Sequence[str | int]
#: A table with more columns than this is probably transposed, so it gets no grid unless the user
#: names the columns. The limit is a judgement.
_MOST_GRID_AXES = 16


class DataSource:
    """The open files or arrays behind a ``Data``, and what has been worked out from them.

    It takes the arguments of ``Data``. Whatever needs a pass over the data is cached until
    ``refresh`` finds that the data has changed.
    """

    def __init__(
        self,
        source: object,
        columns: Columns | None = None,
        track: Columns | None = None,
        time: Columns | None = None,
        lag: int = 1,
        dt: float | str | None = None,
        pairs: bool = False,
        labels: bool = False,
        fill: float | Sequence[float] | None = None,
        sheet: str | int | None = None,
        interpolate: bool = False,
        max_gap: float | str | None = None,
    ) -> None:
        self.columns, self.track, self.time = map(_column_list, (columns, track, time))
        self.lag, self.dt = whole("lag", lag, 1, 2**40), dt
        self.pairs, self.labels, self.fill = bool(pairs), bool(labels), _fill_values(fill)
        self.sheet, self.interpolate, self.max_gap = sheet, bool(interpolate), max_gap
        #: How many threads may locate points in cells. ``partition_for`` sets it.
        self.threads: int | None = None
        #: Whether this repeats an earlier count at another lag, so that no account is logged.
        self.is_recount = False
        if interpolate and (labels or pairs):
            raise InputError(
                f"{'Labels' if labels else 'Pairs'} have nothing between them to interpolate; "
                f"leave {option('interpolate')} out."
            )
        if max_gap is not None and not interpolate:
            raise InputError(f"{option('max_gap')} is for use with {option('interpolate')}.")
        if pairs and (self.track or self.time):
            raise InputError(
                "Pairs are transitions already, and have no use for a track or a time."
            )
        sources = [source] if labels and _is_list_of_words(source) else sources_in(source)
        if not sources:
            raise InputError("No data was given.")
        self._sources, self._folder = sources, Path.cwd()
        self.paths = [Path(item).absolute() for item in sources if is_path(item)]
        roles = self._open_all()
        if (dt is not None or interpolate) and not self.is_timed:
            raise InputError(
                f"{'Interpolation' if interpolate else 'A time step'} needs a time column; "
                f"give {either('time=', '--time')}."
            )
        roles.report()
        for notice in self._notices:
            log.warning(notice)

    def __repr__(self) -> str:
        shown = [repr(str(item)) if is_path(item) else "an array" for item in self._sources[:3]]
        if len(self._sources) > 3:
            shown.append(f"and {len(self._sources) - 3:,} more")
        options: tuple[str, ...] = "track", "time", "dt", "lag", "pairs", "labels", "fill"
        options += "sheet", "interpolate", "max_gap"
        given = [f"{name}={value!r}" for name in options if (value := getattr(self, name))]
        return f"<Data {', '.join(shown)}: columns={self.names}, {', '.join(given)}>"

    def _open_all(self) -> ColumnRoles:
        """Open every input afresh, clear the cached results, and return the columns' roles."""
        for name in "extent", "longitudes", "_seamless_extent", "sampling", "_hash":
            vars(self).pop(name, None)
        self._stamps: object = None
        self._checksums: list[int] | None = None
        stamps, has_moved = self._file_stamps(), Path.cwd() != self._folder
        roles = ColumnRoles(self.columns, self.track, self.time, self.pairs, self.labels, self.fill)
        wanted = [str(name) for name in (*self.columns, *self.track, *self.time)]
        only_axes = not (self.track or self.time)
        sources, self._notices = self._sources, list[str]()
        if self.pairs and not self.columns:
            sources, self._notices = joined_if_starts_and_ends(sources)
        track, time, tables = [*map(str, self.track)], [*map(str, self.time)], []
        for number, item in enumerate(sources):
            label = "the array" if len(sources) == 1 else f"array {number}"
            source = self._folder / item if has_moved and is_path(item) else item
            tables.append(
                open_table(
                    source,
                    label,
                    wanted,
                    only_axes,
                    self.sheet,
                    self.labels,
                    track,
                    time,
                    self.pairs,
                )
            )
        orient_alike(tables)
        for table in tables:
            roles.add(table)
        self.streams, self.names, self._stamps = roles.streams, roles.names, stamps
        self._states = roles.states
        return roles

    @property
    def is_timed(self) -> bool:
        """Whether the data has a time column."""
        return bool(self.streams[0].time)

    def _file_stamps(self) -> object:
        """Return a value that changes when an input file or the working directory does."""
        return Path.cwd(), [stamp(path) for path in self.paths]

    def refresh(self) -> None:
        """Reopen the inputs if a file or an array may have changed since it was read."""
        if self._stamps != self._file_stamps():
            self._open_all()
        if len(self.paths) == len(self._sources):
            return
        # An array has no modification time to show a change, so it is opened again. Sorting by
        # track or time is slow, so sorted arrays are kept if their checksums are unchanged.
        fresh = copy.copy(self)
        fresh._open_all()
        if any(stream.track or stream.time for stream in self.streams):
            pairs = zip(self._sources, fresh.streams, strict=True)
            fresh._checksums = [stream.checksum() for item, stream in pairs if not is_path(item)]
        if fresh._checksums is None or fresh._checksums != self._checksums:
            self.__dict__ = fresh.__dict__

    def require_unchanged(self) -> None:
        """Raise InputError if an input file has changed since it was opened."""
        if self._stamps != self._file_stamps():
            raise InputError(
                f"{' or '.join(map(str, self.paths[:3]))} changed while it was being read; try "
                "again once it is written, or read a copy."
            )

    def with_lag(self, lag: int) -> "DataSource":
        """Return a copy with another lag, which shares the open inputs and cached results."""
        if self.pairs:
            raise InputError("Pairs come at one lag; other lags need a time series.")
        other = copy.copy(self)
        other.lag, other.is_recount = whole("lag", lag, 1, 2**40), True
        return other

    @property
    def axis_names(self) -> list[str]:
        """The axes' names, with a number added to any that repeats. Pairs use the start's."""
        names = self.names[: len(self.names) // (2 if self.pairs else 1)]
        return [name if names.count(name) == 1 else f"{name}{i}" for i, name in enumerate(names)]

    @cached_property
    def extent(self) -> Floats:
        """The minimum and the maximum of the data on each axis, with shape (2, ndim)."""
        return extent_of(self.streams, self.axis_names, self.labels)

    @cached_property
    def longitudes(self) -> list[bool]:
        """Whether each axis is a longitude in degrees."""
        if self.labels:
            return [False]
        return find_longitudes(self.streams, self.axis_names, self.extent)

    @cached_property
    def _seamless_extent(self) -> Floats:
        """``extent``, but each longitude has a range whose ends no step of a track crosses."""
        extent = self.extent.copy()
        for axis in np.flatnonzero(self.longitudes):
            extent[:, axis] = longitude_span(self.streams, axis, self.pairs, tuple(extent[:, axis]))
        return extent

    def frame(self, bounds: Box | None, periodic: Sequence[str | int]) -> Grid:
        """Return the box that the cells are to fill, as a grid of one cell.

        The box is ``bounds`` if the user gave any, and otherwise comes from the data.
        """
        streams, names = self.streams, self.axis_names
        if bounds is not None:
            return frame_within(streams, names, self.longitudes, bounds, periodic)
        # Longitudes that span 180 degrees or less do not circle the globe, even if the user says
        # that they wrap: they come from a model of a periodic channel.
        is_wide = self.longitudes & (np.ptp(self.extent, axis=0) > 180)
        return frame_around(streams, names, is_wide.tolist(), self._seamless_extent, periodic)

    def points(self, bounds: Box) -> Iterator[Floats]:
        """Yield the points that have no missing value, in blocks of shape (n, ndim).

        Longitudes are shifted by whole turns to match ``bounds``.
        """
        for piece in (piece for stream in self.streams for piece in stream):
            for points in np.split(piece.points, 2 if self.pairs else 1):
                points = points.compress(np.isfinite(points).all(axis=0), axis=1)
                for axis in np.flatnonzero(self.longitudes):
                    points[axis] = shift_longitudes(points[axis], bounds[axis])
                yield points.T

    def partition(
        self, M: int | Sequence[int] | None, bounds: Box | None, periodic: Sequence[str | int]
    ) -> Partition:
        """Return the grid over this data or, if its values are labels, one cell for each label.

        The inputs are refreshed first, so the cells suit the data as it stands.
        """
        self.refresh()
        if len(self.names) > _MOST_GRID_AXES and not self.columns:
            raise self.streams[0].table.too_wide(len(self.names))
        names, highest = self.axis_names, self.extent[1, 0]
        if self._states:
            if M is not None or bounds is not None or periodic:
                raise InputError(
                    "Labels are cells already, and have no use for M, bounds or periodic."
                )
            return Labels(len(self._states.names) or int(highest) + 1, self._states.names)
        M = {1: 100, 2: 32}.get(len(names), 10) if M is None else M
        frame = self.frame(bounds, periodic)
        return make_grid(names, frame.bounds, M, list(compress(names, frame.periodic)))

    @cached_property
    def sampling(self) -> Sampling | None:
        """The time step of the series, or None if the data has no time column."""
        if self.interpolate:
            return plan_interpolation(self.streams, self.dt, self.max_gap)
        return measure_sampling(self.streams, self.dt, self.labels) if self.is_timed else None

    @property
    def reading(self) -> dict[str, object]:
        """The options that a run's spec records, which suffice to read the same files again."""
        recorded_name = self.streams[0].table.recorded_name
        sampling, is_date = self.sampling, any(stream.is_date for stream in self.streams)
        options: dict[str, object] = {
            "columns": [recorded_name(str(name)) for name in self.columns],
            "track": [recorded_name(str(name)) for name in self.track],
            "time": [recorded_name(str(name)) for name in self.time],
            "dt": sampling and times.step_text(sampling.step, is_date),
            "lag": self.lag,
            "pairs": self.pairs,
            "labels": self.labels,
            "fill": self.fill,
            "interpolate": self.interpolate,
            "max_gap": self.max_gap
            and times.step_text(times.step_size(self.max_gap, is_date), is_date),
        }
        sheet = {} if self.sheet is None else {"sheet": self.sheet}
        return {name: value for name, value in options.items() if value} | sheet

    @classmethod
    def reread(cls, paths: Sequence[str], spec: Spec) -> "DataSource | None":
        """Open the files of a stored run as its spec says. Return None if their content differs.

        A spec may hold column names in lower case, so every column whose name matches is tried
        until the content hash agrees.
        """
        roles = {role: spec.reading.get(role, []) for role in ("columns", "track", "time")}
        asked = [name for names in roles.values() for name in names]
        sheet, labels = spec.reading.get("sheet"), "labels" in spec.reading
        in_file = open_table(Path(paths[0]), "", asked, True, sheet, labels).names
        spellings = [
            [other for other in in_file if other.casefold() == name] or [name] for name in asked
        ]
        choices = list(product(*spellings))
        for choice in map(iter, choices):
            reading = dict(spec.reading)
            reading |= {role: [next(choice) for _ in names] for role, names in roles.items()}
            try:
                if (data := cls(paths, **reading)).content == spec.content:
                    return data
            except InputError:  # The wrong column may not even hold numbers.
                if len(choices) == 1:
                    raise
        return None

    @property
    def content(self) -> str:
        """A hash of the numbers read, so that it does not depend on how a file was saved."""
        content = self._hash
        self.require_unchanged()
        return content

    @cached_property
    def _hash(self) -> str:
        """The SHA-256 hash of each input's points, track numbers and times, in sorted order."""
        digest = hashlib.sha256()
        for stream in self.streams:
            column_hashes = [hashlib.sha256() for _ in range(len(self.names) + 2)]
            for piece in stream:
                columns = [*piece.points, piece.track, piece.time]
                for column_hash, values in zip(column_hashes, columns, strict=True):
                    if values is not None:
                        column_hash.update(np.ascontiguousarray(values, "<f8").data)
            digest.update(b"".join(column_hash.digest() for column_hash in column_hashes))
        return digest.hexdigest()


def _is_list_of_words(source: object) -> bool:
    """Return whether a list of strings is a series of states: one repeats, and none is a file."""
    if not (isinstance(source, list | tuple) and all(isinstance(item, str) for item in source)):
        return False
    return len(words := set(source)) < len(source) and not any(map(os.path.isfile, words))


def _fill_values(fill: float | Sequence[float] | None) -> list[float]:
    """Return the user's fill values as a sorted list, without NaN and infinity.

    Those two always count as missing.
    """
    try:
        values = np.array([] if fill is None else fill, float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A fill value must be a number, such as -999, and not {fill!r}."
        ) from error
    return sorted(set(values[np.isfinite(values)].tolist()))


def _column_list(columns: Columns | None) -> list[str | int]:
    """Return a column argument, such as ``"x,y"``, ``2`` or None, as a list of columns."""
    if isinstance(columns, str):
        return [name.strip() for name in columns.split(",") if name.strip()]
    if isinstance(columns, np.ndarray) and len(columns) > 64:
        raise InputError(
            "Give the names of columns, and the values in a dict: Data({'x': x, "
            "'id': ids}, track='id')."
        )
    return [] if columns is None else [columns] if isinstance(columns, int) else list(columns)
