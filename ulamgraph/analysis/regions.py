"""Which nodes a user's box, point or name means."""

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


def _names(region: Region) -> list[str]:
    """Empty for a box or a point."""
    items = np.ravel(np.array(region, object)).tolist()
    return items if all(isinstance(item, str) for item in items) else []


def region_text(region: Region) -> str:
    if names := _names(region):
        return ",".join(names)
    return box_text(cast(Box, region)) if np.ndim(region) == 2 else point_text(cast(Point, region))


def nodes_in(network: Network, region: Region) -> Mask:
    """Nodes whose centres lie in the box. With no grid, a box is a range of vertex numbers."""
    if names := _names(region):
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
    """One text may list several with commas. Those that the data never visits are passed over."""
    if len(names) == 1 and "," in names[0] and network.names is not None:
        with suppress(InputError):
            return np.arange(network.n_nodes) == network.node_at(names[0])
        if names[0] not in cast(Partition, network.grid).named_cells.values():
            names = names[0].split(",")
    found = np.isin(network.cells, [cell_at(network.grid, name, network.n_nodes) for name in names])
    if not found.any():
        network.node_at(names[0])  # It says why.
    return found


def origin(network: Network, point: Point | None, role: str) -> tuple[int, str, list[str]]:
    """The node at ``point``, that point as text, and notes.

    The default is the map's own ``hub`` or ``start``, else the most visited node.
    """
    if point is not None:
        return network.node_at(point), point_text(point), []
    usual = getattr(systems.built_in(network.spec), role, None)
    if role == "start" and network.spec and network.spec.start:
        usual = network.spec.start
    notes = []
    if usual is not None:
        try:
            return network.node_at(usual), point_text(usual), []
        except InputError:
            notes = [
                f"The usual {role} ({point_text(usual)}) is not a node, so the "
                "most visited cell stands in."
            ]
    sampled = network.counts is not None
    node = int(np.argmax(network.visits if sampled else np.diff(network.links.indptr) > 0))
    cell = network.cells[node : node + 1]
    if network.grid is None:
        return node, point_text(node), notes
    [name] = network.grid.cell_names(cell) or [""]
    return node, name or point_text(network.grid.centres(cell)), notes
