"""Compiles a map or a flow, by inlining its function into a loop over many points.

Only this loop is compiled for each system. The kernels call it by address, so they stay cached.
The parameters are passed to the loop as data, so a sweep over their values compiles it once.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba import types

from ulamgraph.arrays import Floats
from ulamgraph.compiler import call_by_address
from ulamgraph.compiler.call_by_address import Loop
from ulamgraph.compiler.inlining import inlined
from ulamgraph.compiler.intrinsics import row_at
from ulamgraph.compiler.remarks import without_remarks
from ulamgraph.compiler.vector_calls import for_each
from ulamgraph.errors import InputError
from ulamgraph.kernels import draws
from ulamgraph.partitions.base import Partition
from ulamgraph.systems.stepping import runge_kutta
from ulamgraph.systems.stepping.function import Function, Schedule
from ulamgraph.systems.stepping.translation import jit
from ulamgraph.systems.user import library_calls
from ulamgraph.systems.user.capture import Routine

#: How many functions and loops the cache ``_COMPILED`` keeps. The value is a judgement.
_MOST_COMPILED = 256
_COMPILED: dict[tuple[object, ...], Any] = {}
#: In LLVM's code, a call of ``pow`` in which neither the base nor the exponent is a literal.
_GENERAL_POWER = re.compile(r"call .*@(llvm\.)?pow[\w.]*\([^,]*%[^,]*,[^)]*%")


@dataclass(frozen=True)
class JittedFunction(Function):
    """A captured map or velocity, with its axes and parameters. It is compiled on first use."""

    routine: Routine
    #: The names of the axes and the parameters, in the function's order.
    arguments: tuple[str, ...]
    axes: tuple[str, ...]
    params: dict[str, float]
    #: Whether sin, exp and so on are replaced by our vectorising versions.
    fast_math: bool
    #: The function's name and hash. Functions with equal identities give the same results.
    identity: tuple[str, str]
    runner: str | None = None

    def __getstate__(self) -> dict[str, object]:
        """Pickle only the fields, and leave out the cached Numba dispatcher."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def dispatcher(self) -> Any:
        """The function as a Numba dispatcher, which Python and Numba code can both call."""
        key = self.identity, self.fast_math, self.place
        with jit.compiling(self.routine):
            return _cached(key, lambda: jit.jitted(self.routine, self.fast_math))

    @cached_property
    def _kinds(self) -> tuple[Any, ...]:
        """The Numba types of the function's arguments. This compiles the function for them."""
        kinds = tuple(numba.typeof(self.params.get(name, 0.0)) for name in self.arguments)
        dispatcher = self.dispatcher
        with jit.compiling(self.routine):
            dispatcher.compile(kinds)
        return kinds

    @cached_property
    def _passed(self) -> dict[str, float]:
        """The parameters that a loop takes as data. The others are compiled into it.

        Integers are compiled in, since they often set the length of a loop. So is everything if the
        function has a general power. LLVM turns ``x ** 2.0`` into ``x * x``, whose last bit can
        differ from that of ``pow``, and stored runs were counted that way.
        """
        if _GENERAL_POWER.search(self.dispatcher.inspect_llvm(self._kinds)):
            return {}
        return {n: v for n, v in self.params.items() if isinstance(v, float)}

    @property
    def _reading_parameters(self) -> str:
        """The source of a tuple of the parameters that are passed as data."""
        return f"({''.join(f'parameters[{i}], ' for i in range(len(self._passed)))})"

    @cached_property
    def returns_sequence(self) -> bool:
        """Whether the function returns a tuple, list or array, and not a single number.

        This compiles the function. It raises InputError unless the result has a real for each axis.
        """
        kinds, where = self._kinds, self.place
        kind = self.dispatcher.overloads[kinds].signature.return_type
        if isinstance(kind, types.Optional | types.NoneType):
            raise InputError(f"{where} can end without a return; return a value on every path.")
        if isinstance(kind, types.Array | types.List) and getattr(kind, "ndim", 1) == 1:
            parts = [kind.dtype] * len(self.axes)  # The length shows only when it runs.
        else:
            parts = list(kind) if isinstance(kind, types.BaseTuple) else [kind]
        all_real = all(isinstance(part, types.Float | types.Integer) for part in parts)
        if len(parts) != len(self.axes) or not all_real:
            raise InputError(
                f"{where} returns {f'{len(parts)} value(s)' if all_real else kind}, but must "
                f"return {len(self.axes)}: one real number for each of {', '.join(self.axes)}."
            )
        return not isinstance(kind, types.Number)

    def assignment(self, results: list[str], point: list[str], **variables: str) -> str:
        """Return a line of source that calls ``function`` at ``point`` and assigns ``results``.

        ``point`` has an expression for each axis, and ``results`` a variable name. Parameters are
        read from the tuple ``p`` or are constants, unless ``variables`` gives an expression.
        """
        texts = {name: repr(value) for name, value in self.params.items()}
        texts |= {name: f"p[{i}]" for i, name in enumerate(self._passed)} | variables
        arguments = [(texts | dict(zip(self.axes, point, strict=True)))[n] for n in self.arguments]
        return (
            f"{', '.join(results)}{',' * self.returns_sequence} = function({', '.join(arguments)})"
        )

    @property
    def may_vectorise(self) -> bool:
        """Whether a loop over the function may be vectorised without changing any bit.

        With Numba's ``fastmath`` option or Intel's SVML, vectors can round differently from
        scalars.
        """
        routines = library_calls.routines_in(self.routine)
        has_fastmath = any(routine.options.get("fastmath") for routine in routines)
        return not (has_fastmath or numba.config.USING_SVML)

    @property
    def code(self) -> CodeType:
        return self.routine.code

    @property
    def is_random(self) -> bool:
        return library_calls.draws_random_numbers(self.routine)

    def call(self, point: Floats, params: dict[str, float]) -> Any:
        values = self.params | params | dict(zip(self.axes, point.tolist(), strict=True))
        return self.dispatcher(*(values[name] for name in self.arguments))

    def map_loop(self, noise: float) -> Loop:
        axes = range(len(self.axes))
        kicks = [f" + {noise!r} * draws.normal(streams[i], tick, {a})" * bool(noise) for a in axes]
        source = _MOVE_ONE.format(
            call=self.assignment([f"x{a}" for a in axes], [f"points[{a} * n + i]" for a in axes]),
            store="; ".join(f"images[{a} * n + i] = x{a}{kicks[a]}" for a in axes),
        )
        move_all = _MOVE_ALL_SEEDED if self.is_random else _MOVE_ALL
        source += move_all.format(parameters=self._reading_parameters)
        code = _compile_loop(source, self, mark_failed=_mark_failed)
        return Loop(code, tuple(self._passed.values()))

    def integrator(self, grid: Partition, is_noisy: bool) -> Loop:
        source = runge_kutta.source(self.assignment, self._reading_parameters, grid, is_noisy)
        code = _compile_loop(source, self, call_by_address.FLOW_SIGNATURE, row_at=row_at)
        return Loop(code, tuple(self._passed.values()))

    def flow_loop(self, integrator: Loop, schedule: Schedule, noise: float) -> Loop:
        source = _INTEGRATE_ALL.format(first=len(integrator.parameters))
        settings = noise, schedule.steps, len(schedule.segments), *np.ravel(schedule.segments)
        code = _compile_loop(source, self, integrate=integrator.code)
        return Loop(code, (*integrator.parameters, *settings))


