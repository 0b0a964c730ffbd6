"""Compiles a flow's integrator, and chooses its step size by testing a sample of points."""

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
from ulamgraph.systems.stepping.compiled import Compiled, Function, compile_loop
from ulamgraph.systems.user import library_calls

# docs/method.md describes how the step is chosen. Apart from the stability limit, these values are
# judgements: no measurement is recorded for them.
#: How many random points of the box test the integrator.
_SAMPLE_SIZE = 1024
#: The error estimate needs this many sample points that stay in the box.
_FEWEST_INSIDE = 32
#: This fraction of the sample must meet the tolerance. No step size serves a point on a separatrix.
_QUANTILE = 0.99
#: Above this many integrator steps in one tau, the sample is cut to an eighth, and we warn.
_MANY_STEPS = 3000
#: A flow that needs more integrator steps than this in one tau is refused.
_MOST_STEPS = 100_000
#: The largest step size times the fastest rate. The Runge-Kutta formula is stable up to about 3.
_STABILITY_LIMIT = 2.5
#: The burn-in that lets orbits from nearby starts separate, in units of 1 / the fastest rate.
_BURN_IN = 2000

_MOVE_ALL = """
def move_all(points, images, streams, tick, n):
    integrate(points, images, streams, tick, n, {steps}, {t0!r}, {tau!r}, {noise!r})
"""


