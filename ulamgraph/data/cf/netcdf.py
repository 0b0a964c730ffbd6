"""Opens NetCDF 3 and 4 files as a ``Dataset``, and checks that they are not truncated."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ulamgraph.data.cf.encoding import Encoding, netcdf_default_fill
from ulamgraph.data.cf.variables import Dataset, Reader, Variable, damaged_error, needs_extra_error

#: The first bytes of the three versions of NetCDF 3.
CLASSIC_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
#: The first bytes of an HDF5 file, which is what a NetCDF 4 file is.
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
#: The bytes in a value of each of NetCDF 3's types, by its number.
_WIDTHS = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def open_netcdf(path: Path) -> Dataset:
    """Return the variables and attributes of a NetCDF file. The values are read only on demand."""
    # The path is made absolute, since netCDF4 would download one that looks like a URL.
    label, path = str(path), path.absolute()
    try:
        import netCDF4
    except ImportError as error:
        raise needs_extra_error(label, "a NetCDF file") from error
    _require_not_truncated(path, label)

    @contextmanager
    def open_file() -> Iterator[Any]:
        """Open the file with netCDF4's decoding switched off, and report its errors as damage."""
        try:
            with netCDF4.Dataset(path) as file:
                file.set_auto_maskandscale(False)
                file.set_auto_chartostring(False)
                yield file
        except (OSError, RuntimeError, UnicodeError, AttributeError) as error:  # From netCDF4.
            raise damaged_error(label, error) from error

    @contextmanager
    def open_reader() -> Iterator[Reader]:
        """Open the file, and provide a function that reads a slice of a variable by name."""
        with open_file() as file:
            yield lambda name, where: np.asarray(file.variables[name][where])

    with open_file() as file:
        variables = {name: _describe(variable) for name, variable in file.variables.items()}
        return Dataset(label, variables, _attributes(file), open_reader)


def _attributes(item: Any) -> dict[str, Any]:
    """Return the attributes of a netCDF4 file or variable as a dict."""
    return {name: item.getncattr(name) for name in item.ncattrs()}


def _describe(variable: Any) -> Variable:
    """Return a ``Variable`` with a netCDF4 variable's dimensions, type, attributes and chunks."""
    is_plain = isinstance(variable.datatype, np.dtype)
    dtype, attrs = variable.dtype if is_plain else np.dtype(object), _attributes(variable)
    encoding = Encoding(dtype, attrs, None if "_FillValue" in attrs else netcdf_default_fill(dtype))
    chunks = variable.chunking()
    chunks = tuple(chunks) if isinstance(chunks, list) else None
    return Variable(
        variable.name, variable.dimensions, variable.shape, dtype, attrs, encoding, chunks
    )


def _require_not_truncated(path: Path, label: str) -> None:
    """Raise InputError if a NetCDF 3 file is shorter than its header says.

    The library would silently read zeros past the end. It does check the length of a NetCDF 4 file.
    """
    length = path.stat().st_size
    with path.open("rb") as file:
        if (start := file.read(4)) not in CLASSIC_MAGIC:
            return
        try:
            needed = _Header(file, start[3], length).end_of_data()
        except (EOFError, LookupError) as error:
            raise damaged_error(label, "its header cannot be read") from error
    if length < needed:
        raise damaged_error(label, f"it has {length:,} of {needed:,} bytes")


class _Header:
    """Parses the header of a NetCDF 3 file, following "File Format Specifications" in its guide.

    ``file`` is positioned after the magic bytes, ``version`` is the last of those bytes, and
    ``length`` is the size of the file.
    """

    def __init__(self, file: BinaryIO, version: int, length: int) -> None:
        self._file, self._length = file, length
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def _read_int(self, width: int = 0) -> int:
        """Read a big-endian integer of ``width`` bytes; by default, as wide as a count."""
        width = width or self._count_bytes
        if len(raw := self._file.read(width)) < width:
            raise EOFError
        return int.from_bytes(raw)

    def _skip_values(self, width: int) -> None:
        """Read a count, and skip that many values of ``width`` bytes each, with their padding."""
        if (size := _padded_size(self._read_int() * width)) > self._length:
            raise EOFError
        self._file.seek(size, 1)

    def _named_items(self) -> Iterator[None]:
        """Step through the header's list of dimensions, attributes or variables.

        Yields once for each item, after skipping its name. The caller must read the rest of the
        item.
        """
        self._read_int(4)  # The list's tag.
        for _ in range(self._read_int()):
            self._skip_values(1)
            yield

    def _skip_attributes(self) -> None:
        """Skip a list of attributes, each of which is a name, a type and some values."""
        for _ in self._named_items():
            self._skip_values(_WIDTHS[self._read_int(4)])

    def end_of_data(self) -> int:
        """Read the whole header, and return the file size in bytes that its data needs."""
        n_records = self._read_int()
        dimensions = [self._read_int() for _ in self._named_items()]
        self._skip_attributes()
        ends, records = [0], []
        for _ in self._named_items():
            shape = [dimensions[self._read_int()] for _ in range(self._read_int())]
            self._skip_attributes()
            size = _WIDTHS[self._read_int(4)] * math.prod(filter(None, shape))
            self._read_int()  # The size again, which overflows for a large variable.
            end = self._read_int(self._offset_bytes) + size
            if 0 in shape:  # The header gives the unlimited (record) dimension the length 0.
                records.append((end, size))
            else:
                ends.append(end)
        stride = sum(size if len(records) == 1 else _padded_size(size) for _, size in records)
        return max(ends + [end + (n_records - 1) * stride for end, _ in records if n_records])


def _padded_size(size: int) -> int:
    """Return a size in bytes rounded up to a multiple of 4, to which NetCDF 3 pads everything."""
    return size + -size % 4
