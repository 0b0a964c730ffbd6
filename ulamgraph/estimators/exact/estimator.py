"""The exact method: the areas that a cell's image covers, by formula or by integration."""

from dataclasses import replace

from ulamgraph import progress, systems
from ulamgraph.estimators.base import Estimator, Subject, expected_size, file_size, grid_of
from ulamgraph.estimators.exact import shear
from ulamgraph.network import Network
from ulamgraph.partitions.grid import Grid
from ulamgraph.runtime.cost import Cost
from ulamgraph.spec import Spec
from ulamgraph.systems.base import KickedMap


class ExactShear(Estimator):
    """Computes the exact Ulam matrix of any kicked map, on rectangular cells of any shape."""

    method = "exact"
    # A summed halving would differ from a direct build in the last bits of its weights.
    halves_by_summing = False

    def supports(self, spec: Spec) -> bool:
        return super().supports(spec) and isinstance(systems.built_in(spec), KickedMap)

    def revision(self, spec: Spec) -> int | None:
        """Return 2 for oblong cells, which the first revision wrongly treated as square."""
        return None if grid_of(spec).has_square_cells else 2

    def cost(self, spec: Spec, threads: int) -> Cost:
        system, grid = systems.built_in(spec), spec.grid
        assert isinstance(system, KickedMap) and grid is not None
        nodes, links = expected_size(spec, every_cell=True)
        memory = (70 if grid.fold == "upper" else 20) * links + 50 * nodes
        memory += 3000 * system.nonlinearity * max(grid.shape)
        if grid.fold == "lower" and grid.shape[1] % 2:  # It is built twice as fine, and halved.
            memory *= 4
        return Cost(nodes, links, memory, file_size(spec, nodes, links, has_counts=False))

    def compute(self, spec: Spec, system: Subject) -> Network:
        assert isinstance(system, KickedMap)
        grid = grid_of(spec)
        with progress.task(spec.label, None, "cells"):
            if grid.fold and grid.shape[1] % 2:  # A half cell is a union of cells twice as fine.
                fine = replace(grid, shape=tuple(2 * size for size in grid.shape))
                return self.matrix(system, fine).coarsen()
            return self.matrix(system, grid)

    def matrix(self, system: KickedMap, grid: Grid) -> Network:
        """Return the exact network on a grid with no fold, or the lower fold and even rows."""
        return shear.build(system, grid)
