"""Draws a value for each node over phase space: a curve in one dimension, and else an image."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, LogNorm, Normalize, to_rgba
from matplotlib.patches import Patch

from ulamgraph.analysis.result import CellMap, Kind
from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.errors import InputError
from ulamgraph.network import Network
from ulamgraph.partitions.base import Box, Partition
from ulamgraph.partitions.grid import Grid
from ulamgraph.phrasing import either
from ulamgraph.plots.shapes import draw_shapes
from ulamgraph.plots.style import COLOURS, NO_VALUE, NOT_A_NODE, plain, whole_ticks

_MOST_PIXELS = 3200
#: Fewer than a panel has, so that a thin attractor or a small class is not lost between them.
_BOLD_PIXELS = 400
#: A colour, and what it means.
_Key = tuple[Any, str]


@dataclass(frozen=True)
class View:
    """``unfold`` adds a fold's mirror image. ``zoom`` is a box on the first two axes."""

    unfold: bool = False
    zoom: Box | None = None
    #: Whether the second axis runs across, which suits a long torus.
    turn: bool = False


def is_image(network: Network) -> bool:
    """Whether values are drawn as colours. Others make a curve, which has room for errors."""
    return network.grid is not None and network.grid.ndim > 1


def draw(axes: Axes, network: Network | None, cell_map: CellMap, view: View) -> None:
    """Values that are not finite are drawn white. That of the outside is given in the legend."""
    values = np.asarray(cell_map.values, float)
    if network is None or network.n_nodes != len(values):
        raise InputError("This figure needs the result's own network: plot(result, network).")
    grid = network.grid
    shown = min(2, grid.ndim) if grid else 1
    if view.zoom is not None and (len(view.zoom) != shown or not all(a < b for a, b in view.zoom)):
        form = either("(low, high)", "LOW:HIGH")
        raise InputError(
            f"A zoom needs a rising {form} for each of the {shown} axes that are drawn."
        )
    n_placed = network.n_nodes - int(grid is not None and network.cells[-1] == grid.outside)
    cells, errors = network.cells[:n_placed], cell_map.errors
    placed = replace(
        cell_map, values=values[:n_placed], errors=None if errors is None else errors[:n_placed]
    )
    if grid and is_image(network):
        _coloured(axes, grid.placed, cells, placed, values[n_placed:], view)
    else:
        _curve(axes, grid and grid.placed, cells, placed, view)
        _legend(axes, [("none", _outside_text(value, cell_map)) for value in values[n_placed:]])
    if cell_map.title:
        axes.set_title(cell_map.title, loc="left", fontsize="medium")


def _outside_text(value: float, cell_map: CellMap) -> str:
    return f"outside: {value:.4g}" if np.isfinite(value) else f"outside: {cell_map.blank}"


def _coloured(
    axes: Axes,
    partition: Partition,
    cells: Integers,
    cell_map: CellMap,
    outside: Floats,
    view: View,
) -> None:
    """Boxes are pixels, of which there may be millions. Other cells are drawn by their outlines."""
    kind = cell_map.kind
    ground = "#707070" if kind == "signed" else NOT_A_NODE  # Its scale is pale in the middle.
    if isinstance(partition, Grid):
        values, occupied, extent = _raster(partition, cells, cell_map.values, kind, view)
    else:
        values = np.full(partition.n_cells, np.nan)
        values[cells], occupied = cell_map.values, np.isin(np.arange(len(values)), cells)
    # The outside may hold more than all the cells together, and would wash their colours out.
    scale = np.append(values, outside) if kind in ("label", "whole") else values
    colours, norm = _colours(scale, kind)
    shown = _masked(values, kind)
    if isinstance(partition, Grid):
        limits = list(view.zoom or _whole_view(partition, view))
        drawn = _image(axes, shown, occupied, extent, ground, colours, norm, kind, view)
    else:
        drawn = ScalarMappable(norm, colours)
        faces = drawn.to_rgba(shown)
        faces[np.ma.getmaskarray(shown)], faces[~occupied] = to_rgba(NO_VALUE), to_rgba(ground)
        whole = draw_shapes(axes, partition, faces, view.turn)
        limits = list(view.zoom or whole)
    names, order = [plain(name) for name in partition.names[:2]], -1 if view.turn else 1
    (xlabel, ylabel), (xlim, ylim) = names[::order], limits[::order]
    axes.set(xlabel=xlabel, ylabel=ylabel, xlim=xlim, ylim=ylim)
    label = cell_map.label + (", projected" if partition.ndim > 2 else "")
    bar = axes.figure.colorbar(drawn, ax=axes, label=label, pad=0.02)
    if kind in ("label", "whole"):
        whole_ticks(bar.ax.yaxis)
        bar.minorticks_off()
    keys: list[_Key] = [(ground, "not a node")] * bool((~occupied).any())
    keys += [(NO_VALUE, cell_map.blank)] * bool((occupied & np.ma.getmaskarray(shown)).any())
    for value, colour in zip(outside, drawn.to_rgba(_masked(outside, kind)), strict=True):
        keys.append((colour, _outside_text(value, cell_map)))
    _legend(axes, keys)


