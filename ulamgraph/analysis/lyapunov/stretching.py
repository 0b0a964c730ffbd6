"""Measures how fast orbits stretch their neighbourhoods, and estimates the error of those rates."""

from dataclasses import dataclass

import numpy as np

from ulamgraph import progress
from ulamgraph.analysis.lyapunov.tangent_kernel import CULLED, EXTINCT, LOST, OUTSIDE, ROUGH
from ulamgraph.analysis.lyapunov.tangent_orbits import Swarm
from ulamgraph.arrays import Floats

#: A measurement is cut into this many blocks of time, whose scatter and drift give errors.
BLOCKS = 16
#: This many blocks are repeated with other finite differences, to estimate the numerical bias.
_REPEATED_BLOCKS = 2
#: The least error of a rate, which the rounding of finite differences leaves even if all orbits
#: agree.
_ROUNDING = 1e-10
#: More dither has changed an exponent if it moves by this many standard errors. It is a judgement.
_SIGNIFICANT = 6


@dataclass(frozen=True)
class Stretching:
    """The measured stretching rates per step, from which the exponents and their errors follow.

    The methods take ``weights``, one for each exponent, and describe the sum Σ weights[k] λk. So a
    unit vector selects one exponent.
    """

    #: The rates, with shape (blocks of time, independent samples, exponents), the largest first.
    rates: Floats
    #: How much each exponent changes when it is computed another way, with shape (ways, exponents).
    shifts: Floats
    #: How much each exponent changes with far more dither, or 0 where chance explains the change.
    dither_shift: Floats
    #: How the exponents differ in parts of the system's slow time that were not measured, with
    #: shape (samples, exponents), over √samples. It has no rows if none were found to differ.
    unseen: Floats
    #: Where the orbits were, twice in each block of time, with shape (times, orbits, ndim).
    snapshots: Floats
    #: The steps of each orbit.
    length: int
    #: The steps of all orbits together.
    steps: int
    #: How many times an orbit was lost.
    lost: int
    #: The share of steps that ended outside the box.
    outside: float
    #: The share of steps at which a finite difference met a jump or a kink.
    rough: float
    #: The share of the chances of being lost at which all orbits of a group were lost at once.
    extinct: float
    #: For each group, -ln of the share of its orbits that survive a step.
    escape_rates: Floats
    #: The estimated bias of the escape rate.
    escape_shift: float = 0.0

    @property
    def escape_error(self) -> float:
        """The error of the escape rate: its standard error and its bias, added in quadrature."""
        return float(np.hypot(_standard_error(self.escape_rates), self.escape_shift))

    @property
    def is_too_short(self) -> bool:
        """Whether the measurement is known not to have covered the system's slow time."""
        return bool(self.unseen.size)

    @property
    def exponents(self) -> Floats:
        """The Lyapunov exponents per step, the largest first."""
        return self.rates.mean(axis=(0, 1))

    def _combined_rates(self, weights: Floats) -> Floats:
        """Return the weighted sum of the rates, with shape (blocks, samples).

        Exponents of zero weight are skipped, since one of -inf would make the sum NaN.
        """
        return self.rates[..., weights != 0] @ weights[weights != 0]

    def scatter(self, weights: Floats) -> float:
        """Return the sampling error: the larger standard error, among samples or blocks of time.

        The blocks matter where the orbits have not separated, and so all give the same rate.
        """
        rates = self._combined_rates(weights)
        return max(_standard_error(rates.mean(axis=0)), _standard_error(rates.mean(axis=1)))

    def drift(self, weights: Floats) -> float:
        """Return the change between the two halves of the time, less what noise explains.

        That is √(change² - (2 noise)²), or 0 if the change is within twice the noise.
        """
        rates = self._combined_rates(weights)
        changes = rates[BLOCKS // 2 :].mean(axis=0) - rates[: BLOCKS // 2].mean(axis=0)
        jitter = np.sqrt(2 * np.mean(np.diff(rates.mean(axis=1)) ** 2) / BLOCKS)
        noise = max(_standard_error(changes), jitter)
        return float(np.sqrt(max(0, changes.mean() ** 2 - (2 * noise) ** 2)))

    def is_drifting(self, weights: Floats) -> bool:
        """Return whether the drift exceeds both the sampling error and the level of rounding."""
        return self.drift(weights) > max(self.scatter(weights), 100 * _ROUNDING)

    def bias(self, weights: Floats) -> float:
        """Return the numerical bias: the ``shifts`` of the weighted sum, added in quadrature."""
        return float(np.linalg.norm(self.shifts[:, weights != 0] @ weights[weights != 0]))

    def error(self, weights: Floats) -> float:
        """Return the total error: scatter, drift, biases and rounding, added in quadrature.

        It is NaN if the sum includes an exponent of -inf.
        """
        if not np.isfinite(value := self._combined_rates(weights).mean()):
            return np.nan
        parts = self.scatter(weights), self.drift(weights), self.bias(weights)
        others = np.vstack([self.dither_shift, self.unseen]) @ weights
        return float(np.linalg.norm([*parts, *others, _ROUNDING * max(1, abs(value))]))


def measure(swarm: Swarm, burn_in: int, length: int) -> Stretching:
    """Advance the swarm by ``burn_in`` steps, and measure its stretching over ``length`` more.

    ``length`` is rounded up to a multiple of ``BLOCKS``, each with a whole number of culls. If the
    swarm is culled, the orbits of a group share ancestors, so that each group is one independent
    sample, and not each orbit.
    """
    period, (_, ndim, group_size) = swarm.cull_every or 1, swarm.sums.shape
    block, burn_in = period * -(-length // (BLOCKS * period)), period * -(-burn_in // period)
    orbits, length, repeated = swarm.sums.size // ndim, block * BLOCKS, _REPEATED_BLOCKS * block
    with progress.task("Following orbits", orbits * (burn_in + length), "steps") as done:
        swarm.advance(burn_in // 2, done)
        # Start the sums halfway through the burn-in. A clone inherits its parent's sums, and its
        # latest steps have not yet been selected for survival. That bias is then the same at the
        # start and at the end of the measurement, and cancels in the difference.
        swarm.clear()
        swarm.advance(burn_in - burn_in // 2, done)
        events_before, sums, snapshots = swarm.events.copy(), [swarm.sums.copy()], []
        swarm.refuses_nan = True
        twin, noisier = swarm.twin(), swarm.noisier_twin()
        twin.advance(repeated)
        noisier.advance(repeated)
        # Snapshots at even intervals could make a fast oscillation look slow, by aliasing.
        for cut in np.random.default_rng(0).integers(block, size=BLOCKS).tolist():
            for steps in cut, block - cut:
                swarm.advance(steps, done)
                snapshots.append(swarm.points.transpose(0, 2, 1).reshape(orbits, ndim).copy())
            sums.append(swarm.sums.copy())
    events, steps = (swarm.events - events_before).sum(axis=2), orbits * length
    culled, strayed = np.array([events[:, CULLED], events[:, LOST] - events[:, CULLED]])
    group_steps = group_size * length

    def by_sample(values: Floats) -> Floats:
        """Return values (..., groups, ndim, orbits) with the shape (..., samples, ndim)."""
        values = values.swapaxes(-1, -2)
        return (
            values.mean(axis=-2)
            if swarm.cull_every
            else values.reshape(*values.shape[:-3], -1, ndim)
        )

    with np.errstate(invalid="ignore", divide="ignore"):
        rates = by_sample(np.diff(sums, axis=0)) / block
        shift = (twin.sums - sums[_REPEATED_BLOCKS]).mean(axis=(0, 2)) / repeated
        dither_shift = _significant_mean(
            by_sample(noisier.sums - sums[_REPEATED_BLOCKS]) / repeated
        )
        escape_rates = -np.log1p(-period * culled / group_steps) / period
        escape_rates -= np.log1p(-strayed / group_steps)
    rates[np.isnan(rates)] = -np.inf
    order = np.argsort(-rates.mean(axis=(0, 1)), kind="stable")
    return Stretching(
        rates=rates[..., order],
        # A shift that is not finite means that rounding flattened a direction in the swarm or in
        # its twin. That exponent is then unresolved, and gets the large bias 1.
        shifts=np.where(np.isfinite(shift), shift, 1)[None, order],
        dither_shift=dither_shift[order],
        unseen=np.empty((0, ndim)),
        snapshots=np.array(snapshots),
        length=length,
        steps=steps,
        lost=int(events[:, LOST].sum()),
        outside=float(events[:, OUTSIDE].sum() / steps),
        rough=float(events[:, ROUGH].sum() / steps),
        extinct=float(period * events[:, EXTINCT].sum() / steps),
        escape_rates=escape_rates,
    )


def _significant_mean(changes: Floats) -> Floats:
    """Return the mean of each column of ``changes``, or 0 where chance or rounding explains it."""
    means, errors = changes.mean(axis=0), changes.std(axis=0, ddof=1) / np.sqrt(len(changes))
    return np.where(abs(means) > _SIGNIFICANT * errors + 100 * _ROUNDING, means, 0)


def _standard_error(values: Floats) -> float:
    """Return the standard error of the mean of independent ``values``."""
    return float(values.std(ddof=1) / np.sqrt(len(values)))
