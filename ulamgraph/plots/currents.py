"""Draws a flow between nodes as arrows over phase space."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph.arrays import Floats, Integers
from ulamgraph.network import Network
from ulamgraph.partitions.base import Partition
from ulamgraph.partitions.voronoi import periods
from ulamgraph.plots.plane import View

#: More along an axis would hide the cells.
_MOST_ARROWS = 24


def arrows(
    axes: Axes, network: Network, flow: sparse.sparray, view: View, meaning: str = "current"
) -> None:
    """The current of ``flow``, an amount from each node to each, over an image that is drawn.

    A link counts half at each end, as its amount times its step. Nearby cells share an arrow.
    """
    assert network.grid is not None
    places, currents = _currents(network.grid, network.cells, sparse.coo_array(flow), view)
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    low, size = limits[:, 0], limits[:, 1] - limits[:, 0]
    order = -1 if view.turn else 1
    places, currents = places[:, ::order] - low, currents[:, ::order] / size
    spans = periods(network.grid)[:2][::order]
    places = np.where(spans > 0, places % np.where(spans > 0, spans, 1), places) / size
    is_seen = ((places >= 0) & (places <= 1)).all(axis=1)
    # Cells that lie behind each other add up. Those side by side are averaged.
    places, behind = np.unique(places[is_seen], axis=0, return_inverse=True)
    currents = _sums(behind.ravel(), currents[is_seen])
    squares = np.minimum(places * _MOST_ARROWS, _MOST_ARROWS - 1).astype(int) @ (1, _MOST_ARROWS)
    _, square, counts = np.unique(squares, return_inverse=True, return_counts=True)
    places, currents = (_sums(square, each) / counts[:, None] for each in (places, currents))
    if not (lengths := np.hypot(*currents.T)).any():
        return
    longest = np.percentile(lengths[lengths > 0], 97)
    reach = max(1.2 / _MOST_ARROWS, min(0.15, 0.8 / math.sqrt(len(places))))
    steps = currents * size * reach / np.maximum(lengths, longest)[:, None]
    is_drawn = lengths > 0.03 * longest
    look: dict[str, Any] = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.4}
    look |= {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle"}
    axes.quiver(
        *(low + places * size)[is_drawn].T, *steps[is_drawn].T, width=0.005, zorder=4, **look
    )
    axes.set(xlim=limits[0], ylim=limits[1])
    axes.set_title(f"→ {meaning}", loc="left", fontsize="x-small")


def _currents(
    partition: Partition, cells: Integers, flow: sparse.coo_array, view: View
) -> tuple[Floats, Floats]:
    """The place and the current of each node, and of its mirror image if that may be in view."""
    centres, spans = partition.centres(cells), periods(partition)
    mirrored = np.sum(partition.bounds, axis=1) - centres

    def steps_to(ends: Floats) -> Floats:
        steps = ends[flow.col] - centres[flow.row]
        return np.nan_to_num(steps - spans * np.round(steps / np.where(spans > 0, spans, 1)))

    steps = back = steps_to(centres)
    if partition.fold:  # A step over the fold arrives at the mirror image, moving the other way.
        over = steps_to(mirrored)
        is_over = ((over**2).sum(axis=1) < (steps**2).sum(axis=1))[:, None]
        steps, back = np.where(is_over, over, steps), np.where(is_over, -over, steps)
    halves = flow.data[:, None] / 2
    currents = _sums(flow.row, halves * steps[:, :2], len(cells))
    currents += _sums(flow.col, halves * back[:, :2], len(cells))
    if partition.fold and (view.unfold or view.zoom):
        return np.vstack([centres, mirrored])[:, :2], np.vstack([currents, -currents])
    return centres[:, :2], currents


def _sums(groups: NDArray[np.integer], rows: Floats, n: int = 0) -> np.ndarray:
    return np.stack([np.bincount(groups, column, n) for column in rows.T], axis=1, dtype=float)
