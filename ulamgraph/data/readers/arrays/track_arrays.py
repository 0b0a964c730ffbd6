"""Reads arrays that hold many tracks, shaped (tracks, time) or (tracks, time, axes)."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Mask
from ulamgraph.data.table import PADDING, Block, Table
from ulamgraph.errors import InputError

#: The numbers in a block, over all its columns. It bounds the memory in use, and is a judgement.
_VALUES = 1 << 20
#: Returns an array. A file is memory-mapped afresh at each call, so that the pages of earlier
#: blocks do not pile up in this process's memory.
Opener = Callable[[], NDArray[Any]]
Openers = dict[str, Opener]


class TracksTable(Table):
    """A table with a row for each point, track after track. Its last column numbers the tracks.

    Every array is (tracks, time) or (tracks, time, axes). ``axes`` give the coordinates, and
    ``times`` the times. ``scratch`` is the temporary folder of the arrays' files, if any, which is
    deleted once nothing refers to it.
    """

    def __init__(self, label: str, axes: Openers, times: Openers, scratch: object) -> None:
        self.label, self._arrays, self._scratch = label, axes | times, scratch
        self._shape = next(iter(axes.values()))().shape[:2]
        #: For each column but the last: its array's name, and its index in a third dimension.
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
        """Return the columns that ``text`` names. An array's name stands for all its axes."""
        for fold in str, str.casefold:
            if axes := [i for i, (key, _) in enumerate(self._places) if fold(key) == fold(text)]:
                return axes
        if (columns := super()._find(text)) == [len(self._places)]:
            raise InputError(f"{self.label} has no axis {text!r}; it has {len(self._axes)}.")
        return columns

    def roles(self) -> tuple[list[int], list[int], list[int]]:
        """Return the columns known to be (axes, track, time): only the last, the track, is."""
        return [], [len(self._places)], []

    def place(self, row: int) -> str:
        return "track {}, step {}".format(*divmod(int(row), self._shape[1]))

    def blocks(self, columns: Sequence[int], exact: Sequence[int] = ()) -> Iterator[Block]:
        """Yield row numbers and the values of ``columns`` in blocks, without any padding."""
        n_tracks, n_steps = self._shape
        places = {column: self._places[column] for column in columns if column < len(self._places)}
        size = max(1, _VALUES // len(self.names))
        tracks_a_block, n_rows = max(1, size // max(1, n_steps)), 0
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
                axes = [value for column, value in values.items() if column in self._axes]
                kept = _non_padding_mask(axes) if axes and steps[-1] == n_steps - 1 else None
                rows = tracks[:, None] * n_steps + steps
                values[len(self._places)] = np.broadcast_to(tracks[:, None], rows.shape)
                kept_rows, *block = (
                    array.ravel() if kept is None else array[kept]
                    for array in (rows, *(values[column] for column in columns))
                )
                if len(kept_rows):
                    n_rows += len(kept_rows)
                    yield kept_rows, block  # type: ignore[misc]
        self.dropped = {PADDING: n_tracks * n_steps - n_rows}


def _non_padding_mask(axes: Sequence[NDArray[Any]]) -> Mask | None:
    """Return a (tracks, time) mask that is False on the padding at the end of short tracks.

    Padding is a final run of points that are NaN or masked in every one of ``axes``; it must not be
    reported as missing data. Returns None if no track is padded.
    """
    is_blank = np.ones(axes[0].shape, bool)
    for values in axes:
        is_blank &= np.ma.getmaskarray(values) | np.ma.getdata(values != values)
        if not is_blank[:, -1].any():
            return None
    return ~np.logical_and.accumulate(is_blank[:, ::-1], axis=1)[:, ::-1]
