"""Arrays in memory, and ``.npy`` and ``.npz`` files of any size."""

import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.data.readers import frames
from ulamgraph.data.readers.track_arrays import Opener, TracksTable, runs_down
from ulamgraph.data.table import Block, Table
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either

_ROWS = 1 << 18
#: An array with no more columns than this has an axis in each, unless they are labels.
_FEW_COLUMNS = 16


class ArrayTable(Table):
    """Named arrays side by side. One with two dimensions, or with fields, gives several columns.

    ``scratch`` is the temporary folder that holds them. Those named in ``aside`` are no axes by
    default. Those in ``lengths`` are tracks of these lengths, end to end.
    """

    def __init__(
        self,
        label: str,
        arrays: dict[str, Opener],
        scratch: object = None,
        aside: Sequence[str] = (),
        lengths: Mapping[str, Sequence[int]] | None = None,
    ) -> None:
        self.label, self._arrays, self._scratch = label, arrays, scratch
        self._aside, self._lengths = aside, lengths or {}
        self.names, self._places = [], list[tuple[str, Any]]()
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._track: list[int] = []
        has_several = len(arrays) - len(aside) > 1
        for key, opener in arrays.items():
            array = opener()
            if array.ndim == 0 and len(arrays) > 1:
                continue  # A parameter that was saved beside the data.
            if array.ndim not in ((1,) if array.dtype.names else (1, 2, 3)) or (
                array.dtype.kind == "c"
            ):
                raise InputError(
                    f"{label} holds a {array.dtype} array of shape {array.shape}; give real "
                    "numbers shaped (points, axes), (tracks, time) or (tracks, time, axes)."
                )
            self._shapes[key] = array.shape
            if array.dtype.names:
                parts: dict[str, Any] = {name: name for name in array.dtype.names}
                self.names += parts
            elif array.ndim != 2:
                parts = {key: ...}
                self.names.append(key)
            else:
                parts = {str(i): (slice(None), i) for i in range(array.shape[1])}
                self.names += [key + i if key and has_several else "" for i in parts]
            self._places += [(key, part) for part in parts.values()]
        if not self.names:
            raise InputError(f"{label} holds no data.")

    def shaped(self, columns: Sequence[str], time: Sequence[str], labels: bool) -> Table:
        clocks = [key for name in time if (key := self._key(name))]
        named = [key for name in columns if (key := self._key(name))]
        keys = named or [key for key in self._shapes if key not in (*clocks, *self._aside)]
        if not keys:
            return self
        if self._lengths and self._number_tracks(columns):
            return self
        if self._aside:
            levels = {key: self._arrays[key]() for key in self._aside}
            self.notices = () if time else frames.index_notice(self.label, levels)
            return self
        most = max(len(self._shapes[key]) for key in keys)
        keys = named or [key for key in keys if len(self._shapes[key]) == most]
        shapes = {self._shapes[key][:2] for key in keys}
        if most == 1 or len(shapes) > 1 or len(clocks) < len(time):
            return self
        if most == 3:
            return self._as_tracks(keys, clocks) if named or len(keys) == 1 else self
        return self._by_shape(keys, clocks, labels) if len(named) == len(columns) else self

    def _by_shape(self, keys: list[str], clocks: list[str], labels: bool) -> Table:
        """Arrays of one shape in two dimensions: are their rows points, or tracks?"""
        n_rows, n_columns = shape = self._shapes[keys[0]]
        clock = self._shapes[clocks[0]] if clocks else None
        is_wide = n_columns > _FEW_COLUMNS or (labels and n_columns > n_rows > 0)
        if n_rows == n_columns > 2 and len(keys) == 1 and not (labels or clocks):
            flag = either("matrix=True", "--matrix")
            self.notices = [*self.notices, f"If {self.label} is a transition matrix, give {flag}."]
        if clock == (n_rows,):
            if is_wide and len(keys) > 1:
                return self._as_tracks(keys, clocks, is_transposed=n_rows != n_columns)
            return self
        if clock == (n_columns,) or (clock == shape and is_wide):
            return self._as_tracks(keys, clocks)
        # A long table of many features is no set of tracks.
        looks_transposed = is_wide and runs_down(self._arrays[keys[0]]())
        if is_wide and not clock and not (looks_transposed and n_rows > n_columns):
            return self._as_tracks(keys, clocks)
        if len(keys) == 1 and (is_wide or n_columns > (1 if labels else min(n_rows, 6))):
            self.notices = [
                *self.notices,
                f"Taking the shape {shape} in {self.label} as (points, axes). If it is "
                "(tracks, time), give it a third dimension of 1, with array[:, :, None].",
            ]
            if labels:
                raise InputError(
                    f"{self.label} has {n_columns:,} columns, but needs one of labels; choose it "
                    f"with {either('columns=', '--columns')}, or shape tracks (tracks, time, 1)."
                )
        return self

    def _as_tracks(self, keys: list[str], clocks: list[str], is_transposed: bool = False) -> Table:
        shape = self._shapes[keys[0]]
        tracks_by_time = shape[::-1] if is_transposed else shape[:2]
        for key in clocks:
            if self._shapes[key] not in (tracks_by_time, tracks_by_time[1:]):
                raise InputError(
                    f"The times {key} in {self.label} have the shape {self._shapes[key]}, and "
                    f"tracks of shape {shape} need {tracks_by_time[1:]} or {tracks_by_time}."
                )

        def opener(key: str) -> Opener:
            if len(self._shapes[key]) == 1:
                return lambda: np.broadcast_to(self._arrays[key](), tracks_by_time)
            return (lambda: self._arrays[key]().T) if is_transposed else self._arrays[key]

        table = TracksTable(self, *({key: opener(key) for key in own} for own in (keys, clocks)))
        meaning = "time, tracks" if is_transposed else "tracks, time" + ", axes" * (len(shape) > 2)
        notice = f"Taking the shape {shape} in {self.label} as ({meaning})"
        if len(keys) > 1:
            notice += f", with the axes {', '.join(keys)}"
        if not clocks and runs_down(np.atleast_3d(self._arrays[keys[0]]()[:200, :200])[:, :, 0]):
            notice += ", though its values change less from track to track than in time"
        if not clocks:
            notice += ". If time runs down its first dimension, swap the first two"
        table.notices = [*self.notices, notice + "."]
        return table

    def _number_tracks(self, columns: Sequence[str]) -> bool:
        """Where the axes are tracks end to end, adds a nameless column that numbers those."""
        keys = [self._places[column][0] for column in self.find(columns)] or list(self._lengths)
        lengths = {tuple(self._lengths.get(key, ())) for key in keys}
        if len(lengths) > 1:
            raise InputError(
                f"The tracks of {', '.join(dict.fromkeys(keys))} in {self.label} differ in "
                f"length; choose with {either('columns=', '--columns')}."
            )
        if not (sizes := lengths.pop()):
            return False
        self._aside = [key for key in self._shapes if key not in self._lengths]
        self._ends, self._track = np.cumsum(sizes), [len(self.names)]
        self.names.append("")
        return True

    def roles(self) -> tuple[list[int], list[int], list[int]]:
        return [], self._track, []

    def _key(self, text: str) -> str | None:
        """The array of this name. The exact name wins."""
        alike = [key for key in self._shapes if key.casefold() == text.casefold()]
        return text if text in self._shapes else alike[0] if len(alike) == 1 else None

    def _find(self, text: str) -> list[int]:
        """An array's name stands for all its columns."""
        key = self._key(text)
        whole = [i for i, (own, _) in enumerate(self._places) if key and own == key]
        return whole if whole and text not in self.names else super()._find(text)

    def default_columns(self, taken: Sequence[int], pairs: bool) -> list[int]:
        aside = [i for i, (key, _) in enumerate(self._places) if key in self._aside]
        taken = [*taken, *aside]
        keys = list(dict.fromkeys(key for i, (key, _) in enumerate(self._places) if i not in taken))
        if len(keys) > 1 + pairs and any(len(self._shapes[key]) > 1 for key in keys):
            raise InputError(
                f"{self.label} holds several arrays ({', '.join(keys[:10])}), which could be axes "
                f"or tracks; name the one you mean with {either('columns=', '--columns')}, or "
                "save each track as a file."
            )
        if keys == [""] and aside:  # A Series, whose nameless values are no index.
            return [0]
        return super().default_columns(taken, pairs)

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        places = {i: self._places[i] for i in columns if i not in self._track}
        lengths = {key: self._shapes[key][0] for key, _ in places.values()}
        if deep := [self._shapes[key] for key in lengths if len(self._shapes[key]) == 3]:
            raise InputError(
                f"{self.label} holds tracks of shape {deep[0]}, which go with no "
                f"{either('track= or pairs=', '--track or --pairs')}, and only with times that "
                "are an array of their own."
            )
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{key} has {length:,}" for key, length in lengths.items())
            raise InputError(
                f"The arrays of {self.label} differ in length ({found}); choose with "
                f"{either('columns=', '--columns')}."
            )
        n = max(lengths.values())
        for first in range(0, n, _ROWS):
            rows = range(first, min(n, first + _ROWS))
            arrays = {key: self._arrays[key]()[first : first + _ROWS] for key in lengths}
            block = {column: arrays[key][part] for column, (key, part) in places.items()}
            for column in self._track:
                block[column] = np.searchsorted(self._ends, np.arange(first, rows.stop), "right")
            yield rows, [block[column] for column in columns]


