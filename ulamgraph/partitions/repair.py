"""Repairs regions whose polygons are slightly invalid, and checks that regions do not overlap."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ulamgraph.errors import InputError
from ulamgraph.partitions.polygons import Polygons, load_shapely, periodic_shifts
from ulamgraph.partitions.voronoi import periods
from ulamgraph.progress import log

#: A region is repaired if no more than this fraction of its area is in doubt. A box with two
#: corners swapped has a half in doubt. This fraction and the next two are judgements.
MOST_DOUBT = 0.1
#: An overlap below this fraction of the smaller region's area is put down to rounding along a
#: shared edge.
_ROUNDING = 1e-9
#: A polygon below this fraction of its region's area is a sliver, such as a repair leaves.
_SLIVER = 1e-3


class Repair(NamedTuple):
    """The valid polygons that a repair gave, and the area of which it is unclear if it belongs."""

    polygons: list[Any]
    doubtful_area: float

    @property
    def area(self) -> float:
        """The area of all the polygons."""
        return float(sum(polygon.area for polygon in self.polygons))

    @property
    def is_slight(self) -> bool:
        """Whether some area is left, and little of it is in doubt."""
        return bool(self.polygons) and self.doubtful_area <= MOST_DOUBT * self.area


def repaired(polygons: Sequence[Any]) -> Repair:
    """Return the polygons with each invalid one replaced by what Shapely's ``make_valid`` gives.

    That keeps what lies inside an odd number of rings. The shoelace formula instead subtracts a
    twisted loop or a stray hole, and counts a doubled loop twice. So the two areas differ by twice
    the area that is in doubt.
    """
    valid, doubtful_area = [], 0.0
    for polygon in polygons:
        parts = [polygon] if polygon.is_valid else polygons_in(load_shapely().make_valid(polygon))
        doubtful_area += abs(sum(part.area for part in parts) - polygon.area) / 2
        valid += parts
    return Repair(valid, doubtful_area)


def polygons_in(geometry: Any) -> list[Any]:
    """Return the polygons in a Shapely geometry of any kind, without its lines and points."""
    if hasattr(geometry, "geoms"):
        return [polygon for part in geometry.geoms for polygon in polygons_in(part)]
    return [geometry] if geometry.area else []


def valid_regions(shapes: dict[str, list[Any]]) -> list[Repair]:
    """Repair each named region's polygons, with a warning; raise InputError if one is far gone."""
    repairs, faults = [], []
    for name, polygons in shapes.items():
        repairs.append(repair := repaired(polygons))
        if invalid := [polygon for polygon in polygons if not polygon.is_valid]:
            reason = load_shapely().is_valid_reason(invalid[0])
            if not repair.is_slight:
                cause = f"over {100 * MOST_DOUBT:g} % of its area is in doubt"
                raise InputError(
                    f"The region {name!r} is not a valid polygon ({reason}), and "
                    f"{cause if repair.polygons else 'has no area'}; check its corners' order."
                )
            faults.append((repair.doubtful_area / repair.area, name, reason))
    if faults:
        share, name, reason = max(faults)
        log.warning(
            "The region %r is not a valid polygon (%s), and was repaired; %.2g %% of its area was "
            "in doubt.%s",
            *(name, reason, 100 * share),
            f" So were {len(faults) - 1:,} more, with no more in doubt." * (len(faults) > 1),
        )
    return repairs


def check_overlaps(cells: Polygons, doubtful_areas: Sequence[float]) -> None:
    """Raise InputError if two regions share any area, on periodic axes in any period.

    What a repair explains gets only a warning: an overlap with a sliver, or one within the
    ``doubtful_areas`` of the two regions.
    """
    shapely = load_shapely()
    owners, parts = zip(*cells.polygons, strict=True)
    areas = np.bincount(owners, shapely.area(parts))
    is_sliver = shapely.area(parts) < _SLIVER * areas[list(owners)]
    tree, total_bounds = shapely.STRtree(parts), shapely.total_bounds(parts)
    # For each pair of regions: all the area that they share, and the part that is in no sliver.
    shared, in_bulk = Counter[tuple[int, int]](), Counter[tuple[int, int]]()
    for number, (cell, part) in enumerate(cells.polygons):
        for shift in periodic_shifts(part.bounds, total_bounds, periods(cells)):
            moved = shapely.transform(part, lambda xy, shift=shift: xy + shift)
            moved = moved if moved.is_valid else shapely.make_valid(moved)
            for other in tree.query(moved, "intersects"):
                if owners[other] > cell:
                    area = moved.intersection(parts[other]).area
                    shared[cell, owners[other]] += area
                    if not (is_sliver[number] or is_sliver[other]):
                        in_bulk[cell, owners[other]] += area
    refused, tolerated = [], []
    for a, b in sorted(shared):
        smaller, doubt = min(areas[a], areas[b]), doubtful_areas[a] + doubtful_areas[b]
        names, allowed = f"{cells.regions[a]!r} and {cells.regions[b]!r}", _ROUNDING * smaller
        # A region that lies within a sliver of a far larger one truly overlaps it.
        if in_bulk[a, b] > allowed + doubt or shared[a, b] > MOST_DOUBT * smaller:
            refused.append(names)
        elif shared[a, b] > allowed:
            tolerated.append(names)
    if refused:
        raise InputError(
            f"{_overlap_text(refused)}. A point can be in only one cell, so regions may share no "
            "more than edges."
        )
    if tolerated:
        log.warning(
            "%s, but only in slivers. A point there belongs to the first of the two.",
            _overlap_text(tolerated),
        )


def _overlap_text(pairs: Sequence[str]) -> str:
    """Return the start of a sentence that says which pairs of regions overlap."""
    more = f", as do {len(pairs) - 5:,} more pairs" if len(pairs) > 5 else ""
    return f"The regions {'; '.join(pairs[:5])} overlap{more}"
