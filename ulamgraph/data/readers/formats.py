"""What the readers share: how a file's format is recognised, and what a reader is asked for."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ulamgraph.data.cf import netcdf
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either


class File(NamedTuple):
    """What a recogniser is shown: a path, its lower-case suffix, and its ``first_bytes``."""

    path: Path
    suffix: str
    start: bytes


class Request(NamedTuple):
    """A file to open as a table, with the user's options that affect how it is read."""

    path: Path
    #: The columns that the user gave as axes, track or time, by name or by number.
    wanted: Sequence[str] = ()
    #: Whether the user gave neither a track nor a time, so that only row order makes the steps.
    only_axes: bool = False
    sheet: str | int | None = None
    #: Whether the values are states, which may be words.
    labels: bool = False

    def no_numbers(self, place: str) -> InputError:
        """Return the error for a file or sheet, called ``place``, with no rows of numbers."""
        advice = f" If it holds words that name states, give {either('labels=True', '--labels')}."
        return InputError(f"{place} holds no rows of numbers.{'' if self.labels else advice}")

    @property
    def wanted_names(self) -> list[str]:
        """The wanted columns that were given by name, and so must appear in a header."""
        return [name for name in self.wanted if not name.isdecimal()]


class Format(NamedTuple):
    """The suffixes of a file format, and the magic bytes with which its files can begin."""

    suffixes: tuple[str, ...] = ()
    magic: tuple[bytes, ...] = ()

    def matches(self, file: File) -> bool:
        """Return whether the file has one of the suffixes, or begins with the magic bytes."""
        return file.suffix in self.suffixes or file.start.startswith(self.magic)


WORKBOOK = Format((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"))
NETCDF = Format((".nc", ".nc4"), (*netcdf.CLASSIC_MAGIC, netcdf.HDF5_MAGIC))
PARQUET = Format((".parquet", ".pq"), (b"PAR1\x15",))
NPY = Format((".npy",), (b"\x93NUMPY",))
NPZ = Format((".npz",))
MATRIX_MARKET = Format((".mtx", ".mm"), (b"%%MatrixMarket",))


def first_bytes(path: Path) -> bytes:
    """Return the first 128 bytes of a file: as many as MATLAB's header, the longest we check."""
    try:
        with path.open("rb") as file:
            return file.read(128)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
