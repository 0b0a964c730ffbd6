"""A differential equation as a system: one step follows it for the time ``tau``."""

import inspect
from dataclasses import dataclass

from ulamgraph.systems.base import TIME, System


@dataclass(frozen=True)
class Flow(System):
    """Its ``step`` gives the velocity. A built-in one is written as a built-in map is."""

    @property
    def is_driven(self) -> bool:
        """Whether its velocity depends on the time."""
        return TIME in inspect.signature(self.step).parameters

    @property
    def methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("cells", "trajectory") if self.is_driven else ("trajectory", "cells")


def kind_of(system: System | type[System]) -> str:
    """Return "flow" or "map", as messages call a system or a class of systems."""
    return (
        "flow" if issubclass(system if isinstance(system, type) else type(system), Flow) else "map"
    )
