"""Chooses the points at which a run's orbits begin."""

import numpy as np

from ulamgraph import systems
from ulamgraph.arrays import Floats
from ulamgraph.estimators.trajectory import scales
from ulamgraph.kernels import random_numbers
from ulamgraph.partitions.grid import Grid
from ulamgraph.progress import log
from ulamgraph.spec import Spec

#: The uncounted steps in which trajectories that start together separate. It is a judgement.
BURN_IN = 1000


def candidates(grid: Grid) -> Floats:
    """Return 64 fixed points of the box, with shape (64, ndim), to try if no start is given."""
    low, high = np.array(grid.bounds).T
    points = low + (high - low) * random_numbers.uniforms(0, 64, -2, len(low))
    points[0] = low + (high - low) * 0.1 / (2 * np.pi)
    return points


def scatter(start: tuple[float, ...], grid: Grid, count: int, seed: int) -> tuple[Floats, int]:
    """Return random points near ``start``, with shape (count, ndim), and their burn-in steps."""
    if scales.is_single_orbit(count, seed):
        return np.array([start], float), 0
    offsets = random_numbers.uniforms(seed, count, -1, len(start)) - 0.5
    return np.array(start) + scales.spread(grid, count) * offsets, BURN_IN


def warn_if_regular(spec: Spec) -> None:
    """Warn if the start of a noiseless built-in system is known to lie on a regular orbit."""
    system = None if spec.noise else systems.built_in(spec)
    if spec.start and system and system.is_regular(spec.start):
        log.warning(
            "The start (%s) is on a regular orbit at %s, so the network covers that "
            "orbit and no chaotic sea; choose another start.",
            ", ".join(f"{value:g}" for value in spec.start),
            spec.params_text,
        )
