"""PLUMED's COLVAR files, whose ``#!`` lines name the columns and come again after a restart."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ulamgraph.data.readers.text import Row, in_blocks, lines_of
from ulamgraph.data.table import Block, Table
from ulamgraph.data.timing.times import TOLERANCE
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log

_FIELDS = re.compile(r"\s*#!\s*FIELDS\s+(\S.*)")
_LIMIT = re.compile(r"\s*#!\s*SET\s+(min|max)_(\S+)\s+(\S+)")
_MULTIPLE_OF_PI = re.compile(r"([+-]?)(\d+\.?\d*|\.\d+)?\*?pi(?:/([1-9]\d*\.?\d*))?")


def is_plumed(path: Path) -> bool:
    return any(_FIELDS.match(line) for line in islice(lines_of(path), 50))


@dataclass
class _Leg:
    """The rows from one start of the simulation. A later start replaces those from ``cut`` on."""

    line: int
    first_time: float
    cut: float = math.inf


class PlumedTable(Table):
    is_slow = True
    row_word = "line"

    def __init__(self, path: Path, wanted: Sequence[str], only_axes: bool) -> None:
        """``wanted`` are the columns that the user gave; ``only_axes`` means no track or time."""
        self.label, self._path, self._only_axes = str(path), path, only_axes
        self._fields: list[str] = []
        self._limits: dict[tuple[str, str], set[str]] = {}
        self._n_first = 0
        for line in lines_of(path):
            if "#" not in line:
                continue
            if found := _FIELDS.match(line):
                self._fields += [name for name in found[1].split() if name not in self._fields]
                self._n_first = self._n_first or len(self._fields)
            elif found := _LIMIT.match(line):
                self._limits.setdefault((found[2], found[1]), set()).add(found[3])
        # Columns that are asked for by number alone go by their numbers, as with no header.
        by_number = all(re.fullmatch(r"x?\d+", n) and n not in self._fields for n in wanted)
        self.names = [""] * len(self._fields) if wanted and by_number else self._fields

    def default_columns(self, taken: Sequence[int], pairs: bool) -> list[int]:
        clock = [i for i, name in enumerate(self._fields) if name == "time"]
        added_later = range(self._n_first, len(self._fields))
        return super().default_columns([*taken, *clock, *added_later], pairs)

    def periods(self, column: int) -> set[tuple[float, float]]:
        name = self._fields[column]
        lows, highs = (self._limits.get((name, end), ()) for end in ("min", "max"))
        return {(self._limit(low), self._limit(high)) for low in lows for high in highs}

    def _limit(self, text: str) -> float:
        if found := _MULTIPLE_OF_PI.fullmatch(text.lower()):
            return float(found[1] + (found[2] or "1")) * math.pi / float(found[3] or 1)
        try:
            return float(text)
        except ValueError as error:
            raise InputError(
                f"{self.label} sets a period's end to {text!r}, which is no number; give "
                f"{option('bounds')}."
            ) from error

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        if self._only_axes and "time" in self._fields:
            return in_blocks(self._surviving_rows(), columns)
        return in_blocks(((line, row) for line, row, _ in self._rows()), columns)

    def _rows(self) -> Iterator[tuple[int, list[str], bool]]:
        """Each row's line, its fields in one fixed order, and whether a header comes before it."""
        header, follows_header = self._fields[: self._n_first], True
        for line, text in enumerate(lines_of(self._path), 1):
            if row := text.partition("#")[0].split():
                if len(row) != len(header):
                    raise self.wrong_width(line, len(row), len(header))
                if header != self._fields:
                    named = dict(zip(header, row, strict=True))
                    row = [named.get(name, "nan") for name in self._fields]
                yield line, row, follows_header
                follows_header = False
            if "#" in text and (found := _FIELDS.search(text)):
                header, follows_header = found[1].split(), True

    def _time(self, row: list[str]) -> float:
        try:
            return float(row[self._fields.index("time")])
        except ValueError:
            return math.nan

    def _legs(self) -> list[_Leg]:
        """A clock that starts all over again begins a new trajectory, and replaces nothing."""
        legs, trajectory, previous = list[_Leg](), list[_Leg](), math.nan
        for line, row, follows_header in self._rows():
            time = self._time(row)
            if follows_header or time < previous:
                if trajectory and not time > trajectory[0].first_time:
                    trajectory = []
                for leg in trajectory:
                    leg.cut = min(leg.cut, time)
                trajectory.append(_Leg(line, time))
                legs.append(trajectory[-1])
            previous = time
        return legs

    def _surviving_rows(self) -> Iterator[Row]:
        """With a missing point wherever a restart does not carry on one step later."""
        cuts = {leg.line: leg.cut for leg in self._legs()}
        cut, previous, step = math.inf, None, math.nan
        n_superseded, n_breaks, at_seam, is_uneven = 0, 0, False, False
        for line, row, _ in self._rows():
            time = self._time(row)
            if line in cuts:
                cut, at_seam = cuts[line], previous is not None
            if time >= cut - (TOLERANCE * step if step > 0 else 0):
                n_superseded += 1
                continue
            if at_seam and not abs(time - (previous or 0) - step) <= TOLERANCE * step:
                n_breaks += 1
                yield line, ["nan"] * len(row)
            elif previous is not None:
                is_uneven |= abs(time - previous - step) > step / 4
                step = time - previous
            previous, at_seam = time, False
            yield line, row
        if n_superseded or n_breaks:
            log.warning(
                "%s has %d restart(s). The later rows supersede %s earlier ones, and a missing "
                "point marks each of the %d that do not carry on one step later.",
                *(self.label, len(cuts) - 1, f"{n_superseded:,}", n_breaks),
            )
        if is_uneven:
            mend = either("time='time'", "--time time")
            log.warning("The time step changes within %s; give %s.", self.label, mend)
