"""The dynamical systems, one a file. A new built-in map is a file and a line in ``BUILT_IN``."""

from collections.abc import Mapping, Sequence
from dataclasses import fields

from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Box
from ulamgraph.phrasing import either, option
from ulamgraph.spec import Spec
from ulamgraph.systems import recall
from ulamgraph.systems.base import System
from ulamgraph.systems.bickley import Bickley
from ulamgraph.systems.cat import CatMap
from ulamgraph.systems.custom import custom_map, loaded
from ulamgraph.systems.double_gyre import DoubleGyre
from ulamgraph.systems.flow import Flow
from ulamgraph.systems.henon import HenonMap
from ulamgraph.systems.logistic import LogisticMap
from ulamgraph.systems.lorenz import Lorenz
from ulamgraph.systems.standard import StandardMap

#: The first is the default.
BUILT_IN: dict[str, type[System]] = {
    "standard": StandardMap,
    "cat": CatMap,
    "logistic": LogisticMap,
    "henon": HenonMap,
    "lorenz": Lorenz,
    "double-gyre": DoubleGyre,
    "bickley": Bickley,
}
NO_EQUATIONS = "Data and plain graphs have no equations, and so no Lyapunov exponents."


def resolve(
    system: object,
    params: Mapping[str, float],
    bounds: Box | None,
    periodic: Sequence[str | int],
    is_flow: bool = False,
) -> System:
    """The system meant by a ``System``, a function, a built-in's name or ``FILE.py:NAME``.

    ``is_flow`` says that a function gives a velocity.
    """
    if isinstance(system, str) and (system.endswith(".py") or ".py:" in system):
        with loaded(system) as function:
            return recall.remember(custom_map(function, bounds, params, periodic, is_flow), system)
    if callable(system) and not isinstance(system, type):
        return recall.remember(custom_map(system, bounds, params, periodic, is_flow))
    if isinstance(system, System):
        params, system = {**system.params, **params}, system.name
    if (
        not isinstance(system, str)
        or system not in BUILT_IN
        or (is_flow and not issubclass(BUILT_IN[system], Flow))
    ):
        kind = "flow" if is_flow else "map"
        names = ", ".join(name for name, own in BUILT_IN.items() if own._kind == kind)
        raise InputError(
            f"There is no {kind} {system!r}; choose {names}, or your own as FILE.py:NAME."
        )
    known = [field.name for field in fields(BUILT_IN[system])]
    if unknown := sorted(set(params) - set(known)):
        raise InputError(
            f"The {system} {BUILT_IN[system]._kind} has no parameter {unknown[0]}; "
            f"it has {', '.join(known)}."
        )
    found = BUILT_IN[system](**params)
    if periodic or (bounds is not None and found.periodic):
        raise InputError(
            f"The {system} {BUILT_IN[system]._kind} has its own "
            f"{'periodic axes' if periodic else 'bounds'}; leave"
            " that option out, or write it as your own function."
        )
    return found


def is_flow(system: object) -> bool:
    """Whether it is a built-in flow, or the name of one."""
    kind = BUILT_IN.get(system, System) if isinstance(system, str) else type(system)
    return issubclass(kind, Flow)


def has_equations(spec: Spec) -> bool:
    return spec.map in BUILT_IN or spec.map.startswith("user:")


def of_run(spec: Spec | None, function: object = None) -> System:
    """The system that a run was built from. ``function`` is a user's, if they name it again."""
    if spec is None or spec.grid is None or not has_equations(spec):
        raise InputError(NO_EQUATIONS)
    if known := built_in(spec):
        if function not in (None, spec.map):
            raise InputError(f"The run is of the built-in {spec.map}; name no other function.")
        return known
    name, is_own_flow = spec.map.removeprefix("user:"), bool(spec.tau)
    source = function or (None if recall.seen(spec) else recall.file_of(spec))
    if source:
        given = resolve(source, spec.params, spec.grid.bounds, (), is_own_flow)
        if getattr(given, "content", None) != spec.content:
            raise InputError(
                f"{getattr(source, '__name__', source)} is not the {name} that built the run: its "
                "text, or something that it uses, differs. The catalog's runs.source has the text."
            )
    if found := recall.seen(spec):
        return found
    flag = f"the run's id and {option('flow' if is_own_flow else 'map')} FILE.py:{name}"
    raise InputError(
        f"The run's function {name} is not at hand, and text in a store is never executed; give "
        f"{either(f'function={name}', flag)}, as it was when the run was built."
    )


def built_in(spec: Spec | None) -> System | None:
    """The built-in map that a stored spec names, if it names one."""
    if spec is None or spec.map not in BUILT_IN:
        return None
    return resolve(spec.map, spec.params, None, ())
