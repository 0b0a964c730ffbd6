"""Defines ``Labels``: states that come numbered or named, as those of a Markov state model do."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ulamgraph.arrays import Floats, Integers
from ulamgraph.checks import whole
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Partition

#: The most bytes that the states' names may take as JSON. They are stored in the description of a
#: ``.gt`` file, and this is half of the longest description that the reader accepts.
MOST_NAME_BYTES = 1 << 23


@dataclass(frozen=True)
class Labels(Partition):
    """The labels 0 to ``count - 1``. Each is its own cell, and none is near another.

    ``state_names`` is empty, or has a distinct name for each label, with "" for an unnamed one.
    """

    count: int
    state_names: tuple[str, ...] = ()

    names = ("label",)
    periodic = (False,)
    has_positions = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", (whole("M", self.count, 1),))
        object.__setattr__(self, "bounds", ((-0.5, self.count - 1 + 0.5),))
        names = tuple(str(name).strip() for name in self.state_names)
        if names and len(names) != self.count:
            raise InputError(f"There are {len(names):,} names for {self.count:,} states.")
        if repeated := [name for name, uses in Counter(names).items() if name and uses > 1]:
            raise InputError(f"Several states are named {repeated[0]!r}; rename all but one.")
        if len(json.dumps(names)) > MOST_NAME_BYTES:
            raise InputError(
                f"The names of the {self.count:,} states take over {MOST_NAME_BYTES >> 20} MB, "
                "which is too much to store; number the states instead."
            )
        object.__setattr__(self, "state_names", names if any(names) else ())

    @property
    def n_cells(self) -> int:
        return self.count

    @cached_property
    def named_cells(self) -> Mapping[int, str]:
        return {label: name for label, name in enumerate(self.state_names) if name}

    def locate(self, points: ArrayLike) -> Integers:
        """Return the nearest label to each value, or -1 for a value outside the bounds."""
        values, [(low, high)] = np.asarray(points, float).ravel(), self.bounds
        is_label = (values >= low) & (values <= high)
        values = np.where(is_label, values, -1)
        nearest = np.floor(values).astype(np.int64) + (values % 1 >= 0.5)
        return np.minimum(nearest, self.count - 1)

    def locate_columns(self, points: Floats, threads: int | None = None) -> Integers:
        """Return the labels in ``points[0]`` as cells, or -1 for any that is out of range.

        Nothing is rounded, since labels are checked to be whole numbers as they are read.
        """
        return np.where((points[0] >= 0) & (points[0] < self.count), points[0], -1).astype(np.int64)

    def centres(self, cells: ArrayLike) -> Floats:
        """Return the labels as floats of shape (n, 1), up to rounding error.

        Keep this arithmetic, which is a grid's: stored files hold the exact bits that it gives.
        """
        [(low, high)] = self.bounds
        return low + (self.indices(cells).T + 0.5) / self.count * (high - low)

    def to_dict(self) -> dict[str, object]:
        """Return the record. Without names it is a grid's, since released run ids hash that."""
        if self.state_names:
            return {"kind": "labels", "count": self.count, "state_names": self.state_names}
        parts = "names", "bounds", "shape", "periodic", "fold"
        return {part: getattr(self, part) for part in parts}

    # Users' programs may call these four on a run's `grid`. They act as on a one-axis ``Grid``.

    @property
    def kept_shape(self) -> tuple[int, ...]:
        return self.shape

    def indices(self, cells: ArrayLike) -> Integers:
        return np.array(cells, np.int64).reshape(1, -1)

    def number(self, indices: Integers) -> Integers:
        return np.array(indices[0])

    def mirror(self, indices: Integers) -> Integers:
        return self.count - 1 - np.asarray(indices)
