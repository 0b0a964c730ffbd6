"""Reads a user's list of names or numbers as cells, and tells such a list from a point."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ulamgraph.errors import InputError
from ulamgraph.network import cell_at
from ulamgraph.partitions.base import Partition, in_brackets
from ulamgraph.partitions.grid import Grid
from ulamgraph.phrasing import either

#: Text that starts with this lists the numbers of cells, and never a point or names.
CELLS = "cells="
#: The cells that a list means, and notes on any other reading that the list has.
Reading = tuple[list[int], list[str]]


def split_names(partition: Partition | None, text: str) -> list[str]:
    """Split text at its commas, except at those that are part of a cell's name."""
    names = partition.named_cells.values() if partition else ()
    with_commas = {name.casefold() for name in names if "," in name}
    most = max((name.count(",") + 1 for name in with_commas), default=1)
    parts, items = text.split(","), []
    while parts:
        joined = (",".join(parts[:n]) for n in range(most, 1, -1))
        items.append(next((j for j in joined if j.strip().casefold() in with_commas), parts[0]))
        del parts[: items[-1].count(",") + 1]
    return items


def lists_names(partition: Partition | None, text: str) -> bool:
    """Return whether text is the name of a cell, or several names with commas between."""
    names = {name.casefold() for name in (partition.named_cells.values() if partition else ())}
    return all(item.strip().casefold() in names for item in split_names(partition, text))


def cells_in_text(partition: Partition | None, n_nodes: int, text: str) -> Reading:
    """Return the cells that text lists, by name or after ``cells=`` by number."""
    if text.startswith(CELLS) and not lists_names(partition, text):
        if not re.fullmatch(r"\s*\d+\s*(,\s*\d+\s*)*", listed := text.removeprefix(CELLS)):
            raise InputError(f"{CELLS} needs whole numbers, as in {CELLS}3,7, and not {text!r}.")
        return [_numbered(partition, n_nodes, int(number)) for number in listed.split(",")], []
    items = split_names(partition, text)
    cells = [_named(partition, n_nodes, item) for item in items]
    with suppress(ValueError):  # Raised unless the names are numbers, which mean some cells too.
        numbers = [float(item) for item in items]
        if _has_positions(partition):
            other, meaning = [cell_at(partition, numbers, n_nodes)], "the point"
        else:
            other, meaning = [_numbered(partition, n_nodes, n) for n in numbers], "states' numbers"
        if set(other) != set(cells):
            spelling = ",".join(map(repr, numbers))
            return cells, [
                f"{text} is ambiguous, and was taken as the names of cells. For {meaning}, give "
                f"{either(f'[{spelling}]', spelling)}."
            ]
    return cells, []


def cells_in_list(
    partition: Partition | None, n_nodes: int, items: Sequence[Any], may_be_point: bool
) -> Reading:
    """Return the cells that a list of names or numbers means.

    Where cells have positions, a number for each axis is a point, if ``may_be_point``. Other
    numbers are the names of regions if all match one, and else the numbers of cells.
    """
    if any(isinstance(item, str) for item in items):
        return [
            (_named if isinstance(item, str) else _numbered)(partition, n_nodes, item)
            for item in items
        ], []
    namesakes = _namesakes(partition, items)
    is_integer = all(isinstance(item, int) for item in items)
    if partition is None or not partition.has_positions:
        return _labels(partition, n_nodes, items, namesakes if is_integer else [])
    are_names = len(namesakes) == len(items)
    if may_be_point and len(items) == partition.ndim:
        try:
            cell = partition.cell_at(items)
        except InputError:
            if not are_names:
                raise
        else:
            return [cell], _point_notes(partition, items, namesakes) if is_integer else []
    if are_names:
        return namesakes, [f"The numbers {_listed(items)} were taken as names."] * (len(items) > 1)
    is_short = isinstance(partition.placed, Grid) and len(items) < partition.ndim
    if may_be_point and (is_short or not is_integer or min(items) < 0):
        partition.cell_at(items)  # This raises the InputError that says what a point needs.
    cells = [_numbered(partition, n_nodes, item) for item in items]
    note = (
        f"{_listed(items)} is no point in {', '.join(partition.names)}, so it was taken as the "
        "numbers of cells."
    )
    return cells, [note] * (may_be_point or bool(namesakes))


def _labels(
    partition: Partition | None, n_nodes: int, numbers: Sequence[float], namesakes: list[int]
) -> Reading:
    """Return the states with these numbers, and a note if other states have them as names."""
    advice = either("To give a name, write it as a string.", "Give only names, or only numbers.")
    try:
        if len(numbers) == 1:  # One label is a point, which is rounded.
            cells = [cell_at(partition, numbers[0], n_nodes)]
        else:
            cells = [_numbered(partition, n_nodes, number) for number in numbers]
    except InputError as error:
        raise InputError(f"{error} {advice}" if namesakes else str(error)) from None
    note = f"{_listed(numbers)} was taken as states' numbers, from 0, and not as names. {advice}"
    return cells, [note] * (not set(namesakes) <= set(cells))


def _point_notes(partition: Partition, point: Sequence[int], namesakes: list[int]) -> list[str]:
    """Return a note if a point's whole coordinates may have been meant as names or cell numbers."""
    taken = f"{_listed(point)} was taken as the point {in_brackets(point)}"
    if namesakes:
        advice = either("write them as strings", "give only names, as they are spelt")
        return [f"{taken}, and not as names. For names, {advice}."]
    if isinstance(partition.placed, Grid) or not all(0 <= n < partition.n_cells for n in point):
        return []
    advice = either("a set", CELLS + _listed(point))
    return [f"{taken}. For the cells of those numbers, give {advice}."]


def _has_positions(partition: Partition | None) -> bool:
    """Return whether cells lie in a space, so that numbers can be a point."""
    return partition is not None and partition.has_positions


def _namesakes(partition: Partition | None, numbers: Sequence[float]) -> list[int]:
    """Return the cells whose names, read as numbers, are among ``numbers``."""
    cell_of: dict[float, int] = {}
    for cell, name in partition.named_cells.items() if partition else ():
        with suppress(ValueError):
            cell_of.setdefault(float(name), cell)
    return [cell_of[number] for number in numbers if number in cell_of]


def _named(partition: Partition | None, n_nodes: int, name: str) -> int:
    """Return the cell with this name. Failing that, a state may be given by its number."""
    if name.strip().isdecimal() and not (_has_positions(partition) or lists_names(partition, name)):
        return _numbered(partition, n_nodes, int(name))
    return cell_at(partition, name, n_nodes)


def _numbered(partition: Partition | None, n_nodes: int, number: float) -> int:
    """Return ``number`` as an integer, or raise InputError if no cell has that number."""
    n_cells = partition.n_cells if partition else n_nodes
    if not 0 <= number < n_cells or number % 1:
        kind = "cell" if _has_positions(partition) else "state"
        raise InputError(f"There is no {kind} {number}; they are numbered from 0 to {n_cells - 1}.")
    return int(number)


def _listed(numbers: Sequence[float]) -> str:
    """Return the first few numbers, with commas between, for a message."""
    return ",".join(f"{number:.15g}" for number in numbers[:8]) + ",…" * (len(numbers) > 8)
