"""The subdivision method: the cells method, on just the cells that orbits may return to."""

from dataclasses import replace

from ulamgraph.checks import whole
from ulamgraph.errors import InputError
from ulamgraph.estimators.base import expected_size, file_size
from ulamgraph.estimators.cells.estimator import Cells
from ulamgraph.options import Options
from ulamgraph.phrasing import option
from ulamgraph.runtime.batches import Batches
from ulamgraph.runtime.cost import Cost
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System

#: Fewer than for the cells method, since covers are large, and fine cells have few targets.
DEFAULT_SAMPLES = 100


class Subdivision(Cells):
    """Covers the invariant set with cells, and then samples points in just those cells."""

    method = "subdivision"
    escape_note = (
        "The network holds only cells that may recur. A step to any other, as from a saddle "
        "or a repeller, counts as an escape even if it stays in the box; the cells method "
        "follows it."
    )

    def complete(self, spec: Spec, system: System, given: Options) -> Spec:
        if spec.noise or spec.seeded:
            cause = option("noise") if spec.noise else "a function that draws random numbers"
            raise InputError(
                f"The subdivision method must bound where a cell can go, and with {cause} there "
                "is no bound; use the trajectory method, whose cost also follows the attractor."
            )
        samples = whole("samples", given.get("samples", DEFAULT_SAMPLES), 1, 2**30)
        return replace(spec, seed=whole("seed", given.get("seed", 0), 0), samples=samples)

    def cost(self, spec: Spec, threads: int) -> Cost:
        """Return the estimated cost, which is zero unless the orbits are known to fill the box.

        For other systems, each level of the subdivision checks the memory that it needs.
        """
        nodes, links = expected_size(spec)
        return Cost(nodes, links, 60 * links, file_size(spec, nodes, links))

    def batches(self, spec: Spec, system: System) -> Batches:
        from ulamgraph.estimators.subdivision.links import CoverSamples
        from ulamgraph.systems.stepping.compile import compile_step

        compiled = compile_step(system, spec)
        compiled.require_repeatable()
        return CoverSamples(spec, compiled)
