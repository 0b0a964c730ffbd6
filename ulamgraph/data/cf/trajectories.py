"""Reads a NetCDF file, a Zarr store or an xarray Dataset as a table with a row for each point."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Mask
from ulamgraph.data.cf import coordinates, layouts
from ulamgraph.data.cf.layouts import find_layout, is_blank
from ulamgraph.data.cf.variables import Clock, Dataset, Reader, Variable
from ulamgraph.data.table import PADDING, Block, Table
from ulamgraph.data.timing.times import TOLERANCE
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either, option


class TrajectoryTable(Table):
    """A table with a row for each point of a dataset's tracks, and a column for each variable.

    A variable with one value for each track, or for each time, is repeated at each of its points.
    """

    row_word = "point"
    is_slow = True

    def __init__(self, dataset: Dataset, wanted: Sequence[str]) -> None:
        """Find the layout, position, track and time. ``wanted`` are the columns the user gave."""
        dataset = layouts.align_position_with_time(dataset)
        self.label, self._dataset = dataset.label, dataset
        position = coordinates.position(dataset)
        self._main = _main_variable(dataset, position, wanted)
        layout = self._layout = find_layout(dataset, self._main, position, wanted)
        usable = [variable for variable in dataset.variables.values() if layout.covers(variable)]
        self.position = position if all(map(layout.is_per_point, position)) else []
        time = coordinates.time(filter(layout.varies_along_track, usable))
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
        axes, times = (
            [self._columns.index(variable) for variable in some if variable in usable]
            for some in (self.position, [time] if time else [])
        )
        self._roles = axes, track, times
        if not wanted:
            self._require_motion(position)
        self.notices = list(self._warnings(wanted, time))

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

    def _warnings(self, wanted: Sequence[str], time: Variable | None) -> Iterator[str]:
        """Yield a warning for each thing that could make the counts surprise the user.

        Those are a guessed track dimension, quality flags that are ignored, and rounded times.
        """
        if self._layout.is_guessed and not set(wanted) & set(self._layout.sizes):
            track, step = self._layout.sizes
            yield (
                f"Nothing shows which dimension runs over the tracks, so {track} is taken; if it "
                f"is {step}, give {either(f'track={step!r}', f'--track {step}')}."
            )
        flags = [name for name in self._dataset.variables if coordinates.FLAGS.fullmatch(name)]
        if flags and self.position:
            yield f"The flags in {', '.join(flags)} are not read, so every position counts."
        if time and time.dtype == np.float32:
            with self._dataset.open_reader() as reader:
                corner = time.read(reader, dict.fromkeys(time.sizes, slice(100)))
            if _is_rounding_visible(corner):
                yield (
                    f"{time.name} is in single precision, whose rounding makes even steps look "
                    f"uneven; give the true step with {option('dt')}, and "
                    f"{either('interpolate=True', '--interpolate')}."
                )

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
        return coordinates.degrees(self._dataset, variable) if variable else ""

    def clock(self, column: int) -> Literal["date", "duration"] | None:
        """Return whether a column holds dates or durations, or None if its units are not a time."""
        clock = variable.clock if (variable := self._columns[column]) else None
        return None if clock is None else "duration" if clock.origin is None else "date"

    def recorded_name(self, text: str) -> str:
        """Return a column's name for a run's spec: as the user typed it, with its letter case."""
        return text

    def default_columns(self, taken: Sequence[int], pairs: bool) -> list[int]:
        """Return the default axes: the per-point variables that do not just number the points."""
        layout = self._layout
        others = [
            column
            for column, v in enumerate(self._columns)
            if not (v and layout.is_per_point(v)) or v is layout.index or v.name in layout.sizes
        ]
        return super().default_columns([*taken, *others], pairs)

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        """Yield the row numbers and the values of ``columns``, a block of points at a time.

        A column in ``exact`` whose units are a time is converted to seconds.
        """
        layout, n_rows, n_unused = self._layout, 0, 0
        variables = [self._columns[column] for column in columns]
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
                for i, (column, variable) in enumerate(zip(columns, variables, strict=True)):
                    if column in exact and variable and variable.clock:
                        block[i] = _in_seconds(block[i], variable.clock)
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


def _main_variable(dataset: Dataset, position: list[Variable], wanted: Sequence[str]) -> Variable:
    """Return the variable whose dimensions define the points: the largest that may become an axis.

    The candidates are the ``position`` and the ``wanted`` variables. If there are none, or the
    largest is just the user's time or track, they are all the variables of numbers.
    """
    variables = [v for v in dataset.variables.values() if v.dtype.kind in "biuf"]
    names = {name.casefold() for name in wanted}
    chosen = [v for v in variables if v.name.casefold() in names]
    candidates = [*position, *chosen] if position else chosen or variables
    if not candidates:
        raise InputError(f"{dataset.label} holds no variable of numbers.")
    main = max(candidates, key=lambda variable: variable.size)
    if not position and main in (coordinates.time(chosen), coordinates.track_id(chosen)):
        return max(variables, key=lambda variable: variable.size)
    return main


def _is_rounding_visible(times: NDArray[Any]) -> bool:
    """Return whether rounding to the times' float type makes even time steps look uneven.

    That is so if the shortest step occurs also one unit in the last place longer, and that unit is
    more of the step than the tolerance for even steps allows.
    """
    steps = abs(np.concatenate([np.diff(times, axis=axis).ravel() for axis in range(times.ndim)]))
    if not len(steps := np.unique(steps[steps > 0])):
        return False
    unit = np.spacing(np.nanmax(abs(times)))
    return bool(unit > TOLERANCE * steps[0] and steps[0] + unit in steps)


def _in_seconds(values: NDArray[Any], clock: Clock) -> NDArray[Any]:
    """Return stored times as float seconds, with NaN where missing; non-numbers are unchanged."""
    if values.dtype.kind not in "iuf":
        return values
    seconds = np.ma.filled(values.astype(float), np.nan) * clock.unit
    return np.asarray(seconds + (clock.origin or 0))
