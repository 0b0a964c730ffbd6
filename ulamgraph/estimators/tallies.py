"""Turns the counts that several threads have made into one network."""

from concurrent.futures import ThreadPoolExecutor

from ulamgraph import assemble
from ulamgraph.arrays import Integers
from ulamgraph.kernels.tally import Tally
from ulamgraph.network import Network
from ulamgraph.partitions.base import Partition


def network_of(
    partition: Partition, tallies: list[Tally], visited: Integers | None = None
) -> Network:
    """Return the network that sums the counts in ``tallies``.

    The ``visited`` cells become nodes even if no link touches them.
    """

    def network_of_tally(tally: Tally) -> Network:
        """Return the network of one thread's counts."""
        parts = (assemble.from_pairs(partition, s, t, n, visited) for s, t, n in tally.links())
        return assemble.sum_networks(list(parts))

    with ThreadPoolExecutor(min(len(tallies), 4)) as pool:
        return assemble.sum_networks(list(pool.map(network_of_tally, tallies)))
