"""Chooses the orbits whose Lyapunov exponents are measured, and writes the notes on the result.

The thresholds here are judgements. docs/method.md describes the cases that they separate.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ulamgraph.analysis.lyapunov.motion import Motion
from ulamgraph.analysis.lyapunov.stretching import BLOCKS, Stretching, measure
from ulamgraph.analysis.lyapunov.tangent_orbits import Swarm
from ulamgraph.analysis.lyapunov.trial_orbits import CHAOTIC, LENGTH, Survey
from ulamgraph.analysis.result import STARTS_NOTE, point_text
from ulamgraph.arrays import Floats
from ulamgraph.errors import InputError
from ulamgraph.estimators.trajectory import scales, starts
from ulamgraph.kernels import random_numbers
from ulamgraph.partitions.grid import Grid
from ulamgraph.phrasing import option

#: The number of groups, and of orbits in each, for a system whose orbits stay in the box.
_CLOSED_SHAPE = (4, 32)
#: The same for a system whose orbits escape. A group must be large enough not to die out.
_OPEN_SHAPE = (16, 256)
#: A clone starts within this share of the box from its parent.
_CLONE_OFFSET = 1e-3
#: If no more orbits than this are lost, the system counts as closed and its orbits as independent.
_FEW_LOST = 8
#: The default number of steps, summed over all orbits.
_DEFAULT_STEPS = 2**22
#: A flow's first default measurement is shortened to about this many integrator steps.
_FIRST_WORK = 2**23
#: A default measurement is not extended beyond this many integrator steps.
_MOST_WORK = 2**26
#: A default measurement is extended while its sampling error is above this share of the exponent.
_TARGET_ERROR = 0.01
#: A flow that needs more integrator steps than this for one step is probably not smooth.
_MANY_SUBSTEPS = 1000


@dataclass(frozen=True)
class Study:
    """One measurement of a system's Lyapunov exponents.

    ``steps`` counts steps of ``motion``, summed over all orbits. If it is None, the measurement is
    extended until its error is small or a limit is reached.
    """

    motion: Motion
    grid: Grid
    steps: int | None
    seed: int
    threads: int

    def run(
        self, start: tuple[float, ...] | None, prefer_chaos: bool
    ) -> tuple[Stretching, Floats | None, list[str]]:
        """Measure the exponents, and return the stretching, the orbits' start, and notes.

        The returned start is None if orbits began all over the box. With no ``start`` given,
        ``prefer_chaos`` picks a chaotic orbit over a regular one. If orbits escape, the measurement
        is made with cloning.
        """
        survey = Survey(self.motion, self.grid, start, self.threads)
        index = (0 if survey.stays[0] else None) if start else survey.default_start(prefer_chaos)
        point = None if index is None else survey.points[index]
        stretching = None if point is None else self._measure_closed(point)
        if stretching is None or stretching.lost > _FEW_LOST or stretching.outside > 0.9:
            stretching, notes = self._measure_open(point), []
            if start and point is None:
                notes.append("The orbit from the start escapes, so orbits began all over the box.")
        else:
            notes = list(self._start_notes(stretching, survey))
        return stretching, point, [*notes, *self._accuracy_notes(stretching)]

    @property
    def _substeps(self) -> int:
        """The cost of one step, in steps of the integrator. A map's step counts as one."""
        return max(1, self.motion.substeps)

    @property
    def _first_steps(self) -> int:
        """The steps of the first measurement, summed over all orbits."""
        return self.steps or max(2**17, min(_DEFAULT_STEPS, _FIRST_WORK // self._substeps))

    def _start_points(self, shape: tuple[int, int], point: Floats | None, seed: int) -> Floats:
        """Return random starts (*shape, ndim), close to ``point``, or all over the box if None."""
        low, high = np.array(self.grid.bounds).T
        count = shape[0] * shape[1]
        uniform = random_numbers.uniforms(seed, count, -1, len(low)).reshape(*shape, -1)
        if point is None:
            return low + (high - low) * uniform
        return np.clip(point + scales.spread(self.grid, count) * (uniform - 0.5), low, high)

    def _measure_closed(self, point: Floats) -> Stretching:
        """Measure the stretching of independent orbits that start near ``point``.

        Unless the user fixed the steps, it is repeated at four times the length until it is good
        enough.
        """
        points = self._start_points(_CLOSED_SHAPE, point, self.seed)
        swarm = Swarm(self.motion, self.grid, points, self.seed, self.threads)
        swarm.stagger(starts.BURN_IN)
        length = -(-self._first_steps // (_CLOSED_SHAPE[0] * _CLOSED_SHAPE[1]))
        stretching = measure(swarm, max(starts.BURN_IN, length // 4), length)
        while (
            self.steps is None and stretching.lost <= _FEW_LOST and self._needs_longer(stretching)
        ):
            stretching = measure(swarm, 0, 4 * stretching.length)
        return stretching

    def _needs_longer(self, stretching: Stretching) -> bool:
        """Return whether to measure for four times as long, as the largest exponent is unsettled.

        That is so if it drifts or its error is above the target. A regular orbit is never extended,
        and nor is a measurement that would exceed the limit on work.
        """
        largest, weights = stretching.exponents[0], np.eye(self.grid.ndim)[0]
        is_regular = largest * stretching.length < CHAOTIC
        if is_regular or 4 * stretching.steps * self._substeps > _MOST_WORK:
            return False
        return (
            stretching.is_drifting(weights) or stretching.scatter(weights) > _TARGET_ERROR * largest
        )

    def _measure_open(self, point: Floats | None) -> Stretching:
        """Measure the stretching of the orbits that never escape, in a system where most do.

        Each escaped orbit is replaced by a clone of a survivor, so the ancestors of the population
        are orbits that stay. Orbits start near ``point``, or all over the box if it is None. Raises
        InputError if the population keeps dying out.
        """
        (groups, count), results = _OPEN_SHAPE, []
        length = -(-self._first_steps // (groups * count))
        # The second run has a quarter of the population and four times the clone offset, and so
        # about four times the bias. A third of the difference then estimates the first run's bias.
        for seed, factor in (self.seed, 1), (self.seed + 1, 4):
            points = self._start_points((groups, count // factor), point, seed)
            swarm = Swarm(
                self.motion, self.grid, points, seed, self.threads, _CLONE_OFFSET * factor
            )
            burn_in = max(200 if point is None else starts.BURN_IN, length // 4)
            results.append(measure(swarm, burn_in, length, clones=True))
            if results[0].extinct > 0.01:
                raise InputError(
                    "Orbits leave the box, and none could be found that stays, so there is no "
                    f"exponent; check {option('bounds')} and {option('periodic')}."
                )
        fine, coarse = results
        escape_shift = float(coarse.escape_rates.mean() - fine.escape_rates.mean()) / 3
        with np.errstate(invalid="ignore"):
            shift = np.nan_to_num((coarse.exponents - fine.exponents) / 3, posinf=0, neginf=0)
        return replace(fine, shifts=np.vstack([fine.shifts, shift]), escape_shift=escape_shift)

    def _start_notes(self, stretching: Stretching, survey: Survey) -> Iterator[str]:
        """Yield notes if the largest exponent depends on which orbit is followed.

        One note says that the measured orbits disagree among themselves, in both halves of the
        time. The other says that trial orbits from elsewhere in the box give another exponent.
        """
        rates = np.maximum(stretching.rates[..., 0], -1e3)
        largest, per_orbit = rates.mean(), rates.mean(axis=0)
        early, late = rates[: BLOCKS // 2].mean(axis=0), rates[BLOCKS // 2 :].mean(axis=0)
        is_spread = min(np.ptp(early), np.ptp(late)) * stretching.length > 2 * CHAOTIC
        if is_spread and np.corrcoef(early, late)[0, 1] > 0.7:
            low, high = np.array([per_orbit.min(), per_orbit.max()]) / self.motion.duration
            yield (
                f"Orbits from one start have different largest exponents, from {low:.3g} to "
                f"{high:.3g}. They reach different attractors or stick near islands, and the "
                "result is their mean."
            )
        noise = per_orbit.std() * np.sqrt(max(1, stretching.length / LENGTH))
        differs = abs(survey.largest - largest) > 8 * noise + CHAOTIC / LENGTH
        if largest * LENGTH > 4 * CHAOTIC:
            differs |= ~survey.is_chaotic
        differs &= survey.stays
        # If the measured orbit is regular and others are chaotic, report those: they matter most.
        if largest * LENGTH < CHAOTIC and (differs & survey.is_chaotic).any():
            differs &= survey.is_chaotic
        if differs.any():
            other = survey.median_orbit(differs)
            yield (
                f"{STARTS_NOTE}{differs.sum()} of {survey.stays.sum()} trial orbits across the box "
                "give other values, as in an island or on another attractor. The orbit from "
                f"{option('start')} {point_text(survey.points[other])} has a largest exponent near "
                f"{round(survey.largest[other], 3) / self.motion.duration + 0:.2g}."
            )

    def _accuracy_notes(self, stretching: Stretching) -> Iterator[str]:
        """Yield notes on escape, a non-smooth function, and unresolved or drifting exponents."""
        if stretching.lost:
            rate = stretching.escape_rates.mean() / self.motion.duration
            error = stretching.escape_error / self.motion.duration
            yield (
                f"Orbits escape, at the rate {rate:.3g} ± {error:.1g}, so the exponents describe "
                "the orbits that never escape, and the Kaplan-Yorke dimension overestimates the "
                f"dimension of their set. If the box is just too small, widen {option('bounds')}."
            )
        elif stretching.outside:
            yield f"Orbits spend {100 * stretching.outside:.2g} % of the time outside the box."
        if stretching.rough > 0.01 or self.motion.substeps > _MANY_SUBSTEPS:
            yield (
                "The function is not smooth along the orbits, or loses most of its digits to "
                "rounding, so the exponents may be wrong by more than their error bars."
            )
        drifting = []
        for rank, weights in enumerate(np.eye(self.grid.ndim), 1):
            if stretching.exponents[rank - 1] == -np.inf:
                yield f"Exponent {rank} is -inf: a step flattens a direction, to within rounding."
            elif stretching.bias(weights) > max(0.05, 3 * stretching.scatter(weights)):
                yield f"Exponent {rank} is too negative to resolve, and may really be far lower."
            elif stretching.is_drifting(weights):
                drifting.append(str(rank))
        if drifting:
            yield (
                f"Exponent {' and '.join(drifting)} was still drifting, as happens on a regular or "
                "sticky orbit or after a long transient. The error bar includes the drift; raise "
                f"{option('steps')} to see where the exponent settles."
            )
