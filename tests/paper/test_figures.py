"""One small reproduction. What each figure draws is found again from the networks, with SciPy."""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csgraph

import ulamgraph as ug
from ulamgraph.estimators import build
from ulamgraph.paper import lab, scale
from ulamgraph.paper.reproduce import CLAIMS
from ulamgraph.plots import style

START = 0.1 / (2 * math.pi)
SIZES = (25, 35, 50, 100, 200, 400)
GAP_SIZES, GIANT_SIZES = [29, 41, 59], [29, 41, 59, 61, 67, 71, 73, 79, 83, 127, 179]
STRONG = (5, 7, 7 + 2 * math.pi)
GOLDEN = 0.971635406


def close(actual, expected, rtol=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=rtol)


@cache
def runs_at(K):
    return {run.spec.M: run for run in ug.Store().runs(map="standard", K=K)}


@cache
def cat(L, M, fold=False):
    return ug.build(ug.CatMap(L), M=M, fold=fold)


def node_at(network, point):
    return np.searchsorted(network.cells, network.grid.locate([point])[0])


def distances(network, hub=(START, 0)):
    return csgraph.dijkstra(network.to_scipy(), indices=node_at(network, hub), unweighted=True)


def reached(network, hub=(START, 0)):
    lengths = distances(network, hub)
    return lengths[np.isfinite(lengths)].astype(int)


def means(K, hub=(START, 0)):
    networks = [runs_at(K)[M].network for M in SIZES]
    return np.array([(network.n_nodes, reached(network, hub).mean()) for network in networks])


def labelled(axes, start):
    handles = axes.get_legend_handles_labels()[0]
    [handle] = (handle for handle in handles if handle.get_label().startswith(start))
    return getattr(handle, "lines", [handle])[0].get_xydata()


def assert_fitted(axes, points, is_power=False):
    """Some line of ``axes`` is the least-squares law through the points."""
    x, y = np.log(points[:, 0]), np.log(points[:, 1]) if is_power else points[:, 1]
    law = np.poly1d(np.polyfit(x, y, 1))
    assert any(
        np.allclose(np.log(y) if is_power else y, law(np.log(x)))
        for x, y in (line.get_data() for line in axes.lines if line.get_linestyle() == "-")
    )


def assert_pixels(axes, points, values):
    """Each point in view has its value. One that is NaN is not coloured."""
    image = axes.images[-1]
    data, (low, high) = image.get_array().filled(np.nan), np.reshape(image.get_extent(), (2, 2)).T
    shown = ((low < points) & (points < high)).all(axis=1)
    column, row = ((points[shown] - low) / (high - low) * data.shape[::-1]).astype(int).T
    assert shown.sum() > 100
    close(data[row, column], values[shown])
    assert np.isfinite(data).sum() == np.isfinite(values[shown]).sum()


def on_the_plane(network, values, unfold=False):
    points, values = network.grid.centres(network.cells), np.where(values < np.inf, values, np.nan)
    return (
        (np.vstack([points, (1, 0) - points]), np.tile(values, 2)) if unfold else (points, values)
    )


def distributions(axes, *kicks):
    for K, left, right in zip(kicks, axes[::2], axes[1::2], strict=True):
        for M, bars in zip(SIZES[-3:], right.containers, strict=True):
            network = runs_at(K)[M].network
            counts = np.bincount(reached(network))
            curve = labelled(left, f"M={M}, $N_d$={network.n_nodes:,}")
            close(curve, np.c_[np.arange(len(counts)), counts / counts.sum()])
            degrees = np.bincount(np.diff(network.to_scipy().indptr)) / network.n_nodes
            drawn = np.bincount([round(bar.get_center()[0]) for bar in bars], bars.datavalues)
            close(drawn, degrees)


def figure_1(axes):
    distributions(axes, *STRONG[1:])


def figure_2(axes):
    for K, name in zip(STRONG, ("K=5:", "K=7:", "K=13.28"), strict=True):
        close(labelled(axes[0], name), points := means(K))
        assert_fitted(axes[0], points)
    close(labelled(axes[0], "K=7, hub"), means(7, (START, START)))


