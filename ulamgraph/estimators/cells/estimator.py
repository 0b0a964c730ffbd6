"""Ulam's classical method: many points in every cell, each moved by one step."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ulamgraph.checks import whole
from ulamgraph.data.source import DataSource
from ulamgraph.estimators.base import (
    PYTHON_SECONDS,
    Estimator,
    expected_size,
    file_size,
    round_down,
)
from ulamgraph.estimators.resampling.groups import Groups
from ulamgraph.network import Network
from ulamgraph.options import Options
from ulamgraph.runtime.batches import Batches
from ulamgraph.runtime.cost import Cost
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System

if TYPE_CHECKING:
    from ulamgraph.systems.stepping.stepper import Stepper

DEFAULT_SAMPLES = 1000


class Cells(Estimator):
    """Estimates each cell's links by moving ``samples`` points of that cell by one step."""

    method = "cells"
    options = ("samples", "seed", "math", "noise")

    def complete(self, spec: Spec, system: System, given: Options) -> Spec:
        assert spec.grid is not None
        seed, most = whole("seed", given.get("seed", 0), 0), 2**61 // spec.grid.n_cells
        samples = whole("samples", given.get("samples", DEFAULT_SAMPLES), 1, most)
        return replace(spec, seed=seed, samples=samples)

    def affordable_defaults(self, spec: Spec, stepper: "Stepper", given: Options) -> Options:
        from ulamgraph.systems.stepping.interpreted import LARGE_ARRAY

        assert spec.grid and spec.samples
        points = LARGE_ARRAY * stepper.affordable(PYTHON_SECONDS, LARGE_ARRAY)
        samples = min(spec.samples, round_down(max(1, points / spec.grid.n_cells)))
        return Options(samples=samples) | given

    def cost(self, spec: Spec, threads: int) -> Cost:
        nodes, links = expected_size(spec, every_cell=True)
        return Cost(nodes, links, 200 * links, file_size(spec, nodes, links))

    def batches(self, spec: Spec, system: System) -> Batches:
        from ulamgraph.estimators.cells.cell_points import Samples
        from ulamgraph.systems.stepping.compile import compile_step

        return Samples(spec, compile_step(system, spec))

    def groups(self, network: Network, system: System | DataSource, threads: int) -> Groups:
        from ulamgraph.estimators.resampling.system_groups import redraw_cells

        assert isinstance(system, System)
        return redraw_cells(network, self, system, threads)
