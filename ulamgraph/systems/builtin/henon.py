"""The Hénon map, in a box that holds its classical attractor."""

from dataclasses import dataclass

from ulamgraph.options import Step
from ulamgraph.systems.base import System


def _step(x: float, y: float, a: float, b: float) -> tuple[float, float]:
    return 1 - a * x * x + y, b * x


@dataclass(frozen=True)
class HenonMap(System):
    """The Hénon map: x' = 1 - a x² + y and y' = b x.

    Args:
        a: The strength of the folding.
        b: Each step shrinks areas by the factor |b|.

    Example:
        >>> ug.HenonMap(a=1.2).params
        {'a': 1.2, 'b': 0.3}
    """

    a: float = 1.4
    b: float = 0.3

    @property
    def step(self) -> Step:
        return _step

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return {"x": (-1.5, 1.5), "y": (-0.4, 0.4)}
