"""The integrated distribution of link weights, and its power law."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulamgraph import engine as engines
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.fits import fit_line
from ulamgraph.analysis.result import (
    Estimated,
    Rows,
    error_of,
    long_table,
    make_rows,
)
from ulamgraph.arrays import Floats, Integers
from ulamgraph.errors import InputError
from ulamgraph.network import Network, weights_between
from ulamgraph.phrasing import either

_BINS_A_DECADE = 20
_PAPER_RANGE = (5e-5, 2.5e-2)
#: Links seen fewer times than this bend the curve, so the default range starts above them.
_CLEARANCE = 25
_BLOCK = 1 << 14


@dataclass(frozen=True, eq=False, kw_only=True)
class Weights(Estimated):
    """What ``weights`` finds. A link's weight w is its transition probability.

    Attributes:
        exponent, prefactor: Of the fit P(w) = prefactor w^exponent; None with too few points.
        exponent_error, prefactor_error: From the scatter about the line, and not sampling noise.
        fit_low, fit_high, fit_points: The range of weights that was fitted, and its bins.
        smallest: The least weight.
        histogram: Twenty rows a decade: ``count`` links lie in the bin that ends at ``weight``,
            and ``fraction`` of all links lie below that weight.
        exponent_sampling_error: With ``errors``, the standard error; else None.
        error_groups: How many groups gave the errors: 0 if it is exact, None if not asked for.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> int(ug.weights(walk).histogram["count"].sum())
        4
    """

    table = "weights"
    exponent: float | None = None
    exponent_sampling_error: float | None = error_of("exponent")
    exponent_error: float | None = None
    prefactor: float | None = None
    prefactor_error: float | None = None
    fit_low: float
    fit_high: float
    fit_points: int
    smallest: float
    histogram: Rows = long_table()


@analysis()
def weights(
    network: Network,
    fit_range: tuple[float, float] | None = None,
    engine: str | None = None,
    errors: bool = False,
) -> Weights:
    """The fraction P(w) of links with a weight below w, and a least-squares fit in log-log.

    Args:
        network: Any network that has links.
        fit_range: The least and greatest weight to fit. By default the paper's, 5e-5 to 2.5e-2,
            raised clear of the sampling floor at 1/(visits per cell).
        engine: ``"graph-tool"`` or ``"scipy"``, which agree. By default the first, if it works.
        errors: Whether to add sampling errors. It takes nine times as long, and a second count.

    Returns:
        A ``Weights``: the distribution, and its power law if there are enough weights to fit.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> found = ug.weights(walk)
        >>> found.smallest, found.exponent
        (0.5, None)
    """
    if fit_range is not None and not (
        len(fit_range) == 2 and 0 < fit_range[0] < fit_range[1] < math.inf
    ):
        raise InputError(
            f"A fit range needs 0 < LOW < HIGH, such as {either('(1e-4, 1e-2)', '1e-4:1e-2')}."
        )
    if network.n_links == 0:
        raise InputError("This network has no links, and so no weights.")
    engine = engines.choose(engine)
    smallest = min(block.min() for block in _blocks(network))
    first = math.floor(_BINS_A_DECADE * math.log10(smallest)) - 1
    edges = 10.0 ** (np.arange(first, 2) / _BINS_A_DECADE)
    counts = np.sum([_histogram(block, edges, engine) for block in _blocks(network)], axis=0)
    start = np.flatnonzero(counts)[0]
    counts, ends = counts[start:], edges[start + 1 :]
    fraction = np.cumsum(counts) / network.n_links

    visits = network.visits[network.visits > 0]
    floor = 0.0 if network.counts is None else _CLEARANCE / float(np.median(visits))
    low = max(_PAPER_RANGE[0], floor)
    low, high = fit_range or (low, min(max(_PAPER_RANGE[1], 10 * low), 0.1))
    used = (ends >= low * (1 - 1e-12)) & (ends <= high * (1 + 1e-12))
    fit: dict[str, Any] = {}
    notes = []
    if np.count_nonzero(counts[used]) < 3:
        cause = (
            "more steps would resolve smaller ones"
            if floor > high / 2
            else "choose another fit range"
        )
        notes.append(f"Too few distinct weights lie in the range to fit a power law; {cause}.")
    else:
        line = fit_line(np.log(ends[used]), np.log(fraction[used]))
        prefactor = math.exp(line.intercept)
        fit = {
            "exponent": line.slope,
            "exponent_error": line.slope_error,
            "prefactor": prefactor,
            "prefactor_error": prefactor * (line.intercept_error or 0),
        }
        if low < floor:
            notes.append(
                f"Below {floor:.2g} the range nears 1/(visits per cell), which raises the exponent."
            )
    return Weights(
        **fit,
        fit_low=float(min(low, high)),
        fit_high=float(high),
        fit_points=int(used.sum()),
        smallest=float(smallest),
        histogram=make_rows(weight=ends, count=counts, fraction=fraction),
        engine=engine,
        notes=tuple(notes),
    )


def _blocks(network: Network) -> Iterator[Floats]:
    """The weights in pieces: all at once would be a second copy."""
    for first in range(0, network.n_nodes, _BLOCK):
        if len(block := weights_between(network, first, first + _BLOCK)):
            yield block


def _histogram(values: Floats, edges: Floats, engine: str) -> Integers:
    return (
        np.histogram(values, edges)[0]
        if engine == engines.SCIPY
        else engines.histogram(values, edges)
    )
