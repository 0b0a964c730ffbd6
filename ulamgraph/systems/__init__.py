"""The dynamical systems, one a file. A new built-in map is a file and a line in ``BUILT_IN``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ulamgraph.checks import finite
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Box
from ulamgraph.phrasing import either, option
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System
from ulamgraph.systems.builtin.bickley import Bickley
from ulamgraph.systems.builtin.cat import CatMap
from ulamgraph.systems.builtin.double_gyre import DoubleGyre
from ulamgraph.systems.builtin.henon import HenonMap
from ulamgraph.systems.builtin.logistic import LogisticMap
from ulamgraph.systems.builtin.lorenz import Lorenz
from ulamgraph.systems.builtin.standard import StandardMap
from ulamgraph.systems.flow import Flow, kind_of
from ulamgraph.systems.user import known_functions
from ulamgraph.systems.user.custom import custom_map, loaded
from ulamgraph.systems.user.subclass import only_sets_defaults, subclassed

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
            return known_functions.remember(
                custom_map(function, bounds, params, periodic, is_flow), system
            )
    if isinstance(system, System):
        return _of_object(system, params, bounds, periodic, is_flow)
    if callable(system) and not isinstance(system, type):
        return known_functions.remember(custom_map(system, bounds, params, periodic, is_flow))
    if not isinstance(system, str) or system not in BUILT_IN:
        raise _no_such_system(system, is_flow)
    return _of_object(BUILT_IN[system](), params, bounds, periodic, is_flow)


def _of_object(
    system: System,
    params: Mapping[str, float],
    bounds: Box | None,
    periodic: Sequence[str | int],
    is_flow: bool,
) -> System:
    """Return ``system`` with the values ``params``. A user's subclass is captured as it now is."""
    what = f"{system.name} {kind_of(system)}"
    if is_flow and not isinstance(system, Flow):
        raise _no_such_system(system.name, is_flow)
    if unknown := sorted(set(params) - set(system.params)):
        raise InputError(
            f"The {what} has no parameter {unknown[0]}; it has {', '.join(system.params)}."
        )
    if periodic or (bounds is not None and system.periodic):
        raise InputError(
            f"The {what} has its own {'periodic axes' if periodic else 'bounds'}; leave"
            " that option out, or write it as your own function."
        )
    if any(finite(name, value) != system.params[name] for name, value in params.items()):
        system = replace(system, **params)
    if type(system) in BUILT_IN.values():
        return system
    for kind in BUILT_IN.values():
        if only_sets_defaults(system, kind):
            return kind(**system.params)
    return known_functions.remember(subclassed(system))


def _no_such_system(name: object, is_flow: bool) -> InputError:
    wanted = "flow" if is_flow else "map"
    names = ", ".join(key for key, kind in BUILT_IN.items() if kind_of(kind) == wanted)
    return InputError(
        f"There is no {wanted} {name!r}; choose {names}, or your own as FILE.py:NAME."
    )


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
    source = function or (None if known_functions.seen(spec) else known_functions.file_of(spec))
    if source:
        bounds = None if isinstance(source, System) else spec.grid.bounds
        given = resolve(source, spec.params, bounds, (), is_own_flow)
        if getattr(given, "content", None) != spec.content:
            raise InputError(
                f"{getattr(source, '__name__', source)} is not the {name} that built the run: its "
                "text, or something that it uses, differs. The catalog's runs.source has the text."
            )
    if found := known_functions.seen(spec):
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
