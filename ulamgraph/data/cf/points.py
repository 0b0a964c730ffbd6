"""Finds which variables of a dataset hold its points, and how those are arranged."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ulamgraph.data.cf import coordinates
from ulamgraph.data.cf.dimensions import runs_over_axes, split_axes
from ulamgraph.data.cf.layouts import Layout, find_layout
from ulamgraph.data.cf.position import descriptions, find_position, follows_tracks
from ulamgraph.data.cf.variables import Dataset, Variable
from ulamgraph.errors import InputError


class Points(NamedTuple):
    """Where a dataset's points are."""

    dataset: Dataset
    layout: Layout
    #: A variable that has a value for each point.
    main: Variable
    #: The longitude and latitude, or x and y, or [] if the dataset marks none.
    position: list[Variable]
    #: The axes that each array was split into, if arrays hold all the axes of a point.
    arrays: Mapping[str, Sequence[Variable]]


def find_points(dataset: Dataset, wanted: Sequence[str]) -> Points:
    """Return the points of a dataset. ``wanted`` are the columns that the user gave."""
    dataset = _align_position_with_time(dataset, wanted)
    names, described = {name.casefold() for name in wanted}, descriptions(dataset)
    numbers = [v for v in dataset.variables.values() if v.dtype.kind in "biuf"]
    chosen = [v for v in numbers if v.name.casefold() in names]
    numbers = [v for v in numbers if v.name not in described or v in chosen]
    if not numbers:
        raise InputError(f"{dataset.label} holds no variable of numbers.")
    position = find_position(dataset, wanted)
    if position and _lie_elsewhere(dataset, chosen, position):
        position = []
    main = _main_variable(dataset, numbers, position, chosen)
    arrays: dict[str, list[Variable]] = {}
    dims = [d for d in main.sizes if d.casefold() not in names and runs_over_axes(dataset, d)]
    if not position and len(dims) == 1 < len(main.sizes):
        vectors = [v for v in chosen if v.sizes == main.sizes] or [main]
        for vector in vectors:
            prefix = f"{vector.name}_" if len(vectors) > 1 else ""
            dataset, arrays[vector.name] = split_axes(dataset, vector, dims[0], prefix)
        main = arrays[vectors[0].name][0]
    return Points(dataset, find_layout(dataset, main, position, wanted), main, position, arrays)


def _align_position_with_time(dataset: Dataset, wanted: Sequence[str]) -> Dataset:
    """Return the dataset with its longitude and latitude moved onto the time's dimension.

    Copernicus and OceanSITES files give a track's time, longitude and latitude a dimension each.
    The three are equally long and, unlike on a grid, no field lies along the last two. Any other
    dataset is returned as it is.
    """
    described = descriptions(dataset)
    variables = [v for v in dataset.variables.values() if v.name not in described]
    position, time = find_position(dataset, wanted), coordinates.time(variables)
    if not (position and time and time.size > 1):
        return dataset
    position_dims = {dim for axis in position for dim in axis.stored_dims}
    if len(position_dims) < 2 or any(v.stored_shape != (time.size,) for v in (*position, time)):
        return dataset
    if any(len(v.sizes) > 1 and position_dims & set(v.sizes) for v in variables):
        return dataset
    moved = {axis.name: replace(axis, stored_dims=time.stored_dims) for axis in position}
    return replace(dataset, variables=dataset.variables | moved)


def _lie_elsewhere(dataset: Dataset, chosen: list[Variable], position: list[Variable]) -> bool:
    """Return whether the user chose axes that have nothing to do with the marked ``position``.

    They share no dimension with it, and have no single value for each of its tracks or times.
    """
    dims = {dim for axis in position for dim in axis.sizes}
    axes = [v for v in chosen if not coordinates.is_bookkeeping(v)]
    if not axes or any(dims & set(v.sizes) for v in axes):
        return False
    is_ragged = any(
        coordinates.is_count(v) or v.text("instance_dimension") for v in dataset.variables.values()
    )
    return not is_ragged or any(len(v.sizes) > 1 for v in axes)


def _main_variable(
    dataset: Dataset, numbers: list[Variable], position: list[Variable], chosen: list[Variable]
) -> Variable:
    """Return the variable whose dimensions define the points: the largest that may become an axis.

    The candidates are the ``position`` and the variables that the user has ``chosen``. If there
    are none, or the largest is just the user's time or track, they are all the ``numbers``, among
    which one that changes along tracks comes first.
    """
    main = max([*position, *chosen], key=lambda variable: variable.size, default=None)
    if main and (position or main not in (coordinates.time(chosen), coordinates.track_id(chosen))):
        return main

    def moves(variable: Variable) -> bool:
        return not coordinates.is_bookkeeping(variable) and follows_tracks(dataset, variable)

    return max(numbers, key=lambda variable: (moves(variable), variable.size))
