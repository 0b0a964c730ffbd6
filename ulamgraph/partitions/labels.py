"""States that come numbered already, such as the clusters of a Markov state model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ulamgraph.arrays import Floats, Integers
from ulamgraph.checks import whole
from ulamgraph.partitions.base import Partition


@dataclass(frozen=True)
class Labels(Partition):
    """The labels 0 to ``count - 1``. Each is its own cell, and none is near another."""

    count: int

    names = ("label",)
    periodic = (False,)
    has_positions = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", (whole("M", self.count, 1),))
        object.__setattr__(self, "bounds", ((-0.5, self.count - 1 + 0.5),))

    @property
    def n_cells(self) -> int:
        return self.count

    def locate(self, points: ArrayLike) -> Integers:
        values, [(low, high)] = np.asarray(points, float).ravel(), self.bounds
        is_label = (values >= low) & (values <= high)
        values = np.where(is_label, values, -1)
        nearest = np.floor(values).astype(np.int64) + (values % 1 >= 0.5)
        return np.minimum(nearest, self.count - 1)

    def locate_columns(self, points: Floats, threads: int | None = None) -> Integers:
        """Data's labels were checked to be whole numbers as they were read, so none is rounded."""
        return np.where((points[0] >= 0) & (points[0] < self.count), points[0], -1).astype(np.int64)

    def centres(self, cells: ArrayLike) -> Floats:
        """The labels, to rounding. Stored files hold the very bits that this arithmetic gives."""
        [(low, high)] = self.bounds
        return low + (self.indices(cells).T + 0.5) / self.count * (high - low)

    def to_dict(self) -> dict[str, object]:
        """Run ids are hashes of this, so it keeps the form of a grid's record."""
        parts = "names", "bounds", "shape", "periodic", "fold"
        return {part: getattr(self, part) for part in parts}

    # Programs may ask any run's `grid` for these four, which mean what they do on one axis.

    @property
    def kept_shape(self) -> tuple[int, ...]:
        return self.shape

    def indices(self, cells: ArrayLike) -> Integers:
        return np.array(cells, np.int64).reshape(1, -1)

    def number(self, indices: Integers) -> Integers:
        return np.array(indices[0])

    def mirror(self, indices: Integers) -> Integers:
        return self.count - 1 - np.asarray(indices)
