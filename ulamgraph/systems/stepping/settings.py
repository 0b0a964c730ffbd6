"""Checks the options that decide how a system is stepped, and records them in its spec."""

from dataclasses import replace

from ulamgraph.checks import finite
from ulamgraph.errors import InputError
from ulamgraph.options import Options
from ulamgraph.phrasing import either, option
from ulamgraph.spec import Spec
from ulamgraph.systems.base import TIME, System
from ulamgraph.systems.flow import Flow
from ulamgraph.systems.user.custom import captured_step
from ulamgraph.systems.user.library_calls import draws_random_numbers, uses_elementary_functions

# These tolerances are fractions of the box. They are judgements: no measurement is recorded.
#: The default integration error over one tau.
DEFAULT_TOLERANCE = 1e-6
#: The default with noise. The error is then one of averages, whose sampling error is far larger.
_NOISY_TOLERANCE = 1e-4
#: The smallest tolerance that is accepted, a few hundred times the rounding error of a float64.
_FINEST_TOLERANCE = 1e-13


def with_stepping(system: System, spec: Spec, given: Options) -> Spec:
    """Return ``spec`` with the math library, the noise and, for a flow, the times of a step."""
    math = given.get("math") or system.default_math
    if math not in ("fast", "libm"):
        raise InputError(f"There is no {option('math')} {math!r}; choose fast or libm.")
    if (noise := finite(option("noise"), given.get("noise", 0))) < 0:
        raise InputError(f"{option('noise')} is a standard deviation, so it cannot be {noise:g}.")
    routine = captured_step(system)[0]
    spec = replace(
        spec,
        math="fast" if math == "fast" and uses_elementary_functions(routine) else None,
        noise=noise or None,
        seeded=draws_random_numbers(routine) or None,
    )
    if isinstance(system, Flow):
        return _with_time(system, spec, given)
    if unused := [name for name in ("tau", "t0", "tolerance") if name in given]:
        raise InputError(
            f"A map has no use for {option(unused[0])}. If this is a flow, give it as "
            f"{either('flow=...', '--flow')}."
        )
    return spec


def _with_time(flow: Flow, spec: Spec, given: Options) -> Spec:
    """Return ``spec`` with a flow's time step, start time and tolerance, after checking them."""
    if "tau" not in given:
        raise InputError(
            f"The flow {flow.name} needs the time that one step takes; give "
            f"{either('tau=0.1', '--tau 0.1')} or the like."
        )
    tau = finite(option("tau"), given["tau"])
    if tau <= 0:
        raise InputError(
            f"{option('tau')} is the time of a step, and must be above 0, not {tau:g}."
        )
    if "t0" in given and not flow.is_driven:
        raise InputError(
            f"The flow {flow.name} has no argument {TIME}, so it has no use for {option('t0')}."
        )
    default = _NOISY_TOLERANCE if spec.noise else DEFAULT_TOLERANCE
    tolerance = finite(option("tolerance"), given.get("tolerance", default))
    if not _FINEST_TOLERANCE <= tolerance < 1:
        raise InputError(
            f"{option('tolerance')} is a fraction of the box, from {_FINEST_TOLERANCE:g} to "
            f"below 1, and cannot be {tolerance:g}."
        )
    t0 = finite(option("t0"), given.get("t0", 0)) if flow.is_driven else None
    return replace(spec, tau=tau, t0=t0, tolerance=tolerance)
