"""Every claim is fed the paper's own values, and then wrong ones."""

import math
from dataclasses import replace
from types import SimpleNamespace as Fake

import numpy as np
import pytest

import ulamgraph as ug
from ulamgraph.analysis.result import make_rows
from ulamgraph.errors import NoRoomError
from ulamgraph.paper import report
from ulamgraph.paper.claim import Claim, Finding
from ulamgraph.paper.reproduce import CLAIMS
from ulamgraph.paper.scale import KICKS, PAPER, QUICK

SIZES = (25, 50, 100, 200, 400, 800, 1600, 3200)
#: What a perfect reproduction would find. A name ends in its K or its L.
PUBLISHED = {
    **{"mean 5": 11, "mean 7": 8, "mean 7+2π": 7, "max 7": 33, "max 7+2π": 21, "max golden": 100},
    **{"far 7": 0.01, "far 7+2π": 0.01, "odd 7": 0.01, "odd 7+2π": 0.01, "odd golden": 0.01},
    **{"links 5": 14, "links 7": 18, "links 7+2π": 32, "links golden": 6},
    **{"nodes 5": 0.5, "nodes 7": 0.5, "nodes 7+2π": 0.5, "nodes golden": 0.25},
    **{"erdos_log 5": 1.091, "erdos_log 7": 0.798, "erdos_log 7+2π": 0.528, "other hub": 0.798},
    **{"growth 7": 1.253, "growth 7+2π": 1.893, "fit error": 0.002},
    **{"gap_log 5": 7, "gap_log 7": 1, "gap_log 7+2π": 1},
    **{"erdos_power golden": 0.297, "erdos_power C": 1.15},
    **{"gap_power golden": 0.64, "gap_power C": 1.3},
    **{"weights 5": 0.542, "weights 7": 0.521, "weights 7+2π": 0.525, "weights golden": 0.584},
    **{"rms 5": 0.1, "rms 7": 0.1, "rms 7+2π": 0.1, "fit_low": 5e-5},
    **{"farthest x": 0.305, "relaxation": 1, "cat C": 1.777, "cat h": 0.9629, "cat d": -1.25},
    **{"cat h of mean": 0.957, "cat max": 23, "centre": 1, "lambda_1": 0.834183},
    **{"gamma 2": 0.75, "gamma 3": 1, "gamma 4": 1, "gamma 5": 1, "gamma_1": 0.362604},
    **{"spread 2": 0, "spread 3": 0, "spread 4": 0, "spread 5": 0},
    **{"radius": 0.6, "cloud M": 983, "confirmed": 4000, "split": 0, "skew": 0, "stray": 0},
}
MEASURED_H = {"5": 0.975, "7": 1.277, "7+2π": 1.900}


