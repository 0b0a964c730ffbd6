"""The paper's claims about the cat map, each with the function that tests it.

N_E is a node's distance from the hub (its Erdős number), N_f the number of nodes at one distance,
and N_d the number of nodes in the network.
"""

from dataclasses import replace

import numpy as np

from ulamgraph.analysis.structure.erdos import erdos
from ulamgraph.errors import ConvergenceError
from ulamgraph.paper.claim import (
    ERROR_BARS,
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
    verdict_if,
)
from ulamgraph.paper.lab import CENTRE_BOX, Lab, find_law
from ulamgraph.paper.scale import LENGTHS
from ulamgraph.phrasing import with_error

claim = Claims()
_OVER_SIZES = "two decimals, or twice the error of a constant fitted to the sizes above M=50"


@claim(
    3, "Cat map, M=14699: N_f = C exp(h N_E)", "C = 1.777 ± 0.005, h = 0.9629 ± 0.0002", ERROR_BARS
)
def _growth(lab: Lab) -> Finding:
    """Test C and h in the growth of the number of nodes with distance, N_f = C exp(h N_E)."""
    fit = find_law(lab.cat_distances(), "growth")
    C = Pair(fit["intercept"], 1.777, fit["intercept_error"], 0.005)
    h = Pair(fit["value"], 0.9629, fit["error"], 0.0002)
    return compare_strictly(
        f"C = {with_error(C.ours, C.error, 4)}, h = {format_fits([h], 5)}", C, h
    )


@claim(3, "Cat map: mean N_E = d + ln(N_d) / h", "d = -1.25 ± 0.08, h = 0.957 ± 0.005", ERROR_BARS)
def _logarithm(lab: Lab) -> Finding:
    """Test d and h in the growth of the mean distance with size, N_E = d + ln(N_d) / h."""
    fit = find_law(lab.cat_distances(), "erdos_log")
    d = Pair(fit["intercept"], -1.25, fit["intercept_error"], 0.08)
    h = Pair(1 / fit["value"], 0.957, fit["error"] / fit["value"] ** 2, 0.005)
    return compare_strictly(
        f"d = {with_error(d.ours, d.error, 3)}, h = {format_fits([h], 4)}", d, h
    )


@claim(3, "Cat map, M=14699: largest N_E less the mean", "3", "The printed digit.")
def _saturation(lab: Lab) -> Finding:
    """Test that the largest distance from the hub exceeds the mean by 3, in the largest network."""
    row = lab.cat_distances().rows[-1]
    excess = row["erdos_max"] - row["erdos_mean"]
    text = f"{row['erdos_max']} - {row['erdos_mean']:.6f} = {excess:.2f}"
    return compare_strictly(text, Pair(excess, 3, rounding=0.5))


@claim(
    3,
    "Cat map: mean N_E in the centre box against the whole",
    "quite close",
    loose_tolerance("two decimals of the ratio, at the size where it is worst"),
)
def _centre(lab: Lab) -> Finding:
    """Test that the mean distance in the centre box is close to the torus's, at every size."""
    centre = lab.analyse_each(lab.implicit_cat_runs(), erdos, within=CENTRE_BOX)
    row, part = max(
        zip(lab.cat_distances().rows, centre, strict=True),
        key=lambda both: abs(both[1].mean / both[0]["erdos_mean"] - 1),
    )
    text = f"at worst {part.mean:.2f} against {row['erdos_mean']:.2f}, at M={row['M']}"
    return compare_loosely(text, [Pair(part.mean / row["erdos_mean"], 1, rounding=TWO_DECIMALS)])


def _gamma_over_diffusive_rate(lab: Lab, L: int) -> tuple[float, float]:
    """Return the mean γ1 above M = 50 and its standard error, both divided by π²/(3L²)."""
    fit = find_law(lab.cat_gaps(), "gap_limit", L)
    return fit["value"] / fit["theory"], (fit["error"] or 0) / fit["theory"]


@claim(
    10,
    "Cat map: γ1 over π²/(3L²) at L=3, 4 and 5",
    "1, quite accurately",
    loose_tolerance(_OVER_SIZES, "5 %, since these words are tighter than “about”"),
)
def _diffusion(lab: Lab) -> Finding:
    """Test that the decay rate γ1 equals the rate of diffusion, π²/(3L²), at L = 3, 4 and 5."""
    limits = [_gamma_over_diffusive_rate(lab, L) for L in (3, 4, 5)]
    pairs = [Pair(ratio, 1, error, rounding=TWO_DECIMALS) for ratio, error in limits]
    return compare_loosely(format_fits(pairs), pairs, band=0.05)


