"""Chooses the cells for a user's data: a grid, labels, clusters or regions, and an outside."""

from collections.abc import Callable, Iterable, Sequence
from typing import cast

import numpy as np

from ulamgraph.checks import whole
from ulamgraph.data.extent import periods_of
from ulamgraph.data.missing import UNASSIGNED
from ulamgraph.data.source import DataSource
from ulamgraph.data.table import Piece
from ulamgraph.errors import InputError
from ulamgraph.options import Options
from ulamgraph.partitions import geojson
from ulamgraph.partitions.base import Box, Partition
from ulamgraph.partitions.grid import Grid
from ulamgraph.partitions.outside import WithOutside
from ulamgraph.partitions.polygons import Polygons
from ulamgraph.partitions.voronoi import Voronoi
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log

#: Yields the partitions of stored runs. It is called only if k-means might reuse their centres.
StoredCells = Callable[[], Iterable[Partition | None]]
#: The options that each choose a kind of cell.
KINDS = "M", "clusters", "regions"
#: The kernel holds cell numbers in single precision, which is exact well beyond this limit.
_MOST_CLUSTERS = 10**6
#: The rows that show whether values are whole numbers. The number is a judgement.
_SAMPLE = 100_000


def partition_for(
    data: DataSource,
    options: Options,
    bounds: Box | None,
    periodic: Sequence[str | int],
    threads: int | None = None,
    known: StoredCells = tuple,
) -> Partition:
    """Return the cells on which to count ``data``, as the user's build options choose them.

    ``options`` holds only those that were given, so none is None.
    """
    data.threads, chosen = threads, options.get("clusters", options.get("regions"))
    _refuse_conflicts(options, chosen, data.labels, bounds)
    if chosen is None:
        cells = data.partition(options.get("M"), bounds, periodic)
    else:
        data.refresh()
        if isinstance(chosen, Partition):
            cells = _check_given_cells(chosen, data, bounds, periodic)
        elif "regions" in options:
            cells = _region_cells(chosen, data, bounds, periodic)
        elif np.isscalar(chosen):
            cells = _kmeans_cells(options, data, bounds, periodic, known)
        else:
            frame = data.frame(bounds, periodic)
            cells = _cells_around_centres(chosen, frame, may_widen=bounds is None)
    _warn_of_merged_states(data, cells, is_default=chosen is None and "M" not in options)
    return WithOutside(cells) if options.get("outside") and cells.outside is None else cells


def _warn_of_merged_states(data: DataSource, cells: Partition, is_default: bool) -> None:
    """Warn if the only axis holds whole numbers, which may be states, and cells merge several.

    If the user chose the cells, there is no warning where most steps stay near one value, as those
    of a count or a position do.
    """
    if data.labels or cells.ndim > 1:
        return
    points = next(iter(data.streams[0]), Piece(np.empty((1, 0)), None, None)).points[:, :_SAMPLE]
    values = (values := points.T.ravel().astype(float))[np.isfinite(values)]
    states = np.unique(values)
    if (states % 1).any() or (states < UNASSIGNED).any():
        return
    located = cells.locate(states[:, None])
    if len(np.unique(located[located >= 0])) == (located >= 0).sum():
        return
    if is_default or np.median(abs(np.diff(values))) > np.ptp(states) / 10:
        log.warning(
            "The values are all whole numbers, and the cells merge neighbouring ones. If they are "
            "states and not positions, give %s.",
            either("labels=True", "--labels"),
        )


def _refuse_conflicts(options: Options, chosen: object, labels: bool, bounds: Box | None) -> None:
    """Raise InputError if the options that choose cells contradict each other or the data.

    ``chosen`` is the value of ``clusters`` or ``regions``, and ``labels`` says whether the data
    holds labels.
    """
    kinds, outside = [name for name in KINDS if name in options], bool(options.get("outside"))
    if len(kinds) > 1:
        raise InputError(f"{' and '.join(map(option, kinds))} each choose the cells; give one.")
    if labels and (unused := [*set(kinds) - {"M"}, *["outside"] * outside]):
        raise InputError(f"Labels are cells already, and have no use for {option(unused[0])}.")
    cells_are_given = "regions" in options or isinstance(chosen, Partition)
    if outside and bounds is None and not cells_are_given:
        raise InputError(
            f"These cells cover all the data, so nothing is outside; give {option('bounds')} or "
            f"{option('regions')}."
        )
    if "seed" in options and not np.isscalar(chosen):
        raise InputError(f"The centres are given, so there is no use for {option('seed')}.")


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


