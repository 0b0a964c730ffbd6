"""What the paper says of the standard map."""

import math

import numpy as np

from ulamgraph.analysis.erdos import erdos
from ulamgraph.analysis.evolve import evolve
from ulamgraph.analysis.fits import fit_line
from ulamgraph.analysis.links import links
from ulamgraph.analysis.spectrum import spectrum
from ulamgraph.paper.claim import (
    ERROR_BARS,
    EXACTLY,
    MOST,
    ROUGHLY,
    Claims,
    Finding,
    known,
    listed,
    roughly,
    within_errors,
)
from ulamgraph.paper.lab import Lab
from ulamgraph.paper.scale import KICKS, STRONG

claim = Claims()
_PAIR = ("7", "7+2π")


def _near_theory(lab: Lab, law: str, kicks: tuple[str, ...]) -> Finding:
    fits = [lab.law(kick, law) for kick in kicks]
    holds = all(roughly(fit["value"], fit["theory"]) for fit in fits)
    return listed(fit["value"] for fit in fits), holds


def _at(lab: Lab) -> str:
    return f" at M={lab.scale.sizes[0]}"


@claim(
    1,
    "Mean N_E at K=7 and 7+2π, M=3200",
    "around 8 and 7",
    "One link: the paper gives whole numbers, and says “around”.",
    needs_scale=True,
)
def _mean_distance(lab: Lab) -> Finding:
    means = [known(lab.finest(kick, erdos).mean) for kick in _PAIR]
    return listed(means) + _at(lab), abs(means[0] - 8) <= 1 and abs(means[1] - 7) <= 1


@claim(
    1,
    "Largest N_E at K=7 and 7+2π, M=3200",
    "33 and 21",
    "A tenth: the farthest cell is the rarest, on an island's rim, and varies between orbits.",
    needs_scale=True,
)
def _largest_distance(lab: Lab) -> Finding:
    largest = [known(lab.finest(kick, erdos).max) for kick in _PAIR]
    return listed(largest) + _at(lab), bool(np.allclose(largest, [33, 21], rtol=0.1))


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
    return listed(shares, ".2%") + _at(lab), min(shares) >= 0.9


@claim(1, "Most links of a node at K=7 and 7+2π", "18 and 32", EXACTLY)
def _most_links(lab: Lab) -> Finding:
    most = [lab.finest(kick, links).max for kick in _PAIR]
    return listed(most), most == [18, 32]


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
        runs += [run for run in lab.standard(kick) if (run.spec.steps or 0) >= 1.9e5 * run.n_nodes][
            -1:
        ]
    if len(runs) < len(_PAIR):
        return "no run has enough visits", None
    shares = [1 - result.odd_fraction for result in lab.each(runs, links)]
    return f"{listed(shares, '.1%')} at M={runs[0].spec.M}", min(shares) >= 0.9


@claim(2, "Nodes as a share of M², K=5, 7 and 7+2π", "about 1/2", ROUGHLY)
def _nodes(lab: Lab) -> Finding:
    shares = [lab.standard(kick)[-1].n_nodes / lab.scale.sizes[0] ** 2 for kick in STRONG]
    return listed(shares, ".4f"), all(roughly(share, 1 / 2) for share in shares)


@claim(2, "Most links of a node at K=5", "14", EXACTLY)
def _most_links_at_5(lab: Lab) -> Finding:
    most = lab.finest("5", links).max
    return str(most), most == 14


@claim(
    2,
    "Typical N_E at K=5, M=3200",
    "11 ± 3",
    "The published range must hold the mean.",
    needs_scale=True,
)
def _typical_at_5(lab: Lab) -> Finding:
    result = lab.finest("5", erdos)
    return f"{result.mean:.1f} ± {result.std:.1f}{_at(lab)}", abs(known(result.mean) - 11) <= 3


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
    return f"rms {listed(log, '.2f')}; as a power {listed(power, '.2f')}", bool(
        np.less(log, power).all()
    )


@claim(2, "C2 at K=5, 7 and 7+2π", "close to 1/h: 1.09, 0.80, 0.53", ROUGHLY)
def _slope(lab: Lab) -> Finding:
    return _near_theory(lab, "erdos_log", STRONG)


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
    text = f"{first['value']:.3f} ± {first['error']:.3f}, {second.slope:.3f} ± {error:.3f}"
    return text, within_errors(first["value"], first["error"], second.slope, error)


@claim(2, "Growth rate of N_f at K=7 and 7+2π", "about h: 1.25, 1.89", ROUGHLY)
def _growth(lab: Lab) -> Finding:
    return _near_theory(lab, "growth", _PAIR)


