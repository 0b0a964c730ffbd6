"""A flow's Runge-Kutta loop, and the ways in which Python code probes the flow with it."""

import ctypes
from functools import cached_property

import numpy as np

from ulamgraph.arrays import Floats, Mask
from ulamgraph.errors import InputError
from ulamgraph.kernels import random_numbers
from ulamgraph.phrasing import option
from ulamgraph.spec import Spec
from ulamgraph.systems.base import TIME
from ulamgraph.systems.stepping.function import Function, Schedule
from ulamgraph.systems.user.orbit_box import solver_orbit

#: How many points test the integrator. The value is a judgement.
_SAMPLE_SIZE = 1024
#: A Runge-Kutta step evaluates the velocity this many times.
STAGES = 6


class Integrator:
    """Integrates the velocity ``function`` in the box of ``spec``."""

    def __init__(self, function: Function, spec: Spec) -> None:
        assert spec.grid and spec.tau
        if function.is_random:
            raise InputError(
                f"{function.place} draws random numbers, which no step size can integrate; return "
                f"the drift alone, and give {option('noise')}."
            )
        self.function, self.spec, self.grid = function, spec, spec.grid
        self.t0, self.is_driven = spec.t0 or 0.0, spec.t0 is not None
        self.loop = function.integrator(spec.grid, bool(spec.noise))
        self._low, high = np.array(spec.grid.bounds).T[:, :, None]
        self.sides = high - self._low
        # Choosing a step size takes about a thousand evaluations of each sample point.
        self._sample_size = _SAMPLE_SIZE
        while self._sample_size > 16 and function.affordable(3, self._sample_size) < 1000:
            self._sample_size //= 2

    def follow(self, points: Floats, t0: float, duration: float, steps: int) -> Floats:
        """Integrate ``points`` (ndim, n) from ``t0`` for ``duration``, in ``steps`` equal steps.

        Return the end points. No noise is added, and periodic axes are not wrapped.
        """
        points = np.ascontiguousarray(points, float)
        images, doubles = np.empty_like(points), ctypes.POINTER(ctypes.c_double)
        arrays = points.ctypes.data_as(doubles), images.ctypes.data_as(doubles)
        self.loop.call(*arrays, None, 0, points.shape[1], steps, t0, duration, 0.0)
        return images

    def follow_schedule(self, points: Floats, schedule: Schedule, factor: int = 1) -> Floats:
        """Integrate ``points`` through ``schedule``, with ``factor`` times as many steps."""
        for segment in schedule.segments:
            points = self.follow(points, *segment, factor * schedule.steps)
        return points

    def errors(self, images: Floats, better: Floats) -> Floats:
        """Return each image's largest error along any axis, as a share of that side of the box."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(abs(images - better) / self.sides, nan=np.inf).max(axis=0)

    def is_inside(self, points: Floats) -> Mask:
        return self.grid.locate(points.T) >= 0

    def velocity(self, points: Floats, time: float) -> Floats:
        """Return the velocity at a few ``points`` (ndim, n), with NaN where the function fails."""
        arguments = self.function.params | ({TIME: time} if self.is_driven else {})
        return self.function.values_at(points, arguments)

    def velocity_for_scipy(self, time: float, point: Floats) -> Floats:
        return self.velocity(point[:, None], time)[:, 0]

    @cached_property
    def box_sample(self) -> Floats:
        """Random points (ndim, n) from all over the box."""
        units = random_numbers.uniforms(0, self._sample_size, -3, len(self._low))
        return self._low + self.sides * units.T

    @cached_property
    def orbit_sample(self) -> Floats | None:
        """Points (ndim, n) in order along the orbit of the start, or of a point that stays inside.

        They come from SciPy's adaptive solver, which needs no step size. It is None if no orbit
        stays in the box, or if noise lets orbits go anywhere.
        """
        if self.spec.noise:
            return None
        starts = [np.array(self.spec.start)] if self.spec.start else self.box_sample.T[:8]
        for start in starts:
            orbit = solver_orbit(self.velocity_for_scipy, start, self.t0, 4 * self._sample_size).T
            if orbit.shape[1] > 16 and self.is_inside(orbit).all():
                return orbit[:, np.linspace(0, orbit.shape[1] - 1, self._sample_size).astype(int)]
        return None
