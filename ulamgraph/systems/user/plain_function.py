"""Turns a method into a plain function, which is the only kind that Numba compiles."""

import inspect
import types
from typing import Any

from ulamgraph.errors import InputError


def plain_function(function: Any) -> types.FunctionType:
    """Return a plain function that takes the same arguments as ``function`` and does the same."""
    function = getattr(function, "py_func", function)
    if isinstance(function, types.MethodType) and inspect.isfunction(function.__func__):
        return _wrap_method(function)
    if not isinstance(function, types.FunctionType):
        raise InputError(f"A map must be a plain Python function, not {function!r}.")
    return function


def _wrap_method(method: Any) -> types.FunctionType:
    """Return a plain function that calls the bound ``method``, and takes the same arguments.

    The method's object is a global of that function, so the attributes that it reads are captured.
    """
    body, names = method.__func__, ", ".join(inspect.signature(method).parameters)
    namespace = {"__method": body, "__object": method.__self__}
    # Give the wrapper the method's file and line, so that messages point at the method.
    text = "\n" * (body.__code__.co_firstlineno - 1)
    text += f"def call({names}): return __method(__object, {names})"
    exec(compile(text, body.__code__.co_filename, "exec"), namespace)
    function = namespace.pop("call")
    function.__code__ = function.__code__.replace(co_name=body.__name__)
    function.__name__, function.__defaults__ = body.__name__, body.__defaults__
    function.__annotations__ = body.__annotations__
    return function
