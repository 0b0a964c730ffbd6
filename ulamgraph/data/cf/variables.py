"""Describes a dataset's variables, and reads their values and the units of their times."""

import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.data.cf.encoding import Encoding
from ulamgraph.errors import InputError

#: Takes a variable's name and a slice for each dimension, and returns those values undecoded.
Reader = Callable[[str, tuple[slice, ...]], NDArray[Any]]
_SECONDS_PER_UNIT = {
    **dict.fromkeys(("ns", "nanosecond"), 1e-9),
    **dict.fromkeys(("us", "microsecond"), 1e-6),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86400),
    "week": 7 * 86400,
}
_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
_GREGORIAN_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
#: Matches the date, in UTC, in units such as "days since 1950-01-01 00:00:00".
_ORIGIN = re.compile(
    r"(\d{4})-(\d\d?)-(\d\d?)(?:[t ]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)? ?"
    r"(?:z|utc|\+0?0:?00)?"
)


@dataclass(frozen=True)
class Clock:
    """Converts a stored time to seconds, as ``origin + unit * value``.

    ``origin`` is in seconds since 1970. It is None if the times are taken as mere durations, as
    they are when they count from no Gregorian date.
    """

    unit: float
    origin: float | None


@dataclass(frozen=True, eq=False)
class Variable:
    """The description of one named array in a dataset. ``read`` gets its values."""

    name: str
    stored_dims: tuple[str, ...]
    stored_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: Mapping[str, Any]
    encoding: Encoding
    #: The shape of a chunk, which is compressed as a whole and so is best read as a whole.
    chunks: tuple[int, ...] | None = None
    #: The number that an absent chunk of a Zarr array reads as.
    chunk_fill: float | None = None
    #: The name under which the reader knows the variable, if that is not ``name``.
    stored_name: str | None = None

    @property
    def _is_char_array(self) -> bool:
        """Whether the last dimension holds the characters of strings, as NetCDF 3 stores text."""
        return self.dtype == "S1" and bool(self.stored_dims)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension, but for those of length 1 and a string's characters."""
        sizes = list(zip(self.stored_dims, self.stored_shape, strict=True))
        return {dim: n for dim, n in sizes[: len(sizes) - self._is_char_array] if n != 1}

    @property
    def size(self) -> int:
        """The number of values, in which a string counts as one."""
        return int(np.prod(list(self.sizes.values())))

    def text(self, attribute: str) -> str:
        """Return an attribute as stripped text, or "" if the variable lacks it."""
        return str(self.attrs.get(attribute, "")).strip()

    @cached_property
    def clock(self) -> Clock | None:
        """The conversion of this variable to seconds, or None if its units are not a time.

        Every calendar is accepted, since only differences between times matter for counting. A year
        or a month is a unit only in a calendar in which it has a fixed length.
        """
        name, _, start = (part.strip() for part in self.text("units").lower().partition(" since "))
        calendar = self.text("calendar").lower()
        units = dict(_SECONDS_PER_UNIT)
        if days := _DAYS_A_YEAR.get(calendar):
            units |= {"year": days * 86400} | ({"month": 30 * 86400} if days == 360 else {})
        if not (unit := units.get(name) or units.get(name.removesuffix("s"))):
            return None
        # Units below a second keep no origin: seconds since 1970 would lose their last digits.
        has_date = calendar in _GREGORIAN_CALENDARS and unit >= 1
        return Clock(unit, _seconds_since_1970(start) if has_date else None)

    def read(self, reader: Reader, where: Mapping[str, slice]) -> NDArray[Any]:
        """Read and decode the slices ``where``, given by dimension; the others are read whole.

        The result has the dimensions of ``sizes``. Missing values are NaN, or masked if they are
        integers.
        """
        slices = tuple(where.get(dim, slice(None)) for dim in self.stored_dims)
        raw = reader(self.stored_name or self.name, slices)
        if self._is_char_array:
            raw = np.ascontiguousarray(raw).view(f"S{raw.shape[-1]}")[..., 0]
        shape = [len(range(n)[where.get(dim, slice(None))]) for dim, n in self.sizes.items()]
        raw = raw.reshape(shape)
        if raw.dtype.kind not in "iuf":
            return raw
        raw = raw.astype(raw.dtype.newbyteorder("="), copy=False)
        return self.encoding.decode(raw, np.float64 if self.clock else np.float32)


@dataclass(frozen=True)
class Dataset:
    """The variables and global attributes of a NetCDF file, a Zarr store or an xarray Dataset."""

    label: str
    variables: dict[str, Variable]
    attrs: Mapping[str, Any]
    #: Opens the data for one ``with`` block. No file is held open between passes, since users
    #: give thousands at once.
    open_reader: Callable[[], AbstractContextManager[Reader]] = field(repr=False)


def needs_extra_error(label: str, kind: str) -> InputError:
    """Return the error for a ``kind`` of file whose optional library is not installed."""
    return InputError(f"{label} is {kind}; to read it, `pip install 'ulamgraph[data]'`.")


def damaged_error(label: str, fault: object) -> InputError:
    """Return the error for a damaged file; ``fault`` is an exception or a text that says why."""
    reason = getattr(fault, "strerror", None) or str(fault).partition("\n")[0] or repr(fault)
    return InputError(f"{label} is damaged or cut short ({reason}); get a whole copy.")


def _seconds_since_1970(text: str) -> float | None:
    """Return a date such as "1950-01-01 00:00:00" as seconds since 1970, or None if it is unusual.

    Only messages need the date, so another time zone, or a year before the Gregorian calendar, may
    be left unread.
    """
    if not (match := _ORIGIN.fullmatch(text)) or int(match[1]) < 1583:
        return None
    year, month, day, hour, minute, second = (float(part or 0) for part in match.groups())
    first = np.datetime64(int(12 * (year - 1970) + month - 1), "M").astype("M8[s]").astype(float)
    return float(first + 86400 * (day - 1) + 3600 * hour + 60 * minute + second)