@claim(
    4,
    "The farthest nodes at K=7 lie by the islands",
    "close to their rims",
    "Each within 0.02 of a cell that is no node: the paper's zoom on an island is 0.06 wide.",
)
def _islands(lab: Lab) -> Finding:
    run = lab.standard("7")[-1]
    network, result = run.network, run.analyse(erdos, recompute=True)
    assert network.grid is not None
    islands = network.grid.centres(
        np.setdiff1d(np.arange(network.grid.n_cells), network.cells, assume_unique=True)
    )
    if not 0 < len(islands) < network.n_nodes / 100:
        return "the run does not resolve the islands", None
    farthest = network.grid.centres(network.cells[result.distances == result.max])
    gap = max(np.hypot(*(islands - point).T).min() for point in farthest)
    return f"within {gap:.2g}", gap <= 0.02


@claim(5, "Nodes as a share of M² at the golden K", "about 1/4", ROUGHLY)
def _golden_nodes(lab: Lab) -> Finding:
    share = lab.standard("golden")[-1].n_nodes / lab.scale.sizes[0] ** 2
    return f"{share:.4f}", roughly(share, 1 / 4)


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
    return f"{share:.1%}, and {result.max} at most", share >= 0.9 and result.max == 6


@claim(
    5,
    "Largest N_E at the golden K, M=3200",
    "of order 100",
    "Under a factor of ten: the paper gives an order of magnitude.",
    needs_scale=True,
)
def _golden_distance(lab: Lab) -> Finding:
    largest = known(lab.finest("golden", erdos).max)
    return f"{largest}{_at(lab)}", 10 < largest < 1000


def _power_law(
    fit: dict[str, float], prefactor: tuple[float, float], exponent: tuple[float, float]
) -> Finding:
    errors = fit["intercept_error"] or 0, fit["error"] or 0
    text = f"C = {fit['intercept']:.2f} ± {errors[0]:.2f}, b = {fit['value']:.3f} ± {errors[1]:.3f}"
    return text, within_errors(fit["intercept"], errors[0], *prefactor) and within_errors(
        fit["value"], errors[1], *exponent
    )


@claim(7, "Mean N_E = C N_d^b at the golden K", "C = 1.15 ± 0.04, b = 0.297 ± 0.004", ERROR_BARS)
def _golden_law(lab: Lab) -> Finding:
    return _power_law(lab.law("golden", "erdos_power"), (1.15, 0.04), (0.297, 0.004))


def _exponents(lab: Lab) -> list[float]:
    return [lab.weight_fit(kick).exponent or math.nan for kick in KICKS]


@claim(8, "Exponent of small weights, K=5, 7, 7+2π and golden", "close to 0.5", ROUGHLY)
def _square_root(lab: Lab) -> Finding:
    if np.isnan(exponents := _exponents(lab)).any():
        return "too few steps for a fit", None
    return listed(exponents), all(roughly(exponent, 0.5) for exponent in exponents)


@claim(
    8,
    "The same on the paper's fit ranges",
    "0.521 to 0.584",
    "Within that span, widened by twice its largest error, 0.003: the paper does not say which "
    "fit is which K's.",
    needs_scale=True,
)
def _weight_fits(lab: Lab) -> Finding:
    if max(lab.weight_fit(kick).fit_low for kick in KICKS) > 1e-4:
        return "too few steps to resolve those ranges", None
    return listed(exponents := _exponents(lab)), all(
        0.515 <= exponent <= 0.590 for exponent in exponents
    )


@claim(
    9,
    "A density relaxes as exp(-γ1 t/2), K=7, M=400",
    "rate / γ1 = 1",
    "5 %: over steps 100 to 200 the next eigenvalues have not quite died out.",
)
def _relaxation(lab: Lab) -> Finding:
    runs = [lab.at("7", 400)]
    late = lab.each(runs, evolve, t=200)[0].steps[100:]
    decay_rate = -2 * fit_line(late["t"], np.log(late["l1_distance"])).slope
    ratio = decay_rate / known(lab.each(runs, spectrum, count=2)[0].gamma_1)
    return f"{ratio:.3f}", abs(ratio - 1) <= 0.05


@claim(
    9,
    "1/γ1 rises with ln N_d at K=5, 7 and 7+2π",
    "a positive slope",
    "Above twice its own error: the usual 95 % test.",
)
def _slow_closing(lab: Lab) -> Finding:
    fits = [lab.law(kick, "gap_log") for kick in STRONG]
    text = ", ".join(f"{fit['value']:.2f} ± {fit['error']:.2f}" for fit in fits)
    return text, all(fit["value"] > 2 * fit["error"] for fit in fits)


@claim(
    9,
    "1/γ1 = C N_d^b at the golden K, from 10⁴ nodes to M=3200",
    "C = 1.3 ± 0.2, b = 0.64 ± 0.01",
    ERROR_BARS,
    needs_scale=True,
)
def _golden_gap(lab: Lab) -> Finding:
    text, holds = _power_law(lab.law("golden", "gap_power"), (1.3, 0.2), (0.64, 0.01))
    return f"{text} up to M={lab.scale.sizes[0]}", holds
