"""Wraps any callable in a plain function of named numbers, the only kind that Numba compiles."""

import functools
import inspect
import types
from collections.abc import Mapping, Sequence
from typing import Any

from ulamgraph.systems.user.source_files import FILE_TEXT

#: The ``__module__`` of every wrapper that is made here.
WRAPPER_MODULE = "ulamgraph_wrapper"


def unbind(target: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any]]:
    """Return the function behind ``target``, and the arguments that are already bound to it.

    A partial, a method and a callable object are taken apart. Anything else is returned as it is.
    """
    target = getattr(target, "py_func", target)
    if isinstance(target, functools.partial):
        function, arguments, keywords = unbind(target.func)
        return function, arguments + target.args, keywords | target.keywords
    if inspect.ismethod(target) and inspect.isfunction(target.__func__):
        return target.__func__, (target.__self__,), {}
    is_instance = callable(target) and not (inspect.isroutine(target) or inspect.isclass(target))
    if is_instance and inspect.isfunction(type(target).__call__):
        return type(target).__call__, (target,), {}
    return target, (), {}


def name_of(target: Any) -> str:
    """Return the name of a function, or that of a callable object's class."""
    function, bound, _ = unbind(target)
    name = getattr(function, "__name__", "__call__")
    return type(bound[0] if bound else function).__name__ if name == "__call__" else name


def wrapper(
    target: Any, names: Sequence[str], arguments: Sequence[str], constants: Mapping[str, object]
) -> types.FunctionType:
    """Return the function ``def f(*names): return target(*arguments)``, with those spelt out.

    ``arguments`` is source text, which may use ``names`` and the keys of ``constants``. The object
    of a method and the arguments of a partial become globals, so that they are captured.
    """
    function, bound, keywords = unbind(target)
    passed = {argument.partition("=")[0] for argument in arguments if "=" in argument}
    keywords = {name: value for name, value in keywords.items() if name not in passed}
    namespace: dict[str, Any] = {"__name__": WRAPPER_MODULE, "__function": function, **constants}
    namespace |= {f"__bound_{key}": value for key, value in [*enumerate(bound), *keywords.items()]}
    if file_text := getattr(function, "__globals__", {}).get(FILE_TEXT):
        namespace[FILE_TEXT] = file_text
    call = [f"__bound_{i}" for i in range(len(bound))]
    call += [*arguments, *(f"{name}=__bound_{name}" for name in keywords)]
    exec(f"def wrapper({', '.join(names)}): return __function({', '.join(call)})", namespace)
    return named_like(
        namespace.pop("wrapper"), name_of(target), getattr(function, "__code__", None)
    )


def named_like(function: Any, name: str, original: types.CodeType | None) -> types.FunctionType:
    """Give a generated function the name, file and line of the user's, for messages to point at."""
    place = original or function.__code__
    function.__name__ = name
    function.__code__ = function.__code__.replace(
        co_name=name, co_filename=place.co_filename, co_firstlineno=place.co_firstlineno
    )
    return function


def plain_function(target: Any) -> types.FunctionType:
    """Return a plain function that takes the same arguments as a method, partial or callable."""
    parameters = inspect.signature(target).parameters.values()
    spellings: dict[object, Sequence[str]] = {
        inspect.Parameter.VAR_POSITIONAL: ("*{0}", "*{0}"),
        inspect.Parameter.VAR_KEYWORD: ("**{0}", "**{0}"),
        inspect.Parameter.KEYWORD_ONLY: ("{0}", "{0}={0}"),
    }
    names: list[str] = []
    arguments, defaults = [], {}
    for parameter in parameters:
        name, argument = (
            t.format(parameter.name) for t in spellings.get(parameter.kind, ["{}"] * 2)
        )
        if parameter.default is not parameter.empty:
            defaults[f"__default_{name}"] = parameter.default
            name += f"=__default_{name}"
        elif defaults and parameter.kind == parameter.KEYWORD_ONLY and "*" not in "".join(names):
            names.append("*")  # Only a keyword may lack a default after one that has it.
        names.append(name)
        arguments.append(argument)
    return wrapper(target, names, arguments, defaults)
