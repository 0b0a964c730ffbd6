"""Defines ``Flow``, a system whose step integrates a differential equation for the time ``tau``."""

import inspect
from dataclasses import dataclass

from ulamgraph.systems.base import TIME, System


@dataclass(frozen=True)
class Flow(System):
    """A differential equation. Its ``step`` function returns the velocity, not the next point."""

    @property
    def is_driven(self) -> bool:
        """Whether the velocity takes the time ``t`` as an argument."""
        return TIME in inspect.signature(self.step).parameters

    @property
    def methods(self) -> tuple[str, ...]:  # type: ignore[override]
        """The estimation methods that suit the flow, the default first."""
        return ("cells", "trajectory") if self.is_driven else ("trajectory", "cells")


def kind_of(system: System | type[System]) -> str:
    """Return "flow" or "map", as messages call a system or a class of systems."""
    kind = system if isinstance(system, type) else type(system)
    return "flow" if issubclass(kind, Flow) else "map"
