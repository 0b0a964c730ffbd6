"""Decides which way round the globe a polygon's edge runs, if it is written over 180° long."""

from typing import Any, Literal

import numpy as np

from ulamgraph.partitions.base import TURN
from ulamgraph.partitions.outlines import Ring, signed_area
from ulamgraph.partitions.polygons import load_shapely
from ulamgraph.partitions.repair import repaired
from ulamgraph.progress import log

#: What a ring's direction shows: "nothing", as in Shapely, or that "anticlockwise" is inside.
Direction = Literal["nothing", "anticlockwise"]
#: An edge that is under so many degrees the short way, as from 170 to -170, is likely meant so.
_SHORT_EDGE = 45
#: In longitudes from 0 to 360, an edge that is over so many degrees the short way, as from 290
#: to 100, is likely meant as written. Both numbers are judgements.
_LONG_EDGE = 120


def has_long_edge(ring: Ring) -> bool:
    """Return whether some edge of a ring spans over 180° of longitude, as it is written."""
    return bool((abs(np.diff(ring[:, 0])) > TURN / 2).any())


def polygon_on_globe(name: str, rings: list[Ring], direction: Direction) -> Any:
    """Return the polygon of an outer ring and its holes, across the date line if that was meant.

    By the GeoJSON standard an edge from 170 to -170 goes the long way round, but authors often mean
    the short way. The way that gives the more valid polygon is taken. If they tie, the edge is
    taken as written unless ``_means_short_way``. A warning says which was taken.
    """
    polygon = load_shapely().Polygon(rings[0], rings[1:])
    jumps = abs(np.diff(rings[0][:, 0]))
    spans_globe = (jumps[jumps > TURN / 2] >= TURN).all()
    if not has_long_edge(rings[0]) or (spans_globe and _validity(polygon)):
        return polygon
    if (joined := _the_short_way(rings)) is None:
        return polygon
    short = load_shapely().Polygon(joined[0], joined[1:])
    as_written, as_short = _validity(polygon), _validity(short)
    if not as_short:
        return polygon
    is_short = as_short > as_written or (
        as_short == as_written
        and direction == "anticlockwise"
        and _means_short_way(rings[0], joined[0])
    )
    chosen = short if is_short else polygon
    log.warning(
        "The region %r has an edge over 180° long, and is taken to run east from %g to %g. If the "
        "rest of the globe was meant, %s.",
        name,
        *chosen.bounds[::2],
        "add corners along that edge" if is_short else "split it, or write -170 as 190",
    )
    return chosen


def _validity(polygon: Any) -> int:
    """Return 2 for a valid polygon, 1 for one that can be repaired, and 0 for any other."""
    return 2 if polygon.is_valid else int(repaired([polygon]).is_slight)


def _the_short_way(rings: list[Ring]) -> list[Ring] | None:
    """Return the rings with each edge going the short way, or None if one then does not close."""
    joined = []
    for ring in rings:
        turns = np.cumsum(np.round(np.diff(ring[:, 0], prepend=ring[0, 0]) / TURN))
        if turns[-1]:  # It goes round a pole, or has one long edge.
            return None
        joined.append(ring - np.outer(turns, (TURN, 0)))
        # Move each hole into the same turn as the outer ring.
        offset = joined[-1][0, 0] - (joined[0][:, 0].min() + joined[0][:, 0].max()) / 2
        joined[-1][:, 0] -= TURN * round(offset / TURN) * (len(joined) > 1)
    return joined


def _means_short_way(written: Ring, short: Ring) -> bool:
    """Return whether an outer ring that is valid both ways was probably meant the short way.

    Only the short way must make it anticlockwise, as the standard asks. That is not enough, since
    many programs write clockwise rings. So the edge must also be short, or else the ring must start
    on what is then its western side, as people write a box.
    """
    if not signed_area(written) < 0 < signed_area(short):
        return False
    is_jump = abs(np.diff(written[:, 0])) > TURN / 2
    edge, longitudes = abs(np.diff(short[:, 0]))[is_jump].max(), short[:, 0]
    if edge > _LONG_EDGE and written[:, 0].max() > TURN / 2:
        return False
    return bool(edge < _SHORT_EDGE or longitudes[0] < (longitudes.min() + longitudes.max()) / 2)
