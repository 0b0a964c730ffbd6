"""Defines ``Partition``, the interface through which analyses, files and plots use cells."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.errors import InputError
from ulamgraph.partitions.outlines import Outline, voronoi_outlines
from ulamgraph.phrasing import either

#: (low, high) for each axis.
Box = Sequence[tuple[float, float]]
#: Which half of the last axis is kept when each point is identified with its mirror image.
Fold = Literal["lower", "upper"]
NO_HALVING = "This network has no grid in phase space, so it cannot be halved."
#: The degrees after which a longitude repeats.
TURN = 360


def words_in(name: str) -> list[str]:
    """Return the words of a name in lower case: "location" and "long" for ``locationLong``."""
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())


def names_a_longitude(name: str, others: Sequence[str] = ()) -> bool:
    """Return whether an axis's name has the word lon, lng or longitude in it.

    The word "long" counts too, if one of the ``others`` has "lat" in its place.
    """
    words = words_in(name)
    as_latitude = ["lat" if word == "long" else word for word in words]
    is_long = "long" in words and as_latitude in map(words_in, others)
    return is_long or bool({"lon", "lng", "longitude"}.intersection(words))


class Partition(ABC):
    """Phase space cut into cells, which are numbered from 0. Each kind is a frozen dataclass."""

    #: For each axis: its name, the range that the cells span, and whether it wraps round.
    names: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    periodic: tuple[bool, ...]
    #: The cells along each axis of a grid, or (number of cells,) for other kinds. M is the first.
    shape: tuple[int, ...]
    #: Not None if each cell stands for its mirror image too.
    fold: Fold | None = None
    #: The random seed, if random numbers helped to choose the cells.
    seed: int | None = None
    #: False where the cells are mere labels. A page then lays the nodes out by their links.
    has_positions: ClassVar[bool] = True
    #: Whether each cell holds the points nearest to its centre, which lets a page find it quickly.
    is_nearest_centre: ClassVar[bool] = False

    @property
    @abstractmethod
    def n_cells(self) -> int:
        """The number of cells, occupied or not. A fold keeps about half."""

    @abstractmethod
    def locate(self, points: ArrayLike) -> Integers:
        """Return the cell of each row of ``points``, or -1 for a point that lies in no cell."""

    @abstractmethod
    def centres(self, cells: ArrayLike) -> Floats:
        """Return a representative point of each cell, with shape (n, ndim); NaN for ``outside``."""

    @abstractmethod
    def to_dict(self) -> dict[str, object]:
        """Return the JSON record that defines this partition in a spec. ``from_dict`` reads it."""

    def locate_columns(self, points: Floats, threads: int | None = None) -> Integers:
        """Do what ``locate`` does, for millions of points. A kind overrides this with a kernel.

        Args:
            points: An array of shape (ndim, n), with one point in each column.
            threads: How many threads the kernel may use. All cores by default.

        Example:
            >>> ug.LogisticMap().grid(4).locate_columns(np.array([[0.1, 0.6, 7.0]])).tolist()
            [0, 2, -1]
        """
        return self.locate(points.T)

    @property
    def data_options(self) -> dict[str, object]:
        """The options of ``ingest`` that choose such cells for data, as a page shows them."""
        return {}

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.names)

    @property
    def shape_text(self) -> str:
        """The shape as it is typed, such as ``64x32``."""
        return "x".join(map(str, self.shape))

    @property
    def label(self) -> str:
        """What a run's title says of its cells, such as ``M=64`` or ``50 clusters``."""
        return f"M={self.shape[0]}"

    @property
    def outside(self) -> int | None:
        """The number of the cell for all points beyond the other cells, or None. It is the last."""
        return None

    @property
    def placed(self) -> "Partition":
        """This partition without its ``outside`` cell. The other cells keep their numbers."""
        return self

    def cell_names(self, cells: ArrayLike) -> list[str] | None:
        """Return each cell's name, or "" if it has none. Return None if no cell has a name.

        Args:
            cells: Cell numbers.

        Example:
            >>> data = ug.Data([0.1, 0.9, 7, 0.1])
            >>> ug.build(data, M=2, bounds=[(0, 1)], outside=True).grid.cell_names([0, 2])
            ['', 'outside']
        """
        if not self.named_cells:
            return None
        return [self.named_cells.get(cell, "") for cell in np.ravel(cells).tolist()]

    @property
    def named_cells(self) -> Mapping[int, str]:
        """The name of each cell that has one, by the cell's number."""
        return {}

    def cell_at(self, place: str | float | Sequence[float]) -> int:
        """Return the cell with a given name or at a given point, or raise InputError.

        Args:
            place: A cell's name, or a point that lies within the bounds without wrapping.

        Example:
            >>> ug.LogisticMap().grid(4).cell_at(0.3)
            1
        """
        if isinstance(place, str):
            return self._cell_named(place)
        values = self._parse_point(place)
        for name, value, (low, high) in zip(self.names, values, self.bounds, strict=True):
            if not low <= value <= high:
                raise InputError(
                    f"The point {in_brackets(place)} is off the grid: {name} runs from "
                    f"{low:g} to {high:g}."
                )
        return int(self.locate(values)[0])

    def _parse_point(self, place: float | Sequence[float]) -> Floats:
        """Return a user's point as an array of shape (ndim,), or raise InputError.

        A longitude outside the bounds is shifted by whole turns if that brings it inside.
        """
        values = np.array(place, float, ndmin=1)
        if values.shape != (self.ndim,):
            raise InputError(f"A point needs one number for each of {', '.join(self.names)}.")
        for axis, (low, high) in enumerate(self.bounds):
            value = values[axis]
            if not low <= value <= high and is_longitude(self, axis, value, value):
                shifted = low + (value - low) % TURN
                values[axis] = shifted if shifted <= high else value
        return values

    def _cell_named(self, name: str) -> int:
        """Return the cell with this name, or raise InputError. An exact match beats other cases."""
        for fold in str, str.casefold:
            wanted = fold(name.strip())
            matches = [
                cell for cell, cell_name in self.named_cells.items() if fold(cell_name) == wanted
            ]
            if len(matches) == 1:
                return matches[0]
        if not self.named_cells:
            raise InputError(
                f"{name!r} is no point or box of finite numbers, and these cells have no names."
            )
        names = [repr(cell_name) for cell_name in self.named_cells.values()]
        more = f" and {len(names) - 12:,} more" if len(names) > 12 else ""
        raise InputError(f"No cell is named {name!r}; the names are {', '.join(names[:12])}{more}.")

    def outlines(self, cells: ArrayLike) -> list[Outline]:
        """Return the shape of each cell in the first two axes, which must exist, for drawing.

        By default, a cell is drawn as the area that is nearest to its centre in those two axes.

        Args:
            cells: Cell numbers.

        Returns:
            For each cell a list of rings, each of shape (corners, 2), with no corner repeated.
            Outer rings run anticlockwise and holes clockwise. ``outside`` has none.

        Example:
            >>> cells = ug.build([[0, 0], [2, 2], [0, 0]], clusters=2).grid
            >>> [ring.shape[1] for ring in cells.outlines([0])[0]]
            [2]
        """
        sites = self.centres(np.arange(self.n_cells))[:, :2]
        shapes = voronoi_outlines(sites, self.bounds[:2], self.periodic[:2])
        return [shapes[cell] for cell in np.ravel(cells)]

    def within(self, cells: ArrayLike, box: Box) -> Mask:
        """Return whether each cell's centre, or under a fold its mirror image, lies in ``box``.

        Args:
            cells: Cell numbers.
            box: (low, high) for each axis. It may reach round the end of a periodic one, and
                give a longitude from -180 or from 0.

        Example:
            >>> ug.LogisticMap().grid(4).within([0, 1, 2], [(0, 0.5)]).tolist()
            [True, True, False]
        """
        if len(box) != self.ndim or not all(low <= high for low, high in box):
            pair = either("(low, high)", "LOW:HIGH")
            raise InputError(f"A box needs a rising {pair} for each of {', '.join(self.names)}.")
        centres = self.centres(cells)
        is_within = np.zeros(len(centres), bool)
        sizes = np.broadcast_to(self.shape, self.ndim)
        for points in (centres, np.sum(self.bounds, axis=1) - centres)[: 2 if self.fold else 1]:
            inside = np.ones(len(points), bool)
            for axis, (low, high) in enumerate(box):
                width = self.bounds[axis][1] - self.bounds[axis][0]
                slack = 1e-9 * width / sizes[axis]  # A centre on the box's edge is inside.
                values = points[:, axis]
                if self.periodic[axis] and high - low < width:
                    inside &= (values - low + slack) % width <= high - low + 2 * slack
                elif not self.periodic[axis] and is_longitude(self, axis, low, high):
                    inside &= (values - low + slack) % TURN <= high - low + 2 * slack
                elif not self.periodic[axis]:
                    inside &= (values >= low - slack) & (values <= high + slack)
            is_within |= inside
        return is_within

    def neighbourly_order(self, cells: ArrayLike) -> NDArray[np.int32] | None:
        """Return a permutation of ``cells`` that keeps neighbours together, or None if unknown."""
        return None

    @property
    def has_halvings(self) -> bool:
        """Whether cells of this kind merge into coarser ones, by ``halved`` and ``parents``."""
        return False

    def halved(self) -> "Partition":
        """Return the partition with half as many cells along every axis."""
        raise InputError(NO_HALVING)

    def parents(self, cells: ArrayLike) -> Integers:
        """Return the cell of ``halved()`` that holds each of ``cells``."""
        raise InputError(NO_HALVING)


def in_brackets(point: float | Sequence[float]) -> str:
    """Return a point as text for a message, such as "(0.5, 2)"."""
    return "(" + ", ".join(f"{value:g}" for value in np.ravel(point)) + ")"


def is_longitude(partition: Partition, axis: int, low: float, high: float) -> bool:
    """Return whether a user's range ``low`` to ``high`` on an axis should be read as longitudes.

    If so, the range matches the axis modulo 360. The axis must be named as a longitude and have
    plausible bounds, and the range must lie within -180 to 180 or within 0 to 360.
    """
    first, last = partition.bounds[axis]
    return (
        names_a_longitude(partition.names[axis], partition.names)
        and first >= -TURN
        and last <= min(first + TURN, 2 * TURN)
        and ((low >= -TURN / 2 and high <= TURN / 2) or (low >= 0 and high <= TURN))
    )


def box_options(partition: Partition) -> dict[str, Any]:
    """Return the options ``bounds`` and ``periodic`` that give the box of ``partition``."""
    return {"bounds": partition.bounds, "periodic": np.flatnonzero(partition.periodic).tolist()}
