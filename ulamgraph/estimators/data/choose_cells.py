"""Chooses the cells for a user's data: a grid, labels, clusters or regions, and an outside."""

from collections.abc import Callable, Iterable, Sequence
from typing import cast

import numpy as np

from ulamgraph.checks import whole
from ulamgraph.data.extent import periods_of
from ulamgraph.data.source import DataSource
from ulamgraph.errors import InputError
from ulamgraph.options import Options
from ulamgraph.partitions import geojson
from ulamgraph.partitions.base import Box, Partition
from ulamgraph.partitions.grid import Grid
from ulamgraph.partitions.outside import WithOutside
from ulamgraph.partitions.polygons import Polygons
from ulamgraph.partitions.voronoi import Voronoi
from ulamgraph.phrasing import option
from ulamgraph.progress import log

#: Gives the cells of earlier runs, if it is asked.
Known = Callable[[], Iterable[Partition | None]]
#: The options that each choose a kind of cell.
KINDS = "M", "clusters", "regions"
#: The kernel numbers centres in single precision.
_MOST_CLUSTERS = 10**6


def partition_for(
    data: DataSource,
    given: Options,
    bounds: Box | None,
    periodic: Sequence[str | int],
    threads: int | None = None,
    known: Known = tuple,
) -> Partition:
    """``given`` holds no None."""
    kinds, outside = [name for name in KINDS if name in given], bool(given.get("outside"))
    if len(kinds) > 1:
        raise InputError(f"{' and '.join(map(option, kinds))} each choose the cells; give one.")
    if data.labels and (unused := [*set(kinds) - {"M"}, *["outside"] * outside]):
        raise InputError(f"Labels are cells already, and have no use for {option(unused[0])}.")
    data.threads, chosen = threads, given.get("clusters", given.get("regions"))
    if outside and bounds is None and "regions" not in given and not isinstance(chosen, Partition):
        raise InputError(
            f"These cells cover all the data, so nothing is outside; give {option('bounds')} or "
            f"{option('regions')}."
        )
    if "seed" in given and not np.isscalar(chosen):
        raise InputError(f"The centres are given, so there is no use for {option('seed')}.")
    if chosen is None:
        cells = data.partition(given.get("M"), bounds, periodic)
    else:
        data.refresh()
        if isinstance(chosen, Partition):
            cells = _fitting(chosen, data, bounds, periodic)
        elif "regions" in given:
            cells = _regions(chosen, data, bounds, periodic)
        else:
            cells = _clusters(chosen, data, bounds, periodic, given.get("seed", 0), known)
    return WithOutside(cells) if outside and cells.outside is None else cells


def options_of(partition: Partition) -> Options:
    """Return the build options that count data on these very cells again.

    A grid is described by its size and box, which a user can then change one at a time. Cells of
    any other kind are passed whole.
    """
    described = partition.data_options
    if "M" in described or not partition.has_positions:
        return cast(Options, described)
    name = "regions" if "regions" in described else "clusters"
    return cast(Options, {name: partition.placed, "outside": partition.outside is not None})


def _fitting(
    cells: Partition, data: DataSource, bounds: Box | None, periodic: Sequence[str | int]
) -> Partition:
    """Another network's cells, which must have the axes of this data."""
    names = tuple(data.axis_names)
    if bounds is not None or len(periodic):
        raise InputError(
            f"These cells have their own {option('bounds')} and {option('periodic')}; leave "
            "those out."
        )
    if cells.fold or not cells.placed.has_positions:
        raise InputError("Data cannot be counted on labels or on a folded grid.")
    if len(names) != cells.ndim or (names != cells.names and set(names) == set(cells.names)):
        raise InputError(
            f"The cells have the axes {', '.join(cells.names)}, and the data has "
            f"{', '.join(names)}; match them with {option('columns')}."
        )
    return cells


def _clusters(
    wanted: object,
    data: DataSource,
    bounds: Box | None,
    periodic: Sequence[str | int],
    seed: object,
    known: Known,
) -> Voronoi:
    from ulamgraph.partitions.kmeans import cluster

    names = tuple(data.axis_names)
    if not np.isscalar(wanted):
        return _around(wanted, names, *data.frame(bounds, periodic), bounds is None)
    count = whole(option("clusters"), wanted, 2, _MOST_CLUSTERS)
    seed = whole("seed", seed, 0)
    box, wraps = data.frame(bounds, periodic)
    frame = Grid(names, box, (1,) * len(names), wraps)
    return cluster(frame, lambda: data.points(box), count, seed, data.threads, known)


def _around(
    given: object, names: tuple[str, ...], box: Box, wraps: tuple[bool, ...], may_widen: bool
) -> Voronoi:
    """A user's own centres, in their order. Bounds that came from the data widen to hold them."""
    try:
        sites = np.array(given, float)
    except (TypeError, ValueError):
        sites = np.empty(0)
    sites = sites[:, None] if sites.ndim == len(names) == 1 else sites
    is_table = sites.shape[1:] == (len(names),)
    if not (is_table and 0 < len(sites) <= _MOST_CLUSTERS and np.isfinite(sites).all()):
        raise InputError(
            f"clusters needs a number, or centres with a row of finite {', '.join(names)} each."
        )
    if len(np.unique(sites, axis=0)) < len(sites):
        raise InputError("Two of the centres are the same point; give each once.")
    bounds = tuple(
        (min(low, own.min()), max(high, own.max())) if may_widen and not is_round else (low, high)
        for (low, high), is_round, own in zip(box, wraps, sites.T, strict=True)
    )
    return Voronoi(names, bounds, wraps, sites.tolist())


def _regions(
    source: object, data: DataSource, bounds: Box | None, periodic: Sequence[str | int]
) -> Polygons:
    names = data.axis_names
    if len(names) != 2:
        raise InputError(
            f"Regions need two axes, and the data has {', '.join(names[:30])}; choose two with "
            f"{option('columns')}."
        )
    wraps: list[tuple[float, float] | None] = [None, None]
    if len(periodic) or any(periods_of(data.streams, axis) for axis in range(2)):
        spans = zip(*data.frame(bounds, periodic), strict=True)
        wraps = [span if is_round else None for span, is_round in spans]
    elif bounds is not None:
        raise InputError(
            f"Regions set their own bounds; {option('bounds')} only gives the periods for "
            f"{option('periodic')}."
        )
    longitude = next((axis for axis in range(2) if data.longitudes[axis]), None)
    cells = geojson.read(source, names, longitude, wraps)
    if not any(cells.periodic):
        _note_other_convention(cells, data)
    return cells


def _note_other_convention(cells: Polygons, data: DataSource) -> None:
    """Where both look like degrees, but only one of them runs from 0 to 360."""
    boxes = np.array([cells.bounds, data.extent.T])
    is_east = (boxes[:, 0, 0] >= 0) & (boxes[:, 0, 1] > 180) & (boxes[:, 0, 1] <= 360)
    is_west = (boxes[:, 0, 0] < 0) & (abs(boxes[:, 0]) <= 180).all(axis=1)
    if is_east.any() and is_west.any() and (abs(boxes[:, 1]) <= 90).all():
        log.warning(
            "%s runs from %g to %g in the regions and from %g to %g in the data. If it is a "
            "longitude, name its column lon, and the two conventions are matched.",
            cells.names[0],
            *boxes[:, 0].ravel(),
        )
