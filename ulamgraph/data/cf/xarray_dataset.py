"""Wraps an xarray Dataset as our ``Dataset``, whether or not xarray has decoded its values."""

from contextlib import nullcontext
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Floats
from ulamgraph.data.cf.encoding import Encoding, netcdf_default_fill
from ulamgraph.data.cf.position import RELATIONS
from ulamgraph.data.cf.variables import Dataset, Variable

#: The attributes that xarray moves to a variable's ``encoding`` when it decodes the values.
_APPLIED = "scale_factor", "add_offset", "_Unsigned", "missing_value"
#: The keys of ``encoding`` that show that a variable came from a Zarr store.
_ZARR_KEYS = {"compressor", "compressors", "fill_value"}


def from_xarray(source: Any, label: str) -> Dataset:
    """Return an xarray Dataset as our ``Dataset``, in which cftime dates read as numbers."""
    arrays = {str(name): array for name, array in source.variables.items()}
    clocks = {name: _cftime_attributes(array) for name, array in arrays.items()}

    def read(name: str, where: tuple[slice, ...]) -> NDArray[Any]:
        values = np.asarray(arrays[name][where].values)
        return _dates_as_numbers(values, **clocks[name]) if clocks[name] else values

    variables = {name: _describe(name, array, clocks[name]) for name, array in arrays.items()}
    return Dataset(label, variables, source.attrs, lambda: nullcontext(read))


def _cftime_attributes(array: Any) -> dict[str, str]:
    """Return the units and calendar in which to count a variable's cftime dates; {} if it has none.

    xarray uses cftime's objects for dates that NumPy cannot hold, such as those of a 360-day year.
    They count from 1970, unless they are so close together that a float would blur them.
    """
    if array.dtype != object or not array.size:
        return {}
    corner = array[(slice(100),) * array.ndim].values
    if not (dates := sorted({item for item in corner.flat if hasattr(item, "calendar")})):
        return {}
    is_fine = dates[0] < dates[-1] < dates[0] + len(dates) * timedelta(milliseconds=1)
    origin = dates[0].strftime("%Y-%m-%d %H:%M:%S") if is_fine else "1970-01-01"
    return {"units": f"seconds since {origin}", "calendar": dates[0].calendar}


def _dates_as_numbers(dates: NDArray[np.object_], units: str, calendar: str) -> Floats:
    """Return cftime dates as numbers in ``units``, with NaN for what is no date."""
    import cftime

    numbers = np.full(dates.shape, np.nan)
    if (is_date := np.vectorize(hasattr, [bool])(dates, "calendar")).any():
        numbers[is_date] = cftime.date2num(dates[is_date], units, calendar)
    return numbers


def _describe(name: str, array: Any, clock: dict[str, str]) -> Variable:
    """Return a ``Variable`` for an xarray variable. ``clock`` describes its cftime dates."""
    dtype = array.dtype if isinstance(array.dtype, np.dtype) else np.dtype(object)
    dtype = np.dtype(float) if clock else dtype
    # xarray can move the names of related variables to the encoding.
    related = {key: array.encoding[key] for key in RELATIONS if key in array.encoding}
    encoding = Encoding(dtype, {}) if clock else _remaining_encoding(array, dtype)
    chunks = array.encoding.get("chunksizes") or array.encoding.get("chunks")
    chunks = tuple(chunks) if np.shape(chunks) == (array.ndim,) else None
    dims, attrs = tuple(map(str, array.dims)), related | array.attrs | clock
    return Variable(name, dims, array.shape, dtype, attrs, encoding, chunks)


def _remaining_encoding(array: Any, dtype: np.dtype[Any]) -> Encoding:
    """Return the decoding that an xarray variable of type ``dtype`` still needs.

    Even where xarray has unpacked the values, it has not applied the valid range, nor masked the
    entries that were never written, nor an unsigned ``missing_value`` that is stored as signed.
    """
    applied = {key: array.encoding[key] for key in _APPLIED if array.encoding.get(key) is not None}
    stored = array.encoding.get("dtype", dtype)
    stored = np.dtype(stored) if dtype.kind in "iuf" else dtype
    unwritten = None
    if _ZARR_KEYS & set(array.encoding):
        unwritten = array.encoding.get("fill_value") or None
    elif "dtype" in array.encoding and "_FillValue" not in array.encoding | array.attrs:
        unwritten = netcdf_default_fill(stored)
    if applied:
        return Encoding(stored, applied | array.attrs, unwritten, is_unpacked=True)
    return Encoding(dtype, array.attrs, unwritten)
