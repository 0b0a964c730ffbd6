"""What all figures share."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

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
) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(width * columns, height * rows + 0.3), layout="constrained")
    if title:
        figure.suptitle(plain(title))
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def legend(axes: Any, **options: Any) -> None:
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
