"""Numbers that write down the arithmetic done with them, and libraries that accept such numbers.

``tracing.py`` runs a user's function on them. Arrays of symbols are NumPy arrays of objects, so
NumPy itself does the indexing, the broadcasting and the matrix products.
"""

import cmath
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

#: The most statements, and the most branches, on one path through a function. Both are judgements:
#: Numba takes about a second to compile a thousand statements.
_MOST_STATEMENTS = 10_000
_MOST_BRANCHES = 16


class Untraceable(BaseException):
    """The function needs the value of a symbol. ``except Exception`` must not catch this."""


class Tape:
    """The statements of one run of a function. Its first branches go as ``decisions`` says."""

    def __init__(self, decisions: Sequence[bool], constants: dict[str, object]) -> None:
        self._decisions, self._constants = decisions, constants
        #: The statements before the first branch, between branches, and after the last.
        self.blocks: list[list[str]] = [[]]
        #: The variable that each branch tests.
        self.conditions: list[str] = []
        self._n_statements = 0

    def record(self, template: str, *operands: object) -> "Symbol":
        """Add the statement that evaluates ``template`` on ``operands``, and return its symbol."""
        self._n_statements += 1
        if self._n_statements > _MOST_STATEMENTS:
            raise Untraceable
        name = f"_v{self._n_statements}"
        self.blocks[-1].append(f"{name} = {template.format(*map(self.text, operands))}")
        return Symbol(self, name)

    def decide(self, symbol: "Symbol") -> bool:
        """Return which way the function goes at a branch on ``symbol``. A new one goes to True."""
        number = len(self.conditions)
        if number == _MOST_BRANCHES:
            raise Untraceable
        self.conditions.append(symbol.name)
        self.blocks.append([])
        return self._decisions[number] if number < len(self._decisions) else True

    def text(self, value: Any) -> str:
        """Return the source text for a symbol, a number, a library function or a constant array."""
        if isinstance(value, Symbol):
            return value.name
        value = value.item() if isinstance(value, np.generic) else value
        if type(value) is int and abs(value) > 2**53:
            value = float(value)
        if type(value) in (bool, int, float) and math.isfinite(value):
            return f"({value!r})"
        known = (name for name, constant in self._constants.items() if constant is value)
        name = next(known, f"_c{len(self._constants)}")
        self._constants[name] = value
        return name


class Symbol:
    """A number whose value is not known yet, and the name of the variable that will hold it."""

    def __init__(self, tape: Tape, name: str) -> None:
        self.tape, self.name = tape, name

    def __bool__(self) -> bool:
        return self.tape.decide(self)

    def __float__(self) -> float:
        raise Untraceable

    __int__ = __index__ = __complex__ = __hash__ = __float__  # type: ignore[assignment]

    @property
    def real(self) -> "Symbol":
        return self.tape.record("{}.real", self)

    @property
    def imag(self) -> "Symbol":
        return self.tape.record("{}.imag", self)


def _operator(template: str) -> Callable[..., Any]:
    """Return a method of ``Symbol`` that records ``template``, and leaves arrays to NumPy."""

    def method(self: Symbol, *others: Any) -> Any:
        if any(isinstance(other, np.ndarray | list | tuple) for other in others):
            return NotImplemented
        return self.tape.record(template, self, *others)

    return method


_ARITHMETIC = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "floordiv": "//", "mod": "%"}
_ARITHMETIC |= {"pow": "**", "and": "&", "or": "|"}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
for _name, _template in {
    **{f"__{name}__": f"{{0}} {sign} {{1}}" for name, sign in (_ARITHMETIC | _COMPARISONS).items()},
    **{f"__r{name}__": f"{{1}} {sign} {{0}}" for name, sign in _ARITHMETIC.items()},
    **{"__neg__": "-{}", "__pos__": "+{}", "__abs__": "abs({})", "__invert__": "~{}"},
    "conjugate": "{}.conjugate()",
}.items():
    setattr(Symbol, _name, _operator(_template))


def _first_symbol(value: Any) -> Symbol | None:
    """Return a symbol that ``value`` is, or that a list, tuple or array holds; or else None."""
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype == object else ()
    if isinstance(value, list | tuple):
        return next((s for s in map(_first_symbol, value) if s is not None), None)
    return value if isinstance(value, Symbol) else None


