"""Runs a function that Numba cannot compile, in Python, behind the same loops as compiled code.

The kernels call each loop by its address, as a C callback. So counting, seeds, checkpoints and
Lyapunov exponents work alike for both.
"""

import ctypes
import math
import pickle
import random
import sys
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from ulamgraph.arrays import Floats, Integers
from ulamgraph.compiler.call_by_address import Loop
from ulamgraph.errors import InputError
from ulamgraph.kernels import draws
from ulamgraph.partitions.base import Partition
from ulamgraph.systems.base import TIME
from ulamgraph.systems.stepping.function import Function, Schedule
from ulamgraph.systems.user.evaluation import quietly
from ulamgraph.systems.user.fingerprint import Fingerprint

#: The values of ``runner``: Python calls the function on whole arrays, or point by point.
ON_ARRAYS, BY_POINT = "arrays", "points"
# The cost model counts the lines of Python that a call runs. A clock would be more exact, but the
# default size of a run follows from the cost, and must be the same whenever a run is resumed. The
# rates are rough, from scipy.special and RegularGridInterpolator on a 3 GHz core.
_SECONDS_PER_LINE = 1e-6
_SECONDS_PER_LINE_ON_ARRAYS = 3e-6
_SECONDS_PER_LINE_AND_ELEMENT = 1e-8
_SECONDS_TO_SEED = 1.5e-5
#: With arrays of this many points, the cost of a call itself hardly counts.
LARGE_ARRAY = 4096
#: Below this many points, a batch that fails as a whole is tried point by point.
_SMALL_BATCH = 8
#: A user's function need not be safe for threads, and it shares the global random generators.
_TURN = threading.RLock()
_DOUBLES = ctypes.POINTER(ctypes.c_double)
_MAP_ARGUMENTS = (
    *[_DOUBLES] * 3,
    ctypes.POINTER(ctypes.c_int64),
    ctypes.c_uint64,
    ctypes.c_ssize_t,
)
_FLOW_ARGUMENTS = *_MAP_ARGUMENTS, ctypes.c_ssize_t, *[ctypes.c_double] * 3


