"""When the cat map's formula applies, and what it costs. It needs square cells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ulamgraph.arrays import Integers
from ulamgraph.errors import InputError
from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.cat import exact, sectors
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
    def supports(self, spec: Spec) -> bool:
        return spec.map == "cat" and super().supports(spec) and grid_of(spec).has_square_cells

    def cost(self, spec: Spec, threads: int) -> Cost:
        return replace(
            super().cost(spec, threads),
            way_out=either("use Store.ingest(implicit=True)", "add --implicit")
            + ", which stores nothing",
        )

    def matrix(self, system: KickedMap, grid: Grid) -> Network:
        return exact.build(grid)

    def sectors(self, spec: Spec) -> Iterator[Sector] | None:
        assert isinstance(spec.grid, Grid)
        return sectors.sectors(spec.grid)


class ImplicitCat(ExactShear):
    def supports(self, spec: Spec) -> bool:
        """As the only implicit estimator it takes every such request, to explain a refusal."""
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
        """No node or link is ever held."""
        return Cost()

    def implicit(self, spec: Spec) -> ImplicitNetwork:
        grid = grid_of(spec)
        distinct = {(dx % grid.shape[0], dp % grid.shape[1]) for dx, dp in stencil(grid)}
        return _CatNetwork(spec, grid, grid.n_cells, grid.n_cells * len(distinct))


@dataclass(frozen=True)
class _CatNetwork(ImplicitNetwork):
    def walk(self, hub: int, box: Box | None) -> tuple[Integers, int]:
        from ulamgraph.estimators.cat.implicit import walk

        return walk(grid_of(self.spec), hub, box)
