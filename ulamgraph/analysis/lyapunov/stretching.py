"""How much orbits stretched their neighbourhoods, and how well that gives the long-time rate."""

from dataclasses import dataclass, replace

import numpy as np

from ulamgraph import progress
from ulamgraph.analysis.lyapunov import tangent_kernel
from ulamgraph.analysis.lyapunov.tangent_orbits import Swarm
from ulamgraph.arrays import Floats

BLOCKS = 16
#: The first blocks are done twice, to see what the differences and the integrator contribute.
_TWICE = 2
#: What rounding leaves of a rate on which all orbits agree.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Stretching:
    """Rates are for one step. A method's ``weights`` pick a sum of the exponents."""

    #: With shape (blocks of time, independent samples, exponents), the largest exponent first.
    rates: Floats
    #: How much each exponent changes when it is computed another way, with shape (ways, exponents).
    shifts: Floats
    #: The steps of each orbit, and of all.
    length: int
    steps: int
    #: The orbits lost; and the share of steps that were outside the box, rough, or lost them all.
    lost: int
    outside: float
    rough: float
    extinct: float
    #: Of each sample, -ln of the share of orbits that survive a step.
    escape_rates: Floats
    escape_shift: float = 0.0

    @property
    def escape_error(self) -> float:
        return float(np.hypot(_standard_error(self.escape_rates), self.escape_shift))

    @property
    def exponents(self) -> Floats:
        return self.rates.mean(axis=(0, 1))

    def _picked(self, weights: Floats) -> Floats:
        return self.rates[..., weights != 0] @ weights[weights != 0]

    def scatter(self, weights: Floats) -> float:
        """Among the samples, or among blocks of time where orbits have not parted."""
        rates = self._picked(weights)
        return max(_standard_error(rates.mean(axis=0)), _standard_error(rates.mean(axis=1)))

    def drift(self, weights: Floats) -> float:
        """The change between the halves of the time, as far as it stands out from chance."""
        rates = self._picked(weights)
        changes = rates[BLOCKS // 2 :].mean(axis=0) - rates[: BLOCKS // 2].mean(axis=0)
        jitter = np.sqrt(2 * np.mean(np.diff(rates.mean(axis=1)) ** 2) / BLOCKS)
        chance = max(_standard_error(changes), jitter)
        return float(np.sqrt(max(0, changes.mean() ** 2 - (2 * chance) ** 2)))

    def is_drifting(self, weights: Floats) -> bool:
        return self.drift(weights) > max(self.scatter(weights), 100 * _ROUNDING)

    def bias(self, weights: Floats) -> float:
        return float(np.linalg.norm(self.shifts[:, weights != 0] @ weights[weights != 0]))

    def error(self, weights: Floats) -> float:
        """NaN for an exponent of minus infinity."""
        if not np.isfinite(value := self._picked(weights).mean()):
            return np.nan
        parts = self.scatter(weights), self.drift(weights), self.bias(weights)
        return float(np.linalg.norm([*parts, _ROUNDING * max(1, abs(value))]))

    def shifted_by(self, shift: Floats) -> "Stretching":
        return replace(
            self, shifts=np.vstack([self.shifts, np.nan_to_num(shift, posinf=0, neginf=0)])
        )


def measure(swarm: Swarm, burn_in: int, length: int, clones: bool = False) -> Stretching:
    """``clones`` says that the orbits of a group share ancestors, and so make one sample."""
    block, (_, ndim, lanes) = -(-length // BLOCKS), swarm.sums.shape
    orbits, length = swarm.sums.size // ndim, block * BLOCKS
    with progress.task("Following orbits", orbits * (burn_in + length), "steps") as done:
        swarm.advance(burn_in // 2, done)
        # The sums run on from here, so that a clone's last steps weigh alike at both ends.
        swarm.clear()
        swarm.advance(burn_in - burn_in // 2, done)
        kinds = (
            tangent_kernel.LOST,
            tangent_kernel.OUTSIDE,
            tangent_kernel.ROUGH,
            tangent_kernel.EXTINCT,
        )
        before, twin, sums = (
            [swarm.count(kind) for kind in kinds],
            swarm.twin(),
            [swarm.sums.copy()],
        )
        twin.advance(_TWICE * block)
        for _ in range(BLOCKS):
            swarm.advance(block, done)
            sums.append(swarm.sums.copy())
    lost, outside, rough, extinct = (
        swarm.count(kind) - old for kind, old in zip(kinds, before, strict=True)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        rates = np.diff(sums, axis=0).transpose(0, 1, 3, 2) / block
        shift = (twin.sums - sums[_TWICE]).mean(axis=(0, 2)) / (_TWICE * block)
        escape_rates = -np.log1p(-lost.sum(axis=1) / (lanes * length))
    rates[np.isnan(rates)] = -np.inf
    rates = rates.mean(axis=2) if clones else rates.reshape(BLOCKS, orbits, ndim)
    order, steps = np.argsort(-rates.mean(axis=(0, 1)), kind="stable"), orbits * length
    found = Stretching(
        rates=rates[..., order],
        shifts=np.empty((0, ndim)),
        length=length,
        steps=steps,
        lost=int(lost.sum()),
        outside=float(outside.sum() / steps),
        rough=float(rough.sum() / steps),
        extinct=float(extinct.sum() / steps),
        escape_rates=escape_rates,
    )
    # A direction that rounding flattens in one of the two is not resolved in the other.
    return found.shifted_by(np.where(np.isfinite(shift), shift, 1)[order])


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))
