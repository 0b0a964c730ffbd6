"""Finds what a captured function uses from ``math``, ``random`` and NumPy.

The answers enter a run's spec, and so its id.
"""

import inspect
import random
from collections.abc import Iterator

import numpy as np

from ulamgraph.compiler.replaceable import REPLACEABLE
from ulamgraph.systems.user.capture import Extension, Namespace, Routine, names_in


def parts_of(routine: object) -> list[object]:
    """Return ``routine`` and every helper, module and value that it reaches, each once."""
    parts: dict[int, object] = {}
    waiting: list[object] = [routine]
    while waiting:
        if id(part := waiting.pop()) not in parts:
            parts[id(part)] = part
            waiting += _children(part)
    return list(parts.values())


def routines_in(routine: Routine) -> list[Routine]:
    """Return ``routine`` and every captured helper function that it reaches."""
    return [part for part in parts_of(routine) if isinstance(part, Routine)]


def _children(part: object) -> Iterator[object]:
    """Yield the objects that a captured function, namespace, extension or container holds."""
    if isinstance(part, Routine):
        yield from (*part.values.values(), *part.defaults, *part.keyword_defaults.values())
    elif isinstance(part, Namespace):
        yield from part.members.values()
    elif isinstance(part, Extension):
        yield from part.parts
    elif isinstance(part, tuple | list):
        yield from part
    elif isinstance(part, dict):
        yield from part.values()


def _objects_used(routine: Routine) -> list[object]:
    """Return every object that ``routine`` may use, including members of library modules.

    A module's member is included if its name occurs anywhere in the code, so some may be unused.
    """
    parts = parts_of(routine)
    names = {name for part in routines_in(routine) for name in names_in(part.code)}
    modules = [vars(part) for part in parts if inspect.ismodule(part)]
    return parts + [members[name] for members in modules for name in names if name in members]


def uses_elementary_functions(routine: Routine) -> bool:
    """Return whether ``routine`` may call sin, exp or another function that we can replace."""
    replaceable = set(map(id, REPLACEABLE))
    return any(id(member) in replaceable for member in _objects_used(routine))


def draws_random_numbers(routine: Routine) -> bool:
    """Return whether ``routine`` may draw from ``random`` or ``np.random``."""
    return any(
        member is random
        or member is np.random
        or isinstance(getattr(member, "__self__", None), random.Random | np.random.RandomState)
        or (inspect.isbuiltin(member) and getattr(np.random, member.__name__, None) is member)
        for member in _objects_used(routine)
    )