class FakeLab:
    """It answers as a ``Lab`` would, from ``PUBLISHED`` with some values changed."""

    def __init__(self, changes=(), scale=PAPER):
        assert set(changes) <= set(PUBLISHED)
        self.values, self.scale = PUBLISHED | dict(changes), scale

    def standard_runs(self, kick):
        return [self.standard_run(kick, M) for M in SIZES if self.scale.sizes[0] >= M]

    def standard_run(self, kick, M):
        grid = ug.Grid(("x", "p"), ((0, 1), (0, 1)), (100, 100), (True, True))
        cells = np.setdiff1d(np.arange(grid.n_cells), grid.locate([(0.295, 0.005)]))
        farthest = cells == grid.locate([(self.values["farthest x"], 0.005)])
        return Fake(
            kick=kick,
            spec=Fake(M=M),
            n_nodes=self.values[f"nodes {kick}"] * M**2,
            network=Fake(grid=grid, cells=cells),
            analyse=lambda *_, **__: Fake(max=33, distances=np.where(farthest, 33, 8)),
        )

    def analyse_finest(self, kick, analysis):
        return self.analyse_each(self.standard_runs(kick)[-1:], analysis)[0]

    def analyse_each(self, runs, analysis, **options):
        return [getattr(self, f"_{analysis.__name__}")(run, **options) for run in runs]

    def _erdos(self, run, within=None):
        if within:
            return Fake(mean=run["erdos_mean"] * (self.values["centre"] if run["M"] == 29 else 1))
        mean, largest, far = (self.values.get(f"{n} {run.kick}", 0) for n in ("mean", "max", "far"))
        limit = 12 if run.kick == "7" else 10
        rows = make_rows(distance=np.array([limit, limit + 1]), count=np.array([1 - far, far]))
        return Fake(mean=mean, std=3, max=largest, histogram=rows)

    def _links(self, run):
        odd = self.values.get(f"odd {run.kick}", 0)
        rows = make_rows(degree=np.arange(4, 7), count=np.array([0.5 - odd, odd, 0.5]))
        return Fake(max=self.values[f"links {run.kick}"], odd_fraction=odd, histogram=rows)

    def _evolve(self, run, t):
        times, rate = np.arange(t + 1), self.values["relaxation"] * self.values["gamma_1"]
        return Fake(steps=make_rows(t=times, l1_distance=np.exp(-rate * times / 2)))

    def law(self, kick, law):
        h = math.log(KICKS[kick] / 2)
        return {
            "value": self.values.get(f"{law} {kick}"),
            "error": self.values["fit error"],
            "intercept": self.values.get(f"{law} C"),
            "intercept_error": 0.02,
            "theory": h if law == "growth" else 1 / h,
            "rms": self.values[f"rms {kick}"] if law == "erdos_log" else 0.2,
        }

    def lyapunov_exponents(self, kick):
        return Fake(largest=MEASURED_H[kick], largest_error=0.001)

    def distances_from_start(self):
        slope = self.values["other hub"]
        return [Fake(mean=slope * math.log(run.n_nodes)) for run in self.standard_runs("7")]

    def weight_fit(self, kick):
        exponent, low = self.values[f"weights {kick}"], self.values["fit_low"]
        return Fake(exponent=exponent, exponent_error=0.001, fit_low=low)

    def implicit_cat_runs(self):
        return [{"M": 29, "erdos_mean": 7}, {"M": 14699, "erdos_mean": 20}]

    def cat_distances(self):
        values = self.values
        growth = {"law": "growth", "value": values["cat h"], "intercept": values["cat C"]}
        mean = {
            "law": "erdos_log",
            "value": 1 / values["cat h of mean"],
            "intercept": values["cat d"],
        }
        return Fake(
            fits=[fit | {"L": 3, "error": 1e-4, "intercept_error": 1e-3} for fit in (growth, mean)],
            rows=[row | {"erdos_max": values["cat max"]} for row in self.implicit_cat_runs()],
        )

    def cat_gaps(self):
        fits, rows = [], []
        for L in 2, 3, 4, 5:
            theory = math.pi**2 / (3 * L**2)
            value = theory * self.values[f"gamma {L}"]
            fits.append(
                {"law": "gap_limit", "L": L, "value": value, "error": 1e-4, "theory": theory}
            )
            for M, by in (29, 2), (59, 1 + self.values[f"spread {L}"]), (983, 1):
                rows.append({"L": L, "M": M, "gamma_1": value * by})
        return Fake(fits=fits, rows=rows)

    def cat_runs(self, L, M, **_):
        even, odd = [1 / 4] * 4, [1 / 2] + [1 / 8] * 4
        row = np.array(even if M % 2 == 0 else odd if L % 2 else [3 / 8] * 2 + [1 / 16] * 4)
        row[:2] += self.values["skew"], -self.values["skew"]
        matrix = Fake(toarray=lambda: row[None])
        links = len(row) + self.values["stray"]
        return [Fake(network=Fake(n_links=links, n_nodes=1, to_scipy=lambda: matrix))]

    def spectra(self, runs, count):
        """The tenth and its twin lie either side of the cut."""
        values = np.array([1, 0.8, 0.8, *[0.7j, -0.7j] * 2, 0.65, 0.65, *[0.6j, -0.6j] * 2])
        values[2] += self.values["split"]
        leading = {name: self.values[name] for name in ("lambda_1", "gamma_1")}
        return [Fake(values=values[:count], **leading)]

    def cat_eigenvalues(self):
        rows = {"modulus": [1, 0.83, self.values["radius"]]}
        return self.values["cloud M"], Fake(eigenvalues=rows, reliable=self.values["confirmed"])


