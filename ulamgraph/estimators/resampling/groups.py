"""A run's counts in independent groups, whose scatter gives the sampling error of any answer.

Each group yields one variant of the network. An analysis is repeated on the variants, and
``variance`` turns their answers into the variance of the run's own.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph.arrays import Floats, Integers
from ulamgraph.network import Network

#: Each costs one more analysis. With the run's own that makes nine, and a little bookkeeping.
N_GROUPS = 8
#: With fewer groups than this, or fewer transitions in each, their scatter tells nothing.
_FEWEST_GROUPS, _FEWEST_TRANSITIONS = 4, 10


class MismatchError(ValueError):
    """The groups are not those of this network."""


class Groups(ABC):
    """Of one network, which the caller passes in again."""

    #: What a group is, for notes.
    what: str
    #: Where groups follow one another in time, how many transitions each lasts; else 0.
    duration: float = 0

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def freedom(self) -> int:
        """The degrees of freedom of ``variance``; 0 if the sample is too small to give one."""

    def freedom_of(self, value: Floats, of_variants: Floats) -> Integers | int:
        """That of each value's own variance, which may be less than ``freedom``."""
        return self.freedom

    @abstractmethod
    def variants(self, network: Network) -> Iterator[Network]:
        """The network with each group in turn left out, or drawn again."""

    @abstractmethod
    def variance(self, value: Floats, of_variants: Floats) -> Floats:
        """Of each ``value``, from a row of values for each variant."""

    @abstractmethod
    def halved(self, network: Network, coarse: Network) -> "Groups":
        """Those of ``coarse``, a halving of ``network``. Raises MismatchError if it is none."""

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """What ``from_arrays`` takes."""


@dataclass(frozen=True, eq=False)
class Split(Groups):
    """Groups that sum to the run, for the jackknife: each variant leaves one out.

    A group alone would miss rare links and cells, and its answers would be far from the run's.
    """

    #: A row for each group: its count on each of the run's links, and then lost from each node.
    counts: NDArray[np.unsignedinteger]
    what: str
    duration: float = 0

    @classmethod
    def of(
        cls, network: Network, parts: Iterable[Network], what: str, duration: float = 0
    ) -> "Split":
        """Takes one part at a time, and raises MismatchError unless they sum to ``network``."""
        left, keys = _amounts(network), _link_keys(network, np.arange(network.n_nodes), network)
        kind, rows = np.min_scalar_type(left.max()), []
        for part in parts:
            nodes, row = _places(network.cells, part.cells), np.zeros(len(left), kind)
            row[_places(keys, _link_keys(part, nodes, network))] = part.links.data
            if part.lost is not None:
                row[network.n_links + nodes] = part.lost
            if row.sum() != part.visits.sum():  # A count has overflowed, so it exceeds the run's.
                raise MismatchError
            left -= row.astype(np.int64)
            rows += [row] if row.any() else []
        if left.any():
            raise MismatchError
        return cls(np.array(rows), what, duration)

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def freedom(self) -> int:
        sizes = self.counts.sum(axis=1, dtype=float)
        as_if_equal = round(sizes.sum() ** 2 / (sizes @ sizes))
        is_enough = as_if_equal >= _FEWEST_GROUPS and sizes.mean() >= _FEWEST_TRANSITIONS
        return as_if_equal - 1 if is_enough else 0

    def variants(self, network: Network) -> Iterator[Network]:
        whole = _amounts(network)
        for row in self.counts:
            yield _without_unseen(_with_amounts(network, whole - row.astype(np.int64)))

    def variance(self, value: Floats, of_variants: Floats) -> Floats:
        """For equal groups it is the usual (G - 1)/G times the sum of squares about the mean."""
        sizes = self.counts.sum(axis=1, dtype=float)
        kept, shifts = 1 - sizes / sizes.sum(), of_variants - value
        return kept @ (shifts - kept @ shifts / kept.sum()) ** 2

    def halved(self, network: Network, coarse: Network) -> "Split":
        parts = (_with_amounts(network, row.astype(np.int64)) for row in self.counts)
        coarsened = (coarsened_to(coarse, part) for part in parts)
        return Split.of(coarse, coarsened, self.what, self.duration)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(getattr(self, name)) for name in ("counts", "what", "duration")}