def _masked(values: Floats, kind: Kind) -> np.ma.MaskedArray:
    is_blank = ~np.isfinite(values) | ((values <= 0) if kind == "log density" else False)
    return np.ma.masked_where(is_blank, values)


def _image(
    axes: Axes,
    image: np.ma.MaskedArray,
    occupied: Mask,
    extent: Box,
    ground: str,
    colours: Colormap | str,
    norm: Normalize,
    kind: Kind,
    view: View,
) -> ScalarMappable:
    if view.turn:
        image, occupied, extent = image.T, occupied.T, extent[::-1]
    place: dict[str, Any] = {
        "origin": "lower",
        "extent": np.ravel(extent),
        "aspect": "auto",
        "interpolation": "nearest",
    }
    axes.imshow(occupied, cmap=ListedColormap([ground, NO_VALUE]), vmin=0, vmax=1, **place)
    if max(image.shape) > 500 and kind != "label":
        place |= {"interpolation": "antialiased", "interpolation_stage": "rgba"}
    return cast(ScalarMappable, axes.imshow(image, cmap=colours, norm=norm, **place))


def ring(axes: Axes, network: Network, nodes: Mask, meaning: str) -> None:
    """Circles round ``nodes`` on an image, where a single cell could be overlooked."""
    assert network.grid is not None
    x, y = network.grid.centres(network.cells[nodes]).T[:2]
    if np.isfinite(x).any():
        axes.scatter(x, y, s=70, facecolors="none", edgecolors="black", linewidths=0.8)
        axes.set_title(f"○ {meaning}", loc="left", fontsize="x-small")


def _legend(axes: Axes, keys: list[_Key]) -> None:
    patches = [
        Patch(facecolor=colour, edgecolor="none" if str(colour) == "none" else "grey", label=name)
        for colour, name in keys
    ]
    if patches:
        axes.legend(
            handles=patches,
            loc="lower right",
            bbox_to_anchor=(1, 1.005),
            ncols=2,
            fontsize="x-small",
            frameon=False,
            borderaxespad=0,
            columnspacing=1,
            handlelength=1.2,
        )


def _whole_view(grid: Grid, view: View) -> list[tuple[float, float]]:
    box = list(grid.bounds[:2])
    if grid.fold and grid.ndim == 2:
        low, high = box[1]
        half = (high - low) / 2
        if not view.unfold:
            box[1] = (
                (low, low + half)
                if grid.fold == "lower"
                else (low + half - (grid.shape[1] % 2) * half / grid.shape[1], high)
            )
        elif (
            grid.fold == "lower" and grid.periodic[1]
        ):  # As in the paper, with p = 0 in the middle.
            box[1] = (low - half, low + half)
    return box