class PythonFunction(Function):
    """The user's own function, as Python runs it. It starts point by point."""

    def __init__(self, function: Any, axes: tuple[str, ...], params: dict[str, float]) -> None:
        self._function, self.axes, self.params = function, axes, params
        self.runner = BY_POINT
        #: The positions in ``_generators`` of those that the function draws from.
        self._drawn_from: list[int] = []
        self._lines = 1
        #: A Ctrl-C that came during a callback, which cannot raise it.
        self._interrupt: BaseException | None = None

    def __getstate__(self) -> dict[str, object]:
        """Leave out the generators, since a worker's copy of the function has its own."""
        return {name: value for name, value in vars(self).items() if name != "_generators"}

    @property
    def code(self) -> types.CodeType:
        return self._function.__code__

    @property
    def is_random(self) -> bool:
        return bool(self._drawn_from)

    @cached_property
    def _generators(self) -> list[Any]:
        """The two global random generators, and those that the function refers to."""
        return [random, np.random, *Fingerprint(self._function).generators]

    def call(self, point: Floats, params: dict[str, float]) -> Any:
        return self._function(**dict(zip(self.axes, point.tolist(), strict=True)), **params)

    def values_at(self, points: Floats, params: dict[str, float]) -> Floats:
        with _TURN, quietly():
            return self._evaluate(points, params)

    def _evaluate(self, points: Floats, params: dict[str, float]) -> Floats:
        """Return the function's values at ``points`` (ndim, n), with NaN where it fails."""
        n = points.shape[1]
        if self.runner == ON_ARRAYS:
            try:
                return self.on_arrays(points, params)
            except Exception:  # One point, such as one beyond an interpolator's table, may be why.
                if n > _SMALL_BATCH:
                    halves = np.array_split(points, 2, axis=1)
                    return np.hstack([self._evaluate(half, params) for half in halves])
        return super().values_at(points, params)

    def on_arrays(self, points: Floats, params: dict[str, float]) -> Floats:
        """Call the function once, with an array for each axis. Raises if that does not work."""
        result = self._function(**dict(zip(self.axes, points.copy(), strict=True)), **params)
        is_lone = len(points) == 1 and not isinstance(result, tuple | list)
        values = np.empty(points.shape)
        for row, part in zip(values, [result] if is_lone else result, strict=True):
            row[:] = (
                np.where(np.imag(part) == 0, np.real(part), np.nan)
                if np.iscomplexobj(part)
                else part
            )
        return values

    def seeded_values_at(self, points: Floats, params: dict[str, float], keys: list[int]) -> Floats:
        """Evaluate the function point by point, seeding its generators with each point's key."""
        values, generators = np.empty(points.shape), [self._generators[i] for i in self._drawn_from]
        with _TURN, quietly(), _restored(generators):
            for i, key in enumerate(keys):
                for number, generator in enumerate(generators):
                    _seed(generator, key << 8 | number)
                values[:, i : i + 1] = super().values_at(points[:, i : i + 1], params)
        return values

    def find_generators(self, evaluate: Callable[[], object]) -> None:
        """Note which random generators ``evaluate`` draws from, and put them back as they were."""
        with _restored(self._generators) as before:
            evaluate()
            after = [_state_of(generator) for generator in self._generators]
        pairs = enumerate(zip(before, after, strict=True))
        self._drawn_from = [i for i, (a, b) in pairs if pickle.dumps(a) != pickle.dumps(b)]

    def count_lines(self, point: Floats, params: dict[str, float]) -> None:
        """Note how many lines of Python a call at ``point`` (ndim, 1) runs, as a power of two."""
        lines, previous = 0, sys.gettrace()

        def trace(frame: object, event: str, argument: object) -> Any:
            nonlocal lines
            lines += event == "line"
            return trace

        generators = [self._generators[i] for i in self._drawn_from]
        with _TURN, quietly(), _restored(generators):
            for generator in generators:
                _seed(generator, 0)
            sys.settrace(trace)
            try:
                self._evaluate(point, params)
            finally:
                sys.settrace(previous)
        self._lines = 2 ** round(math.log2(max(1, lines)))

    def seconds(self, n_points: int) -> float:
        if self.runner == ON_ARRAYS:
            per_line = _SECONDS_PER_LINE_ON_ARRAYS + n_points * _SECONDS_PER_LINE_AND_ELEMENT
            return self._lines * per_line
        seeding = len(self._drawn_from) * _SECONDS_TO_SEED
        return n_points * (self._lines * _SECONDS_PER_LINE / 2 + seeding)

    def failure(self, point: Floats, **values: float) -> InputError:
        if interrupt := self._interrupt:
            self._interrupt = None
            raise interrupt
        with self.undisturbed():
            return super().failure(point, **values)

    @contextmanager
    def undisturbed(self) -> Iterator[None]:
        """Keep calls of the function in the block from warning, or advancing its generators."""
        with _TURN, quietly(), _restored(self._generators):
            yield

    def map_loop(self, noise: float) -> Loop:
        def move(points: Floats, streams: Integers, tick: int) -> Floats:
            if self.is_random:
                keys = [tick << 64 | stream % 2**64 for stream in streams.tolist()]
                images = self.seeded_values_at(points, self.params, keys)
            else:
                images = self._evaluate(points, self.params)
            if noise:
                images += noise * draws.normals(streams, np.uint64(tick), 0, len(points))
            return images

        return Loop(_Callback(self, move, _MAP_ARGUMENTS))

    def integrator(self, grid: Partition, is_noisy: bool) -> Loop:
        """Return the method that ``runge_kutta.py`` compiles, with the same noise and escapes."""
        low, high = np.array(grid.bounds).T[:, :, None]
        is_wall = ~np.array(grid.periodic)[:, None]
        beyond = np.where(is_wall | ~is_wall.any(), np.inf, 0.0)
        n_draws = grid.ndim + grid.ndim % 2

        def integrate(
            x: Floats,
            streams: Integers,
            tick: int,
            steps: int,
            t0: float,
            duration: float,
            noise: float,
        ) -> Floats:
            h, x = duration / steps, x.copy()
            for step in range(steps + 1):
                if noise > 0:
                    deviation = noise * math.sqrt(h if 0 < step < steps else h / 2)
                    x += deviation * draws.normals(streams, np.uint64(tick), n_draws * step, len(x))
                if step < steps and (is_live := np.isfinite(x).all(axis=0)).any():
                    before = x[:, is_live]
                    after = self._runge_kutta_step(before, t0 + step * h, h)
                    size = abs(after).sum(axis=0)
                    was_outside = (is_wall & ((before < low) | (before > high))).any(axis=0)
                    has_escaped = (size == np.inf) | (np.isnan(size) & was_outside)
                    x[:, is_live] = np.where(has_escaped, beyond, after)
            return x

        return Loop(_Callback(self, integrate, _FLOW_ARGUMENTS))

    def _runge_kutta_step(self, x: Floats, t: float, h: float) -> Floats:
        """Return the points ``x`` (ndim, n) after one Dormand-Prince step of size ``h``."""
        from scipy.integrate import RK45

        slopes: list[Floats] = []

        def moved(weights: Floats) -> Floats:
            terms = [
                weight * slope for weight, slope in zip(weights, slopes, strict=False) if weight
            ]
            return x + h * sum(terms) if terms else x

        for weights, share in zip(RK45.A, RK45.C, strict=True):
            time = {TIME: t + float(share) * h} if TIME in self.params else {}
            slopes.append(self._evaluate(moved(weights), self.params | time))
        return moved(RK45.B)

    def flow_loop(self, integrator: Loop, schedule: Schedule, noise: float) -> Loop:
        def move(points: Floats, streams: Integers, tick: int) -> Floats:
            for k, segment in enumerate(schedule.segments):
                key = (tick + k) % 2**64
                points = integrator.code.move(points, streams, key, schedule.steps, *segment, noise)
            return points

        return Loop(_Callback(self, move, _MAP_ARGUMENTS))


