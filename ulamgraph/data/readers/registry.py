"""Chooses the reader for a file or an array, and tells when a file has changed."""

import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import TypeGuard

from ulamgraph.data.cf import coordinates, netcdf, zarr_store
from ulamgraph.data.cf.trajectories import TrajectoryTable
from ulamgraph.data.cf.variables import Dataset
from ulamgraph.data.cf.xarray_dataset import from_xarray, is_xarray
from ulamgraph.data.readers import arrays, matlab
from ulamgraph.data.readers.plumed import PlumedTable, is_plumed
from ulamgraph.data.readers.text import TextTable
from ulamgraph.data.table import Table
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either, option

_SMALL_FILE = 1 << 24
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def open_table(
    source: object,
    label: str,
    wanted: Sequence[str],
    only_axes: bool,
    sheet: str | int | None = None,
) -> Table:
    """``wanted`` are the columns that the user gave; ``only_axes`` means no track or time."""
    is_workbook = is_path(source) and Path(source).suffix.lower() in _WORKBOOKS
    if sheet is not None and not is_workbook:
        raise InputError(
            f"{source if is_path(source) else label.capitalize()} is not a spreadsheet "
            f"({', '.join(_WORKBOOKS)}), and has no use for {option('sheet')}; leave that out."
        )
    if not is_path(source):
        if is_xarray(source) and not _is_plain_array(dataset := from_xarray(source, label)):
            return TrajectoryTable(dataset, wanted)
        return arrays.from_memory(source, label)
    if (path := Path(source)).is_dir():
        table = TrajectoryTable(zarr_store.open_zarr(path), wanted)
        zarr_store.require_all_chunks(path, table.position)
        return table
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    suffix = path.suffix.lower()
    if is_workbook:
        from ulamgraph.data.readers.spreadsheet import open_sheet

        return open_sheet(path, sheet, wanted, only_axes)
    if matlab.is_mat(path):
        return matlab.open_mat(path)
    if start.startswith((*netcdf.CLASSIC, netcdf.HDF5)) or suffix in (".nc", ".nc4"):
        return TrajectoryTable(netcdf.open_netcdf(path), wanted)
    if suffix in (".parquet", ".pq") or start.startswith(b"PAR1\x15"):
        from ulamgraph.data.readers.parquet import ParquetTable

        return ParquetTable(path)
    if suffix == ".npy" or start.startswith(b"\x93NUMPY"):
        return arrays.from_npy(path)
    if suffix == ".npz":
        return arrays.from_npz(path)
    if start.startswith(b"%%MatrixMarket") or path.name.lower().endswith(".mtx.gz"):
        raise InputError(f"{path} holds a matrix; give {either('matrix=True', '--matrix')}.")
    if is_plumed(path):
        return PlumedTable(path, wanted, only_axes)
    return TextTable(path, [name for name in wanted if not name.isdecimal()], only_axes)


def _is_plain_array(dataset: Dataset) -> bool:
    """A lone variable of two dimensions is (points, axes), unless one is named for tracks."""
    shapes = [v.stored_dims for v in dataset.variables.values() if v.stored_dims != (v.name,)]
    is_lone = len(shapes) == 1 and len(shapes[0]) == 2 and not coordinates.position(dataset)
    return is_lone and not any(map(coordinates.TRACK.fullmatch, shapes[0]))


def is_path(source: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike)


def stamp(path: Path) -> tuple[int, ...] | None:
    """A small file can be written twice within one tick of the clock, so it is checksummed too."""
    try:
        files = sorted(path.rglob("*")) if zarr_store.is_zarr(path) else [path]
        found = [file.stat() for file in files]
        checksum = 0
        if sum(status.st_size for status in found) <= _SMALL_FILE:
            for file in filter(Path.is_file, files):
                checksum = zlib.crc32(file.read_bytes(), checksum)
    except OSError:
        return None
    return hash(tuple((s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in found)), checksum
