"""Looks inside the objects that Numba's decorators have made from a user's functions.

Importing this loads no Numba, since most users' functions have no such decorator.
"""

import inspect
import sys
import types
from typing import Any, NamedTuple


class Decorated(NamedTuple):
    """A plain function, and the Numba decorator that the user applied to it."""

    function: Any
    #: "jit", "vectorize" or "cfunc".
    decorator: str
    #: The signatures that the decorator was given. Empty if it compiles for any types.
    signatures: list[Any]
    options: dict[str, Any]


def decorated_function(value: Any) -> Decorated | None:
    """Return what ``value`` was made from, if it came from ``jit``, ``vectorize`` or ``cfunc``."""
    from numba.core.ccallback import CFunc
    from numba.core.dispatcher import Dispatcher
    from numba.np.ufunc.dufunc import DUFunc

    if isinstance(value, CFunc):
        options = {"nopython": True, **value._compiler.targetoptions}
        return Decorated(value._pyfunc, "cfunc", [value._sig], options)
    if not isinstance(value, Dispatcher | DUFunc):
        return None
    is_ufunc = isinstance(value, DUFunc)
    dispatcher = value._dispatcher if is_ufunc else value
    options = dict(dispatcher.targetoptions)
    if dispatcher.locals:
        options["locals"] = dict(dispatcher.locals)
    has_fixed_types = value._frozen if is_ufunc else not dispatcher._can_compile
    return Decorated(
        getattr(dispatcher.py_func, "py_func", dispatcher.py_func),
        "vectorize" if is_ufunc else "jit",
        [result.signature for result in dispatcher.overloads.values() if has_fixed_types],
        options,
    )


def extension_parts(value: object) -> list[object]:
    """Return the fields and methods that define a jitclass, or the body of an intrinsic."""
    if kind := getattr(value, "class_type", None):
        methods = [*kind.jit_methods.values(), *kind.jit_static_methods.values()]
        methods += [part for parts in kind.jit_props.values() for part in parts.values()]
        return [str(dict(kind.struct)), *methods]
    body = getattr(value, "__wrapped__", None)
    return [body] if inspect.isfunction(body) else []


def overloads_of(function: types.FunctionType) -> list[types.FunctionType]:
    """Return the ``@overload`` implementations that the user has registered for ``function``.

    ``register_jitable`` registers the function as its own implementation, which is left out.
    """
    templates = sys.modules.get("numba.core.typing.templates")
    bodies = [
        getattr(template, "_overload_func", None)
        for value, kind in (templates.builtin_registry.globals if templates else ())
        if value is function
        for template in kind.templates
    ]
    return [f for f in bodies if f and f.__globals__.get("__name__") != "numba.core.extending"]
