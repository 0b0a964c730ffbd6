"""The logistic map on the unit interval."""

from dataclasses import dataclass

from ulamgraph.options import Step
from ulamgraph.systems.base import System


def _step(x: float, r: float) -> float:
    return r * x * (1 - x)


@dataclass(frozen=True)
class LogisticMap(System):
    """The logistic map: x' = r x (1 - x), on the unit interval.

    Args:
        r: The growth rate. Above 4, orbits escape.

    Example:
        >>> ug.LogisticMap(r=3.9).box
        {'x': (0.0, 1.0)}
    """

    r: float = 4.0

    @property
    def step(self) -> Step:
        return _step

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return {"x": (0.0, 1.0)}
