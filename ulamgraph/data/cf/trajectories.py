"""A NetCDF file, a Zarr store or an xarray Dataset as a table, with a row for each point."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ulamgraph.data.cf import coordinates, layouts
from ulamgraph.data.cf.layouts import find_layout, is_blank
from ulamgraph.data.cf.variables import Dataset, Reader, Variable
from ulamgraph.data.table import Block, Table
from ulamgraph.data.timing.times import TOLERANCE
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either, option


class TrajectoryTable(Table):
    """A variable that has one value a track, or a time, is repeated for each of their points."""

    row_word = "point"
    is_slow = True

    def __init__(self, dataset: Dataset, wanted: Sequence[str]) -> None:
        """``wanted`` are the columns that the user gave."""
        dataset = layouts.aligned(dataset)
        self.label, self._dataset = dataset.label, dataset
        position = coordinates.position(dataset)
        self._lead = _lead(dataset, position, wanted)
        layout = self._layout = find_layout(dataset, self._lead, position, wanted)
        held = [variable for variable in dataset.variables.values() if layout.holds(variable)]
        self.position = position if all(map(layout.fills, position)) else []
        time = coordinates.time(filter(layout.follows_time, held))
        if layout.owner and not layout.is_by_time:
            # Two tracks may share a name, so their places in the file tell them apart.
            named = coordinates.track_id(v for v in held if not layout.follows_time(v))
            track_name = named.name if named else layout.owner
            held = [variable for variable in held if variable.name != track_name]
            #: None stands for the number of the track.
            self._columns: list[Variable | None] = [*held, None]
            track = [len(held)]
        else:
            named = coordinates.track_id(v for v in held if layout.fills(v) and v is not time)
            named = named or self._platform(v for v in held if v.name not in wanted)
            self._columns, track_name = list(held), ""
            track = [held.index(named)] if named else []
        self.names = [variable.name if variable else track_name for variable in self._columns]
        axes, times = (
            [self._columns.index(variable) for variable in some if variable in held]
            for some in (self.position, [time] if time else [])
        )
        self._roles = axes, track, times
        if not wanted:
            self._require_motion(position)
        self.notices = list(self._doubts(wanted, time))

    def _platform(self, held: Iterable[Variable]) -> Variable | None:
        """The number of the float or buoy, if the file holds more than one."""
        for variable in held:
            if self._layout.fills(variable) and coordinates.PLATFORM.fullmatch(variable.name):
                seen = set()
                with self._dataset.opened() as reader:
                    for box in self._layout.boxes(self._lead):
                        values = variable.read(reader, box)
                        seen.update(values[~is_blank(values)].tolist())
                        if len(seen) > 1:
                            return variable
        return None

    def _doubts(self, wanted: Sequence[str], time: Variable | None) -> Iterator[str]:
        """What could make the counts other than those that the user expects."""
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
            with self._dataset.opened() as reader:
                corner = time.read(reader, dict.fromkeys(time.sizes, slice(100)))
            if _is_coarse(corner):
                yield (
                    f"{time.name} is in single precision, whose rounding makes even steps look "
                    f"uneven; give the true step with {option('dt')}, and "
                    f"{either('interpolate=True', '--interpolate')}."
                )

    def _require_motion(self, position: list[Variable]) -> None:
        """Refuses what would be misread, unless the user has named columns."""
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
        return self._roles

    def degrees(self, column: int) -> Literal["east", "north", ""] | None:
        return (
            coordinates.degrees(self._dataset, variable)
            if (variable := self._columns[column])
            else ""
        )

    def clock(self, column: int) -> Literal["date", "duration"] | None:
        clock = variable.clock if (variable := self._columns[column]) else None
        return clock.kind if clock else None

    def recorded_name(self, text: str) -> str:
        return text

    def default_columns(self, taken: Sequence[int], pairs: bool) -> list[int]:
        """Not those that merely number the points, or say whose they are."""
        layout = self._layout
        others = [
            column
            for column, v in enumerate(self._columns)
            if not (v and layout.fills(v)) or v is layout.index or v.name in layout.sizes
        ]
        return super().default_columns([*taken, *others], pairs)

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        layout, n_rows = self._layout, 0
        variables = [self._columns[column] for column in columns]
        full = [i for i, variable in enumerate(variables) if variable and layout.fills(variable)]
        # Tracks that end early are padded with points that have no time and nothing else.
        may_be_padded = any(columns[i] in self._roles[2] for i in full)
        # Argo logs each event of a dive, not always in order, and few of them have a position.
        is_log = "MEASUREMENT_CODE" in self._dataset.variables
        fixes = [i for i in full if is_log and columns[i] in self._roles[0]]
        with self._dataset.opened() as reader:
            owned = {
                variable: variable.read(reader, {})
                for variable in variables
                if variable and list(variable.sizes) == [layout.owner]
            }
            for box in layout.boxes(self._lead):
                owners = layout.owners(self._dataset, reader, box) if layout.owner else np.empty(0)
                block = [
                    owners
                    if v is None
                    else owned[v][owners]
                    if v in owned
                    else self._flat(v, reader, box)
                    for v in variables
                ]
                is_unused = np.zeros(len(block[0]), bool)
                if may_be_padded:
                    is_unused = np.all([is_blank(block[i]) for i in full], axis=0)
                for i in fixes:
                    is_unused |= is_blank(block[i])
                if layout.index:
                    is_unused |= owners < 0
                if is_unused.any():
                    block = [values[~is_unused] for values in block]
                for i, (column, variable) in enumerate(zip(columns, variables, strict=True)):
                    if column in exact and variable and variable.clock:
                        block[i] = _in_seconds(block[i], variable)
                for first in range(0, len(block[0]), layouts.ROWS):
                    part = [values[first : first + layouts.ROWS] for values in block]
                    yield range(n_rows, n_rows := n_rows + len(part[0])), list(part)

    def _flat(self, variable: Variable, reader: Reader, box: dict[str, slice]) -> NDArray[Any]:
        """Its values at the points of ``box``, one track after another."""
        values, dims = variable.read(reader, box), list(self._layout.sizes)
        if len(variable.sizes) < len(dims):  # The tracks share it.
            n_tracks = box[dims[0]].stop - box[dims[0]].start
            return values[None].repeat(n_tracks, axis=0).ravel()
        return (values if list(variable.sizes) == dims else values.T).ravel()


def _lead(dataset: Dataset, position: list[Variable], wanted: Sequence[str]) -> Variable:
    """The variable whose layout counts: the largest of those that may become axes."""
    variables = [v for v in dataset.variables.values() if v.dtype.kind in "biuf"]
    names = {name.casefold() for name in wanted}
    chosen = [v for v in variables if v.name.casefold() in names]
    candidates = [*position, *chosen] if position else chosen or variables
    if not candidates:
        raise InputError(f"{dataset.label} holds no variable of numbers.")
    lead = max(candidates, key=lambda variable: variable.size)
    if not position and lead in (coordinates.time(chosen), coordinates.track_id(chosen)):
        return max(variables, key=lambda variable: variable.size)
    return lead


def _is_coarse(times: NDArray[Any]) -> bool:
    """Whether some steps differ by one unit in the last place, and that is too much of them."""
    steps = abs(np.concatenate([np.diff(times, axis=axis).ravel() for axis in range(times.ndim)]))
    if not len(steps := np.unique(steps[steps > 0])):
        return False
    unit = np.spacing(np.nanmax(abs(times)))
    return bool(unit > TOLERANCE * steps[0] and steps[0] + unit in steps)


def _in_seconds(values: NDArray[Any], variable: Variable) -> NDArray[Any]:
    assert variable.clock is not None
    if values.dtype.kind not in "iuf":
        return values
    seconds = np.ma.filled(values.astype(float), np.nan) * variable.clock.unit
    return np.asarray(seconds + (variable.clock.origin or 0))
