"""When the standard map's tuned kernels apply, and what they cost. Both need square cells."""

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
    def supports(self, spec: Spec) -> bool:
        is_plain = spec.map == "standard" and not spec.noise
        return is_plain and super().supports(spec) and grid_of(spec).has_square_cells

    def complete(self, spec: Spec, system: System, given: Options) -> Spec:
        """The kernel has its own sine, whichever is asked for."""
        return replace(super().complete(spec, system, given), math=None)

    def default_steps(self, n_cells: int) -> int:
        return min(STEPS_PER_CELL * n_cells, 2**62)

    def cost(self, spec: Spec, threads: int) -> Cost:
        cost, grid = super().cost(spec, threads), grid_of(spec)
        table = SlotLayout(spec.params["K"], grid.shape[0], bool(grid.fold)).memory(threads)
        return replace(cost, memory=table + 13 * cost.links + 40 * grid.n_cells)

    def batches(self, spec: Spec, system: System) -> Batches:
        from ulamgraph.estimators.standard.slots import SlotOrbits

        return SlotOrbits(spec)


class OblongTrajectory(Trajectory):
    """The general kernel, on the cells that ``SlotTrajectory`` leaves to it."""

    def supports(self, spec: Spec) -> bool:
        return spec.map == "standard" and not spec.noise and super().supports(spec)

    def revision(self, spec: Spec) -> int:
        """The first revision gave these cells to the slot kernel, which took them for square."""
        return 2


class Quadrature(ExactShear):
    def supports(self, spec: Spec) -> bool:
        return spec.map == "standard" and super().supports(spec) and grid_of(spec).has_square_cells

    def matrix(self, system: KickedMap, grid: Grid) -> Network:
        return quadrature.build(system.params["K"], grid)
