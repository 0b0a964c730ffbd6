"""Finds the nodes that a user means by a box, a point, or a list of cells or of their names."""

from collections.abc import Collection, Set
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ulamgraph import systems
from ulamgraph.analysis.amounts import node_counts
from ulamgraph.analysis.cell_lists import CELLS, cells_in_list, cells_in_text
from ulamgraph.analysis.result import box_text, point_text
from ulamgraph.arrays import Integers, Mask
from ulamgraph.errors import InputError
from ulamgraph.network import Network, Point
from ulamgraph.partitions.base import Box
from ulamgraph.phrasing import either

#: A box, as (low, high) for each axis; a point, which stands for its cell; a list, set or array of
#: cells' numbers or names; or a mask of the nodes.
Region = Box | Point | Collection[int | str] | NDArray[Any]


def plain_region(region: object) -> object:
    """Return a region as built-in values: an array as a list, and a set as {"set": items}.

    The result means what ``region`` does, and JSON can hold it, so it identifies a recorded result.
    """
    match region:
        case (np.ndarray(ndim=1) as indices,) if (
            type(region) is tuple and indices.dtype.kind == "i"
        ):
            region = set(indices.tolist())  # This is what ``numpy.nonzero`` returns, and no box.
    if isinstance(region, Set):
        items = [plain_region(item) for item in region]
        return {"set": sorted(items, key=lambda item: (str(type(item)), item))}
    if hasattr(region, "__array__"):
        return np.asarray(region).tolist()
    if isinstance(region, Collection) and not isinstance(region, str | bytes | dict):
        return [plain_region(item) for item in region]
    return region


def _items(region: Region) -> tuple[list[Any], str]:
    """Return a region's values, and its form: "text", "set", "list", "mask" or "box"."""
    plain = plain_region(region)
    if isinstance(plain, str):
        return [plain], "text"
    is_set = isinstance(plain, dict) and list(plain) == ["set"]
    array = np.array(cast(dict[str, object], plain)["set"] if is_set else plain, object)
    items = array.ravel().tolist()
    if not items:
        raise InputError("The region is empty; give it at least one cell.")
    is_pairs = array.ndim == 2 and array.shape[1] == 2 and not is_set
    is_flat = array.ndim < 2 or (array.shape[1:] == (1,) and not is_set)
    is_text = all(isinstance(item, str) for item in items)
    if not (is_pairs or is_flat or is_text) or not all(
        isinstance(i, str | float | int) for i in items
    ):
        raise InputError(
            "A region is a box, with a (low, high) for each axis, or one point, or a list or set "
            f"of cells' numbers or names; {str(region)[:60]} is none of those."
        )
    if is_pairs and not any(isinstance(item, str) for item in items):
        return array.tolist(), "box"
    if all(isinstance(item, bool) for item in items):
        return items, "mask"
    return items, "text" if is_text and len(items) == 1 else "set" if is_set else "list"


def is_box(region: Region) -> bool:
    """Return whether a region is given as a box."""
    return _items(region)[1] == "box"


def region_text(region: Region) -> str:
    """Return the region as the text that the command line takes and the catalog records."""
    items, form = _items(region)
    if form == "box":
        return box_text(items)
    if form == "mask":
        return f"a mask of {sum(items):,} nodes"
    texts = [str(item) if isinstance(item, str | int) else point_text(item) for item in items]
    return ",".join(texts)


def nodes_in(network: Network, region: Region) -> Mask:
    """Return a mask of the nodes in ``region``. Raises InputError if it holds none.

    A box holds the nodes whose centres lie in it. In a network with no grid, a box is a range of
    vertex numbers. A listed cell that the data never visits is skipped.
    """
    return _read_region(network, region)[0]


def without_mask(network: Network, option: object) -> object:
    """Return an analysis's option, with a mask of the network's nodes replaced by their cells.

    The result selects the same cells in a network that lacks some of those nodes.
    """
    values = plain_region(option)
    if isinstance(values, list) and values and all(isinstance(value, bool) for value in values):
        return CELLS + ",".join(map(str, network.cells[values]))
    return option


def region_notes(network: Network, *regions: Region | None) -> list[str]:
    """Return notes on how any ambiguous region was taken, and on listed cells that are no nodes."""
    return [
        note
        for region in regions
        if region is not None
        for note in _read_region(network, region)[1]
    ]


def _read_region(network: Network, region: Region) -> tuple[Mask, list[str]]:
    """Return a mask of the nodes in ``region``, and the notes on it."""
    items, form = _items(region)
    if form == "box":
        return _nodes_in_box(network, items), []
    if form == "mask":
        if len(items) != network.n_nodes or not any(items):
            raise InputError(
                f"A mask needs a value for each of the {network.n_nodes:,} nodes, and one that is "
                f"true; this has {len(items):,}, of which {sum(items):,} are true."
            )
        return np.array(items), []
    if form == "text":
        cells, notes = cells_in_text(network.grid, network.n_nodes, items[0])
    else:
        cells, notes = cells_in_list(network.grid, network.n_nodes, items, form == "list")
    inside = np.isin(network.cells, cells)
    if not inside.any():
        [name] = (network.grid and network.grid.cell_names(cells[:1])) or [""]
        if name or (form == "list" and len(cells) == 1):
            network.node_at(name or items)  # This raises the InputError that gives the reason.
        raise InputError(f"No cell of {region_text(region)[:60]} was visited, so none is a node.")
    if n_skipped := len(set(cells)) - int(inside.sum()):
        notes.append(
            f"{n_skipped:,} of the cells {region_text(region)[:60]} were never visited, and are "
            "left out of that region."
        )
    return inside, notes


def _nodes_in_box(network: Network, box: Box) -> Mask:
    """Return a mask of the nodes whose centres lie in a box. Raises InputError if none does."""
    if network.grid:
        inside = network.grid.within(network.cells, box)
    elif len(box) == 1:
        inside = (network.cells >= box[0][0]) & (network.cells <= box[0][1])
    else:
        form = either("[(low, high)]", "LOW:HIGH")
        raise InputError(f"This network has no grid, so give one range of vertices, {form}.")
    if not inside.any():
        raise InputError(f"The box {box_text(box)} holds the centre of no node; enlarge it.")
    return inside


def origin(network: Network, region: Region | None, role: str) -> tuple[Integers, str, list[str]]:
    """Return the nodes where a search or an evolution begins, their position as text, and notes.

    Those are the nodes in ``region``, if one is given. Otherwise there is one: the built-in map's
    point for this ``role``, which is "hub" or "start". Failing that it is the most visited node, or
    in a network without counts the first node that has a link.
    """
    if region is not None:
        inside, notes = _read_region(network, region)
        return np.flatnonzero(inside), region_text(region), notes
    default = getattr(systems.built_in(network.spec), role, None)
    if role == "start" and network.spec and network.spec.start:
        default = network.spec.start
    notes = []
    if default is not None:
        try:
            return np.array([network.node_at(default)]), point_text(default), []
        except InputError:
            notes = [
                f"The default {role} ({point_text(default)}) is not a node, so the most visited "
                "cell was used instead."
            ]
    visits = node_counts(network)
    node = int(np.argmax(np.diff(network.links.indptr) > 0 if visits is None else visits))
    cell = network.cells[node : node + 1]
    if network.grid is None:
        return np.array([node]), point_text(node), notes
    [name] = network.grid.cell_names(cell) or [""]
    return np.array([node]), name or point_text(network.grid.centres(cell)), notes
