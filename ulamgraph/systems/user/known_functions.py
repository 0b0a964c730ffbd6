"""Finds the function that a run was built from.

A store may come from anyone, so nothing that it holds or names is executed. A function is known
if this process was given it, or if this user has named its file before and the text is the same.
"""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ulamgraph import caches, files
from ulamgraph.errors import InputError
from ulamgraph.spec import Spec
from ulamgraph.systems.flow import Flow
from ulamgraph.systems.user.custom import CustomMap, read_source

_MOST = 256
_SEEN: dict[tuple[str | None, tuple[str, ...], bool], CustomMap] = {}


def remember(system: CustomMap, reference: str | None = None) -> CustomMap:
    """``reference`` is its ``FILE.py:NAME``, if it came from one."""
    key = system.content, tuple(system.axes), isinstance(system, Flow)
    _SEEN.pop(key, None)
    _SEEN[key] = system
    for oldest in list(_SEEN)[:-_MOST]:
        _SEEN.pop(oldest, None)
    if reference and (place := _place(system.content)):
        text = os.fsencode(Path(reference).absolute())
        with suppress(OSError):  # The file can always be named again.
            if not (place.exists() and place.read_bytes() == text):
                place.parent.mkdir(parents=True, exist_ok=True)
                with files.replacing(place) as temporary:
                    temporary.write_bytes(text)
    return system


def seen(spec: Spec) -> CustomMap | None:
    """The system of ``spec``, if this process has been given its function."""
    assert spec.grid is not None
    grid = spec.grid
    known = _SEEN.get((spec.content, tuple(grid.names), bool(spec.tau)))
    if known is None or set(known.values) != set(spec.params):
        return None
    values = {
        name: int(value) if type(known.values[name]) is int and value % 1 == 0 else float(value)
        for name, value in spec.params.items()
    }
    wrapped = [axis for axis, wraps in enumerate(grid.periodic) if wraps]
    box = dict(zip(grid.names, grid.bounds, strict=True))
    return replace(known, axes=box, values=values, wrapped=wrapped)


def file_of(spec: Spec) -> str | None:
    """The ``FILE.py:NAME`` that this user last gave for its function, if the text is unchanged."""
    with suppress(OSError, InputError):
        if place := _place(spec.content or ""):
            reference = os.fsdecode(place.read_bytes())
            return reference if read_source(reference) == spec.source else None
    return None


def _place(content: str) -> Path | None:
    """A stored hash is not trusted to be a plain name."""
    folder = caches.functions_folder()
    return folder / content if content.isalnum() and folder.is_absolute() else None
