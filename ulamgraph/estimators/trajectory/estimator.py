"""The trajectory method: long orbits, which stay in one chaotic component."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ulamgraph.checks import finite, whole
from ulamgraph.data.source import DataSource
from ulamgraph.errors import InputError
from ulamgraph.estimators.base import (
    PYTHON_SECONDS,
    Estimator,
    expected_size,
    file_size,
    grid_of,
    round_down,
)
from ulamgraph.estimators.resampling.groups import Groups
from ulamgraph.estimators.trajectory import scales
from ulamgraph.network import Network, cell_at
from ulamgraph.options import Options
from ulamgraph.partitions.base import Partition
from ulamgraph.runtime.batches import Batches
from ulamgraph.runtime.cost import Cost
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System

if TYPE_CHECKING:
    from ulamgraph.systems.stepping.stepper import Stepper

#: The default number of steps for each cell of the grid. It is a judgement.
STEPS_PER_CELL = 12_500


class Trajectory(Estimator):
    """Counts the transitions along long orbits of any system, with the general kernel."""

    method = "trajectory"
    options = ("steps", "trajectories", "start", "seed", "math", "noise")
    follows_orbits = True

    def default_steps(self, n_cells: int) -> int:
        """Return ``STEPS_PER_CELL`` steps a cell, but at least 10^7 and at most 2×10^8 in all.

        The upper limit is there because the general kernel is slow, and most cells may be empty.
        """
        return min(max(STEPS_PER_CELL * n_cells, 10**7), 2 * 10**8)

    def complete(self, spec: Spec, system: System, given: Options) -> Spec:
        assert spec.grid is not None
        seed = whole("seed", given.get("seed", 0), 0)
        steps = whole("steps", given.get("steps", self.default_steps(spec.grid.n_cells)), 1)
        count = whole("trajectories", given.get("trajectories", _default_count(steps)), 1, 2**20)
        if count > steps:
            raise InputError(
                f"{count} trajectories cannot share {steps} steps; use fewer, or more steps."
            )
        point = given.get("start", system.start)
        start = None if point is None else checked_start(point, spec.grid)
        return replace(spec, seed=seed, steps=steps, trajectories=count, start=start)

    def revision(self, spec: Spec) -> int | None:
        """Return 2 for a very large, small or distant box, and else None.

        The first revision did not scale the spread of the starts, or the dither, to such a box.
        """
        count, seed = spec.trajectories, spec.seed or 0
        return 2 if count and not scales.is_ordinary(grid_of(spec), count, seed) else None

    def cost(self, spec: Spec, threads: int) -> Cost:
        nodes, links = expected_size(spec)
        return Cost(nodes, links, 200 * links * min(threads, 4), file_size(spec, nodes, links))

    def batches(self, spec: Spec, system: System) -> Batches:
        from ulamgraph.estimators.trajectory.orbits import Orbits
        from ulamgraph.systems.stepping.compile import compile_step

        stepper = compile_step(system, spec)
        stepper.require_repeatable()
        return Orbits(spec, stepper)

    def affordable_defaults(self, spec: Spec, stepper: "Stepper", given: Options) -> Options:
        from ulamgraph.estimators.trajectory.orbits import BURN_IN_SECONDS

        assert spec.steps and spec.grid
        count = given.get("trajectories") or (128 if spec.runner == "arrays" else 8)
        steps = given.get("steps") or min(
            self.default_steps(spec.grid.n_cells),
            round_down(count * stepper.affordable(PYTHON_SECONDS, min(count, 256))),
        )
        while (
            "trajectories" not in given
            and count > 2
            and (
                count > steps
                or (spec.runner != "arrays" and stepper.affordable(BURN_IN_SECONDS, count) < 1000)
            )
        ):
            count //= 2
        return Options(steps=max(steps, 100), trajectories=count) | given

    def corrected(self, spec: Spec, system: System) -> tuple[Spec, list[str]]:
        from ulamgraph.estimators.trajectory import drift, rounding
        from ulamgraph.systems.stepping.compile import compile_step

        stepper = compile_step(system, spec)
        spec = replace(spec, dither=rounding.axes_to_dither(spec, stepper))
        spec, warnings = drift.without_drift(spec, stepper)
        if spec.dither:
            warnings.append(
                f"Rounding would change the motion along {spec.dither.replace(',', ' and ')}, as "
                f"it makes the doubling map fall onto 0; so each step adds noise of "
                f"{scales.DITHER:g} of the value."
            )
        return spec, warnings

    def groups(self, network: Network, system: System | DataSource, threads: int) -> Groups:
        from ulamgraph.estimators.resampling.system_groups import split_orbits

        assert network.spec is not None and isinstance(system, System)
        return split_orbits(network, self.batches(network.spec, system), threads)


def _default_count(steps: int) -> int:
    """Return the default number of orbits: a power of two from 128 to 4096, but at most ``steps``.

    Within those limits each orbit gets at least 10^7 steps, which it needs to enter the sticky
    layers round islands and leave them again. The lower limit fills the processor's vector lanes.
    """
    return min(steps, 2 ** min(12, max(7, int(math.log2(max(1, steps // 10**7))))))


def checked_start(point: float | Sequence[float], partition: Partition) -> tuple[float, ...]:
    """Return ``point`` wrapped into the box along periodic axes. Raises InputError if outside."""
    start = [finite("start", value) for value in np.ravel(point).tolist()]
    for axis, (low, high) in enumerate(partition.bounds[: len(start)]):
        if partition.periodic[axis] and not low <= start[axis] < high:
            start[axis] = low + (start[axis] - low) % (high - low)
    cell_at(partition, start, partition.n_cells)
    return tuple(start)
