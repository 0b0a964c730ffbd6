"""The Arnold cat map on a torus of length L, and its exact transition probabilities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ulamgraph.arrays import Floats
from ulamgraph.checks import whole
from ulamgraph.options import Step
from ulamgraph.partitions.base import Box
from ulamgraph.partitions.grid import Grid
from ulamgraph.systems.base import KickedMap


def _step(x: float, p: float, L: float) -> tuple[float, float]:
    p += x
    return x + p, p


@dataclass(frozen=True)
class CatMap(KickedMap):
    """Arnold's cat map: p' = p + x modulo L, and x' = x + p' modulo 1.

    Its grid has M by LM cells, centred on the origin.

    Args:
        L: The length of the torus along p, a whole number.

    Example:
        >>> ug.build(ug.CatMap(L=3), M=5).n_nodes
        75
    """

    L: int = 3

    methods = ("exact", "trajectory", "cells")
    fold = "upper"
    start = (0.1 / (2 * math.pi), 0.1 / math.e)
    hub = (0.0, 0.0)
    comparison_sizes = (29, 41, 59, 83, 113)  # Primes avoid number-theoretic special cases.
    diffusive_above_M = 50

    def __post_init__(self) -> None:
        object.__setattr__(self, "L", whole("L", self.L, 1, 2**31 - 1))

    @property
    def step(self) -> Step:
        return _step

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return {"x": (-0.5, 0.5), "p": (-self.L / 2, self.L / 2)}

    @property
    def periodic(self) -> tuple[str, ...]:
        return ("x", "p")

    @property
    def default_M(self) -> int:
        return 59

    @property
    def lyapunov(self) -> float:
        return math.log((3 + math.sqrt(5)) / 2)

    @property
    def diffusive_gamma(self) -> float:
        """The decay rate π²/(3L²) that diffusion in p predicts."""
        return math.pi**2 / (3 * self.L**2)

    def links_per_cell(self, grid: Grid) -> float:
        return 6

    def kick(self, x: Floats) -> Floats:
        return x

    def where_kick_slopes(self, slope: float) -> list[float]:
        return []

    def grid(self, M: int | Sequence[int], folded: bool = False, bounds: Box | None = None) -> Grid:
        square = super().grid(M, folded, bounds)
        return replace(square, shape=(square.shape[0], self.L * square.shape[1]))


def stencil(grid: Grid) -> dict[tuple[int, int], float]:
    """Return the cat map's exact transition probabilities, by offset (dx, dp) in cells.

    An offset is measured from the image of the source cell's grid point. That point is the cell's
    corner along an axis with an even number of cells, and otherwise its middle. A square cell's
    image is a parallelogram, and each probability is the fraction of its area in one cell.
    """
    columns, rows = grid.shape
    if columns % 2 == 0:
        return dict.fromkeys([(0, 0), (1, 0), (1, 1), (2, 1)], 1 / 4)
    if rows % 2 == 0:
        corners = dict.fromkeys([(-1, -1), (0, -1), (1, 1), (2, 1)], 1 / 16)
        return {(0, 0): 3 / 8, (1, 0): 3 / 8} | corners
    return {(0, 0): 1 / 2} | dict.fromkeys([(-1, -1), (-1, 0), (1, 0), (1, 1)], 1 / 8)
