"""Finds the nodes that a user means by a box, a point or the names of cells."""

from collections.abc import Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from ulamgraph import systems
from ulamgraph.analysis.result import box_text, point_text
from ulamgraph.arrays import Mask
from ulamgraph.errors import InputError
from ulamgraph.network import Network, Point, cell_at
from ulamgraph.partitions.base import Box, Partition
from ulamgraph.phrasing import either

#: A box, as (low, high) for each axis; a point, which stands for its cell; or cells' names.
Region = Box | Point | Sequence[str]


def _cell_names(region: Region) -> list[str]:
    """Return the cell names that ``region`` lists, or an empty list if it is a box or a point."""
    items = np.ravel(np.array(region, object)).tolist()
    return items if all(isinstance(item, str) for item in items) else []


def region_text(region: Region) -> str:
    """Return the region as the text that the command line takes and the catalog records."""
    if names := _cell_names(region):
        return ",".join(names)
    return box_text(cast(Box, region)) if np.ndim(region) == 2 else point_text(cast(Point, region))


def nodes_in(network: Network, region: Region) -> Mask:
    """Return a mask of the nodes in ``region``. Raises InputError if it holds none.

    A box holds the nodes whose centres lie in it. In a network with no grid, a box is a range of
    vertex numbers.
    """
    if names := _cell_names(region):
        return _nodes_named(network, names)
    if np.ndim(region) < 2:
        return np.arange(network.n_nodes) == network.node_at(cast(Point, region))
    box = cast(Box, region)
    if network.grid:
        inside = network.grid.within(network.cells, box)
    elif np.shape(box) == (1, 2):
        inside = (network.cells >= box[0][0]) & (network.cells <= box[0][1])
    else:
        form = either("[(low, high)]", "LOW:HIGH")
        raise InputError(f"This network has no grid, so give one range of vertices, {form}.")
    if not inside.any():
        raise InputError(f"The box {box_text(box)} holds the centre of no node; enlarge it.")
    return inside


def _nodes_named(network: Network, names: list[str]) -> Mask:
    """Return a mask of the nodes whose cells have these names.

    A single string may list several names, with commas between. A named cell that the data never
    visits is skipped, and InputError is raised only if no named cell is a node.
    """
    if len(names) == 1 and "," in names[0] and network.names is not None:
        with suppress(InputError):
            return np.arange(network.n_nodes) == network.node_at(names[0])
        if names[0] not in cast(Partition, network.grid).named_cells.values():
            names = names[0].split(",")
    is_named = np.isin(
        network.cells, [cell_at(network.grid, name, network.n_nodes) for name in names]
    )
    if not is_named.any():
        network.node_at(names[0])  # This raises the InputError that gives the reason.
    return is_named


def origin(network: Network, point: Point | None, role: str) -> tuple[int, str, list[str]]:
    """Return the node where a search or an evolution begins, its position as text, and notes.

    That is the node at ``point``, if one is given. Otherwise it is the built-in map's point for
    this ``role``, which is "hub" or "start". Failing that it is the most visited node, or in a
    network without counts the first node that has a link.
    """
    if point is not None:
        return network.node_at(point), point_text(point), []
    default = getattr(systems.built_in(network.spec), role, None)
    if role == "start" and network.spec and network.spec.start:
        default = network.spec.start
    notes = []
    if default is not None:
        try:
            return network.node_at(default), point_text(default), []
        except InputError:
            notes = [
                f"The default {role} ({point_text(default)}) is not a node, so the most visited "
                "cell was used instead."
            ]
    sampled = network.counts is not None
    node = int(np.argmax(network.visits if sampled else np.diff(network.links.indptr) > 0))
    cell = network.cells[node : node + 1]
    if network.grid is None:
        return node, point_text(node), notes
    [name] = network.grid.cell_names(cell) or [""]
    return node, name or point_text(network.grid.centres(cell)), notes