def _check_given_cells(
    cells: Partition, data: DataSource, bounds: Box | None, periodic: Sequence[str | int]
) -> Partition:
    """Return a partition that the user passed in, once it is checked to suit the data's axes."""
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


def _kmeans_cells(
    options: Options,
    data: DataSource,
    bounds: Box | None,
    periodic: Sequence[str | int],
    stored: StoredCells,
) -> Voronoi:
    """Return the Voronoi cells that k-means finds for the options ``clusters`` and ``seed``."""
    from ulamgraph.partitions.kmeans import cluster

    count = whole(option("clusters"), options["clusters"], 2, _MOST_CLUSTERS)
    seed = whole("seed", options.get("seed", 0), 0)
    frame = data.frame(bounds, periodic)
    return cluster(frame, lambda: data.points(frame.bounds), count, seed, data.threads, stored)


def _cells_around_centres(centres: object, frame: Grid, may_widen: bool) -> Voronoi:
    """Return the Voronoi cells of the user's ``centres``, numbered in the order given.

    With ``may_widen``, the axes of ``frame`` that are not periodic are widened to hold every
    centre.
    """
    names = frame.names
    try:
        sites = np.array(centres, float)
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
    bounds = list(frame.bounds)
    for axis, (low, high) in enumerate(frame.bounds):
        if may_widen and not frame.periodic[axis]:
            bounds[axis] = min(low, sites[:, axis].min()), max(high, sites[:, axis].max())
    return Voronoi(names, tuple(bounds), frame.periodic, sites.tolist())


def _region_cells(
    source: object, data: DataSource, bounds: Box | None, periodic: Sequence[str | int]
) -> Polygons:
    """Return the GeoJSON regions in ``source`` as cells on the data's two axes."""
    names = data.axis_names
    if len(names) != 2:
        raise InputError(
            f"Regions need two axes, and the data has {', '.join(names[:30])}; choose two with "
            f"{option('columns')}."
        )
    wraps: list[tuple[float, float] | None] = [None, None]
    if len(periodic) or any(periods_of(data.streams, axis) for axis in range(2)):
        frame = data.frame(bounds, periodic)
        spans = zip(frame.bounds, frame.periodic, strict=True)
        wraps = [span if is_periodic else None for span, is_periodic in spans]
    elif bounds is not None:
        raise InputError(
            f"Regions set their own bounds; {option('bounds')} only gives the periods for "
            f"{option('periodic')}."
        )
    longitude = next((axis for axis in range(2) if data.longitudes[axis]), None)
    cells = geojson.read(source, names, longitude, wraps)
    if not any(cells.periodic):
        _warn_of_longitude_mismatch(cells, data)
    return cells


def _warn_of_longitude_mismatch(cells: Polygons, data: DataSource) -> None:
    """Warn if the regions and the data seem to give longitudes in different conventions.

    Both must look like degrees, with one running from 0 to 360 and the other from -180 to 180.
    """
    boxes = np.array([cells.bounds, data.extent.T])
    runs_to_360 = (boxes[:, 0, 0] >= 0) & (boxes[:, 0, 1] > 180) & (boxes[:, 0, 1] <= 360)
    runs_from_minus_180 = (boxes[:, 0, 0] < 0) & (abs(boxes[:, 0]) <= 180).all(axis=1)
    if runs_to_360.any() and runs_from_minus_180.any() and (abs(boxes[:, 1]) <= 90).all():
        log.warning(
            "%s runs from %g to %g in the regions and from %g to %g in the data. If it is a "
            "longitude, name its column lon, and the two conventions are matched.",
            cells.names[0],
            *boxes[:, 0].ravel(),
        )
