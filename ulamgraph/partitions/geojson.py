"""Reads the regions of a GeoJSON file (RFC 7946), and checks that they can serve as cells."""

import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ulamgraph.errors import InputError
from ulamgraph.partitions.base import TURN
from ulamgraph.partitions.outlines import Ring, signed_area
from ulamgraph.partitions.polygons import Polygons, load_shapely, periodic_shifts
from ulamgraph.partitions.voronoi import periods
from ulamgraph.progress import log

#: An overlap below this fraction of the smaller polygon's area is put down to rounding along a
#: shared edge. The value is a judgement.
_SLIVER = 1e-9


def read(
    source: object,
    axes: Sequence[str],
    longitude: int | None,
    wraps: Sequence[tuple[float, float] | None],
) -> Polygons:
    """Return a partition with one cell for each GeoJSON feature, after checking the regions.

    Args:
        source: A path, a GeoJSON mapping, or an object with a ``__geo_interface__``.
        axes: The names of the data's two axes.
        longitude: The axis that is a longitude in degrees, if one is. GeoJSON has it first.
        wraps: For each other axis, its range if it is periodic.
    """
    shapely, features = load_shapely(), _read_features(source)
    names = _region_names(features)
    in_degrees = longitude is not None
    shapes = [
        [_polygon(name, rings, in_degrees) for rings in _rings_of(name, feature["geometry"])]
        for name, feature in zip(names, features, strict=True)
    ]
    if longitude == 1:
        shapes = [[shapely.transform(p, lambda xy: xy[:, ::-1]) for p in parts] for parts in shapes]
    boxes = shapely.bounds([part for shape in shapes for part in shape]).reshape(-1, 2, 2)
    bounds = [
        _longitude_bounds(boxes[:, :, axis])
        if axis == longitude
        else wraps[axis] or (boxes[:, 0, axis].min(), boxes[:, 1, axis].max())
        for axis in range(2)
    ]
    cells = Polygons(
        tuple(axes),
        tuple(bounds),
        tuple(axis == longitude or wraps[axis] is not None for axis in range(2)),
        tuple(names),
        [[[ring.coords for ring in (p.exterior, *p.interiors)] for p in parts] for parts in shapes],
        [_interior_point(shape) for shape in shapes],
    )
    _refuse_overlaps(cells)
    return cells


def _read_features(source: object) -> list[Mapping[str, Any]]:
    """Return the GeoJSON features in a file or an object, or raise InputError if it has none.

    A bare geometry counts as one feature.
    """
    label, document = "The mapping of regions", getattr(source, "__geo_interface__", source)
    if isinstance(source, str | os.PathLike):
        label = str(source)
        try:
            document = json.loads(Path(source).read_bytes())
        except OSError as error:
            raise InputError(f"Cannot read the regions in {label}: {error.strerror}.") from error
        except (ValueError, RecursionError) as error:
            raise InputError(f"{label} is not GeoJSON, or is damaged ({error}).") from error
    kind = document.get("type") if isinstance(document, Mapping) else None
    if kind in ("Polygon", "MultiPolygon", "GeometryCollection"):
        return [{"geometry": document}]
    if not isinstance(document, Mapping) or kind not in ("Feature", "FeatureCollection"):
        raise InputError(f"{label} is not a GeoJSON FeatureCollection, Feature or Polygon.")
    features = [document] if kind == "Feature" else document.get("features")
    if not (features and isinstance(features, list | tuple)):
        raise InputError(f"{label} has no features, so there is no region.")
    if not all(isinstance(feature, Mapping) and "geometry" in feature for feature in features):
        raise InputError(f"{label} has a feature with no geometry.")
    return list(features)


