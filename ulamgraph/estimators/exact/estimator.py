"""The exact method: the areas that a cell's image covers, by formula or by integration."""

from ulamgraph import progress, systems
from ulamgraph.estimators.base import Estimator, Subject, expected_size, file_size, grid_of
from ulamgraph.estimators.exact import shear
from ulamgraph.network import Network
from ulamgraph.partitions.grid import Grid
from ulamgraph.runtime.cost import Cost
from ulamgraph.spec import Spec
from ulamgraph.systems.base import KickedMap


class ExactShear(Estimator):
    """For any kicked map, on cells of any shape."""

    method = "exact"
    halves_by_summing = False  # Else the last bits of a weight would depend on the route to it.

    def supports(self, spec: Spec) -> bool:
        return super().supports(spec) and isinstance(systems.built_in(spec), KickedMap)

    def revision(self, spec: Spec) -> int | None:
        """The first revision took all cells for square."""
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
        with progress.task(spec.label, None, "cells"):
            return self.matrix(system, grid_of(spec))

    def matrix(self, system: KickedMap, grid: Grid) -> Network:
        return shear.build(system, grid)
