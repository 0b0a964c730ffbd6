"""A copy of a function with all the user's code and values that it uses, as they are now.

A map is both identified by this copy and compiled from it, so the two cannot disagree, whatever
happens to the user's files or variables. It refers to none of them, so it travels to any worker.
"""

import ast
import collections
import dis
import enum
import inspect
import sys
import types
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ulamgraph.compiler import introspection
from ulamgraph.errors import InputError
from ulamgraph.systems.user.plain_function import plain_function
from ulamgraph.systems.user.source_files import FILE_MODULE, FILE_TEXT, is_library, source_of


@dataclass(eq=False)
class Routine:
    """A function, and the values of the names that it takes from outside."""

    code: types.CodeType
    #: None where it has no text, or its file has changed since it was defined.
    text: str | None
    #: The text of the map's file, if the function is defined there.
    file_text: str | None
    #: Whether it is a decorator's wrapper, or imports something itself.
    is_indirect: bool
    values: dict[str, object] = field(default_factory=dict)
    defaults: tuple[object, ...] = ()
    keyword_defaults: dict[str, object] = field(default_factory=dict)
    #: The Numba decorator that the user gave it, if any, and that decorator's arguments.
    decorator: str | None = None
    signatures: list[Any] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class Namespace:
    """The attributes in use of a module, a class or another object."""

    name: str
    #: Whether it is a module, and all its attributes are in its ``__dict__``.
    is_plain_module: bool
    #: Whether it is assigned or given as an argument, so that any function may look into it.
    is_passed_on: bool = False
    members: dict[str, object] = field(default_factory=dict)


@dataclass(eq=False)
class Extension:
    """A jitclass, overload or the like. It runs as it is, and its ``parts`` identify it."""

    original: object
    parts: tuple[object, ...] = ()


def capture(function: types.FunctionType) -> Routine:
    copier = _Copier()
    routine = copier.routine(function, function)
    copier.complete()
    return routine


def codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if inspect.iscode(constant):
            yield from codes_in(constant)


def names_in(code: types.CodeType) -> set[str]:
    """Of globals and attributes alike."""
    return {name for part in codes_in(code) for name in part.co_names}


def _paths(code: types.CodeType) -> list[list[str]]:
    """Each dotted name that begins outside the function, such as ["physics", "maps", "shape"]."""
    paths: list[list[str]] = []
    for part in codes_in(code):
        path: list[str] = []
        for step in dis.get_instructions(part):
            is_free = step.opname == "LOAD_DEREF" and step.argval in code.co_freevars
            if is_free or step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                paths.append(path := [step.argval])
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                path.append(step.argval)
            elif step.opname != "EXTENDED_ARG":
                path = []
    return paths


