"""All that the runtime knows of the work that it runs.

The work is a number of independent streams of transitions, such as orbits, or ranges of sample
points. Each stream is a pure function of the spec and counts are integers, so the result does not
depend on how the work is cut into batches, or on which thread or worker runs them.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Integers
from ulamgraph.network import Network
from ulamgraph.partitions.base import Partition
from ulamgraph.spec import Spec

#: A row for each stream, holding all that it needs to go on.
States = NDArray[np.float64 | np.int64]


class Counter(Protocol):
    def advance(self, states: States, steps: int) -> None:
        """Move every row of ``states`` by ``steps``, in place, and count the transitions."""

    def network(self) -> Network:
        """The counts so far. Counting can go on afterwards."""

    def cells(self) -> Integers:
        """The cells that have been left so far."""
        return left_cells(self.network())


class Batches(Protocol):
    """It is pickled for Dask's workers, which have none of the user's files."""

    spec: Spec
    #: The cells that it counts on.
    partition: Partition
    n_streams: int
    #: The streams share these equally, and the first few take one more if any are left over.
    n_transitions: int
    #: What the progress bar calls a transition.
    unit: str = "steps"
    #: Whether it finds its cells as it goes, so that finding new ones late deserves a warning.
    explores: bool = True

    def prepare(self, threads: int) -> None:
        """Long work that decides the streams. It comes before all else, and may be asked twice."""
        return None

    def start(self) -> States:
        """The streams before their first step."""

    def counter(self, threads: int) -> Counter:
        """One that has counted nothing yet."""

    def check(self, states: States, steps_done: int) -> None:
        """Raise ValueError if a checkpoint's ``states`` cannot be these streams'."""
        return None

    def report(self, states: States) -> None:
        """Warn of whatever the final ``states`` show to have gone amiss."""
        return None


class Abandoned(Exception):
    """A counter gave a batch up because of an interrupt, and left the states as they were."""


def left_cells(network: Network) -> Integers:
    return network.cells[network.visits > 0]
