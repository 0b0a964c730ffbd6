"""Finds the density that a network's chain settles to, and words the caveats on its meaning."""

from dataclasses import replace

import numpy as np

from ulamgraph.analysis.amounts import component_sizes, counts_show_occupation
from ulamgraph.analysis.chain import Part, is_series
from ulamgraph.markov.chain import Chain
from ulamgraph.markov.solve.density import Density, long_run_density
from ulamgraph.network import Network


def stationary_density(network: Network, part: Part) -> Density:
    """Return the stationary density on ``part``, or the quasi-stationary one if all orbits escape.

    Several closed components are weighted by their sizes, as ``component_sizes`` measures them.
    """
    visits = network.visits[part.nodes] if is_series(network) else None
    density, components = long_run_density(part.chain, visits), part.chain.components
    if components.closed.sum() < 2 or not counts_show_occupation(network):
        return density
    size_per_node = component_sizes(network, part.nodes, components) / components.size
    values = density.values * size_per_node[components.label]
    return replace(density, values=values / values.sum())


def long_run_notes(chain: Chain, escape_rate: float) -> list[str]:
    """Return notes for a chain that has transient cycles, several closed components, or none."""
    components, notes = chain.components, []
    n_closed, n_kept = int(components.closed.sum()), int(components.size[components.closed].sum())
    if n_closed and (components.cyclic & ~components.closed).any():
        notes.append(
            f"The chain has {len(chain):,} nodes, and orbits stay for ever in {n_kept:,} of them. "
            "The others are transient, so their stationary probability is 0. The option 'largest' "
            "analyses the largest strongly connected component alone."
        )
    if n_closed > 1:
        notes.append(
            f"The chain has {n_closed:,} closed components, so the stationary state is not unique; "
            "the option 'largest' analyses the largest strongly connected component alone."
        )
    if n_closed == 0:
        notes.append(
            f"The system is open: the escape rate is {escape_rate:.8g} per transition "
            f"(λ0 = {np.exp(-escape_rate):.8g}). Densities describe the orbits yet to escape."
        )
    return notes
