"""Checks that a measurement has covered the system's slowest time.

Orbits that start together share the value of a slow variable, and all orbits share the time of a
drive. They then agree with each other on exponents that hold only for that stretch of time. So
fresh orbits are followed for one block of time from elsewhere: from all over the box if a
coordinate was still creeping, and from far later times if the flow is driven. If they stretch at
other rates, the difference becomes the error. The constants are judgements.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ulamgraph.analysis.lyapunov.motion import Motion
from ulamgraph.analysis.lyapunov.stretching import BLOCKS, Stretching
from ulamgraph.analysis.lyapunov.tangent_kernel import LOST
from ulamgraph.analysis.lyapunov.tangent_orbits import Swarm
from ulamgraph.arrays import Floats
from ulamgraph.estimators.trajectory import starts
from ulamgraph.partitions.grid import Grid

#: A coordinate creeps if it crosses its own range fewer times than this. Independent snapshots
#: cross it 11 ± 1 times, and a steady trend once.
_FEWEST_CROSSINGS = 5
#: A coordinate is at rest if it moves by less than this share of its size. The dither alone moves
#: it by about 3e-11 in a million steps.
_AT_REST = 1e-9
#: A coordinate has settled if it moves less in the last quarter of the time than this share of what
#: it moved in the first.
_SETTLED = 1e-3
#: A drive is sampled at these multiples of the time measured. Their ratio is irrational, so that
#: they fall on different phases of a periodic drive.
_LATER = (2 + 5**0.5) ** np.arange(1, 9)
#: The orbits that are followed at each of those times.
_ORBITS_LATER = 8
#: Fresh orbits disagree if their mean square difference is this many times what chance gives.
_BEYOND_CHANCE = 5
#: A smaller difference in a rate per step can come from the rounding of finite differences.
_NEGLIGIBLE = 1e-8


def with_slow_time(stretching: Stretching, motion: Motion, grid: Grid, threads: int) -> Stretching:
    """Return ``stretching``, with ``unseen`` set if the measurement was too short."""
    block, measured = stretching.length // BLOCKS, np.isfinite(stretching.exponents)
    rates = np.where(measured, stretching.rates, 0)
    differences = [stretching.unseen]
    for swarm_rates, chance in _fresh_rates(stretching, rates, motion, grid, threads, block):
        if len(swarm_rates):
            change = np.where(measured, swarm_rates - rates.mean(axis=(0, 1)), 0)
            change /= np.sqrt(len(change))
            differs = (change**2).sum(axis=0) > _BEYOND_CHANCE * chance + _NEGLIGIBLE**2
            if differs.any():
                differences.append(change)
    return replace(stretching, unseen=np.vstack(differences))


def _fresh_rates(
    stretching: Stretching, rates: Floats, motion: Motion, grid: Grid, threads: int, block: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yield rates (samples, exponents) from elsewhere, and the variance that chance gives them.

    ``rates`` are the measured rates, with 0 in place of an exponent of -inf.
    """
    if is_creeping(stretching.snapshots, grid):
        points = starts.candidates(grid)[: stretching.rates.shape[1] // 2]
        variance = rates.var(axis=0, ddof=1).mean(axis=0)
        yield _block_rates(Swarm(motion, grid, points[None], 0, threads), block), variance
    if motion.t0 is not None:
        means = []
        for multiple in _LATER:
            swarm = Swarm(motion, grid, stretching.snapshots[-1:, :_ORBITS_LATER], 0, threads)
            swarm.age = round(multiple * (stretching.length + motion.burn_in))
            if len(later := _block_rates(swarm, block)):
                means.append(later.mean(axis=0))
        shared = rates.mean(axis=1).var(axis=0, ddof=1)
        yield np.array(means), shared + rates.var(axis=1, ddof=1).mean(axis=0) / _ORBITS_LATER


def _block_rates(swarm: Swarm, block: int) -> Floats:
    """Return the rates (orbits, exponents) of one group over ``block`` steps, after a burn-in.

    Each orbit's rates are sorted, the largest first. Orbits that get lost are left out.
    """
    swarm.refuses_nan = False
    swarm.advance(swarm.motion.burn_in, tangents=False)
    swarm.advance(min(swarm.motion.burn_in, 4 * block))
    before = swarm.sums[0].copy()
    swarm.advance(block)
    with np.errstate(invalid="ignore"):
        rates = np.nan_to_num((swarm.sums[0] - before).T / block, nan=-1e3, neginf=-1e3)
    return -np.sort(-rates[swarm.events[0, LOST] == 0])


def is_creeping(snapshots: Floats, grid: Grid) -> bool:
    """Return whether, on most orbits, some coordinate changes only slowly and has not settled.

    ``snapshots`` has shape (times, orbits, ndim). Crossings are counted in the ranks of the values,
    so that a sudden spike or an exponential rise counts as no more than a steady trend does.
    """
    low, high = np.array(grid.bounds).T
    angles = (2 * np.pi * (snapshots - low) / (high - low))[..., list(grid.periodic)]
    straight = snapshots[..., ~np.array(grid.periodic)]
    values = np.concatenate([straight, np.cos(angles), np.sin(angles)], axis=2)
    ranks = values.argsort(axis=0, kind="stable").argsort(axis=0)
    crossings = abs(np.diff(ranks, axis=0)).sum(axis=0) / (len(values) - 1)
    quarter = len(values) // 4
    first, last = np.ptp(values[:quarter], axis=0), np.ptp(values[-quarter:], axis=0)
    moves = np.ptp(values, axis=0) > _AT_REST * abs(values).max(axis=0)
    # A population that is dying out may return, so each move is measured against the value's size.
    sizes = abs(values[:quarter]).max(axis=0), abs(values[-quarter:]).max(axis=0)
    with np.errstate(invalid="ignore"):
        has_settled = last / sizes[1] < _SETTLED * first / sizes[0]
    creeps = (crossings < _FEWEST_CROSSINGS) & moves & ~has_settled
    return bool(creeps.any(axis=1).mean() > 0.5)