@claim(
    10,
    "Cat map: excess of 1/γ1 over 3L²/π² at L=2",
    "roughly a third",
    loose_tolerance(_OVER_SIZES),
)
def _short_torus(lab: Lab) -> Finding:
    """Test that at L = 2 the relaxation time 1/γ1 exceeds that of diffusion by about a third."""
    ratio, error = _gamma_over_diffusive_rate(lab, 2)
    excess = [Pair(1 / ratio - 1, 1 / 3, error / ratio**2, rounding=TWO_DECIMALS)]
    return compare_loosely(format_fits(excess), excess)


@claim(
    10,
    "Cat map: γ1 over sizes above M=50, L=2 to 5",
    "constant",
    "A spread of 5 %: no more than we allow between γ1 and the rate of diffusion.",
)
def _converged(lab: Lab) -> Finding:
    """Test that the decay rate γ1 varies by at most 5 % over sizes above M = 50, at each L."""
    rates = [
        [row["gamma_1"] for row in lab.cat_gaps().rows if row["L"] == L and row["M"] > 50]
        for L in LENGTHS
    ]
    spreads = [np.ptp(by_size) / np.mean(by_size) for by_size in rates]
    return verdict_if(f"spread {format_values(spreads, '.1%')}", max(spreads) <= 0.05)


@claim(10, "Cat map, L=3, M=983: λ1 and γ1", "0.834183 and 0.362604", "The printed digits.")
def _second_eigenvalue(lab: Lab) -> Finding:
    """Test |λ1| and γ1 of the folded network at L = 3, M = 983, to the paper's six decimals."""
    [result] = lab.spectra(lab.cat_runs(3, 983, fold=True), 2)
    modulus, gamma = not_none(result.lambda_1), not_none(result.gamma_1)
    pairs = Pair(modulus, 0.834183, rounding=5e-7), Pair(gamma, 0.362604, rounding=5e-7)
    return compare_strictly(f"{modulus:.8f} and {gamma:.8f}", *pairs)


@claim(
    10,
    "Cat map, L=3, M=983: the radius of the other eigenvalues",
    "about 0.6",
    loose_tolerance("the printed digit"),
    needs_scale=True,
)
def _radius(lab: Lab) -> Finding:
    """Test that the largest eigenvalue after λ0 and λ1 has a modulus of about 0.6."""
    M, result = lab.cat_eigenvalues()
    if result.reliable < 3:
        raise ConvergenceError(f"No eigenvalue beyond λ1 was confirmed at M={M}.")
    radius = result.eigenvalues["modulus"][2]
    finding = compare_loosely(f"{radius:.3f} at M={M}", [Pair(radius, 0.6, rounding=0.05)])
    return finding if M == 983 else replace(finding, verdict=NEEDS_SCALE)


@claim(
    10,
    "Cat map, L=3: share of eigenvalues that are double",
    "nearly all",
    MOST + " Two are one if within 1e-6, the solver's own test.",
    needs_scale=True,
)
def _degenerate(lab: Lab) -> Finding:
    """Test that at least 9 of the 10 leading eigenvalues after λ0 are doubly degenerate."""
    M = lab.scale.largest_cat_gap
    # Ask for 13: the tenth eigenvalue's double may come two places later, after a conjugate.
    values = lab.spectra(lab.cat_runs(3, M), 13)[0].values[1:]
    double = int(((abs(values[:10, None] - values) < 1e-6).sum(axis=1) > 1).sum())
    return verdict_if(f"{double} of the first 10 at M={M}", double >= 9)


@claim(
    11,
    "Cat map: a cell's targets, for each parity",
    "4 × 1/4; 2 × 3/8 + 4 × 1/16; 1/2 + 4 × 1/8",
    "0.01: three sampling errors of 20,000 random points a cell. Sampling does not "
    "use the formula.",
)
def _stencils(lab: Lab) -> Finding:
    """Test the number and weights of a cell's links, by sampling, for each parity of M and LM."""
    published = {
        (3, 8): [1 / 4] * 4,
        (2, 7): [1 / 16] * 4 + [3 / 8] * 2,
        (3, 7): [1 / 8] * 4 + [1 / 2],
    }
    degrees, worst = [], 0.0
    for (L, M), expected in published.items():
        network = lab.cat_runs(L, M, method="cells", samples=20_000)[0].network
        degrees.append(network.n_links / network.n_nodes)
        rows = np.sort(network.to_scipy().toarray())[:, -len(expected) :]
        worst = max(worst, abs(rows - expected).max())
    text = f"{format_values(degrees)} links, with weights within {worst:.1g}"
    return verdict_if(text, degrees == [4, 6, 5] and worst <= 0.01)
