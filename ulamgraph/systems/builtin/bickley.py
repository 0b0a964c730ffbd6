"""The Bickley jet: a zonal wind with three Rossby waves. Lengths are in Mm, and times in days.

``_velocity`` returns (-∂ψ/∂y, ∂ψ/∂x), for the stream function ψ in its docstring.
"""

import math
from dataclasses import dataclass

from ulamgraph.options import Step
from ulamgraph.systems.flow import Flow

#: In Mm, which is 1000 km.
_EARTH_RADIUS = 6.371


def _velocity(x: float, y: float, t: float, U: float, L: float) -> tuple[float, float]:
    """Of the stream function U L (sech²(y/L) Σ ε cos k(x - c t) - tanh(y/L))."""
    k1, k2, k3 = 2 / _EARTH_RADIUS, 4 / _EARTH_RADIUS, 6 / _EARTH_RADIUS
    a, b, c = k1 * (x - 0.1446 * U * t), k2 * (x - 0.205 * U * t), k3 * (x - 0.461 * U * t)
    waves = 0.075 * math.cos(a) + 0.15 * math.cos(b) + 0.3 * math.cos(c)
    slope = 0.075 * k1 * math.sin(a) + 0.15 * k2 * math.sin(b) + 0.3 * k3 * math.sin(c)
    shape = math.tanh(y / L)
    wind = U * (1 - shape * shape)
    return wind * (1 + 2 * shape * waves), -wind * L * slope


@dataclass(frozen=True)
class Bickley(Flow):
    """The Bickley jet, with the peak wind speed ``U`` and the width ``L``."""

    U: float = 5.4138
    L: float = 1.77

    @property
    def step(self) -> Step:
        return _velocity

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return {"x": (0.0, math.pi * _EARTH_RADIUS), "y": (-3.0, 3.0)}

    @property
    def periodic(self) -> tuple[str, ...]:
        return ("x",)
