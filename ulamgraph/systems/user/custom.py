"""Makes a system from a user's plain function, given in Python or as ``FILE.py:NAME``."""

import inspect
import re
import tokenize
import traceback
import types
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from ulamgraph.checks import finite, whole
from ulamgraph.errors import InputError
from ulamgraph.options import Step
from ulamgraph.partitions.base import Box
from ulamgraph.partitions.grid import Grid
from ulamgraph.phrasing import either
from ulamgraph.spec import Spec
from ulamgraph.systems.base import TIME, System
from ulamgraph.systems.flow import Flow
from ulamgraph.systems.user.capture import Routine, capture
from ulamgraph.systems.user.identity import identify
from ulamgraph.systems.user.plain_function import plain_function
from ulamgraph.systems.user.source_files import FILE_MODULE, FILE_TEXT, fresh_imports


@dataclass(frozen=True)
class CustomMap(System):
    """A user's function as a system. :func:`custom_map` makes it.

    It may be folded, but nothing checks that the map has the mirror symmetry.
    """

    function: Step
    #: The snapshot of ``function`` that is hashed and compiled.
    captured: Routine
    #: The name and bounds of each axis.
    axes: dict[str, tuple[float, float]]
    #: The value of each parameter.
    values: dict[str, float]
    #: The periodic axes, by name or number.
    wrapped: Sequence[str | int]
    #: The source text that is stored with a run.
    source: str
    #: The hash that identifies the function and everything that it uses.
    content: str

    fold = "lower"

    def __post_init__(self) -> None:
        """Skip the base class's check of the parameters, which :func:`custom_map` has done."""

    @property
    def name(self) -> str:
        return f"user:{self.function.__name__}"

    @property
    def params(self) -> dict[str, float]:
        return self.values

    @property
    def step(self) -> Step:
        return self.function

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return self.axes

    @property
    def periodic(self) -> Sequence[str | int]:
        return self.wrapped

    def spec(self, method: str, grid: Grid) -> Spec:
        return replace(super().spec(method, grid), content=self.content, source=self.source)


@dataclass(frozen=True)
class CustomFlow(CustomMap, Flow):
    """A user's function that returns a velocity, as a system."""


def captured_step(system: System) -> tuple[Routine, str]:
    """Return the copy of the system's function that is compiled, and the hash of that copy."""
    if isinstance(system, CustomMap):
        return system.captured, system.content
    function = cast(types.FunctionType, system.step)
    routine = capture(function)
    return routine, identify(function, routine)[1]


def custom_map(
    function: Step,
    bounds: Box | None,
    params: Mapping[str, float],
    periodic: Sequence[str | int],
    is_flow: bool = False,
) -> CustomMap:
    """Check and capture a user's function, and return it as a system.

    The first ``len(bounds)`` arguments of ``function`` are the axes, and the rest are parameters. A
    flow's argument ``t`` is the time, wherever it stands.
    """
    function = plain_function(function)
    arguments = inspect.signature(function).parameters
    place = f"{function.__code__.co_filename}, line {function.__code__.co_firstlineno}"
    call = f"{function.__name__}({', '.join(arguments)}) ({place})"
    if any(a.kind != a.POSITIONAL_OR_KEYWORD for a in arguments.values()):
        raise InputError(f"{call} must take plain named arguments, with no * or / among them.")
    names = [name for name in arguments if not (is_flow and name == TIME)]
    if bounds is not None and len(bounds) > len(names):
        besides = f", besides the time {TIME}" * (len(names) < len(arguments))
        raise InputError(
            f"{call} must take one argument for each of the {len(bounds)} axes{besides}."
        )
    if bounds is None or len(bounds) == 0:
        raise InputError(
            f"{call} needs bounds for each axis, such as "
            f"{either('bounds=[(0, 1), (0, 1)]', '--bounds 0:1,0:1')}."
        )
    axes, rest = names[: len(bounds)], names[len(bounds) :]
    if unknown := sorted(set(params) - set(rest)):
        raise InputError(
            f"{call} has no parameter {unknown[0]!r}: the bounds make {', '.join(axes)} its axes, "
            f"which leaves {', '.join(rest) or 'none'}."
        )
    time_hint = f", or call it {TIME} if it is the time" * (is_flow and TIME not in arguments)
    values = {name: _parameter_value(arguments[name], params, call, time_hint) for name in rest}
    captured = capture(function)
    box = dict(zip(axes, bounds, strict=True))
    kind = CustomFlow if is_flow else CustomMap
    return kind(function, captured, box, values, periodic, *identify(function, captured))


def _parameter_value(
    argument: inspect.Parameter, params: Mapping[str, float], call: str, time_hint: str
) -> float:
    """Return the checked value of one parameter of a user's function: from ``params`` or default.

    If it has neither, the error names the function as ``call``, and ends with ``time_hint``.
    """
    name = argument.name
    if (value := params.get(name, argument.default)) is argument.empty:
        example = either(f"params={{{name!r}: VALUE}}", f"--param {name}=VALUE")
        raise InputError(
            f"{call} has no value for {name}; give {example}, or bounds for it if it is an "
            f"axis{time_hint}."
        )
    number = finite(name, value)
    # A count must stay an int for range() to take it.
    if argument.annotation in (int, "int") or (type(argument.default) is int and value % 1 == 0):
        return whole(name, value, -(2**53))
    return number


def _split_reference(reference: str) -> tuple[Path, str]:
    """Split ``FILE.py:NAME`` into the path and the function's name, which defaults to ``step``."""
    file, name = (reference, "step") if reference.endswith(".py") else reference.rsplit(":", 1)
    return Path(file), name


def read_source(reference: str) -> str:
    """Return the text of the file in ``FILE.py:NAME``, without running it."""
    path = _split_reference(reference)[0]
    if not path.is_file():
        raise InputError(f"There is no map file {path}.")
    try:
        with tokenize.open(path) as stream:
            return stream.read()
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{path} is not Python text ({error}); save it as UTF-8.") from error


@contextmanager
def load_function(reference: str) -> Iterator[Step]:
    """Run the file in ``FILE.py:NAME``, and yield the function NAME, which defaults to ``step``.

    The user's modules that the file imports are unloaded when the block ends.
    """
    (path, name), source = _split_reference(reference), read_source(reference)
    namespace: dict[str, object] = {
        "__name__": FILE_MODULE,
        "__file__": str(path),
        FILE_TEXT: source,
    }
    folders = [path.absolute().parent]
    if re.search(r"^\s*from\s+\.", source, re.MULTILINE):  # A relative import needs its package.
        folder = folders[0].resolve()
        root = next(above for above in folder.parents if not (above / "__init__.py").exists())
        namespace["__package__"] = ".".join(folder.relative_to(root).parts)
        folders.insert(0, root)
    with fresh_imports([str(folder) for folder in folders]):
        try:
            exec(compile(source, path, "exec"), namespace)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(path)]
            line = lines[-1] if lines else getattr(error, "lineno", None)
            cause = error.msg if isinstance(error, SyntaxError) else error
            where = f" at line {line}" if line else ""
            raise InputError(f"{path} fails{where}: {type(error).__name__}: {cause}.") from error
        if not callable(function := namespace.get(name)):
            functions = [key for key, value in namespace.items() if inspect.isfunction(value)]
            raise InputError(
                f"{path} has no function {name!r}; it has {', '.join(functions) or 'none'}."
            )
        yield function
