"""The paper's claims about the standard map, each with the function that tests it.

N_E is a node's distance from the hub (its Erdős number), N_f the number of nodes at one distance,
and N_d the number of nodes in the network.
"""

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
    compare_loosely,
    compare_strictly,
    format_fits,
    format_values,
    loose_tolerance,
    not_none,
    too_few_steps,
    verdict_if,
)
from ulamgraph.paper.lab import PAPER_RANGE_VISITS, Lab
from ulamgraph.paper.scale import KICKS, PAPER, STRONG
from ulamgraph.phrasing import with_error

claim = Claims()
_FIGURE_1_KICKS = ("7", "7+2π")
_FIT_ERRORS = loose_tolerance("twice our fit's error, and a tenth at most")
_FRACTION = loose_tolerance("two decimals")
#: The mean visits to a cell in the paper: 10¹² steps over 3200²/2 cells.
_PAPER_VISITS = 1.9e5
#: The mean visits to a cell that leave no chaotic cell empty by chance. It is a judgement.
_VISITS_TO_FILL = 100
#: The mean visits to a cell at which the default range of the weights' fit spans a decade.
_VISITS_FOR_A_DECADE = 2500
#: The paper's claim of even numbers of links excepts "very small" M. This is our reading of that.
_MIN_M_FOR_EVEN_LINKS = 100
#: The paper's five fits of the weights' exponent, with their errors.
_WEIGHT_FITS = ((0.584, 0.002), (0.521, 0.001), (0.525, 0.002), (0.542, 0.001), (0.571, 0.003))


def _too_few_visits(visits: float, M: int) -> Finding:
    """Return the finding that a claim needs more steps: ``visits`` to each of M²/2 cells."""
    return too_few_steps(visits * M**2 / 2, M)


def _compare_slope_with_h(lab: Lab, law: str, kicks: tuple[str, ...], power: int) -> Finding:
    """Test that the fitted slope of ``law`` is close to h**power at each kick.

    The verdict uses h = ln(K/2), as the paper does. The text also gives the measured Lyapunov
    exponent, and the ratio that it would give.
    """
    fits = [lab.law(kick, law) for kick in kicks]
    pairs = [Pair(fit["value"], fit["theory"], fit["error"]) for fit in fits]
    finding = compare_loosely(format_fits(pairs), pairs)
    exponents = [lab.lyapunov_exponents(kick) for kick in kicks]
    ratios = [pair.ours / h.largest**power for pair, h in zip(pairs, exponents, strict=True)]
    beside = (
        "the measured h is "
        f"{', '.join(with_error(h.largest, h.largest_error, 3) for h in exponents)} "
        f"where ln(K/2) is {format_values((math.log(KICKS[kick] / 2) for kick in kicks), '.3f')}, "
        f"and gives the ratio {format_values(ratios, '.2f')}"
    )
    return replace(finding, measured=f"{finding.measured}; {beside}")


def _size_suffix(lab: Lab) -> str:
    """Return text such as " at M=3200", which names the largest size of this reproduction."""
    return f" at M={lab.scale.sizes[0]}"


@claim(
    1,
    "Mean N_E at K=7 and 7+2π, M=3200",
    "around 8 and 7",
    loose_tolerance("the printed digit"),
    needs_scale=True,
)
def _mean_distance(lab: Lab) -> Finding:
    """Test that the mean distance from the hub is around 8 at K = 7, and 7 at K = 7+2π."""
    means = [not_none(lab.analyse_finest(kick, erdos).mean) for kick in _FIGURE_1_KICKS]
    pairs = [Pair(means[0], 8, rounding=0.5), Pair(means[1], 7, rounding=0.5)]
    return compare_loosely(format_values(means) + _size_suffix(lab), pairs)


@claim(
    1,
    "Largest N_E at K=7 and 7+2π, M=3200",
    "33 and 21",
    "None: the paper prints whole numbers, with no error.",
    needs_scale=True,
)
def _largest_distance(lab: Lab) -> Finding:
    """Test that the largest distance from the hub is 33 at K = 7, and 21 at K = 7+2π."""
    largest = [not_none(lab.analyse_finest(kick, erdos).max) for kick in _FIGURE_1_KICKS]
    return verdict_if(format_values(largest) + _size_suffix(lab), largest == [33, 21])


