"""Defines the interface between the runtime and the counting work that it runs.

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

#: A row for each stream, holding all that is needed to continue that stream.
States = NDArray[np.float64 | np.int64]


class Counter(Protocol):
    """Advances streams, and accumulates the counts of their transitions."""

    def advance(self, states: States, steps: int) -> None:
        """Move every row of ``states`` by ``steps``, in place, and count the transitions."""

    def network(self) -> Network:
        """Return the counts so far as a network. Counting can go on afterwards."""

    def cells(self) -> Integers:
        """Return the cells from which a transition has been counted so far."""
        return left_cells(self.network())


class Batches(Protocol):
    """Describes the streams of one run: how they start, and how to count their transitions.

    The object is pickled for Dask's workers, which have none of the user's files.
    """

    spec: Spec
    #: The cells between which transitions are counted.
    partition: Partition
    n_streams: int
    #: The streams share these equally, and the first few take one more if any are left over.
    n_transitions: int
    #: What the progress bar calls a transition.
    unit: str = "steps"
    #: Whether the run discovers cells as it goes, so that new cells near the end get a warning.
    explores: bool = True
    #: Whether Python runs each step, so that even the first stretch must be short.
    is_slow: bool = False
    #: A stretch of counting takes at least this many transitions, however long that lasts.
    smallest_stretch: int = 1

    def prepare(self, threads: int) -> None:
        """Do any slow setup that the streams depend on. This is called first, and maybe twice."""
        return None

    def start(self) -> States:
        """Return the states of the streams before their first step."""

    def counter(self, threads: int) -> Counter:
        """Return a new, empty counter that uses this many threads."""

    def check(self, states: States, steps_done: int) -> None:
        """Raise ValueError if a checkpoint's ``states`` cannot belong to these streams."""
        return None

    def report(self, states: States) -> None:
        """Log a warning for any problem that the final ``states`` reveal."""
        return None


class Abandoned(Exception):
    """Raised when a counter drops a batch after an interrupt, leaving the states unchanged."""


def left_cells(network: Network) -> Integers:
    """Return the cells from which the network has at least one counted transition."""
    return network.cells[network.visits > 0]
