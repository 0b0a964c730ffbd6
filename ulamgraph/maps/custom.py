"""A user's own map: a plain function, from Python or from ``FILE.py:NAME``."""

import hashlib
import inspect
import sys
import tokenize
import traceback
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ulamgraph.checks import finite, whole
from ulamgraph.errors import InputError
from ulamgraph.grid import Box
from ulamgraph.maps.base import Map

_FILE_MODULE = "ulamgraph_user_map"


@dataclass(frozen=True)
class CustomMap(Map):
    """Made by :func:`custom_map`. A fold is allowed, and trusts the map to have the symmetry."""

    function: Callable[..., Any]
    axes: dict[str, tuple[float, float]]
    values: dict[str, float]
    wrapped: Sequence[str | int]
    source: str
    content: str

    fold = "lower"

    def __post_init__(self) -> None:
        """The fields are not parameters, and :func:`custom_map` has checked them."""

    @property
    def name(self) -> str:
        return f"user:{self.function.__name__}"

    @property
    def params(self) -> dict[str, float]:
        return self.values

    @property
    def step(self) -> Callable[..., Any]:
        return self.function

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return self.axes

    @property
    def periodic(self) -> Sequence[str | int]:
        return self.wrapped


def custom_map(
    function: Callable[..., Any],
    bounds: Box | None,
    params: Mapping[str, float],
    periodic: Sequence[str | int],
) -> CustomMap:
    """The first ``len(bounds)`` arguments of ``function`` are the axes; the rest, parameters."""
    function = getattr(function, "py_func", function)
    if not isinstance(function, types.FunctionType):
        raise InputError(f"A map must be a plain Python function, not {function!r}.")
    arguments = inspect.signature(function).parameters
    call = f"{function.__name__}({', '.join(arguments)})"
    if any(a.kind != a.POSITIONAL_OR_KEYWORD for a in arguments.values()):
        raise InputError(f"{call} must take plain named arguments, with no * or / among them.")
    if bounds is not None and len(bounds) > len(arguments):
        raise InputError(f"{call} must take one argument for each of the {len(bounds)} axes.")
    if bounds is None or len(bounds) == 0:
        raise InputError(f"{call} needs bounds, one LOW:HIGH an axis, such as --bounds 0:1,0:1.")
    names = list(arguments)
    axes, rest = names[: len(bounds)], names[len(bounds) :]
    if unknown := sorted(set(params) - set(rest)):
        raise InputError(
            f"{call} has no parameter {unknown[0]!r}: the bounds make {', '.join(axes)} its axes, "
            f"which leaves {', '.join(rest) or 'none'}."
        )
    values: dict[str, float] = {}
    for name in rest:
        argument = arguments[name]
        if (value := params.get(name, argument.default)) is argument.empty:
            raise InputError(
                f"{call} has no value for {name}; give --param {name}=VALUE, "
                "or bounds for it if it is an axis."
            )
        values[name] = finite(name, value)
        # A count must stay an int for range() to take it.
        if argument.annotation in (int, "int") or (
            type(argument.default) is int and value % 1 == 0
        ):
            values[name] = whole(name, value, -(2**53))
    source = function.__globals__.get("__ulamgraph_source__") or "\n".join(
        _source_of(part) for part in _reachable(function, set()) if inspect.isfunction(part)
    )
    box = dict(zip(axes, bounds, strict=True))
    return CustomMap(function, box, values, periodic, source, _fingerprint(function, source))


def _split(reference: str) -> tuple[Path, str]:
    file, name = (reference, "step") if reference.endswith(".py") else reference.rsplit(":", 1)
    return Path(file), name


def read_source(reference: str) -> str:
    """The text of the file of ``FILE.py:NAME``."""
    path = _split(reference)[0]
    if not path.is_file():
        raise InputError(f"There is no map file {path}.")
    try:
        with tokenize.open(path) as stream:
            return stream.read()
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{path} is not Python text ({error}); save it as UTF-8.") from error


def load_function(reference: str) -> Callable[..., Any]:
    """Run the file of ``FILE.py:NAME``, and return that function (``step`` if no NAME)."""
    (path, name), source = _split(reference), read_source(reference)
    namespace: dict[str, Any] = {"__name__": _FILE_MODULE, "__file__": str(path)}
    namespace["__ulamgraph_source__"] = source
    sys.path.insert(0, folder := str(path.absolute().parent))
    try:
        exec(compile(source, path, "exec"), namespace)
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = frames[-1].lineno if frames else getattr(error, "lineno", None)
        cause = error.msg if isinstance(error, SyntaxError) else error
        where = f" at line {line}" if line else ""
        raise InputError(f"{path} fails{where}: {type(error).__name__}: {cause}.") from error
    finally:
        sys.path.remove(folder)
    if not callable(function := namespace.get(name)):
        found = [key for key, value in namespace.items() if inspect.isfunction(value)]
        raise InputError(f"{path} has no function {name!r}; it has {', '.join(found) or 'none'}.")
    return function


def outer_values(function: types.FunctionType) -> dict[str, Any]:
    """The globals and closure variables that ``function`` names."""
    found = {
        n: function.__globals__[n] for n in _names(function.__code__) if n in function.__globals__
    }
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return found | {name: cell.cell_contents for name, cell in cells}


def _names(code: types.CodeType) -> list[str]:
    inner = [name for c in code.co_consts if inspect.iscode(c) for name in _names(c)]
    return sorted({*code.co_names, *inner})


def _reachable(value: Any, seen: set[int]) -> Iterator[Any]:
    """A function, and every helper and constant that decides what it returns."""
    value = getattr(value, "py_func", value) if callable(value) else value
    if id(value) in seen and callable(value):
        return
    seen.add(id(value))
    yield value
    if inspect.isfunction(value):
        yield value.__defaults__
        names = _names(value.__code__)
        for outer in outer_values(value).values():
            if not inspect.ismodule(outer):
                yield from _reachable(outer, seen)
            elif outer.__name__.partition(".")[0] not in ("math", "cmath", "numpy", "numba"):
                for name in sorted(set(names) & set(vars(outer))):
                    yield from _reachable(vars(outer)[name], seen)


def _source_of(function: Any) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return f"# The source of {function.__name__} was not available.\n"


def _fingerprint(function: types.FunctionType, source: str) -> str:
    """Changes when the source does, or a constant or helper that lies outside it."""
    digest = hashlib.sha256(source.encode())
    for part in _reachable(function, set()):
        if inspect.isfunction(part):
            text = _source_of(part)
            if part.__module__ == _FILE_MODULE and part.__name__ != "<lambda>":
                continue  # Its text is part of `source`.
            # Lambdas can share a line, and typed-in functions have no text at all.
            by_code = part.__name__ == "<lambda>" or text.startswith("# The source")
            digest.update((_code_text(part.__code__) if by_code else text).encode())
        else:
            digest.update(_value_text(part).encode())
    return digest.hexdigest()


def _code_text(code: types.CodeType) -> str:
    constants = [_code_text(c) if inspect.iscode(c) else c for c in code.co_consts]
    return repr((code.co_code, code.co_names, constants))


def _value_text(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, tuple):
        return repr([_value_text(item) for item in value])
    return str(getattr(value, "__name__", None) or repr(value))
