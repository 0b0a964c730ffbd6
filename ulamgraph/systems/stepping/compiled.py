"""Compiles a map or a flow, by inlining its function into a loop over many points.

Only this loop is compiled for each system. The kernels call it by address, so they stay cached.
"""

from dataclasses import dataclass
from functools import cached_property
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba import types

from ulamgraph.arrays import Floats
from ulamgraph.compiler import call_by_address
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

#: How many compiled loops the cache ``_LOOPS`` keeps. The value is a judgement.
_MOST_LOOPS = 128
_LOOPS: dict[tuple[object, ...], Any] = {}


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
        with jit.compiling(self.routine):
            return jit.jitted(self.routine, self.fast_math)

    @cached_property
    def returns_sequence(self) -> bool:
        """Whether the function returns a tuple, list or array, and not a single number.

        This compiles the function. It raises InputError unless the result has a real for each axis.
        """
        kinds = tuple(numba.typeof(self.params.get(name, 0.0)) for name in self.arguments)
        dispatcher, where = self.dispatcher, self.place
        with jit.compiling(self.routine):
            dispatcher.compile(kinds)
        kind = dispatcher.overloads[kinds].signature.return_type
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
        written as constants, unless ``variables`` gives an expression for them.
        """
        texts = {n: variables.get(n) or repr(value) for n, value in self.params.items()}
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
        values = params | dict(zip(self.axes, point.tolist(), strict=True))
        return self.dispatcher(*(values[name] for name in self.arguments))

    def map_loop(self, noise: float) -> Any:
        axes = range(len(self.axes))
        kicks = [f" + {noise!r} * draws.normal(streams[i], tick, {a})" * bool(noise) for a in axes]
        source = _MOVE_ONE.format(
            call=self.assignment([f"x{a}" for a in axes], [f"points[{a} * n + i]" for a in axes]),
            store="; ".join(f"images[{a} * n + i] = x{a}{kicks[a]}" for a in axes),
        )
        source += _MOVE_ALL_SEEDED if self.is_random else _MOVE_ALL
        return compile_loop(source, self, mark_failed=_mark_failed)

    def integrator(self, grid: Partition, is_noisy: bool) -> Any:
        source = runge_kutta.source(self.assignment, grid, is_noisy)
        return compile_loop(source, self, call_by_address.FLOW_SIGNATURE, row_at=row_at)

    def flow_loop(self, integrator: Any, schedule: Schedule, noise: float) -> Any:
        segments = np.array(schedule.segments)
        source = _INTEGRATE_ALL.format(
            steps=schedule.steps, noise=noise, key=segments.tobytes().hex()
        )
        return compile_loop(source, self, integrate=integrator, constants={"segments": segments})


def compile_loop(
    source: str,
    function: JittedFunction,
    signature: Any = call_by_address.SIGNATURE,
    constants: dict[str, Floats] | None = None,
    **names: object,
) -> Any:
    """Compile the function ``move_all`` that ``source`` defines, and return a Numba cfunc.

    ``move_all`` takes the arguments of ``signature``. The source may use ``function``,
    ``for_each``, ``draws``, ``np``, ``@inlined``, ``constants`` and ``names``. Recent results are
    cached, so that a map on several grids compiles once.
    """
    key = source, function.identity, function.fast_math, signature, *names.items()
    if (cached := _LOOPS.get(key)) is not None:
        return cached
    namespace: dict[str, Any] = {
        "function": function.dispatcher,
        "for_each": for_each(function.may_vectorise),
        "inlined": numba.njit(
            forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
        ),
        "draws": draws,
        "np": np,
        **names,
        **(constants or {}),
    }
    exec(source, namespace)
    with jit.compiling(function.routine), without_remarks():
        _LOOPS[key] = loop = numba.cfunc(signature, error_model="numpy")(namespace["move_all"])
    for oldest in list(_LOOPS)[:-_MOST_LOOPS]:
        _LOOPS.pop(oldest, None)
    return loop


# Source templates for a map's loop. The seeded version serves a map that draws random numbers: it
# repeats a point's step until all the draws have come from seeded words. See ``kernels/draws.py``.
_MOVE_ONE = """
@inlined
def move_one(i, points, images, streams, tick, n):
    {call}
    {store}
"""
_MOVE_ALL = """
def move_all(points, images, streams, tick, n):
    for_each(move_one, n, (points, images, streams, tick, n), mark_failed)
"""
_MOVE_ALL_SEEDED = """
def move_all(points, images, streams, tick, n):
    words = 0, 0
    for i in range(n):
        while True:
            first_words = draws.seed_twisters(streams[i], tick, words)
            try:
                move_one(i, points, images, streams, tick, n)
            except Exception:
                mark_failed(i, points, images, streams, tick, n)
            seeded, words = words, draws.words_needed(first_words, words)
            if words == seeded:
                break
"""
# The comment in this one makes the source differ with the segments, as the cache of loops needs.
_INTEGRATE_ALL = """
def move_all(points, images, streams, tick, n):  # {key}
    for k in range(len(segments)):
        start, duration = segments[k, 0], segments[k, 1]
        integrate(
            images if k else points, images, streams, tick + np.uint64(k), n, {steps},
            start, duration, {noise!r},
        )
"""


@inlined
def _mark_failed(i: int, points: Any, images: Any, streams: Any, tick: int, n: int) -> None:
    """Set the first coordinate of image ``i`` to NaN, to show that the map raised an exception."""
    images[i] = np.nan
