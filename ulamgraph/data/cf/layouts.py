"""How a dataset's points are arranged into tracks: chapter 9 of the CF conventions, and GNOME's."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Integers, Mask
from ulamgraph.data.cf import coordinates
from ulamgraph.data.cf.variables import Dataset, Reader, Variable, damaged
from ulamgraph.errors import InputError

_COUNTS = ("rowsize", "row_size", "particle_count")
_STEPS = ("obs", "time", "t", "step", "steps", "frame", "frames")
_NUMBER_OF = re.compile("^(num|nb|n)_?", re.IGNORECASE)
#: Points in a block. A compressed chunk is read whole, unless it is huge.
ROWS, _HUGE = 1 << 19, 1 << 23
#: The NetCDF library takes some kilobytes for each chunk that one read touches.
_MOST_CHUNKS = 2048


@dataclass(frozen=True, eq=False)
class Layout:
    """The points lie along ``sizes``: one dimension, or else a track's and then a step's."""

    sizes: dict[str, int]
    #: The dimension whose entries each own some of the points: tracks or, in GNOME's files, times.
    owner: str | None = None
    #: If they own one stretch each, where those end.
    ends: Integers | None = None
    #: Or else the variable that gives each point's owner.
    index: Variable | None = None
    is_by_time: bool = False
    #: Whether nothing showed which of two dimensions is the track's.
    is_guessed: bool = False

    def holds(self, variable: Variable) -> bool:
        """Whether it has a value for each point."""
        dims = set(variable.sizes)
        return bool(dims) and (dims <= set(self.sizes) or dims == {self.owner})

    def fills(self, variable: Variable) -> bool:
        """Whether each point has a value of its own."""
        return set(variable.sizes) == set(self.sizes)

    def follows_time(self, variable: Variable) -> bool:
        """Whether it changes along a track."""
        steps = {list(self.sizes)[-1], self.owner if self.is_by_time else None}
        return self.holds(variable) and bool(steps & set(variable.sizes))

    def boxes(self, stored: Variable) -> Iterator[dict[str, slice]]:
        """Blocks that cover the points, and follow the way in which ``stored`` lies on disk."""
        dims = list(stored.sizes)
        sizes = [self.sizes[dim] for dim in dims]
        chunk = dict(zip(stored.stored_dims, stored.chunks or (), strict=False))
        sides = [min(chunk.get(dim, 1), self.sizes[dim]) for dim in dims]
        room = max(1, ROWS // math.prod(sides))
        if math.prod(sides) > _HUGE:
            sides, room = [1] * len(dims), _HUGE
        elif chunk:
            room = min(room, _MOST_CHUNKS)
        for axis in reversed(range(len(dims))):
            n_chunks = min(room, -(-sizes[axis] // sides[axis]))
            sides[axis], room = sides[axis] * n_chunks, room // n_chunks
        for corner in product(*(range(0, n, side) for n, side in zip(sizes, sides, strict=True))):
            parts = zip(dims, corner, sides, sizes, strict=True)
            yield {dim: slice(first, min(first + side, n)) for dim, first, side, n in parts}

    def owners(self, dataset: Dataset, reader: Reader, box: dict[str, slice]) -> Integers:
        """The owner of each point in ``box``, or -1 for room that is not used."""
        first, *others = (box[dim] for dim in self.sizes)
        if others:
            return np.arange(first.start, first.stop).repeat(others[0].stop - others[0].start)
        if self.ends is not None:
            low, high = np.searchsorted(self.ends, [first.start, first.stop - 1], "right")
            ends = self.ends[low : high + 1].clip(max=first.stop)
            return np.arange(low, high + 1).repeat(np.diff(ends, prepend=first.start))
        assert self.index is not None
        owners = np.nan_to_num(np.ma.filled(self.index.read(reader, box).astype(float), -1), nan=-1)
        if owners.max() >= (n := _length(dataset, self.owner)):
            fault = f"{self.index.name} reaches {owners.max():.0f}, and counts {n:,} tracks from 0"
            raise damaged(dataset.label, fault)
        return np.asarray(owners, np.int64)


def _length(dataset: Dataset, dim: str | None) -> float:
    lengths = (v.sizes[dim] for v in dataset.variables.values() if dim and dim in v.sizes)
    return next(lengths, math.inf)


def aligned(dataset: Dataset) -> Dataset:
    """Copernicus and OceanSITES give a track's time, longitude and latitude a dimension each.

    Those are equally long and, unlike a grid's, no field lies along the last two.
    """
    position, time = coordinates.position(dataset), coordinates.time(dataset.variables.values())
    if not (position and time and time.size > 1):
        return dataset
    own = {dim for axis in position for dim in axis.stored_dims}
    if len(own) < 2 or any(v.stored_shape != (time.size,) for v in (*position, time)):
        return dataset
    others = (v for v in dataset.variables.values() if v not in position)
    if any(len(v.sizes) > 1 and own & set(v.sizes) for v in others):
        return dataset
    moved = {axis.name: replace(axis, stored_dims=time.stored_dims) for axis in position}
    return replace(dataset, variables=dataset.variables | moved)


def find_layout(
    dataset: Dataset, lead: Variable, position: Sequence[Variable], wanted: Sequence[str]
) -> Layout:
    """The layout of ``lead``, which has a value for each point. The user named ``wanted``."""
    _require_tracks(dataset, lead, position)
    if len(lead.sizes) == 2:
        is_swapped = _is_swapped(dataset, lead, wanted)
        sizes = dict(reversed(lead.sizes.items())) if is_swapped else lead.sizes
        return Layout(sizes, next(iter(sizes)), is_guessed=is_swapped is None)
    [dim] = lead.sizes
    for variable in dataset.variables.values():
        if variable.sizes == lead.sizes and (owner := variable.text("instance_dimension")):
            return Layout(lead.sizes, owner, index=variable)
    if not (found := _counts(dataset, lead)):
        return Layout(lead.sizes)
    [owner], ends = found[0].sizes, found[1]
    along = [v for v in dataset.variables.values() if set(v.sizes) in ({dim}, {owner})]
    is_timed = coordinates.time(v for v in along if dim in v.sizes and v.name.lower() == "time")
    time = is_timed or coordinates.time(along)
    return Layout({dim: int(ends[-1])}, owner, ends, is_by_time=bool(time and owner in time.sizes))


def _require_tracks(dataset: Dataset, lead: Variable, position: Sequence[Variable]) -> None:
    if not lead.sizes or not lead.size:
        raise InputError(f"{dataset.label} holds no track: {lead.name} has {lead.size} value(s).")
    is_on_a_grid = bool(position) and position[0].sizes != position[1].sizes
    if len(lead.sizes) == 2 and any(lead.sizes == axis.sizes for axis in position):
        # A curved grid has a longitude for each (y, x), and fields with a further dimension.
        is_on_a_grid = not coordinates.time(
            v for v in dataset.variables.values() if v.sizes and set(v.sizes) <= set(lead.sizes)
        ) and any(len(v.sizes) > 2 for v in dataset.variables.values())
    if is_on_a_grid and any(set(axis.sizes) & set(lead.sizes) for axis in position):
        raise InputError(
            f"{dataset.label} holds fields on a grid of {position[0].name} and {position[1].name}, "
            "and no tracks; give positions that move, such as a particle model's output."
        )
    if len(lead.sizes) > 2:
        raise InputError(
            f"{lead.name} in {dataset.label} has the dimensions {', '.join(lead.sizes)}, as a "
            "field on a grid does; tracks have one variable for each axis, along (track, time)."
        )


def _is_swapped(dataset: Dataset, lead: Variable, wanted: Sequence[str]) -> bool | None:
    """Whether the track's dimension comes second, as the conventions allow; None if unknown."""
    first, second = lead.sizes
    along = [v for v in dataset.variables.values() if v.sizes and set(v.sizes) <= set(lead.sizes)]
    time = coordinates.time(along)

    def evidence(track: str, step: str) -> tuple[bool, ...]:
        return (
            track in wanted and track not in dataset.variables,
            any(coordinates.is_declared_id(v) and set(v.sizes) == {track} for v in along),
            bool(coordinates.TRACK.fullmatch(_NUMBER_OF.sub("", track))) or step.lower() in _STEPS,
            bool(time and set(time.sizes) == {step}),
        )

    usual, swapped = evidence(first, second), evidence(second, first)
    if usual == swapped and time and len(time.sizes) == 2 and time.dtype.kind in "iufmM":
        with dataset.opened() as reader:
            corner = time.read(reader, dict.fromkeys(time.sizes, slice(100)))
        corner = corner if list(time.sizes) == [first, second] else corner.T
        if _is_steady(corner) != _is_steady(corner.T):
            return _is_steady(corner)
    return None if swapped == usual else swapped > usual


