"""What all figures share."""

import math
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import (
    LogFormatterSciNotation,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    StrMethodFormatter,
)

from ulamgraph import files

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
MARKERS = "osD^vP*X"
NOT_A_NODE, NO_VALUE = "#D9D9D9", "#FFFFFF"


def plain(text: str) -> str:
    """Users' text, safe from being read as mathtext or hidden from a legend."""
    text = "".join(char if char.isprintable() else " " for char in text).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def look(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": 4,
    }


def panels(
    rows: int, columns: int, title: str = "", width: float = 5.2, height: float = 3.9
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width * columns, height * rows + 0.3), layout="constrained")
    if title:
        figure.suptitle(plain(title))
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def log_size_axis(axes: Axes) -> None:
    """A logarithmic axis of nodes. Call it after plotting: its ticks depend on the span."""
    axes.set(xscale="log", xlabel="nodes $N_d$")
    low, high = axes.get_xlim()
    if high < 100 * low:  # Matplotlib would label minor ticks too, and they would collide.
        if high > 5 * low:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high > 20 * low else (1, 2, 5)))
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        as_powers = LogFormatterSciNotation(minor_thresholds=(math.inf, math.inf))
        in_full = StrMethodFormatter("{x:,.0f}")
        axes.xaxis.set_major_formatter(as_powers if high > 1e6 else in_full)
    axes.xaxis.set_minor_formatter(NullFormatter())


def legend(axes: Axes, **options: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(**{"fontsize": "small", "frameon": False} | options)


def save(
    figure: Figure, path: Path, dpi: int = 130, metadata: dict[str, str] | None = None
) -> None:
    with (
        files.replacing(path) as temporary,
        warnings.catch_warnings(),
        matplotlib.rc_context({"text.usetex": False}),
    ):
        warnings.filterwarnings("ignore", "Glyph|Data has no positive")
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=dpi, metadata=metadata)
