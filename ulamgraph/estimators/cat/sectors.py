"""Splits the cat map's matrix, by its symmetries, into sectors that are diagonalised separately.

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
    """Yield the symmetry sectors of the cat map's exact matrix on ``grid``.

    The wave numbers come in the order k = 1, ..., L // 2 and then 0, so the slowest decay is first.
    """
    M, rows = grid.shape
    L, (column, row) = rows // M, grid.indices(np.arange(grid.n_cells))
    height = (2 * row + 1 - rows) / (2 * M)
    # Which of the L squares a cell lies in, counted from the middle. One on a border is half way.
    square = np.where(height % 1 == 0.5, height, np.round(height))
    direct, mirrored = row % M * M + column, (rows - 1 - row) % M * M + M - 1 - column
    # The cells that the symmetries map onto each other form a group orbit. The mirror swaps the
    # orbit's two sides, +1 and -1; the side is 0 if the orbit is its own mirror image.
    orbit, side = np.minimum(direct, mirrored), np.sign(mirrored - direct)
    # A fold keeps a middle row whole, so its nodes stand for one cell where the others do for two.
    is_middle = (height == 0) & bool(grid.fold)
    weight = np.where(is_middle, 0.5, 1.0)

    def waves(*shapes: Floats, is_real: bool) -> sparse.csr_array:
        """Return a basis of shape (cells, waves), with a column for each group orbit and shape.

        A column is one of ``shapes`` on the cells of one orbit, normalised under ``weight``.
        Columns that vanish are dropped. If ``is_real``, the shapes are proportional on each orbit,
        so only the largest is kept.
        """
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
        bases = [waves(*shapes, is_real=is_real) for shapes in [even, odd][: 1 if grid.fold else 2]]
        for copies in [[basis] for basis in bases] if is_real else [bases]:
            densities = [sparse.csr_array(sparse.diags_array(weight) @ basis) for basis in copies]
            yield Sector(copies[0], densities)
    if is_middle.any():  # A density that is odd along that row cancels wherever else it goes.
        odd_along_row = waves(side * is_middle * 1.0, is_real=True) / np.sqrt(2)
        yield Sector(odd_along_row, [odd_along_row], is_fed=True)