def _is_steady(times: NDArray[Any]) -> bool:
    """Whether nearly all the times rise down the columns, or nearly all fall."""
    is_known = ~(is_blank(times[1:]) | is_blank(times[:-1]))
    earlier, later = times[:-1][is_known], times[1:][is_known]
    return bool(max((later > earlier).sum(), (later < earlier).sum()) > 0.9 * len(later))


def _counts(dataset: Dataset, lead: Variable) -> tuple[Variable, Integers] | None:
    """The variable that counts each owner's points, and its running sum.

    It is marked, or has a customary name, or else is whole numbers that add up exactly.
    """
    [(dim, n_points)] = lead.sizes.items()
    others = [v for v in dataset.variables.values() if len(v.sizes) == 1 and dim not in v.sizes]
    named = [v for v in others if v.text("sample_dimension") == dim]
    named = named or [v for v in others if v.name.lower() in _COUNTS]
    # A flag of 1 for each point, on a dimension of its own, adds up too.
    others = [v for v in others if v.dtype.kind in "iu" and v.size < n_points]
    with dataset.opened() as reader:
        for variable in named[:1] or others:
            if variable.dtype.kind not in "iuf" or not variable.size:
                continue
            counts = np.nan_to_num(np.ma.filled(variable.read(reader, {}).astype(float), 0))
            total = int(counts.sum())
            if not named and (total != n_points or list(variable.sizes) == [variable.name]):
                continue
            # There may be room at the end, but no point in it.
            spare = {dim: slice(total, total + ROWS)}
            is_spare = total >= n_points or is_blank(lead.read(reader, spare)).all()
            if counts.min() < 0 or not 0 < total <= n_points or not is_spare:
                fault = f"{variable.name} counts {total:,} points, and there are {n_points:,}"
                raise damaged(dataset.label, fault)
            return variable, np.cumsum(counts.astype(np.int64))
    return None


def is_blank(values: NDArray[Any]) -> Mask:
    if values.dtype.kind in "fmM":
        return np.asarray(np.isnan(values))
    return np.ma.getmaskarray(values)
