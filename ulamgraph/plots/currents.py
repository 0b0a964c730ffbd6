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

#: The most arrows along each axis, since more would hide the cells. It is a judgement.
_MOST_ARROWS = 24


def arrows(axes: Axes, network: Network, flow: sparse.sparray, view: View) -> None:
    """Draw the current of ``flow`` as arrows, over an image that is already on ``axes``.

    ``flow[i, j]`` is the amount that moves from node i to node j. Nearby cells share one arrow.
    """
    assert network.grid is not None
    places, currents = _node_currents(network.grid, network.cells, sparse.coo_array(flow), view)
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    low, size = limits[:, 0], limits[:, 1] - limits[:, 0]
    order = -1 if view.turn else 1
    places, currents = places[:, ::order] - low, currents[:, ::order] / size
    spans = periods(network.grid)[:2][::order]
    places = np.where(spans > 0, places % np.where(spans > 0, spans, 1), places) / size
    is_seen = ((places >= 0) & (places <= 1)).all(axis=1)
    # Sum the currents of cells that project onto one point. Then average them over the squares of
    # a coarse grid, which get one arrow each.
    places, projected = np.unique(places[is_seen], axis=0, return_inverse=True)
    currents = _sum_rows(projected.ravel(), currents[is_seen])
    squares = np.minimum(places * _MOST_ARROWS, _MOST_ARROWS - 1).astype(int) @ (1, _MOST_ARROWS)
    _, square, counts = np.unique(squares, return_inverse=True, return_counts=True)
    places, currents = (_sum_rows(square, each) / counts[:, None] for each in (places, currents))
    if not (lengths := np.hypot(*currents.T)).any():
        return
    # The factors below are judgements: the top 3 % of arrows are clipped to one length, and arrows
    # below 3 % of that length are omitted. ``reach`` is that length, as a share of the axes.
    longest = np.percentile(lengths[lengths > 0], 97)
    reach = max(1.2 / _MOST_ARROWS, min(0.15, 0.8 / math.sqrt(len(places))))
    steps = currents * size * reach / np.maximum(lengths, longest)[:, None]
    is_drawn = lengths > 0.03 * longest
    style: dict[str, Any] = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.4}
    style |= {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle"}
    axes.quiver(
        *(low + places * size)[is_drawn].T, *steps[is_drawn].T, width=0.005, zorder=4, **style
    )
    axes.set(xlim=limits[0], ylim=limits[1])
    axes.set_title("→ current", loc="left", fontsize="x-small")


def _node_currents(
    partition: Partition, cells: Integers, flow: sparse.coo_array, view: View
) -> tuple[Floats, Floats]:
    """Return the position and the current vector of each node, both with shape (n, 2).

    The current at node i is J_i = ½ Σ_j (F_ij - F_ji) d_ij, where F is ``flow`` and d_ij the
    displacement from i to j. So each link counts half at either end. The mirror images of a folded
    network's nodes are appended if they may be in view.
    """
    centres, spans = partition.centres(cells), periods(partition)
    mirrored = np.sum(partition.bounds, axis=1) - centres

    def steps_to(ends: Floats) -> Floats:
        """Return each link's displacement to ``ends``, the short way round periodic axes."""
        steps = ends[flow.col] - centres[flow.row]
        return np.nan_to_num(steps - spans * np.round(steps / np.where(spans > 0, spans, 1)))

    steps = arrivals = steps_to(centres)
    if partition.fold:  # A step over the fold arrives at the mirror image, moving the other way.
        over = steps_to(mirrored)
        is_over = ((over**2).sum(axis=1) < (steps**2).sum(axis=1))[:, None]
        steps, arrivals = np.where(is_over, over, steps), np.where(is_over, -over, steps)
    halves = flow.data[:, None] / 2
    currents = _sum_rows(flow.row, halves * steps[:, :2], len(cells))
    currents += _sum_rows(flow.col, halves * arrivals[:, :2], len(cells))
    if partition.fold and (view.unfold or view.zoom):
        return np.vstack([centres, mirrored])[:, :2], np.vstack([currents, -currents])
    return centres[:, :2], currents


def _sum_rows(groups: NDArray[np.integer], rows: Floats, n_groups: int = 0) -> np.ndarray:
    """Return an array whose row g is the sum of all ``rows[i]`` with ``groups[i] == g``."""
    sums = [np.bincount(groups, column, n_groups) for column in rows.T]
    return np.stack(sums, axis=1, dtype=float)