@dataclass(frozen=True, eq=False)
class Redrawn(Groups):
    """Groups of cells, where each cell was sampled on its own: a variant samples one group anew.

    The points of a cell form a lattice, whose errors largely cancel. A part of a lattice is far
    noisier than the whole, so the points cannot be split. But cells are independent.
    """

    #: The counts that another seed gives, on the run's nodes.
    links: sparse.csr_array
    lost: Integers
    what = "group of cells"

    @classmethod
    def of(cls, network: Network, other: Network) -> "Redrawn":
        """A cell that only one of the two has keeps its counts, or stays out."""
        _, own, theirs = np.intersect1d(network.cells, other.cells, True, return_indices=True)
        shape = network.n_nodes, other.n_nodes
        move = sparse.csr_array((np.ones(len(own), np.int64), (own, theirs)), shape)
        links = other.links
        if not np.array_equal(network.cells, other.cells):
            links = sparse.csr_array(move @ links @ move.T)
            links.sort_indices()
        return cls(links, move @ _lost(other))

    def __len__(self) -> int:
        return N_GROUPS

    @property
    def freedom(self) -> int:
        return N_GROUPS if len(self.lost) >= 2 * N_GROUPS else 0

    def freedom_of(self, value: Floats, of_variants: Floats) -> Integers:
        """A few cells may decide a value, and then only their groups count (Satterthwaite).

        A Gaussian's mean fourth power is three times its squared variance, hence the 3 and the 2.
        """
        squares = (of_variants - value) ** 2
        shares = squares / squares.sum(axis=0)
        freedom = np.nan_to_num(3 / (shares**2).sum(axis=0) - 2, nan=N_GROUPS)
        return np.clip(freedom, _FEWEST_GROUPS - 1, N_GROUPS).round().astype(np.int64)

    def variants(self, network: Network) -> Iterator[Network]:
        # Dealt at random: in turn, the cells that feed one cell could all fall in one group.
        group = np.random.default_rng(0).permutation(network.n_nodes) % N_GROUPS
        was_sampled = (np.diff(self.links.indptr) > 0) | (self.lost > 0)
        both, nodes = sparse.vstack([network.links, self.links], "csr"), np.arange(len(group))
        for number in range(N_GROUPS):
            is_new = (group == number) & was_sampled
            lost = np.where(is_new, self.lost, _lost(network))
            links = sparse.csr_array(both[nodes + len(nodes) * is_new])
            yield replace(network, links=links, lost=lost if lost.any() else None)

    def variance(self, value: Floats, of_variants: Floats) -> Floats:
        """A difference of two draws has twice the variance of one, and the groups' add up."""
        return ((of_variants - value) ** 2).sum(axis=0) / 2

    def halved(self, network: Network, coarse: Network) -> "Redrawn":
        if not np.array_equal(_amounts(coarsened_to(coarse, network)), _amounts(coarse)):
            raise MismatchError
        other = Network(network.grid, network.cells, self.links, self.lost)
        return Redrawn.of(coarse, coarsened_to(coarse, other))

    def arrays(self) -> dict[str, np.ndarray]:
        links = self.links
        return {
            "data": links.data,
            "indices": links.indices,
            "indptr": links.indptr,
            "lost": self.lost,
        }


def from_arrays(arrays: Mapping[str, np.ndarray], network: Network) -> Groups:
    """Raises ValueError or KeyError unless they are whole, and fit ``network``."""
    if "counts" in arrays:
        counts = arrays["counts"]
        if not np.array_equal(counts.sum(axis=0, dtype=np.int64), _amounts(network)):
            raise MismatchError
        return Split(counts, str(arrays["what"]), float(arrays["duration"]))
    csr = arrays["data"], arrays["indices"], arrays["indptr"]
    links = sparse.csr_array(csr, network.links.shape)
    links.check_format()
    return Redrawn(links, arrays["lost"].reshape(network.n_nodes))


def coarsened_to(coarse: Network, fine: Network) -> Network:
    """``fine``, halved until it has as many cells along an axis as ``coarse``."""
    fine = replace(fine, spec=None)
    while fine.grid and coarse.grid and fine.grid.shape[0] > coarse.grid.shape[0]:
        fine = fine.coarsen()
    return fine


def _lost(network: Network) -> Integers:
    return np.zeros(network.n_nodes, np.int64) if network.lost is None else network.lost


def _amounts(network: Network) -> Integers:
    return np.concatenate([network.links.data, _lost(network)])


def _with_amounts(network: Network, amounts: Integers) -> Network:
    own, (counts, lost) = network.links, np.split(amounts, [network.n_links])
    links = sparse.csr_array((counts, own.indices.copy(), own.indptr.copy()), own.shape)
    links.eliminate_zeros()
    return replace(network, links=links, lost=None if network.lost is None else lost)


def _without_unseen(network: Network) -> Network:
    """A cell that only the missing group saw is no node, and so enters no mean over the nodes."""
    is_seen = network.visits > 0
    is_seen[network.links.indices] = True
    if is_seen.all():
        return network
    nodes = np.flatnonzero(is_seen)
    links, lost = sparse.csr_array(network.links[nodes][:, nodes]), network.lost
    return replace(
        network, cells=network.cells[nodes], links=links, lost=None if lost is None else lost[nodes]
    )


def _link_keys(part: Network, nodes: Integers, whole: Network) -> Integers:
    """A number for each link of ``part``, whose nodes are these ``nodes`` of the ``whole``."""
    return np.repeat(nodes * whole.n_nodes, np.diff(part.links.indptr)) + nodes[part.links.indices]


def _places(rising: Integers, wanted: Integers) -> Integers:
    places = np.searchsorted(rising, wanted)
    if (places == len(rising)).any() or (rising[places] != wanted).any():
        raise MismatchError
    return places
