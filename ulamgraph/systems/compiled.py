"""Compiles a map's plain function, and explains why when it cannot be done."""

import re
import types
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ulamgraph.errors import InputError
from ulamgraph.progress import log
from ulamgraph.systems.capture import Extension, Namespace, Routine

_DOUBLES = numba.types.CPointer(numba.float64)

# Only this loop is compiled for each map. The kernels reach it by address, so they stay cached.
_LOOP = """
def move_all(points, images, n):
    for i in range(n):
        try:
            {images} = step({arguments})
        except Exception:
            images[i] = nan
"""


def _runnable(value: object, done: dict[Routine | Namespace, Any]) -> Any:
    """A part of a captured map, in the form that Numba compiles."""
    if isinstance(value, Routine):
        return done[value] if value in done else _jitted(value, done)
    if isinstance(value, Namespace):
        if value not in done:
            done[value] = module = types.ModuleType(value.name)
            vars(module).update({name: _runnable(v, done) for name, v in value.members.items()})
        return done[value]
    if isinstance(value, tuple):
        items = [_runnable(item, done) for item in value]
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    return value.original if isinstance(value, Extension) else value


def _jitted(routine: Routine, done: dict[Routine | Namespace, Any]) -> Any:
    code = routine.code
    namespace: dict[str, object] = {}  # With no __name__, Numba looks for no module of that name.
    cells = {name: types.CellType() for name in code.co_freevars}
    defaults = _runnable(routine.defaults, done) or None
    function = types.FunctionType(code, namespace, None, defaults, tuple(cells.values()))
    function.__kwdefaults__ = {n: _runnable(v, done) for n, v in routine.keyword_defaults.items()}
    if routine.decorator == "vectorize":
        compiled = numba.vectorize(**routine.options)(function)
    elif routine.decorator:
        compiled = numba.jit(**routine.options)(function)
    else:
        compiled = numba.njit(function, error_model="numpy", boundscheck=True)
    done[routine] = compiled  # Before its names are filled in, since it may call itself.
    for name, value in routine.values.items():
        if name in cells:
            cells[name].cell_contents = _runnable(value, done)
        else:
            namespace[name] = _runnable(value, done)
    if routine.signatures:
        for signature in routine.signatures:
            (compiled.add if routine.decorator == "vectorize" else compiled.compile)(signature)
        compiled.disable_compile()
    return compiled


class CompiledMap:
    """``address`` stays valid while this object lives. It pickles as its captured function."""

    def __init__(self, routine: Routine, names: list[str], params: dict[str, float]) -> None:
        self._routine, self._names, self._params = routine, names, params
        self._step = step = self._compile(lambda: _jitted(routine, {}))
        self._check_result()
        axes = range(len(names))
        images = ", ".join(f"images[{axis} * n + i]" for axis in axes)
        if len(names) == 1 and not isinstance(self._result_type(), numba.types.Number):
            images += ","
        arguments = [f"points[{axis} * n + i]" for axis in axes] + list(map(repr, params.values()))
        namespace: dict[str, Any] = {"step": step, "nan": np.nan}
        exec(_LOOP.format(images=images, arguments=", ".join(arguments)), namespace)
        signature = numba.types.void(_DOUBLES, _DOUBLES, numba.types.intp)
        self._loop = self._compile(lambda: numba.cfunc(signature)(namespace["move_all"]))
        self.address: int = self._loop.address

    def __reduce__(self) -> tuple[object, ...]:
        return CompiledMap, (self._routine, self._names, self._params)

    @property
    def _where(self) -> str:
        code = self._routine.code
        return f"{code.co_name} ({code.co_filename}, line {code.co_firstlineno})"

    def _compile(self, action: Callable[[], Any]) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return action()
        except Exception as error:
            raise InputError(
                f"{self._where} does not compile with Numba: {_explain(error)}. "
                "Use only numbers, math, plain helper functions, and the part of "
                "NumPy that Numba has."
            ) from error

    def _result_type(self) -> Any:
        kinds = (numba.float64,) * len(self._names) + tuple(
            map(numba.typeof, self._params.values())
        )
        self._compile(lambda: self._step.compile(kinds))
        return self._step.overloads[kinds].signature.return_type

    def _check_result(self) -> None:
        kind, real = self._result_type(), numba.types.Float | numba.types.Integer
        if isinstance(kind, numba.types.Optional | numba.types.NoneType):
            raise InputError(f"{self._where} can end without a return; return the new point.")
        if isinstance(kind, numba.types.Array | numba.types.List) and getattr(kind, "ndim", 1) == 1:
            parts = [kind.dtype] * len(self._names)  # The length shows only when it runs.
        else:
            parts = list(kind) if isinstance(kind, numba.types.BaseTuple) else [kind]
        all_real = all(isinstance(part, real) for part in parts)
        if len(parts) != len(self._names) or not all_real:
            raise InputError(
                f"{self._where} returns {f'{len(parts)} value(s)' if all_real else kind}, but must "
                f"return {len(self._names)}: one real number for each of {', '.join(self._names)}."
            )

    def failure(self, point: NDArray[np.number]) -> InputError:
        """The error for a point whose image is not a number."""
        try:
            image = np.ravel(self._step(*point, *self._params.values())).tolist()
            fault = f"yields NaN or infinity, {image},"
            if len(image) != len(point):
                fault = f"returns {len(image)} value(s) for {len(point)} axes"
        except Exception as error:
            fault = f"raises {type(error).__name__} ({error})"
        place = ", ".join(
            f"{name}={float(v)!r}" for name, v in zip(self._names, point, strict=True)
        )
        return InputError(f"{self._where} {fault} at the point {place}; mend it, or the bounds.")


def compile_map(
    routine: Routine, box: dict[str, tuple[float, float]], params: dict[str, float]
) -> CompiledMap:
    """``params`` are in the order of the function's arguments."""
    compiled = CompiledMap(routine, list(box), params)
    point = [low + 0.37 * (high - low) for low, high in box.values()]
    with suppress(Exception):  # A fault at this point is reported if an orbit ever meets it.
        images = {repr(compiled._step(*point, *params.values())) for _ in range(32)}
        if len(images) > 1:
            log.warning(
                "The map draws random numbers, which the seed does not control, so another "
                "build of this run would give other counts."
            )
    return compiled


def _explain(error: Exception) -> str:
    """The first line of substance in Numba's long message, and the first place it points to."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    reason = next((line for line in lines if line and not line.startswith("Failed in")), "")
    places = re.findall(r'File "([^"]+)", line (\d+)', text) + re.findall(
        r" at (\S+) \((\d+)\)", text
    )
    own = [f", at line {line} of {file}" for file, line in places if "/numba/" not in file]
    return reason.rstrip(".:") + "".join(own[:1])
