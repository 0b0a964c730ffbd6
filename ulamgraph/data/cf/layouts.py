"""Finds how a dataset's points are arranged into tracks.

The layouts are those of chapter 9 of the CF conventions, and that of the particle model GNOME.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Integers, Mask
from ulamgraph.data.cf import coordinates
from ulamgraph.data.cf.variables import Dataset, Reader, Variable, damaged_error
from ulamgraph.errors import InputError

#: The points in a block. It bounds the memory in use, and is a judgement.
ROWS = 1 << 19
#: A compressed chunk is read whole, unless it has more points than this. It is a judgement.
_HUGE_CHUNK = 1 << 23
#: The most chunks in one read, for each of which the NetCDF library takes some kilobytes of
#: memory. It is a judgement.
_MOST_CHUNKS = 2048


@dataclass(frozen=True, eq=False)
class Layout:
    """How the points of a dataset lie along its dimensions, and which track or time owns each.

    ``sizes`` gives the length of each dimension along which the points lie. There is either one
    such dimension, or there are two, in the order (track, step).
    """

    sizes: dict[str, int]
    #: The dimension that groups the points. Each of its entries, an owner, is a track or, with
    #: ``is_by_time``, a time.
    owner: str | None = None
    #: Where each owner's points end, if they are consecutive: CF's "contiguous ragged array".
    ends: Integers | None = None
    #: The variable that gives each point's owner, if there is one: CF's "indexed ragged array".
    index: Variable | None = None
    #: Whether the points are grouped by time, as the particle model GNOME writes them.
    is_by_time: bool = False
    #: Whether it is only a guess that the first of two dimensions runs over the tracks.
    is_guessed: bool = False

    def covers(self, variable: Variable) -> bool:
        """Return whether a variable gives each point a value, which many points may share."""
        dims = set(variable.sizes)
        return bool(dims) and (dims <= set(self.sizes) or dims == {self.owner})

    def is_per_point(self, variable: Variable) -> bool:
        """Return whether a variable stores a separate value for each point."""
        return set(variable.sizes) == set(self.sizes)

    def varies_along_track(self, variable: Variable) -> bool:
        """Return whether a variable can take different values at different points of one track."""
        steps = {list(self.sizes)[-1], self.owner if self.is_by_time else None}
        return self.covers(variable) and bool(steps & set(variable.sizes))

    def boxes(self, stored: Variable) -> Iterator[dict[str, slice]]:
        """Yield blocks that together cover the points, each as a slice for every dimension.

        A block holds about ``ROWS`` points. It is made of whole chunks of the variable ``stored``,
        so that no chunk is decompressed twice, unless a chunk is huge.
        """
        dims = list(stored.sizes)
        sizes = [self.sizes[dim] for dim in dims]
        chunk = dict(zip(stored.stored_dims, stored.chunks or (), strict=False))
        sides = [min(chunk.get(dim, 1), self.sizes[dim]) for dim in dims]
        # ``room`` is how many chunks fit in a block. The last dimension is given them first.
        room = max(1, ROWS // math.prod(sides))
        if math.prod(sides) > _HUGE_CHUNK:
            sides, room = [1] * len(dims), _HUGE_CHUNK
        elif chunk:
            room = min(room, _MOST_CHUNKS)
        for axis in reversed(range(len(dims))):
            n_chunks = min(room, -(-sizes[axis] // sides[axis]))
            sides[axis], room = sides[axis] * n_chunks, room // n_chunks
        for corner in product(*(range(0, n, side) for n, side in zip(sizes, sides, strict=True))):
            parts = zip(dims, corner, sides, sizes, strict=True)
            yield {dim: slice(first, min(first + side, n)) for dim, first, side, n in parts}

    def owners(self, dataset: Dataset, reader: Reader, box: dict[str, slice]) -> Integers:
        """Return the number of the track or time that owns each point in ``box``; -1 if unused."""
        first, *others = (box[dim] for dim in self.sizes)
        if others:
            return np.arange(first.start, first.stop).repeat(others[0].stop - others[0].start)
        if self.ends is not None:
            low, high = np.searchsorted(self.ends, [first.start, first.stop - 1], "right")
            ends = self.ends[low : high + 1].clip(max=first.stop)
            return np.arange(low, high + 1).repeat(np.diff(ends, prepend=first.start))
        assert self.index is not None
        owners = np.nan_to_num(np.ma.filled(self.index.read(reader, box).astype(float), -1), nan=-1)
        if owners.max() >= (n := _dimension_length(dataset, self.owner)):
            fault = f"{self.index.name} reaches {owners.max():.0f}, and counts {n:,} tracks from 0"
            raise damaged_error(dataset.label, fault)
        return np.asarray(owners, np.int64)


def _dimension_length(dataset: Dataset, dim: str | None) -> float:
    """Return the length of the dimension ``dim``, or infinity if no variable lies along it."""
    lengths = (v.sizes[dim] for v in dataset.variables.values() if dim and dim in v.sizes)
    return next(lengths, math.inf)


def find_layout(
    dataset: Dataset, main: Variable, position: Sequence[Variable], wanted: Sequence[str]
) -> Layout:
    """Return how the points of a dataset are arranged into tracks.

    ``main`` is a variable with a value for each point. ``position`` holds the longitude and
    latitude, or x and y, if there are any. ``wanted`` are the columns that the user gave.
    """
    _require_tracks(dataset, main, position)
    if len(main.sizes) == 2:
        is_swapped = _is_swapped(dataset, main, wanted)
        sizes = dict(reversed(main.sizes.items())) if is_swapped else main.sizes
        return Layout(sizes, next(iter(sizes)), is_guessed=is_swapped is None)
    [dim] = main.sizes
    for variable in dataset.variables.values():
        if variable.sizes == main.sizes and (owner := variable.text("instance_dimension")):
            return Layout(main.sizes, owner, index=variable)
    if not (groups := _find_counts(dataset, main)):
        return Layout(main.sizes)
    owner, ends = groups
    along = [v for v in dataset.variables.values() if set(v.sizes) in ({dim}, {owner})]
    point_time = coordinates.time(v for v in along if dim in v.sizes and v.name.lower() == "time")
    time = point_time or coordinates.time(along)
    return Layout({dim: int(ends[-1])}, owner, ends, is_by_time=bool(time and owner in time.sizes))


def _require_tracks(dataset: Dataset, main: Variable, position: Sequence[Variable]) -> None:
    """Raise InputError if the variable ``main`` has at most one value, or is a field on a grid."""
    if not main.sizes or not main.size:
        raise InputError(f"{dataset.label} holds no track: {main.name} has {main.size} value(s).")
    is_on_a_grid = bool(position) and position[0].sizes != position[1].sizes
    if len(main.sizes) == 2 and any(main.sizes == axis.sizes for axis in position):
        # A curved grid has a longitude for each (y, x), and fields with a further dimension.
        is_on_a_grid = not coordinates.time(
            v for v in dataset.variables.values() if v.sizes and set(v.sizes) <= set(main.sizes)
        ) and any(len(v.sizes) > 2 for v in dataset.variables.values())
    if is_on_a_grid and any(set(axis.sizes) & set(main.sizes) for axis in position):
        raise InputError(
            f"{dataset.label} holds fields on a grid of {position[0].name} and {position[1].name}, "
            "and no tracks; give positions that move, such as a particle model's output."
        )
    if len(main.sizes) > 2:
        raise InputError(
            f"{main.name} in {dataset.label} has the dimensions {', '.join(main.sizes)}, as a "
            "field on a grid does; tracks have one variable for each axis, along (track, time)."
        )


def _is_swapped(dataset: Dataset, main: Variable, wanted: Sequence[str]) -> bool | None:
    """Return whether the 2-D ``main`` is (step, track), and not (track, step); None if unknown.

    The conventions allow both orders. The user's choice and the file's metadata decide if they can;
    otherwise time runs along the dimension in which the stored times are monotonic.
    """
    first, second = main.sizes
    along = [v for v in dataset.variables.values() if v.sizes and set(v.sizes) <= set(main.sizes)]
    time = coordinates.time(along)

    def evidence(track: str, step: str) -> tuple[bool, ...]:
        """Return the signs that these dimensions are the track and the step, strongest first."""
        return (
            track in wanted and track not in dataset.variables,
            any(coordinates.is_declared_id(v) and set(v.sizes) == {track} for v in along),
            coordinates.is_track_dimension(track) or step.lower() in coordinates.STEP_NAMES,
            bool(time and set(time.sizes) == {step}),
        )

    usual, swapped = evidence(first, second), evidence(second, first)
    if usual == swapped and time and len(time.sizes) == 2 and time.dtype.kind in "iufmM":
        with dataset.open_reader() as reader:
            corner = time.read(reader, dict.fromkeys(time.sizes, slice(100)))
        corner = corner if list(time.sizes) == [first, second] else corner.T
        if _is_monotonic(corner) != _is_monotonic(corner.T):
            return _is_monotonic(corner)
    return None if swapped == usual else swapped > usual


def _is_monotonic(times: NDArray[Any]) -> bool:
    """Return whether over 90 % of the steps down the columns of ``times`` have the same sign."""
    is_known = ~(is_blank(times[1:]) | is_blank(times[:-1]))
    earlier, later = times[:-1][is_known], times[1:][is_known]
    return bool(max((later > earlier).sum(), (later < earlier).sum()) > 0.9 * len(later))


def _find_counts(dataset: Dataset, main: Variable) -> tuple[str, Integers] | None:
    """Return a ragged array's dimension of owners and where each owner's points end, or None.

    An owner is a track or a time. The ends are the running sum of the variable that counts each
    owner's points. That variable has the attribute ``sample_dimension``, or a customary name, or
    else holds integers that add up exactly to the number of points in ``main``.
    """
    [(dim, n_points)] = main.sizes.items()
    others = [v for v in dataset.variables.values() if len(v.sizes) == 1 and dim not in v.sizes]
    named = [v for v in others if v.text("sample_dimension") == dim]
    named = named or [v for v in others if v.name.lower() in coordinates.COUNT_NAMES]
    # There must be fewer counts than points, or a flag of 1 for each point would add up too.
    others = [v for v in others if v.dtype.kind in "iu" and v.size < n_points]
    with dataset.open_reader() as reader:
        for variable in named[:1] or others:
            if variable.dtype.kind not in "iuf" or not variable.size:
                continue
            counts = np.nan_to_num(np.ma.filled(variable.read(reader, {}).astype(float), 0))
            total = int(counts.sum())
            if not named and (total != n_points or list(variable.sizes) == [variable.name]):
                continue
            # The file may have unused room after the counted points, but that room must be blank.
            spare = {dim: slice(total, total + ROWS)}
            is_spare = total >= n_points or is_blank(main.read(reader, spare)).all()
            if counts.min() < 0 or not 0 < total <= n_points or not is_spare:
                fault = f"{variable.name} counts {total:,} points, and there are {n_points:,}"
                raise damaged_error(dataset.label, fault)
            return next(iter(variable.sizes)), np.cumsum(counts.astype(np.int64))
    return None


def is_blank(values: NDArray[Any]) -> Mask:
    """Return a mask of the values that are missing: NaN, NaT or masked."""
    if values.dtype.kind in "fmM":
        return np.asarray(np.isnan(values))
    return np.ma.getmaskarray(values)
