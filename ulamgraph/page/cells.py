"""Describes the cells of a network in the form that ``web/cells.js`` reads."""

import numpy as np

from ulamgraph.network import Network
from ulamgraph.page import packing
from ulamgraph.page.layout import layout
from ulamgraph.page.packing import Record
from ulamgraph.partitions.base import Partition, is_longitude
from ulamgraph.partitions.grid import Grid


def cells_of(network: Network) -> Record:
    """Return the page's record of the cells: their kind, their axes, and where each node lies.

    Its field ``outside`` is the node of the outside state, which is the last node. That field is -1
    if no point fell outside, and None if the partition has no outside state.
    """
    grid, cells = network.grid, network.cells
    if grid is None:
        return _layout_record(network, "vertex") | {"outside": None, "named": None}
    has_outside = bool(cells[-1] == grid.outside)
    common: Record = {
        "names": grid.names,
        "bounds": grid.bounds,
        "periodic": grid.periodic,
        "longitudes": [is_longitude(grid, axis, 0, 0) for axis in range(grid.ndim)],
        "named": grid.cell_names(cells),
        "outside": None if grid.outside is None else len(cells) - 1 if has_outside else -1,
    }
    placed, cells = grid.placed, cells[: len(cells) - has_outside]
    if not placed.has_positions:
        return common | _layout_record(network, "label")
    if isinstance(placed, Grid):
        indices = [packing.whole_numbers(row) for row in placed.indices(cells)]
        shape, fold = placed.shape, placed.fold
        return common | {"kind": "grid", "shape": shape, "fold": fold, "indices": indices}
    return common | _sites_record(placed) | {"numbers": packing.whole_numbers(cells)}


def _layout_record(network: Network, name: str) -> Record:
    """Return the page's record of nodes that have no coordinates, placed by a graph layout.

    ``name`` is what the page calls a node's number: "label" or "vertex".
    """
    return {
        "kind": "labels",
        "names": [name],
        "numbers": packing.whole_numbers(network.cells),
        "places": [packing.floats(axis, 4) for axis in layout(network).T],
    }


def _sites_record(partition: Partition) -> Record:
    """Return the page's record of cells that are not a grid: their centres, and outlines in 2-D.

    Empty cells are included, so that the page does not assign a point in one to a neighbour.
    """
    all_cells = np.arange(partition.n_cells)
    record: Record = {
        "kind": "nearest" if partition.is_nearest_centre or partition.ndim != 2 else "polygons",
        "sites": [packing.floats(axis) for axis in partition.centres(all_cells).T],
    }
    if partition.ndim == 2:
        outlines = partition.outlines(all_cells)
        rings = [ring for outline in outlines for ring in outline]
        record["outlines"] = {
            "rings": packing.whole_numbers(np.cumsum([0, *map(len, outlines)])),
            "corners": packing.whole_numbers(np.cumsum([0, *map(len, rings)])),
            "points": [packing.floats(axis) for axis in np.vstack([np.empty((0, 2)), *rings]).T],
        }
    return record
