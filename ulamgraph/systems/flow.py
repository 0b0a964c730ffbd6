"""A differential equation as a system: one step follows it for the time ``tau``."""

import inspect
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ulamgraph.checks import finite
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either, option
from ulamgraph.spec import Spec
from ulamgraph.systems.base import TIME, Stepping, System

if TYPE_CHECKING:
    from ulamgraph.systems.integration import CompiledFlow
    from ulamgraph.systems.motion import Motion

#: With noise the error is one of averages, which sampling blurs far more than this.
_TOLERANCE, _NOISY_TOLERANCE = 1e-6, 1e-4
_FINEST_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Flow(System):
    """Its ``step`` gives the velocity. A built-in one is written as a built-in map is."""

    _kind = "flow"

    @property
    def is_driven(self) -> bool:
        """Whether its velocity depends on the time."""
        return TIME in inspect.signature(self.step).parameters

    @property
    def methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("cells", "trajectory") if self.is_driven else ("trajectory", "cells")

    def _with_time(self, spec: Spec, given: Stepping) -> Spec:
        if "tau" not in given:
            raise InputError(
                f"The flow {self.name} needs the time that one step takes; give "
                f"{either('tau=0.1', '--tau 0.1')} or the like."
            )
        tau = finite(option("tau"), given["tau"])
        if tau <= 0:
            raise InputError(
                f"{option('tau')} is the time of a step, and must be above 0, not {tau:g}."
            )
        if "t0" in given and not self.is_driven:
            raise InputError(
                f"The flow {self.name} has no argument {TIME}, so it has no use for {option('t0')}."
            )
        usual = _NOISY_TOLERANCE if spec.noise else _TOLERANCE
        tolerance = finite(option("tolerance"), given.get("tolerance", usual))
        if not _FINEST_TOLERANCE <= tolerance < 1:
            raise InputError(
                f"{option('tolerance')} is a share of the box, from {_FINEST_TOLERANCE:g} to "
                f"below 1, and cannot be {tolerance:g}."
            )
        t0 = finite(option("t0"), given.get("t0", 0)) if self.is_driven else None
        return replace(spec, tau=tau, t0=t0, tolerance=tolerance)

    def _motion(self, spec: Spec) -> "Motion":
        return self._compile(spec, steps=1).motion()

    def _compile(self, spec: Spec, steps: int | None = None) -> "CompiledFlow":
        """The integrator, by default with as many steps as its tolerance needs."""
        from ulamgraph.systems.integration import CompiledFlow

        function = self._function(spec, **{TIME: 0.0} if self.is_driven else {})
        return CompiledFlow(function, spec, steps)