def sources_in(source: Any) -> list[Any]:
    """The files, tables or tracks that a list holds; or else the one source that it is."""
    if isinstance(source, np.ndarray) and source.dtype == object and source.ndim == 1:
        items = list(source) if len(source) and np.ndim(source[0]) else [source]
        return [np.asanyarray(item) for item in items]
    if not isinstance(source, list | tuple):
        return [source]
    if all(
        isinstance(item, str | os.PathLike | np.ndarray) or hasattr(item, "keys") for item in source
    ):
        return list(source)
    is_nested = all(isinstance(item, list | tuple | np.ndarray) for item in source)
    # Lists of one length are the rows of an array.
    return list(source) if is_nested and len(set(map(len, source))) > 1 else [source]


def from_memory(source: Any, label: str) -> ArrayTable:
    """An array, or a mapping of columns such as a dict or a DataFrame."""
    levels = {}
    if hasattr(source, "tocoo"):
        raise _matrix_error(label)
    if frames.is_frame(source):
        arrays = frames.columns_of(source)
        levels = frames.levels_of(source, arrays)
    else:
        is_mapping = hasattr(source, "keys") and getattr(source, "ndim", 2) == 2
        items = source.items() if is_mapping else [("", source)]
        try:
            arrays = {
                str(key): frames.values_of(value)
                if frames.is_frame(value) and value.ndim == 1
                else np.asanyarray(value)
                for key, value in items
            }
        except ValueError as error:
            raise InputError(
                f"The rows of {label} differ in length; give each track as a NumPy array."
            ) from error
    openers: dict[str, Opener] = {
        key: partial(np.asanyarray, array) for key, array in (arrays | levels).items()
    }
    return ArrayTable(label, openers, aside=list(levels))