def _region_names(features: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a distinct name for each GeoJSON feature, or raise InputError if a name repeats.

    The property ``name`` is used. If no feature has one, the first text property that differs for
    every feature is used. A feature that is still nameless takes its id, or else its number.
    """
    properties = [t if isinstance(t := f.get("properties"), Mapping) else {} for f in features]
    names = [
        _as_name(p.get("name")) or _as_name(p.get("NAME")) or _as_name(p.get("Name"))
        for p in properties
    ]
    for key in () if any(names) else properties[0]:
        texts = [_as_name(p.get(key)) if isinstance(p.get(key), str) else "" for p in properties]
        if all(texts) and len(set(texts)) == len(texts):
            log.info("The regions are named by their property %r.", key)
            return texts
    names = [
        name or _as_name(feature.get("id")) or _as_name(table.get("id"))
        for name, feature, table in zip(names, features, properties, strict=True)
    ]
    if not all(names):
        example = f"region {names.index('')}"
        log.info("A region with no name or id is called by its number, as %r.", example)
    names = [name or f"region {number}" for number, name in enumerate(names)]
    [(name, uses)] = Counter(names).most_common(1)
    if uses > 1:
        raise InputError(
            f"{uses} regions are named {name!r}; rename them, or join them in one MultiPolygon."
        )
    return names


def _as_name(value: object) -> str:
    """Return a property's value as a region's name, or "" unless it is a string or a number."""
    is_name = isinstance(value, str | int | float) and value == value
    return str(value).strip().encode(errors="replace").decode() if is_name else ""


def _rings_of(name: str, geometry: object) -> Iterator[list[Ring]]:
    """Yield the closed rings of each polygon in a GeoJSON geometry, with the outer ring first.

    Heights, which GeoJSON allows, are dropped. Malformed geometry raises InputError for the region
    ``name``.
    """
    kind = geometry.get("type") if isinstance(geometry, Mapping) else None
    if kind not in ("Polygon", "MultiPolygon", "GeometryCollection"):
        what = f"is a {kind}" if kind else "has no geometry"
        raise InputError(f"The region {name!r} {what}; only polygons can be cells.")
    assert isinstance(geometry, Mapping)
    members = geometry.get("geometries" if kind == "GeometryCollection" else "coordinates")
    if not (isinstance(members, list | tuple | np.ndarray) and len(members)):
        raise InputError(f"The region {name!r} is empty; take it out.")
    if kind == "GeometryCollection":  # Clipping and make_valid leave lines beside the polygons.
        no_area = ("Point", "MultiPoint", "LineString", "MultiLineString")
        areas = [m for m in members if not (isinstance(m, Mapping) and m.get("type") in no_area)]
        members = areas or members
    for member in [members] if kind == "Polygon" else members:
        if kind == "GeometryCollection":
            yield from _rings_of(name, member)
            continue
        try:
            rings = [np.array([point[:2] for point in ring], float) for ring in member]
        except (TypeError, ValueError, LookupError, OverflowError):
            rings = []
        if not rings or not all(
            ring.shape[1:] == (2,) and len(ring) > 2 and np.isfinite(ring).all() for ring in rings
        ):
            raise InputError(
                f"The region {name!r} needs rings of three or more points, each of two numbers."
            )
        yield [
            ring if (ring[0] == ring[-1]).all() else ring[[*range(len(ring)), 0]] for ring in rings
        ]


def _polygon(name: str, rings: list[Ring], in_degrees: bool) -> Any:
    """Return the Shapely polygon of an outer ring and its holes, or raise InputError if invalid.

    With ``in_degrees``, the corners must be (longitude, latitude), and may cross the date line.
    """
    shapely = load_shapely()
    polygon = shapely.Polygon(rings[0], rings[1:])
    if in_degrees:
        if (abs(rings[0]) > (2 * TURN, 90.001)).any():
            raise InputError(
                f"The region {name!r} is not in degrees of longitude and then latitude, as the "
                "data is; save it so (EPSG:4326)."
            )
        polygon = _resolve_date_line(name, polygon, rings)
    if not polygon.is_valid:
        raise InputError(
            f"The region {name!r} is not a valid polygon ({shapely.is_valid_reason(polygon)}); "
            "repair it, for instance with Shapely's make_valid."
        )
    return polygon


def _resolve_date_line(name: str, polygon: Any, rings: list[Ring]) -> Any:
    """Return ``polygon``, or a copy that crosses the date line if that is what was meant.

    By the GeoJSON standard an edge from 170 to -170 goes the long way round, but authors often mean
    the short way. The short way is taken if only it gives a valid polygon, or if only it gives the
    anticlockwise outer ring that the standard asks for. A warning says which was taken.
    """
    jumps = abs(np.diff(rings[0][:, 0]))
    if not (jumps > TURN / 2).any() or (polygon.is_valid and (jumps[jumps > 180] >= TURN).all()):
        return polygon
    joined = []
    for ring in rings:
        turns = np.cumsum(np.round(np.diff(ring[:, 0], prepend=ring[0, 0]) / TURN))
        if turns[-1]:  # It goes round a pole, or has one long edge.
            return polygon
        joined.append(ring - np.outer(turns, (TURN, 0)))
        # Move each hole into the same turn as the outer ring.
        offset = joined[-1][0, 0] - (joined[0][:, 0].min() + joined[0][:, 0].max()) / 2
        joined[-1][:, 0] -= TURN * round(offset / TURN) * (len(joined) > 1)
    short = load_shapely().Polygon(joined[0], joined[1:])
    if not short.is_valid:
        return polygon
    is_short = not polygon.is_valid or signed_area(rings[0]) < 0 < signed_area(joined[0])
    chosen = short if is_short else polygon
    log.warning(
        "The region %r has an edge over 180° long, and is taken to run east from %g to %g. If the "
        "rest of the globe was meant, %s.",
        name,
        *chosen.bounds[::2],
        "add corners along that edge" if is_short else "split it, or write -170 as 190",
    )
    return chosen


def _longitude_bounds(spans: Ring) -> tuple[float, float]:
    """Return the longitude bounds (-180, 180), or (0, 360) if the regions are more compact there.

    ``spans`` has a row (west, east) for each polygon.
    """

    def width(west: float) -> float:
        """Return the degrees that the regions span on a globe that is cut at ``west``."""
        starts = (spans[:, 0] - west) % TURN
        ends = starts + spans[:, 1] - spans[:, 0]
        return TURN if ends.max() > TURN + 1e-9 else ends.max() - starts.min()

    return (0, TURN) if width(0) < width(-TURN / 2) - 1e-9 else (-TURN / 2, TURN / 2)


def _interior_point(shape: Sequence[Any]) -> Sequence[float]:
    """Return a point inside a region's largest polygon: the centroid, if that lies inside."""
    part = max(shape, key=lambda polygon: polygon.area)
    return (part.centroid if part.contains(part.centroid) else part.point_on_surface()).coords[0]


def _refuse_overlaps(cells: Polygons) -> None:
    """Raise InputError if two regions share any area, on periodic axes in any period."""
    shapely = load_shapely()
    owners, parts = zip(*cells.polygons, strict=True)
    tree, total_bounds, pairs = shapely.STRtree(parts), shapely.total_bounds(parts), set()
    for cell, part in cells.polygons:
        for shift in periodic_shifts(part.bounds, total_bounds, periods(cells)):
            moved = shapely.transform(part, lambda xy, shift=shift: xy + shift)
            moved = moved if moved.is_valid else shapely.make_valid(moved)
            for other in tree.query(moved, "intersects"):
                sliver_area = _SLIVER * min(part.area, parts[other].area)
                if owners[other] > cell and moved.intersection(parts[other]).area > sliver_area:
                    pairs.add((cell, owners[other]))
    if pairs:
        named = [f"{cells.regions[a]!r} and {cells.regions[b]!r}" for a, b in sorted(pairs)]
        more = f", as do {len(named) - 5:,} more pairs" if len(named) > 5 else ""
        raise InputError(
            f"The regions {'; '.join(named[:5])} overlap{more}. A point can be in only one "
            "cell, so regions may share no more than edges."
        )
