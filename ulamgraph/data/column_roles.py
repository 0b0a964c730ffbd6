"""Decides which columns of each input are the axes, the track and the time."""

from collections.abc import Sequence
from dataclasses import dataclass

from ulamgraph.data.stream import Stream
from ulamgraph.data.table import Table
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either
from ulamgraph.progress import log


@dataclass
class ColumnRoles:
    """Builds a ``Stream`` for each input, by choosing its axis, track and time columns.

    The fields are the user's options, as in ``Data``. They take precedence over the roles that a
    file marks. Every input must have the same axes.
    """

    columns: Sequence[str | int]
    track: Sequence[str | int]
    time: Sequence[str | int]
    pairs: bool
    labels: bool
    fill: Sequence[float]

    def __post_init__(self) -> None:
        self.streams: list[Stream] = []
        #: The names of the first input's axis columns.
        self.names: list[str] = []
        #: Whether those names come from the input, and are not made up (x0, x1 and so on).
        self._has_names = False
        #: Maps a description of the roles that files marked to the labels of those files.
        self._defaults: dict[str, list[str]] = {}

    def add(self, table: Table) -> None:
        """Choose the axis, track and time columns of ``table``, and append its stream."""
        if not (self.pairs or self.track):
            table = table.reshaped_for(
                [*map(str, self.columns)], [*map(str, self.time)], self.labels
            )
        track, time = table.find(self.track), table.find(self.time)
        marked_axes, marked_track, marked_time = table.roles()
        if not self.pairs:
            track, time = track or marked_track, time or marked_time
        marked_axes = [axis for axis in marked_axes if not self.pairs and axis not in track + time]
        axes = table.find(self.columns) or marked_axes
        axes = axes or table.default_columns(track + time + marked_track + marked_time, self.pairs)
        if self.streams and bool(time) != bool(self.streams[0].time):
            raise InputError(
                f"Only one of {self.streams[0].table.label} and {table.label} marks its times; "
                f"give {either('time=', '--time')}, or read them separately."
            )
        names = [table.name(axis) for axis in axes]
        has_names = all(table.names[axis] for axis in axes)
        if self.names and not self.columns and has_names and self._has_names and not marked_axes:
            axes = table.find(self.names)  # The same names, perhaps in another order.
        elif self.names and len(names) != len(self.names):
            raise InputError(
                f"{table.label} has {len(names)} columns, and the first had "
                f"{len(self.names)}; choose with {either('columns=', '--columns')}."
            )
        if not self.names:
            self.names, self._has_names = names, has_names
        self._check_axis_count(table, axes)
        if len(set(axes)) < len(axes):
            raise InputError(f"A column is named twice among {', '.join(names)}.")
        defaults = {
            "axes": [] if self.columns else marked_axes,
            "track": [] if self.track else track,
            "time": [] if self.time else time,
        }
        if roles := "; ".join(
            f"the {role} {', '.join(map(table.name, columns))}"
            for role, columns in defaults.items()
            if any(table.names[column] for column in columns)
        ):
            self._defaults.setdefault(roles, []).append(table.label)
        self.streams.append(Stream(table, axes, track, time, self.labels, self.fill))

    def _check_axis_count(self, table: Table, axes: Sequence[int]) -> None:
        """Raise InputError unless the number of axis columns suits points, pairs or labels."""
        expected = 2 if self.pairs else 1
        if not axes or len(axes) % expected or (self.labels and len(axes) != expected):
            wanted = "a column for each axis"
            if self.labels:
                wanted = f"{expected} column(s) of labels"
            elif self.pairs:
                wanted = "the start's columns and then as many for the end"
            raise InputError(
                f"{table.label} gives {len(axes)} column(s), but needs {wanted}; "
                f"choose with {either('columns=', '--columns')}."
            )

    def report(self) -> None:
        """Log the column roles that came from the files, and the readers' first three notices."""
        for roles, (first, *others) in self._defaults.items():
            more = f" and {len(others):,} more" if others else ""
            log.info("Taken from %s%s: %s.", first, more, roles)
        notices = (notice for stream in self.streams for notice in stream.table.notices)
        for notice in list(dict.fromkeys(notices))[:3]:
            log.warning("%s", notice)
