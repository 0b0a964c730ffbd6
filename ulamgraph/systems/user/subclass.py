"""Runs a user's subclass of a built-in system in the same way as a user's plain function."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Box
from ulamgraph.partitions.grid import Grid
from ulamgraph.systems.base import System
from ulamgraph.systems.flow import Flow
from ulamgraph.systems.user.custom import CustomMap, custom_map


@dataclass(frozen=True)
class SubclassedMap(CustomMap):
    """The captured ``step`` of the user's object ``original``, with its grid and defaults.

    It is never treated as the built-in map, so no tuned kernel or exact formula replaces its step.
    """

    original: System

    def __post_init__(self) -> None:
        original = self.original
        # A new step may lack the mirror symmetry, so it is folded by default only if the subclass
        # sets ``folded_by_default`` itself.
        is_symmetric = not _overrides(original, "step") or _overrides(original, "folded_by_default")
        settings = {name: getattr(original, name) for name in ("start", "default_math")}
        settings["fold"] = original.fold or self.fold
        settings["folded_by_default"] = is_symmetric and original.folded_by_default
        vars(self).update(settings)

    @property
    def name(self) -> str:
        return f"user:{type(self.original).__name__}"

    @property
    def default_M(self) -> int:
        return self.original.default_M

    def grid(self, M: int | Sequence[int], folded: bool = False, bounds: Box | None = None) -> Grid:
        return replace(self.original.grid(M, False, bounds), fold=self.fold if folded else None)


@dataclass(frozen=True)
class SubclassedFlow(SubclassedMap, Flow):
    """A subclass whose ``step`` gives a velocity."""


def capture_subclass(system: System) -> SubclassedMap:
    """Capture the ``step`` of a user's subclass, be it a property, a method or a static method.

    The step takes the axes, and then any of the fields by name. It may read others from ``self``.
    """
    name, is_flow = type(system).__name__, isinstance(system, Flow)
    if _overrides(system, "kick") and not _overrides(system, "step"):
        raise InputError(
            f"{name} has a kick of its own, but its step is still the built-in map's, and the step "
            "is what runs; give it a step too."
        )
    arguments = inspect.signature(system.step).parameters
    passed = {key: value for key, value in system.params.items() if key in arguments}
    custom = custom_map(system.step, list(system.box.values()), passed, system.periodic, is_flow)
    if list(custom.axes) != list(system.box):
        raise InputError(
            f"The step of {name} takes {', '.join(custom.axes)}, but its box has "
            f"the axes {', '.join(system.box)}; name them alike."
        )
    parts = {field.name: getattr(custom, field.name) for field in fields(custom)}
    parts["values"] = system.params | custom.values
    return (SubclassedFlow if is_flow else SubclassedMap)(**parts, original=system)


def only_sets_defaults(system: System, built_in: type[System]) -> bool:
    """Return whether ``system`` is a ``built_in`` that differs in its parameters' values alone."""
    if not isinstance(system, built_in):
        return False
    parameters = {field.name for field in fields(built_in)}
    behaviour = {name for name in dir(built_in) if not name.startswith("_")} - parameters
    return set(system.params) == parameters and all(
        inspect.getattr_static(system, name) is inspect.getattr_static(built_in, name)
        for name in behaviour - {"name"}
    )


def _overrides(system: System, attribute: str) -> bool:
    """Return whether the user's code, and not a class of ulamgraph, defines ``attribute``."""
    owner = next((kind for kind in type(system).__mro__ if attribute in vars(kind)), System)
    return attribute in vars(system) or not owner.__module__.startswith("ulamgraph.")
