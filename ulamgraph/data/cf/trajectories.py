"""Reads a NetCDF file, a Zarr store or an xarray Dataset as a table with a row for each point."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Mask
from ulamgraph.data.cf import coordinates, layouts
from ulamgraph.data.cf.dimensions import Dimensions, guess_notice, runs_over_tracks
from ulamgraph.data.cf.layouts import is_blank
from ulamgraph.data.cf.points import Points
from ulamgraph.data.cf.position import degrees, descriptions, rival_position
from ulamgraph.data.cf.seconds import Seconds, conversion_to_seconds, first_times
from ulamgraph.data.cf.variables import Reader, Variable
from ulamgraph.data.table import PADDING, Block, Table
from ulamgraph.data.timing.precision import rounding_notices
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either


class TrajectoryTable(Table):
    """A table with a row for each point of a dataset's tracks, and a column for each variable.

    A variable with one value for each track, or for each time, is repeated at each of its points.
    """

    row_word = "point"
    is_slow = True

    def __init__(self, points: Points, wanted: Sequence[str]) -> None:
        """Find the track and the time of ``points``. ``wanted`` are the columns the user gave."""
        dataset, layout, self._main, position, self._arrays = points
        self.label, self._dataset, self._layout = dataset.label, dataset, layout
        self._seconds: dict[Variable, Seconds] = {}
        usable = [variable for variable in dataset.variables.values() if layout.covers(variable)]
        self.position = position if all(map(layout.is_per_point, position)) else []
        described = descriptions(dataset)
        time = coordinates.time(
            v for v in usable if layout.varies_along_track(v) and v.name not in described
        )
        if layout.owner and not layout.is_by_time:
            # Two tracks may share an id, so the track column holds their positions in the file.
            ids = coordinates.track_id(v for v in usable if not layout.varies_along_track(v))
            track_name = ids.name if ids else layout.owner
            usable = [variable for variable in usable if variable.name != track_name]
            #: The variable behind each column. None stands for the number of the track.
            self._columns: list[Variable | None] = [*usable, None]
            track = [len(usable)]
        else:
            per_point = list(filter(layout.is_per_point, usable))
            ids = coordinates.track_id(v for v in per_point if v is not time)
            ids = ids or self._platform_id(v for v in per_point if v.name not in wanted)
            self._columns, track_name = list(usable), ""
            track = [usable.index(ids)] if ids else []
        self.names = [variable.name if variable else track_name for variable in self._columns]
        axes = self._numbers_of(self.position or next(iter(self._arrays.values()), []))
        self._roles = axes, track, self._numbers_of([time] if time else [])
        if not wanted:
            self._require_motion(position)
        self.notices = [*self._guesses(wanted), *self._warnings(wanted, time)]

    def _numbers_of(self, variables: Iterable[Variable]) -> list[int]:
        """Return the column numbers of those of ``variables`` that are columns."""
        numbers = {variable: column for column, variable in enumerate(self._columns)}
        return [numbers[variable] for variable in variables if variable in numbers]

    def _find(self, text: str) -> list[int]:
        """Return the columns that ``text`` names.

        An array's name stands for all its axes, and the dimension of the tracks for their ids.
        """
        if text not in self.names:
            for name, axes in self._arrays.items():
                if name.casefold() == text.casefold():
                    return self._numbers_of(axes)
            if text == self._layout.owner and None in self._columns:
                return self._roles[1]
        return super()._find(text)

    def reshaped_for(self, columns: Sequence[str], time: Sequence[str], labels: bool) -> Table:
        """Return this table, with a warning if the user has not chosen between two positions."""
        if (
            self.position
            and not columns
            and (rival := rival_position(self._dataset, self.position))
        ):
            names = ",".join(axis.name for axis in rival)
            self.notices = [
                f"{self.label} has a second position, which is not read; for that one, give "
                f"{either(f'columns={names!r}', f'--columns {names}')}.",
                *self.notices,
            ]
        return self

    def _platform_id(self, variables: Iterable[Variable]) -> Variable | None:
        """Return the variable that names each point's float or buoy, if it names several."""
        for variable in variables:
            if coordinates.PLATFORM.fullmatch(variable.name):
                seen = set()
                with self._dataset.open_reader() as reader:
                    for box in self._layout.boxes(self._main):
                        values = variable.read(reader, box)
                        seen.update(values[~is_blank(values)].tolist())
                        if len(seen) > 1:
                            return variable
        return None

    def _guesses(self, wanted: Sequence[str]) -> Iterator[str]:
        """Yield a warning for each choice of a dimension or a position that may be wrong."""
        if self._layout.is_guessed and not set(wanted) & set(self._layout.sizes):
            track, step = self._layout.sizes
            yield (
                f"Nothing shows which dimension runs over the tracks, so {track} is taken; if it "
                f"is {step}, give {either(f'track={step!r}', f'--track {step}')}."
            )
        elif len(self._layout.sizes) == 2 and not (wanted or self._roles[0]):
            track, step = self._layout.sizes
            is_one_array = sum(bool(v and self._layout.is_per_point(v)) for v in self._columns) == 1
            if is_one_array and not runs_over_tracks(self._dataset, track):
                yield guess_notice(self.label, Dimensions(track, step, None, True))

    def _warnings(self, wanted: Sequence[str], time: Variable | None) -> Iterator[str]:
        """Yield a warning of flags that are ignored, rounded times, and zeros that may be fill."""
        flags = [name for name in self._dataset.variables if coordinates.FLAGS.fullmatch(name)]
        if flags and self.position:
            yield f"The flags in {', '.join(flags)} are not read, so every position counts."
        with self._dataset.open_reader() as reader:
            if time and time.clock:  # ``Times`` checks the others, which it gets as they are.
                times = first_times(self._in_seconds(time).variable, reader)
                yield from rounding_notices(time.name, times)
            axes = [v for v in self._columns if v and v.name in wanted] or self.position
            for axis in axes or [self._main]:
                if self._holds_default_zero(axis, reader):
                    yield (
                        f"{axis.name} in {self.label} holds zeros, which count as numbers, though "
                        "Zarr gives 0 for what was never written; if they are missing, give "
                        f"{either('fill=0', '--fill 0')}."
                    )
                    break

    def _holds_default_zero(self, axis: Variable, reader: Reader) -> bool:
        """Return whether a Zarr array of floats has the default fill of 0, and holds that value."""
        if axis.chunk_fill != 0 or axis.dtype.kind != "f" or coordinates.is_bookkeeping(axis):
            return False
        return any((axis.read(reader, box) == 0).any() for box in self._layout.boxes(self._main))

    def _require_motion(self, position: list[Variable]) -> None:
        """Raise InputError if the particles have no id to follow, or the position does not move."""
        _, track, time = self._roles
        if self._layout.is_by_time and not track:
            raise InputError(
                f"{self.label} lists its particles time by time, but has no id to follow them by; "
                f"name the variable with {either('track=', '--track')}."
            )
        has_clock = coordinates.time(v for v in self._dataset.variables.values() if v.stored_dims)
        if position and not (self.position and (time or not has_clock)):
            raise InputError(
                f"{position[0].name} and {position[1].name} in {self.label} do not change with "
                f"time, so it holds no tracks; name other variables with "
                f"{either('columns=', '--columns')}."
            )

    def roles(self) -> tuple[list[int], list[int], list[int]]:
        """Return the columns that the dataset marks as (axes, track, time)."""
        return self._roles

    def degrees(self, column: int) -> Literal["east", "north", ""] | None:
        """Return "east" for a longitude, "north" for a latitude, "" if neither, None if unsure."""
        variable = self._columns[column]
        return degrees(self._dataset, variable) if variable else ""

    def clock(self, column: int) -> Literal["date", "duration"] | None:
        """Return whether a column holds dates or durations, or None if its units are not a time."""
        if not (variable := self._columns[column]) or not variable.clock:
            return None
        return "date" if self._in_seconds(variable).are_dates else "duration"

    def _in_seconds(self, variable: Variable) -> Seconds:
        """Return the conversion to seconds of a variable that has a clock."""
        if variable not in self._seconds:
            with self._dataset.open_reader() as reader:
                self._seconds[variable] = conversion_to_seconds(variable, reader)
        return self._seconds[variable]

    def recorded_name(self, text: str) -> str:
        """Return a column's name for a run's spec: as the user typed it, with its letter case."""
        return text

    def default_columns(self, taken: Sequence[int], pairs: bool) -> list[int]:
        """Return the default axes: the per-point variables that neither number nor describe."""
        layout, skipped = self._layout, {*self._layout.sizes, *descriptions(self._dataset)}
        if self._arrays:
            return [column for column in self._roles[0] if column not in taken]
        others = [
            column
            for column, v in enumerate(self._columns)
            if not (v and layout.is_per_point(v)) or v is layout.index or v.name in skipped
        ]
        return super().default_columns([*taken, *others], pairs)

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        """Yield the row numbers and the values of ``columns``, a block of points at a time.

        A column in ``exact`` whose units are a time is converted to seconds.
        """
        layout, n_rows, n_unused = self._layout, 0, 0
        variables = [self._columns[column] for column in columns]
        clocks = {
            i: self._in_seconds(variable)
            for i, (column, variable) in enumerate(zip(columns, variables, strict=True))
            if column in exact and variable and variable.clock
        }
        variables = [clocks[i].variable if i in clocks else v for i, v in enumerate(variables)]
        with self._dataset.open_reader() as reader:
            per_owner = {
                variable: variable.read(reader, {})
                for variable in variables
                if variable and list(variable.sizes) == [layout.owner]
            }
            for box in layout.boxes(self._main):
                owners = layout.owners(self._dataset, reader, box) if layout.owner else np.empty(0)
                block = [
                    owners
                    if v is None
                    else per_owner[v][owners]
                    if v in per_owner
                    else self._read_box(v, reader, box)
                    for v in variables
                ]
                if (is_unused := self._unused_rows(columns, block, owners)).any():
                    block = [values[~is_unused] for values in block]
                    n_unused += int(is_unused.sum())
                for i, in_seconds in clocks.items():
                    block[i] = in_seconds(block[i])
                for first in range(0, len(block[0]), layouts.ROWS):
                    part = [values[first : first + layouts.ROWS] for values in block]
                    yield range(n_rows, n_rows := n_rows + len(part[0])), list(part)
        self.dropped = {PADDING: n_unused}

    def _unused_rows(
        self, columns: Sequence[int], block: list[NDArray[Any]], owners: NDArray[Any]
    ) -> Mask:
        """Return a mask of the rows of a block that are not points, and so are not missing either.

        ``block`` holds the values of ``columns``, and ``owners`` the track that owns each row.
        """
        axes, _, time = self._roles
        per_point = {
            column: values
            for column, values in zip(columns, block, strict=True)
            if (variable := self._columns[column]) and self._layout.is_per_point(variable)
        }
        is_unused = np.zeros(len(block[0]), bool)
        if per_point.keys() & time:  # A short track is padded with rows in which all is missing.
            is_unused = np.all([is_blank(values) for values in per_point.values()], axis=0)
        if "MEASUREMENT_CODE" in self._dataset.variables:
            # Argo logs each event of a dive, not always in order, and few of them have a position.
            for column in per_point.keys() & axes:
                is_unused |= is_blank(per_point[column])
        return is_unused | (owners < 0) if self._layout.index else is_unused

    def _read_box(self, variable: Variable, reader: Reader, box: dict[str, slice]) -> NDArray[Any]:
        """Return a variable's values at the points of ``box``, one track after another."""
        values, dims = variable.read(reader, box), list(self._layout.sizes)
        if len(variable.sizes) < len(dims):  # All tracks share these values, as with one time axis.
            n_tracks = box[dims[0]].stop - box[dims[0]].start
            return values[None].repeat(n_tracks, axis=0).ravel()
        return (values if list(variable.sizes) == dims else values.T).ravel()
