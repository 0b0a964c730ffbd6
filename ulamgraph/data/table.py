"""What every kind of input looks like once it is open: named columns that arrive in blocks."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either

#: A block of one column: an array, or the fields of a text file.
Column = NDArray[Any] | list[str]
#: Where each row of a block is, as users count; and the columns asked for.
Block = tuple[Sequence[int], list[Column]]
_MOST_AXES = 1000


class Piece(NamedTuple):
    """``points`` has shape (columns, n), with NaN where missing. ``track`` numbers the tracks."""

    #: Floats; or, for labels, whichever integers the file holds.
    points: NDArray[Any]
    track: Integers | None
    time: Floats | None

    def part(self, rows: Mask | slice) -> "Piece":
        track, time = self.track, self.time
        return Piece(
            self.points[:, rows],
            None if track is None else track[rows],
            None if time is None else time[rows],
        )


class Table:
    """``names`` may hold empty strings, for columns that have none."""

    label: str
    names: list[str]
    #: Whether a second pass is so slow that the parsed numbers should be kept.
    is_slow = False
    row_word = "row"
    #: The unit that dates are cut to, unless their steps are so short that it matters.
    time_unit: str | None = None
    #: What users should be told, once, of how it was taken.
    notices: Sequence[str] = ()

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        """Those of ``columns`` that are in ``exact`` keep digits that a float would lose."""
        raise NotImplementedError

    def roles(self) -> tuple[list[int], list[int], list[int]]:
        """The columns that the file itself marks as its axes, its track and its time."""
        return [], [], []

    def shaped(self, columns: Sequence[str], time: Sequence[str], labels: bool) -> "Table":
        """The table as these options would have it, where an array's shape leaves a choice."""
        return self

    def degrees(self, column: int) -> Literal["east", "north", ""] | None:
        """Whether the file marks a column as a longitude, a latitude or neither, if it says."""
        return None

    def clock(self, column: int) -> Literal["date", "duration"] | None:
        """Whether a column's numbers are seconds: since 1970, or since no date of ours."""
        return None

    def periods(self, column: int) -> set[tuple[float, float]]:
        """The ranges over which the file says that a column wraps."""
        return set()

    def recorded_name(self, text: str) -> str:
        """How a run's spec spells a column that the user asked for."""
        return text.casefold()

    def wrong_width(self, line: int, found: int, expected: int) -> InputError:
        return InputError(
            f"{self.label}, line {line}: it has {found} field(s) where the others have "
            f"{expected}; mend it, with NA for a missing value."
        )

    def name(self, column: int) -> str:
        return self.names[column] or f"x{column}"

    def error(self, row: int, column: int, fault: str) -> InputError:
        return InputError(
            f"{self.label}, {self.row_word} {row}, column {self.name(column)}: {fault}"
        )

    def find(self, wanted: Sequence[str | int]) -> list[int]:
        """Columns by name, in any letter case, or by number from 0."""
        return [column for item in wanted for column in self._find(str(item).strip())]

    def _find(self, text: str) -> list[int]:
        names = [self.name(column) for column in range(len(self.names))]
        for fold in str, str.casefold:
            found = [column for column, name in enumerate(names) if fold(name) == fold(text)]
            if len(found) > 1:
                raise InputError(
                    f"{self.label} has {len(found)} columns named {text!r}; give a number from 0."
                )
            if found:
                return found
        if text.isdecimal() and int(text) < len(names):
            return [int(text)]
        raise InputError(f"{self.label} has no column {text!r}; it has {', '.join(names[:30])}.")

    def default_columns(self, taken: Sequence[int], pairs: bool) -> list[int]:
        """All the others, but for the nameless index that pandas and R put first."""
        has_index = not self.names[0] and len(self.names) > 1 and all(self.names[1:])
        columns = [column for column in range(has_index, len(self.names)) if column not in taken]
        if len(columns) > _MOST_AXES:
            raise self.too_wide(len(columns))
        return columns

    def too_wide(self, n_columns: int) -> InputError:
        return InputError(
            f"{self.label} has {n_columns:,} columns. A row is a point and a column an "
            f"axis: choose some with {either('columns=', '--columns')}, or transpose it; or, if "
            f"all are axes, give {either('clusters=', '--clusters N')}"
            + (" and name them." if n_columns > _MOST_AXES else ".")
        )


def is_text(column: Column) -> bool:
    return isinstance(column, list) or column.dtype.kind in "OUST"


def as_text(column: Column) -> list[str]:
    if isinstance(column, list):
        return column
    values = np.ma.asarray(column).tolist()
    return [
        v.decode(errors="replace") if isinstance(v, bytes) else "" if v is None else str(v)
        for v in values
    ]
