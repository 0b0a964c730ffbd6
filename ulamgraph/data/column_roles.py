"""Decides which columns of each input are the axes, the track and the time."""

from collections.abc import Sequence
from dataclasses import dataclass

from ulamgraph.data.archives import archive_roles
from ulamgraph.data.pairs import starts_before_ends
from ulamgraph.data.states import States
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
        self.states = States(self.fill) if self.labels else None
        #: The names of the first input's axis columns.
        self.names: list[str] = []
        #: Whether those names come from the input, and are not made up (x0, x1 and so on).
        self._has_names = False

    def add(self, table: Table) -> None:
        """Choose the axis, track and time columns of ``table``, and append its stream."""
        if not (self.pairs or self.track):
            table = table.reshaped_for(
                [*map(str, self.columns)], [*map(str, self.time)], self.labels
            )
        track, time = table.find(self.track), table.find(self.time)
        marked_axes, marked_track, marked_time = self._marked_roles(table)
        if not self.pairs:
            track, time = track or marked_track, time or marked_time
        marked_axes = [axis for axis in marked_axes if not self.pairs and axis not in track + time]
        axes = table.find(self.columns) or marked_axes
        axes = axes or table.default_columns(track + time + marked_track + marked_time, self.pairs)
        if self.pairs and not self.columns:
            axes = starts_before_ends(table, axes)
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
        if self.states:
            self.states.add(table, axes)
        self.streams.append(Stream(table, axes, track, time, self.states, self.fill))

    def _marked_roles(self, table: Table) -> tuple[list[int], list[int], list[int]]:
        """Return the (axes, track, time) that the file marks, or that its archive's names show.

        A user who names the track and no time wants a step for each row, so gets no archive's time.
        """
        axes, track, time = table.roles()
        usual_axes, usual_track, usual_time = archive_roles(table)
        return axes or usual_axes, track or usual_track, time or ([] if self.track else usual_time)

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
        """Log which columns were taken for what, and the readers' first three notices."""
        for sentence in describe_roles(self.streams, self.pairs, self.labels):
            log.info("%s", sentence)
        notices = (notice for stream in self.streams for notice in stream.table.notices)
        for notice in list(dict.fromkeys(notices))[:3]:
            log.warning("%s", notice)


def describe_roles(streams: Sequence[Stream], pairs: bool, labels: bool) -> list[str]:
    """Return a sentence for each different choice of axes, track and time among the inputs."""
    inputs: dict[str, list[str]] = {}
    for stream in streams:
        inputs.setdefault(_roles_text(stream, pairs, labels), []).append(stream.table.label)
    return [
        f"Taken from {first}{f' and {len(others):,} more' if others else ''}: {roles}."
        for roles, (first, *others) in list(inputs.items())[:3]
    ]


def _roles_text(stream: Stream, pairs: bool, labels: bool) -> str:
    """Return text such as "the axes x, y; the track id; no time, so a step is a row"."""
    table = stream.table

    def listed(columns: Sequence[int]) -> str:
        more = f" and {len(columns) - 6:,} more" if len(columns) > 8 else ""
        return ", ".join(map(table.name, columns[:6] if more else columns)) + more

    if pairs:
        half = len(stream.axes) // 2
        return f"the starts {listed(stream.axes[:half])}; the ends {listed(stream.axes[half:])}"
    kind = "labels" if labels else "axis" if len(stream.axes) == 1 else "axes"
    track = f"the track {listed(stream.track)}" if stream.track else "no track column"
    if stream.track and table.roles()[1] == stream.track and not table.names[stream.track[0]]:
        track = "tracks from its shape"
    time = f"the time {listed(stream.time)}" if stream.time else "no time, so a step is a row"
    return f"the {kind} {listed(stream.axes)}; {track}; {time}"
