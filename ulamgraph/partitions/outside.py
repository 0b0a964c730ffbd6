"""Defines ``WithOutside``, which adds to any partition a state for all that lies beyond it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Box, Partition
from ulamgraph.partitions.outlines import Outline
from ulamgraph.phrasing import option

NAME = "outside"


@dataclass(frozen=True)
class WithOutside(Partition):
    """The partition ``cells``, plus a last cell named "outside" for points that lie in none.

    The other cells keep their numbers. The outside cell has no centre and no outline.
    """

    cells: Partition

    def __post_init__(self) -> None:
        if NAME in self.cells.named_cells.values():
            raise InputError(
                f"A region is named {NAME!r}, as is the state that {option('outside')} adds; "
                "rename the region."
            )
        for part in "names", "bounds", "periodic", "shape", "fold", "seed":
            object.__setattr__(self, part, getattr(self.cells, part))

    def to_dict(self) -> dict[str, object]:
        return {"kind": "outside", "cells": self.cells.to_dict()}

    @property
    def n_cells(self) -> int:
        return self.outside + 1

    @property
    def outside(self) -> int:
        return self.cells.n_cells

    @property
    def placed(self) -> Partition:
        return self.cells

    @property
    def shape_text(self) -> str:
        return f"{self.cells.shape_text} + {NAME}"

    @property
    def label(self) -> str:
        return f"{self.cells.label} + {NAME}"

    @property
    def named_cells(self) -> Mapping[int, str]:
        return {**self.cells.named_cells, self.outside: NAME}

    def locate(self, points: ArrayLike) -> Integers:
        """Return the cell of each row of ``points``. Only a point with a missing value gets -1."""
        points = np.asarray(points, float).reshape(-1, self.ndim)
        cells = self.cells.locate(points)
        return np.where((cells < 0) & np.isfinite(points).all(axis=1), self.outside, cells)

    def locate_columns(self, points: Floats, threads: int | None = None) -> Integers:
        cells = self.cells.locate_columns(points, threads)
        cells[(cells < 0) & np.isfinite(points).all(axis=0)] = self.outside
        return cells

    @property
    def data_options(self) -> dict[str, object]:
        return self.cells.data_options | {"outside": True}

    def cell_at(self, place: str | float | Sequence[float]) -> int:
        if isinstance(place, str):
            return self._cell_named(place)
        if np.size(place) == self.ndim and self.locate(self._parse_point(place))[0] == self.outside:
            return self.outside
        return self.cells.cell_at(place)

    def _mask_outside(self, cells: ArrayLike) -> tuple[Integers, Mask]:
        """Return ``cells`` with the outside cell replaced by 0, and a mask of where it was.

        The inner partition can take those numbers, and the caller then overwrites the masked
        results.
        """
        numbers = np.array(cells, np.int64, ndmin=1)
        return np.where(numbers == self.outside, 0, numbers), numbers == self.outside

    def centres(self, cells: ArrayLike) -> Floats:
        inner, is_outside = self._mask_outside(cells)
        return np.where(is_outside[:, None], np.nan, self.cells.centres(inner))

    def outlines(self, cells: ArrayLike) -> list[Outline]:
        inner, is_outside = self._mask_outside(cells)
        shapes = zip(self.cells.outlines(inner), is_outside, strict=True)
        return [[] if has_none else rings for rings, has_none in shapes]

    def within(self, cells: ArrayLike, box: Box) -> Mask:
        inner, is_outside = self._mask_outside(cells)
        return self.cells.within(inner, box) & ~is_outside

    @property
    def has_halvings(self) -> bool:
        return self.cells.has_halvings

    def halved(self) -> "WithOutside":
        return WithOutside(self.cells.halved())

    def parents(self, cells: ArrayLike) -> Integers:
        inner, is_outside = self._mask_outside(cells)
        return np.where(is_outside, self.halved().outside, self.cells.parents(inner))
