"""Draws the paper's eleven figures.

The docstring of each ``figure_N`` function is printed in the report as that figure's caption.
"""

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


def _draw_distributions(lab: Lab, *kicks: str) -> Figure:
    """Draw histograms of distances (left) and links per node (right), with a row for each kick.

    Each panel shows the standard map's three largest networks.
    """
    figure, axes = panels(len(kicks), 2)
    for kick, left, right in zip(kicks, axes[::2], axes[1::2], strict=True):
        runs = lab.standard_runs(kick)[-3:]
        for index, (run, distance, degree) in enumerate(
            zip(runs, lab.analyse_each(runs, erdos), lab.analyse_each(runs, links), strict=True)
        ):
            curves.distances(left, distance, index, f"M={run.spec.M}, $N_d$={run.n_nodes:,}")
            curves.degrees(right, degree, index, of=len(runs))
        legend(left)
        for panel in left, right:
            panel.set_title(f"K = {kick}", fontsize="medium")
    return figure


def _draw_distance_map(axes: Axes, run: Run, view: View, title: str) -> None:
    """Colour each cell of the run's phase space by its distance from the hub, on ``axes``."""
    distance_map(axes, run.analyse(erdos, recompute=True), run.network, view)
    axes.set_title(f"{title}, M={run.spec.M}", loc="left", fontsize="medium")
    release(run)


def figure_1(lab: Lab) -> Figure:
    """Erdős numbers and links per node, for the standard map's three largest networks."""
    return _draw_distributions(lab, "7", "7+2π")


def figure_2(lab: Lab) -> Figure:
    """The mean Erdős number against size in strong chaos, with a second hub at K = 7."""
    figure, [axes] = panels(1, 1, width=7.5, height=5)
    nodes = [run.n_nodes for run in lab.standard_runs("7")]
    means = np.array([result.mean for result in lab.distances_from_start()])
    axes.plot(
        nodes, means, "s", fillstyle="none", color=COLOURS[3], label="K=7, hub at x = p = 0.1/2π"
    )
    scaling.mean_distance(axes, lab.comparison(*STRONG), "log")
    return figure


def figure_3(lab: Lab) -> Figure:
    """The cat map at L = 3: nodes at each distance, and the mean distance against size."""
    figure, (left, right) = panels(1, 2, height=4.4)
    runs, comparison = lab.implicit_cat_runs(), lab.cat_distances()
    shown = [runs[2], runs[10], runs[-1]]
    for index, (run, result) in enumerate(zip(shown, lab.analyse_each(shown, erdos), strict=True)):
        curves.distances(left, result, index, f"M={run.spec.M}", counts=True)
    fit = find_law(comparison, "growth")
    ends = np.array([fit["fit_low"], fit["fit_high"]])
    formula = f"${fit['intercept']:.4f}\\,\\exp({fit['value']:.5f}\\,N_E)$"
    fitted_counts = fit["intercept"] * np.exp(fit["value"] * ends)
    left.plot(ends, fitted_counts, color=COLOURS[3], linewidth=7, alpha=0.3, label=formula)
    legend(left)
    centre = np.array([result.mean for result in lab.analyse_each(runs, erdos, within=CENTRE_BOX)])
    right.plot(
        [run.n_nodes for run in runs], centre, linestyle="none", label="centre box alone", **look(1)
    )
    scaling.mean_distance(right, comparison, "log")
    return figure


def figure_4(lab: Lab) -> Figure:
    """K = 7. Above, one cell after 4 and 7 steps. Below, Erdős numbers, and a zoom on an island."""
    figure, axes = panels(2, 2, width=5.6, height=4.6)
    run = lab.standard_run("7", 400)
    result = run.analyse(evolve, t=7, snapshots=(4, 7))
    for panel, time in zip(axes, (4, 7), strict=False):
        density_map(panel, result, time, run.network, View())
    _draw_distance_map(axes[2], run, View(unfold=True), "K=7")
    # The paper's zoom is 200 cells square at M = 3200.
    island = [(935 / 3200, 1135 / 3200), (-100 / 3200, 100 / 3200)]
    _draw_distance_map(axes[3], lab.standard_runs("7")[-1], View(unfold=True, zoom=island), "K=7")
    return figure


def figure_5(lab: Lab) -> Figure:
    """As Figure 1, at the golden K."""
    return _draw_distributions(lab, "golden")


