"""A flow as machine code, with as many steps as a sample of points shows its tolerance to need."""

import ctypes
import math

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.compiler.call_by_address import FLOW_SIGNATURE
from ulamgraph.compiler.intrinsics import row_at
from ulamgraph.errors import InputError
from ulamgraph.kernels import random_numbers
from ulamgraph.phrasing import option
from ulamgraph.progress import log
from ulamgraph.spec import Spec
from ulamgraph.systems.base import TIME
from ulamgraph.systems.stepping import jit, runge_kutta
from ulamgraph.systems.stepping.compiled import Compiled, Function, machine_code
from ulamgraph.systems.user import library_calls

Points = Floats

_SAMPLE, _FEWEST = 1024, 32
#: This share of the sample keeps to the tolerance. No step size serves a point on a separatrix.
_SHARE = 0.99
_MANY_STEPS, _MOST_STEPS = 3000, 100_000
#: The formula is stable while the step times the fastest rate is below about 3.
_STABLE = 2.5
#: Orbits that start together are given this many of the flow's fastest times to part.
_PARTING = 2000

_MOVE_ALL = """
def move_all(points, images, streams, tick, n):
    integrate(points, images, streams, tick, n, {steps}, {t0!r}, {tau!r}, {noise!r})
"""


class CompiledFlow(Compiled):
    """``steps`` is how many the integrator takes in the time tau. Workers are told it."""

    def __init__(self, function: Function, spec: Spec, steps: int | None = None) -> None:
        assert spec.grid and spec.tau and spec.tolerance
        if library_calls.draws_random_numbers(function.routine):
            raise InputError(
                f"{jit.place_of(function.routine)} draws random numbers, which no step size can "
                f"integrate; return the drift alone, and give {option('noise')}."
            )
        self._function, self._spec, self._box = function, spec, spec.grid
        self.tau, self._t0, self._tolerance = spec.tau, spec.t0 or 0.0, spec.tolerance
        source = runge_kutta.source(function, spec.grid, bool(spec.noise))
        self.integrate = machine_code(source, function, FLOW_SIGNATURE, row_at=row_at)
        low, high = np.array(spec.grid.bounds).T[:, :, None]
        self._sides = high - low
        self.sample = low + self._sides * random_numbers.uniforms(0, _SAMPLE, -3, len(low)).T
        self.fastest_rate = self._fastest_rate()
        self.steps = steps or self.steps_needed()
        fixed = {"steps": self.steps, "t0": self._t0, "tau": self.tau, "noise": spec.noise or 0.0}
        self._loop = machine_code(_MOVE_ALL.format(**fixed), function, integrate=self.integrate)

    def __reduce__(self) -> tuple[object, ...]:
        return CompiledFlow, (self._function, self._spec, self.steps)

    @property
    def address(self) -> int:
        return int(self._loop.address)

    @property
    def parting_steps(self) -> int:
        return min(math.ceil(_PARTING / (self.fastest_rate * self.tau or _PARTING)), 10**6)

    def follow(self, points: Points, t0: float, duration: float, steps: int) -> Points:
        """Where ``points``, of shape (ndim, n), are after ``duration``: no noise, no wrapping."""
        points = np.ascontiguousarray(points, float)
        images, doubles = np.empty_like(points), ctypes.POINTER(ctypes.c_double)
        arrays = points.ctypes.data_as(doubles), images.ctypes.data_as(doubles)
        self.integrate.ctypes(*arrays, None, 0, points.shape[1], steps, t0, duration, 0.0)
        return images

    def velocity(self, points: Points, time: float) -> Points:
        arguments = self._function.params | ({TIME: time} if self._spec.t0 is not None else {})
        return self._function.values_at(points, arguments)

    def _fastest_rate(self) -> float:
        """How fast neighbours part or close up: the spectral radius of the velocity's Jacobian."""
        nudges, rates = 1e-6 * np.diagflat(self._sides)[:, :, None], []
        for phase, points in zip(
            (0, 0.27, 0.55, 0.83), np.split(self.sample[:, :256], 4, 1), strict=True
        ):
            time = self._t0 + phase * self.tau
            here = self.velocity(points, time)
            with np.errstate(all="ignore"):
                slopes = [(self.velocity(points + n, time) - here) / n.sum() for n in nudges]
            jacobians = np.transpose(slopes, (2, 1, 0))
            jacobians = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]
            rates += abs(np.linalg.eigvals(jacobians)).max(axis=1).tolist()
        if not rates:
            raise self.failure(self.sample[:, 0])
        # Rounded, so that another processor's LAPACK leads to the same steps.
        return float(f"{np.quantile(rates, _SHARE):.3g}")

    def steps_needed(self, reporting: bool = True) -> int:
        turns = self.fastest_rate * self.tau
        # Splitting the noise off misses a variance by a third of (rate × step)².
        share = math.sqrt(3 * self._tolerance) if self._spec.noise else _STABLE
        steps = max(1, math.ceil(turns / min(share, _STABLE)))
        while steps <= _MOST_STEPS:
            errors = self._errors(steps)
            typical = float(np.quantile(errors, _SHARE, method="higher"))
            if typical <= self._tolerance:
                if reporting:
                    self._report(steps, errors)
                return steps
            steps = math.ceil(steps * min(max(1.05 * (typical / self._tolerance) ** 0.2, 1.15), 4))
        if turns / _STABLE > _MOST_STEPS:
            cause = (
                f"is stiff: its fastest rate is {self.fastest_rate:.3g}, for a step of {self.tau:g}"
            )
        else:
            cause = "is stiff, not smooth, or too chaotic to be followed for so long"
        raise InputError(
            f"{jit.place_of(self._function.routine)} {cause}, so {_MOST_STEPS:,} steps do not meet "
            f"the tolerance {self._tolerance:g}; shorten {option('tau')}, loosen "
            f"{option('tolerance')}, or take the fast variable out of the equations."
        )

    def _errors(self, steps: int) -> Points:
        """Of the points that end in the box, as a share of it, against steps a third as long.

        Where nearly all escape, those that are still there at half the time count too, and so on.
        """
        points = self.sample[:, : _SAMPLE if steps <= _MANY_STEPS else _SAMPLE // 8]
        found, step = np.empty(0), self.tau / steps
        while steps and len(found) < _FEWEST:
            rough, fine = (self.follow(points, self._t0, step * steps, n * steps) for n in (1, 3))
            with np.errstate(invalid="ignore"):
                errors = np.nan_to_num(abs(rough - fine) / self._sides, nan=np.inf).max(axis=0)
            stays = (self._box.locate(rough.T) >= 0) | (self._box.locate(fine.T) >= 0)
            found, steps = np.append(found, errors[stays]), steps // 2
        return found if len(found) else np.zeros(1)

    def _report(self, steps: int, errors: Points) -> None:
        if steps > _MANY_STEPS:
            log.warning(
                "The flow needs %s steps of the integrator for each of its own, so it counts "
                "slowly. It may be stiff, or not smooth; a looser %s would be quicker.",
                f"{steps:,}",
                option("tolerance"),
            )
        if n_astray := int((errors > max(100 * self._tolerance, 0.1 / max(self._box.shape))).sum()):
            log.warning(
                "%d of %d sample points miss the tolerance by over a tenth of a cell, as those "
                "next to a separatrix or a singularity do.",
                n_astray,
                len(errors),
            )

    def require_repeatable(self) -> None:
        """Each step starts at t0 again, which continues an orbit only if tau is a period."""
        if self._spec.t0 is None:
            return
        points = self.sample[:, :32]
        for phase in 0, 0.13, 0.41, 0.77:
            now, later = (self.velocity(points, self._t0 + (phase + n) * self.tau) for n in (0, 1))
            if np.nanmax(abs(later - now), initial=0) > 1e-4 * np.nanmax(abs(now), initial=0):
                raise InputError(
                    f"The flow is driven, so its trajectories need {option('tau')} to be a period "
                    f"of the drive, and {self.tau:g} is not; give one, or use the cells method."
                )
        log.info("The flow is driven, so trajectories need tau to be a period: %g is.", self.tau)

    def failure(self, point: Floats) -> InputError:
        time = {} if self._spec.t0 is None else {TIME: self._t0}
        if not np.isfinite(self.velocity(point[:, None], self._t0)).all():
            return self._function.failure(point, **time)
        place = ", ".join(f"{n}={float(v)!r}" for n, v in zip(self._box.names, point, strict=True))
        return InputError(
            f"{jit.place_of(self._function.routine)} fails, or yields NaN or infinity, on the "
            f"orbit from the point {place}, within {self.tau:g} of it; mend it, or the bounds."
        )
