"""Arrays in memory, and ``.npy`` and ``.npz`` files of any size."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.data.table import Block, Table
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either

_ROWS = 1 << 18
#: A file is mapped afresh for each block, so that its pages do not pile up in our memory.
Opener = Callable[[], NDArray[np.generic]]


class ArrayTable(Table):
    """Named arrays side by side. One with two dimensions, or with fields, gives several columns."""

    def __init__(self, label: str, arrays: dict[str, Opener], scratch: object = None) -> None:
        self.label, self._arrays, self._scratch = label, arrays, scratch
        self.names, self._places = [], list[tuple[str, Any]]()
        self._shapes = {}
        for key, opener in arrays.items():
            array = opener()
            if array.ndim == 0 and len(arrays) > 1:
                continue  # A parameter that was saved beside the data.
            if array.ndim not in (1, 2) or array.dtype.kind == "c":
                raise InputError(
                    f"{label} holds a {array.dtype} array of shape {array.shape}; give real "
                    "numbers with a row for each point and a column for each axis."
                )
            self._shapes[key] = array.shape
            if array.dtype.names:
                parts: dict[str, Any] = {name: name for name in array.dtype.names}
                self.names += parts
            elif array.ndim == 1:
                parts = {key: ...}
                self.names.append(key)
            else:
                parts = {str(i): (slice(None), i) for i in range(array.shape[1])}
                self.names += [key + i if key and len(arrays) > 1 else "" for i in parts]
            self._places += [(key, part) for part in parts.values()]
        if not self.names:
            raise InputError(f"{label} holds no data.")

    def _find(self, text: str) -> list[int]:
        """An array's name stands for all its columns. The exact name wins."""
        keys = [key for key, _ in self._places]
        fold = str if text in keys else str.casefold
        whole = [i for i, key in enumerate(keys) if key and fold(key) == fold(text)]
        is_one_array = len(whole) > 1 and len({keys[i] for i in whole}) == 1
        return whole if is_one_array and text not in self.names else super()._find(text)

    def default_columns(self, taken: Sequence[int], pairs: bool) -> list[int]:
        columns = super().default_columns(taken, pairs)
        keys = list(dict.fromkeys(self._places[column][0] for column in columns))
        if len(keys) > 1 + pairs and any(len(self._shapes[key]) > 1 for key in keys):
            raise InputError(
                f"{self.label} holds several arrays ({', '.join(keys[:10])}), which could be axes "
                f"or tracks; name the one you mean with {either('columns=', '--columns')}, or "
                "save each track as a file."
            )
        return columns

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        places = [self._places[column] for column in columns]
        lengths = {key: self._shapes[key][0] for key, _ in places}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{key} has {length:,}" for key, length in lengths.items())
            raise InputError(
                f"The arrays of {self.label} differ in length ({found}); choose with "
                f"{either('columns=', '--columns')}."
            )
        n = max(lengths.values())
        for first in range(0, n, _ROWS):
            arrays = {key: self._arrays[key]()[first : first + _ROWS] for key in lengths}
            yield range(first, min(n, first + _ROWS)), [arrays[key][part] for key, part in places]


def from_memory(source: Any, label: str) -> ArrayTable:
    """An array, or a mapping of columns such as a dict or a DataFrame."""
    items = (
        source.items()
        if hasattr(source, "keys") and getattr(source, "ndim", 2) == 2
        else [("", source)]
    )
    try:
        arrays = {str(key): np.asanyarray(value) for key, value in items}
    except ValueError as error:
        raise InputError(
            f"The rows of {label} differ in length; give each track as a NumPy array."
        ) from error
    return ArrayTable(label, {key: partial(np.asanyarray, array) for key, array in arrays.items()})


def _mapped(path: Path, label: str) -> NDArray[np.generic]:
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # A damaged header raises whatever Python's tokenizer does.
        raise InputError(
            f"{label} is not a whole array of plain numbers ({error}); save it "
            "again with numpy.save."
        ) from error


def from_npy(path: Path) -> ArrayTable:
    return ArrayTable(str(path), {"": partial(_mapped, path, str(path))})


def from_npz(path: Path) -> ArrayTable:
    scratch, arrays = tempfile.TemporaryDirectory(), dict[str, Opener]()
    try:
        with zipfile.ZipFile(path) as archive:
            for number, member in enumerate(archive.namelist()):
                unpacked = Path(scratch.name, str(number))
                with archive.open(member) as packed, unpacked.open("wb") as file:
                    shutil.copyfileobj(packed, file)
                arrays[member.removesuffix(".npy")] = partial(
                    _mapped, unpacked, f"{member} in {path}"
                )
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{path} is not a whole .npz file ({error}); get a whole copy.") from error
    return ArrayTable(str(path), arrays, scratch)
