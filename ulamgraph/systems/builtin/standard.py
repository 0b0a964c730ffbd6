"""The Chirikov standard map on the unit torus."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.errors import InputError
from ulamgraph.options import Step
from ulamgraph.partitions.grid import Grid
from ulamgraph.systems.base import KickedMap

#: The K at which the last, golden KAM curve breaks.
GOLDEN_K = 0.971635406


def _step(x: float, p: float, K: float) -> tuple[float, float]:
    p += K / (2 * math.pi) * math.sin(2 * math.pi * x)
    return x + p, p


@dataclass(frozen=True)
class StandardMap(KickedMap):
    """Chirikov's standard map: p' = p + K sin(2πx) / 2π and x' = x + p', both modulo 1.

    Args:
        K: The strength of the kick. Chaos is global above ``GOLDEN_K``.

    Example:
        >>> round(ug.StandardMap(K=7).lyapunov, 3)
        1.253
    """

    K: float = 7.0

    methods = ("trajectory", "cells", "exact")
    fold = "lower"
    folded_by_default = True
    # The tuned kernel has a sine of its own. Other methods use libm's, as their stored runs did.
    default_math = "libm"
    start = (0.1 / (2 * math.pi), 0.1 / (2 * math.pi))
    hub = (0.1 / (2 * math.pi), 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs(self.K) > 1e9:
            raise InputError(f"K = {self.K:g} leaves float64 too few digits of p; keep |K| <= 1e9.")

    @property
    def step(self) -> Step:
        return _step

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return {"x": (0.0, 1.0), "p": (0.0, 1.0)}

    @property
    def periodic(self) -> tuple[str, ...]:
        return ("x", "p")

    @property
    def default_M(self) -> int:
        return 400

    @property
    def lyapunov(self) -> float | None:
        return math.log(abs(self.K) / 2) if abs(self.K) > 4 else None

    @property
    def nonlinearity(self) -> float:
        return abs(self.K)

    def links_per_cell(self, grid: Grid) -> float:
        """Estimate how many cells the image of one cell meets.

        Across one column of cells, the kick varies by 2|K|/π cells on average.

        Args:
            grid: The cells.

        Example:
            >>> round(ug.StandardMap(K=7).links_per_cell(ug.StandardMap().grid(100)))
            13
        """
        return min(4.1 + 4 * abs(self.K) / math.pi, 2 * grid.shape[0])

    def kick(self, x: Floats) -> Floats:
        return self.K / (2 * np.pi) * np.sin(2 * np.pi * x)

    def where_kick_slopes(self, slope: float) -> list[float]:
        if abs(self.K) <= abs(slope):
            return []
        x = math.acos(slope / self.K) / (2 * math.pi)
        return [x, 1 - x]

    def is_regular(self, start: tuple[float, ...]) -> bool:
        """Return whether the orbit of ``start`` is periodic, or nearby orbits separate linearly.

        The test measures the Lyapunov exponent over 50,000 steps. Linear growth then gives about
        0.0002, and the chaotic layer at the golden K about 0.1.

        Args:
            start: The point (x, p).

        Example:
            >>> ug.StandardMap(K=0.5).is_regular((0.45, 0.0))
            True
        """
        return _is_regular(self.K, tuple(start))


@lru_cache(maxsize=256)  # The test takes longer than a small run, and each grid repeats it.
def _is_regular(K: float, start: tuple[float, ...]) -> bool:
    """Return whether the standard map's orbit from ``start`` is not chaotic.

    That is so if its Lyapunov exponent is nearly 0, or if it visits fewer than 100 distinct points.
    """
    steps = 50_000
    x, p = (value % 1 for value in start)
    dx, dp, growth = 1.0, 0.5, 0.0
    seen = set()
    for _ in range(steps):
        dp += K * math.cos(2 * math.pi * x) * dx
        dx += dp
        size = math.hypot(dx, dp)
        dx, dp, growth = dx / size, dp / size, growth + math.log(size)
        x, p = _step(x, p, K)
        x, p = x % 1, p % 1
        seen.add((x, p))
    # 0.002 is ten times the exponent that linear growth gives. The 100 points are a judgement.
    return growth / steps < 0.002 or len(seen) < 100
