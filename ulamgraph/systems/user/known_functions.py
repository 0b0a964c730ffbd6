"""Finds the user's function that a stored run was built from.

A store may come from anyone, so nothing that it holds or names is executed. A function is known if
this process was given it, or if this user has named its file before and the text is the same.
"""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ulamgraph import caches, files
from ulamgraph.errors import InputError
from ulamgraph.spec import Spec
from ulamgraph.systems.flow import Flow
from ulamgraph.systems.user.custom import CustomMap
from ulamgraph.systems.user.loading import read_source

#: How many systems ``_SEEN`` keeps. The value is a judgement.
_MOST_SEEN = 256
#: The systems given to this process, oldest first, by hash, axis names and whether it is a flow.
_SEEN: dict[tuple[str | None, tuple[str, ...], bool], CustomMap] = {}


def remember(system: CustomMap, reference: str | None = None) -> CustomMap:
    """Record ``system`` so that ``recall`` can find it later, and return it.

    If it came from a file, ``reference`` is its ``FILE.py:NAME``. That is saved in the user's cache
    folder, where ``file_of`` finds it in a later process.
    """
    key = system.content, tuple(system.axes), isinstance(system, Flow)
    _SEEN.pop(key, None)
    _SEEN[key] = system
    for oldest in list(_SEEN)[:-_MOST_SEEN]:
        _SEEN.pop(oldest, None)
    if reference and (path := _cache_file(system.content)):
        text = os.fsencode(Path(reference).absolute())
        with suppress(OSError):  # Without the cache, the user only has to name the file again.
            if not (path.exists() and path.read_bytes() == text):
                path.parent.mkdir(parents=True, exist_ok=True)
                with files.replacing(path) as temporary:
                    temporary.write_bytes(text)
    return system


def recall(spec: Spec) -> CustomMap | None:
    """Return the system of ``spec`` if this process has been given its function, or else None."""
    assert spec.grid is not None
    grid = spec.grid
    known = _SEEN.get((spec.content, tuple(grid.names), bool(spec.tau)))
    if known is None or set(known.values) != set(spec.params):
        return None
    values = {name: _like(known.values[name], value) for name, value in spec.params.items()}
    wrapped = [axis for axis, wraps in enumerate(grid.periodic) if wraps]
    box = dict(zip(grid.names, grid.bounds, strict=True))
    return replace(known, axes=box, values=values, wrapped=wrapped)


def _like(example: float, value: float) -> float:
    """Return ``value`` as a bool or an int if ``example`` is one, and that loses nothing."""
    kind = type(example)
    return kind(value) if kind(value) == value else float(value)


def file_of(spec: Spec) -> str | None:
    """Return the ``FILE.py:NAME`` that this user last gave for the function of ``spec``.

    The result is None if there is no record of one, or if the file's text has changed.
    """
    with suppress(OSError, InputError):
        if path := _cache_file(spec.content or ""):
            reference = os.fsdecode(path.read_bytes())
            return reference if read_source(reference) == spec.source else None
    return None


def _cache_file(content: str) -> Path | None:
    """Return the cache file that records where the function with the hash ``content`` is.

    The result is None if the user has no cache folder, or if the hash is not alphanumeric: it comes
    from a store, and must not be able to name another path.
    """
    folder = caches.functions_folder()
    return folder / content if content.isalnum() and folder.is_absolute() else None
