"""Compiles a map into machine code, by inlining its function into a loop over many points.

Only this loop is compiled for each system. The kernels call it by address, so they stay cached.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numba import types
from numpy.typing import ArrayLike

from ulamgraph.arrays import Floats
from ulamgraph.compiler import call_by_address
from ulamgraph.compiler.inlining import inlined
from ulamgraph.compiler.remarks import without_remarks
from ulamgraph.compiler.vector_calls import for_each
from ulamgraph.errors import InputError
from ulamgraph.kernels import draws
from ulamgraph.systems.stepping import jit
from ulamgraph.systems.user import library_calls
from ulamgraph.systems.user.capture import Routine

#: How many compiled loops the cache ``_LOOPS`` keeps. The value is a judgement.
_MOST_LOOPS = 128
_LOOPS: dict[tuple[object, ...], Any] = {}


class Compiled:
    """The base class of compiled maps and flows, which are pickled for Dask's workers."""

    _function: "Function"
    #: The Numba cfunc that moves many points by one step.
    _loop: Any

    @property
    def address(self) -> int:
        """The loop's address, for ``call_by_address.move_all``. Valid while this object lives."""
        return int(self._loop.address)

    def failure(self, point: Floats) -> InputError:
        """Return the error that explains why ``point`` has no finite image."""
        return self._function.failure(point)

    @property
    def burn_in_steps(self) -> int:
        """The burn-in, in steps, that nearby orbits of a flow need to separate. 0 for a map."""
        return 0

    def require_repeatable(self) -> None:
        """Raise InputError unless repeating the step follows a true orbit of the system."""


@dataclass(frozen=True)
class Function:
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
        dispatcher, where = self.dispatcher, jit.place_of(self.routine)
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

    def _evaluate(self, point: Floats, params: dict[str, float]) -> ArrayLike:
        """Call the compiled function at one point, with the parameter values ``params``."""
        values = params | dict(zip(self.axes, point.tolist(), strict=True))
        return self.dispatcher(*(values[name] for name in self.arguments))

    def values_at(self, points: Floats, params: dict[str, float]) -> Floats:
        """Evaluate the function at a few ``points`` (ndim, n), with NaN where a call fails."""
        values = np.full(points.shape, np.nan)
        for i, point in enumerate(points.T):
            with suppress(Exception):
                values[:, i] = np.reshape(self._evaluate(point, params), len(point))
        return values

    def failure(self, point: Floats, **values: float) -> InputError:
        """Return the error that explains why the function has no finite value at ``point``.

        ``values`` override parameters, such as a flow's time.
        """
        try:
            result = np.ravel(self._evaluate(point, self.params | values)).tolist()
            fault = f"yields NaN or infinity, {result},"
            if len(result) != len(point):
                fault = f"returns {len(result)} value(s) for {len(point)} axes"
        except Exception as error:
            fault = f"raises {type(error).__name__} ({error})"
        named = [*zip(self.axes, point, strict=True), *values.items()]
        place = ", ".join(f"{name}={float(value)!r}" for name, value in named)
        return InputError(
            f"{jit.place_of(self.routine)} {fault} at the point {place}; fix it or the bounds."
        )


def compile_loop(
    source: str, function: Function, signature: Any = call_by_address.SIGNATURE, **names: object
) -> Any:
    """Compile the function ``move_all`` that ``source`` defines, and return a Numba cfunc.

    ``move_all`` takes the arguments of ``signature``. The source may use ``function``,
    ``for_each``, ``draws``, ``np``, ``@inlined``, and the keywords in ``names``. Recent results are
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


@inlined
def _mark_failed(i: int, points: Any, images: Any, streams: Any, tick: int, n: int) -> None:
    """Set the first coordinate of image ``i`` to NaN, to show that the map raised an exception."""
    images[i] = np.nan


class CompiledMap(Compiled):
    """A map, compiled into a loop that moves many points by one step.

    ``noise`` is the standard deviation of the Gaussian noise that each step adds along every axis.
    """

    def __init__(self, function: Function, noise: float = 0.0) -> None:
        self._function, self._noise, axes = function, noise, range(len(function.axes))
        kicks = [f" + {noise!r} * draws.normal(streams[i], tick, {a})" * bool(noise) for a in axes]
        source = _MOVE_ONE.format(
            call=function.assignment(
                [f"x{a}" for a in axes], [f"points[{a} * n + i]" for a in axes]
            ),
            store="; ".join(f"images[{a} * n + i] = x{a}{kicks[a]}" for a in axes),
        )
        is_random = library_calls.draws_random_numbers(function.routine)
        source += _MOVE_ALL_SEEDED if is_random else _MOVE_ALL
        self._loop = compile_loop(source, function, mark_failed=_mark_failed)

    def __reduce__(self) -> tuple[object, ...]:
        return CompiledMap, (self._function, self._noise)