@claim(
    1,
    "Share of nodes with N_E ≤ 12 at K=7, and ≤ 10 at 7+2π, M=3200",
    "the big majority",
    MOST,
    needs_scale=True,
)
def _majority(lab: Lab) -> Finding:
    """Test that 90 % of the nodes are within 12 links of the hub at K = 7, and 10 at K = 7+2π."""
    shares = []
    for kick, limit in zip(_FIGURE_1_KICKS, (12, 10), strict=True):
        rows = lab.analyse_finest(kick, erdos).histogram
        shares.append(rows["count"][rows["distance"] <= limit].sum() / rows["count"].sum())
    return verdict_if(format_values(shares, ".2%") + _size_suffix(lab), min(shares) >= 0.9)


@claim(1, "Most links of a node at K=7 and 7+2π", "18 and 32", EXACTLY)
def _most_links(lab: Lab) -> Finding:
    """Test that the largest number of links of a node is 18 at K = 7, and 32 at K = 7+2π."""
    most = [lab.analyse_finest(kick, links).max for kick in _FIGURE_1_KICKS]
    return verdict_if(format_values(most), most == [18, 32])


@claim(
    1,
    "Share of nodes with an even number of links, K=7 and 7+2π",
    "essentially all",
    MOST
    + " Rare links go unseen, so it takes the finest run with the paper's 190,000 visits a cell.",
)
def _even_links(lab: Lab) -> Finding:
    """Test that 90 % of the nodes have an even number of links, in the finest well-sampled run."""
    runs = []
    for kick in _FIGURE_1_KICKS:
        large = [
            run for run in lab.standard_runs(kick) if (run.spec.M or 0) >= _MIN_M_FOR_EVEN_LINKS
        ]
        runs += [run for run in large if lab.scale.steps >= _PAPER_VISITS * run.n_nodes][-1:]
    if len(runs) < len(_FIGURE_1_KICKS):
        return _too_few_visits(_PAPER_VISITS, _MIN_M_FOR_EVEN_LINKS)
    shares = [1 - result.odd_fraction for result in lab.analyse_each(runs, links)]
    sizes = " and ".join(dict.fromkeys(str(run.spec.M) for run in runs))
    return verdict_if(f"{format_values(shares, '.1%')} at M={sizes}", min(shares) >= 0.9)


@claim(2, "Nodes as a share of M², K=5, 7 and 7+2π", "about 1/2", _FRACTION)
def _nodes(lab: Lab) -> Finding:
    """Test that the folded network in strong chaos has about M²/2 nodes."""
    shares = [lab.standard_runs(kick)[-1].n_nodes / lab.scale.sizes[0] ** 2 for kick in STRONG]
    pairs = [Pair(share, 1 / 2, rounding=TWO_DECIMALS) for share in shares]
    return compare_loosely(format_values(shares, ".4f"), pairs)


@claim(2, "Most links of a node at K=5", "14", EXACTLY)
def _most_links_at_5(lab: Lab) -> Finding:
    """Test that the largest number of links of a node is 14 at K = 5."""
    most = lab.analyse_finest("5", links).max
    return verdict_if(str(most), most == 14)


@claim(
    2,
    "Typical N_E at K=5, M=3200",
    "11 ± 3",
    "The published range must hold the mean. Both ± are widths of the distribution, not errors.",
    needs_scale=True,
)
def _typical_at_5(lab: Lab) -> Finding:
    """Test that the mean distance from the hub at K = 5 lies within 11 ± 3."""
    result = lab.analyse_finest("5", erdos)
    text = f"{result.mean:.1f} ± {result.std:.1f}{_size_suffix(lab)}"
    return verdict_if(text, abs(not_none(result.mean) - 11) <= 3)


@claim(
    2,
    "Mean N_E grows as C1 + C2 ln N_d at K=5, 7 and 7+2π",
    "a logarithm",
    "The logarithm must scatter less than a power law, which has as many parameters.",
)
def _logarithm(lab: Lab) -> Finding:
    """Test that a logarithm of the size fits the mean distance better than a power does."""
    log, power = (
        [lab.law(kick, law)["rms"] for kick in STRONG] for law in ("erdos_log", "erdos_power")
    )
    text = f"rms {format_values(log, '.2f')}; as a power {format_values(power, '.2f')}"
    return verdict_if(text, np.less(log, power).all())


@claim(2, "C2 at K=5, 7 and 7+2π", "close to 1/h: 1.09, 0.80, 0.53", _FIT_ERRORS)
def _slope(lab: Lab) -> Finding:
    """Test that the slope C2 of the mean distance against ln N_d is close to 1/h."""
    return _compare_slope_with_h(lab, "erdos_log", STRONG, -1)


