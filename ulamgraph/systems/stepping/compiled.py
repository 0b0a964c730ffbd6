"""A system's step as machine code: the user's function, inlined into a loop over many points.

Only this loop is compiled for each system. The kernels reach it by address, so they stay cached.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numba
import numpy as np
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

_MOST_LOOPS = 128
_LOOPS: dict[tuple[object, ...], Any] = {}


class Compiled(Protocol):
    """What the general estimators need of a system. It is pickled for Dask's workers."""

    @property
    def address(self) -> int:
        """Of the loop that ``stepping.move_all`` calls. It is valid while this object lives."""

    def failure(self, point: Floats) -> InputError:
        """The error for a point whose image is not a number."""

    @property
    def parting_steps(self) -> int:
        """The steps that neighbouring orbits may need to part, where each step is a short one."""
        return 0

    def require_repeatable(self) -> None:
        """Raise InputError unless one step after another makes a true orbit."""
        return None


@dataclass(frozen=True)
class Function:
    """A captured function that gives one real number for each axis. It compiles on first use."""

    routine: Routine
    #: The names of the axes and the parameters, in the function's order.
    arguments: tuple[str, ...]
    axes: tuple[str, ...]
    params: dict[str, float]
    fast_math: bool
    #: Functions with equal identities compute the same.
    identity: tuple[str, str]

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def dispatcher(self) -> Any:
        with jit.compiling(self.routine):
            return jit.jitted(self.routine, self.fast_math)

    @cached_property
    def gives_sequence(self) -> bool:
        """Whether its result must be unpacked. Raises if that result is of the wrong kind."""
        kinds = tuple(numba.typeof(self.params.get(name, 0.0)) for name in self.arguments)
        dispatcher, where = self.dispatcher, jit.place_of(self.routine)
        with jit.compiling(self.routine):
            dispatcher.compile(kinds)
        kind, real = dispatcher.overloads[kinds].signature.return_type, numba.types
        if isinstance(kind, real.Optional | real.NoneType):
            raise InputError(f"{where} can end without a return; return a value on every path.")
        if isinstance(kind, real.Array | real.List) and getattr(kind, "ndim", 1) == 1:
            parts = [kind.dtype] * len(self.axes)  # The length shows only when it runs.
        else:
            parts = list(kind) if isinstance(kind, real.BaseTuple) else [kind]
        all_real = all(isinstance(part, real.Float | real.Integer) for part in parts)
        if len(parts) != len(self.axes) or not all_real:
            raise InputError(
                f"{where} returns {f'{len(parts)} value(s)' if all_real else kind}, but must "
                f"return {len(self.axes)}: one real number for each of {', '.join(self.axes)}."
            )
        return not isinstance(kind, real.Number)

    def assignment(self, results: list[str], point: list[str], **variables: str) -> str:
        """Source text that calls it as ``function``. Parameters are constants, or ``variables``."""
        texts = {n: variables.get(n) or repr(value) for n, value in self.params.items()}
        arguments = [(texts | dict(zip(self.axes, point, strict=True)))[n] for n in self.arguments]
        return f"{', '.join(results)}{',' * self.gives_sequence} = function({', '.join(arguments)})"

    @property
    def may_vectorise(self) -> bool:
        """Not where Numba could round a vector otherwise than a single number."""
        routines = (
            part for part in library_calls.parts_of(self.routine) if isinstance(part, Routine)
        )
        is_loose = any(routine.options.get("fastmath") for routine in routines)
        return not (is_loose or numba.config.USING_SVML)

    def _at(self, point: Floats, params: dict[str, float]) -> ArrayLike:
        values = params | dict(zip(self.axes, point.tolist(), strict=True))
        return self.dispatcher(*(values[name] for name in self.arguments))

    def values_at(self, points: Floats, params: dict[str, float]) -> Floats:
        """For a few points, of shape (ndim, n), one at a time. It is NaN where the call fails."""
        values = np.full(points.shape, np.nan)
        for i, point in enumerate(points.T):
            with suppress(Exception):
                values[:, i] = np.reshape(self._at(point, params), len(point))
        return values

    def failure(self, point: Floats, **values: float) -> InputError:
        """The error for a point at which it gives no numbers. ``values`` replace parameters."""
        try:
            result = np.ravel(self._at(point, self.params | values)).tolist()
            fault = f"yields NaN or infinity, {result},"
            if len(result) != len(point):
                fault = f"returns {len(result)} value(s) for {len(point)} axes"
        except Exception as error:
            fault = f"raises {type(error).__name__} ({error})"
        named = [*zip(self.axes, point, strict=True), *values.items()]
        place = ", ".join(f"{name}={float(value)!r}" for name, value in named)
        return InputError(
            f"{jit.place_of(self.routine)} {fault} at the point {place}; mend it, or the bounds."
        )


def machine_code(
    source: str, function: Function, signature: Any = call_by_address.SIGNATURE, **names: object
) -> Any:
    """Compiles ``source``, which defines ``move_all`` with the arguments of ``signature``.

    It may use ``function``, ``for_each``, ``draws``, ``np``, ``names`` and ``@inlined``.
    The latest results are kept, so that one system on several grids compiles once.
    """
    key = source, function.identity, function.fast_math, signature, *names.items()
    if (known := _LOOPS.get(key)) is not None:
        return known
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


_MOVE_ONE = """
@inlined
def move_one(i, points, images, streams, tick, n):
    {call}
    {store}
"""
_MOVE_ALL = """
def move_all(points, images, streams, tick, n):
    for_each(move_one, n, (points, images, streams, tick, n), give_up)
"""
_MOVE_ALL_SEEDED = """
def move_all(points, images, streams, tick, n):
    words = 0, 0
    for i in range(n):
        while True:
            mark = draws.prime(streams[i], tick, words)
            try:
                move_one(i, points, images, streams, tick, n)
            except Exception:
                give_up(i, points, images, streams, tick, n)
            primed, words = words, draws.needed(mark, words)
            if words == primed:
                break
"""


@inlined
def _give_up(i: int, points: Any, images: Any, streams: Any, tick: int, n: int) -> None:
    images[i] = np.nan


class CompiledMap(Compiled):
    """``noise`` is the deviation added to every axis at each step."""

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
        self._loop = machine_code(source, function, give_up=_give_up)

    def __reduce__(self) -> tuple[object, ...]:
        return CompiledMap, (self._function, self._noise)

    @property
    def address(self) -> int:
        return int(self._loop.address)

    def failure(self, point: Floats) -> InputError:
        return self._function.failure(point)
