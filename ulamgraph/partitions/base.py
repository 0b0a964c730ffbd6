"""What every kind of cell offers. Analyses, files and plots ask for no more than this."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ulamgraph.errors import InputError
from ulamgraph.phrasing import either

#: (low, high) for each axis.
Box = Sequence[tuple[float, float]]
Fold = Literal["lower", "upper"]
NO_HALVING = "This network has no grid in phase space, so it cannot be halved."


class Partition(ABC):
    """Phase space cut into cells, which are numbered from 0. Each kind is a frozen dataclass."""

    #: For each axis: its name, the range that the cells span, and whether it wraps round.
    names: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    periodic: tuple[bool, ...]
    #: Cells along each axis, or just their number where they lie in no rows. The first is M.
    shape: tuple[int, ...]
    #: Set where each cell stands for its mirror image too.
    fold: Fold | None = None

    @property
    @abstractmethod
    def n_cells(self) -> int:
        """The number of cells, occupied or not. A fold keeps about half."""

    @abstractmethod
    def locate(self, points: ArrayLike) -> NDArray[np.int64]:
        """The cell of each row of ``points``, or -1 for one that lies in none."""

    @abstractmethod
    def centres(self, cells: ArrayLike) -> NDArray[np.float64]:
        """A point that stands for each cell, with shape (n, ndim)."""

    @abstractmethod
    def to_dict(self) -> dict[str, object]:
        """All that defines it, as JSON for a spec. A ``"kind"`` names its entry in ``KINDS``."""

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.names)

    @property
    def shape_text(self) -> str:
        """The shape as it is typed, such as ``64x32``."""
        return "x".join(map(str, self.shape))

    def within(self, cells: ArrayLike, box: Box) -> NDArray[np.bool_]:
        """Whether each cell's centre, or under a fold its mirror image, lies in ``box``.

        Args:
            cells: Cell numbers.
            box: (low, high) for each axis. It may reach round the end of a periodic one.

        Example:
            >>> ug.LogisticMap().grid(4).within([0, 1, 2], [(0, 0.5)]).tolist()
            [True, True, False]
        """
        if len(box) != self.ndim or not all(low <= high for low, high in box):
            pair = either("(low, high)", "LOW:HIGH")
            raise InputError(f"A box needs a rising {pair} for each of {', '.join(self.names)}.")
        centres = self.centres(cells)
        found = np.zeros(len(centres), bool)
        sizes = np.broadcast_to(self.shape, self.ndim)
        for points in (centres, np.sum(self.bounds, axis=1) - centres)[: 2 if self.fold else 1]:
            inside = np.ones(len(points), bool)
            for axis, (low, high) in enumerate(box):
                width = self.bounds[axis][1] - self.bounds[axis][0]
                slack = 1e-9 * width / sizes[axis]  # A centre on the box's edge is inside.
                values = points[:, axis]
                if self.periodic[axis] and high - low < width:
                    inside &= (values - low + slack) % width <= high - low + 2 * slack
                elif not self.periodic[axis]:
                    inside &= (values >= low - slack) & (values <= high + slack)
            found |= inside
        return found

    def neighbourly_order(self, cells: ArrayLike) -> NDArray[np.int32] | None:
        """An order of ``cells`` that keeps neighbours together, if their own does not."""
        return None

    @property
    def has_halvings(self) -> bool:
        """Whether cells of this kind merge into coarser ones, by ``halved`` and ``parents``."""
        return False

    def halved(self) -> "Partition":
        """The partition with half as many cells along every axis."""
        raise InputError(NO_HALVING)

    def parents(self, cells: ArrayLike) -> NDArray[np.int64]:
        """The cell of ``halved()`` that holds each of ``cells``."""
        raise InputError(NO_HALVING)
