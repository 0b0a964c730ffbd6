"""Draws a comparison's scaling laws, and implied timescales against lag."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from ulamgraph.analysis.result import errors_in
from ulamgraph.analysis.structure.distances import Distances
from ulamgraph.analysis.structure.erdos import Erdos
from ulamgraph.analysis.structure.links import Links
from ulamgraph.arrays import Floats
from ulamgraph.plots import curves
from ulamgraph.plots.style import (
    clock_axis,
    legend,
    log_size_axis,
    look,
    panels,
    plain,
    whole_ticks,
)
from ulamgraph.plots.sweep import sweep_figure
from ulamgraph.study.compare import Comparison
from ulamgraph.study.sweep import is_sweep
from ulamgraph.study.timescales import Timescales


def series(comparison: Comparison, column: str) -> Iterator[tuple[int, str, dict[str, Floats]]]:
    """Yield (index, name, arrays) for each system that has values in ``column``.

    The arrays are M, n_nodes, gamma_theory, ``column`` and its error, at the sizes where ``column``
    is finite and not 0.
    """
    for index, name in enumerate(comparison.finest):
        rows = [
            row
            for row in comparison.rows
            if row["system"] == name and row[column] and np.isfinite(row[column])
        ]
        keys = "M", "n_nodes", column, f"{column}_error", "gamma_theory"
        if rows:
            yield index, name, {key: np.array([row[key] for row in rows], float) for key in keys}


def _draw_law(
    axes: Axes, comparison: Comparison, name: str, index: int, kind: str, law: str | None
) -> str:
    """Draw a fitted scaling law of the system ``name``, and return its formula for the legend.

    ``kind`` is the quantity, "erdos", "distance" or "gap". ``law`` is "log" or "power", or None for
    whichever fits better. If there is no fit, nothing is drawn and the formula is "".
    """
    fits = [
        fit
        for fit in comparison.fits
        if fit["system"] == name and fit["law"] in (f"{kind}_log", f"{kind}_power")
    ]
    if not fits:
        return ""
    fit = max(fits, key=lambda fit: (fit["law"] == f"{kind}_{law}", bool(fit["best"])))
    value, intercept = fit["value"], fit["intercept"]
    x = np.geomspace(fit["fit_low"], fit["fit_high"])
    is_log = fit["law"].endswith("log")
    axes.plot(
        x,
        intercept + value * np.log(x) if is_log else intercept * x**value,
        color=look(index)["color"],
        linewidth=1,
    )
    if not is_log:
        return f": ${intercept:.3g}\\,N_d^{{{value:.3f}}}$"
    expected = fit["expected"] or fit["theory"]
    return f": ${intercept:.2f}{value:+.3f}\\,\\ln N_d$" + (
        f" ($1/h$ = {expected:.3f})" if expected else ""
    )


def _draw_points(axes: Axes, x: Floats, y: Floats, error: Floats, index: int, label: str) -> None:
    """Plot unconnected points in the style number ``index``, with error bars if any are known."""
    axes.errorbar(
        x,
        y,
        error if np.isfinite(error).any() else None,
        linestyle="none",
        label=label,
        **look(index),
    )


def mean_distance(
    axes: Axes, comparison: Comparison, law: str | None = None, kind: str = "erdos"
) -> None:
    """Plot each system's mean distance against its number of nodes, with a fitted law.

    ``law`` is "log" or "power", or None for whichever fits better. ``kind`` is "erdos" for the
    distances from one hub, and "distance" for all pairs.
    """
    for index, name, data in series(comparison, f"{kind}_mean"):
        formula = _draw_law(axes, comparison, name, index, kind, law)
        _draw_points(
            axes,
            data["n_nodes"],
            data[f"{kind}_mean"],
            data[f"{kind}_mean_error"],
            index,
            plain(name) + formula,
        )
    log_size_axis(axes)
    of_hub = r"mean Erdős number $\langle N_E\rangle$"
    axes.set(ylabel=of_hub if kind == "erdos" else "mean distance between all pairs")
    axes.margins(y=0.15)
    legend(axes, loc="upper left")


def relaxation_time(axes: Axes, comparison: Comparison, law: str | None = None) -> None:
    """Plot each system's relaxation time 1/γ1 against its number of nodes, with a fitted law.

    ``law`` is as in ``mean_distance``. Where diffusion theory gives γ1, a level line at that value
    replaces the fit.
    """
    times = []
    for index, name, data in series(comparison, "gamma_1"):
        gamma, theory = data["gamma_1"], data["gamma_theory"][0]
        if np.isfinite(theory):
            axes.axhline(1 / theory, color=look(index)["color"], linewidth=1)
            formula = r": line at $3L^2/\pi^2$"
        else:
            formula = _draw_law(axes, comparison, name, index, "gap", law)
        _draw_points(
            axes,
            data["n_nodes"],
            1 / gamma,
            data["gamma_1_error"] / gamma**2,
            index,
            plain(name) + formula,
        )
        times += list(1 / gamma)
    log_size_axis(axes)
    axes.set(ylabel=r"relaxation time $1/\gamma_1$")
    if times and law != "log" and max(times) > 20 * min(times):
        axes.set_yscale("log")
    axes.margins(y=0.25)
    if axes.get_ylim()[0] < 0:
        axes.set_ylim(bottom=0)
    legend(axes, loc="upper left")


def _growth(axes: Axes, comparison: Comparison) -> None:
    """Plot each system's nodes at each distance, and a line at its expansion entropy."""
    fits = {fit["system"]: fit for fit in comparison.fits if fit["law"] == "distance_growth"}
    for index, (name, results) in enumerate(comparison.finest.items()):
        if not isinstance(result := results.get("distances"), Distances):
            continue
        rows, label, fit = result.histogram, plain(name), fits.get(name)
        if fit and fit["expected"]:
            label += (
                f": rate {fit['value']:.2f}; line at the expansion entropy, {fit['expected']:.2f}"
            )
            x = np.array([1, fit["fit_high"] + 1])
            middle = (fit["fit_low"] + fit["fit_high"]) / 2
            y = fit["intercept"] * np.exp(fit["value"] * middle + fit["expected"] * (x - middle))
            axes.plot(x, y, color=look(index)["color"], linewidth=1)
        nodes = rows["count"] / result.hubs
        axes.plot(rows["distance"], nodes, linestyle="none", label=label, **look(index))
    axes.set(xlabel="distance, in links", ylabel="mean nodes at that distance", yscale="log")
    axes.set_ylim(top=axes.get_ylim()[1] * 3 ** len(comparison.finest))
    whole_ticks(axes.xaxis)
    legend(axes, loc="upper left")


