"""The distances between all pairs of nodes, estimated from a random sample of hubs.

The distance d(i, j) is the fewest links from node i to node j. Its mean is Σ d(i, j) / pairs, over
the hubs i and all other nodes j that they reach.
"""

from dataclasses import dataclass

import numpy as np

from ulamgraph import resources
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.fits import Line, fit_line
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows
from ulamgraph.arrays import Integers
from ulamgraph.checks import whole
from ulamgraph.errors import InputError
from ulamgraph.markov.searches import Reach, search_from
from ulamgraph.network import Network
from ulamgraph.phrasing import option

#: So many searches of a network so large would take many hours.
_TOO_MANY_HUBS = 10**6
# These values are judgements, from the growth at each link in the standard, cat and Hénon maps.
#: Growth is fitted until this share of the nodes is reached; by then it has slowed by a twentieth.
#: A small network is fitted up to the second share, with a note.
_UNSATURATED, _HALF_SATURATED = 0.05, 0.3
#: Growth is not exponential if its rate falls below this share of itself within the fit.
_STEADY = 0.7


@dataclass(frozen=True, eq=False, kw_only=True)
class Distances(Result):
    """What ``distances`` finds, over ordered pairs of distinct nodes that a path joins.

    Attributes:
        mean, mean_error: The mean distance in links, and its standard error from the choice of
            hubs, which is 0 if every node is one. None if no path joins two nodes.
        max: The largest distance from any of the hubs.
        growth_rate: The exponential rate at which the number of nodes rises with their distance
            from a hub, before it saturates. None if the network is too small to show one.
        growth_low, growth_high: The distances between which that rate was fitted.
        reachable: The share of the pairs that a path joins.
        hubs, seed: How many nodes the distances are from, and the seed that chose them.
        histogram: A row for each ``distance``: the ``count`` of pairs, and their ``fraction``.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> ug.distances(walk).histogram["count"].tolist()
        [4, 2]
    """

    table = "distances"
    mean: float | None
    mean_error: float | None
    max: int | None
    growth_rate: float | None
    growth_low: int | None
    growth_high: int | None
    reachable: float
    hubs: int
    seed: int
    histogram: Rows = long_table()


@analysis(incidental=("threads",))
def distances(
    network: Network, hubs: int = 256, seed: int = 0, threads: int | None = None
) -> Distances:
    """Return the distribution of the directed distances between all pairs of nodes.

    Args:
        network: Any network. Weights are ignored.
        hubs: How many random nodes to search from. If there are no more, the result is exact.
        seed: For the choice of hubs.
        threads: All cores by default, up to four. The result does not depend on it.

    Returns:
        A ``Distances``, in links.

    Example:
        >>> result = ug.distances(ug.build(ug.Data([0, 1, 2, 0], labels=True)))
        >>> result.mean, result.mean_error, result.max
        (1.5, 0.0, 2)
    """
    n, seed = network.n_nodes, whole(option("seed"), seed, 0)
    if (count := min(whole(option("hubs"), hubs, 1), n)) >= _TOO_MANY_HUBS:
        raise InputError(
            f"{count:,} hubs would take many hours; a few thousand give the mean to about 0.2 %."
        )
    reach = search_from(
        network.links, random_nodes(n, count, seed), resources.thread_count(threads)
    )
    mean, error = mean_distance(reach, n)
    pairs, seen = reach.pairs, np.flatnonzero(reach.pairs)
    reachable = float(pairs.sum() / (count * (n - 1))) if n > 1 else 0.0
    span, notes = _growth_span(pairs)
    if reachable < 0.99:
        notes.append(
            f"No path joins {100 * (1 - reachable):.3g} % of the pairs, and those are left out."
        )
    return Distances(
        mean=mean,
        mean_error=error,
        max=int(seen[-1]) if len(seen) else None,
        growth_rate=fit_growth(span, pairs[span]).slope if span else None,
        growth_low=span[0] if span else None,
        growth_high=span[-1] if span else None,
        reachable=reachable,
        hubs=count,
        seed=seed,
        histogram=make_rows(distance=seen, count=pairs[seen], fraction=pairs[seen] / pairs.sum()),
        engine="numba",
        notes=tuple(notes),
    )


def random_nodes(n_nodes: int, count: int, seed: int) -> Integers:
    """Return ``count`` distinct nodes, chosen at random."""
    return np.random.default_rng(seed).choice(n_nodes, count, replace=False)


def mean_distance(reach: Reach, n_nodes: int) -> tuple[float | None, float | None]:
    """Return the mean distance from random hubs to the other nodes that they reach, and its error.

    The standard error is that of a ratio estimator, in a sample drawn without replacement. The mean
    is None if no node is reached, and the error is also None for a single hub.
    """
    _, reached, totals = reach
    if not reached.any():
        return None, None
    mean = float(totals.sum() / reached.sum())
    if len(reached) == 1:
        return mean, None
    unsampled = 1 - len(reached) / n_nodes
    scatter = np.std(totals - mean * reached, ddof=1) / reached.mean()
    return mean, float(scatter * np.sqrt(unsampled / len(reached)))


def fit_growth(distance: range | Integers, count: Integers) -> Line:
    """Fit a line to the logarithm of the ``count`` of nodes against their ``distance``."""
    return fit_line(distance, np.log(count))


def _growth_span(pairs: Integers) -> tuple[range, list[str]]:
    """Return the distances over which to fit the growth of ``pairs``, and notes on that fit.

    They are the later half of those before saturation, and at least 2: the first links show the
    shape of a cell's image, and not the dynamics. The range is empty if there are too few.
    """
    shares = np.cumsum(pairs) / max(1, pairs.sum())
    last = int(np.count_nonzero(shares <= _UNSATURATED)) - 1
    if not pairs.any() or len(shares) < 4 or shares[3] > _HALF_SATURATED:
        return range(0), ["Three links reach much of the network, so there is no growth rate."]
    if last < 3:
        note = "The network is so small that saturation lowers the growth rate; use more cells."
        return range(2, 4), [note]
    span = range(max(2, last // 2), last + 1)
    middle = span[len(span) // 2]
    early, late = (
        np.log(pairs[end] / pairs[start]) / max(1, end - start)
        for start, end in ((span[0], middle), (middle, last))
    )
    if middle < last and late <= _STEADY * early:
        return span, [
            f"The growth is not exponential: its rate falls from {early:.2g} to {late:.2g} within "
            "the fit."
        ]
    return span, []
