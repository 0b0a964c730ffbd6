"""The paper's eleven figures. Each function's docstring is its caption."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from ulamgraph.analysis.mixing.evolve import evolve
from ulamgraph.analysis.structure.erdos import erdos
from ulamgraph.analysis.structure.links import links
from ulamgraph.paper.lab import CENTRE_BOX, Lab, find_law
from ulamgraph.paper.scale import KICKS, STRONG
from ulamgraph.plots import curves, scaling
from ulamgraph.plots.figures import density_map, distance_map
from ulamgraph.plots.plane import View
from ulamgraph.plots.style import COLOURS, legend, look, panels
from ulamgraph.store.run import Run, release
from ulamgraph.systems.builtin.cat import CatMap, stencil


def _distributions(lab: Lab, *kicks: str) -> Figure:
    figure, axes = panels(len(kicks), 2)
    for kick, left, right in zip(kicks, axes[::2], axes[1::2], strict=True):
        runs = lab.standard(kick)[-3:]
        for index, (run, distance, degree) in enumerate(
            zip(runs, lab.each(runs, erdos), lab.each(runs, links), strict=True)
        ):
            curves.distances(left, distance, index, f"M={run.spec.M}, $N_d$={run.n_nodes:,}")
            curves.degrees(right, degree, index, of=len(runs))
        legend(left)
        for own in left, right:
            own.set_title(f"K = {kick}", fontsize="medium")
    return figure


def _plane(axes: Axes, run: Run, view: View, title: str) -> None:
    distance_map(axes, run.analyse(erdos, recompute=True), run.network, view)
    axes.set_title(f"{title}, M={run.spec.M}", loc="left", fontsize="medium")
    release(run)


def strong_chaos(lab: Lab) -> Figure:
    """Erdős numbers and links per node, for the standard map's three largest networks."""
    return _distributions(lab, "7", "7+2π")


def logarithm(lab: Lab) -> Figure:
    """The mean Erdős number against size in strong chaos, with a second hub at K = 7."""
    figure, [axes] = panels(1, 1, width=7.5, height=5)
    nodes, means = (
        [run.n_nodes for run in lab.standard("7")],
        np.array([result.mean for result in lab.other_hub()]),
    )
    axes.plot(
        nodes, means, "s", fillstyle="none", color=COLOURS[3], label="K=7, hub at x = p = 0.1/2π"
    )
    scaling.mean_distance(axes, lab.comparison(*STRONG), "log")
    return figure


def cat_distances(lab: Lab) -> Figure:
    """The cat map at L = 3: nodes at each distance, and the mean distance against size."""
    figure, (left, right) = panels(1, 2, height=4.4)
    runs, comparison = lab.giant_cats(), lab.cat_distances()
    some = [runs[2], runs[10], runs[-1]]
    for index, (run, result) in enumerate(zip(some, lab.each(some, erdos), strict=True)):
        curves.distances(left, result, index, f"M={run.spec.M}", counts=True)
    fit = find_law(comparison, "growth")
    ends = np.array([fit["fit_low"], fit["fit_high"]])
    formula = f"${fit['intercept']:.4f}\\,\\exp({fit['value']:.5f}\\,N_E)$"
    left.plot(
        ends,
        fit["intercept"] * np.exp(fit["value"] * ends),
        color=COLOURS[3],
        linewidth=7,
        alpha=0.3,
        label=formula,
    )
    legend(left)
    centre = np.array([result.mean for result in lab.each(runs, erdos, within=CENTRE_BOX)])
    right.plot(
        [run.n_nodes for run in runs], centre, linestyle="none", label="centre box alone", **look(1)
    )
    scaling.mean_distance(right, comparison, "log")
    return figure


def spreading(lab: Lab) -> Figure:
    """K = 7. Above, one cell after 4 and 7 steps. Below, Erdős numbers, and a zoom on an island."""
    figure, axes = panels(2, 2, width=5.6, height=4.6)
    run = lab.at("7", 400)
    result = run.analyse(evolve, t=7, snapshots=(4, 7))
    for own, time in zip(axes, (4, 7), strict=False):
        density_map(own, result, time, run.network, View())
    _plane(axes[2], run, View(unfold=True), "K=7")
    island = [(935 / 3200, 1135 / 3200), (-100 / 3200, 100 / 3200)]
    _plane(axes[3], lab.standard("7")[-1], View(unfold=True, zoom=island), "K=7")
    return figure


def golden_distributions(lab: Lab) -> Figure:
    """As Figure 1, at the golden K."""
    return _distributions(lab, "golden")


def planes(lab: Lab) -> Figure:
    """Erdős numbers over phase space, at the golden K and for the cat map with its axes swapped."""
    figure, (top, bottom) = panels(2, 1, width=9.5, height=4)
    _plane(top, lab.standard("golden")[-1], View(), "golden K")
    _plane(bottom, lab.cats(3, 59)[0], View(turn=True), "cat map, L=3")
    return figure


def golden_power(lab: Lab) -> Figure:
    """At the golden K the mean Erdős number grows as a power of the size."""
    figure, [axes] = panels(1, 1, width=7.5, height=5)
    scaling.mean_distance(axes, lab.comparison("golden"), "power")
    axes.set_yscale("log")
    return figure


