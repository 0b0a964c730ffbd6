"""Defines ``Polygons``: named regions of a plane or of the Earth, with holes and several parts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ulamgraph.arrays import Floats, Integers
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Partition, in_brackets
from ulamgraph.partitions.grid import Grid
from ulamgraph.partitions.outlines import Outline, clip_ring, signed_area
from ulamgraph.partitions.voronoi import periods, wrap_points

#: A region's coordinates, nested as in a GeoJSON MultiPolygon: ``shape[part][ring][corner]`` is
#: (x, y). Ring 0 is the outer ring, and the other rings are holes.
Shape = Sequence[Sequence[Sequence[Sequence[float]]]]


def load_shapely() -> ModuleType:
    """Import the optional package Shapely, or raise InputError that says how to install it."""
    try:
        import shapely
    except ImportError as error:
        raise InputError("Regions need Shapely: pip install 'ulamgraph[data]'.") from error
    return shapely


@dataclass(frozen=True)
class Polygons(Partition):
    """Regions that do not overlap, numbered in their order. Their edges are straight lines.

    A point on an edge belongs to the first region that has it. On a periodic axis, such as a
    longitude, regions and points may be given in any turn.
    """

    names: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    periodic: tuple[bool, ...]
    #: The name of each region.
    regions: tuple[str, ...]
    shapes: Sequence[Shape] = field(repr=False)
    #: A point within each region, which is kept so that only ``locate`` needs Shapely.
    sites: Sequence[Sequence[float]] = field(repr=False)

    def __post_init__(self) -> None:
        frame = Grid(self.names, self.bounds, (1, 1), self.periodic)
        for part in "names", "bounds", "periodic":
            object.__setattr__(self, part, getattr(frame, part))
        shapes = tuple(
            tuple(tuple(map(_xy_pairs, part)) for part in shape) for shape in self.shapes
        )
        object.__setattr__(self, "shapes", shapes)
        object.__setattr__(self, "sites", _xy_pairs(self.sites))
        object.__setattr__(self, "regions", tuple(map(str, self.regions)))
        object.__setattr__(self, "shape", (len(shapes),))
        if not len(shapes) == len(self.regions) == len(self.sites) or not all(
            shape and all(shape) for shape in shapes
        ):
            raise InputError("Each region needs a name, a polygon and a point.")

    def to_dict(self) -> dict[str, object]:
        parts = "names", "bounds", "periodic", "regions", "shapes", "sites"
        return {"kind": "polygons"} | {part: getattr(self, part) for part in parts}

    @property
    def n_cells(self) -> int:
        return len(self.regions)

    @property
    def label(self) -> str:
        return f"{self.n_cells} region{'s' * (self.n_cells > 1)}"

    @property
    def shape_text(self) -> str:
        return self.label

    @property
    def named_cells(self) -> Mapping[int, str]:
        return dict(enumerate(self.regions))

    @property
    def data_options(self) -> dict[str, object]:
        """The option ``regions``, with a placeholder because the file's name is not recorded."""
        return {"regions": "REGIONS.geojson"}

    def centres(self, cells: ArrayLike) -> Floats:
        return wrap_points(self, np.array(self.sites).T).T[np.array(cells, np.int64, ndmin=1)]

    @cached_property
    def polygons(self) -> list[tuple[int, Any]]:
        """A (cell, Shapely polygon) pair for each part of each region."""
        polygon = load_shapely().Polygon
        return [
            (cell, polygon(outer, holes))
            for cell, shape in enumerate(self.shapes)
            for outer, *holes in shape
        ]

    def locate(self, points: ArrayLike) -> Integers:
        """Return the region of each row of ``points``, or -1 for a point that lies in none."""
        shapely, spans = load_shapely(), periods(self)
        points = np.asarray(points, float).reshape(-1, 2)
        rows = np.flatnonzero(np.isfinite(points).all(axis=1))
        # Sorted by x, the points that may lie in a polygon are one slice.
        rows = rows[np.argsort(points[rows, 0])]
        sorted_points, sorted_cells = points[rows].T.copy(), np.full(len(rows), -1)
        # Wrapping rounds, which could move a point across an edge. So the polygons are shifted
        # instead, unless some point lies more than two periods from the middle of the box.
        is_far = (abs(sorted_points.T - np.mean(self.bounds, axis=1)) > 2 * spans) & self.periodic
        if is_far.any():
            return self.locate(wrap_points(self, points.T).T)
        x, y = sorted_points
        points_box = (x[0], y.min(), x[-1], y.max()) if len(rows) else None
        for cell, polygon in self.polygons if points_box else ():
            shapely.prepare(polygon)
            box = left, bottom, right, top = polygon.bounds
            for dx, dy in periodic_shifts(box, points_box, spans):
                slack = 1e-9 * (abs(dx) + abs(dy))
                first = np.searchsorted(x, left + dx - slack)
                strip = slice(first, np.searchsorted(x, right + dx + slack, "right"))
                is_near = (y[strip] >= bottom + dy - slack) & (y[strip] <= top + dy + slack)
                near = first + np.flatnonzero(is_near & (sorted_cells[strip] < 0))
                is_inside = shapely.intersects_xy(polygon, x[near] - dx, y[near] - dy)
                sorted_cells[near[is_inside]] = cell
        cells = np.full(len(points), -1)
        cells[rows] = sorted_cells
        return cells

    def cell_at(self, place: str | float | Sequence[float]) -> int:
        """Return the region with a given name or at a given point, or raise InputError."""
        if isinstance(place, str):
            return self._cell_named(place)
        if np.size(place) == 1:  # One number is not a point, but may be a name such as "27".
            for cell, name in self.named_cells.items():
                with suppress(ValueError):
                    if float(name) == np.ravel(place)[0]:
                        return cell
        if (cell := int(self.locate(self._parse_point(place))[0])) < 0:
            raise InputError(f"The point {in_brackets(place)} lies in none of the regions.")
        return cell

    def outlines(self, cells: ArrayLike) -> list[Outline]:
        return [list(self._rings(self.shapes[cell])) for cell in np.ravel(cells)]

    def _rings(self, shape: Shape) -> Iterator[Floats]:
        """Yield a region's rings for drawing: outer rings anticlockwise, and holes clockwise.

        Each ring is shifted by whole periods into the bounds, and cut where it crosses their edge.
        """
        low, high = np.array(self.bounds).T
        for part in shape:
            for number, corners in enumerate(part):
                ring = np.array(corners[:-1])
                ring = ring if (signed_area(ring) > 0) == (number == 0) else ring[::-1]
                box = (*ring.min(axis=0), *ring.max(axis=0))
                for shift in periodic_shifts(box, (*low, *high), periods(self)):
                    if len(piece := clip_ring(ring + shift, low, high)) > 2 and signed_area(piece):
                        yield piece


def periodic_shifts(box: Any, onto: Any, spans: Floats) -> Iterator[tuple[float, float]]:
    """Return each shift (dx, dy) by whole periods that makes ``box`` meet the box ``onto``.

    Each box is (left, bottom, right, top). ``spans`` holds the two periods; an axis whose period is
    0 is neither shifted nor tested.
    """
    moves = [
        [
            turn * span
            for turn in range(
                math.ceil((onto[axis] - box[axis + 2]) / span - 1e-9),
                math.floor((onto[axis + 2] - box[axis]) / span + 1e-9) + 1,
            )
        ]
        if span
        else [0.0]
        for axis, span in enumerate(spans.tolist())
    ]
    return ((dx, dy) for dx in moves[0] for dy in moves[1])


def _xy_pairs(points: Sequence[Sequence[float]]) -> tuple[tuple[float, ...], ...]:
    """Return points as a tuple of (x, y) floats; raise InputError unless all are finite pairs."""
    array = np.array(points, float)
    if array.shape[1:] != (2,) or not np.isfinite(array).all():
        raise InputError("A region's points need two finite numbers each.")
    return tuple(map(tuple, array.tolist()))
