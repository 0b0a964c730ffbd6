"""Rewrites a user's function as plain arithmetic on numbers, by running it on symbols.

Python then does all that does not depend on the point: it indexes the state vector, looks into
dicts, calls methods, unrolls loops and works out constants, with integers of any size. What is
left allocates nothing, so Numba can vectorise it. Each path through the branches is run in turn.
"""

import types
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ulamgraph.systems.stepping.translation import symbols
from ulamgraph.systems.stepping.translation.rebuilding import CallableObject, Rebuilder
from ulamgraph.systems.stepping.translation.symbols import Symbol, Tape, Untraceable
from ulamgraph.systems.user.capture import Namespace, Routine
from ulamgraph.systems.user.evaluation import quietly
from ulamgraph.systems.user.plain_function import WRAPPER_MODULE, named_like

#: The most paths through a function's branches. The value is a judgement.
_MOST_PATHS = 64


def traced(
    routine: Routine, variables: Sequence[str], constants: Mapping[str, float], ndim: int
) -> types.FunctionType | None:
    """Return a function of ``variables`` that computes the same, or None if it cannot be traced.

    ``constants`` are the values of the other arguments, and the function returns ``ndim`` numbers.
    """
    function = _SymbolicRebuilder().rebuild(routine)
    namespace: dict[str, Any] = {"__name__": WRAPPER_MODULE}
    used: dict[str, object] = {}
    n_paths = 0

    def statements(decisions: tuple[bool, ...]) -> list[str]:
        """Return the code that follows the branches ``decisions``."""
        nonlocal n_paths
        tape = Tape(decisions, used)
        result = function(**{name: Symbol(tape, name) for name in variables}, **constants)
        lines = tape.blocks[len(decisions)]
        if len(tape.conditions) > len(decisions):
            taken, skipped = statements((*decisions, True)), statements((*decisions, False))
            test = f"if {tape.conditions[len(decisions)]}:"
            return [*lines, test, *(f"    {line}" for line in taken), *skipped]
        parts = result if isinstance(result, tuple | list) else [result]
        values = [value for part in parts for value in np.ravel(np.asarray(part, object))]
        n_paths += 1
        if n_paths > _MOST_PATHS or len(values) != ndim:
            raise Untraceable
        return [*lines, "return " + "".join(f"float({tape.text(value)}), " for value in values)]

    try:
        with quietly():
            body = "".join(f"\n    {line}" for line in statements(()))
    except (Untraceable, Exception):
        return None
    exec(f"def traced({', '.join(variables)}):{body}", namespace := namespace | used)
    return named_like(namespace.pop("traced"), routine.code.co_name, routine.code)


class _Conversion(type):
    """The type of stand-ins for ``float`` and ``int``, which record the conversion of a symbol."""

    def __call__(cls, value: Any = 0) -> Any:
        kind = cls.__base__
        assert kind is not None
        if isinstance(value, Symbol):
            return value.tape.record(kind.__name__ + "({})", value)
        return kind(value)

    def __instancecheck__(cls, value: object) -> bool:
        kind = cls.__base__
        assert kind is not None
        return isinstance(value, kind) or (kind is float and isinstance(value, Symbol))


_CONVERSIONS = {
    kind.__name__: _Conversion(kind.__name__, (kind,), {"dtype": np.dtype(kind)})
    for kind in (float, int)
}


class _SymbolicRebuilder(Rebuilder):
    """Rebuilds a snapshot as plain Python, with libraries and builtins that accept symbols."""

    def decorate(self, function: types.FunctionType, routine: Routine) -> Any:
        function.__globals__.update(symbols.BUILTINS | _CONVERSIONS)
        return function

    def new_module(self, namespace: Namespace) -> types.ModuleType:
        return CallableObject(namespace.name)

    def substitute(self, value: object) -> object:
        if isinstance(value, np.ndarray):
            return value.copy()  # The function may write to it.
        return symbols.symbolic(value)
