"""Turns any system into the compiled step that the general estimators call."""

import inspect
from typing import TYPE_CHECKING

from ulamgraph.spec import Spec
from ulamgraph.systems.base import TIME, System
from ulamgraph.systems.flow import Flow
from ulamgraph.systems.user.custom import captured_step

if TYPE_CHECKING:
    from ulamgraph.systems.stepping.compiled import Compiled, Function


def compile_step(system: System, spec: Spec) -> "Compiled":
    """Return one step of the map or flow as machine code. Numba is imported on the first call."""
    from ulamgraph.systems.stepping.compiled import CompiledMap
    from ulamgraph.systems.stepping.integration import CompiledFlow

    if isinstance(system, Flow):
        return CompiledFlow(function_of(system, spec), spec)
    return CompiledMap(function_of(system, spec), spec.noise or 0.0)


def function_of(system: System, spec: Spec) -> "Function":
    """Return the system's map or velocity, with its axes and the values of its parameters."""
    from ulamgraph.systems.stepping.compiled import Function

    routine, content = captured_step(system)
    arguments = tuple(inspect.signature(system.step).parameters)
    params = system.params | ({TIME: 0.0} if isinstance(system, Flow) and system.is_driven else {})
    identity = system.step.__name__, content
    return Function(routine, arguments, tuple(system.box), params, spec.math == "fast", identity)
