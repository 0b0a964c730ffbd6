"""Recognises the form of a user's function, and turns it into a function of named numbers.

The forms are ``f(x, y, ...)`` with a number for each axis, and three with a state vector:
``f(u, ...)``, ``f(t, y, ...)`` as for ``solve_ivp``, and ``f(y, t, ...)`` as for ``odeint``.
Where a signature allows several, the first that gives a number for each axis is taken.
"""

import dis
import inspect
import numbers
import re
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulamgraph.checks import finite, whole
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Box
from ulamgraph.phrasing import either
from ulamgraph.systems.base import TIME
from ulamgraph.systems.user.evaluation import as_point, private_random_state, quietly
from ulamgraph.systems.user.plain_function import name_of, unbind, wrapper
from ulamgraph.systems.user.source_files import codes_in

Parameter = inspect.Parameter
#: Names that stand for the time beside a state vector.
_TIME_NAMES = re.compile(r"_*(t|tt|time|times|tau|s|)_*", re.IGNORECASE)
#: The fractions of the box, along its diagonal, at which a form is tried. They are arbitrary.
_TRIALS = 0.53, 0.71, 0.29, 0.93, 0.07


@dataclass(frozen=True)
class Form:
    """One way to call a user's function."""

    #: It takes a number for each axis, each parameter and, if it is a driven flow, the time ``t``.
    function: types.FunctionType
    axes: list[str]
    #: The parameters that are real numbers. Any others are constants of ``function``.
    values: dict[str, float]
    #: How the arguments were read, unless each axis has an argument of its own.
    notice: str | None = None


def recognise(target: Any, bounds: Box, params: Mapping[str, Any], is_flow: bool) -> Form:
    """Return the form in which ``target`` is a map or a flow on the box ``bounds``."""
    signature = _Signature(target, len(bounds), params, is_flow)
    forms, errors = [], []
    for state, time in signature.layouts():
        try:
            forms.append(signature.form(state, time))
        except InputError as error:
            errors.append(error)
    if not forms:
        raise errors[signature.likeliest_error()]
    if len(forms) == 1 and not (forms[0].notice and errors):
        return forms[0]
    outcomes = [_try(form, bounds) for form in forms]
    if "works" in outcomes:
        return forms[outcomes.index("works")]
    # The function is faulty. Keep the form in which its arguments at least had the right types.
    if forms[0].notice and errors and outcomes[0] == "mistyped":
        raise errors[0]
    return next((f for f, kind in zip(forms, outcomes, strict=True) if kind == "fails"), forms[0])


def _try(form: Form, bounds: Box) -> str:
    """Call the form at a few points, and return "works", "mistyped" or "fails"."""
    low, high = np.array(bounds, float).T
    takes_time = TIME in inspect.signature(form.function).parameters and TIME not in form.axes
    outcome = "fails"
    with private_random_state(), quietly():
        for share in _TRIALS:
            point = dict(zip(form.axes, (low + share * (high - low)).tolist(), strict=True))
            try:
                result = form.function(
                    **{TIME: share} if takes_time else {}, **point, **form.values
                )
                if as_point(result, len(form.axes)) is not None:
                    return "works"
                outcome = "mistyped"
            except (TypeError, AttributeError):
                outcome = "mistyped"
            except Exception:  # Another point may be in the function's domain.
                pass
    return outcome


