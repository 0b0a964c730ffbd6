"""Draws a comparison of many systems against the parameter that varies."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ulamgraph.arrays import Floats
from ulamgraph.plots.style import COLOURS, legend, panels, plain
from ulamgraph.store.catalog.rows import Row
from ulamgraph.study import sweep
from ulamgraph.study.compare import Comparison
from ulamgraph.study.status import ESCAPES, FAILED, PERIODIC, REGULAR

_SHADES = {
    PERIODIC: "#D9D9D9",
    REGULAR: "#CFE5F5",
    ESCAPES: "#FBE3B8",
    FAILED: "#F2B8B8",
}


def sweep_figure(comparison: Comparison) -> Figure:
    """Return the mean distance, its slope, the exponent and the decay rate against a parameter.

    A second parameter gives a curve for each of its values. With no parameter, systems are
    numbered in the order of the table.
    """
    rows, swept = sweep.summary_rows(comparison), sweep.swept_columns(comparison.rows)
    maps = ", ".join(dict.fromkeys(row["map"] for row in rows))
    figure, (mean, slope, exponent, decay) = panels(2, 2, f"Ulam networks: {maps}")
    curves: dict[str, list[Row]] = {}
    for number, row in enumerate(rows, 1):
        label = ", ".join(f"{name.removeprefix('param_')}={row[name]:g}" for name in swept[1:])
        curves.setdefault(plain(label), []).append(row | {"x": row[swept[0]] if swept else number})
    for index, (label, points) in enumerate(curves.items()):
        colour, is_alone = COLOURS[index % len(COLOURS)], len(curves) == 1
        second = COLOURS[1] if is_alone else colour
        _draw(mean, points, "distance_mean", colour, label * (len(curves) <= len(COLOURS)))
        _draw(slope, points, "slope", colour, "fitted" * (index == 0))
        _draw(slope, points, "expected", second, "$1/h$" * (index == 0), "--")
        _draw(exponent, points, "exponent", colour, "largest Lyapunov exponent" * (index == 0))
        _draw(
            exponent, points, "expansion_entropy", second, "expansion entropy" * (not index), "--"
        )
        _draw(decay, points, "gamma_1", colour)
    mean.set_ylabel("mean distance, at the finest size")
    slope.set_ylabel(r"slope of the mean distance against $\ln N_d$")
    exponent.set_ylabel("rate, for one transition")
    decay.set_ylabel(r"decay rate $\gamma_1$")
    if (slopes := _column(rows, "slope")[_column(rows, "expected") > 0]).size:
        # Near the onset of chaos 1/h diverges, and would flatten the rest.
        slope.set_ylim(top=min(slope.get_ylim()[1], 3 * np.nanquantile(slopes, 0.9)))
        slope.set_ylim(bottom=max(slope.get_ylim()[0], 1.05 * min(0, np.nanmin(slopes))))
    for axes in mean, slope, exponent, decay:
        if len(curves) == 1:
            _shade(axes, points, labelled=axes is mean)
        axes.set_xlabel(plain(swept[0].removeprefix("param_")) if swept else "system")
        legend(axes, frameon=True, framealpha=0.8)
    for axes in slope, exponent, decay:
        axes.sharex(mean)
        if not axes.lines:
            axes.remove()
    return figure


def _column(rows: list[Row], name: str) -> Floats:
    """Return a column of ``rows``, with NaN where there is no finite value."""
    values = np.array([row.get(name) for row in rows], float)
    return np.where(np.isfinite(values), values, np.nan)


def _draw(
    axes: Axes, points: list[Row], name: str, colour: str, label: str = "", line: str = ".-"
) -> None:
    """Plot a column against the parameter, with a band of one standard error if it has one."""
    x, y, error = (_column(points, column) for column in ("x", name, f"{name}_error"))
    if np.isfinite(y).any():
        axes.plot(x, y, line, color=colour, linewidth=1, markersize=4, label=label or None)
        axes.fill_between(x, y - error, y + error, color=colour, alpha=0.25, linewidth=0)


def _shade(axes: Axes, points: list[Row], labelled: bool) -> None:
    """Shade the values at which the system is not chaotic, escapes or failed."""
    x, seen = _column(points, "x"), set[str]()
    middles = (x[1:] + x[:-1]) / 2
    edges = [2 * x[0] - middles[0], *middles, 2 * x[-1] - middles[-1]]
    for row, low, high in zip(points, edges, edges[1:], strict=False):
        if status := row["status"]:
            label = status if labelled and status not in seen else None
            axes.axvspan(low, high, color=_SHADES[status], linewidth=0, zorder=0, label=label)
            seen.add(status)
