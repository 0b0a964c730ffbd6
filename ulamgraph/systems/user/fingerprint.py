"""Hashes any Python object by its contents, for what a snapshot of a function cannot describe.

Examples are an interpolator and its table of velocities, or a class whose methods Python runs. A
user's functions and classes count by their code, and those of installed packages by their names.
"""

import hashlib
import inspect
import random
import sys
import types
import uuid
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ulamgraph.systems.user.source_files import code_text, codes_in, is_installed

#: Sources of random numbers. Their state is no part of a system, since each step seeds them.
GENERATORS = random.Random, np.random.RandomState, np.random.Generator
_SIMPLE = bool, int, float, complex, str, bytes, range, slice, type(None), np.dtype


class Fingerprint:
    """The hash of ``value`` and of all that it refers to."""

    def __init__(self, value: object) -> None:
        self._hash = hashlib.sha256()
        #: The number and the object, by id. Holding the object keeps its id from being reused.
        self._seen: dict[int, tuple[int, object]] = {}
        #: The names that the functions met so far use, which are looked for in users' modules.
        self._names: set[str] = set()
        #: The random generators that were met.
        self.generators: list[Any] = []
        #: The type of an object whose contents cannot be read, if one was met.
        self.unreadable: type | None = None
        waiting = [value]
        while waiting:
            waiting += reversed(list(self._parts(waiting.pop())))

    @property
    def digest(self) -> str:
        """The hash in hexadecimal. If anything was unreadable, it equals no other hash."""
        return uuid.uuid4().hex if self.unreadable else self._hash.hexdigest()

    def _add(self, *facts: object) -> None:
        self._hash.update(repr(facts).encode(errors="backslashreplace"))

    def _parts(self, value: Any) -> Iterator[object]:
        """Add what ``value`` is to the hash, and yield the objects that it holds."""
        if type(value) in _SIMPLE or isinstance(value, np.dtype):
            return self._add(value)
        if type(value) is not tuple:  # Equal tuples are shared or not, by chance.
            if id(value) in self._seen and not inspect.ismodule(value):
                return self._add("again", self._seen[id(value)][0])
            is_new = id(value) not in self._seen
            self._seen.setdefault(id(value), (len(self._seen), value))
        self._add(type(value).__name__)
        if isinstance(value, GENERATORS):
            self.generators.append(value)
        elif type(value) is np.ndarray and value.dtype != object:
            self._add(value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest())
        elif type(value) in (tuple, list, dict):
            self._add(len(value))
            yield from value.items() if isinstance(value, dict) else value
        elif type(value) in (set, frozenset):
            yield sorted(value, key=repr)
        elif inspect.ismodule(value):
            yield from self._module_parts(value, is_new)
        elif inspect.isfunction(value) or inspect.isclass(value):
            yield from self._definition_parts(value)
        else:
            yield from self._object_parts(value)

    def _module_parts(self, module: types.ModuleType, is_new: bool) -> Iterator[object]:
        """Yield the members of a user's module that code names. An installed one has its name."""
        self._add(module.__name__)
        if not is_installed(module):
            for name in sorted(self._names & set(vars(module))):
                member = vars(module)[name]
                if is_new or not inspect.ismodule(member):  # Modules can import each other.
                    yield name, member

    def _definition_parts(self, value: Any) -> Iterator[object]:
        """Yield what a user's function or class consists of. An installed one has its name."""
        if inspect.isfunction(value):
            for cell in value.__closure__ or ():
                with suppress(ValueError):  # The closure variable has no value yet.
                    yield cell.cell_contents
        module = sys.modules.get(value.__module__)
        if module and is_installed(module):
            self._add(value.__module__, value.__qualname__)
        elif inspect.isclass(value):
            yield value.__bases__
            for name, member in vars(value).items():
                if not name.startswith(("__", "_abc_")) or inspect.isfunction(member):
                    yield name, member
        else:
            self._add(code_text(value.__code__))
            names = {name for code in codes_in(value.__code__) for name in code.co_names}
            self._names |= names
            yield value.__defaults__, value.__kwdefaults__
            yield from (
                (name, value.__globals__[name]) for name in sorted(names & set(value.__globals__))
            )

    def _object_parts(self, value: Any) -> Iterator[object]:
        """Yield the state of any other object, as pickling would save it."""
        if isinstance(value, property):
            yield value.fget
        elif inspect.ismethod(value):
            yield value.__func__, value.__self__
        elif inspect.isfunction(inner := _wrapped_function(value)):
            yield inner
        elif inspect.isdatadescriptor(value):
            return
        else:
            try:
                state = value.__reduce_ex__(4)
            except Exception:
                self.unreadable = type(value)
                return
            if isinstance(state, str):
                self._add(state)
            else:
                yield from (list(part) if isinstance(part, Iterator) else part for part in state)


def _wrapped_function(value: object) -> object:
    """Return the function inside a decorator's object, such as Numba's or ``lru_cache``'s."""
    if not type(value).__module__.startswith(("numba", "functools", "builtins")):
        return None
    wrapped = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
    return getattr(value, "func", None) if hasattr(value, "attrname") else wrapped