#: For each claim, by its function: changes that each make it differ. Most are near the line.
WRONG = {
    "standard": {
        "mean_distance": {"mean 7": 10.1, "mean 7+2π": 5.2},
        "largest_distance": {"max 7": 32, "max 7+2π": 22},
        "majority": {"far 7": 0.11, "far 7+2π": 0.11},
        "most_links": {"links 7": 17, "links 7+2π": 33},
        "even_links": {"odd 7": 0.11, "odd 7+2π": 0.11},
        "nodes": {"nodes 5": 0.37, "nodes 7": 0.63, "nodes 7+2π": 1},
        "most_links_at_5": {"links 5": 15},
        "typical_at_5": {"mean 5": 14.1},
        "logarithm": {"rms 5": 0.21, "rms 7": 0.21, "rms 7+2π": 0.21},
        "slope": {"erdos_log 5": 1.37, "erdos_log 7": 0.59, "erdos_log 7+2π": math.nan},
        "hubs": {"other hub": 0.793, "erdos_log 7": 0.803},
        "growth": {"growth 7": 0.93, "growth 7+2π": 2.38},
        "islands": {"farthest x": 0.325},
        "golden_nodes": {"nodes golden": 0.187},
        "golden_links": {"odd golden": 0.11, "links golden": 7},
        "golden_distance": {"max golden": 320},
        "golden_law": {"erdos_power golden": 0.307, "erdos_power C": 1.05},
        "square_root": {f"weights {kick}": 0.63 for kick in KICKS},
        "weight_fits": {"weights 5": 0.555, "weights 7": 0.584, "weights golden": 0.591},
        "relaxation": {"relaxation": 1.01},
        "slow_closing": {"gap_log 5": 0.003, "gap_log 7": -1, "gap_log 7+2π": 0},
        "golden_gap": {"gap_power golden": 0.661, "gap_power C": 0.89},
    },
    "cat": {
        "growth": {"cat C": 1.788, "cat h": 0.9624},
        "logarithm": {"cat d": -1.42, "cat h of mean": 0.968},
        "saturation": {"cat max": 24},
        "centre": {"centre": 0.74},
        "diffusion": {"gamma 3": 0.94, "gamma 4": 1.06, "gamma 5": 1.06},
        "short_torus": {"gamma 2": 1 / 1.42},
        "converged": {f"spread {L}": 0.06 for L in (2, 3, 4, 5)},
        "second_eigenvalue": {"lambda_1": 0.8341836, "gamma_1": 0.3626034},
        "radius": {"radius": 0.76},
        "degenerate": {"split": 2e-6},
        "stencils": {"skew": 0.011, "stray": 0.01},
    },
}


def name_of(claim):
    return claim.measure.__module__.split(".")[-1].removesuffix("_claims") + claim.measure.__name__


NAMED = {name_of(claim): claim for claim in CLAIMS}


def row_of(name, changes=(), **scale):
    return NAMED[name].row(FakeLab(changes, replace(PAPER, **scale)))


@pytest.mark.parametrize("name", NAMED)
def test_a_claim_agrees_with_the_papers_values_and_differs_from_wrong_ones(name):
    # Some of the paper's own exponents are only roughly its "0.5".
    right = {"weights golden": 0.5} if name == "standard_square_root" else {}
    assert row_of(name, right)["verdict"] == "agrees"
    system, _, function = name.partition("_")
    for key, value in WRONG[system][function].items():
        assert row_of(name, right | {key: value})["verdict"] == "differs", key


