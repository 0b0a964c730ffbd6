"""Measures how much of a network's data lies on each link, and in each component.

The number of nodes is a poor measure of that: a few stray frames can visit more cells than a long
series does.
"""

import numpy as np

from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.markov.graph import Components, sources
from ulamgraph.network import Amounts, Network, matches_recipe, row_sums_of

#: A component that nothing leaves is a real trap, and not a loose end of the sample, if at least
#: this many transitions end in it. This and the next two values are judgements.
ENOUGH_ARRIVALS = 10
#: A piece of a sample is stray if it has less than this share of the largest piece's transitions.
_STRAY_SHARE = 1e-3
#: The same limit for a piece with fewer than ``ENOUGH_ARRIVALS`` transitions.
_STRAY_SHARE_IF_RARE = 1e-2


def node_counts(network: Network) -> Amounts | None:
    """Return the number of transitions out of each node, or None for a network of probabilities.

    A matrix of fractional counts is taken at face value, unless some count is below 1. Then all
    are scaled up until the smallest is 1, since every link was seen at least once.
    """
    if network.counts is not None:
        return network.visits
    if (row_sums := row_sums_of(network)) is None or not matches_recipe(network):
        return None
    smallest = (network.links.data * row_sums[sources(network.links)]).min()
    # The floor keeps the counts within the range of whole ones, which are int64.
    return row_sums / max(min(smallest, 1), 1e-18 * row_sums.max())


def link_counts(network: Network) -> Amounts | None:
    """Return the transitions on each link in CSR order, scaled as ``node_counts`` scales them."""
    if network.counts is not None or (totals := node_counts(network)) is None:
        return network.counts
    return network.links.data * totals[sources(network.links)]


def counts_show_occupation(network: Network) -> bool:
    """Return whether the network has counts that tell where its orbits or its data were.

    A method that puts equally many points in every cell has counts that do not.
    """
    return not (network.spec and network.spec.samples) and node_counts(network) is not None


def component_sizes(network: Network, nodes: Integers, components: Components) -> Floats:
    """Return the size of each component of the chain on ``nodes``: how much of the data it holds.

    The size is the number of transitions within the component, or its number of nodes if the counts
    do not show occupation. Time spent in the outside state is not data about the cells, so an
    outside that is a component by itself has the size of one transition.
    """
    if not counts_show_occupation(network):
        return components.size.astype(float)
    label = np.full(network.n_nodes, -1, np.int32)
    label[nodes] = components.label
    of_link, counts = label[sources(network.links)], link_counts(network)
    assert counts is not None
    is_within = (of_link >= 0) & (of_link == label[network.links.indices])
    sizes = np.bincount(of_link[is_within], counts[is_within], len(components.size)).astype(float)
    if network.grid and network.cells[nodes[-1]] == network.grid.outside:
        outside = components.label[-1]
        if components.size[outside] == 1:
            sizes[outside] = min(sizes[outside], 1)
    return sizes


def is_stray(sizes: Floats) -> Mask:
    """Return whether each piece of a sample, with ``sizes`` transitions, is too small to matter."""
    is_rare = sizes.round(6) < ENOUGH_ARRIVALS
    return sizes < np.where(is_rare, _STRAY_SHARE_IF_RARE, _STRAY_SHARE) * sizes.max()
