"""What the paper says of the cat map."""

import numpy as np

from ulamgraph.analysis.erdos import erdos
from ulamgraph.analysis.spectrum import spectrum
from ulamgraph.paper.claim import (
    ERROR_BARS,
    MOST,
    ROUGHLY,
    Claims,
    Finding,
    known,
    listed,
    roughly,
    within_errors,
)
from ulamgraph.paper.lab import CENTRE_BOX, Lab, find_law
from ulamgraph.paper.scale import LENGTHS

claim = Claims()


@claim(
    3, "Cat map, M=14699: N_f = C exp(h N_E)", "C = 1.777 ± 0.005, h = 0.9629 ± 0.0002", ERROR_BARS
)
def _growth(lab: Lab) -> Finding:
    fit = find_law(lab.cat_distances(), "growth")
    holds = within_errors(fit["intercept"], fit["intercept_error"], 1.777, 0.005) and within_errors(
        fit["value"], fit["error"], 0.9629, 0.0002
    )
    return f"C = {fit['intercept']:.4f}, h = {fit['value']:.5f}", holds


@claim(3, "Cat map: mean N_E = d + ln(N_d) / h", "d = -1.25 ± 0.08, h = 0.957 ± 0.005", ERROR_BARS)
def _logarithm(lab: Lab) -> Finding:
    fit = find_law(lab.cat_distances(), "erdos_log")
    h, error = 1 / fit["value"], fit["error"] / fit["value"] ** 2
    holds = within_errors(fit["intercept"], fit["intercept_error"], -1.25, 0.08) and within_errors(
        h, error, 0.957, 0.005
    )
    return (
        f"d = {fit['intercept']:.3f} ± {fit['intercept_error']:.3f}, h = {h:.4f} ± {error:.4f}",
        holds,
    )


@claim(
    3,
    "Cat map, M=14699: largest N_E less the mean",
    "3",
    "Half a link: the largest is a whole number.",
)
def _saturation(lab: Lab) -> Finding:
    row = lab.cat_distances().rows[-1]
    excess = row["erdos_max"] - row["erdos_mean"]
    return f"{row['erdos_max']} - {row['erdos_mean']:.6f} = {excess:.2f}", abs(excess - 3) <= 0.5


@claim(
    3,
    "Cat map: mean N_E in the centre box against the whole",
    "quite close",
    "One link at every size: the least step that a distance can take.",
)
def _centre(lab: Lab) -> Finding:
    centre = lab.each(lab.giant_cats(), erdos, within=CENTRE_BOX)
    gap = max(
        abs(row["erdos_mean"] - part.mean)
        for row, part in zip(lab.cat_distances().rows, centre, strict=True)
    )
    return f"within {gap:.2f}", gap <= 1


def _ratios(lab: Lab, lengths: tuple[int, ...]) -> list[float]:
    fits = [find_law(lab.cat_gaps(), "gap_limit", L) for L in lengths]
    return [fit["value"] / fit["theory"] for fit in fits]


@claim(
    10,
    "Cat map: γ1 over π²/(3L²) at L=3, 4 and 5",
    "1, quite accurately",
    "5 %: closer than “about”, yet diffusion is only the limit of large L.",
)
def _diffusion(lab: Lab) -> Finding:
    ratios = _ratios(lab, (3, 4, 5))
    return listed(ratios, ".3f"), all(abs(ratio - 1) <= 0.05 for ratio in ratios)


@claim(10, "Cat map: excess of 1/γ1 over 3L²/π² at L=2", "roughly a third", ROUGHLY)
def _short_torus(lab: Lab) -> Finding:
    excess = 1 / _ratios(lab, (2,))[0] - 1
    return f"{excess:.3f}", roughly(excess, 1 / 3)


@claim(
    10,
    "Cat map: γ1 over sizes above M=50, L=2 to 5",
    "constant",
    "A spread of 5 %: no more than we allow between γ1 and the rate of diffusion.",
)
def _converged(lab: Lab) -> Finding:
    rates = [
        [row["gamma_1"] for row in lab.cat_gaps().rows if row["L"] == L and row["M"] > 50]
        for L in LENGTHS
    ]
    spreads = [np.ptp(own) / np.mean(own) for own in rates]
    return f"spread {listed(spreads, '.1%')}", bool(max(spreads) <= 0.05)


@claim(
    10,
    "Cat map, L=3, M=983: λ1 and γ1",
    "0.834183 and 0.362604",
    "One unit in the last printed digit.",
)
def _second_eigenvalue(lab: Lab) -> Finding:
    [result] = lab.each(lab.cats(3, 983, fold=True), spectrum, count=2)
    modulus, gamma = known(result.lambda_1), known(result.gamma_1)
    holds = abs(modulus - 0.834183) <= 1e-6 and abs(gamma - 0.362604) <= 1e-6
    return f"{modulus:.8f} and {gamma:.8f}", holds


@claim(
    10,
    "Cat map, L=3, M=983: the radius of the other eigenvalues",
    "about 0.6",
    "0.05: half a unit in the printed digit.",
    needs_scale=True,
)
def _radius(lab: Lab) -> Finding:
    M, result = lab.cloud()
    radius = result.eigenvalues["modulus"][2]
    return f"{radius:.3f} at M={M}", bool(abs(radius - 0.6) <= 0.05) if M == 983 else None


@claim(
    10,
    "Cat map, L=3: share of eigenvalues that are double",
    "nearly all",
    MOST + " Two are one if within 1e-6, the solver's own test.",
    needs_scale=True,
)
def _degenerate(lab: Lab) -> Finding:
    M = lab.scale.largest_cat_gap
    values = lab.each(lab.cats(3, M), spectrum, count=11)[0].values[1:]
    double = int(((abs(values[:, None] - values) < 1e-6).sum(axis=1) > 1).sum())
    return f"{double} of the first {len(values)} at M={M}", double >= 0.9 * len(values)


@claim(
    11,
    "Cat map: a cell's targets, for each parity",
    "4 × 1/4; 2 × 3/8 + 4 × 1/16; 1/2 + 4 × 1/8",
    "0.01: three standard errors of 20,000 random points a cell. Sampling does not "
    "use the formula.",
)
def _stencils(lab: Lab) -> Finding:
    published = {
        (3, 8): [1 / 4] * 4,
        (2, 7): [1 / 16] * 4 + [3 / 8] * 2,
        (3, 7): [1 / 8] * 4 + [1 / 2],
    }
    degrees, worst = [], 0.0
    for (L, M), expected in published.items():
        network = lab.cats(L, M, method="cells", samples=20_000)[0].network
        degrees.append(network.n_links / network.n_nodes)
        rows = np.sort(network.to_scipy().toarray())[:, -len(expected) :]
        worst = max(worst, abs(rows - expected).max())
    return f"{listed(degrees)} links, with weights within {worst:.1g}", degrees == [
        4,
        6,
        5,
    ] and worst <= 0.01
