"""Draws cells of any shape by their outlines."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from ulamgraph.arrays import Floats
from ulamgraph.partitions.base import Box, Partition
from ulamgraph.partitions.outlines import Outline
from ulamgraph.plots.names import MOST_NAMES, name_label


def draw_shapes(axes: Axes, partition: Partition, faces: Floats, turn: bool) -> Box:
    """Draw each cell as a polygon with its colour in ``faces``, and return their bounding box.

    A cell is marked with its name, or with a dot at its centre if cells have no names. ``turn``
    swaps the two axes.
    """
    cells, order = np.arange(partition.n_cells), -1 if turn else 1
    outlines, width = partition.outlines(cells), min(0.6, 6 / math.sqrt(len(cells)))
    paths = [_closed_path([ring[:, ::order] for ring in rings]) for rings in outlines]
    axes.add_collection(
        PathCollection(paths, facecolors=faces, edgecolors="#404040", linewidths=width)
    )
    # Hatching shows where there is no cell.
    axes.patch.set(hatch="////", edgecolor="#E4E4E4", linewidth=0)
    centres, names = partition.centres(cells)[:, :2][:, ::order], partition.cell_names(cells)
    if names is None:
        axes.scatter(centres[:, 0], centres[:, 1], s=8 * width, c="black", linewidths=0)
    elif len(names) <= MOST_NAMES:
        text_style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small"}
        text_style |= {
            "path_effects": [withStroke(linewidth=2.5, foreground="white")],
            "clip_on": True,
        }
        for (x, y), name in zip(centres, names, strict=True):
            axes.text(x, y, name_label(name), zorder=5, **text_style).set_in_layout(False)
    corners = np.vstack([ring for rings in outlines for ring in rings])
    return list(zip(corners.min(axis=0), corners.max(axis=0), strict=True))


def _closed_path(rings: Outline) -> Path:
    """Return a cell's outline as one Matplotlib path, with a closed loop for each ring."""
    closed = (Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings)
    return Path.make_compound_path(*closed)
