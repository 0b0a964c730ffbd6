"""Compares a way of running a function with the user's own Python, on a sample of points."""

import hashlib
from contextlib import suppress

import numpy as np

from ulamgraph.arrays import Floats, Mask
from ulamgraph.errors import InputError
from ulamgraph.spec import Spec
from ulamgraph.systems.base import TIME
from ulamgraph.systems.stepping.function import Function, MalformedResult
from ulamgraph.systems.stepping.interpreted import PythonFunction
from ulamgraph.systems.user.evaluation import quietly

#: The points of the box that are compared, and the times at which a driven flow is. With 256
#: points, a fault in 2 % of the box is found 199 times in 200.
_N_POINTS = 256
_N_TIMES = 16
#: The steps of a map's orbit that are compared too, since its attractor may be tiny.
_N_ITERATES = 32
#: Values agree within this share of their size, which allows for single precision in a table;
#: or within this share of a typical value, which allows for cancellation.
_RELATIVE = 1e-6
_OF_TYPICAL = 1e-9
#: A point is moved by these shares of the box, to see how much rounding can change its value.
_NUDGES = 1e-13, -1e-13, 1e-10, -1e-10
#: A random function is drawn this many times, at each of this many points. Equal distributions then
#: differ by a quarter in some quantile with a probability of about 1e-8.
_N_DRAWS = 300
_N_RANDOM_POINTS = 8


