"""The cat map's symmetries, which split its matrix into sectors that are solved apart.

A shift of p by 1, which is M rows, commutes with the map. So does the mirror (x, p) → (-x, -p).
A Bloch wave gains the phase 2πk/L with each shift, and the mirror turns k into -k. So for
0 < k < L/2 the even and the odd waves have one matrix, and every eigenvalue is double.
A fold keeps the even waves alone.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ulamgraph.arrays import Floats
from ulamgraph.markov.chain import Sector
from ulamgraph.partitions.grid import Grid


def sectors(grid: Grid) -> Iterator[Sector]:
    """For the exact matrix on this grid, the slowest first."""
    M, rows = grid.shape
    L, (column, row) = rows // M, grid.indices(np.arange(grid.n_cells))
    height = (2 * row + 1 - rows) / (2 * M)
    # Which of the L squares a cell lies in, counted from the middle. One on a border is half way.
    square = np.where(height % 1 == 0.5, height, np.round(height))
    own, mirrored = row % M * M + column, (rows - 1 - row) % M * M + M - 1 - column
    # The cells that the symmetries take into each other form an orbit, which has two sides.
    orbit, side = np.minimum(own, mirrored), np.sign(mirrored - own)
    # A fold keeps a middle row whole, so its nodes stand for one cell where the others do for two.
    is_middle = (height == 0) & bool(grid.fold)
    weight = np.where(is_middle, 0.5, 1.0)

    def waves(*shapes: Floats, is_real: bool) -> sparse.csr_array:
        """An orthonormal column for each orbit and shape. Where ``is_real``, the shapes are one."""
        sizes = np.array([np.bincount(orbit, weight * shape**2) for shape in shapes])
        is_kept = sizes > 1e-12
        if is_real:
            is_kept &= np.arange(len(shapes))[:, None] == sizes.argmax(axis=0)
        place = (np.cumsum(is_kept.T) - 1).reshape(-1, len(shapes)).T
        which, cell = np.nonzero(is_kept[:, orbit] & (abs(np.array(shapes)) > 1e-12))
        values = np.array(shapes)[which, cell] / np.sqrt(sizes[which, orbit[cell]])
        at = cell.astype(np.int32), place[which, orbit[cell]].astype(np.int32)
        return sparse.csr_array((values, at), (grid.n_cells, is_kept.sum()))

    for k in [*range(1, L // 2 + 1), 0]:
        cos, sin = np.cos(2 * np.pi * k * square / L), np.sin(2 * np.pi * k * square / L)
        is_real = 2 * k % L == 0
        # On an orbit that is its own mirror image, the sine is the odd wave.
        even, odd = (cos, side * sin), (sin, -side * cos)
        both = [waves(*shapes, is_real=is_real) for shapes in [even, odd][: 1 if grid.fold else 2]]
        for copies in [[one] for one in both] if is_real else [both]:
            densities = [sparse.csr_array(sparse.diags_array(weight) @ one) for one in copies]
            yield Sector(copies[0], densities)
    if is_middle.any():  # A density that is odd along that row cancels wherever else it goes.
        odd_along_row = waves(side * is_middle * 1.0, is_real=True) / np.sqrt(2)
        yield Sector(odd_along_row, [odd_along_row], is_fed=True)