def figure_3(axes):
    by_size = {M: distances(cat(3, M), (0, 0)).astype(int) for M in GIANT_SIZES}
    for M in 59, 179:
        close(axes[0].lines[M == 179].get_xydata(), list(enumerate(np.bincount(by_size[M]))))
    steps = np.arange(2, int(by_size[179].mean()))
    law = np.polyfit(steps, np.log(np.bincount(by_size[179])[steps]), 1)
    close(labelled(axes[0], "$"), [(n, np.exp(np.polyval(law, n))) for n in steps[[0, -1]]])
    whole, centre = [], []
    for M, lengths in by_size.items():
        in_centre = abs(cat(3, M).grid.centres(cat(3, M).cells)[:, 1]) < 0.5
        whole.append((3 * M**2, lengths.mean()))
        centre.append((3 * M**2, lengths[in_centre].mean()))
    close(labelled(axes[1], "L=3"), whole)
    close(labelled(axes[1], "centre"), centre)
    assert_fitted(axes[1], np.array(whole))


def figure_4(axes):
    network = runs_at(7)[400].network
    density = 1.0 * (np.arange(network.n_nodes) == node_at(network, (START, START)))
    for panel, steps in zip(axes[:2], (4, 3), strict=True):
        for _ in range(steps):
            density = density @ network.to_scipy()
        assert_pixels(panel, *on_the_plane(network, np.where(density > 0, density, np.nan)))
    for panel in axes[2:4]:
        assert_pixels(panel, *on_the_plane(network, distances(network), unfold=True))
    # The paper's zoom is 200 cells square, from the cell (935, 1500) at M = 3200.
    close([axes[3].get_xlim(), axes[3].get_ylim()], np.divide([(935, 1135), (-100, 100)], 3200))


def figure_5(axes):
    distributions(axes, GOLDEN)


def figure_6(axes):
    network = runs_at(GOLDEN)[400].network
    assert_pixels(axes[0], *on_the_plane(network, distances(network)))
    points, values = on_the_plane(cat(3, 59), distances(cat(3, 59), (0, 0)))
    assert_pixels(axes[1], points[:, ::-1], values)


def figure_7(axes):
    close(labelled(axes[0], "K=0.97"), points := means(GOLDEN))
    assert_fitted(axes[0], points, is_power=True)
    assert axes[0].get_xscale() == axes[0].get_yscale() == "log"


def figure_8(axes):
    kicks = zip((*STRONG, GOLDEN), ("5", "7", "7+2π", "golden"), strict=True)
    for shift, (K, name) in enumerate(kicks):
        weights = np.sort(runs_at(K)[400].network.to_scipy().data)
        [curve] = (
            line.get_xydata()
            for line in axes[0].lines
            if line.get_label().partition(":")[0] == f"K = {name}"
        )
        assert len(curve) > 40
        close(curve[:, 1] * 10**shift, np.searchsorted(weights, curve[:, 0]) / len(weights))
    x, y = labelled(axes[0], "slope").T
    close(np.diff(np.log(y)) / np.diff(np.log(x)), 0.5)


def eigenvalues(network):
    values = np.linalg.eigvals(network.to_scipy().toarray())
    return values[np.argsort(-abs(values))]


def figure_9(axes):
    names = "K=5", "K=7", "K=13.28", "K=0.97"
    for K, name in zip((*STRONG, GOLDEN), names, strict=True):
        left, right = axes[2:] if K == GOLDEN else axes[:2]
        runs = [runs_at(K)[M] for M in SIZES]
        rates = np.array([run.analyse(ug.spectrum, count=2).gamma_1 for run in runs])
        close(rates[0], -2 * np.log(abs(eigenvalues(runs[0].network)[1])), 1e-6)
        close(labelled(right, name), np.c_[1 / np.array(SIZES), rates])
        points = np.c_[[run.n_nodes for run in runs], 1 / rates]
        close(labelled(left, name), points)
        assert_fitted(left, points, is_power=K == GOLDEN)  # Too few are above 10⁴ nodes.


def figure_10(axes):
    published = 0.75049566, 0.83701926, 0.90256749, 0.93593371  # λ1 at M = 59, from another code.
    for L, modulus, line in zip((2, 3, 4, 5), published, axes[0].lines[1::2], strict=True):
        sizes, times = labelled(axes[0], f"L={L}").T
        assert sizes.tolist() == GAP_SIZES
        close(np.exp(-0.5 / times[-1]), modulus, 1e-8)
        close(line.get_ydata(), 3 * L**2 / math.pi**2)
    rest, leading = (dots.get_offsets().data @ (1, 1j) for dots in axes[1].collections)
    drawn, exact = np.r_[leading, rest], eigenvalues(cat(3, 11, fold=True))
    assert len(drawn) >= 20
    close(abs(drawn), abs(exact[: len(drawn)]), 1e-6)
    assert abs(drawn[:, None] - exact).min(axis=1).max() < 1e-6
    close(np.hypot(*axes[1].lines[0].get_data()), 1)


