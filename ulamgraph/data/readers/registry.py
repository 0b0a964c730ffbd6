"""Chooses the reader for a file or an array, and tells when a file has changed.

To add a file format, write its ``Table`` in a file of this folder, and add a line to ``READERS``.
"""

import os
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeGuard

from ulamgraph.data.cf import netcdf, zarr_store
from ulamgraph.data.cf.points import find_points
from ulamgraph.data.cf.trajectories import TrajectoryTable
from ulamgraph.data.readers import formats
from ulamgraph.data.readers.arrays import in_memory, numpy_files
from ulamgraph.data.readers.arrays.xarray_objects import is_xarray, open_xarray
from ulamgraph.data.readers.formats import File, Request
from ulamgraph.data.readers.text import colvars, delimited, plumed, xvg
from ulamgraph.data.readers.unpacked import matlab
from ulamgraph.data.table import Table
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either, option

#: Files of up to this many bytes are cheap enough to checksum at each use. It is a judgement.
_SMALL_FILE = 1 << 24


class Reader(NamedTuple):
    """One file format: a test of whether a file has that format, and the function that opens it."""

    recognises: Callable[[File], bool]
    open: Callable[[Request], Table]


def _open_zarr(request: Request) -> Table:
    """Open a folder as a Zarr store of tracks, and check that no chunk of positions is lost."""
    points = find_points(zarr_store.open_zarr(request.path), request.wanted)
    table = TrajectoryTable(points, request.wanted)
    zarr_store.require_all_chunks(request.path, table.position)
    return table


def _open_workbook(request: Request) -> Table:
    """Open one sheet of a workbook. The reader is imported only when it is needed."""
    from ulamgraph.data.readers.unpacked.spreadsheet import open_sheet

    return open_sheet(request)


def _open_netcdf(request: Request) -> Table:
    """Open a NetCDF file as a table with a row for each point of its tracks."""
    points = find_points(netcdf.open_netcdf(request.path), request.wanted)
    return TrajectoryTable(points, request.wanted)


def _open_parquet(request: Request) -> Table:
    """Open a Parquet file. The reader, and with it DuckDB, is imported only when it is needed."""
    from ulamgraph.data.readers.parquet import ParquetTable

    return ParquetTable(request.path)


def _is_matrix_market(file: File) -> bool:
    """Return whether a file has Matrix Market's banner or, if compressed, its suffix."""
    has_banner = file.start.startswith(formats.MATRIX_MARKET.magic)
    return has_banner or file.path.name.lower().endswith(".mtx.gz")


def _refuse_matrix(request: Request) -> Table:
    """Raise the error that tells the user to read this file as a matrix, and not as points."""
    raise InputError(f"{request.path} holds a matrix; give {either('matrix=True', '--matrix')}.")


#: The first reader that recognises a file opens it. The last four decode the file as text, and
#: raise an error if it is not, so any other format must come before them.
READERS = [
    Reader(lambda file: file.path.is_dir(), _open_zarr),
    Reader(formats.WORKBOOK.matches, _open_workbook),
    Reader(matlab.is_mat, matlab.open_mat),
    Reader(formats.NETCDF.matches, _open_netcdf),
    Reader(formats.PARQUET.matches, _open_parquet),
    Reader(formats.NPY.matches, numpy_files.open_npy),
    Reader(formats.NPZ.matches, numpy_files.open_npz),
    Reader(_is_matrix_market, _refuse_matrix),
    Reader(plumed.is_plumed, plumed.PlumedTable),
    Reader(colvars.is_colvars, colvars.ColvarsTable),
    Reader(xvg.is_xvg, xvg.XvgTable),
    Reader(lambda file: True, delimited.TextTable),
]


def open_table(
    source: object,
    label: str,
    wanted: Sequence[str],
    only_axes: bool,
    sheet: str | int | None = None,
    labels: bool = False,
    track: Sequence[str] = (),
    time: Sequence[str] = (),
    pairs: bool = False,
) -> Table:
    """Open a path, an object of xarray's, a DataFrame, a dict of columns or an array as a table.

    ``label`` is what messages call a source that is in memory. ``wanted`` are the columns that the
    user gave, and ``only_axes`` says that the user gave neither a track nor a time. With
    ``labels``, the values may be words. ``track`` and ``time`` are the names that the user gave
    for those, which may be dimensions of a DataArray. With ``pairs``, a row is a transition.
    """
    workbooks = formats.WORKBOOK.suffixes
    if sheet is not None and not (is_path(source) and Path(source).suffix.lower() in workbooks):
        raise InputError(
            f"{source if is_path(source) else label.capitalize()} is not a spreadsheet "
            f"({', '.join(workbooks)}), and has no use for {option('sheet')}; leave that out."
        )
    if not is_path(source):
        if is_xarray(source):
            return open_xarray(source, label, wanted, track, time, labels, pairs)
        return in_memory.from_memory(source, label)
    path = Path(source)
    file = File(path, path.suffix.lower(), b"" if path.is_dir() else formats.first_bytes(path))
    reader = next(reader for reader in READERS if reader.recognises(file))
    return reader.open(Request(path, wanted, only_axes, sheet, labels))


def is_path(source: object) -> TypeGuard[str | os.PathLike[str]]:
    """Return whether a source of data is the name of a file or folder, and not data in memory."""
    return isinstance(source, str | os.PathLike)


def stamp(path: Path) -> tuple[int, ...] | None:
    """Return a fingerprint that changes when a file or Zarr store does; None if it is unreadable.

    The fingerprint hashes each file's inode, size and times of change. A small file can be written
    twice within one tick of the clock, so its content is checksummed too.
    """
    try:
        files = sorted(path.rglob("*")) if zarr_store.is_zarr(path) else [path]
        stats = [file.stat() for file in files]
        checksum = 0
        if sum(status.st_size for status in stats) <= _SMALL_FILE:
            for file in filter(Path.is_file, files):
                checksum = zlib.crc32(file.read_bytes(), checksum)
    except OSError:
        return None
    return hash(tuple((s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in stats)), checksum
