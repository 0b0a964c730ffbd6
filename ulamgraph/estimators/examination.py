"""Checks a user's system, or any flow, before its run gets an id.

The checks decide how the function is run, whether a flow needs shorter steps, and whether rounding
needs a dither. What they change goes into the spec. So a run that needs none of it has its usual
id, and a stored run that was counted without something that it needed is never reused.

The checks must compile the system, so their outcome is kept in the user's cache folder.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ulamgraph import caches, files
from ulamgraph.estimators.plan import Plan, plan_for
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.options import Options
from ulamgraph.phrasing import on_command_line, option
from ulamgraph.progress import log
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System
from ulamgraph.systems.flow import Flow
from ulamgraph.systems.user.custom import CustomMap

#: If Python runs a system, the default M is halved until each cell gets this many transitions, but
#: not below this many cells an axis. Both are judgements.
_FEWEST_PER_CELL, _SMALLEST_M = 20, 4


def examined(plan: Plan, quietly: bool = False) -> Plan:
    """Return the plan with whatever its system needs to be run rightly, and log what was found."""
    system, given = plan.system, plan.given
    if given is None or not isinstance(system, CustomMap | Flow):
        return plan
    path = _cache_file(plan.spec, system, given)
    try:
        outcome = json.loads(path.read_bytes())
        spec, warnings = (
            replace(Spec.from_dict(outcome["spec"]), source=plan.spec.source),
            outcome["warnings"],
        )
    except (OSError, ValueError, TypeError, KeyError):
        spec, warnings = _examine(plan.spec, system, given)
        _remember(path, {"spec": replace(spec, source=None).to_dict(), "warnings": warnings})
    if not quietly:
        if notice := getattr(system, "notice", None):
            log.info(notice)
        for warning in warnings:
            log.warning(warning)
    return Plan(spec, system)


def _examine(spec: Spec, system: System, given: Options) -> tuple[Spec, list[str]]:
    """Compile and probe the system, and return the spec that it needs, with warnings."""
    from ulamgraph.systems.stepping.compile import choose_function, compile_step
    from ulamgraph.systems.stepping.integration import FlowStepper

    choice = choose_function(system, spec)
    if choice.index_error and not estimator_for(spec).follows_orbits:
        raise choice.index_error
    spec = replace(spec, runner=choice.function.runner, fingerprint=choice.fingerprint)
    stepper = compile_step(system, spec)
    warnings = list(stepper.warnings)
    if isinstance(stepper, FlowStepper) and stepper.step_size.is_corrected:
        spec = replace(spec, refinement=1)
    if stepper.is_slow:
        spec = replace(spec, seeded=choice.function.is_random or None)
        smaller = _affordable(spec, system, stepper, given)
        warnings.insert(0, f"{choice.notice}{_size_note(spec, smaller)}")
        spec = smaller
    spec, more = estimator_for(spec).corrected(spec, system)
    return spec, warnings + more


def _affordable(spec: Spec, system: System, stepper: Any, given: Options) -> Spec:
    """Return ``spec`` with the default sampling, and if need be the default M, cut down."""
    estimator, M = estimator_for(spec), given.get("M")
    findings = {
        name: getattr(spec, name) for name in ("runner", "fingerprint", "refinement", "seeded")
    }
    while True:
        usual = replace(plan_for(system, given | Options(M=M)).spec, **findings)
        defaults = estimator.affordable_defaults(usual, stepper, given)
        spec = estimator.complete(usual, system, defaults)
        assert spec.grid and spec.M
        per_cell = spec.samples or (spec.steps or 0) / spec.grid.n_cells
        is_chosen = "M" in given or "samples" in given or "steps" in given
        if is_chosen or per_cell >= _FEWEST_PER_CELL or spec.M // 2 < _SMALLEST_M:
            return spec
        M = spec.M // 2


def _size_note(usual: Spec, smaller: Spec) -> str:
    """Return a sentence on the defaults that were cut, or "" if none was."""
    changed = [
        f"{option(name)} {value:,}"
        for name in ("M", "steps", "samples", "trajectories")
        if (value := getattr(smaller, name)) != getattr(usual, name)
    ]
    return f" So that it ends soon, the defaults are {', '.join(changed)}." if changed else ""


def _cache_file(spec: Spec, system: System, given: Options) -> Path:
    """Return the file for the outcome of the checks. Its name is a hash of all that decides it."""
    fingerprint = ""
    if isinstance(system, CustomMap):
        from ulamgraph.systems.stepping.compile import fingerprint_of, reference_for

        fingerprint = fingerprint_of(system, reference_for(system, spec))
        fingerprint += system.function.__code__.co_filename  # The warnings name it.
    key = spec.run_id, fingerprint, repr(system.params), sorted(given), on_command_line.get()
    digest = hashlib.sha256(caches.source_hash() + repr(key).encode(errors="replace"))
    return caches.checks_folder() / f"{digest.hexdigest()[:32]}.json"


def _remember(path: Path, outcome: dict[str, object]) -> None:
    with suppress(OSError):  # Without the cache, the checks are only made again.
        if path.is_absolute() and not caches.source_has_changed():
            path.parent.mkdir(parents=True, exist_ok=True)
            with files.replacing(path) as temporary:
                temporary.write_text(json.dumps(outcome))