class _Copier:
    def __init__(self) -> None:
        #: By id. The originals are held too, so that no id is used again.
        self._copies: dict[int, tuple[Any, Any]] = {}
        self._originals: dict[Namespace, object] = {}
        self._names: set[str] = set()

    def complete(self) -> None:
        tried: set[tuple[Namespace, str]] = set()
        while todo := [
            (space, name)
            for space in self._originals
            if space.is_passed_on
            for name in sorted(self._names)
            if (space, name) not in tried
        ]:
            tried.update(todo)
            for space, name in todo:
                self._follow(space, [name])

    def routine(self, function: types.FunctionType, original: object) -> Routine:
        code, text = function.__code__, source_of(function)
        outside = dict(function.__globals__)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # Not yet assigned.
                outside[name] = cell.cell_contents
        imports = any(
            step.opname == "IMPORT_NAME"
            for part in codes_in(code)
            for step in dis.get_instructions(part)
        )
        if imports and text:
            code = _hoist_imports(code, text, outside)
        is_indirect = imports or hasattr(function, "__wrapped__")
        routine = Routine(code, text, function.__globals__.get(FILE_TEXT), is_indirect)
        self._copies[id(original)] = original, routine
        self._names |= names_in(code)
        routine.defaults = self._whole(function.__defaults__ or ())
        for name, value in (function.__kwdefaults__ or {}).items():
            routine.keyword_defaults[name] = self._whole(value)
        for name, *attributes in _paths(code):
            if name in outside:
                if name not in routine.values:
                    routine.values[name] = self._copy(outside[name])
                self._follow(routine.values[name], attributes)
        if "objmode" in names_in(code):  # Such a block calls Python itself, which is not compiled.
            for name, copy in routine.values.items():
                is_plain = isinstance(copy, Routine) and not copy.decorator
                if isinstance(copy, Namespace) or (is_plain and original is not function):
                    routine.values[name] = Extension(outside[name], (copy,))
        return routine

    def _follow(self, copy: object, attributes: list[str]) -> None:
        for name in attributes:
            if not isinstance(copy, Namespace):
                return
            if name not in copy.members:
                try:
                    value = getattr(self._originals[copy], name)
                except Exception:  # Compiling names the attribute, if it is really needed.
                    return
                copy.members[name] = self._copy(value)
            copy = copy.members[name]
        if isinstance(copy, Namespace):
            copy.is_passed_on = True

    def _whole(self, value: object) -> Any:
        self._follow(copy := self._copy(value), [])
        return copy

    def _copy(self, value: object) -> Any:
        if id(value) not in self._copies:
            self._copies[id(value)] = value, self._new_copy(value)
        return self._copies[id(value)][1]

    def _new_copy(self, value: object) -> Any:
        if isinstance(value, enum.Enum):
            return self._copy(type(value))[value.name]
        if isinstance(value, np.ndarray | np.void):
            return value.copy(order="K")
        if isinstance(value, tuple):
            items = [self._whole(item) for item in value]
            return self._copy(type(value))(*items) if hasattr(value, "_fields") else tuple(items)
        if isinstance(value, type) and issubclass(value, enum.Enum):
            base: Any = enum.IntEnum if issubclass(value, int) else enum.Enum
            members = {name: member.value for name, member in value.__members__.items()}
            return base(value.__name__, members, module=FILE_MODULE)
        if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
            record: Any = value
            return collections.namedtuple(
                record.__name__,
                record._fields,
                rename=True,
                defaults=self._whole(tuple(record._field_defaults.values())),
                module=FILE_MODULE,
            )
        if type(value).__module__.startswith("numba.") and (copy := self._from_numba(value)):
            return copy
        if inspect.ismethod(value) and isinstance(self._copy(value.__self__), Namespace):
            return self.routine(plain_function(value), value)
        if inspect.isfunction(value):
            if (value.__module__ or "").partition(".")[0] in ("numpy", "numba"):
                return value
            overloads = introspection.overloads_of(value)
            return self._extension(value, overloads) if overloads else self.routine(value, value)
        if inspect.ismodule(value):
            is_own = not is_library(value)
        else:
            kind = value if isinstance(value, type) else type(value)
            home = sys.modules.get(kind.__module__)
            is_own = home is None or not is_library(home) or kind is types.SimpleNamespace
            is_own &= not issubclass(kind, int | float | complex | str | BaseException)
        if not is_own:
            return value
        is_plain = inspect.ismodule(value) and "__getattr__" not in vars(value)
        space = Namespace(getattr(value, "__name__", type(value).__name__), is_plain)
        self._originals[space] = value
        return space

    def _from_numba(self, value: object) -> Routine | Extension | None:
        """What Numba has compiled holds the globals of that time, so it is compiled afresh."""
        if decorated := introspection.decorated_function(value):
            routine = self.routine(decorated.function, value)
            routine.decorator, routine.signatures = decorated.decorator, decorated.signatures
            routine.options = decorated.options
            return routine
        parts = introspection.extension_parts(value)
        return self._extension(value, parts) if parts else None

    def _extension(self, value: object, parts: Sequence[object]) -> Extension:
        self._copies[id(value)] = value, (extension := Extension(value))
        extension.parts = self._whole(tuple(parts))
        return extension


def _hoist_imports(code: types.CodeType, text: str, outside: dict[str, Any]) -> types.CodeType:
    """Numba compiles no import. So run each into ``outside``, and return the code without them."""
    imported: dict[str, Any] = {}

    class Hoist(ast.NodeTransformer):
        def visit_Import(self, node: ast.Import | ast.ImportFrom) -> ast.stmt:
            found: dict[str, object] = {}
            try:
                exec(compile(ast.Module([node], []), code.co_filename, "exec"), outside, found)
            except Exception as error:
                raise InputError(
                    f"{code.co_filename} fails at line {node.lineno}: "
                    f"{type(error).__name__}: {error}."
                ) from error
            if any(imported.setdefault(name, value) is not value for name, value in found.items()):
                raise InputError(
                    f"{code.co_name} imports two things under one name, at line {node.lineno} of "
                    f"{code.co_filename}; give each its own."
                )
            return ast.copy_location(ast.Pass(), node)

        visit_ImportFrom = visit_Import

    is_indented = text[0].isspace()
    tree = ast.parse("if True:\n" * is_indented + text)
    ast.increment_lineno(tree, code.co_firstlineno - 1 - is_indented)
    definition = next(node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    definition.decorator_list = []
    module = compile(ast.Module([Hoist().visit(definition)], []), code.co_filename, "exec")
    outside.update(imported)
    return next(part for part in codes_in(module) if part.co_name == code.co_name)
