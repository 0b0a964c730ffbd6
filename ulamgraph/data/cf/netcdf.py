"""NetCDF 3 and 4 files."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ulamgraph.data.cf.variables import Dataset, Reader, Variable, damaged, needs_extra

CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5 = b"\x89HDF\r\n\x1a\n"
#: The bytes in a value of each of NetCDF 3's types, by its number.
_WIDTHS = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def open_netcdf(path: Path) -> Dataset:
    label, path = str(path), path.absolute()  # The library would fetch what looks like an address.
    try:
        import netCDF4
    except ImportError as error:
        raise needs_extra(label, "a NetCDF file") from error
    _require_whole(path, label)

    @contextmanager
    def held() -> Iterator[Any]:
        try:
            with netCDF4.Dataset(path) as file:
                file.set_auto_maskandscale(False)
                file.set_auto_chartostring(False)
                yield file
        except (OSError, RuntimeError, UnicodeError, AttributeError) as error:  # The library's own.
            raise damaged(label, error) from error

    @contextmanager
    def opened() -> Iterator[Reader]:
        with held() as file:
            yield lambda name, where: np.asarray(file.variables[name][where])

    with held() as file:
        variables = {
            name: _described(variable, netCDF4.default_fillvals)
            for name, variable in file.variables.items()
        }
        return Dataset(label, variables, _attributes(file), opened)


def _attributes(item: Any) -> dict[str, Any]:
    return {name: item.getncattr(name) for name in item.ncattrs()}


def _described(variable: Any, default_fills: dict[str, Any]) -> Variable:
    is_plain = isinstance(variable.datatype, np.dtype)
    dtype, attrs = variable.dtype if is_plain else np.dtype(object), _attributes(variable)
    if dtype.kind in "iu" and dtype.itemsize > 1:  # What was never written has this value.
        attrs.setdefault("_FillValue", dtype.type(default_fills[dtype.str[1:]]))
    chunks = variable.chunking()
    chunks = tuple(chunks) if isinstance(chunks, list) else None
    return Variable(variable.name, variable.dimensions, variable.shape, dtype, attrs, chunks)


def _require_whole(path: Path, label: str) -> None:
    """The library reads zeros past the end of a NetCDF 3 file. It does check NetCDF 4's length."""
    length = path.stat().st_size
    with path.open("rb") as file:
        if (start := file.read(4)) not in CLASSIC:
            return
        try:
            needed = _Header(file, start[3], length).end_of_data()
        except (EOFError, LookupError) as error:
            raise damaged(label, "its header cannot be read") from error
    if length < needed:
        raise damaged(label, f"it has {length:,} of {needed:,} bytes")


class _Header:
    """Walks through the header of NetCDF 3, as "File Format Specifications" in its guide has it."""

    def __init__(self, file: BinaryIO, version: int, length: int) -> None:
        self._file, self._length = file, length
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def _number(self, width: int = 0) -> int:
        width = width or self._count_bytes
        if len(raw := self._file.read(width)) < width:
            raise EOFError
        return int.from_bytes(raw)

    def _skip(self, width: int) -> None:
        """A count, and so many values."""
        if (size := _padded(self._number() * width)) > self._length:
            raise EOFError
        self._file.seek(size, 1)

    def _named_items(self) -> Iterator[None]:
        self._number(4)  # The list's tag.
        for _ in range(self._number()):
            self._skip(1)
            yield

    def _skip_attributes(self) -> None:
        for _ in self._named_items():
            self._skip(_WIDTHS[self._number(4)])

    def end_of_data(self) -> int:
        n_records = self._number()
        dimensions = [self._number() for _ in self._named_items()]
        self._skip_attributes()
        ends, records = [0], []
        for _ in self._named_items():
            shape = [dimensions[self._number()] for _ in range(self._number())]
            self._skip_attributes()
            size = _WIDTHS[self._number(4)] * math.prod(filter(None, shape))
            self._number()  # The size again, which overflows for a large variable.
            end = self._number(self._offset_bytes) + size
            if 0 in shape:  # The dimension that can grow has no length here.
                records.append((end, size))
            else:
                ends.append(end)
        stride = sum(size if len(records) == 1 else _padded(size) for _, size in records)
        return max(ends + [end + (n_records - 1) * stride for end, _ in records if n_records])


def _padded(size: int) -> int:
    return size + -size % 4
