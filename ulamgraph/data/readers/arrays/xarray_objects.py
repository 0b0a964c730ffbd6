"""Opens xarray's objects as tables. One array is read by its dimensions and their coordinates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ulamgraph.data.cf import coordinates
from ulamgraph.data.cf.dimensions import Dimensions, find_dimensions, guess_notice, split_axes
from ulamgraph.data.cf.layouts import Layout
from ulamgraph.data.cf.points import Points, find_points
from ulamgraph.data.cf.position import degrees, find_position
from ulamgraph.data.cf.trajectories import TrajectoryTable
from ulamgraph.data.cf.variables import Dataset, Variable
from ulamgraph.data.cf.xarray_dataset import from_xarray
from ulamgraph.data.readers.arrays.in_memory import from_memory
from ulamgraph.data.readers.arrays.orientation import FEW_COLUMNS
from ulamgraph.data.table import Table
from ulamgraph.errors import InputError


def is_xarray(source: object) -> bool:
    """Return whether ``source`` is an xarray Dataset or DataArray, without importing xarray."""
    return hasattr(source, "coords") and hasattr(source, "isel")


def open_xarray(
    source: Any,
    label: str,
    wanted: Sequence[str],
    track: Sequence[str],
    time: Sequence[str],
    labels: bool,
    pairs: bool,
) -> Table:
    """Open a Dataset or a DataArray. ``wanted`` are all the names that the user gave.

    An array whose labels show nothing is read by its shape, as NumPy's would be.
    """
    unnumbered = [dim for dim in time if dim in source.dims and dim not in source.coords]
    source = source.assign_coords({dim: np.arange(source.sizes[dim]) for dim in unnumbered})
    is_dataset = hasattr(source, "data_vars")
    if is_dataset:
        dataset = from_xarray(source, label)
        if not (array := _only_array(dataset)):
            return TrajectoryTable(find_points(dataset, wanted), wanted)
    else:
        is_free = source.name and source.name not in (*source.coords, *source.dims)
        name = str(source.name) if is_free else "the values"
        dataset = from_xarray(source.to_dataset(name=name), label)
        array = dataset.variables[name]
    dims = find_dimensions(dataset, array, track, time, labels) if array.size else None
    if pairs and dims and not dims.axis:  # Pairs have no time, so the last dimension is columns.
        dims = None
    is_bare = dims and is_dataset and not (track or time) and _needs_no_labels(source, array, dims)
    if dims is None or (is_bare and array.stored_shape[1] <= FEW_COLUMNS):
        table: Table = from_memory(source, label)
    else:
        dataset = replace(dataset, variables={array.name: array}) if is_bare else dataset
        table = TrajectoryTable(_points_of(dataset, array, dims, is_dataset), wanted)
    if dims and dims.is_guessed and not pairs:
        table.notices = [guess_notice(label, dims), *table.notices]
    return table


def _only_array(dataset: Dataset) -> Variable | None:
    """Return a dataset's one variable besides its coordinates, if that may be (points, axes).

    It has two dimensions, of which neither is named like a track, and it marks no position.
    """
    arrays = [v for v in dataset.variables.values() if v.stored_dims != (v.name,)]
    if len(arrays) != 1 or len(arrays[0].stored_dims) != 2 or find_position(dataset):
        return None
    return None if any(map(coordinates.TRACK.fullmatch, arrays[0].stored_dims)) else arrays[0]


def _needs_no_labels(source: Any, array: Variable, dims: Dimensions) -> bool:
    """Return whether a Dataset's array means what its shape suggests, and has even time steps.

    Such an array is read without its coordinates, so that its run is that of the bare array.
    """
    is_wide = array.stored_shape[1] > FEW_COLUMNS
    is_tracks = is_wide and array.stored_dims == (dims.track, dims.step)
    if not (is_tracks or array.stored_dims == (dims.step, dims.axis)):
        return False
    times = source[dims.step].values
    if times.dtype.kind not in "iufmM":
        return False
    steps = np.diff(times).astype(float)
    return bool((steps > 0).all() and np.allclose(steps, steps[:1], atol=0))


def _points_of(dataset: Dataset, array: Variable, dims: Dimensions, is_named: bool) -> Points:
    """Return the points of an array whose dimensions have the roles ``dims``.

    A single axis is x0, as in any array, unless the array ``is_named`` or is a longitude.
    """
    if dims.step not in array.sizes:
        raise InputError(f"{dataset.label.capitalize()} has one {dims.step}, and so no transition.")
    dataset = _with_time_marked(dataset, dims.step)
    if dims.axis:
        dataset, axes = split_axes(dataset, array, dims.axis)
    else:
        is_longitude = degrees(dataset, array) == "east" or array.name.lower() in (
            "lon",
            "longitude",
        )
        dataset, axes = _renamed(dataset, array, array.name if is_named or is_longitude else "x0")
    sizes = {dim: array.sizes[dim] for dim in (dims.track, dims.step) if dim and dim in array.sizes}
    layout = Layout(sizes, dims.track if len(sizes) > 1 else None)
    return Points(dataset, layout, axes[0], [], {array.name: axes})


def _with_time_marked(dataset: Dataset, step: str) -> Dataset:
    """Return the dataset with the coordinate of ``step`` as its time, if it has no other.

    That coordinate must hold durations, or be numbers with a name such as t or frame.
    """
    clock = dataset.variables.get(step)
    if not clock or coordinates.time(v for v in dataset.variables.values() if step in v.sizes):
        return dataset
    is_named = step.lower() in coordinates.STEP_NAMES and step.lower() != "obs"
    if clock.dtype.kind not in ("miuf" if is_named else "m"):
        return dataset
    marked = replace(clock, attrs={**clock.attrs, "axis": "T"})
    return replace(dataset, variables=dataset.variables | {step: marked})


def _renamed(dataset: Dataset, array: Variable, name: str) -> tuple[Dataset, list[Variable]]:
    """Return the dataset with ``array`` first and under another name, and that array in a list."""
    shown = replace(array, name=name, stored_name=array.name)
    others = {key: v for key, v in dataset.variables.items() if key not in (name, array.name)}
    return replace(dataset, variables={name: shown} | others), [shown]