class CompiledFlow(Compiled):
    """A flow, compiled into a loop that integrates many points for the time tau.

    ``steps`` is the number of Runge-Kutta steps in that time. If it is not given, it is chosen to
    meet the spec's tolerance. It is pickled, so that workers do not have to choose it again.
    """

    def __init__(self, function: Function, spec: Spec, steps: int | None = None) -> None:
        assert spec.grid and spec.tau and spec.tolerance
        if library_calls.draws_random_numbers(function.routine):
            raise InputError(
                f"{jit.place_of(function.routine)} draws random numbers, which no step size can "
                f"integrate; return the drift alone, and give {option('noise')}."
            )
        self._function, self._spec, self._grid = function, spec, spec.grid
        self.tau, self._t0, self._tolerance = spec.tau, spec.t0 or 0.0, spec.tolerance
        source = runge_kutta.source(function, spec.grid, bool(spec.noise))
        self.integrate = compile_loop(source, function, FLOW_SIGNATURE, row_at=row_at)
        low, high = np.array(spec.grid.bounds).T[:, :, None]
        self._sides = high - low
        self.sample = low + self._sides * random_numbers.uniforms(0, _SAMPLE_SIZE, -3, len(low)).T
        self.fastest_rate = self._measure_fastest_rate()
        self.steps = steps or self.steps_needed()
        fixed = {"steps": self.steps, "t0": self._t0, "tau": self.tau, "noise": spec.noise or 0.0}
        self._loop = compile_loop(_MOVE_ALL.format(**fixed), function, integrate=self.integrate)

    def __reduce__(self) -> tuple[object, ...]:
        return CompiledFlow, (self._function, self._spec, self.steps)

    @property
    def burn_in_steps(self) -> int:
        return min(math.ceil(_BURN_IN / (self.fastest_rate * self.tau or _BURN_IN)), 10**6)

    def follow(self, points: Floats, t0: float, duration: float, steps: int) -> Floats:
        """Integrate ``points`` (ndim, n) from ``t0`` for ``duration``, in ``steps`` equal steps.

        Return the end points. No noise is added, and periodic axes are not wrapped.
        """
        points = np.ascontiguousarray(points, float)
        images, doubles = np.empty_like(points), ctypes.POINTER(ctypes.c_double)
        arrays = points.ctypes.data_as(doubles), images.ctypes.data_as(doubles)
        self.integrate.ctypes(*arrays, None, 0, points.shape[1], steps, t0, duration, 0.0)
        return images

    def velocity(self, points: Floats, time: float) -> Floats:
        """Return the velocity at a few ``points`` (ndim, n), with NaN where the function fails."""
        arguments = self._function.params | ({TIME: time} if self._spec.t0 is not None else {})
        return self._function.values_at(points, arguments)

    def _measure_fastest_rate(self) -> float:
        """Return the fastest rate at which nearby orbits separate or converge.

        It is the 99th percentile, over 256 sample points, of the spectral radius of the velocity's
        Jacobian, which is found by finite differences.
        """
        nudges, rates = 1e-6 * np.diagflat(self._sides)[:, :, None], []
        phases = 0, 0.27, 0.55, 0.83  # Arbitrary fractions of tau, in case the flow is driven.
        for phase, points in zip(phases, np.split(self.sample[:, :256], 4, 1), strict=True):
            time = self._t0 + phase * self.tau
            here = self.velocity(points, time)
            with np.errstate(all="ignore"):
                slopes = [(self.velocity(points + n, time) - here) / n.sum() for n in nudges]
            jacobians = np.transpose(slopes, (2, 1, 0))
            jacobians = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]
            rates += abs(np.linalg.eigvals(jacobians)).max(axis=1).tolist()
        if not rates:
            raise self.failure(self.sample[:, 0])
        # Round to three digits, so that another processor's LAPACK leads to the same step size.
        return float(f"{np.quantile(rates, _QUANTILE):.3g}")

    def steps_needed(self, reporting: bool = True) -> int:
        """Return a number of integrator steps per tau at which the sample meets the tolerance.

        The search starts from the fewest stable steps, and raises InputError above ``_MOST_STEPS``.
        With ``reporting``, it warns if the result is slow, or inexact for some points.
        """
        rate_times_tau = self.fastest_rate * self.tau
        # Adding the noise between steps gives a variance the relative error (rate × step)² / 3.
        limit = math.sqrt(3 * self._tolerance) if self._spec.noise else _STABILITY_LIMIT
        steps = max(1, math.ceil(rate_times_tau / min(limit, _STABILITY_LIMIT)))
        while steps <= _MOST_STEPS:
            errors = self._sample_errors(steps)
            error = float(np.quantile(errors, _QUANTILE, method="higher"))
            if error <= self._tolerance:
                if reporting:
                    self._warn_if_slow_or_inexact(steps, errors)
                return steps
            # The error falls as steps⁻⁵. Aim 5 % higher, and grow by a factor of 1.15 to 4.
            steps = math.ceil(steps * min(max(1.05 * (error / self._tolerance) ** 0.2, 1.15), 4))
        if rate_times_tau / _STABILITY_LIMIT > _MOST_STEPS:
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

    def _sample_errors(self, steps: int) -> Floats:
        """Return the integration errors of the sample points that end in the box, for ``steps``.

        An error is the largest difference along any axis from a run with three times as many steps,
        as a fraction of that side of the box. If nearly all points escape, those that are still
        inside at half the time are added, and so on.
        """
        points = self.sample[:, : _SAMPLE_SIZE if steps <= _MANY_STEPS else _SAMPLE_SIZE // 8]
        kept, step = np.empty(0), self.tau / steps
        while steps and len(kept) < _FEWEST_INSIDE:
            coarse, fine = (self.follow(points, self._t0, step * steps, n * steps) for n in (1, 3))
            with np.errstate(invalid="ignore"):
                errors = np.nan_to_num(abs(coarse - fine) / self._sides, nan=np.inf).max(axis=0)
            stays = (self._grid.locate(coarse.T) >= 0) | (self._grid.locate(fine.T) >= 0)
            kept, steps = np.append(kept, errors[stays]), steps // 2
        return kept if len(kept) else np.zeros(1)

    def _warn_if_slow_or_inexact(self, steps: int, errors: Floats) -> None:
        """Warn if ``steps`` is very large, or if some ``errors`` far exceed the tolerance."""
        if steps > _MANY_STEPS:
            log.warning(
                "The flow needs %s integrator steps for each step of the network, so counting is "
                "slow. It may be stiff, or not smooth; a larger %s would be faster.",
                f"{steps:,}",
                option("tolerance"),
            )
        if n_inexact := int(
            (errors > max(100 * self._tolerance, 0.1 / max(self._grid.shape))).sum()
        ):
            log.warning(
                "%d of %d sample points have an integration error of over a tenth of a cell, and "
                "may land in the wrong cell. That is usual next to a separatrix or a singularity.",
                n_inexact,
                len(errors),
            )

    def require_repeatable(self) -> None:
        """Raise InputError if the flow is driven and tau is not a period of the drive.

        Every step starts again at the time t0, so only then does it continue the orbit.
        """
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
        log.info("The flow is driven, and tau = %g is a period of it, as orbits need.", self.tau)

    def failure(self, point: Floats) -> InputError:
        """Return the error for a velocity that fails at ``point``, or on the orbit from it."""
        time = {} if self._spec.t0 is None else {TIME: self._t0}
        if not np.isfinite(self.velocity(point[:, None], self._t0)).all():
            return self._function.failure(point, **time)
        place = ", ".join(f"{n}={float(v)!r}" for n, v in zip(self._grid.names, point, strict=True))
        return InputError(
            f"{jit.place_of(self._function.routine)} fails, or yields NaN or infinity, on the "
            f"orbit from the point {place}, within the time {self.tau:g}; fix it or the bounds."
        )
