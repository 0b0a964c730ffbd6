"""Defines ``Grid``, a box of equal cells, which converts between points and cell numbers."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ulamgraph.arrays import Floats, Integers
from ulamgraph.checks import finite, whole
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Box, Fold, Partition, box_options
from ulamgraph.partitions.outlines import Outline
from ulamgraph.phrasing import option

#: The width of a strip, in cells: a cache line of float64. On the standard map, such strips made
#: sparse products quicker than square tiles of 16, 32 or 128 cells did.
_STRIP = 8


@dataclass(frozen=True)
class Grid(Partition):
    """A box cut into equal cells, which are numbered from 0 with the first axis fastest.

    Args:
        names: The name of each axis.
        bounds: (low, high) for each axis of the full box, before any fold.
        shape: Cells along each axis of the full box.
        periodic: Whether each axis wraps round.
        fold: Identifies each point with its mirror image in the centre of the box, and keeps one
            half of the last axis. If that axis has an odd number of rows, ``"lower"`` keeps the
            lower half of the middle row, and ``"upper"`` keeps the middle row whole.

    Example:
        >>> ug.Grid(("x", "p"), ((0, 1), (0, 1)), (4, 4), (True, True), fold="lower").n_cells
        8
    """

    names: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    shape: tuple[int, ...]
    periodic: tuple[bool, ...]
    fold: Fold | None = None

    def __post_init__(self) -> None:
        for what, values in ("bounds", self.bounds), ("M", self.shape), ("periodic", self.periodic):
            if len(values) != len(self.names):
                raise InputError(
                    f"{what} has {len(values)} entries, but the axes are {', '.join(self.names)}; "
                    "give one for each axis."
                )
        bounds = tuple((finite("A bound", a), finite("A bound", b)) for a, b in self.bounds)
        for name, (low, high) in zip(self.names, bounds, strict=True):
            if not 0 < high - low < math.inf:
                raise InputError(f"The bounds of {name} must rise, but are {low:g}:{high:g}.")
        object.__setattr__(self, "names", tuple(str(name) for name in self.names))
        object.__setattr__(self, "bounds", bounds)
        object.__setattr__(self, "shape", tuple(whole("M", size, 1) for size in self.shape))
        object.__setattr__(self, "periodic", tuple(bool(flag) for flag in self.periodic))
        if not self.names or self.fold not in (None, "lower", "upper"):
            raise InputError("A grid needs an axis, and a fold of 'lower', 'upper' or None.")
        if math.prod(self.shape) > 2**62:
            raise InputError(f"A grid of {self.shape_text} cells cannot be numbered; lower M.")

    def to_dict(self) -> dict[str, object]:
        """Return the grid's fields, as a run's spec records them.

        Example:
            >>> ug.LogisticMap().grid(4).to_dict()["shape"]
            (4,)
        """
        return asdict(self)

    def locate_columns(self, points: Floats, threads: int | None = None) -> Integers:
        from ulamgraph.kernels.locate import locate

        if self.fold:
            return super().locate_columns(points)
        cells = np.empty(points.shape[1], np.int64)
        locate(np.ascontiguousarray(points, float), geometry(self), False, cells)
        return cells

    @property
    def data_options(self) -> dict[str, object]:
        return {"M": self.shape, **box_options(self)}

    @property
    def kept_shape(self) -> tuple[int, ...]:
        """The number of cells along each axis, after any fold has dropped half of the last."""
        return (*self.shape[:-1], (self.shape[-1] + 1) // 2) if self.fold else self.shape

    @property
    def n_cells(self) -> int:
        return math.prod(self.kept_shape)

    @property
    def has_square_cells(self) -> bool:
        """Whether a cell is equally long on every axis."""
        sides = zip(self.bounds, self.shape, strict=True)
        return len({Fraction(high - low) / size for (low, high), size in sides}) == 1

    @property
    def _first_row(self) -> int:
        """The index, on the last axis of the full box, of the first row that the fold keeps."""
        return self.shape[-1] // 2 if self.fold == "upper" else 0

    def indices(self, cells: ArrayLike) -> Integers:
        """Return each cell's position along each axis of the full box, with shape (ndim, n).

        Args:
            cells: n cell numbers.

        Example:
            >>> ug.HenonMap().grid(4).indices([1, 6]).tolist()
            [[1, 2], [0, 1]]
        """
        rest = np.array(cells, np.int64, ndmin=1)
        indices = np.empty((self.ndim, len(rest)), np.int64)
        for axis, size in enumerate(self.kept_shape):
            rest, indices[axis] = np.divmod(rest, size)
        indices[-1] += self._first_row
        return indices

    def number(self, indices: Integers) -> Integers:
        """Return the cell at each position. This is the inverse of :meth:`indices`.

        Args:
            indices: Positions along each axis, with shape (ndim, n).

        Example:
            >>> ug.HenonMap().grid(4).number(np.array([[2], [1]])).tolist()
            [6]
        """
        cells = indices[-1] - self._first_row
        for axis in reversed(range(self.ndim - 1)):
            cells = cells * self.shape[axis] + indices[axis]
        return cells

    def mirror(self, indices: Integers) -> Integers:
        """Return the positions reflected through the centre of the box.

        Args:
            indices: Positions along each axis, with shape (ndim, n).

        Example:
            >>> ug.HenonMap().grid(4).mirror(np.array([[0], [1]])).tolist()
            [[3], [2]]
        """
        return np.array(self.shape)[:, None] - 1 - indices

    def locate(self, points: ArrayLike) -> Integers:
        """Return the cell of each point, or -1 outside the box. Periodic axes wrap.

        Args:
            points: Coordinates, with shape (n, ndim).

        Example:
            >>> ug.LogisticMap().grid(4).locate([[0.3], [1.5]]).tolist()
            [1, -1]
        """
        low, high = np.array(self.bounds).T
        with np.errstate(invalid="ignore"):
            unit = (np.asarray(points, float).reshape(-1, self.ndim) - low) / (high - low)
            unit = np.where(self.periodic, unit - np.floor(unit), unit)
        inside = ((unit >= 0) & (unit <= 1)).all(axis=1)
        unit[~inside] = 0
        shape = np.array(self.shape)
        indices = np.minimum((unit * shape).astype(np.int64), shape - 1).T
        if self.fold:
            flip = unit[:, -1] >= 0.5 if self.fold == "lower" else indices[-1] < self._first_row
            indices = np.where(flip, self.mirror(indices), indices)
        return np.where(inside, self.number(indices), -1)

    def centres(self, cells: ArrayLike) -> Floats:
        """Return the centre of each cell, or of its kept half, with shape (n, ndim).

        Args:
            cells: n cell numbers.

        Example:
            >>> ug.LogisticMap().grid(4).centres([0, 3]).tolist()
            [[0.125], [0.875]]
        """
        middle = self.indices(cells) + 0.5
        if self.fold == "lower":
            np.minimum(middle[-1], self.shape[-1] / 2 - 0.25, out=middle[-1])
        low, high = np.array(self.bounds).T
        return low + middle.T / self.shape * (high - low)

    def outlines(self, cells: ArrayLike) -> list[Outline]:
        """Return the rectangle of each cell in the first two axes, as one anticlockwise ring.

        Args:
            cells: Cell numbers. Above two dimensions, many share a rectangle.

        Example:
            >>> ug.Grid(("x", "y"), ((0, 2), (0, 2)), (2, 2), (0, 0)).outlines([1])[0][0].tolist()
            [[1.0, 0.0], [2.0, 0.0], [2.0, 1.0], [1.0, 1.0]]
        """
        low, high = np.array(self.bounds[:2]).T
        corners = self.indices(cells)[:2].T[:, None] + np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
        return [[ring] for ring in low + corners / self.shape[:2] * (high - low)]

    def neighbourly_order(self, cells: ArrayLike) -> NDArray[np.int32]:
        """Return the order that visits ``cells`` strip by strip, which keeps neighbours together.

        The strips run along the last axis.

        Args:
            cells: Cell numbers. The result holds indices into them.

        Example:
            >>> ug.HenonMap().grid(64).neighbourly_order([0, 40, 64]).tolist()
            [0, 2, 1]
        """
        return np.lexsort(self.indices(cells)[: max(1, self.ndim - 1)] // _STRIP).astype(np.int32)

    @property
    def has_halvings(self) -> bool:
        return True

    def halved(self) -> "Grid":
        """Return the grid with half as many cells along every axis.

        Example:
            >>> ug.HenonMap().grid(8).halved().shape
            (4, 4)
        """
        if any(size % 2 for size in self.shape) or self.shape[0] < 4:
            raise InputError(
                f"M = {self.shape[0] if len(set(self.shape)) == 1 else self.shape_text} cannot be "
                "halved, since it is odd or below 4; choose an even M."
            )
        return replace(self, shape=tuple(size // 2 for size in self.shape))

    def parents(self, cells: ArrayLike) -> Integers:
        """Return the cell of ``halved()`` that holds each of ``cells``.

        Args:
            cells: Cell numbers on this grid.

        Example:
            >>> ug.LogisticMap().grid(4).parents([0, 1, 2, 3]).tolist()
            [0, 0, 1, 1]
        """
        coarse = self.halved()
        if coarse.fold == "upper" and coarse.shape[-1] % 2:
            raise InputError(
                "This halving has a whole middle row, part of which the fold has dropped; "
                f"ingest with {option('min_M')}, which halves before it folds."
            )
        return coarse.number(self.indices(cells) // 2)


def make_grid(
    names: Sequence[str],
    bounds: Box,
    M: int | Sequence[int],
    periodic: Sequence[str | int] = (),
    fold: Fold | None = None,
) -> Grid:
    """Return the grid that a user's options describe.

    ``M`` is one size for all axes or a size for each, and ``periodic`` lists axes by name or
    number.
    """
    sizes = [M] * len(names) if np.ndim(M) == 0 else np.asarray(M).tolist()
    flags = periodic_flags(names, periodic)
    shape = tuple(whole("M", size, 2) for size in sizes)
    return Grid(tuple(names), tuple(bounds), shape, flags, fold)


def one_cell_grid(names: Sequence[str], bounds: Box, periodic: Sequence[bool]) -> Grid:
    """Return a box as a grid of one cell, which checks the box and normalises its types."""
    return Grid(tuple(names), tuple(bounds), (1,) * len(names), tuple(periodic))


def periodic_flags(names: Sequence[str], periodic: Sequence[str | int]) -> tuple[bool, ...]:
    """Return, for each axis, whether the user listed it in ``periodic`` by name or number."""
    lowered = [name.lower() for name in names]
    flags = [False] * len(names)
    for axis in [periodic] if isinstance(periodic, str) else periodic:
        text = str(axis).strip()
        if text in names:
            flags[list(names).index(text)] = True
        elif text.lower() in lowered:
            flags[lowered.index(text.lower())] = True
        elif text.isdecimal() and int(text) < len(names):
            flags[int(text)] = True
        else:
            raise InputError(
                f"There is no axis {text!r} to make periodic; the axes are {', '.join(names)}."
            )
    return tuple(flags)


def geometry(grid: Grid) -> Floats:
    """Return the grid as the array that kernels take. ``kernels/locate.py`` names its rows."""
    return np.array([*np.array(grid.bounds).T, grid.shape, grid.periodic], float)
