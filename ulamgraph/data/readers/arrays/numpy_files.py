"""Opens ``.npy`` and ``.npz`` files of any size, by mapping them into memory."""

import shutil
import tempfile
import zipfile
import zlib
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ulamgraph.data.readers.arrays.array_table import ArrayTable, sparse_matrix_error
from ulamgraph.data.readers.arrays.track_arrays import Opener
from ulamgraph.data.readers.formats import Request
from ulamgraph.errors import InputError

#: An ``.npz`` file with these arrays was written by ``scipy.sparse.save_npz``.
SPARSE_NPZ_KEYS = {"format", "shape", "data"}


def memory_map(path: Path, label: str) -> NDArray[np.generic]:
    """Return the array in an ``.npy`` file, memory-mapped and read-only. Pickles are refused."""
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # A damaged header raises whatever Python's tokenizer does.
        raise InputError(
            f"{label} is not a whole array of plain numbers ({error}); save it "
            "again with numpy.save."
        ) from error


def open_npy(request: Request) -> ArrayTable:
    """Open an ``.npy`` file as a table, without loading it into memory."""
    label = str(request.path)
    return ArrayTable(label, {"": partial(memory_map, request.path, label)})


def open_npz(request: Request) -> ArrayTable:
    """Open the arrays of an ``.npz`` file as one table. A sparse matrix is refused."""
    arrays, scratch = unzip(request.path)
    if set(arrays) >= SPARSE_NPZ_KEYS:
        raise sparse_matrix_error(str(request.path))
    return ArrayTable(str(request.path), arrays, scratch)


def unzip(path: Path) -> tuple[dict[str, Opener], object]:
    """Unzip an ``.npz`` file to a temporary folder; return its arrays' openers and that folder.

    The caller must keep the folder object for as long as it uses the arrays.
    """
    scratch, arrays = tempfile.TemporaryDirectory(), dict[str, Opener]()
    try:
        with zipfile.ZipFile(path) as archive:
            for number, member in enumerate(archive.namelist()):
                unpacked = Path(scratch.name, str(number))
                with archive.open(member) as packed, unpacked.open("wb") as file:
                    shutil.copyfileobj(packed, file)
                label = f"{member} in {path}"
                arrays[member.removesuffix(".npy")] = partial(memory_map, unpacked, label)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path} is not a whole .npz file ({error}); get a whole copy.") from error
    return arrays, scratch