def _raster(
    grid: Grid, cells: Integers, values: Floats, kind: Kind, view: View
) -> tuple[Floats, Mask, list[tuple[float, float]]]:
    """The value of each pixel, whether it holds a node, and the box that the pixels cover."""
    indices = grid.indices(cells)
    if grid.fold and (view.unfold or view.zoom):
        indices, values = np.hstack([indices, grid.mirror(indices)]), np.tile(values, 2)
        values = values / 2 if "density" in kind and view.unfold else values
    is_thin = np.isfinite(values).sum() < math.prod(grid.shape[:2]) / 20
    pixel, inside, shape, extent = [], np.ones(len(values), bool), [], []
    for axis, (start, stop) in enumerate(view.zoom or _whole_view(grid, view)):
        (low, high), size = grid.bounds[axis], grid.shape[axis]
        width = (high - low) / size
        first, last = (
            math.floor((start - low) / width + 1e-9),
            math.ceil((stop - low) / width - 1e-9),
        )
        if not grid.periodic[axis]:
            first, last = max(first, 0), min(last, size)
        if last <= first:
            raise InputError(
                f"The zoom is off the grid: {grid.names[axis]} runs from {low:g} to {high:g}."
            )
        span, offset = min(last - first, size), indices[axis] - first
        offset = offset % size if grid.periodic[axis] else offset
        merged = -(-span // (_BOLD_PIXELS if is_thin else _MOST_PIXELS))
        inside &= (offset >= 0) & (offset < span)
        pixel.append(offset // merged)
        shape.append(-(-span // merged))
        extent.append((low + first * width, low + (first + shape[-1] * merged) * width))
    flat, values, n = (pixel[1] * shape[0] + pixel[0])[inside], values[inside], shape[0] * shape[1]
    occupied = np.bincount(flat, minlength=n) > 0
    flat, values = flat[np.isfinite(values)], values[np.isfinite(values)]
    counts, image = np.bincount(flat, minlength=n), np.bincount(flat, values, n).astype(float)
    if kind == "label":
        pairs, votes = np.unique(
            np.array([flat, values.astype(np.int64)]), axis=1, return_counts=True
        )
        winners = pairs[:, np.argsort(votes, kind="stable")]
        image[winners[0]] = winners[1]
    elif "density" not in kind or grid.ndim == 2:
        image /= np.maximum(counts, 1)
    image[counts == 0] = np.nan
    return image.reshape(shape[::-1]), occupied.reshape(shape[::-1]), extent


def _colours(image: Floats, kind: Kind) -> tuple[Colormap | str, Normalize]:
    known = image[np.isfinite(image)]
    known = known[known > 0] if kind == "log density" else known
    low, high = (known.min(), known.max()) if len(known) else (1.0, 1.0)
    if kind == "label":
        k = int(high) + 1
        colours = (
            COLOURS[:k]
            if k <= len(COLOURS)
            else matplotlib.colormaps["turbo"](np.linspace(0, 1, k))
        )
        return ListedColormap(colours), BoundaryNorm(np.arange(k + 1) - 0.5, k)
    if kind == "signed":  # A few extreme cells would wash the rest out.
        top = (np.percentile(abs(known), 99.9) if len(known) else 0) or max(-low, high) or 1
        return "RdBu_r", Normalize(-top, top)
    if kind == "log density":
        return "viridis", LogNorm(min(max(low, high * 1e-6), high / 10), high)
    if kind == "density":
        return "viridis", Normalize(0, high * (1.5 if low > 0.9 * high else 1) or 1)
    return ("viridis_r" if kind == "whole" else "viridis"), Normalize(low, high)


def _curve(
    axes: Axes, grid: Partition | None, cells: Integers, cell_map: CellMap, view: View
) -> None:
    values, errors, label, kind = cell_map.values, cell_map.errors, cell_map.label, cell_map.kind
    place = grid.centres(cells)[:, 0] if grid else cells.astype(float)
    if (np.diff(place) < 0).any():  # A user's own centres come in any order.
        order, cells = np.argsort(place), np.arange(len(place))
        place, values, errors = (
            place[order],
            values[order],
            errors if errors is None else errors[order],
        )
    values = np.where(np.isfinite(values), values, np.nan)
    if grid and grid.fold and view.unfold:
        place, values = (
            np.append(place, sum(grid.bounds[0]) - place[::-1]),
            np.append(values, values[::-1]),
        )
        values, cells = (
            values / (2 if "density" in kind else 1),
            np.append(cells, grid.shape[0] - 1 - cells[::-1]),
        )
        if errors is not None:
            errors = np.append(errors, errors[::-1]) / (2 if "density" in kind else 1)
    if errors is not None and (errors > 0).any():
        axes.vlines(place, values - errors, values + errors, COLOURS[1], linewidth=1, zorder=3)
        axes.set_title("± one standard error", loc="right", fontsize="small", color=COLOURS[1])
    if kind == "label":
        known = np.isfinite(values)
        axes.scatter(
            place[known],
            values[known],
            s=12,
            c=[COLOURS[int(v) % len(COLOURS)] for v in values[known]],
        )
    else:  # The line breaks where cells are not nodes.
        gaps = np.flatnonzero(np.diff(cells) > 1) + 1
        size = 3 if len(place) <= 200 or len(gaps) else 0
        axes.plot(
            np.insert(place, gaps, np.nan),
            np.insert(values, gaps, np.nan),
            ".-",
            color=COLOURS[0],
            markersize=size,
            linewidth=1,
        )
    if kind in ("label", "whole"):
        whole_ticks(axes.yaxis)
    if "density" in kind:
        axes.set_ylim(bottom=0)
    axes.set(xlabel=plain(grid.names[0]) if grid else "vertex", ylabel=label)
    if view.zoom:
        axes.set_xlim(view.zoom[0])
