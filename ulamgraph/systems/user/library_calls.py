"""What a captured function takes from ``math``, ``random`` and NumPy. It decides a run's id."""

import inspect
import random
from collections.abc import Iterator

import numpy as np

from ulamgraph.compiler.replaceable import REPLACEABLE
from ulamgraph.systems.user.capture import Extension, Namespace, Routine, names_in


def parts_of(routine: object) -> list[object]:
    """The routine, and every helper, module, function and value that it reaches."""
    found: dict[int, object] = {}
    waiting: list[object] = [routine]
    while waiting:
        if id(part := waiting.pop()) not in found:
            found[id(part)] = part
            waiting += _held_by(part)
    return list(found.values())


def _held_by(part: object) -> Iterator[object]:
    if isinstance(part, Routine):
        yield from (*part.values.values(), *part.defaults, *part.keyword_defaults.values())
    elif isinstance(part, Namespace):
        yield from part.members.values()
    elif isinstance(part, Extension):
        yield from part.parts
    elif isinstance(part, tuple):
        yield from part


def _library_members(routine: Routine) -> list[object]:
    """What it names itself, and whatever it may mean by an attribute of a library's module."""
    parts = parts_of(routine)
    names = {name for part in parts if isinstance(part, Routine) for name in names_in(part.code)}
    modules = [vars(part) for part in parts if inspect.ismodule(part)]
    return parts + [members[name] for members in modules for name in names if name in members]


def uses_elementary_functions(routine: Routine) -> bool:
    replaceable = set(map(id, REPLACEABLE))
    return any(id(member) in replaceable for member in _library_members(routine))


def draws_random_numbers(routine: Routine) -> bool:
    return any(
        member is random
        or member is np.random
        or isinstance(getattr(member, "__self__", None), random.Random | np.random.RandomState)
        or (inspect.isbuiltin(member) and getattr(np.random, member.__name__, None) is member)
        for member in _library_members(routine)
    )