class Reference:
    """The values that the user's own Python function gives at a sample of points."""

    def __init__(self, python: PythonFunction, spec: Spec) -> None:
        assert spec.grid is not None
        self.python, random = python, np.random.default_rng(0)
        low, high = np.array(spec.grid.bounds).T[:, :, None]
        self._sides, self.is_driven = high - low, spec.t0 is not None
        self.points = low + self._sides * random.random((len(low), _N_POINTS))
        self.points[:, 0] = spec.start or self.points[:, 0]
        times = (spec.t0 or 0.0) + (spec.tau or 0.0) * random.random(_N_TIMES)
        self._params = [
            python.params | ({TIME: t} if self.is_driven else {}) for t in times.tolist()
        ]
        python.find_generators(lambda: self.evaluate(python))
        if not (spec.tau or python.is_random):
            self._add_iterates(spec)
        self.values = self._seeded_values()
        #: The points at which Python gives numbers. No others can be compared.
        self.is_known: Mask = np.isfinite(self.values).all(axis=0)

    def _add_iterates(self, spec: Spec) -> None:
        """Replace the last sample points by the orbit of the first, while that stays in the box."""
        assert spec.grid is not None
        point = self.points[:, :1]
        for column in range(-_N_ITERATES, 0):
            point = self.python.values_at(point, self.python.params)
            if spec.grid.locate(point.T)[0] < 0:
                return
            self.points[:, column] = point[:, 0]

    def params_at(self, column: int) -> dict[str, float]:
        """Return the parameters, with a driven flow's time, that go with one sample point."""
        return self._params[column * _N_TIMES // _N_POINTS]

    def evaluate(self, function: Function, points: Floats | None = None) -> Floats:
        """Return the values (ndim, n) of ``function`` at the sample, or at ``points`` like it."""
        blocks = np.split(self.points if points is None else points, _N_TIMES, axis=1)
        return np.hstack(
            [function.values_at(*pair) for pair in zip(blocks, self._params, strict=True)]
        )

    def _seeded_values(self) -> Floats:
        if not self.python.is_random:
            return self.evaluate(self.python)
        return self.python.seeded_values_at(self.points, self._params[0], [*range(_N_POINTS)])

    @property
    def digest(self) -> str:
        """A hash of the values, to eight digits, which tells functions apart by what they do."""
        text = " ".join(f"{value:.7e}" for value in self.values.ravel())
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def fundamental_failure(self) -> InputError | None:
        """Return an error if Python gives numbers nowhere, or somewhere gives something else."""
        column = self.first_failing(self.python, MalformedResult)
        is_faulty = column is not None or not self.is_known.any()
        return self.failure(self.python, column or 0) if is_faulty else None

    def require_repeatable(self) -> None:
        """Raise InputError unless the function gives the same values every time."""
        python = self.python
        if not np.array_equal(self._seeded_values(), self.values, equal_nan=True):
            raise InputError(
                f"{python.place} gives different values when it is called again at the same "
                "point, so no run of it could be repeated. Keep all its state in the axes, and "
                "draw random numbers from np.random, random or a generator made outside it."
            )

    def failure(self, function: Function, column: int) -> InputError:
        """Return the error for the sample point ``column``, at which ``function`` fails."""
        params = self.params_at(column)
        return function.failure(
            self.points[:, column], **{TIME: params[TIME]} if self.is_driven else {}
        )

    def first_failing(self, function: Function, kind: type[Exception]) -> int | None:
        """Return the first sample point at which ``function`` raises ``kind``, if there is one."""
        with self.python.undisturbed():
            failing = np.flatnonzero(np.isnan(self.evaluate(function)).any(axis=0))
        return next((int(c) for c in failing if self._raises(function, c, kind)), None)

    def _raises(self, function: Function, column: int, kind: type[Exception]) -> bool:
        with suppress(Exception), self.python.undisturbed():
            try:
                function.value_at(self.points[:, column], self.params_at(column))
            except kind:
                return True
        return False

    def disagreement(self, compiled: Function) -> str | None:
        """Describe a point at which ``compiled`` differs from Python, or return None if none does.

        An index beyond an array does not count: Python's helpers under ``njit`` do not notice it.
        """
        if compiled.is_random:
            return self._other_distribution(compiled)
        values = self.evaluate(compiled)
        for column in np.flatnonzero(self._differs(values)):
            if not self._raises(compiled, column, IndexError):
                return self._describe(column, values[:, column], self.values[:, column])
        return None

    def _differs(self, values: Floats) -> Mask:
        """Return where ``values`` differ from Python's by more than rounding could explain.

        Next to a jump, or after many chaotic iterations, rounding explains a lot. There, a tiny
        change of the point changes Python's own value as much.
        """
        if not self.is_known.any():
            return self.is_known
        with np.errstate(invalid="ignore"):
            misses = abs(values - self.values) - self._allowance(self.values)
            if (differs := self.is_known & ~(misses <= 0).all(axis=0)).any():
                nudged = [
                    self.evaluate(self.python, self.points + n * self._sides) for n in _NUDGES
                ]
                spread = np.nan_to_num(abs(np.array(nudged) - self.values), nan=np.inf).max(axis=0)
                differs &= ~((misses <= 100 * spread) | np.isinf(spread)).all(axis=0)
        return differs

    def _allowance(self, values: Floats) -> Floats:
        typical = np.median(abs(self.values[:, self.is_known]), axis=1, keepdims=True)
        return _RELATIVE * abs(values) + _OF_TYPICAL * typical

    def _other_distribution(self, compiled: Function) -> str | None:
        """Compare the quantiles of a random function's values, and describe any difference."""
        for column in np.flatnonzero(self.is_known)[:_N_RANDOM_POINTS]:
            points, params = np.repeat(self.points[:, [column]], _N_DRAWS, axis=1), self._params[0]
            expected = self.python.seeded_values_at(points, params, [*range(_N_DRAWS)])
            if not np.isfinite(expected).all():
                continue
            levels = np.linspace(0, 1, 21)
            theirs = np.quantile(expected, levels, axis=1).T
            ours = np.quantile(compiled.values_at(points, params), levels[5:-5], axis=1).T
            slack = self._allowance(ours)
            is_within = (theirs[:, :-10] - slack <= ours) & (ours <= theirs[:, 10:] + slack)
            if not (is_within.all() or self._raises(compiled, column, IndexError)):
                return self._describe(column, ours[:, 5], theirs[:, 10]) + ", as medians"
        return None

    def _describe(self, column: int, compiled: Floats, python: Floats) -> str:
        point, ours, theirs = (
            ", ".join(f"{value:.7g}" for value in values)
            for values in (self.points[:, column], compiled, python)
        )
        return f"at ({point}) the compiled code gives ({ours}) where Python gives ({theirs})"

    def works_on_arrays(self) -> bool:
        """Return whether the function gives Python's values when each axis is a whole array.

        Batches of two sizes are tried, in case the function mixes the points, as a sum would.
        """
        python = self.python
        if python.is_random:
            return False
        for size in _N_POINTS // _N_TIMES, 5:
            values = self.values.copy()
            for block in np.split(np.arange(_N_POINTS), _N_TIMES):
                if len(columns := block[self.is_known[block]][:size]):
                    try:
                        with quietly():
                            params = self.params_at(columns[0])
                            values[:, columns] = python.on_arrays(self.points[:, columns], params)
                    except Exception:
                        return False
            if self._differs(values).any():
                return False
        return True
