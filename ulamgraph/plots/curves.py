"""Draws distributions and spectra on given axes.

Each function adds one result, so that several can be overlaid. ``index`` picks the colour.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ulamgraph.analysis.mixing.evolve import Evolution
from ulamgraph.analysis.mixing.spectrum import Spectrum
from ulamgraph.analysis.result import errors_in
from ulamgraph.analysis.structure.erdos import Erdos
from ulamgraph.analysis.structure.links import Links
from ulamgraph.analysis.structure.weights import Weights
from ulamgraph.plots.style import COLOURS, clock_axis, look, whole_ticks


def curve_style(index: int, n_points: int) -> dict[str, Any]:
    """Return the style of curve number ``index``, without markers if they would hide the line."""
    return look(index) | {"marker": None} if n_points > 60 else look(index)


def distances(
    axes: Axes, result: Erdos, index: int = 0, label: str | None = None, counts: bool = False
) -> None:
    """Plot the distribution of Erdős numbers: as fractions, or as ``counts`` on a log axis."""
    rows = result.histogram
    style = curve_style(index, len(rows))
    axes.plot(
        rows["distance"],
        rows["count"] / (1 if counts else result.reached or 1),
        label=label,
        linewidth=1,
        **style,
    )
    axes.set(
        xlabel="Erdős number $N_E$", ylabel="nodes $N_f$" if counts else "fraction of nodes $w_E$"
    )
    whole_ticks(axes.xaxis)
    if counts and len(rows):
        axes.set_yscale("log")


def degrees(
    axes: Axes, result: Links, index: int = 0, label: str | None = None, of: int = 1
) -> None:
    """Plot the distribution of links per node as bars, leaving room for ``of`` results abreast."""
    rows, width = result.histogram, 0.9 / of
    colour = look(index)["color"]
    axes.bar(
        rows["degree"] + width * (index - (of - 1) / 2),
        rows["count"] / rows["count"].sum(),
        width,
        color=colour,
        edgecolor=colour,
        linewidth=0.3,
        label=label,
    )
    axes.set(xlabel=f"links {result.direction}, per node $N_l$", ylabel="fraction of nodes $w_l$")
    whole_ticks(axes.xaxis)


def integrated_weights(
    axes: Axes, result: Weights, index: int = 0, label: str = "", shift: float = 1
) -> None:
    """Plot the cumulative distribution of link weights, with its fitted power law as a band.

    ``shift`` multiplies both, to separate overlaid curves on the log-log axes.
    """
    rows, colour = result.histogram, look(index)["color"]
    if result.exponent is not None and result.prefactor is not None:
        ends = np.array([result.fit_low, result.fit_high])
        axes.plot(
            ends,
            shift * result.prefactor * ends**result.exponent,
            color=colour,
            linewidth=6,
            alpha=0.3,
        )
        law = f"${result.prefactor:.2f}\\,w^{{{result.exponent:.3f}}}$ on the band"
        label = f"{label}: {law}" if label else law
    axes.loglog(
        rows["weight"],
        shift * rows["fraction"],
        ".-" if len(rows) < 5 else "-",
        color=colour,
        label=label or None,
    )
    axes.set(xlabel="link weight $w$", ylabel="fraction of links below $w$")


def unit_circle(axes: Axes, result: Spectrum) -> None:
    """Plot the eigenvalues in the complex plane with the unit circle, and highlight the top two."""
    angle, values = np.linspace(0, 2 * np.pi, 400), result.values
    axes.plot(np.cos(angle), np.sin(angle), color=COLOURS[2], linewidth=1)
    axes.scatter(
        values.real[2:], values.imag[2:], s=20 if len(values) < 50 else 4, color=COLOURS[0]
    )
    axes.scatter(values.real[:2], values.imag[:2], s=36, color=COLOURS[1], zorder=3)
    gap = "" if result.gamma_1 is None else f", $\\gamma_1$ = {result.gamma_1:.6g}"
    if result.error_groups:
        across, up = (errors_in(result.eigenvalues, part) for part in ("re", "im"))
        axes.errorbar(values.real, values.imag, up, across, fmt="none", color="k", lw=1, zorder=4)
        gap += f" ± {result.gamma_1_error:.2g}" if result.gamma_1_error else ""
    if result.clock_unit and len(values) > 1:
        slowest = result.eigenvalues["timescale_clock"][1]
        gap += f"\nslowest timescale {slowest:.4g} {result.clock_unit}"
    axes.set(xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$", aspect="equal")
    axes.set_title(f"{result.reliable} reliable eigenvalue(s){gap}", fontsize="medium")


def relaxation(axes: Axes, result: Evolution) -> None:
    """Plot an evolving density's L1 distance to the stationary density against time."""
    steps = result.steps
    style = curve_style(0, len(steps))
    axes.plot(steps["t"], steps["l1_distance"], **style)
    axes.set(xlabel="steps $t$", ylabel="L1 distance to the stationary density")
    if result.clock_unit and result.t:
        clock_axis(axes, "top", steps["t_clock"][1], f"time, in {result.clock_unit}")
    if (steps["l1_distance"] > 0).any():
        axes.set_yscale("log")
    whole_ticks(axes.xaxis)
