"""Rewrites a user's function as plain arithmetic on numbers, by running it on symbols.

Python then does all that does not depend on the point: it indexes the state vector, looks into
dicts, calls methods, unrolls loops and works out constants, with integers of any size. What is
left allocates nothing, so Numba can vectorise it. Each path through the branches is run in turn.
"""

import re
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
#: A float, as ``Tape.text`` writes it.
_FLOAT = re.compile(r"\((-?\d+[.e][\d.e+-]+)\)")
#: The most numbers that become arguments of a traced function. The value is a judgement.
_MOST_ARGUMENTS = 32


def traced(
    routine: Routine, variables: Sequence[str], constants: Mapping[str, float], ndim: int
) -> tuple[types.FunctionType, dict[str, float]] | None:
    """Return a function that computes the same ``ndim`` numbers, or None if it cannot be traced.

    ``constants`` are the values of the original's other arguments. The new function takes the
    ``variables``, and then the numbers that depend on those constants, which are returned with it.
    So its code is the same for other values of the constants, and need not be compiled again.
    """
    if (trace := _trace(routine, variables, constants, ndim)) is None:
        return None
    (body, used), arguments = trace, dict[str, float]()
    nearby = {n: 1.0001 * v + 1e-9 if isinstance(v, float) else v for n, v in constants.items()}
    if nearby != constants and (other := _trace(routine, variables, nearby, ndim)):
        body, arguments = _with_arguments(body, other[0])
    namespace: dict[str, Any] = {"__name__": WRAPPER_MODULE, **used}
    exec(f"def traced({', '.join([*variables, *arguments])}):{body}", namespace)
    return named_like(namespace.pop("traced"), routine.code.co_name, routine.code), arguments


def _with_arguments(body: str, other: str) -> tuple[str, dict[str, float]]:
    """Return ``body`` with a name for each float that differs in ``other``, and their values.

    It is left as it is if the two differ in more than their floats.
    """
    parts, other_parts = _FLOAT.split(body), _FLOAT.split(other)  # The floats are the odd parts.
    if parts[::2] != other_parts[::2]:
        return body, {}
    names: dict[tuple[str, str], str] = {}
    for i in range(1, len(parts), 2):
        pair = parts[i], other_parts[i]
        name = names.setdefault(pair, f"_p{len(names)}") if pair[0] != pair[1] else parts[i]
        parts[i] = f"({name})"
    if len(names) > _MOST_ARGUMENTS:
        return body, {}
    return "".join(parts), {name: float(text) for (text, _), name in names.items()}


def _trace(
    routine: Routine, variables: Sequence[str], constants: Mapping[str, float], ndim: int
) -> tuple[str, dict[str, object]] | None:
    """Run the function on symbols; return the source of its body, and the objects that it names."""
    function = _SymbolicRebuilder().rebuild(routine)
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
            return "".join(f"\n    {line}" for line in statements(())), used
    except (Untraceable, Exception):
        return None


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