@claim(
    2,
    "C2 at K=7 from two hubs",
    "no significant difference",
    "Twice the two fits' errors, added in quadrature: the usual 95 % test.",
)
def _hubs(lab: Lab) -> Finding:
    """Test that two hubs give the same slope of mean distance against ln N_d, at K = 7."""
    first = lab.law("7", "erdos_log")
    second = fit_line(
        [math.log(run.n_nodes) for run in lab.standard_runs("7")],
        [result.mean or 0 for result in lab.distances_from_start()],
    )
    error = second.slope_error or 0
    text = f"{with_error(first['value'], first['error'], 3)}, {with_error(second.slope, error, 3)}"
    return compare_strictly(
        f"{text} (fit errors)", Pair(first["value"], second.slope, first["error"], error)
    )


@claim(2, "Growth rate of N_f at K=7 and 7+2π", "about h: 1.25, 1.89", _FIT_ERRORS)
def _growth(lab: Lab) -> Finding:
    """Test that the number of nodes at distance N_E grows about as fast as exp(h N_E)."""
    return _compare_slope_with_h(lab, "growth", _FIGURE_1_KICKS, 1)


@claim(
    4,
    "The farthest nodes at K=7 lie by the islands",
    "close to their rims",
    "Each within 0.02 of a cell that is no node: the paper's zoom on an island is 0.06 wide.",
)
def _islands(lab: Lab) -> Finding:
    """Test that at K = 7 the nodes farthest from the hub lie within 0.02 of a stable island."""
    run, M = lab.standard_runs("7")[-1], lab.scale.sizes[0]
    if lab.scale.steps < _VISITS_TO_FILL * M**2 / 2:  # An unvisited cell would look like an island.
        return _too_few_visits(_VISITS_TO_FILL, M)
    network, result = run.network, run.analyse(erdos, recompute=True)
    assert network.grid is not None
    islands = network.grid.centres(
        np.setdiff1d(np.arange(network.grid.n_cells), network.cells, assume_unique=True)
    )
    if not len(islands):
        return Finding(f"no island holds a whole cell at M={M}", NEEDS_SCALE)
    farthest = network.grid.centres(network.cells[result.distances == result.max])
    gap = max(np.hypot(*(islands - point).T).min() for point in farthest)
    return verdict_if(f"within {gap:.2g}", gap <= 0.02)


@claim(5, "Nodes as a share of M² at the golden K", "about 1/4", _FRACTION)
def _golden_nodes(lab: Lab) -> Finding:
    """Test that the network at the golden K has about M²/4 nodes."""
    share = lab.standard_runs("golden")[-1].n_nodes / lab.scale.sizes[0] ** 2
    return compare_loosely(f"{share:.4f}", [Pair(share, 1 / 4, rounding=TWO_DECIMALS)])


@claim(
    5,
    "Links of a node at the golden K",
    "mostly 4 or 6, and 6 at most",
    MOST + " The maximum is exact.",
)
def _golden_links(lab: Lab) -> Finding:
    """Test that at the golden K, 90 % of the nodes have 4 or 6 links, and the maximum is 6."""
    result = lab.analyse_finest("golden", links)
    rows = result.histogram
    share = rows["count"][np.isin(rows["degree"], (4, 6))].sum() / rows["count"].sum()
    return verdict_if(f"{share:.1%}, and {result.max} at most", share >= 0.9 and result.max == 6)


@claim(
    5,
    "Largest N_E at the golden K, M=3200",
    "of order 100",
    "The printed power of ten: 10² must be the nearest, which is from 32 to 316.",
    needs_scale=True,
)
def _golden_distance(lab: Lab) -> Finding:
    """Test that the largest distance from the hub at the golden K is of order 100."""
    largest = not_none(lab.analyse_finest("golden", erdos).max)
    return verdict_if(f"{largest}{_size_suffix(lab)}", abs(math.log10(largest) - 2) <= 0.5)


def _compare_power_law(
    lab: Lab, law: str, prefactor: tuple[float, float], exponent: tuple[float, float]
) -> Finding:
    """Test our fit of a power law C N_d^b at the golden K against the paper's C and b.

    ``prefactor`` and ``exponent`` are each the published (value, error).
    """
    fit = lab.law("golden", law)
    C = Pair(fit["intercept"], prefactor[0], fit["intercept_error"], prefactor[1])
    b = Pair(fit["value"], exponent[0], fit["error"], exponent[1])
    text = f"C = {with_error(C.ours, C.error, 2)}, b = {format_fits([b])}"
    return compare_strictly(f"{text} up to M={lab.scale.sizes[0]}", C, b)


