"""Reads PLUMED's COLVAR files, whose ``#!`` lines name the columns and recur after a restart."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from ulamgraph.data.readers.formats import File, Request
from ulamgraph.data.readers.text.delimited import Row, in_blocks, lines_of
from ulamgraph.data.table import SUPERSEDED, Block, Table
from ulamgraph.data.timing.precision import TOLERANCE
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log

_FIELDS = re.compile(r"\s*#!\s*FIELDS\s+(\S.*)")
_LIMIT = re.compile(r"\s*#!\s*SET\s+(min|max)_(\S+)\s+(\S+)")
_MULTIPLE_OF_PI = re.compile(r"([+-]?)(\d+\.?\d*|\.\d+)?\*?pi(?:/([1-9]\d*\.?\d*))?")


def is_plumed(file: File) -> bool:
    """Return whether one of a text file's first 50 lines is PLUMED's header, ``#! FIELDS``."""
    return any(_FIELDS.match(line) for line in islice(lines_of(file.path), 50))


@dataclass
class _Segment:
    """The rows that one start or restart of the simulation wrote, from line number ``line`` on.

    A later restart replaces the rows whose time is ``cut`` or more.
    """

    line: int
    first_time: float
    cut: float = math.inf


class PlumedTable(Table):
    """A table of a COLVAR file. With no track or time given, it also resolves the restarts."""

    is_slow = True
    row_word = "line"

    def __init__(self, request: Request) -> None:
        self.label, self._path, self._only_axes = str(request.path), request.path, request.only_axes
        #: The names in all the headers, since a restart can add columns.
        self._fields: list[str] = []
        #: The ends of the periodic ranges, by (column name, "min" or "max").
        self._limits: dict[tuple[str, str], set[str]] = {}
        self._n_first_fields = 0
        for line in lines_of(self._path):
            if "#" not in line:
                continue
            if match := _FIELDS.match(line):
                self._fields += [name for name in match[1].split() if name not in self._fields]
                self._n_first_fields = self._n_first_fields or len(self._fields)
            elif match := _LIMIT.match(line):
                self._limits.setdefault((match[2], match[1]), set()).add(match[3])
        # If the user gave only column numbers, the columns stay nameless, as with no header.
        wanted = request.wanted
        by_number = all(re.fullmatch(r"x?\d+", n) and n not in self._fields for n in wanted)
        self.names = [""] * len(self._fields) if wanted and by_number else self._fields

    def default_columns(self, taken: Sequence[int], pairs: bool) -> list[int]:
        """Return the default axes: the first header's columns, except ``taken`` and the time."""
        time_columns = [i for i, name in enumerate(self._fields) if name == "time"]
        added_later = range(self._n_first_fields, len(self._fields))
        return super().default_columns([*taken, *time_columns, *added_later], pairs)

    def periods(self, column: int) -> set[tuple[float, float]]:
        """Return each (min, max) that ``#! SET`` lines declare as a column's periodic range."""
        name = self._fields[column]
        lows, highs = (self._limits.get((name, end), ()) for end in ("min", "max"))
        return {(self._parse_limit(low), self._parse_limit(high)) for low in lows for high in highs}

    def _parse_limit(self, text: str) -> float:
        """Return an end of a periodic range, such as ``-pi`` or ``2*pi``, as a number."""
        if match := _MULTIPLE_OF_PI.fullmatch(text.lower()):
            return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)
        try:
            return float(text)
        except ValueError as error:
            raise InputError(
                f"{self.label} sets a period's end to {text!r}, which is no number; give "
                f"{option('bounds')}."
            ) from error

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        """Yield the line numbers and the fields of ``columns``, a block of rows at a time."""
        if self._only_axes and "time" in self._fields:
            return in_blocks(self._surviving_rows(), columns)
        return in_blocks(((line, row) for line, row, _ in self._rows()), columns)

    def _rows(self) -> Iterator[tuple[int, list[str], bool]]:
        """Yield each row's line number, its fields, and whether it is the first below a header.

        The fields are in the order of ``_fields``, with "nan" for those that its header lacks.
        """
        header, follows_header = self._fields[: self._n_first_fields], True
        for line, text in enumerate(lines_of(self._path), 1):
            if row := text.partition("#")[0].split():
                if len(row) != len(header):
                    raise self.wrong_width(line, len(row), len(header))
                if header != self._fields:
                    named = dict(zip(header, row, strict=True))
                    row = [named.get(name, "nan") for name in self._fields]
                yield line, row, follows_header
                follows_header = False
            if "#" in text and (match := _FIELDS.search(text)):
                header, follows_header = match[1].split(), True

    def _time(self, row: list[str]) -> float:
        """Return the value in a row's time column, or NaN if that is not a number."""
        try:
            return float(row[self._fields.index("time")])
        except ValueError:
            return math.nan

    def _segments(self) -> list[_Segment]:
        """Return the segments that restarts divide the rows into, each with its time of cutting.

        A restart shows as a new header or a step back in time, and replaces the earlier rows from
        its first time on. But if the time goes back to the very beginning, a new trajectory starts,
        which replaces nothing.
        """
        segments, trajectory, previous = list[_Segment](), list[_Segment](), math.nan
        for line, row, follows_header in self._rows():
            time = self._time(row)
            if follows_header or time < previous:
                if trajectory and not time > trajectory[0].first_time:
                    trajectory = []
                for segment in trajectory:
                    segment.cut = min(segment.cut, time)
                trajectory.append(_Segment(line, time))
                segments.append(trajectory[-1])
            previous = time
        return segments

    def _surviving_rows(self) -> Iterator[Row]:
        """Yield the rows that no later restart replaces, and warn of restarts and uneven steps.

        A row of NaN is inserted wherever a restart does not carry on one time step later, so that
        no transition is counted across the break.
        """
        cuts = {segment.line: segment.cut for segment in self._segments()}
        cut, previous, step = math.inf, None, math.nan
        n_superseded, n_breaks, at_restart, is_uneven = 0, 0, False, False
        for line, row, _ in self._rows():
            time = self._time(row)
            if line in cuts:
                cut, at_restart = cuts[line], previous is not None
            if time >= cut - (TOLERANCE * step if step > 0 else 0):
                n_superseded += 1
                continue
            if at_restart and not abs(time - (previous or 0) - step) <= TOLERANCE * step:
                n_breaks += 1
                yield line, ["nan"] * len(row)
            elif previous is not None:
                is_uneven |= abs(time - previous - step) > step / 4
                step = time - previous
            previous, at_restart = time, False
            yield line, row
        self.dropped, self.n_breaks = {SUPERSEDED: n_superseded}, n_breaks
        if n_superseded or n_breaks:
            log.warning(
                "%s has %d restart(s). The later rows supersede %s earlier ones. %d restart(s) do "
                "not carry on one step later, and no transition is counted across those.",
                *(self.label, len(cuts) - 1, f"{n_superseded:,}", n_breaks),
            )
        if is_uneven:
            advice = either("time='time'", "--time time")
            log.warning("The time step changes within %s; give %s.", self.label, advice)
