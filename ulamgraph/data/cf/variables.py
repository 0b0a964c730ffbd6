"""Named arrays with dimensions and attributes, and what the CF conventions make of their values."""

import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ulamgraph.errors import InputError

#: Gives part of the variable of that name, as it is stored.
Reader = Callable[[str, tuple[slice, ...]], NDArray[Any]]
#: NetCDF leaves 9.97e36 where nothing was written, and NOAA's drifter files -1e34.
_NO_VALUE = 1e30
_SECONDS = {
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
_OUR_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
_ORIGIN = re.compile(
    r"(\d{4})-(\d\d?)-(\d\d?)(?:[t ]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)? ?"
    r"(?:z|utc|\+0?0:?00)?"
)


@dataclass(frozen=True)
class Clock:
    """A stored time is ``origin + unit * value`` seconds after 1970, or after no date of ours."""

    unit: float
    origin: float | None

    @property
    def kind(self) -> Literal["date", "duration"]:
        return "duration" if self.origin is None else "date"


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    stored_dims: tuple[str, ...]
    stored_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: Mapping[str, Any]
    #: The shape of the parts that are compressed, and best read, as a whole.
    chunks: tuple[int, ...] | None = None

    @property
    def _is_spelt(self) -> bool:
        """NetCDF 3 has no strings, but a last dimension of characters."""
        return self.dtype == "S1" and bool(self.stored_dims)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Of the dimensions along which it can vary."""
        sizes = list(zip(self.stored_dims, self.stored_shape, strict=True))
        return {dim: n for dim, n in sizes[: len(sizes) - self._is_spelt] if n != 1}

    @property
    def size(self) -> int:
        return int(np.prod(list(self.sizes.values())))

    def text(self, attribute: str) -> str:
        return str(self.attrs.get(attribute, "")).strip()

    def numbers(self, attribute: str) -> NDArray[Any]:
        """Empty if there are none. Some writers give them as text."""
        values = np.ravel(self.attrs.get(attribute, []))
        if values.dtype.kind in "iuf":
            return values
        with suppress(ValueError):
            return np.array(" ".join(map(str, values)).replace(",", " ").split(), float)
        return np.empty(0)

    @cached_property
    def clock(self) -> Clock | None:
        """None if its units are no time. In any calendar, equal differences last equally long."""
        name, _, start = (part.strip() for part in self.text("units").lower().partition(" since "))
        calendar = self.text("calendar").lower()
        units = dict(_SECONDS)
        if days := _DAYS_A_YEAR.get(calendar):
            units |= {"year": days * 86400} | ({"month": 30 * 86400} if days == 360 else {})
        if not (unit := units.get(name) or units.get(name.removesuffix("s"))):
            return None
        # Seconds since 1970 would lose the last digits of a fast clock.
        is_ours = calendar in _OUR_CALENDARS and unit >= 1
        return Clock(unit, _seconds_since_1970(start) if is_ours else None)

    def read(self, reader: Reader, where: Mapping[str, slice]) -> NDArray[Any]:
        """Along ``sizes``, unpacked, and with NaN or a mask for what is missing."""
        raw = reader(self.name, tuple(where.get(dim, slice(None)) for dim in self.stored_dims))
        if self._is_spelt:
            raw = np.ascontiguousarray(raw).view(f"S{raw.shape[-1]}")[..., 0]
        shape = [len(range(n)[where.get(dim, slice(None))]) for dim, n in self.sizes.items()]
        raw = raw.reshape(shape)
        if raw.dtype.kind not in "iuf":
            return raw
        return self._decoded(raw.astype(raw.dtype.newbyteorder("="), copy=False))

    def _decoded(self, raw: NDArray[Any]) -> NDArray[Any]:
        """Fill values and the valid range are in the stored units, before any unpacking."""
        is_missing = abs(raw) > _NO_VALUE if raw.dtype.kind == "f" else np.zeros(raw.shape, bool)
        if raw.dtype == np.int64:  # xarray writes NaT so, and declares no fill value.
            is_missing = raw == np.iinfo(np.int64).min
        for fill in (*self.numbers("_FillValue"), *self.numbers("missing_value")):
            is_missing |= raw == self._as_stored(fill)
        is_unsigned = raw.dtype.kind == "i" and self.text("_Unsigned").lower() == "true"
        values = raw = raw.view(f"u{raw.itemsize}") if is_unsigned else raw
        scale, offset = (self.numbers(name)[:1] for name in ("scale_factor", "add_offset"))
        if packing := [part.dtype for part in (scale, offset) if len(part)]:
            precise = np.float64 if self.clock else np.float32
            values = raw.astype(np.result_type(raw.dtype, precise, *packing))
            values *= scale[0] if len(scale) else 1
            values += offset[0] if len(offset) else 0
        both = self.numbers("valid_range")
        for end, limits in enumerate((self.numbers("valid_min"), self.numbers("valid_max"))):
            for limit in both[end : end + 1] if len(both) == 2 else limits[:1]:
                if packing and raw.dtype.kind != "f" and limit.dtype.kind == "f":
                    # Against the rules but common: the range is in the unpacked units.
                    slack = abs(scale[0]) / 2 if len(scale) else 0
                    is_missing |= values > limit + slack if end else values < limit - slack
                    continue
                limit = self._as_stored(limit)
                limit = limit + 2 ** (8 * raw.itemsize) if is_unsigned and limit < 0 else limit
                is_missing |= raw > limit if end else raw < limit
        if not is_missing.any():
            return values
        if values.dtype.kind == "f":
            return np.where(is_missing, values.dtype.type("nan"), values)
        return np.ma.array(values, mask=is_missing)

    def _as_stored(self, number: np.number[Any]) -> Any:
        """An attribute may be in double precision where the values are in single."""
        with np.errstate(over="ignore"):
            return self.dtype.type(number) if self.dtype.kind == "f" else number.item()


@dataclass(frozen=True)
class Dataset:
    """A NetCDF file, a Zarr store or an xarray Dataset."""

    label: str
    variables: dict[str, Variable]
    attrs: Mapping[str, Any]
    #: No file is held open between passes, since users give thousands at once.
    opened: Callable[[], AbstractContextManager[Reader]] = field(repr=False)


def needs_extra(label: str, kind: str) -> InputError:
    return InputError(f"{label} is {kind}; to read it, `pip install 'ulamgraph[data]'`.")


def damaged(label: str, fault: object) -> InputError:
    reason = getattr(fault, "strerror", None) or str(fault).partition("\n")[0] or repr(fault)
    return InputError(f"{label} is damaged or cut short ({reason}); get a whole copy.")


def _seconds_since_1970(text: str) -> float | None:
    """Only messages need the date, so an unusual one may be left unread."""
    if not (found := _ORIGIN.fullmatch(text)) or int(found[1]) < 1583:
        return None
    year, month, day, hour, minute, second = (float(part or 0) for part in found.groups())
    first = np.datetime64(int(12 * (year - 1970) + month - 1), "M").astype("M8[s]").astype(float)
    return float(first + 86400 * (day - 1) + 3600 * hour + 60 * minute + second)