def figure_6(lab: Lab) -> Figure:
    """Erdős numbers over phase space, at the golden K and for the cat map with its axes swapped."""
    figure, (top, bottom) = panels(2, 1, width=9.5, height=4)
    _draw_distance_map(top, lab.standard_runs("golden")[-1], View(), "golden K")
    _draw_distance_map(bottom, lab.cat_runs(3, 59)[0], View(turn=True), "cat map, L=3")
    return figure


def figure_7(lab: Lab) -> Figure:
    """At the golden K the mean Erdős number grows as a power of the size."""
    figure, [axes] = panels(1, 1, width=7.5, height=5)
    scaling.mean_distance(axes, lab.comparison("golden"), "power")
    axes.set_yscale("log")
    return figure


def figure_8(lab: Lab) -> Figure:
    """The integrated distribution of link weights. Each curve is ten times below the one before."""
    figure, [axes] = panels(1, 1, f"M = {lab.scale.sizes[0]}", 7.5, 5.5)
    for index, kick in enumerate(KICKS):
        curves.integrated_weights(axes, lab.weight_fit(kick), index, f"K = {kick}", 10.0**-index)
    axes.plot([1e-5, 1e-1], 10 * np.sqrt([1e-5, 1e-1]), "k--", linewidth=1, label="slope 1/2")
    legend(axes, loc="lower right")
    return figure


def figure_9(lab: Lab) -> Figure:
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


def figure_10(lab: Lab) -> Figure:
    """The cat map's relaxation time beside that of diffusion, and its symmetrised spectrum."""
    figure, (left, right) = panels(1, 2, height=5)
    for index, name, data in scaling.series(lab.cat_gaps(), "gamma_1"):
        left.plot(data["M"], 1 / data["gamma_1"], linestyle="none", label=name, **look(index))
        left.axhline(1 / data["gamma_theory"][0], color=look(index)["color"], linewidth=1)
    left.set(xlabel="$M$", ylabel=r"relaxation time $1/\gamma_1$", ylim=(0, 9.5))
    left.set_title(r"lines at $3L^2/\pi^2$", fontsize="medium")
    legend(left, ncols=4, loc="upper center")
    M, result = lab.cat_eigenvalues()
    curves.unit_circle(right, result)
    right.set_title(f"L=3, M={M}: {result.reliable} reliable eigenvalues", fontsize="medium")
    return figure


def _draw_cell_image(
    axes: Axes,
    corner: tuple[float, float],
    kick: float,
    weights: dict[tuple[int, int], float],
    title: str,
) -> None:
    """Draw the parallelogram that one cell maps to, over the cells that it overlaps.

    The map is the pair of shears p' = p + kick x and x' = x + p', in units of a cell, and
    ``corner`` is the image of the cell's lower left corner. ``weights`` has the share to print in
    each target cell (dx, dp), where (0, 0) is the unit square.
    """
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


def figure_11(lab: Lab) -> Figure:
    """One cell's image, and its share in each target. The dot is the image of the grid point."""
    figure, axes = panels(2, 2, width=4.8, height=4)
    cases = {"M even": (3, 8), "M odd, LM even": (2, 7), "M odd, LM odd": (3, 7)}
    for panel, (title, (L, M)) in zip(axes, cases.items(), strict=False):
        x, p = M % 2 / 2, L * M % 2 / 2  # Where in its cell the grid point lies.
        _draw_cell_image(panel, (-x - p, -x), 1, stencil(CatMap(L).grid(M)), f"cat map: {title}")
        panel.plot(x, p, "ko", clip_on=False)
    # The standard map, linearised over one cell: move a 1000 × 1000 lattice, and count targets.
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
    _draw_cell_image(
        axes[3], (offset, offset), kick, shares, rf"standard map: $\xi_0$ = {offset}, $A$ = {kick}"
    )
    axes[3].plot(offset, offset, "ko")
    return figure


#: The function that draws each figure, by the figure's number in the paper.
DRAWINGS: dict[int, Callable[[Lab], Figure]] = {
    1: figure_1,
    2: figure_2,
    3: figure_3,
    4: figure_4,
    5: figure_5,
    6: figure_6,
    7: figure_7,
    8: figure_8,
    9: figure_9,
    10: figure_10,
    11: figure_11,
}
