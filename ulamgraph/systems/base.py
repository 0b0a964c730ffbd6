"""What every map offers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from types import FunctionType
from typing import Any, ClassVar, Literal, cast

import numpy as np
from numpy.typing import NDArray

from ulamgraph.checks import finite
from ulamgraph.partitions.grid import Box, Grid, make_grid
from ulamgraph.systems.capture import Routine, capture

Fold = Literal["lower", "upper"]


@dataclass(frozen=True)
class Map:
    """A dynamical system. A built-in map is a subclass whose fields are its parameters."""

    #: The first is the default.
    methods: ClassVar[tuple[str, ...]] = ("trajectory", "cells")
    #: Those with a kernel or formula of this map's own, which needs square cells.
    tuned_methods: ClassVar[tuple[str, ...]] = ()
    fold: ClassVar[Fold | None] = None
    folded_by_default: ClassVar[bool] = False
    #: Where trajectories start, and where distances are measured from, unless users say.
    start: ClassVar[tuple[float, ...] | None] = None
    hub: ClassVar[tuple[float, ...] | None] = None

    def __post_init__(self) -> None:
        for name, value in self.params.items():
            object.__setattr__(self, name, finite(name, value))

    @property
    def name(self) -> str:
        return type(self).__name__.removesuffix("Map").lower()

    @property
    def params(self) -> dict[str, float]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def step(self) -> Callable[..., Any]:
        """The map as a plain function of the coordinates and then the parameters."""
        raise NotImplementedError

    @property
    def _routine(self) -> Routine:
        """What is compiled."""
        return capture(cast(FunctionType, self.step))

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        """Each axis's name and bounds."""
        raise NotImplementedError

    @property
    def periodic(self) -> Sequence[str | int]:
        return ()

    @property
    def default_M(self) -> int:
        return {1: 1000, 2: 200, 3: 40}.get(len(self.box), 16)

    @property
    def lyapunov(self) -> float | None:
        """The Lyapunov exponent h, where a formula for it is known."""
        return None

    def is_regular(self, start: tuple[float, ...]) -> bool:
        """Whether the orbit of ``start`` is known not to be chaotic."""
        return False

    def grid(self, M: int | Sequence[int], folded: bool = False, bounds: Box | None = None) -> Grid:
        bounds = list(self.box.values()) if bounds is None else bounds
        return make_grid(list(self.box), bounds, M, self.periodic, self.fold if folded else None)


@dataclass(frozen=True)
class KickedMap(Map):
    """p' = p + kick(x) and x' = x + p' on a torus, whose Ulam matrix is an integral over x."""

    def kick(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        raise NotImplementedError

    def where_kick_slopes(self, slope: float) -> list[float]:
        """Each x in the box at which the kick's derivative passes through ``slope``."""
        raise NotImplementedError
