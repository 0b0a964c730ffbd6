"""The figures of the distances between all pairs, of a route, and of survival."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ulamgraph.analysis.result import CellMap
from ulamgraph.analysis.structure.distances import Distances
from ulamgraph.analysis.structure.path import Route
from ulamgraph.analysis.transport.survival import Survival
from ulamgraph.network import Network
from ulamgraph.plots import plane
from ulamgraph.plots.curves import curve_style
from ulamgraph.plots.plane import View
from ulamgraph.plots.style import COLOURS, legend, panels, plain, whole_ticks

#: Longer routes are drawn without a number at each step. It is a judgement.
_MOST_LABELS = 40


def distances_figure(result: Distances, *_: object) -> Figure:
    """Return the distribution of distances, and beside it the growth of a hub's neighbourhood."""
    figure, [left, right] = panels(1, 2, width=5.6, height=4.2)
    rows = result.histogram
    style = curve_style(0, len(rows))
    left.plot(rows["distance"], rows["fraction"], **style)
    if result.mean is not None:
        left.axvline(result.mean, color=COLOURS[1], linewidth=1, label=f"mean {result.mean:.4g}")
    left.set(xlabel="distance, in links", ylabel="fraction of pairs")
    nodes = rows["count"] / result.hubs
    right.plot(rows["distance"], nodes, **style)
    right.set(xlabel="distance, in links", ylabel="mean number of nodes at that distance")
    if len(rows):
        right.set_yscale("log")
    if result.growth_rate is not None:
        used = (rows["distance"] >= result.growth_low) & (rows["distance"] <= result.growth_high)
        x = rows["distance"][used]
        fitted = np.exp(np.log(nodes[used]).mean() + result.growth_rate * (x - x.mean()))
        label = f"growth rate {result.growth_rate:.3g}"
        right.plot(x, fitted, color=COLOURS[1], linewidth=7, alpha=0.4, label=label)
    for axes in left, right:
        whole_ticks(axes.xaxis)
        legend(axes)
    return figure


def route_figure(result: Route, network: Network | None, view: View) -> Figure:
    """Return the route over the cells, and beside it the route's probability after each step."""
    figure, [left, right] = panels(1, 2, width=6.0, height=4.6)
    steps = result.steps
    if network and network.grid and plane.is_image(network):
        values = np.full(network.n_nodes, np.nan)
        values[np.searchsorted(network.cells, steps["cell"])] = steps["step"]
        plane.draw(left, network, CellMap(values, "step", "whole", "off the route"), view)
        _draw_in_plane(left, network.grid.centres(steps["cell"])[:, :2])
    else:
        _draw_against_step(left, result, network)
    right.plot(steps["step"], steps["log10_probability"], ".-", color=COLOURS[0])
    right.set(xlabel="step", ylabel=r"$\log_{10}$ of the probability so far")
    whole_ticks(right.xaxis)
    if not len(steps):
        right.set_title("There is no route.", fontsize="medium")
    return figure


def _draw_in_plane(axes: Axes, places: np.ndarray) -> None:
    """Join the ``places`` (steps, 2) of a route by a line, and number them if they are few."""
    axes.set_autoscale_on(False)
    axes.plot(*places.T, color=COLOURS[1], linewidth=0.8)
    x, y = places.T
    axes.scatter(x, y, s=30, c=np.arange(len(x)), cmap="viridis_r", edgecolors="grey", zorder=3)
    for step, place in enumerate(places if len(places) <= _MOST_LABELS else ()):
        axes.annotate(str(step), place, (4, 4), textcoords="offset points", fontsize="small")


def _draw_against_step(axes: Axes, result: Route, network: Network | None) -> None:
    """Plot the position, or else the name or number, of each cell on a route against its step."""
    cells, grid = result.steps["cell"], network and network.grid
    axes.set(xlabel="step", ylabel="cell")
    if grid and (names := grid.cell_names(cells)):
        heights: np.ndarray = np.arange(len(cells))
        if len(cells) <= _MOST_LABELS:
            labels = [plain(name or str(cell)) for name, cell in zip(names, cells, strict=True)]
            axes.set_yticks(heights, labels)
    elif grid and grid.has_positions:
        heights = grid.centres(cells)[:, 0]
        axes.set_ylabel(plain(grid.names[0]))
    else:
        heights = cells
        whole_ticks(axes.yaxis)
    axes.plot(result.steps["step"], heights, "o-", color=COLOURS[1], markersize=4)
    whole_ticks(axes.xaxis)


def survival_figure(result: Survival, *_: object) -> Figure:
    """Return the survival against time: on a log axis for an exponential tail, and on log-log."""
    figure, both = panels(1, 2, width=5.6, height=4.2)
    steps, unit = result.steps, result.clock_unit
    time = steps["t_clock" if unit else "t"]
    remaining = steps["survival"] - steps["escaped"]
    for axes, first in zip(both, (0, 1), strict=True):
        axes.plot(time[first:], steps["survival"][first:], **curve_style(0, len(steps)))
        axes.set(xlabel=f"time, in {unit or 'transitions'}", ylabel="survival probability")
        if (steps["survival"][first:] > 0).any():
            axes.set_yscale("log", nonpositive="mask")
            axes.set_xscale("log" if first else "linear")
    if 0 < result.escape_rate < np.inf and not result.never and (remaining > 0).any():
        last = np.flatnonzero(remaining > 0)[-1]
        tail = slice(last // 2, last + 1)
        fitted = remaining[last] * np.exp(result.escape_rate * (last - steps["t"][tail]))
        rate = result.escape_rate_clock if unit else result.escape_rate
        both[0].plot(time[tail], fitted, "--", color=COLOURS[1], label=f"escape rate {rate:.4g}")
        legend(both[0])
    return figure
