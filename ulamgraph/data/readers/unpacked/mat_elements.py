"""Decides whether each element of a MATLAB struct array or cell array is a track or a point."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ulamgraph.data.readers.arrays.track_arrays import Opener
from ulamgraph.data.readers.formats import Request
from ulamgraph.phrasing import option

#: Vectors of up to this many numbers are points, unless their names show that they are tracks.
_SPACE_DIMENSIONS = 3
#: Vectors that are longer than this are tracks beyond doubt. It is a judgement.
_MOST_AXES = 16
_TIME = re.compile(r"t|times?|dates?|datenum|frames?|steps?|timestamps?", re.IGNORECASE)
_AXIS = re.compile(r"[xyz]|lon(gitude)?|lat(itude)?", re.IGNORECASE)


class Arrangement(NamedTuple):
    """The arrays for a table, the lengths of the tracks in some of them, and what was assumed."""

    arrays: dict[str, Opener]
    lengths: dict[str, list[int]]
    notices: list[str]


def arrange(
    arrays: dict[str, Opener], joined: dict[str, list[int]], request: Request
) -> Arrangement:
    """Lay out the ``joined`` arrays as tracks, or with a row for each element if those are points.

    ``joined`` gives the number of rows that each element has in such an array. Only short vectors
    of one length can be either. They are tracks if a time, or two axes such as x and y, have that
    length. Otherwise they are points if they have two or three numbers, or if the user gave a time
    that has one value for each element.
    """
    asked = set(map(str.casefold, request.wanted_names))
    wanted = [name for name in arrays if name.casefold() in asked]
    in_use = [name for name in wanted if name in joined] or list(joined)
    # If all that the user named is joined, then so is the time, and each element is a track.
    is_timed = not request.only_axes and bool(wanted) and set(wanted) <= set(joined)
    arrays, tracks, notices = dict(arrays), dict(joined), list[str]()
    for name, sizes in joined.items():
        n, length = len(sizes), max(sizes)
        alike = [other for other in joined if joined[other] == sizes]
        if set(sizes) - {0, length} or n < 2 or is_timed or _named_like(_TIME, alike):
            continue
        what = f"each of the {n:,} elements of {name} in {request.path}"
        if arrays[name]().ndim > 1:
            notice = (
                f"Taking {what} as a track of {length:,} points. If each is one moment of "
                f"{length:,} tracks, save an array shaped (tracks, time, axes)."
            )
        elif length > _MOST_AXES or len(_named_like(_AXIS, alike)) > 1:
            continue
        elif any(arrays[t]().shape == (n,) for t in _named_like(_TIME, wanted) if t not in joined):
            arrays[name] = _as_points(arrays[name], tracks.pop(name))
            continue
        elif length <= _SPACE_DIMENSIONS < n:
            arrays[name] = _as_points(arrays[name], tracks.pop(name))
            notice = (
                f"Taking {what} as a point with {length} axes. If each is a track of {length} "
                f"points, save its times beside it as t, and give {option('time')}."
            )
        else:
            notice = (
                f"Taking {what} as a track of {length} points on one axis. If each is a point, "
                f"save its time beside it as t, and give {option('time')}."
            )
        notices += [notice] * (name in in_use and not notices)
    if tracks and not request.only_axes:
        arrays = _with_track_names(arrays, tracks, wanted)
    lengths = {name: [n for n in sizes if n] for name, sizes in tracks.items()}
    return Arrangement(arrays, lengths, notices)


def _named_like(pattern: re.Pattern[str], names: Sequence[str]) -> list[str]:
    """Return the names that match a pattern, without regard to the struct that they are in."""
    return [name for name in names if pattern.fullmatch(name.rpartition(".")[2])]


def _as_points(opener: Opener, sizes: list[int]) -> Opener:
    """Return an opener of equally long vectors as rows, with a row of NaN for an empty element."""
    is_filled = np.array(sizes) > 0
    points = np.full((len(is_filled), max(sizes)), np.nan)
    points[is_filled] = opener().reshape(-1, points.shape[1])
    return lambda: points


def _with_track_names(
    arrays: dict[str, Opener], tracks: dict[str, list[int]], wanted: list[str]
) -> dict[str, Opener]:
    """Return the arrays with each wanted value of a track, such as its id, repeated on its rows.

    Arrays that are neither tracks nor wanted are then left out. Nothing changes unless the user
    asks for such a value, either alone or together with tracks.
    """
    wanted_tracks = [name for name in wanted if name in tracks]
    lengths = tracks[next(iter(wanted_tracks or tracks))]
    values = [n for n in wanted if n not in tracks and arrays[n]().shape == (len(lengths),)]
    if not values or _named_like(_TIME, values) or not (wanted_tracks or len(wanted) == 1):
        return arrays

    def repeated(name: str) -> Opener:
        """Return an opener of the array ``name``, with each value once for each row."""
        rows = np.repeat(arrays[name](), lengths)
        return lambda: rows

    kept = [name for name in arrays if name in tracks or name in wanted]
    return {name: repeated(name) if name in values else arrays[name] for name in kept}