def comparison_figure(comparison: Comparison) -> Figure:
    """Return a comparison's panels: for all pairs, for one hub, of links and of relaxation."""
    if is_sweep(comparison):
        return sweep_figure(comparison)
    maps = ", ".join(dict.fromkeys(row["map"] for row in comparison.rows))
    has_pairs = any(series(comparison, "distance_mean"))
    figure, all_axes = panels(2 + has_pairs, 2, f"Ulam networks: {maps}", is_fixed=True)
    mean, spread, degree, gap = all_axes[-4:]
    if has_pairs:
        mean_distance(all_axes[0], comparison, kind="distance")
        _growth(all_axes[1], comparison)
    mean_distance(mean, comparison)
    for index, (name, results) in enumerate(comparison.finest.items()):
        size = [row["M"] for row in comparison.rows if row["system"] == name][-1]
        label = plain(name) + (f", M={size}" if size else "")
        if isinstance(distances := results.get("erdos"), Erdos):
            curves.distances(spread, distances, index, label)
        if isinstance(degrees := results.get("links"), Links):
            curves.degrees(degree, degrees, index, label, len(comparison.finest))
    for axes in spread, degree:
        axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
        legend(axes, loc="upper right")
    if any(series(comparison, "gamma_1")):
        relaxation_time(gap, comparison)
    else:
        gap.remove()
    return figure


def timescales_figure(result: Timescales) -> Figure:
    """Return a figure of implied timescales against lag, with a curve for each eigenvalue."""
    figure, [axes] = panels(1, 1, "Implied timescales", 6.4, 4.4)
    rows = result.rows[np.isfinite(result.rows["timescale"]) & (result.rows["timescale"] > 0)]
    for rank in np.unique(rows["rank"]):
        of_rank, style = rows[rows["rank"] == rank], look(rank - 1)
        lags, times = of_rank["lag"], of_rank["timescale"]
        axes.plot(lags, times, label=f"$\\lambda_{{{rank}}}$", **style)
        if (error := errors_in(of_rank, "timescale")) is not None:
            axes.errorbar(lags, times, error, fmt="none", color=style["color"], capsize=4)
    if len(rows):
        lags = np.unique(rows["lag"])
        axes.set(xscale="log", yscale="log")
        axes.fill_between(
            lags,
            min(axes.get_ylim()[0], lags[0] / 2),
            lags,
            color="0.88",
            label="faster than the lag",
        )
        axes.set_xticks(lags[:: max(1, len(lags) // 8)])
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    axes.set(xlabel="lag, in steps", ylabel="timescale, in steps")
    if result.clock_unit and len(rows):
        step = rows["lag_clock"][0] / rows["lag"][0]
        clock_axis(axes, "top", step, f"lag, in {result.clock_unit}")
        clock_axis(axes, "right", step, f"timescale, in {result.clock_unit}")
    legend(axes)
    return figure
