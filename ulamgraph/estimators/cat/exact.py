"""The cat map's Ulam matrix, by formula."""

import numpy as np

from ulamgraph import assemble
from ulamgraph.network import Network
from ulamgraph.partitions.grid import Grid
from ulamgraph.systems.builtin.cat import stencil


def build(grid: Grid) -> Network:
    """On an unfolded grid. The map takes grid points to grid points, so it runs on integers."""
    columns, rows = grid.shape
    offsets = stencil(grid)
    x = np.arange(columns, dtype=np.int32)
    new_p = np.arange(rows, dtype=np.int32)[:, None] + (x - columns // 2)
    new_x = x + (new_p - rows // 2)
    targets = np.empty((rows, columns, len(offsets)), np.int32)
    for slot, (dx, dp) in enumerate(offsets):
        targets[:, :, slot] = (new_p + dp) % rows * columns + (new_x + dx) % columns
    indptr = np.arange(grid.n_cells + 1) * len(offsets)
    weights = np.tile(list(offsets.values()), grid.n_cells)
    return assemble.from_rows(grid, indptr, targets.ravel(), weights)