class _Signature:
    """The arguments of a user's callable, and the forms that they allow."""

    def __init__(self, target: Any, ndim: int, params: Mapping[str, Any], is_flow: bool) -> None:
        self._target, self._ndim = getattr(target, "py_func", target), ndim
        self._params, self._is_flow = params, is_flow
        function = unbind(target)[0]
        self._code: types.CodeType | None = getattr(inspect.unwrap(function), "__code__", None)
        self._arguments = _arguments_of(self._target, ndim, params)
        self._positional = [p.name for p in self._arguments.values() if p.kind != p.KEYWORD_ONLY]
        name = name_of(target)
        place = (
            f" ({self._code.co_filename}, line {self._code.co_firstlineno})" if self._code else ""
        )
        self._head = f"{name}({', '.join(self._arguments)})"
        self._call = self._head + place
        #: Whether Numba can take the callable itself, with no wrapper.
        self._is_plain = (
            inspect.isfunction(self._target)
            and list(self._arguments) == list(inspect.signature(self._target).parameters)
            and all(p.kind == p.POSITIONAL_OR_KEYWORD for p in self._arguments.values())
        )

    def layouts(self) -> Iterator[tuple[str | None, str | None]]:
        """Yield the possible names of the state vector and the time. None is no such argument."""
        yield None, TIME if self._is_flow and TIME in self._arguments else None
        first, second = [*self._positional, None, None][:2]
        if first is None:
            return
        if second and self._may_be_time(first):
            yield second, first
        if self._is_flow and first == TIME:
            return
        if second and self._may_be_time(second):
            yield first, second
        if second != TIME or not self._is_flow:
            yield first, TIME if self._is_flow and TIME in self._arguments else None

    def likeliest_error(self) -> int:
        """Return the index of the layout whose error to report, if no layout has all its values."""
        states = [state for state, _ in self.layouts()]
        return next((i for i, state in enumerate(states) if state and self._is_indexed(state)), 0)

    def form(self, state: str | None, time: str | None) -> Form:
        """Return the form with this state vector and time, or raise InputError if none can be."""
        axes = self._vector_axes(state) if state else self._scalar_axes(time)
        rest = [
            name for name in self._arguments if name not in (time, *([state] if state else axes))
        ]
        if unknown := sorted(set(self._params) - set(rest)):
            raise InputError(
                f"{self._call} has no parameter {unknown[0]!r}: the bounds make {', '.join(axes)} "
                f"its axes, which leaves {', '.join(rest) or 'none'}."
            )
        given = {name: self._value(self._arguments[name], time) for name in rest}
        values: dict[str, Any] = {
            name: value for name, value in given.items() if isinstance(value, numbers.Real)
        }
        if self._is_plain and not state and len(values) == len(given):
            return Form(self._target, axes, values)
        is_driven = bool(time and self._is_flow and (not state or self._reads(time)))
        texts = {name: name if name in values else f"__{name}" for name in given}
        texts |= {state: f"__array([{', '.join(axes)}])"} if state else {a: a for a in axes}
        texts |= {time: TIME if is_driven else "0.0"} if time else {}
        arguments = [
            texts[name] if name in self._positional else f"{name}={texts[name]}"
            for name in self._arguments
        ]
        constants = {f"__{name}": value for name, value in given.items() if name not in values}
        names = [*axes, *[TIME] * is_driven, *values]
        function = wrapper(self._target, names, arguments, constants | {"__array": np.array})
        if not state:
            return Form(function, axes, values)
        notice = f"Taking {self._head} with {state} as the state vector ({', '.join(axes)})"
        if time:
            notice += f", and {time} as the time" + ", which it does not use" * (not is_driven)
        return Form(function, axes, values, notice + ".")

    def _scalar_axes(self, time: str | None) -> list[str]:
        """Return the first arguments, other than the time, as the names of the axes."""
        names = [name for name in self._positional if name != time]
        if self._ndim > len(names):
            besides = f", besides the time {TIME}" * bool(time)
            raise InputError(
                f"{self._call} must take one argument for each of the {self._ndim} axes{besides}, "
                "or a state vector that holds them all."
            )
        return names[: self._ndim]

    def _vector_axes(self, state: str) -> list[str]:
        """Return the names that the function unpacks its state vector to, or else u0, u1, ..."""
        steps = list(dis.get_instructions(self._code)) if self._code else []
        for i, step in enumerate(steps):
            if step.opname == "UNPACK_SEQUENCE" and np.ravel(steps[i - 1].argval)[-1] == state:
                stores = [s.argval for s in steps[i + 1 :][: step.argval] if "STORE" in s.opname]
                names = np.hstack([*stores, []])[: step.argval].tolist()
                taken = {TIME, *self._arguments} - {state}
                if len(set(names) - taken) == len(names) == self._ndim:
                    return names
        names = [f"{state}{axis}" for axis in range(self._ndim)]
        return [f"{name}_axis" if name in self._arguments else name for name in names]

    def _may_be_time(self, name: str) -> bool:
        """Return whether an argument beside a state vector can be the time. A map reads no time."""
        has_value = name in self._params or self._arguments[name].default is not Parameter.empty
        if has_value and name != TIME:
            return False
        return bool(_TIME_NAMES.fullmatch(name)) and (self._is_flow or not self._reads(name))

    def _reads(self, name: str) -> bool:
        """Return whether the function's code may read its argument ``name``."""
        return self._code is None or any(
            step.opcode in (*dis.haslocal, *dis.hasfree) and name in np.ravel(step.argval)
            for code in codes_in(self._code)
            for step in dis.get_instructions(code)
        )

    def _is_indexed(self, name: str) -> bool:
        """Return whether the function's code unpacks or indexes its argument ``name``."""
        steps = list(dis.get_instructions(self._code)) if self._code else []
        return any(
            step.argval == name
            and re.search("UNPACK|SUBSCR", "".join(s.opname for s in steps[i:][:3]))
            for i, step in enumerate(steps)
        )

    def _value(self, argument: Parameter, time: str | None) -> Any:
        """Return the checked value of a parameter: the one given, or else its default."""
        name, default = argument.name, argument.default
        if (value := self._params.get(name, default)) is argument.empty:
            example = either(f"params={{{name!r}: VALUE}}", f"--param {name}=VALUE")
            hint = f", or call it {TIME} if it is the time" * (self._is_flow and not time)
            hint += f", or give it as {either('flow=...', '--flow')} if it is a flow" * (
                name == TIME and not self._is_flow
            )
            raise InputError(
                f"{self._call} has no value for {name}; give {example}, or bounds for it if it is "
                f"an axis{hint}."
            )
        if np.ndim(value if hasattr(value, "dtype") else [0]) == 0:
            value = value.item()
        if not isinstance(value, numbers.Real):
            return value
        number = finite(name, value)
        if isinstance(value, bool) or (isinstance(default, bool) and number in (0, 1)):
            return bool(value)
        # A count must stay an int for range() to take it.
        if argument.annotation in (int, "int") or (type(default) is int and number % 1 == 0):
            return whole(name, value, -(2**53))
        return number


def _arguments_of(target: Any, ndim: int, params: Mapping[str, Any]) -> dict[str, Parameter]:
    """Return the named arguments of ``target``, by name.

    A lone ``*args``, or no signature at all, gives an argument for each axis. ``**keywords`` gives
    one for each of ``params``.
    """
    declared: list[Parameter] = [Parameter("x", Parameter.VAR_POSITIONAL)]
    with suppress(TypeError, ValueError):
        declared = list(inspect.signature(target).parameters.values())
    named = {p.name: p for p in declared if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    if declared and declared[0].kind == Parameter.VAR_POSITIONAL:
        axes = [f"{declared[0].name}{axis}" for axis in range(ndim)]
        named = {name: Parameter(name, Parameter.POSITIONAL_ONLY) for name in axes} | named
    if any(p.kind == p.VAR_KEYWORD for p in declared):
        extra = [name for name in params if name.isidentifier() and name not in named]
        named |= {name: Parameter(name, Parameter.KEYWORD_ONLY) for name in extra}
    return named
