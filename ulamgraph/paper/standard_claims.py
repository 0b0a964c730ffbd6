"""What the paper says of the standard map."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from ulamgraph.analysis.fits import fit_line
from ulamgraph.analysis.mixing.evolve import evolve
from ulamgraph.analysis.structure.erdos import erdos
from ulamgraph.analysis.structure.links import links
from ulamgraph.paper.claim import (
    ERROR_BARS,
    EXACTLY,
    MOST,
    NEEDS_SCALE,
    TWO_DECIMALS,
    Claims,
    Finding,
    Pair,
    fitted,
    judged,
    known,
    listed,
    loose,
    loosely,
    needing_steps,
    strictly,
)
from ulamgraph.paper.lab import PAPER_RANGE_VISITS, Lab
from ulamgraph.paper.scale import KICKS, PAPER, STRONG
from ulamgraph.phrasing import with_error

claim = Claims()
_PAIR = ("7", "7+2π")
_FIT_ERRORS = loose("twice our fit's error, and a tenth at most")
_FRACTION = loose("two decimals")
#: Visits a cell: the paper's own; those that leave no cell empty by chance; and those that give
#: the default range of the weights' fit a whole decade.
_PAPER_VISITS, _NO_HOLES, _A_DECADE = 1.9e5, 100, 2500
#: The paper excepts "very small" M from its even numbers of links.
_NOT_SMALL = 100
#: The paper's five fits of the weights' exponent, with their errors.
_WEIGHT_FITS = ((0.584, 0.002), (0.521, 0.001), (0.525, 0.002), (0.542, 0.001), (0.571, 0.003))


def _needing_visits(visits: float, M: int) -> Finding:
    return needing_steps(visits * M**2 / 2, M)


def _near_theory(lab: Lab, law: str, kicks: tuple[str, ...], power: int) -> Finding:
    """The verdict is on h = ln(K/2), as the paper has it. The slope should be h to ``power``."""
    fits = [lab.law(kick, law) for kick in kicks]
    pairs = [Pair(fit["value"], fit["theory"], fit["error"]) for fit in fits]
    found, exponents = loosely(fitted(pairs), pairs), [lab.exponent(kick) for kick in kicks]
    ratios = [pair.ours / h.largest**power for pair, h in zip(pairs, exponents, strict=True)]
    beside = (
        "the measured h is "
        f"{', '.join(with_error(h.largest, h.largest_error, 3) for h in exponents)} "
        f"where ln(K/2) is {listed((math.log(KICKS[kick] / 2) for kick in kicks), '.3f')}, "
        f"and gives the ratio {listed(ratios, '.2f')}"
    )
    return replace(found, measured=f"{found.measured}; {beside}")


def _at(lab: Lab) -> str:
    return f" at M={lab.scale.sizes[0]}"


@claim(
    1,
    "Mean N_E at K=7 and 7+2π, M=3200",
    "around 8 and 7",
    loose("the printed digit"),
    needs_scale=True,
)
def _mean_distance(lab: Lab) -> Finding:
    means = [known(lab.finest(kick, erdos).mean) for kick in _PAIR]
    pairs = [Pair(means[0], 8, rounding=0.5), Pair(means[1], 7, rounding=0.5)]
    return loosely(listed(means) + _at(lab), pairs)


@claim(
    1,
    "Largest N_E at K=7 and 7+2π, M=3200",
    "33 and 21",
    "None: the paper prints whole numbers, with no error.",
    needs_scale=True,
)
def _largest_distance(lab: Lab) -> Finding:
    largest = [known(lab.finest(kick, erdos).max) for kick in _PAIR]
    return judged(listed(largest) + _at(lab), largest == [33, 21])


@claim(
    1,
    "Share of nodes with N_E ≤ 12 at K=7, and ≤ 10 at 7+2π, M=3200",
    "the big majority",
    MOST,
    needs_scale=True,
)
def _majority(lab: Lab) -> Finding:
    shares = []
    for kick, limit in zip(_PAIR, (12, 10), strict=True):
        rows = lab.finest(kick, erdos).histogram
        shares.append(rows["count"][rows["distance"] <= limit].sum() / rows["count"].sum())
    return judged(listed(shares, ".2%") + _at(lab), min(shares) >= 0.9)


@claim(1, "Most links of a node at K=7 and 7+2π", "18 and 32", EXACTLY)
def _most_links(lab: Lab) -> Finding:
    most = [lab.finest(kick, links).max for kick in _PAIR]
    return judged(listed(most), most == [18, 32])


@claim(
    1,
    "Share of nodes with an even number of links, K=7 and 7+2π",
    "essentially all",
    MOST
    + " Rare links go unseen, so it takes the finest run with the paper's 190,000 visits a cell.",
)
def _even_links(lab: Lab) -> Finding:
    runs = []
    for kick in _PAIR:
        large = [run for run in lab.standard(kick) if (run.spec.M or 0) >= _NOT_SMALL]
        runs += [run for run in large if lab.scale.steps >= _PAPER_VISITS * run.n_nodes][-1:]
    if len(runs) < len(_PAIR):
        return _needing_visits(_PAPER_VISITS, _NOT_SMALL)
    shares = [1 - result.odd_fraction for result in lab.each(runs, links)]
    sizes = " and ".join(dict.fromkeys(str(run.spec.M) for run in runs))
    return judged(f"{listed(shares, '.1%')} at M={sizes}", min(shares) >= 0.9)


@claim(2, "Nodes as a share of M², K=5, 7 and 7+2π", "about 1/2", _FRACTION)
def _nodes(lab: Lab) -> Finding:
    shares = [lab.standard(kick)[-1].n_nodes / lab.scale.sizes[0] ** 2 for kick in STRONG]
    pairs = [Pair(share, 1 / 2, rounding=TWO_DECIMALS) for share in shares]
    return loosely(listed(shares, ".4f"), pairs)


@claim(2, "Most links of a node at K=5", "14", EXACTLY)
def _most_links_at_5(lab: Lab) -> Finding:
    most = lab.finest("5", links).max
    return judged(str(most), most == 14)


@claim(
    2,
    "Typical N_E at K=5, M=3200",
    "11 ± 3",
    "The published range must hold the mean. Both ± are widths of the distribution, not errors.",
    needs_scale=True,
)
def _typical_at_5(lab: Lab) -> Finding:
    result = lab.finest("5", erdos)
    text = f"{result.mean:.1f} ± {result.std:.1f}{_at(lab)}"
    return judged(text, abs(known(result.mean) - 11) <= 3)


@claim(
    2,
    "Mean N_E grows as C1 + C2 ln N_d at K=5, 7 and 7+2π",
    "a logarithm",
    "The logarithm must scatter less than a power law, which has as many parameters.",
)
def _logarithm(lab: Lab) -> Finding:
    log, power = (
        [lab.law(kick, law)["rms"] for kick in STRONG] for law in ("erdos_log", "erdos_power")
    )
    text = f"rms {listed(log, '.2f')}; as a power {listed(power, '.2f')}"
    return judged(text, np.less(log, power).all())


@claim(2, "C2 at K=5, 7 and 7+2π", "close to 1/h: 1.09, 0.80, 0.53", _FIT_ERRORS)
def _slope(lab: Lab) -> Finding:
    return _near_theory(lab, "erdos_log", STRONG, -1)


@claim(
    2,
    "C2 at K=7 from two hubs",
    "no significant difference",
    "Twice the two fits' errors, added in quadrature: the usual 95 % test.",
)
def _hubs(lab: Lab) -> Finding:
    first = lab.law("7", "erdos_log")
    second = fit_line(
        [math.log(run.n_nodes) for run in lab.standard("7")],
        [result.mean or 0 for result in lab.other_hub()],
    )
    error = second.slope_error or 0
    text = f"{with_error(first['value'], first['error'], 3)}, {with_error(second.slope, error, 3)}"
    return strictly(
        f"{text} (fit errors)", Pair(first["value"], second.slope, first["error"], error)
    )


@claim(2, "Growth rate of N_f at K=7 and 7+2π", "about h: 1.25, 1.89", _FIT_ERRORS)
def _growth(lab: Lab) -> Finding:
    return _near_theory(lab, "growth", _PAIR, 1)


@claim(
    4,
    "The farthest nodes at K=7 lie by the islands",
    "close to their rims",
    "Each within 0.02 of a cell that is no node: the paper's zoom on an island is 0.06 wide.",
)
def _islands(lab: Lab) -> Finding:
    run, M = lab.standard("7")[-1], lab.scale.sizes[0]
    if lab.scale.steps < _NO_HOLES * M**2 / 2:  # A cell that was missed would pass for an island.
        return _needing_visits(_NO_HOLES, M)
    network, result = run.network, run.analyse(erdos, recompute=True)
    assert network.grid is not None
    islands = network.grid.centres(
        np.setdiff1d(np.arange(network.grid.n_cells), network.cells, assume_unique=True)
    )
    if not len(islands):
        return Finding(f"no island holds a whole cell at M={M}", NEEDS_SCALE)
    farthest = network.grid.centres(network.cells[result.distances == result.max])
    gap = max(np.hypot(*(islands - point).T).min() for point in farthest)
    return judged(f"within {gap:.2g}", gap <= 0.02)


@claim(5, "Nodes as a share of M² at the golden K", "about 1/4", _FRACTION)
def _golden_nodes(lab: Lab) -> Finding:
    share = lab.standard("golden")[-1].n_nodes / lab.scale.sizes[0] ** 2
    return loosely(f"{share:.4f}", [Pair(share, 1 / 4, rounding=TWO_DECIMALS)])


@claim(
    5,
    "Links of a node at the golden K",
    "mostly 4 or 6, and 6 at most",
    MOST + " The maximum is exact.",
)
def _golden_links(lab: Lab) -> Finding:
    result = lab.finest("golden", links)
    rows = result.histogram
    share = rows["count"][np.isin(rows["degree"], (4, 6))].sum() / rows["count"].sum()
    return judged(f"{share:.1%}, and {result.max} at most", share >= 0.9 and result.max == 6)


@claim(
    5,
    "Largest N_E at the golden K, M=3200",
    "of order 100",
    "The printed power of ten: 10² must be the nearest, which is from 32 to 316.",
    needs_scale=True,
)
def _golden_distance(lab: Lab) -> Finding:
    largest = known(lab.finest("golden", erdos).max)
    return judged(f"{largest}{_at(lab)}", abs(math.log10(largest) - 2) <= 0.5)


def _power_law(
    lab: Lab, law: str, prefactor: tuple[float, float], exponent: tuple[float, float]
) -> Finding:
    fit = lab.law("golden", law)
    C = Pair(fit["intercept"], prefactor[0], fit["intercept_error"], prefactor[1])
    b = Pair(fit["value"], exponent[0], fit["error"], exponent[1])
    text = f"C = {with_error(C.ours, C.error, 2)}, b = {fitted([b])} up to M={lab.scale.sizes[0]}"
    return strictly(text, C, b)


@claim(7, "Mean N_E = C N_d^b at the golden K", "C = 1.15 ± 0.04, b = 0.297 ± 0.004", ERROR_BARS)
def _golden_law(lab: Lab) -> Finding:
    return _power_law(lab, "erdos_power", (1.15, 0.04), (0.297, 0.004))


def _exponents(lab: Lab) -> Sequence[Pair]:
    """Beside one half; and none, unless every K has a fit."""
    fits = [lab.weight_fit(kick) for kick in KICKS]
    if any(fit.exponent is None for fit in fits):
        return []
    return [Pair(known(fit.exponent), 0.5, fit.exponent_error, rounding=0.05) for fit in fits]


@claim(
    8,
    "Exponent of small weights, K=5, 7, 7+2π and golden",
    "close to 0.5",
    loose("the printed digit"),
)
def _square_root(lab: Lab) -> Finding:
    if not (pairs := _exponents(lab)):
        return _needing_visits(_A_DECADE, lab.scale.sizes[0])
    return loosely(fitted(pairs), pairs)


@claim(
    8,
    "The same on the paper's fit ranges",
    ", ".join(with_error(*fit, 3) for fit in _WEIGHT_FITS),
    "Each of ours must meet a different one of the five, since the paper does not say which is "
    f"which K's. {ERROR_BARS}",
    needs_scale=True,
)
def _weight_fits(lab: Lab) -> Finding:
    if max(lab.weight_fit(kick).fit_low for kick in KICKS) > 1e-4 or not (pairs := _exponents(lab)):
        return _needing_visits(PAPER_RANGE_VISITS, PAPER.sizes[0])
    is_met = any(
        all(
            Pair(pair.ours, value, pair.error, error).agrees
            for pair, (value, error) in zip(pairs, chosen, strict=True)
        )
        for chosen in permutations(_WEIGHT_FITS, len(pairs))
    )
    return judged(fitted(pairs), is_met)


@claim(
    9,
    "A density relaxes as exp(-γ1 t/2), K=7, M=400",
    "rate / γ1 = 1",
    "Two decimals, for the rate over steps 100 to 200.",
)
def _relaxation(lab: Lab) -> Finding:
    runs = [lab.at("7", 400)]
    late = lab.each(runs, evolve, t=200)[0].steps[100:]
    decay_rate = -2 * fit_line(late["t"], np.log(late["l1_distance"])).slope
    ratio = decay_rate / known(lab.spectra(runs, 2)[0].gamma_1)
    return strictly(f"{ratio:.3f}", Pair(ratio, 1, rounding=TWO_DECIMALS))


@claim(
    9,
    "1/γ1 rises with ln N_d at K=5, 7 and 7+2π",
    "a positive slope",
    "Above twice the fit's error: the usual 95 % test.",
)
def _slow_closing(lab: Lab) -> Finding:
    fits = [lab.law(kick, "gap_log") for kick in STRONG]
    flat = [Pair(fit["value"], 0, fit["error"]) for fit in fits]
    return judged(fitted(flat, 2), all(pair.ours > 0 and not pair.agrees for pair in flat))


@claim(
    9,
    "1/γ1 = C N_d^b at the golden K, from 10⁴ nodes to M=3200",
    "C = 1.3 ± 0.2, b = 0.64 ± 0.01",
    ERROR_BARS,
    needs_scale=True,
)
def _golden_gap(lab: Lab) -> Finding:
    return _power_law(lab, "gap_power", (1.3, 0.2), (0.64, 0.01))