def _matrix_error(label: str) -> InputError:
    return InputError(
        f"There is a sparse matrix in {label}, and no points; to take it as transitions, give "
        f"{either('it to build or ingest with matrix=True', '--matrix')}."
    )


def mapped(path: Path, label: str) -> NDArray[np.generic]:
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # A damaged header raises whatever Python's tokenizer does.
        raise InputError(
            f"{label} is not a whole array of plain numbers ({error}); save it "
            "again with numpy.save."
        ) from error


def from_npy(path: Path) -> ArrayTable:
    return ArrayTable(str(path), {"": partial(mapped, path, str(path))})


def from_npz(path: Path) -> ArrayTable:
    arrays, scratch = unzipped(path)
    if {"format", "shape", "data"} <= set(arrays):
        raise _matrix_error(str(path))
    return ArrayTable(str(path), arrays, scratch)


def unzipped(path: Path) -> tuple[dict[str, Opener], object]:
    """The arrays of an ``.npz`` file, which last as long as the folder that comes with them."""
    scratch, arrays = tempfile.TemporaryDirectory(), dict[str, Opener]()
    try:
        with zipfile.ZipFile(path) as archive:
            for number, member in enumerate(archive.namelist()):
                unpacked = Path(scratch.name, str(number))
                with archive.open(member) as packed, unpacked.open("wb") as file:
                    shutil.copyfileobj(packed, file)
                arrays[member.removesuffix(".npy")] = partial(
                    mapped, unpacked, f"{member} in {path}"
                )
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path} is not a whole .npz file ({error}); get a whole copy.") from error
    return arrays, scratch
