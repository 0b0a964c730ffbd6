"""A disk cache of points that were slow to parse or to sort, for later passes over the data."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ulamgraph.data.table import Piece


class Spool:
    """Stores pieces in temporary files, so that they can be iterated over many times.

    The files are deleted when the spool is garbage collected.
    """

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="ulamgraph-")
        self._files: list[Path] = []
        for piece in pieces:
            self._files.append(Path(self._scratch.name, str(len(self._files))))
            _save(self._files[-1], piece)

    def __iter__(self) -> Iterator[Piece]:
        yield from map(_load, self._files)

    def __reversed__(self) -> Iterator[Piece]:
        """Yield the pieces from last to first, each with its rows reversed."""
        for piece in map(_load, reversed(self._files)):
            yield piece.part(slice(None, None, -1))


def _save(path: Path, piece: Piece) -> None:
    """Write a piece to ``path`` as three ``.npy`` arrays: points, track numbers and times.

    Track numbers are run-length encoded, and points are saved in single precision if that is exact.
    """
    points, track, time = piece
    if points.dtype == np.float64:
        with np.errstate(over="ignore"):
            single = points.astype(np.float32)
        points = single if ((single == points) | (single != single)).all() else points
    runs = np.empty((2, 0), np.int64)
    if track is not None:
        starts = np.flatnonzero(np.append(True, track[1:] != track[:-1]))
        runs = np.array([track[starts], np.diff(starts, append=len(track))])
    with path.open("wb") as file:
        for array in points, runs, np.empty(0) if time is None else time:
            np.save(file, array)


def _load(path: Path) -> Piece:
    """Read a piece that ``_save`` wrote."""
    with path.open("rb") as file:
        points, runs, time = (np.load(file) for _ in range(3))
    return Piece(
        points.astype(float, copy=False) if points.dtype.kind == "f" else points,
        np.repeat(*runs) if runs.size else None,
        time if len(time) else None,
    )
