"""Chooses the orbits whose exponents are measured, and says what is in doubt."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ulamgraph.analysis.lyapunov import trial_orbits
from ulamgraph.analysis.lyapunov.motion import Motion
from ulamgraph.analysis.lyapunov.stretching import BLOCKS, Stretching, measure
from ulamgraph.analysis.lyapunov.tangent_orbits import Swarm
from ulamgraph.analysis.lyapunov.trial_orbits import Survey
from ulamgraph.analysis.result import STARTS_NOTE, point_text
from ulamgraph.arrays import Floats
from ulamgraph.errors import InputError
from ulamgraph.estimators.trajectory import scales, starts
from ulamgraph.kernels import random_numbers
from ulamgraph.partitions.grid import Grid
from ulamgraph.phrasing import option

#: Groups, and orbits in each. Where orbits escape, a group must be large enough not to die out.
_CLOSED, _OPEN = (4, 32), (16, 256)
#: A clone starts within this share of the box of its parent.
_OFFSET = 1e-3
#: With no more orbits lost than this, the rest still count as independent.
_FEW_LOST = 8
#: By default: the steps of all orbits; and the integrator's steps at first, and at the most.
_STEPS, _FIRST_WORK, _MOST_WORK = 2**22, 2**23, 2**26
#: A default run is made longer while it drifts, or its error is above this share of the exponent.
_WANTED = 0.01
_MANY_SUBSTEPS = 1000


@dataclass(frozen=True)
class Study:
    """``steps`` are of ``motion``, for all orbits together, and None leaves them to the errors."""

    motion: Motion
    grid: Grid
    steps: int | None
    seed: int
    threads: int

    def run(
        self, start: tuple[float, ...] | None, prefer_chaos: bool
    ) -> tuple[Stretching, Floats | None, list[str]]:
        """The stretching, where its orbits began, and notes."""
        tried = Survey(self.motion, self.grid, start, self.threads)
        index = (0 if tried.stays[0] else None) if start else tried.usual(prefer_chaos)
        point = None if index is None else tried.points[index]
        found = None if point is None else self._closed(point)
        if found is None or found.lost > _FEW_LOST or found.outside > 0.9:
            found, notes = self._open(point), []
            if start and point is None:
                notes.append("The orbit from the start escapes, so orbits began all over the box.")
        else:
            notes = list(self._other_orbits(found, tried))
        return found, point, [*notes, *self._doubts(found)]

    @property
    def _substeps(self) -> int:
        return max(1, self.motion.substeps)

    @property
    def _first_steps(self) -> int:
        return self.steps or max(2**17, min(_STEPS, _FIRST_WORK // self._substeps))

    @property
    def _largest(self) -> Floats:
        return np.eye(self.grid.ndim)[0]

    def _points(self, shape: tuple[int, int], point: Floats | None, seed: int) -> Floats:
        low, high = np.array(self.grid.bounds).T
        count = shape[0] * shape[1]
        chances = random_numbers.uniforms(seed, count, -1, len(low)).reshape(*shape, -1)
        if point is None:
            return low + (high - low) * chances
        return np.clip(point + scales.spread(self.grid, count) * (chances - 0.5), low, high)

    def _closed(self, point: Floats) -> Stretching:
        points = self._points(_CLOSED, point, self.seed)
        swarm = Swarm(self.motion, self.grid, points, self.seed, self.threads)
        swarm.stagger(starts.BURN_IN)
        length = -(-self._first_steps // (_CLOSED[0] * _CLOSED[1]))
        found = measure(swarm, max(starts.BURN_IN, length // 4), length)
        while self.steps is None and found.lost <= _FEW_LOST and self._needs_longer(found):
            found = measure(swarm, 0, 4 * found.length)
        return found

    def _needs_longer(self, found: Stretching) -> bool:
        largest, first = found.exponents[0], self._largest
        if (
            4 * found.steps * self._substeps > _MOST_WORK
            or largest * found.length < trial_orbits.CHAOTIC
        ):
            return False
        return found.is_drifting(first) or found.scatter(first) > _WANTED * largest

    def _open(self, point: Floats | None) -> Stretching:
        """The orbits that never leave, which are the ancestors of a population that is kept up."""
        (groups, count), results = _OPEN, []
        length = -(-self._first_steps // (groups * count))
        # The second has a quarter of the population and four times the offset, and so about four
        # times the bias.
        for seed, by in (self.seed, 1), (self.seed + 1, 4):
            points = self._points((groups, count // by), point, seed)
            swarm = Swarm(self.motion, self.grid, points, seed, self.threads, _OFFSET * by)
            burn_in = max(200 if point is None else starts.BURN_IN, length // 4)
            results.append(measure(swarm, burn_in, length, clones=True))
            if results[0].extinct > 0.01:
                raise InputError(
                    "Orbits leave the box, and none could be found that stays, so there is no "
                    f"exponent; check {option('bounds')} and {option('periodic')}."
                )
        fine, rough = results
        escape_shift = float(rough.escape_rates.mean() - fine.escape_rates.mean()) / 3
        with np.errstate(invalid="ignore"):
            shift = (rough.exponents - fine.exponents) / 3
        return replace(fine.shifted_by(shift), escape_shift=escape_shift)

    def _other_orbits(self, found: Stretching, tried: Survey) -> Iterator[str]:
        rates = np.maximum(found.rates[..., 0], -1e3)
        largest, own = rates.mean(), rates.mean(axis=0)
        early, late = rates[: BLOCKS // 2].mean(axis=0), rates[BLOCKS // 2 :].mean(axis=0)
        is_spread = min(np.ptp(early), np.ptp(late)) * found.length > 2 * trial_orbits.CHAOTIC
        if is_spread and np.corrcoef(early, late)[0, 1] > 0.7:
            low, high = np.array([own.min(), own.max()]) / self.motion.duration
            yield (
                f"Orbits from one start keep to different largest exponents, from {low:.3g} to "
                f"{high:.3g}. They reach different attractors or stick near islands, and the "
                "result is their mean."
            )
        chance = own.std() * np.sqrt(max(1, found.length / trial_orbits.LENGTH))
        differs = (
            abs(tried.largest - largest) > 8 * chance + trial_orbits.CHAOTIC / trial_orbits.LENGTH
        )
        if largest * trial_orbits.LENGTH > 4 * trial_orbits.CHAOTIC:
            differs |= ~tried.is_chaotic
        differs &= tried.stays
        # Chaos beside a regular orbit is what a user most needs to hear of.
        if (
            largest * trial_orbits.LENGTH < trial_orbits.CHAOTIC
            and (differs & tried.is_chaotic).any()
        ):
            differs &= tried.is_chaotic
        if differs.any():
            other = tried.typical(differs)
            yield (
                f"{STARTS_NOTE}{differs.sum()} of {tried.stays.sum()} orbits "
                "from all over the box differ, as in an island or on another attractor. That from "
                f"{option('start')} {point_text(tried.points[other])} has a largest exponent near "
                f"{round(tried.largest[other], 3) / self.motion.duration + 0:.2g}."
            )

    def _doubts(self, found: Stretching) -> Iterator[str]:
        if found.lost:
            rate = found.escape_rates.mean() / self.motion.duration
            error = found.escape_error / self.motion.duration
            yield (
                f"Orbits escape, at the rate {rate:.3g} ± {error:.1g}, so the exponents are of "
                "those that stay for ever, and the Kaplan-Yorke dimension is above that of their "
                f"set. If the box is merely too small, widen {option('bounds')}."
            )
        elif found.outside:
            yield f"Orbits spend {100 * found.outside:.2g} % of the time outside the box."
        if found.rough > 0.01 or self.motion.substeps > _MANY_SUBSTEPS:
            yield (
                "The function is not smooth where the orbits go, or has lost most of its digits, "
                "so its derivatives and the exponents may be wrong by more than the errors."
            )
        drifting = []
        for rank, weights in enumerate(np.eye(self.grid.ndim), 1):
            if found.exponents[rank - 1] == -np.inf:
                yield f"Exponent {rank} is -inf: a step flattens a direction, to within rounding."
            elif found.bias(weights) > max(0.05, 3 * found.scatter(weights)):
                yield f"Exponent {rank} is beyond what differences resolve, and may be far lower."
            elif found.is_drifting(weights):
                drifting.append(str(rank))
        if drifting:
            yield (
                f"Exponent {' and '.join(drifting)} had not settled, as on a regular or sticky "
                "orbit or after a long transient. The error includes the drift; more "
                f"{option('steps')} would show where it ends."
            )
