"""The estimators that use the cat map's formula for its weights, which needs square cells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ulamgraph import assemble
from ulamgraph.arrays import Integers
from ulamgraph.errors import InputError
from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.cat import sectors
from ulamgraph.estimators.exact.estimator import ExactShear
from ulamgraph.markov.chain import Sector
from ulamgraph.network import ImplicitNetwork, Network
from ulamgraph.options import Options
from ulamgraph.partitions.base import Box
from ulamgraph.partitions.grid import Grid
from ulamgraph.phrasing import either
from ulamgraph.runtime.cost import Cost
from ulamgraph.spec import Spec
from ulamgraph.systems.base import KickedMap, System
from ulamgraph.systems.builtin.cat import stencil


class ExactCat(ExactShear):
    """Builds the cat map's exact matrix by formula, and knows its symmetry sectors."""

    def supports(self, spec: Spec) -> bool:
        return spec.map == "cat" and super().supports(spec) and grid_of(spec).has_square_cells

    def cost(self, spec: Spec, threads: int) -> Cost:
        return replace(
            super().cost(spec, threads),
            alternative=either("use Store.ingest(implicit=True)", "add --implicit")
            + ", which stores nothing",
        )

    def matrix(self, system: KickedMap, grid: Grid) -> Network:
        """Return the cat map's exact network on an unfolded grid of square cells.

        The map takes grid points to grid points, so each cell's image is computed in integers.
        The cell's targets lie at the fixed offsets of ``stencil`` from that image.
        """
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

    def sectors(self, spec: Spec) -> Iterator[Sector] | None:
        assert isinstance(spec.grid, Grid)
        return sectors.sectors(spec.grid)


class ImplicitCat(ExactShear):
    """Describes the exact cat map's network without storing a link, so that M can be very large."""

    def supports(self, spec: Spec) -> bool:
        """Accept every implicit spec, so that ``complete`` can say why it refuses one."""
        return bool(spec.implicit)

    def complete(self, spec: Spec, system: System, given: Options) -> Spec:
        assert spec.grid is not None
        if (spec.map, spec.method, spec.grid.fold) != ("cat", self.method, None):
            raise InputError("Only the exact, unfolded cat map can be implicit.")
        if not grid_of(spec).has_square_cells:
            raise InputError(
                "An implicit network needs square cells; give one M, or store the network."
            )
        return spec

    def cost(self, spec: Spec, threads: int) -> Cost:
        """Return a cost of zero, since no node or link is ever held in memory."""
        return Cost()

    def implicit(self, spec: Spec) -> ImplicitNetwork:
        grid = grid_of(spec)
        distinct = {(dx % grid.shape[0], dp % grid.shape[1]) for dx, dp in stencil(grid)}
        return _CatNetwork(spec, grid, grid.n_cells, grid.n_cells * len(distinct))


@dataclass(frozen=True)
class _CatNetwork(ImplicitNetwork):
    """The exact cat map's network, whose links are computed during each breadth-first search."""

    def walk(self, hub: int, box: Box | None) -> tuple[Integers, int]:
        """Return how many of the box's nodes are at each distance from ``hub``, and unreachable."""
        from ulamgraph.estimators.cat.implicit import walk

        return walk(grid_of(self.spec), hub, box)
