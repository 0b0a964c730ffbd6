"""The estimators that are tuned for the standard map. The tuned code needs square cells."""

from dataclasses import replace

from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.exact.estimator import ExactShear
from ulamgraph.estimators.standard import quadrature
from ulamgraph.estimators.standard.slot_layout import SlotLayout
from ulamgraph.estimators.trajectory.estimator import STEPS_PER_CELL, Trajectory
from ulamgraph.network import Network
from ulamgraph.options import Options
from ulamgraph.partitions.grid import Grid
from ulamgraph.runtime.batches import Batches
from ulamgraph.runtime.cost import Cost
from ulamgraph.spec import Spec
from ulamgraph.systems.base import KickedMap, System


class SlotTrajectory(Trajectory):
    """Counts noiseless orbits of the standard map on square cells, with the slot kernel."""

    def supports(self, spec: Spec) -> bool:
        is_plain = spec.map == "standard" and not spec.noise
        return is_plain and super().supports(spec) and grid_of(spec).has_square_cells

    def complete(self, spec: Spec, system: System, given: Options) -> Spec:
        """Fill in the trajectory options, and drop ``math``: the kernel has a fixed sine."""
        return replace(super().complete(spec, system, given), math=None)

    def default_steps(self, n_cells: int) -> int:
        """Return ``STEPS_PER_CELL`` steps a cell, without the general kernel's limits."""
        return min(STEPS_PER_CELL * n_cells, 2**62)

    def cost(self, spec: Spec, threads: int) -> Cost:
        cost, grid = super().cost(spec, threads), grid_of(spec)
        table = SlotLayout(spec.params["K"], grid.shape[0], bool(grid.fold)).memory(threads)
        return replace(cost, memory=table + 13 * cost.links + 40 * grid.n_cells)

    def batches(self, spec: Spec, system: System) -> Batches:
        from ulamgraph.estimators.standard.slots import SlotOrbits

        return SlotOrbits(spec)


class OblongTrajectory(Trajectory):
    """Counts noiseless orbits of the standard map on oblong cells, with the general kernel."""

    def supports(self, spec: Spec) -> bool:
        return spec.map == "standard" and not spec.noise and super().supports(spec)

    def revision(self, spec: Spec) -> int:
        """Return 2, since the first revision wrongly treated these cells as square."""
        return 2


class Quadrature(ExactShear):
    """Computes the standard map's exact matrix on square cells, where all rows share weights."""

    def supports(self, spec: Spec) -> bool:
        return spec.map == "standard" and super().supports(spec) and grid_of(spec).has_square_cells

    def matrix(self, system: KickedMap, grid: Grid) -> Network:
        return quadrature.build(system.params["K"], grid)
