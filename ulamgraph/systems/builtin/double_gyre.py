"""The double gyre: two vortices side by side, whose common border oscillates.

``_velocity`` returns (-∂ψ/∂y, ∂ψ/∂x) for the stream function ψ = A sin(π f) sin(π y), where f = ε
sin(ωt) x² + (1 - 2ε sin(ωt)) x.
"""

import math
from dataclasses import dataclass

from ulamgraph.options import Step
from ulamgraph.systems.flow import Flow


def _velocity(
    x: float, y: float, t: float, A: float, epsilon: float, omega: float
) -> tuple[float, float]:
    """Of the stream function A sin(π f) sin(π y)."""
    sway = epsilon * math.sin(omega * t)
    f, slope = (sway * x + 1 - 2 * sway) * x, 2 * sway * x + 1 - 2 * sway
    return (
        -math.pi * A * math.sin(math.pi * f) * math.cos(math.pi * y),
        math.pi * A * math.cos(math.pi * f) * math.sin(math.pi * y) * slope,
    )


@dataclass(frozen=True)
class DoubleGyre(Flow):
    """The double gyre of strength ``A``, driven with amplitude ``epsilon`` at rate ``omega``."""

    A: float = 0.25
    epsilon: float = 0.25
    omega: float = 2 * math.pi

    @property
    def name(self) -> str:
        return "double-gyre"

    @property
    def step(self) -> Step:
        return _velocity

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return {"x": (0.0, 2.0), "y": (0.0, 1.0)}
