"""Decodes stored numbers as the CF conventions prescribe: signedness, packing and missing values.

The tests hold this against xarray. Unlike xarray, it also applies the valid range, and takes
entries that were never written for missing.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Mask

#: Floats larger than this in magnitude are missing, even if no fill value is declared. NetCDF
#: leaves 9.97e36 where nothing was written, and NOAA's drifter files -1e34.
_LARGEST = 1e30


def netcdf_default_fill(dtype: np.dtype[Any]) -> float | None:
    """Return what NetCDF leaves in unwritten entries of a variable that declares no fill value.

    A byte has no such value, since NetCDF's guide says that all 256 may be data.
    """
    if dtype.kind == "f":
        return 9.969209968386869e36
    if dtype.kind not in "iu" or dtype.itemsize == 1:
        return None
    limits, is_long = np.iinfo(dtype), dtype.itemsize == 8
    return limits.min + 1 + is_long if dtype.kind == "i" else limits.max - is_long


@dataclass(frozen=True)
class Encoding:
    """How one variable's numbers are stored: value = stored * scale_factor + add_offset.

    A value is missing if it equals a fill value or lies outside the valid range. The conventions
    give both in the stored units, before the scaling.
    """

    #: The type in the file.
    dtype: np.dtype[Any]
    attrs: Mapping[str, Any]
    #: The stored value of entries that were never written, if those are to count as missing.
    unwritten: float | None = None
    #: Whether a library has unpacked the values already, so that only the masking is left to do.
    is_unpacked: bool = False

    def decode(self, raw: NDArray[Any], least_precision: type[np.floating[Any]]) -> NDArray[Any]:
        """Return the values that ``raw`` stands for. Missing ones are NaN, or masked if integers.

        Packed values become floats of ``least_precision``, or more if their types need it.
        """
        values = raw
        if not self.is_unpacked:
            values = raw = raw.view(self._meant_dtype)
            if packing := self._packing:
                types = (number.dtype for number in packing.values())
                values = self._unpack(raw, np.result_type(raw.dtype, least_precision, *types))
        is_missing = self._is_fill(raw) | self._is_out_of_range(raw, values)
        if not is_missing.any():
            return values
        if values.dtype.kind == "f":
            return np.where(is_missing, values.dtype.type("nan"), values)
        return np.ma.array(values, mask=is_missing)

    def without_offset(self) -> "Encoding":
        """Return the encoding that leaves ``add_offset`` out, which would round small differences.

        A valid range is left out with it, since it may be in the unpacked units.
        """
        if self.is_unpacked or "add_offset" not in self.attrs:
            return self
        left_out = "add_offset", "valid_range", "valid_min", "valid_max"
        return replace(self, attrs={k: v for k, v in self.attrs.items() if k not in left_out})

    def _numbers(self, attribute: str) -> NDArray[Any]:
        """Return an attribute as a vector of numbers, even if saved as text; empty if absent."""
        values = np.ravel(self.attrs.get(attribute, []))
        if values.dtype.kind in "iuf":
            return values
        with suppress(ValueError):
            return np.array(" ".join(map(str, values)).replace(",", " ").split(), float)
        return np.empty(0)

    @property
    def _meant_dtype(self) -> np.dtype[Any]:
        """The type that the stored bits have, once the attribute ``_Unsigned`` is applied.

        NetCDF 3 has no unsigned types, and OPeNDAP has no signed byte.
        """
        flag = str(self.attrs.get("_Unsigned", "")).strip().lower()
        kind = {("i", "true"): "u", ("u", "false"): "i"}.get((self.dtype.kind, flag))
        return np.dtype(f"{kind or self.dtype.kind}{self.dtype.itemsize}")

    @property
    def _packing(self) -> dict[str, np.number[Any]]:
        """Those of ``scale_factor`` and ``add_offset`` that the variable has."""
        names = "scale_factor", "add_offset"
        return {name: number for name in names for number in self._numbers(name)[:1]}

    def _unpack(self, stored: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
        """Return ``stored * scale_factor + add_offset``, computed in ``dtype`` as xarray does."""
        values = stored.astype(dtype)
        with np.errstate(over="ignore"):
            values *= self._packing.get("scale_factor", 1)
            values += self._packing.get("add_offset", 0)
        return values

    def _comparable(self, number: np.number[Any], raw: NDArray[Any]) -> Any:
        """Return an attribute's number in the form that the same stored value has in ``raw``.

        The attribute may be in double precision where the values are in single, and signed where
        they are unsigned.
        """
        meant, value = self._meant_dtype, number.item()
        if meant.kind == "f":
            with np.errstate(over="ignore"):
                value = meant.type(number)
        elif meant.kind != self.dtype.kind:
            written = np.iinfo(self.dtype)
            if written.min <= value <= written.max and value % 1 == 0:
                value = np.array(int(value), self.dtype).astype(meant).item()
        if self.is_unpacked and self._packing and raw.dtype.kind == "f":
            return self._unpack(np.array([value]), raw.dtype)[0]
        return value

    def _is_fill(self, raw: NDArray[Any]) -> Mask:
        """Return a mask of the values that are fill values, declared or customary."""
        is_fill = abs(raw) > _LARGEST if raw.dtype.kind == "f" else np.zeros(raw.shape, bool)
        if raw.dtype == np.int64:  # xarray writes NaT so, and declares no fill value.
            is_fill = raw == np.iinfo(np.int64).min
        unwritten = np.ravel([] if self.unwritten is None else self.unwritten)
        for fill in (*self._numbers("_FillValue"), *self._numbers("missing_value"), *unwritten):
            is_fill |= raw == self._comparable(fill, raw)
        return is_fill

    def _limits(self) -> Iterator[tuple[np.number[Any], bool]]:
        """Yield each end of the valid range, and whether it is the upper end."""
        if len(valid_range := self._numbers("valid_range")) == 2:
            yield from zip(valid_range, (False, True), strict=True)
            return
        for name in "valid_min", "valid_max":
            yield from ((limit, name == "valid_max") for limit in self._numbers(name)[:1])

    def _is_out_of_range(self, raw: NDArray[Any], values: NDArray[Any]) -> Mask:
        """Return a mask of what lies outside the valid range. ``values`` is ``raw``, unpacked."""
        is_outside = np.zeros(raw.shape, bool)
        scale = float(self._packing.get("scale_factor", 0))
        for limit, is_max in self._limits():
            if self._packing and self.dtype.kind != "f" and limit.dtype.kind == "f":
                # Against the conventions but common: the range is in the unpacked units.
                slack = abs(scale) / 2
                is_outside |= values > limit + slack if is_max else values < limit - slack
                continue
            bound = self._comparable(limit, raw)
            is_reversed = self.is_unpacked and scale < 0
            is_outside |= raw > bound if is_max != is_reversed else raw < bound
        return is_outside