class _Callback:
    """Gives the Python function ``move`` the ``address`` and ``ctypes`` of a Numba cfunc."""

    def __init__(
        self, owner: PythonFunction, move: Callable[..., Floats], kinds: tuple[Any, ...]
    ) -> None:
        def call(
            _: Any, points: Any, images: Any, streams: Any, tick: int, n: int, *more: float
        ) -> None:
            shape = len(owner.axes), n
            results = np.ctypeslib.as_array(images, shape)
            try:
                numbers = np.ctypeslib.as_array(streams, (n,)) if streams else None
                with _TURN, quietly():
                    results[:] = move(np.ctypeslib.as_array(points, shape), numbers, tick, *more)
            except BaseException as error:  # The kernel stops at a NaN, and asks for the failure.
                owner._interrupt, results[:] = error, np.nan

        self.move, self._callback = move, ctypes.CFUNCTYPE(None, *kinds)(call)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value
        self._owner = owner

    def ctypes(self, *arguments: Any) -> None:
        """Call the loop from Python, and raise whatever interrupted it."""
        self._callback(*arguments)
        if self._owner._interrupt:
            raise self._owner.failure(np.empty(0))


def _state_of(generator: Any) -> Any:
    """Return the state of a generator, or of the module ``random`` or ``numpy.random``."""
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.get_state() if hasattr(generator, "get_state") else generator.getstate()


@contextmanager
def _restored(generators: list[Any]) -> Iterator[list[Any]]:
    """Yield the states of ``generators``, and put them back after the block."""
    states = [_state_of(generator) for generator in generators]
    try:
        yield states
    finally:
        for generator, state in zip(generators, states, strict=True):
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = state
            elif hasattr(generator, "set_state"):
                generator.set_state(state)
            else:
                generator.setstate(state)


def _seed(generator: Any, key: int) -> None:
    """Seed a generator with an integer of up to 160 bits."""
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(key).state
    elif hasattr(generator, "get_state"):
        generator.seed(np.frombuffer(key.to_bytes(20, "little"), "<u4"))
    else:
        generator.seed(key)
