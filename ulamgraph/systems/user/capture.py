"""Takes a snapshot of a function, with all the user's code and values that the function uses.

A map is both hashed and compiled from this snapshot, so the two cannot disagree, whatever happens
to the user's files or variables. The snapshot refers to none of them, so it can be sent to any
worker.
"""

import collections
import dis
import enum
import functools
import inspect
import sys
import types
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ulamgraph.compiler import introspection
from ulamgraph.systems.user.hoisting import hoist_imports
from ulamgraph.systems.user.plain_function import WRAPPER_MODULE, plain_function, unbind
from ulamgraph.systems.user.source_files import (
    FILE_MODULE,
    FILE_TEXT,
    codes_in,
    is_installed,
    is_library,
    source_of,
)

#: How many functions of installed packages are copied. More are a library's internals, which would
#: not compile. The value is a judgement.
_MOST_INSTALLED_FUNCTIONS = 60
_DATA_TYPES = int, float, complex, str, tuple, np.ndarray, np.generic


@dataclass(eq=False)
class Routine:
    """The snapshot of one function: its code, and the values that it takes from outside."""

    code: types.CodeType
    #: The function's source. None if there is none, or if its file has changed since.
    text: str | None
    #: The text of the map's file, if the function is defined there.
    file_text: str | None
    #: Whether the function is a wrapper of another, or contains an import statement.
    is_indirect: bool
    #: Copies of the globals and closure variables that the function uses, by name.
    values: dict[str, object] = field(default_factory=dict)
    defaults: tuple[object, ...] = ()
    keyword_defaults: dict[str, object] = field(default_factory=dict)
    #: The Numba decorator that the user gave it, if any, and that decorator's arguments.
    decorator: str | None = None
    signatures: list[Any] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class Namespace:
    """The snapshot of a user's module, class or instance: only the attributes that are used."""

    name: str
    #: Whether the object is a module with no ``__getattr__``.
    is_plain_module: bool
    #: Whether the object is assigned or passed as an argument, so that any function may read it.
    is_passed_on: bool = False
    members: dict[str, object] = field(default_factory=dict)
    #: An object of an installed package that is passed on. Its whole state identifies it.
    state: object = None

    def __getstate__(self) -> dict[str, object]:
        """Leave ``state`` behind when pickled, since compiled code never uses it."""
        return vars(self) | {"state": None}


@dataclass(eq=False)
class Extension:
    """A jitclass, an overload or a similar object, which runs as the original and not as a copy.

    ``parts`` holds snapshots of the functions that define it, which go into the hash.
    """

    original: object
    parts: tuple[object, ...] = ()


def capture(function: types.FunctionType) -> Routine:
    """Return a snapshot of ``function``, and of every helper and value that it uses."""
    copier = _Copier()
    routine = copier.copy_function(function, function)
    copier.copy_indirect_attributes()
    return routine


def names_in(code: types.CodeType) -> set[str]:
    """Return the names of all the globals and attributes that ``code`` or its nested code uses."""
    return {name for part in codes_in(code) for name in part.co_names}


