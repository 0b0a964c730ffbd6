"""The Markov chain inside a network: which nodes take part, and their transition matrix.

A finite sample leaves dead ends, and stray cells that were entered and never left again.
Transitions into dropped nodes are treated as not observed, so the others are scaled up.
Escape is real, and is never scaled away.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from ulamgraph.analysis.erdos import pattern
from ulamgraph.errors import InputError
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.network import Network

Mask = NDArray[np.bool_]
#: Where this many transitions end and none leaves, orbits stop in earnest, and not by chance.
_EVIDENCE = 10


@dataclass(frozen=True)
class Components:
    """Strongly connected components: each node's ``label``, and facts about each label."""

    label: NDArray[np.int32]
    size: NDArray[np.int64]
    #: Whether it holds a cycle, and whether nothing leaves it.
    cyclic: Mask
    final: Mask

    @property
    def closed(self) -> Mask:
        return self.cyclic & self.final

    @classmethod
    def of(cls, links: sparse.csr_array, leaks: Mask) -> "Components":
        count, label = csgraph.connected_components(pattern(links), connection="strong")
        size = np.bincount(label)
        cyclic = size > 1
        cyclic[label[links.diagonal() > 0]] = True
        final = np.ones(count, bool)
        final[label[leaks]] = False
        if count > 1:
            sources = np.repeat(label, np.diff(links.indptr))
            final[sources[sources != label[links.indices]]] = False
        return cls(label, size, cyclic, final)

    def members(self, labels: NDArray[np.int64]) -> list[NDArray[np.int64]]:
        order, ends = np.argsort(self.label, kind="stable"), np.cumsum(self.size)
        return [order[ends[label] - self.size[label] : ends[label]] for label in labels]


@dataclass(frozen=True)
class Chain:
    """``matrix`` is over the network's ``nodes``. Its rows sum to 1, but where ``leaks``."""

    nodes: NDArray[np.int64]
    matrix: sparse.csr_array
    leaks: Mask
    notes: tuple[str, ...]

    @cached_property
    def components(self) -> Components:
        return Components.of(self.matrix, self.leaks)

    def block(self, members: NDArray[np.int64]) -> sparse.csr_array:
        whole = len(members) == len(self.nodes)
        return self.matrix if whole else self.matrix[members][:, members]


def reaching(links: sparse.csr_array, goals: Mask) -> Mask:
    """The nodes from which some goal can be reached, the goals included."""
    if goals.all() or not goals.any():
        return goals.copy()
    return reached_from(pattern(links).T.tocsr(), goals)


def reached_from(links: sparse.csr_array, starts: Mask) -> Mask:
    """One search, from an extra node that links to every start."""
    n = len(starts)
    targets = np.concatenate([links.indices, np.flatnonzero(starts).astype(links.indices.dtype)])
    indptr = np.append(links.indptr, len(targets)).astype(links.indptr.dtype)
    graph = sparse.csr_array((np.broadcast_to(1.0, len(targets)), targets, indptr), (n + 1, n + 1))
    found = np.zeros(n + 1, bool)
    found[csgraph.breadth_first_order(graph, n, return_predecessors=False)] = True
    return found[:n]


def is_observed(network: Network) -> bool:
    """Whether it comes from orbits that were followed, and not from every cell in turn."""
    estimator = estimator_for(network.spec)
    return estimator.follows_orbits and (estimator.reads_data or network.lost is None)


def chain(network: Network, share: float = 0) -> Chain:
    """The chain whose spectrum and stationary density we report.

    Of observed orbits it keeps the largest strongly connected component, and any closed one
    that this cannot reach and that has ``share`` of its size. A ``share`` above 0 applies that
    rule to every network; otherwise the others lose only their dead ends.
    """
    links, leaks = network.links, network.escape > 0
    parts = Components.of(links, leaks)
    if not parts.cyclic.any():
        raise InputError(
            "No path in this network returns to where it was, so it has no Markov chain to "
            "analyse; use more steps or data, or a smaller M."
        )
    if not (share or is_observed(network)):
        alive = reaching(links, parts.cyclic[parts.label] | leaks)
        return _restricted(network, alive, alive, "dead ends, or lead only to them")
    largest = np.argmax(parts.size * parts.cyclic)
    keep = parts.label == largest
    others = parts.closed & (parts.size >= share * parts.size[largest])
    others[largest] = False
    if share < 1 and others.any():
        keep |= others[parts.label] & ~reached_from(links, keep)
    # What moves on towards an escape is lost too.
    counted = keep | reaching(links, leaks)
    why = "outside the largest strongly connected component"
    if not keep.all() and (absorbing := (_traps(network, parts)[parts.label] & ~keep).sum()):
        why += f"; orbits end for good in {absorbing:,} of them, which `hitting` takes into account"
    return _restricted(network, keep, counted, why)


def chain_towards(network: Network, goals: Mask) -> Chain:
    """The chain for questions about arriving at ``goals``, which are kept whatever follows them."""
    leaks = network.escape > 0
    parts = Components.of(network.links, leaks)
    alive = reaching(network.links, goals | leaks | _traps(network, parts)[parts.label])
    return _restricted(network, alive, alive, "loose ends of the sample")


def _traps(network: Network, parts: Components) -> Mask:
    """The components in which orbits really end."""
    if network.counts is None:
        return parts.final
    arrivals = np.bincount(parts.label[network.links.indices], network.counts, len(parts.size))
    return parts.final & ((arrivals >= _EVIDENCE) | (parts.cyclic & (not is_observed(network))))


def _restricted(network: Network, keep: Mask, counted: Mask, why: str) -> Chain:
    """Transitions to ``counted`` nodes stay in the row sums, and those to ``keep`` as links."""
    links, nodes, escape = network.links, np.flatnonzero(keep), network.escape
    matrix = sparse.csr_array((network.weights, links.indices, links.indptr), links.shape)
    if keep.all():
        return Chain(nodes, matrix, escape > 0, ())
    loss = (escape + matrix @ (counted & ~keep).astype(float))[nodes]
    matrix = matrix[nodes][:, nodes]
    totals = matrix.sum(axis=1) + loss
    matrix.data /= np.repeat(totals, np.diff(matrix.indptr))
    note = (
        f"Left out {network.n_nodes - len(nodes):,} of {network.n_nodes:,} nodes, which are {why}."
    )
    if (scaled := 1 - totals[totals > 0].mean()) > 1e-12:
        note += f" Steps to them ({scaled:.2g} of a node's, on average) count as not observed."
    return Chain(nodes, matrix, loss > 0, (note,))