@claim(7, "Mean N_E = C N_d^b at the golden K", "C = 1.15 ± 0.04, b = 0.297 ± 0.004", ERROR_BARS)
def _golden_law(lab: Lab) -> Finding:
    """Test the paper's power law for the mean distance against size, at the golden K."""
    return _compare_power_law(lab, "erdos_power", (1.15, 0.04), (0.297, 0.004))


def _weight_exponents(lab: Lab) -> Sequence[Pair]:
    """Return the fitted exponent of small link weights at each K, paired with the paper's 0.5.

    The list is empty unless every K has a fit.
    """
    fits = [lab.weight_fit(kick) for kick in KICKS]
    if any(fit.exponent is None for fit in fits):
        return []
    return [Pair(not_none(fit.exponent), 0.5, fit.exponent_error, rounding=0.05) for fit in fits]


@claim(
    8,
    "Exponent of small weights, K=5, 7, 7+2π and golden",
    "close to 0.5",
    loose_tolerance("the printed digit"),
)
def _square_root(lab: Lab) -> Finding:
    """Test that the integrated distribution of small link weights has an exponent close to 0.5."""
    if not (pairs := _weight_exponents(lab)):
        return _too_few_visits(_VISITS_FOR_A_DECADE, lab.scale.sizes[0])
    return compare_loosely(format_fits(pairs), pairs)


@claim(
    8,
    "The same on the paper's fit ranges",
    ", ".join(with_error(*fit, 3) for fit in _WEIGHT_FITS),
    "Each of ours must meet a different one of the five, since the paper does not say which is "
    f"which K's. {ERROR_BARS}",
    needs_scale=True,
)
def _weight_fits(lab: Lab) -> Finding:
    """Test that each of our weight exponents matches a different one of the paper's five fits."""
    misses_range = max(lab.weight_fit(kick).fit_low for kick in KICKS) > 1e-4
    if misses_range or not (pairs := _weight_exponents(lab)):
        return _too_few_visits(PAPER_RANGE_VISITS, PAPER.sizes[0])
    is_met = any(
        all(
            Pair(pair.ours, value, pair.error, error).agrees
            for pair, (value, error) in zip(pairs, chosen, strict=True)
        )
        for chosen in permutations(_WEIGHT_FITS, len(pairs))
    )
    return verdict_if(format_fits(pairs), is_met)


@claim(
    9,
    "A density relaxes as exp(-γ1 t/2), K=7, M=400",
    "rate / γ1 = 1",
    "Two decimals, for the rate over steps 100 to 200.",
)
def _relaxation(lab: Lab) -> Finding:
    """Test that a density's L1 distance from the stationary one decays as exp(-γ1 t/2)."""
    runs = [lab.standard_run("7", 400)]
    late = lab.analyse_each(runs, evolve, t=200)[0].steps[100:]
    decay_rate = -2 * fit_line(late["t"], np.log(late["l1_distance"])).slope
    ratio = decay_rate / not_none(lab.spectra(runs, 2)[0].gamma_1)
    return compare_strictly(f"{ratio:.3f}", Pair(ratio, 1, rounding=TWO_DECIMALS))


@claim(
    9,
    "1/γ1 rises with ln N_d at K=5, 7 and 7+2π",
    "a positive slope",
    "Above twice the fit's error: the usual 95 % test.",
)
def _slow_closing(lab: Lab) -> Finding:
    """Test that the relaxation time 1/γ1 rises significantly with ln N_d in strong chaos."""
    fits = [lab.law(kick, "gap_log") for kick in STRONG]
    flat = [Pair(fit["value"], 0, fit["error"]) for fit in fits]
    return verdict_if(format_fits(flat, 2), all(pair.ours > 0 and not pair.agrees for pair in flat))


@claim(
    9,
    "1/γ1 = C N_d^b at the golden K, from 10⁴ nodes to M=3200",
    "C = 1.3 ± 0.2, b = 0.64 ± 0.01",
    ERROR_BARS,
    needs_scale=True,
)
def _golden_gap(lab: Lab) -> Finding:
    """Test the paper's power law for the relaxation time 1/γ1 against size, at the golden K."""
    return _compare_power_law(lab, "gap_power", (1.3, 0.2), (0.64, 0.01))