def _cached(key: tuple[object, ...], make: Callable[[], Any]) -> Any:
    """Return the recent result for ``key``, or else call ``make`` and keep its result."""
    if (compiled := _COMPILED.get(key)) is None:
        _COMPILED[key] = compiled = make()
        for oldest in list(_COMPILED)[:-_MOST_COMPILED]:
            _COMPILED.pop(oldest, None)
    return compiled


def _compile_loop(
    source: str,
    function: JittedFunction,
    signature: Any = call_by_address.SIGNATURE,
    **names: object,
) -> Any:
    """Compile the function ``move_all`` that ``source`` defines, and return a Numba cfunc.

    ``move_all`` takes the arguments of ``signature``. The source may use ``function``,
    ``for_each``, ``draws``, ``np``, ``@inlined`` and ``names``. Recent results are cached, so that
    a map on several grids compiles once.
    """

    def compile_source() -> Any:
        namespace: dict[str, Any] = {
            "function": function.dispatcher,
            "for_each": for_each(function.may_vectorise),
            "inlined": numba.njit(
                forceinline=True,
                error_model="numpy",
                no_cpython_wrapper=True,
                no_cfunc_wrapper=True,
            ),
            "draws": draws,
            "np": np,
            **names,
        }
        exec(source, namespace)
        with jit.compiling(function.routine), without_remarks():
            return numba.cfunc(signature, error_model="numpy")(namespace["move_all"])

    key = source, function.identity, function.fast_math, signature, *names.items()
    return _cached(key, compile_source)


# Source templates for a map's loop. The seeded version serves a map that draws random numbers: it
# repeats a point's step until all the draws have come from seeded words. See ``kernels/draws.py``.
_MOVE_ONE = """
@inlined
def move_one(i, points, images, streams, tick, n, p):
    {call}
    {store}
"""
_MOVE_ALL = """
def move_all(parameters, points, images, streams, tick, n):
    for_each(move_one, n, (points, images, streams, tick, n, {parameters}), mark_failed)
"""
_MOVE_ALL_SEEDED = """
def move_all(parameters, points, images, streams, tick, n):
    words, p = (0, 0), {parameters}
    for i in range(n):
        while True:
            first_words = draws.seed_twisters(streams[i], tick, words)
            try:
                move_one(i, points, images, streams, tick, n, p)
            except Exception:
                mark_failed(i, points, images, streams, tick, n, p)
            seeded, words = words, draws.words_needed(first_words, words)
            if words == seeded:
                break
"""
# A flow's own parameters are followed, from the index ``first``, by the noise and the ``Schedule``.
_INTEGRATE_ALL = """
def move_all(parameters, points, images, streams, tick, n):
    noise, steps = parameters[{first}], int(parameters[{first} + 1])
    for k in range(int(parameters[{first} + 2])):
        start, duration = parameters[{first} + 3 + 2 * k], parameters[{first} + 4 + 2 * k]
        integrate(
            parameters, images if k else points, images, streams, tick + np.uint64(k), n, steps,
            start, duration, noise,
        )
"""


@inlined
def _mark_failed(i: int, points: Any, images: Any, streams: Any, tick: int, n: int, p: Any) -> None:
    """Set the first coordinate of image ``i`` to NaN, to show that the map raised an exception."""
    images[i] = np.nan
