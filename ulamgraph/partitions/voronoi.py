"""Defines ``Voronoi``: cells that each hold the points nearest to one centre."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.checks import whole
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Partition, box_options
from ulamgraph.partitions.grid import one_cell_grid


@dataclass(frozen=True)
class Voronoi(Partition):
    """A box divided into the Voronoi cells of the centres ``sites``.

    Distance is Euclidean, and is measured the short way round periodic axes. A point that is
    equally near to several centres goes to the first.
    """

    names: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    periodic: tuple[bool, ...]
    sites: Sequence[Sequence[float]] = field(repr=False)
    seed: int | None = None
    #: A hash of the points and settings that k-means was given, so stored centres can be reused.
    fitted_to: str | None = field(default=None, repr=False)

    is_nearest_centre = True

    def __post_init__(self) -> None:
        frame = one_cell_grid(self.names, self.bounds, self.periodic)
        sites = np.array(self.sites, float)
        if sites.shape[1:] != (frame.ndim,) or not len(sites) or (frame.locate(sites) < 0).any():
            raise InputError(
                f"Each centre needs a value within the bounds for each of {', '.join(frame.names)}."
            )
        for part in "names", "bounds", "periodic":
            object.__setattr__(self, part, getattr(frame, part))
        object.__setattr__(self, "sites", tuple(map(tuple, wrap_points(self, sites.T).T.tolist())))
        object.__setattr__(self, "shape", (len(sites),))
        object.__setattr__(self, "seed", None if self.seed is None else whole("seed", self.seed, 0))

    def to_dict(self) -> dict[str, object]:
        parts = "names", "bounds", "periodic", "sites", "seed", "fitted_to"
        return {"kind": "voronoi"} | {part: getattr(self, part) for part in parts}

    @property
    def n_cells(self) -> int:
        return len(self.sites)

    @property
    def label(self) -> str:
        return f"{self.n_cells} cluster{'s' * (self.n_cells > 1)}"

    @property
    def shape_text(self) -> str:
        return self.label

    @cached_property
    def _sites(self) -> Floats:
        """The centres as an array of shape (n_cells, ndim)."""
        return np.array(self.sites)

    def centres(self, cells: ArrayLike) -> Floats:
        return self._sites[np.array(cells, np.int64, ndmin=1)]

    def locate(self, points: ArrayLike) -> Integers:
        """Return the cell of each row of ``points`` by a k-d tree, or -1 outside the bounds."""
        from scipy.spatial import KDTree

        points = wrap_points(self, np.asarray(points, float).reshape(-1, self.ndim).T).T
        low, high = np.array(self.bounds).T
        inside = in_bounds(self, points.T)
        points, spans = points[inside], periods(self)
        # KDTree needs periodic axes to start at 0, and treats an axis of period 0 as not periodic.
        ends = np.where(self.periodic, np.nextafter(spans, 0), np.inf)
        tree = KDTree(np.minimum(self._sites - low, ends), boxsize=spans if spans.any() else None)
        distances, two_nearest = tree.query(points - low, 2)
        nearest = two_nearest[:, 0]
        # KDTree breaks ties arbitrarily, so settle near ties as ``locate_columns`` does.
        is_close = distances[:, 1] - distances[:, 0] <= 1e-12 * np.linalg.norm(high - low)
        tied, inverse = np.unique(points[is_close], axis=0, return_inverse=True)
        nearest[is_close] = np.array([self._first_nearest(p) for p in tied], int)[inverse.ravel()]
        cells = np.full(len(inside), -1)
        cells[inside] = nearest
        return cells

    def locate_columns(self, points: Floats, threads: int | None = None) -> Integers:
        from ulamgraph.kernels.nearest import nearest

        points = wrap_points(self, points)
        inside = in_bounds(self, points)
        kept = points if inside.all() else points.compress(inside, axis=1)
        cells = np.full(len(inside), -1)
        cells[inside] = nearest(kept, self._sites, periods(self), threads)[0]
        return cells

    @property
    def data_options(self) -> dict[str, object]:
        return {"clusters": self.n_cells, "seed": self.seed, **box_options(self)}

    def _first_nearest(self, point: Floats) -> int:
        """Return the lowest-numbered centre among those nearest to ``point``, by brute force.

        The squares are summed axis by axis, as in ``kernels/nearest.py``, so both round alike.
        """
        gaps = abs(point - self._sites)
        gaps = np.where(self.periodic, np.minimum(gaps, periods(self) - gaps), gaps)
        return int((gaps**2).cumsum(axis=1)[:, -1].argmin())


def periods(frame: Partition) -> Floats:
    """Return the length of each periodic axis, and 0 for every other axis."""
    return np.diff(frame.bounds).ravel() * frame.periodic


def in_bounds(frame: Partition, points: Floats) -> Mask:
    """Return whether each column of ``points`` lies in the bounds. Wrap the points first."""
    low, high = np.array(frame.bounds).T[:, :, None]
    return ((points >= low) & (points <= high)).all(axis=0)


def wrap_points(frame: Partition, points: Floats) -> Floats:
    """Return ``points``, of shape (ndim, n), with periodic axes wrapped into the bounds."""
    if not any(frame.periodic):
        return points
    points = points.copy()
    for axis in np.flatnonzero(frame.periodic):
        values, (low, high) = points[axis], frame.bounds[axis]
        is_off = (values < low) | (values >= high)
        with np.errstate(invalid="ignore"):
            shifted = low + (values[is_off] - low) % (high - low)
        values[is_off] = np.where(shifted >= high, low, shifted)
    return points
