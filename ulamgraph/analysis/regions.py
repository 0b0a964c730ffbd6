"""Which nodes a user's box or point means."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from ulamgraph import systems
from ulamgraph.analysis.result import box_text, point_text
from ulamgraph.errors import InputError
from ulamgraph.network import Network, Point
from ulamgraph.partitions.base import Box
from ulamgraph.phrasing import either

#: A box, as (low, high) for each axis; or a point, which stands for its cell.
Region = Box | Point


def region_text(region: Region) -> str:
    return box_text(cast(Box, region)) if np.ndim(region) == 2 else point_text(cast(Point, region))


def nodes_in(network: Network, region: Region) -> NDArray[np.bool_]:
    """Nodes whose centres lie in the box. With no grid, a box is a range of vertex numbers."""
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
    return node, point_text(network.grid.centres(cell) if network.grid else node), notes
