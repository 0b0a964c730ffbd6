"""Wraps an xarray Dataset as our ``Dataset``, whether or not xarray has decoded its values."""

from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Floats
from ulamgraph.data.cf.variables import Dataset, Variable

_TIME_UNITS = "seconds since 1970-01-01"


def is_xarray(source: object) -> bool:
    """Return whether ``source`` is an xarray Dataset, without importing xarray."""
    return hasattr(source, "data_vars") and hasattr(source, "variables")


def from_xarray(source: Any, label: str) -> Dataset:
    """Return an xarray Dataset as our ``Dataset``, in which cftime dates read as seconds."""
    arrays = {str(name): array for name, array in source.variables.items()}
    calendars = {name: _calendar(array) for name, array in arrays.items()}

    def read(name: str, where: tuple[slice, ...]) -> NDArray[Any]:
        values = np.asarray(arrays[name][where].values)
        return _seconds_since_1970(values, calendars[name]) if calendars[name] else values

    variables = {name: _describe(name, array, calendars[name]) for name, array in arrays.items()}
    return Dataset(label, variables, source.attrs, lambda: nullcontext(read))


def _calendar(array: Any) -> str:
    """Return the calendar of an xarray variable that holds cftime dates, or "" for any other.

    xarray uses cftime's objects for dates that NumPy cannot hold, such as those of a 360-day year.
    """
    if array.dtype != object or not array.size:
        return ""
    corner = array[(slice(100),) * array.ndim].values
    return next((item.calendar for item in corner.flat if hasattr(item, "calendar")), "")


def _seconds_since_1970(dates: NDArray[np.object_], calendar: str) -> Floats:
    """Return cftime dates as seconds since 1970 in their calendar, with NaN for non-dates."""
    import cftime

    seconds = np.full(dates.shape, np.nan)
    if (is_date := np.vectorize(hasattr, [bool])(dates, "calendar")).any():
        seconds[is_date] = cftime.date2num(dates[is_date], _TIME_UNITS, calendar)
    return seconds


def _describe(name: str, array: Any, calendar: str) -> Variable:
    """Return a ``Variable`` for an xarray variable, with attributes that fit its decoded values.

    ``calendar`` is that of its cftime dates, which are read as seconds, or "" if it has none.
    """
    attrs, encoding = dict(array.attrs), array.encoding
    dtype = array.dtype if isinstance(array.dtype, np.dtype) else np.dtype(object)
    limits = [key for key in ("valid_min", "valid_max", "valid_range") if key in attrs]
    if calendar:
        attrs = {key: attrs[key] for key in attrs if key not in limits}
        attrs, dtype = attrs | {"units": _TIME_UNITS, "calendar": calendar}, np.dtype(float)
    elif "scale_factor" in encoding or "add_offset" in encoding:
        # xarray unpacks the values, but not their valid range. Half a unit allows for rounding.
        scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
        for key in limits:
            limit = np.asarray(attrs.pop(key))
            margin = {"valid_min": -0.5, "valid_max": 0.5}.get(key, np.array([-0.5, 0.5]))
            if limit.dtype.kind in "iu" and scale > 0:
                attrs[key] = (limit + margin) * float(scale) + float(offset)
            elif limit.dtype.kind == "f" and np.dtype(encoding.get("dtype", float)).kind != "f":
                attrs[key] = limit + margin * abs(float(scale))
    chunks = encoding.get("chunksizes") or encoding.get("chunks")
    chunks = tuple(chunks) if np.shape(chunks) == (array.ndim,) else None
    return Variable(name, tuple(map(str, array.dims)), array.shape, dtype, attrs, chunks)