class _Elementwise:
    """A library function that records ``template`` for each element, where one is a symbol.

    By default the statement calls the function itself.
    """

    def __init__(self, function: Any, template: str | None = None) -> None:
        self._function, self._template = function, template

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)

    def __call__(self, *arguments: Any) -> Any:
        if any(isinstance(a, np.ndarray | list | tuple) for a in arguments) and any(
            isinstance(a, Symbol) or np.asarray(a).dtype == object for a in arguments
        ):
            return np.frompyfunc(self._on_scalars, len(arguments), 1)(*arguments)
        return self._on_scalars(*arguments)

    def _on_scalars(self, *arguments: Any) -> Any:
        if (symbol := _first_symbol(arguments)) is None:
            result = self._function(*arguments)
            return result[()] if isinstance(result, np.ndarray) and not result.ndim else result
        if self._template:
            return symbol.tape.record(self._template, *arguments)
        call = "{}(" + ", ".join(["{}"] * len(arguments)) + ")"
        return symbol.tape.record(call, self._function, *arguments)


def _holding_objects(maker: Callable[..., Any]) -> Callable[..., Any]:
    """Return a version of ``np.zeros`` or the like whose arrays of floats can take symbols."""

    def make(*arguments: Any, dtype: Any = None, **options: Any) -> Any:
        if _first_symbol(arguments) is not None:
            like = maker.__name__.endswith("_like")
            first = np.zeros(np.shape(arguments[0])) if like else arguments[0]
            return maker(first, *arguments[1:], **options, dtype=None if like else object).astype(
                object
            )
        array = maker(*arguments, **options, **{"dtype": dtype} if dtype else {})
        return array.astype(object) if array.dtype == float else array

    return make


def _extreme(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a version of ``min`` or ``max`` that does not branch on symbols."""
    pairwise = _Elementwise(function)
    return lambda *values: functools.reduce(pairwise, values[0] if len(values) == 1 else values)


def _norm(vector: Any) -> Any:
    return _Elementwise(np.sqrt)(sum(item * item for item in np.ravel(vector)))


def _interp(x: Any, knots: Any, values: Any) -> Any:
    tables = np.asarray(knots, float), np.asarray(values, float)
    if not isinstance(x, Symbol):
        return np.interp(x, *tables)
    return x.tape.record("{}({}, {}, {})", np.interp, x, *tables)


def _as_array(values: Any, dtype: Any = None) -> Any:
    return np.asarray(values, dtype if _first_symbol(values) is None else object)


class _Module:
    """Stands for a library's module, with functions that accept symbols."""

    def __init__(self, module: object) -> None:
        self._module = module

    def __getattr__(self, name: str) -> object:
        return symbolic(getattr(self._module, name))


_MAKERS = np.array, np.zeros, np.ones, np.empty, np.full, np.zeros_like, np.ones_like, np.empty_like
#: Each library object that needs a version of its own, and that version.
_VERSIONS: list[tuple[object, object]] = [
    *((module, _Module(module)) for module in (math, cmath, np, np.linalg)),
    *((maker, _holding_objects(maker)) for maker in _MAKERS),
    (np.asarray, _as_array),
    (np.where, _Elementwise(np.where, "{1} if {0} else {2}")),
    (np.clip, _Elementwise(np.clip, "min(max({0}, {1}), {2})")),
    (np.heaviside, _Elementwise(np.heaviside, "1.0 if {0} > 0 else 0.0 if {0} < 0 else {1}")),
    (math.fmod, _Elementwise(np.fmod)),
    (np.linalg.norm, _norm),
    (np.interp, _interp),
]
#: The builtins that would otherwise need a symbol's value.
BUILTINS = {"min": _extreme(min), "max": _extreme(max)}
BUILTINS |= {kind.__name__: _Elementwise(kind) for kind in (complex, round)}


def symbolic(value: Any) -> Any:
    """Return the version of a library's module or function that accepts symbols, or ``value``."""
    for original, version in _VERSIONS:
        if value is original:
            return version
    is_math = callable(value) and any(getattr(value, "__self__", None) is m for m in (math, cmath))
    is_elementwise = isinstance(value, np.ufunc) and value.signature is None
    return _Elementwise(value) if is_math or is_elementwise else value