def figure_11(axes):
    """Each printed share is the part of the drawn parallelogram that lies in that cell."""
    published = [[1 / 4] * 4, [1 / 16] * 4 + [3 / 8] * 2, [1 / 8] * 4 + [1 / 2], None]
    chances = np.random.default_rng(0).random((200_000, 2))
    for panel, expected, kick in zip(axes, published, (1, 1, 1, 1.5), strict=True):
        corners = panel.patches[0].get_xy()
        close(sides := corners[[1, 3]] - corners[0], [(1 + kick, kick), (1, 1)])
        targets = np.floor(corners[0] + chances @ sides)
        shares = [float(text.get_text()) for text in panel.texts]
        hits = [
            (targets == np.floor(text.get_position())).all(axis=1).mean() for text in panel.texts
        ]
        assert shares == pytest.approx(hits, abs=0.005) and sum(hits) == pytest.approx(1)
        assert expected is None or sorted(shares) == expected


def test_a_small_reproduction_draws_the_right_data_and_is_reused(cli, monkeypatch, open_catalog):
    tiny = scale.Scale("quick", (400, 35), 3 * 10**7, 10**7, 59, (11, 20, 60))
    monkeypatch.setattr(scale, "QUICK", tiny)
    monkeypatch.setattr(lab, "primes", {59: GAP_SIZES, 14699: GIANT_SIZES}.get)
    cats, save, figures = lab.Lab.cat_runs, style.save, []

    def smaller_cats(self, L, *sizes, **options):
        return cats(self, L, *([29] if sizes == (983,) else sizes), **options)

    def keep(figure, path, dpi):
        figures.append(figure)
        figure.set_layout_engine("none")  # It would draw everything twice more.
        save(figure, path, 20)

    monkeypatch.setattr(lab.Lab, "cat_runs", smaller_cats)
    monkeypatch.setattr(style, "save", keep)
    rows = cli.rows("reproduce --out report")
    assert len(rows) == len(CLAIMS) and len(list(Path("report").glob("figure-*.png"))) == 11
    by_claim = {row["claim"]: row for row in rows}
    assert by_claim["Cat map: a cell's targets, for each parity"]["verdict"] == "agrees"
    assert by_claim["Cat map, L=3, M=983: λ1 and γ1"]["verdict"] == "differs"  # It was given M=29.
    assert by_claim["Largest N_E at K=7 and 7+2π, M=3200"]["verdict"] == "needs paper scale"
    assert by_claim["The same on the paper's fit ranges"]["measured"].endswith("--steps 5.2e11")
    h = by_claim["Growth rate of N_f at K=7 and 7+2π"]["measured"].partition("h is ")[2].split()
    assert [float(h[0]), float(h[3])] == pytest.approx([1.277, 1.900], abs=0.003)
    slopes = by_claim["C2 at K=5, 7 and 7+2π"]["measured"].split()[:9:3]
    for K, slope in zip(STRONG, slopes, strict=True):
        nodes, mean = means(K).T
        assert float(slope) == pytest.approx(np.polyfit(np.log(nodes), mean, 1)[0], abs=5e-4)
    page = Path("report/report.html").read_text("utf-8")
    networks = [runs_at(7)[M].network for M in SIZES]
    sizes, lengths = np.array([(n.n_nodes, ug.distances(n).mean) for n in networks]).T
    ours = page.partition("Beyond the paper")[2]
    assert f"K=7: all pairs {np.polyfit(np.log(sizes), lengths, 1)[0]:.3f}" in ours
    assert page.count("data:image/png;base64") == 11 == page.count("src=")
    for number, figure in enumerate(figures, 1):
        globals()[f"figure_{number}"](figure.axes)
    runs_at.cache_clear()
    cat.cache_clear()
    open_catalog()  # What follows must come from the file.
    monkeypatch.setattr(build, "count", lambda *_: pytest.fail("It was built again."))
    assert cli.rows("reproduce --figures 5,7 --out again") == [
        row for row in rows if row["figure"] in (5, 7)
    ]
