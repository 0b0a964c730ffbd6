"""The Lorenz equations, in a box that holds their classical attractor."""

from dataclasses import dataclass

from ulamgraph.options import Step
from ulamgraph.systems.flow import Flow


def _velocity(
    x: float, y: float, z: float, sigma: float, rho: float, beta: float
) -> tuple[float, float, float]:
    return sigma * (y - x), x * (rho - z) - y, x * y - beta * z


@dataclass(frozen=True)
class Lorenz(Flow):
    """The Lorenz flow: dx/dt = sigma (y - x), dy/dt = x (rho - z) - y and dz/dt = x y - beta z."""

    sigma: float = 10.0
    rho: float = 28.0
    beta: float = 8 / 3

    @property
    def step(self) -> Step:
        return _velocity

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return {"x": (-25.0, 25.0), "y": (-30.0, 30.0), "z": (0.0, 55.0)}
