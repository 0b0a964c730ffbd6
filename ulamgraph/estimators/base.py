"""What every way of making a network offers."""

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

#: What a network is made from.
Subject = System | DataSource | Matrix


class Estimator:
    """One method, for the systems and partitions that it supports. It holds no state.

    Whatever takes only a spec can be asked of a stored run, whose map or data may be long gone.
    A subclass gives ``batches`` if its work can be shared out and resumed, and else ``compute``.
    """

    #: The name that users give, and that the spec records.
    method: ClassVar[str] = ""
    #: The sampling options that it takes. Halving a run with ``samples`` sets ``sampled_at``.
    options: ClassVar[tuple[str, ...]] = ()
    #: Whether its counts come from orbits that were followed, and not from every cell in turn.
    follows_orbits: ClassVar[bool] = False
    #: Whether it counts a user's data, and not the steps of a system.
    reads_data: ClassVar[bool] = False
    #: Whether a halving is made by summing the finer run's counts, and not built afresh.
    halves_by_summing: ClassVar[bool] = True
    #: What users must be told of a run with escapes, where those are not all out of the box.
    escape_note: ClassVar[str] = ""
    #: Set where its runs have sampling errors that nothing here can know.
    why_no_errors: ClassVar[str] = ""

    def supports(self, spec: Spec) -> bool:
        """Whether it can make this run. The spec's options may not have been filled in yet."""
        return spec.method == self.method and isinstance(spec.grid, Grid)

    def complete(self, spec: Spec, system: System, given: Options) -> Spec:
        """``spec`` with this estimator's options, checked, and their defaults filled in."""
        return spec

    def revision(self, spec: Spec) -> int | None:
        """The revision that the run would have if made today; None for the first."""
        return None

    def cost(self, spec: Spec, threads: int) -> Cost:
        """What is known beforehand. It is a floor, since counting checks memory as it goes."""
        return Cost()

    def batches(self, spec: Spec, system: System) -> Batches | None:
        """The work, for the runtime to run. Faults in a user's function show here."""
        return None

    def compute(self, spec: Spec, system: Subject) -> Network:
        """The whole network in one go."""
        raise NotImplementedError

    def groups(self, network: Network, system: System | DataSource, threads: int) -> Groups:
        """A run that it sampled, counted again in independent groups, which give error bars."""
        raise InputError(f"The {self.method} method gives no error bars.")

    def sectors(self, spec: Spec) -> "Iterator[Sector] | None":
        """The sectors whose eigenvalues make up the network's, if it has an exact symmetry."""
        return None

    def implicit(self, spec: Spec) -> ImplicitNetwork:
        """The network of a spec that is ``implicit``, which is never held in memory."""
        raise NotImplementedError


def grid_of(spec: Spec) -> Grid:
    """The grid to count on, for estimators that need boxes. The upper fold is applied later."""
    assert isinstance(spec.grid, Grid)
    return replace(spec.grid, fold=None) if spec.grid.fold == "upper" else spec.grid


def expected_size(spec: Spec, every_cell: bool = False) -> tuple[float, float]:
    """Nodes and links. An attractor of unknown size counts as 0, unless ``every_cell``."""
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
    """The bytes of a run's ``.gt`` file."""
    return (20 if has_counts else 12) * links + (16 + 8 * grid_of(spec).ndim) * nodes