@pytest.mark.parametrize(
    "name, changes, ratio",
    [
        ("standard_slope", {"erdos_log 7": 0.623, "fit error": 0.01}, 0.78),
        ("standard_growth", {"growth 7+2π": 2.35}, 1.24),
        ("standard_growth", {"growth 7+2π": 2.35, "fit error": 0.3}, 1.24),  # Too vague to agree.
        ("standard_growth", {"growth 7+2π": 1.95, "fit error": 0.02}, 1.03),
        ("standard_mean_distance", {"mean 7": 8.69}, 1.09),
        ("standard_nodes", {"nodes 5": 0.4915}, 0.98),
        ("standard_golden_nodes", {"nodes golden": 0.1986}, 0.79),
        ("standard_square_root", {}, 1.17),
        ("cat_centre", {"centre": 0.85}, 0.85),
        ("cat_diffusion", {"gamma 3": 0.97}, 0.97),
        ("cat_short_torus", {"gamma 2": 1 / 1.4}, 1.2),
        ("cat_radius", {"radius": 0.66}, 1.1),
    ],
)
def test_loose_words_hold_roughly_and_show_the_ratio(name, changes, ratio):
    row = row_of(name, changes)
    assert (row["verdict"], round(row["ratio"], 2)) == ("roughly", ratio)
    assert f"{ratio:.2f}" in row["measured"].partition("; ratio ")[2]


def test_our_own_error_counts_and_is_named():
    for name, changes in [
        ("standard_growth", {"growth 7+2π": 1.95, "fit error": 0.03}),
        ("standard_golden_law", {"erdos_power golden": 0.307, "fit error": 0.004}),
    ]:
        row = row_of(name, changes)
        assert row["verdict"] == "agrees" and "(fit errors)" in row["measured"]


def test_the_measured_exponent_stands_beside_the_formula():
    assert row_of("standard_slope", {"erdos_log 7": 0.623})["measured"].endswith(
        "h is 0.975 ± 0.001, 1.277 ± 0.001, 1.900 ± 0.001 where ln(K/2) is 0.916, 1.253, 1.893, "
        "and gives the ratio 1.06, 0.80, 1.00"
    )
    assert row_of("standard_growth")["measured"].endswith("gives the ratio 0.98, 1.00")


@pytest.mark.parametrize(
    "name, changes, steps, needed",
    [
        ("standard_even_links", {}, 9e8, "M=100 needs steps 9.5e8"),
        ("standard_islands", {}, 5e8, "M=3200 needs steps 5.2e8"),
        ("standard_square_root", {"weights 7": None}, 1e8, "M=3200 needs steps 1.3e10"),
        ("standard_weight_fits", {"fit_low": 1e-3}, 1e11, "M=3200 needs steps 5.2e11"),
    ],
)
def test_a_claim_that_needs_more_steps_says_how_many(name, changes, steps, needed):
    row = row_of(name, changes, steps=steps)
    assert row["verdict"] == "needs paper scale" and row["measured"].endswith(needed)
    if not changes:
        assert row_of(name, steps=float(needed.split()[-1]))["verdict"] == "agrees"


def test_a_smaller_cloud_settles_nothing_and_an_empty_one_is_a_failure():
    assert row_of("cat_radius", {"cloud M": 59})["verdict"] == "needs paper scale"
    assert row_of("cat_radius", {"confirmed": 2})["verdict"] == "failed"


@pytest.mark.parametrize(
    "outcome, needs_scale, scale, verdict",
    [
        ("differs", False, QUICK, "differs"),
        ("agrees", True, QUICK, "needs paper scale"),
        ("differs", True, PAPER, "differs"),
        (ug.ConvergenceError, True, QUICK, "failed"),
        (NoRoomError, True, PAPER, "not measured"),
    ],
)
def test_the_scale_holds_back_a_verdict_but_not_a_failure(outcome, needs_scale, scale, verdict):
    def measure(_):
        if isinstance(outcome, str):
            return Finding("<script>", outcome)
        raise outcome("<script>")

    row = Claim(1, "a < b", "1", "none", measure, needs_scale).row(Fake(scale=scale))
    assert (row["verdict"], row["measured"]) == (verdict, "<script>")
    assert "<script>" not in report.page(scale, [row], {})
