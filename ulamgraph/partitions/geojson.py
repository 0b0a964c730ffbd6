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
from ulamgraph.partitions.date_line import Direction, has_long_edge, polygon_on_globe
from ulamgraph.partitions.outlines import Ring, signed_area
from ulamgraph.partitions.polygons import Polygons, load_shapely
from ulamgraph.partitions.repair import check_overlaps, polygons_in, valid_regions
from ulamgraph.partitions.voronoi import periods
from ulamgraph.phrasing import option
from ulamgraph.progress import log

#: All the regions together may span this many periods of a periodic axis. It is a judgement.
_MOST_PERIODS = 16
#: No coordinate may be larger than this, so that areas and crossings of edges do not overflow.
_LARGEST = 1e100


def read(
    source: object,
    axes: Sequence[str],
    longitude: int | None,
    wraps: Sequence[tuple[float, float] | None],
) -> Polygons:
    """Return a partition with one cell for each name among the GeoJSON features.

    Args:
        source: A path, a GeoJSON mapping, or an object with a ``__geo_interface__``.
        axes: The names of the data's two axes.
        longitude: The axis that is a longitude in degrees, if one is. GeoJSON has it first.
        wraps: For each other axis, its range if it is periodic.
    """
    shapely, features = load_shapely(), _read_features(source)
    names = _region_names(features)
    parts = [
        (name, rings)
        for name, feature in zip(names, features, strict=True)
        for rings in _rings_of(name, feature["geometry"])
    ]
    direction = None if longitude is None else _direction(source, [rings[0] for _, rings in parts])
    polygons: dict[str, list[Any]] = {name: [] for name in names}
    for name, rings in parts:
        polygons[name].append(_polygon(name, rings, direction))
    repairs, n_features = valid_regions(polygons), Counter(names)
    shapes = [
        _merged(repair.polygons) if n_features[name] > 1 else repair.polygons
        for name, repair in zip(polygons, repairs, strict=True)
    ]
    if repeated := [f"{name!r} ({n:,})" for name, n in n_features.items() if n > 1]:
        more = f", and {len(repeated) - 5:,} more" * (len(repeated) > 5)
        log.warning(
            "Features that share a name are one region: %s%s.", ", ".join(repeated[:5]), more
        )
    if longitude == 1:
        shapes = [[shapely.transform(p, lambda xy: xy[:, ::-1]) for p in shape] for shape in shapes]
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
        tuple(polygons),
        [[[ring.coords for ring in (p.exterior, *p.interiors)] for p in shape] for shape in shapes],
        [_interior_point(shape) for shape in shapes],
    )
    _require_few_periods(cells, boxes)
    check_overlaps(cells, [repair.doubtful_area for repair in repairs])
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
    """Return the name of each GeoJSON feature's region.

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
    for number, name in enumerate(names):
        if not name and f"region {number}" in names:
            raise InputError(f"One feature is named 'region {number}', and another needs a name.")
    return [name or f"region {number}" for number, name in enumerate(names)]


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
        if max(abs(ring).max() for ring in rings) > _LARGEST:
            raise InputError(
                f"The region {name!r} has a coordinate beyond the limit, {_LARGEST:g}."
            )
        yield [
            ring if (ring[0] == ring[-1]).all() else ring[[*range(len(ring)), 0]] for ring in rings
        ]


def _direction(source: object, outer_rings: Sequence[Ring]) -> Direction:
    """Return what the direction of a ring shows in this source of regions.

    It shows nothing in a Shapely or GeoPandas object, or if some ring is plainly clockwise.
    """
    is_careless = hasattr(source, "__geo_interface__") and not isinstance(source, Mapping)
    is_careless |= any(signed_area(ring) < 0 and not has_long_edge(ring) for ring in outer_rings)
    return "nothing" if is_careless else "anticlockwise"


def _polygon(name: str, rings: list[Ring], direction: Direction | None) -> Any:
    """Return the Shapely polygon of an outer ring and its holes.

    If ``direction`` is given, the corners are (longitude, latitude), and may cross the date line.
    """
    if direction is None:
        return load_shapely().Polygon(rings[0], rings[1:])
    if (abs(rings[0]) > (2 * TURN, 90.001)).any():
        raise InputError(
            f"The region {name!r} is not in degrees of longitude and then latitude, as the "
            "data is; save it so (EPSG:4326)."
        )
    return polygon_on_globe(name, rings, direction)


def _merged(polygons: list[Any]) -> list[Any]:
    """Return the union of the polygons of several features, as polygons that share no area."""
    return polygons_in(load_shapely().union_all(polygons))


def _require_few_periods(cells: Polygons, boxes: Ring) -> None:
    """Raise InputError if the regions span too many periods, since each period is searched.

    ``boxes`` has shape (polygons, 2, 2), with the lower and the upper corner of each.
    """
    lows, highs = boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)
    for axis, low, high, period in zip(cells.names, lows, highs, periods(cells), strict=True):
        if period and high - low > _MOST_PERIODS * period:
            raise InputError(
                f"The regions run from {low:g} to {high:g} in {axis}, which is "
                f"{(high - low) / period:.3g} times its period of {period:g}; the limit is "
                f"{_MOST_PERIODS}. Check their units, or give the period with {option('bounds')}."
            )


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
