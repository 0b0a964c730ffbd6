"""Arrays that hold many tracks: shaped (tracks, time) or (tracks, time, axes), or end to end."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Mask
from ulamgraph.data.table import Block, Table
from ulamgraph.errors import InputError

#: The numbers in a block, over all its columns.
_VALUES = 1 << 20
#: A file is mapped afresh for each block, so that its pages do not pile up in our memory.
Opener = Callable[[], NDArray[Any]]


class TracksTable(Table):
    """A row for each point, track after track. The last column numbers the tracks.

    Every array is (tracks, time) or (tracks, time, axes). Those in ``clocks`` give the times.
    """

    def __init__(self, source: Table, axes: dict[str, Opener], clocks: dict[str, Opener]) -> None:
        self.label, self._source, self._arrays = source.label, source, axes | clocks
        self._shape = next(iter(axes.values()))().shape[:2]
        self._places: list[tuple[str, int | None]] = []
        self.names = []
        for key, opener in self._arrays.items():
            if (array := opener()).ndim == 2:
                self._places.append((key, None))
                self.names.append(key)
            else:
                self._places += [(key, axis) for axis in range(array.shape[2])]
                self.names += [f"{key}{i}" * (len(axes) > 1) for i in range(array.shape[2])]
        self._axes = [i for i, (key, _) in enumerate(self._places) if key in axes]
        self.names.append("")

    def _find(self, text: str) -> list[int]:
        """An array's name stands for all its axes."""
        for fold in str, str.casefold:
            if whole := [i for i, (key, _) in enumerate(self._places) if fold(key) == fold(text)]:
                return whole
        if (found := super()._find(text)) == [len(self._places)]:
            raise InputError(f"{self.label} has no axis {text!r}; it has {len(self._axes)}.")
        return found

    def roles(self) -> tuple[list[int], list[int], list[int]]:
        return [], [len(self._places)], []

    def error(self, row: int, column: int, fault: str) -> InputError:
        track, step = divmod(int(row), self._shape[1])
        return InputError(f"{self.label}, track {track}, step {step}, {self.name(column)}: {fault}")

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        n_tracks, n_steps = self._shape
        places = {column: self._places[column] for column in columns if column < len(self._places)}
        size = max(1, _VALUES // len(self.names))
        tracks_a_block = max(1, size // max(1, n_steps))
        for first in range(0, n_tracks, tracks_a_block):
            tracks = np.arange(first, min(n_tracks, first + tracks_a_block))
            for start in range(0, n_steps, size):  # Once, unless a track alone fills a block.
                steps = np.arange(start, min(n_steps, start + size))
                patch = np.s_[first : first + len(tracks), start : start + len(steps)]
                keys = {key for key, _ in places.values()}
                arrays = {key: self._arrays[key]()[patch] for key in keys}
                values = {
                    column: arrays[key] if axis is None else arrays[key][:, :, axis]
                    for column, (key, axis) in places.items()
                }
                axes = [own for column, own in values.items() if column in self._axes]
                kept = _before_padding(axes) if axes and steps[-1] == n_steps - 1 else None
                rows = tracks[:, None] * n_steps + steps
                values[len(self._places)] = np.broadcast_to(tracks[:, None], rows.shape)
                places_kept, *block = (
                    own.ravel() if kept is None else own[kept]
                    for own in (rows, *(values[column] for column in columns))
                )
                if len(places_kept):
                    yield places_kept, block  # type: ignore[misc]


def _before_padding(axes: Sequence[NDArray[Any]]) -> Mask | None:
    """Short tracks are filled up with NaN, which is no missing point. None where none is."""
    is_blank = np.ones(axes[0].shape, bool)
    for values in axes:
        is_blank &= np.ma.getmaskarray(values) | np.ma.getdata(values != values)
        if not is_blank[:, -1].any():
            return None
    return ~np.logical_and.accumulate(is_blank[:, ::-1], axis=1)[:, ::-1]


def runs_down(array: NDArray[Any]) -> bool:
    """Whether neighbours in a column are far more alike than in a row, as if time ran down."""
    if array.dtype.kind not in "biuf" or min(array.shape) < 2:
        return False
    corner = np.ma.filled(array[:200, :200].astype(float), np.nan)
    with np.errstate(all="ignore"):
        changes = [abs(np.diff(corner, axis=axis)) for axis in (0, 1)]
        down, across = (own[np.isfinite(own)].sum() / np.isfinite(own).sum() for own in changes)
    return bool(down < across / 2)
