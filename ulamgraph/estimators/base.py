"""The interface of an estimator, which is a method of making a network, and size estimates."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from ulamgraph import systems
from ulamgraph.data.matrix.matrix import Matrix
from ulamgraph.data.source import DataSource
from ulamgraph.errors import InputError
from ulamgraph.estimators.resampling.groups import Groups
from ulamgraph.network import ImplicitNetwork, Network
from ulamgraph.options import Options
from ulamgraph.partitions.grid import Grid
from ulamgraph.runtime.batches import Batches
from ulamgraph.runtime.cost import Cost
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System

if TYPE_CHECKING:
    from ulamgraph.markov.chain import Sector
    from ulamgraph.systems.stepping.stepper import Stepper

#: If Python runs a system, the default size of a run is cut to an estimate of this many seconds.
PYTHON_SECONDS = 25

#: What a network is made from.
Subject = System | DataSource | Matrix


class Estimator:
    """One method of making a network, for the systems and partitions that it supports.

    An estimator holds no state. Its methods that take only a spec also work for a stored run, whose
    map or data may no longer exist. A subclass defines ``batches`` if its work can be run in
    parallel and resumed, and otherwise defines ``compute``.
    """

    #: The name that users give, and that the spec records.
    method: ClassVar[str] = ""
    #: The sampling options that the method takes. Halving with ``samples`` sets ``sampled_at``.
    options: ClassVar[tuple[str, ...]] = ()
    #: Whether the counts come from following orbits, and not from every cell in turn.
    follows_orbits: ClassVar[bool] = False
    #: Whether the method counts a user's data, and not the steps of a system.
    reads_data: ClassVar[bool] = False
    #: Whether a halving is made by summing the finer run's counts, and not built afresh.
    halves_by_summing: ClassVar[bool] = True
    #: The note for a run with escapes, if the method also counts steps within the box as escapes.
    escape_note: ClassVar[str] = ""
    #: The message that refuses error bars, if the method's sampling errors cannot be estimated.
    why_no_errors: ClassVar[str] = ""

    def supports(self, spec: Spec) -> bool:
        """Return whether this estimator can make the run. The spec may still lack its options."""
        return spec.method == self.method and isinstance(spec.grid, Grid)

    def complete(self, spec: Spec, system: System, given: Options) -> Spec:
        """Return ``spec`` with this estimator's options checked and their defaults filled in."""
        return spec

    def affordable_defaults(self, spec: Spec, stepper: "Stepper", given: Options) -> Options:
        """Return ``given`` with sampling defaults that suit a system which Python runs."""
        return given

    def corrected(self, spec: Spec, system: System) -> tuple[Spec, list[str]]:
        """Probe the system, and return ``spec`` with whatever keeps the run right, and warnings."""
        return spec, []

    def revision(self, spec: Spec) -> int | None:
        """Return the revision of the method that a new build would record; None for the first."""
        return None

    def cost(self, spec: Spec, threads: int) -> Cost:
        """Return the estimated nodes, links, memory and disk of the run.

        These are lower bounds. Counting checks the memory again as the network grows.
        """
        return Cost()

    def batches(self, spec: Spec, system: System) -> Batches | None:
        """Return the counting work for the runtime to run, or None if ``compute`` does the work.

        This compiles the system, so errors in a user's function are raised here.
        """
        return None

    def compute(self, spec: Spec, system: Subject) -> Network:
        """Return the whole network, computed in one call, with no checkpoints."""
        raise NotImplementedError

    def groups(self, network: Network, system: System | DataSource, threads: int) -> Groups:
        """Count a sampled network again in independent groups, whose scatter gives error bars."""
        raise InputError(f"The {self.method} method gives no error bars.")

    def sectors(self, spec: Spec) -> "Iterator[Sector] | None":
        """Return the blocks into which an exact symmetry splits the matrix, or None if none does.

        The eigenvalues of these sectors together are those of the network.
        """
        return None

    def implicit(self, spec: Spec) -> ImplicitNetwork:
        """Return the network of an ``implicit`` spec, whose links are never held in memory."""
        raise NotImplementedError


def grid_of(spec: Spec) -> Grid:
    """Return the Grid to count on: the spec's grid, without its fold if that is the upper fold.

    The upper fold is applied after counting, by ``assemble.fold_to_match``.
    """
    assert isinstance(spec.grid, Grid)
    return replace(spec.grid, fold=None) if spec.grid.fold == "upper" else spec.grid


def expected_size(spec: Spec, every_cell: bool = False) -> tuple[float, float]:
    """Return the estimated numbers of nodes and links of a run, before it is counted.

    Both are 0 for a system whose attractor has an unknown size, unless ``every_cell`` says that all
    the cells will be nodes.
    """
    grid, system = spec.grid, systems.built_in(spec)
    assert isinstance(grid, Grid)
    degree = system.links_per_cell(grid) if system else None
    nodes = grid.n_cells * (2 if grid.fold == "upper" else 1) if degree or every_cell else 0
    if degree:  # The image of an oblong cell crosses more of the short sides.
        sides = [(b - a) / size for (a, b), size in zip(grid.bounds, grid.shape, strict=True)]
        degree *= (1 + max(sides) / min(sides)) / 2
    nodes = min(nodes, spec.steps or nodes)
    return nodes, min(nodes * min(degree or 1, spec.samples or math.inf), spec.steps or math.inf)


def file_size(spec: Spec, nodes: float, links: float, has_counts: bool = True) -> float:
    """Return the estimated bytes of the ``.gt`` file of a run with these nodes and links."""
    return (20 if has_counts else 12) * links + (16 + 8 * grid_of(spec).ndim) * nodes


def round_down(count: float) -> int:
    """Return the largest of 1, 2, 5, 10, 20, 50 and so on that is at most ``count``, or else 1."""
    unit = 10 ** int(math.log10(max(count, 1)))
    return max((digit * unit for digit in (1, 2, 5) if digit * unit <= count), default=1)
