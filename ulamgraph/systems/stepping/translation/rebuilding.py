"""Turns the snapshot of a function back into a function that can be called."""

import types
from typing import Any

from ulamgraph.systems.user.capture import Extension, Namespace, Routine


class CallableObject(types.ModuleType):
    """The snapshot of a user's object, which can be called if the object could."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return vars(self)["__call__"](*arguments, **keywords)


class Rebuilder:
    """Rebuilds captured functions and namespaces, each once. A subclass says in what form."""

    def __init__(self) -> None:
        self._rebuilt: dict[int, Any] = {}

    def rebuild(self, value: Any) -> Any:
        """Return a captured ``value`` as an object that code can use.

        A ``Routine`` becomes a function, a ``Namespace`` a module, and an ``Extension`` its
        original. A container is rebuilt item by item.
        """
        if id(value) in self._rebuilt:
            return self._rebuilt[id(value)]
        if isinstance(value, Routine):
            return self._rebuild_function(value)
        if isinstance(value, tuple):
            items = [self.rebuild(item) for item in value]
            return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
        # These three are recorded while still empty, since they may hold themselves.
        if isinstance(value, Namespace):
            self._rebuilt[id(value)] = module = self.new_module(value)
            vars(module).update({name: self.rebuild(v) for name, v in value.members.items()})
        elif type(value) is dict:
            self._rebuilt[id(value)] = mapping = {}
            mapping.update({key: self.rebuild(item) for key, item in value.items()})
        elif type(value) is list:
            self._rebuilt[id(value)] = sequence = list[object]()
            sequence.extend(map(self.rebuild, value))
        else:
            return value.original if isinstance(value, Extension) else self.substitute(value)
        return self._rebuilt[id(value)]

    def _rebuild_function(self, routine: Routine) -> Any:
        """Return ``routine`` as a function whose globals are its captured values."""
        code = routine.code
        namespace: dict[str, object] = {}  # No __name__, or Numba would look up that module.
        cells = {name: types.CellType() for name in code.co_freevars}
        defaults = self.rebuild(routine.defaults) or None
        plain = types.FunctionType(code, namespace, None, defaults, tuple(cells.values()))
        plain.__kwdefaults__ = {n: self.rebuild(v) for n, v in routine.keyword_defaults.items()}
        # Record the function before filling in its globals, since it may call itself.
        self._rebuilt[id(routine)] = function = self.decorate(plain, routine)
        for name, value in routine.values.items():
            if name in cells:
                cells[name].cell_contents = self.rebuild(value)
            else:
                namespace[name] = self.rebuild(value)
        self.finish(function, routine)
        return function

    def decorate(self, function: types.FunctionType, routine: Routine) -> Any:
        """Return what stands for ``function``, whose globals are not yet filled in."""
        return function

    def finish(self, function: Any, routine: Routine) -> None:
        """Do whatever must wait until the globals of ``function`` are filled in."""

    def new_module(self, namespace: Namespace) -> types.ModuleType:
        """Return the empty object that will hold the members of ``namespace``."""
        return types.ModuleType(namespace.name)

    def substitute(self, value: object) -> object:
        """Return what stands for a value that holds no code of the user's."""
        return value
