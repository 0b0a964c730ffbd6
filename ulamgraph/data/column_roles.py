"""Gives each input's columns their roles: an axis, the track or the time."""

from collections.abc import Sequence

from ulamgraph.data.stream import Stream
from ulamgraph.data.table import Table
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either
from ulamgraph.progress import log


class Roles:
    """The user's choice comes first, and then what a file marks. All inputs have the same axes."""

    def __init__(
        self,
        columns: Sequence[str | int],
        track: Sequence[str | int],
        time: Sequence[str | int],
        pairs: bool,
        labels: bool,
        fill: Sequence[float],
    ) -> None:
        self._columns, self._track, self._time = columns, track, time
        self._pairs, self._labels, self._fill = pairs, labels, fill
        self.streams: list[Stream] = []
        #: Of the first input's axes.
        self.names: list[str] = []
        self._is_named = False
        #: The inputs that mark each choice of columns.
        self._taken: dict[str, list[str]] = {}

    def add(self, table: Table) -> None:
        if not (self._pairs or self._track):
            table = table.shaped([*map(str, self._columns)], [*map(str, self._time)], self._labels)
        track, time = table.find(self._track), table.find(self._time)
        own_axes, own_track, own_time = table.roles()
        if not self._pairs:
            track, time = track or own_track, time or own_time
        own_axes = [axis for axis in own_axes if not self._pairs and axis not in track + time]
        axes = table.find(self._columns) or own_axes
        axes = axes or table.default_columns(track + time + own_track + own_time, self._pairs)
        if self.streams and bool(time) != bool(self.streams[0].time):
            raise InputError(
                f"Only one of {self.streams[0].table.label} and {table.label} marks its times; "
                f"give {either('time=', '--time')}, or read them separately."
            )
        names = [table.name(axis) for axis in axes]
        is_named = all(table.names[axis] for axis in axes)
        if self.names and not self._columns and is_named and self._is_named and not own_axes:
            axes = table.find(self.names)  # The same names, perhaps in another order.
        elif self.names and len(names) != len(self.names):
            raise InputError(
                f"{table.label} has {len(names)} columns, and the first had "
                f"{len(self.names)}; choose with {either('columns=', '--columns')}."
            )
        if not self.names:
            self.names, self._is_named = names, is_named
        self._require_enough(table, axes)
        if len(set(axes)) < len(axes):
            raise InputError(f"A column is named twice among {', '.join(names)}.")
        taken = {
            "axes": [] if self._columns else own_axes,
            "track": [] if self._track else track,
            "time": [] if self._time else time,
        }
        if roles := "; ".join(
            f"the {role} {', '.join(map(table.name, columns))}"
            for role, columns in taken.items()
            if any(table.names[column] for column in columns)
        ):
            self._taken.setdefault(roles, []).append(table.label)
        self.streams.append(Stream(table, axes, track, time, self._labels, self._fill))

    def _require_enough(self, table: Table, axes: Sequence[int]) -> None:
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
                f"choose with {either('columns=', '--columns')}."
            )

    def report(self) -> None:
        """Says what was taken that the user did not choose."""
        for roles, (first, *others) in self._taken.items():
            more = f" and {len(others):,} more" if others else ""
            log.info("Taken from %s%s: %s.", first, more, roles)
        notices = (notice for stream in self.streams for notice in stream.table.notices)
        for notice in list(dict.fromkeys(notices))[:3]:
            log.warning("%s", notice)
