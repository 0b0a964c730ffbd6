"""Defines ``Table``, which every reader implements, and ``Piece``, a block of parsed rows."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.data.row_numbers import FORMER_INDEX, are_row_numbers
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either

#: A block of one column: an array, or the fields of a text file.
Column = NDArray[Any] | list[str]
#: The row or line numbers of a block, as messages give them, and the columns that were asked for.
Block = tuple[Sequence[int], list[Column]]
#: More columns than this become axes only if the user names them. The limit is a judgement.
_MOST_AXES = 1000
# The reasons for which a row is dropped, as an ingest's account gives them.
PADDING = "padding"
UNPLACED = "with no track or no time"
SUPERSEDED = "superseded by a restart"
REPEATED = "repeated exactly"
INCOMPLETE = "with a missing value"


class Piece(NamedTuple):
    """A block of n consecutive parsed rows: their points, tracks and times."""

    #: Has shape (columns, n), with NaN where a value is missing. Labels may be integers.
    points: NDArray[Any]
    #: The number of each row's track, or None if there is no track column.
    track: Integers | None
    #: Each row's time, or None if there is no time column.
    time: Floats | None

    def track_numbers(self) -> Integers:
        """Return the number of each row's track, which is 0 if there is no track column."""
        return np.zeros(self.points.shape[1], np.int64) if self.track is None else self.track

    def part(self, rows: Mask | slice) -> "Piece":
        """Return the piece that holds only the selected rows."""
        track, time = self.track, self.time
        return Piece(
            self.points[:, rows],
            None if track is None else track[rows],
            None if time is None else time[rows],
        )


class Table:
    """An open input of any format, seen as named columns that are read in blocks of rows."""

    #: What messages call this input, such as its path.
    label: str
    #: The name of each column, or "" for a column that has none.
    names: list[str]
    #: Whether a second pass is so slow that the parsed numbers should be kept.
    is_slow = False
    #: What messages call a row.
    row_word = "row"
    #: The NumPy unit to which dates are truncated. The elapsed time of ``Times`` keeps all digits.
    time_unit: str | None = None
    #: Warnings about how the input was interpreted, which are logged once.
    notices: Sequence[str] = ()
    #: How many rows the last whole pass of ``blocks`` left out, for each reason.
    dropped: Mapping[str, int] = MappingProxyType({})
    #: How many rows of missing values that pass inserted, to mark where a track breaks.
    n_breaks = 0

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        """Yield the values of ``columns``, a block of rows at a time.

        The columns that are also in ``exact`` must keep digits that a float would lose.
        """
        raise NotImplementedError

    def roles(self) -> tuple[list[int], list[int], list[int]]:
        """Return the columns that the file itself marks as its axes, its track and its time."""
        return [], [], []

    def reshaped_for(self, columns: Sequence[str], time: Sequence[str], labels: bool) -> "Table":
        """Return the table laid out to suit the user's options, if an array's shape is ambiguous.

        For example, a two-dimensional array may be (points, axes) or (tracks, time).
        """
        return self

    def degrees(self, column: int) -> Literal["east", "north", ""] | None:
        """Return "east" if the file marks a column as a longitude, or "north" for a latitude.

        The result is "" if the file marks it as neither, and None if the file does not say.
        """
        return None

    def clock(self, column: int) -> Literal["date", "duration"] | None:
        """Return what kind of time a column's numbers are, or None if they are plain numbers.

        A "date" is in seconds since 1970, and a "duration" is in seconds since some other origin.
        """
        return None

    def periods(self, column: int) -> set[tuple[float, float]]:
        """Return the (low, high) ranges over which the file says that a column wraps."""
        return set()

    def recorded_name(self, text: str) -> str:
        """Return the spelling under which a run's spec records the column name ``text``."""
        return text.casefold()

    def wrong_width(self, line: int, n_fields: int, expected: int) -> InputError:
        """Return the error for a line that has the wrong number of fields."""
        return InputError(
            f"{self.label}, line {line}: it has {n_fields} field(s) where the others have "
            f"{expected}; correct it, with NA for a missing value."
        )

    def name(self, column: int) -> str:
        """Return a column's name, or x0, x1 and so on if it has none."""
        return self.names[column] or f"x{column}"

    def place(self, row: int) -> str:
        """Return where a row of ``blocks`` is in the input, for a message: "line 12", say."""
        return f"{self.row_word} {row}"

    def error(self, row: int, column: int, fault: str) -> InputError:
        """Return an error whose message gives the input, the row and the column, then ``fault``."""
        return InputError(f"{self.label}, {self.place(row)}, column {self.name(column)}: {fault}")

    def find(self, wanted: Sequence[str | int]) -> list[int]:
        """Return the numbers of the columns that the user gave by name, or by number from 0."""
        return [column for item in wanted for column in self._find(str(item).strip())]

    def _find(self, text: str) -> list[int]:
        """Return, in a list, the number of the column that ``text`` means; or raise InputError.

        An exact name is tried first, then any letter case, and then a column number.
        """
        names = [self.name(column) for column in range(len(self.names))]
        for fold in str, str.casefold:
            matches = [column for column, name in enumerate(names) if fold(name) == fold(text)]
            if len(matches) > 1:
                raise InputError(
                    f"{self.label} has {len(matches)} columns named {text!r}; give a number from 0."
                )
            if matches:
                return matches
        if text.isdecimal() and int(text) < len(names):
            return [int(text)]
        raise InputError(f"{self.label} has no column {text!r}; it has {', '.join(names[:30])}.")

    def default_columns(self, taken: Sequence[int], pairs: bool) -> list[int]:
        """Return the default axes: every column that is not ``taken`` as a track or a time.

        The nameless index column that pandas and R write first is left out too, and so are the row
        numbers that pandas has turned into a column.
        """
        has_index = not self.names[0] and len(self.names) > 1 and all(self.names[1:])
        columns = [column for column in range(has_index, len(self.names)) if column not in taken]
        columns = [column for column in columns if not self._is_former_index(column)] or columns
        if len(columns) > _MOST_AXES:
            raise self.too_wide(len(columns))
        return columns

    def _is_former_index(self, column: int) -> bool:
        """Return whether a column has a name that pandas gives to an index, and row numbers."""
        if not FORMER_INDEX.fullmatch(self.names[column]):
            return False
        _, [values] = next(self.blocks([column]), ((), [[]]))
        texts = [text.strip() for text in as_text(values)]
        is_whole = all(text.isdecimal() and len(text) < 19 for text in texts)
        return is_whole and are_row_numbers(np.array(list(map(int, texts))))

    def too_wide(self, n_columns: int) -> InputError:
        """Return the error for a table with so many columns that it is probably transposed."""
        return InputError(
            f"{self.label} has {n_columns:,} columns. A row is a point and a column an "
            f"axis: choose some with {either('columns=', '--columns')}, or transpose it; or, if "
            f"all are axes, give {either('clusters=', '--clusters N')}"
            + (" and name them." if n_columns > _MOST_AXES else ".")
        )


def is_text(column: Column) -> bool:
    """Return whether a block of a column holds strings, bytes or Python objects."""
    return isinstance(column, list) or column.dtype.kind in "OUST"


def as_text(column: Column) -> list[str]:
    """Return a block of a column as strings, with "" for masked values and None."""
    if isinstance(column, list):
        return column
    values = np.ma.asarray(column).tolist()
    return [
        value.decode(errors="replace")
        if isinstance(value, bytes)
        else ""
        if value is None
        else str(value)
        for value in values
    ]
