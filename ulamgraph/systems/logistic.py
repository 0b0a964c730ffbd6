"""The logistic map on the unit interval."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ulamgraph.systems.base import Map


def _step(x: float, r: float) -> float:
    return r * x * (1 - x)


@dataclass(frozen=True)
class LogisticMap(Map):
    """x' = r x (1 - x). Above r = 4 orbits escape."""

    r: float = 4.0

    @property
    def step(self) -> Callable[..., Any]:
        return _step

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return {"x": (0.0, 1.0)}