def _dotted_names(code: types.CodeType) -> list[list[str]]:
    """Return each dotted name in ``code`` that starts with a global or a closure variable.

    For example, ``physics.maps.shape`` gives ["physics", "maps", "shape"].
    """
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
    """Makes the snapshots of a function and of the objects that it uses, copying each once."""

    def __init__(self) -> None:
        #: (original, copy) by the original's id. Holding the original keeps its id from reuse.
        self._copies: dict[int, tuple[Any, Any]] = {}
        self._originals: dict[Namespace, object] = {}
        #: Every global and attribute name in the functions that have been copied so far.
        self._names: set[str] = set()
        self._n_installed = 0

    def copy_indirect_attributes(self) -> None:
        """Copy the attributes that code might read from objects that are passed around.

        We cannot tell which function receives such an object. So every name in any copied function
        is tried as an attribute, until no new names or objects appear.
        """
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
                self._copy_attributes(space, [name])

    def copy_function(self, function: types.FunctionType, original: object) -> Routine:
        """Return the snapshot of ``function``, with its defaults and the outside values it uses.

        ``original`` is the object that the user's code refers to: the function itself, or a bound
        method or Numba wrapper of it.
        """
        code, text = function.__code__, source_of(function)
        outside = dict(function.__globals__)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The closure variable has no value yet.
                outside[name] = cell.cell_contents
        imports = any(
            step.opname == "IMPORT_NAME"
            for part in codes_in(code)
            for step in dis.get_instructions(part)
        )
        if imports and text:
            code = hoist_imports(code, text, outside)
        is_indirect = imports or hasattr(function, "__wrapped__")
        is_indirect |= function.__module__ == WRAPPER_MODULE
        routine = Routine(code, text, function.__globals__.get(FILE_TEXT), is_indirect)
        self._copies[id(original)] = original, routine
        self._names |= names_in(code)
        routine.defaults = self._copy_passed_value(function.__defaults__ or ())
        for name, value in (function.__kwdefaults__ or {}).items():
            routine.keyword_defaults[name] = self._copy_passed_value(value)
        for name, *attributes in _dotted_names(code):
            if name in outside:
                if name not in routine.values:
                    routine.values[name] = self._copy(outside[name])
                self._copy_attributes(routine.values[name], attributes)
        # A ``numba.objmode`` block runs as plain Python, so it needs the original objects.
        if "objmode" in names_in(code):
            for name, copy in routine.values.items():
                is_plain = isinstance(copy, Routine) and not copy.decorator
                if isinstance(copy, Namespace) or (is_plain and original is not function):
                    routine.values[name] = Extension(outside[name], (copy,))
        return routine

    def _copy_attributes(self, copy: object, attributes: list[str]) -> None:
        """Copy a chain of ``attributes``, such as ``.maps.shape``, into the namespace ``copy``.

        If the chain ends at a namespace, that namespace is marked as passed on.
        """
        for name in attributes:
            if not isinstance(copy, Namespace):
                return
            if name not in copy.members:
                try:
                    value = getattr(self._originals[copy], name)
                except Exception:  # If the attribute is needed, compiling will report it.
                    return
                # The objects inside an installed package's object can go on for ever.
                is_code = inspect.ismethod(value) or hasattr(value, "__code__")
                if copy.state is not None and not (is_code or isinstance(value, _DATA_TYPES)):
                    return
                copy.members[name] = self._copy(value)
            copy = copy.members[name]
        if isinstance(copy, Namespace) and not copy.is_passed_on:
            copy.is_passed_on, original = True, self._originals[copy]
            if _is_installed(original) and not inspect.ismodule(original):
                copy.state = original
            elif unbind(original)[1]:
                self._copy_attributes(copy, ["__call__"])

    def _copy_passed_value(self, value: object) -> Any:
        """Return the snapshot of a value that is handed over whole, such as a default argument.

        If it is a namespace, it is marked as passed on.
        """
        self._copy_attributes(copy := self._copy(value), [])
        return copy

    def _copy(self, value: object) -> Any:
        """Return the snapshot of ``value``, and reuse it if the same object was copied before."""
        if id(value) not in self._copies:
            self._copies[id(value)] = value, self._new_copy(value)
        return self._copies[id(value)][1]

    def _new_copy(self, value: object) -> Any:
        """Make a snapshot of ``value`` in the way that suits its type.

        Arrays, containers and enums are copied. A user's function becomes a ``Routine``, and a
        user's module or object an empty ``Namespace``. Numbers and library objects stay unchanged.
        """
        if isinstance(value, enum.Enum):
            return self._copy(type(value))[value.name]
        if isinstance(value, np.ndarray | np.void):
            return value.copy(order="K")
        if isinstance(value, tuple):
            items = [self._copy_passed_value(item) for item in value]
            return self._copy(type(value))(*items) if hasattr(value, "_fields") else tuple(items)
        if type(value) in (list, dict):
            return self._copy_container(value)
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
                defaults=self._copy_passed_value(tuple(record._field_defaults.values())),
                module=FILE_MODULE,
            )
        if type(value).__module__.startswith("numba.") and (copy := self._copy_numba_object(value)):
            return copy
        if inspect.ismethod(value) or isinstance(value, functools.partial):
            function = unbind(value)[0]
            if inspect.isfunction(function) and not is_library_function(function):
                return self.copy_function(plain_function(value), value)
        if inspect.isfunction(value):
            self._n_installed += _is_installed(value)
            if is_library_function(value) or self._n_installed > _MOST_INSTALLED_FUNCTIONS:
                return value
            overloads = introspection.overloads_of(value)
            return (
                self._copy_extension(value, overloads)
                if overloads
                else self.copy_function(value, value)
            )
        if not _is_users_object(value):
            return value
        is_plain = inspect.ismodule(value) and "__getattr__" not in vars(value)
        space = Namespace(getattr(value, "__name__", type(value).__name__), is_plain)
        self._originals[space] = value
        return space

    def _copy_container(self, value: Any) -> object:
        """Return a new list or dict that holds the snapshot of each item."""
        self._copies[id(value)] = value, (copy := type(value)())  # It may hold itself.
        if isinstance(value, dict):
            copy.update({key: self._copy_passed_value(item) for key, item in value.items()})
        else:
            copy.extend(map(self._copy_passed_value, value))
        return copy

    def _copy_numba_object(self, value: object) -> Routine | Extension | None:
        """Return the snapshot of a user's function or class that Numba wraps, or else None.

        Code that Numba has already compiled has its globals frozen in. So we copy the Python
        function and its decorator's options, to be compiled afresh.
        """
        if decorated := introspection.decorated_function(value):
            routine = self.copy_function(decorated.function, value)
            routine.decorator, routine.signatures = decorated.decorator, decorated.signatures
            routine.options = decorated.options
            return routine
        parts = introspection.extension_parts(value)
        return self._copy_extension(value, parts) if parts else None

    def _copy_extension(self, value: object, parts: Sequence[object]) -> Extension:
        """Return an ``Extension`` that holds ``value`` and snapshots of its defining ``parts``."""
        self._copies[id(value)] = value, (extension := Extension(value))
        extension.parts = self._copy_passed_value(tuple(parts))
        return extension


def is_library_function(function: types.FunctionType) -> bool:
    """Return whether ``function`` is part of Python or the numerical libraries."""
    module = sys.modules.get(function.__module__)
    return bool(module and is_library(module))


def _is_installed(value: object) -> bool:
    """Return whether a function, class or instance comes from Python or an installed package."""
    definition = value if inspect.isfunction(value) or inspect.isclass(value) else type(value)
    module = sys.modules.get(definition.__module__)
    return bool(module and is_installed(module)) and definition is not types.SimpleNamespace


def _is_users_object(value: object) -> bool:
    """Return whether ``value`` is a user's module, class or instance, whose attributes we copy.

    A ``SimpleNamespace`` counts too. Numbers, strings and exceptions never do.
    """
    if inspect.ismodule(value):
        return not is_library(value)
    kind = value if isinstance(value, type) else type(value)
    module = sys.modules.get(kind.__module__)
    is_users = module is None or not is_library(module) or kind is types.SimpleNamespace
    return is_users and not issubclass(kind, int | float | complex | str | BaseException)