def weight_laws(lab: Lab) -> Figure:
    """The integrated distribution of link weights. Each curve is ten times below the one before."""
    figure, [axes] = panels(1, 1, f"M = {lab.scale.sizes[0]}", 7.5, 5.5)
    for index, kick in enumerate(KICKS):
        curves.integrated_weights(axes, lab.weight_fit(kick), index, f"K = {kick}", 10.0**-index)
    axes.plot([1e-5, 1e-1], 10 * np.sqrt([1e-5, 1e-1]), "k--", linewidth=1, label="slope 1/2")
    legend(axes, loc="lower right")
    return figure


def gaps(lab: Lab) -> Figure:
    """The standard map's decay rate against size: above in strong chaos, below at the golden K."""
    figure, axes = panels(2, 2)
    for kicks, left, right in zip((STRONG, ("golden",)), axes[::2], axes[1::2], strict=True):
        comparison = lab.comparison(*kicks, gap=True)
        scaling.relaxation_time(left, comparison, "log" if kicks == STRONG else "power")
        for index, name, data in scaling.series(comparison, "gamma_1"):
            right.plot(1 / data["M"], data["gamma_1"], linewidth=0.7, label=name, **look(index))
        right.set(xlabel="$1/M$", ylabel=r"decay rate $\gamma_1$", xlim=(0, None), ylim=(0, None))
        legend(right)
    return figure


def cat_spectra(lab: Lab) -> Figure:
    """The cat map's relaxation time beside that of diffusion, and its symmetrised spectrum."""
    figure, (left, right) = panels(1, 2, height=5)
    for index, name, data in scaling.series(lab.cat_gaps(), "gamma_1"):
        left.plot(data["M"], 1 / data["gamma_1"], linestyle="none", label=name, **look(index))
        left.axhline(1 / data["gamma_theory"][0], color=look(index)["color"], linewidth=1)
    left.set(xlabel="$M$", ylabel=r"relaxation time $1/\gamma_1$", ylim=(0, 9.5))
    left.set_title(r"lines at $3L^2/\pi^2$", fontsize="medium")
    legend(left, ncols=4, loc="upper center")
    M, result = lab.cloud()
    curves.unit_circle(right, result)
    right.set_title(f"L=3, M={M}: {result.reliable} reliable eigenvalues", fontsize="medium")
    return figure


def _image(
    axes: Axes,
    corner: tuple[float, float],
    kick: float,
    weights: dict[tuple[int, int], float],
    title: str,
) -> None:
    """A cell's image under the two shears, over a grid whose cell (0, 0) is the unit square."""
    outline = np.array([(0, 0), (1 + kick, kick), (2 + kick, 1 + kick), (1, 1)]) + corner
    axes.add_patch(Polygon(outline, facecolor=COLOURS[5], edgecolor=COLOURS[0], alpha=0.6))
    for (dx, dp), weight in weights.items():
        axes.text(dx + 0.5, dp + 0.85, f"{weight:.3g}", ha="center", va="center")
    low, high = np.min(list(weights), axis=0), np.max(list(weights), axis=0) + 1
    axes.set(xticks=range(low[0], high[0] + 1), yticks=range(low[1], high[1] + 1), aspect="equal")
    axes.set(
        xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x, in cells", ylabel="p, in cells"
    )
    axes.set_title(title, fontsize="medium")
    axes.grid()


def parallelograms(lab: Lab) -> Figure:
    """One cell's image, and its share in each target. The dot is the image of the grid point."""
    figure, axes = panels(2, 2, width=4.8, height=4)
    cases = {"M even": (3, 8), "M odd, LM even": (2, 7), "M odd, LM odd": (3, 7)}
    for own, (title, (L, M)) in zip(axes, cases.items(), strict=False):
        x, p = M % 2 / 2, L * M % 2 / 2  # Where in its cell the grid point lies.
        _image(own, (-x - p, -x), 1, stencil(CatMap(L).grid(M)), f"cat map: {title}")
        own.plot(x, p, "ko", clip_on=False)
    offset, kick = 0.8, 1.5
    across, up = np.meshgrid(*2 * [(np.arange(1000) + 0.5) / 1000])
    up = offset + up + kick * across
    targets, counts = np.unique(
        np.floor([(across + up).ravel(), up.ravel()]).astype(int), axis=1, return_counts=True
    )
    shares = {
        (dx, dp): round(count / up.size, 3)
        for (dx, dp), count in zip(targets.T, counts, strict=True)
    }
    _image(
        axes[3], (offset, offset), kick, shares, rf"standard map: $\xi_0$ = {offset}, $A$ = {kick}"
    )
    axes[3].plot(offset, offset, "ko")
    return figure


DRAWINGS: dict[int, Callable[[Lab], Figure]] = dict(
    enumerate(
        (
            strong_chaos,
            logarithm,
            cat_distances,
            spreading,
            golden_distributions,
            planes,
            golden_power,
            weight_laws,
            gaps,
            cat_spectra,
            parallelograms,
        ),
        start=1,
    )
)
