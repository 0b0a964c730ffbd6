"""An independent integrator for the flows of ``dysts``. It shares no code with ulamgraph.

It follows one orbit and a close neighbour with adaptive Dormand-Prince steps, and pulls the
neighbour back at fixed times (Benettin's method). The mean logarithm of the stretching is the
largest Lyapunov exponent. Unlike a tangent vector, a neighbour also feels a jump in the velocity.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from scipy.integrate import RK45

#: The neighbour's distance and the error allowed in a step, as shares of the orbit's size. The
#: second must be far below the first, or the error at a jump would pass for stretching.
SEPARATION, TOLERANCE = 1e-6, 1e-10
#: The orbit ends early after this many steps, which take about a second.
MOST_STEPS = 2_500_000

_VECTOR = numba.float64[::1]
_VELOCITY = numba.void(_VECTOR, _VECTOR)
_A, _B, _E = (np.ascontiguousarray(table) for table in (RK45.A, RK45.B, RK45.E))
#: Calls in dysts that Numba lacks, and what replaces them.
_REWRITES = {
    r"np\.matmul": "np.dot",
    r"np\.heaviside\((\w+), 0\)": r"(1.0 * (\1 > 0))",
    r"np\.min\((\S+), axis=1\)": r"np.array([row.min() for row in \1])",
    r"np\.hstack\(\[(.*)\]\)": r"np.hstack((\1))",
    r"@\w+\n|self, ": "",
}


def _compiled_method(system: Any, name: str) -> Callable:
    """Compile a method of ``system``, with the attributes that it reads as constants."""
    method = getattr(system, name)
    source = textwrap.dedent(inspect.getsource(getattr(method, "py_func", method)))
    scope: dict[str, Any] = {"np": np}
    for attribute in set(re.findall(r"self\.(\w+)", source)):
        value = getattr(system, attribute)
        if callable(value):
            value = _compiled_method(system, attribute)
        elif np.ndim(value):
            value = np.array(value, float)
        scope[f"self_{attribute}"] = value
    source = source.replace("self.", "self_")
    for pattern, replacement in _REWRITES.items():
        source = re.sub(pattern, replacement, source)
    exec(source, scope)
    return numba.njit(scope[name], error_model="numpy")


def compiled_velocity(system: Any) -> Callable:
    """Return ``velocity(point, out)``, compiled from the equations of a dysts flow."""
    axes = range(len(system.ic))
    if type(system).rhs.__qualname__ == "DynSys.rhs":
        function = numba.njit(getattr(system._rhs, "py_func", system._rhs), error_model="numpy")
        values = [repr(float(value)) for value in system.param_list]
        arguments = ", ".join([*(f"point[{axis}]" for axis in axes), "0.0", *values])
    else:
        function, arguments = _compiled_method(system, "rhs"), "point, 0.0"
    lines = [f"v = function({arguments})", *(f"out[{axis}] = v[{axis}]" for axis in axes)]
    scope = {"function": function}
    exec(f"def velocity(point, out): {'; '.join(lines)}", scope)
    return numba.njit(_VELOCITY)(scope["velocity"])


def _follow(velocity, start, size, interval, points, stretching):
    """Fill in a point and the log stretching for each interval. Return how many were reached."""
    n = len(start)
    pair, trial, slopes = np.empty((2, n)), np.empty((2, n)), np.empty((7, n))
    point, slope = np.empty(n), np.empty(n)
    for i in range(n):
        pair[0, i], pair[1, i] = start[i], start[i] + SEPARATION * size[i] * np.cos(i + 1.0)
    step, steps = interval / 100, 0
    for sample in range(len(points)):
        left = interval
        while left > 0:
            h, error, steps = min(step, left), 1e-10, steps + 1
            for orbit in range(2):
                for stage in range(7):
                    for i in range(n):
                        total = 0.0
                        for j in range(stage):
                            total += (_A[stage, j] if stage < 6 else _B[j]) * slopes[j, i]
                        point[i] = pair[orbit, i] + h * total
                    velocity(point, slope)
                    for i in range(n):
                        slopes[stage, i] = slope[i]
                for i in range(n):
                    trial[orbit, i], total = point[i], 0.0
                    for j in range(7):
                        total += _E[j] * slopes[j, i]
                    excess = abs(h * total) / (TOLERANCE * (abs(point[i]) + 0.01 * size[i]))
                    error = max(error, excess if np.isfinite(excess) else 1e10)
            if error <= 1:
                pair, trial, left = trial, pair, left - h
            if error > 1 or h == step:
                step = h * min(4.0, max(0.2, 0.9 * error**-0.2))
            if steps > MOST_STEPS:
                return sample
        square = 0.0
        for i in range(n):
            square += ((pair[1, i] - pair[0, i]) / size[i]) ** 2
        growth = np.sqrt(square) / SEPARATION
        stretching[sample] = np.log(growth)
        for i in range(n):
            points[sample, i] = pair[0, i]
            pair[1, i] = pair[0, i] + (pair[1, i] - pair[0, i]) / growth
    return len(points)


@cache
def _compiled_follow() -> Callable:
    """Compile the integrator once for all flows: it calls the velocity by address."""
    function, matrix = numba.types.FunctionType(_VELOCITY), numba.float64[:, ::1]
    signature = numba.int64(function, _VECTOR, _VECTOR, numba.float64, matrix, _VECTOR)
    return numba.njit(signature, error_model="numpy")(_follow)


def reference_orbit(system: Any, interval: float, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return up to ``samples`` points (n, ndim), ``interval`` apart, and the stretching rates (n).

    The first twentieth is dropped as burn-in. The compiled velocity is checked against Python's.
    """
    velocity, start = compiled_velocity(system), np.array(system.ic, float)
    points, stretching = np.empty((samples, len(start))), np.empty(samples)
    size = np.full(len(start), abs(start).max())
    for count in (400, samples):  # The short orbit only measures the size of each axis.
        reached = _compiled_follow()(velocity, start, size, interval, points[:count], stretching)
        size = points[:reached].std(axis=0)
    slope = np.empty(len(start))
    for point in points[: reached : max(1, reached // 20)]:
        velocity(point, slope)
        np.testing.assert_allclose(slope, system.rhs(point, 0.0), 1e-7, 1e-9 * abs(slope).max())
    kept = slice(reached // 20, reached)
    return points[kept], stretching[kept] / interval
