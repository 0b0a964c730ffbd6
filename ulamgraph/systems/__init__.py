"""The dynamical systems, one a file. A new built-in map is a file and a line in ``BUILT_IN``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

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
from ulamgraph.systems.user.custom import custom_map
from ulamgraph.systems.user.loading import load_function, read_source
from ulamgraph.systems.user.subclass import capture_subclass, only_sets_defaults

#: The built-in systems, by the name that users give. The first is the default.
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
    """Return the system meant by a ``System``, a function, a built-in's name or ``FILE.py:NAME``.

    ``is_flow`` says that a function returns a velocity, and not the next point.
    """
    if isinstance(system, str) and is_users_function(system):
        with load_function(system) as function:
            custom = custom_map(function, bounds, params, periodic, is_flow)
        if not Path(
            custom.function.__code__.co_filename
        ).is_file():  # Such as SymPy's lambdify makes.
            custom = replace(custom, source=read_source(system))
        return known_functions.remember(custom, system)
    if isinstance(system, str) and system in BUILT_IN:
        system = BUILT_IN[system]()
    if isinstance(system, System):
        return _with_parameters(system, params, bounds, periodic, is_flow)
    if callable(system) and not isinstance(system, type):
        return known_functions.remember(custom_map(system, bounds, params, periodic, is_flow))
    raise _unknown_system_error(system, is_flow)


def _with_parameters(
    system: System,
    params: Mapping[str, float],
    bounds: Box | None,
    periodic: Sequence[str | int],
    is_flow: bool,
) -> System:
    """Return ``system`` with the parameter values ``params``, after checking the other options.

    A user's subclass is captured in its present state, unless it only changes default values.
    """
    description = f"{system.name} {kind_of(system)}"
    if is_flow and not isinstance(system, Flow):
        raise _unknown_system_error(system.name, is_flow)
    if unknown := sorted(set(params) - set(system.params)):
        raise InputError(
            f"The {description} has no parameter {unknown[0]}; it has {', '.join(system.params)}."
        )
    if periodic or (bounds is not None and system.periodic):
        raise InputError(
            f"The {description} has its own {'periodic axes' if periodic else 'bounds'}; leave"
            " that option out, or write it as your own function."
        )
    if any(finite(name, value) != system.params[name] for name, value in params.items()):
        system = replace(system, **params)
    if type(system) in BUILT_IN.values():
        return system
    for kind in BUILT_IN.values():
        if only_sets_defaults(system, kind):
            return kind(**system.params)
    return known_functions.remember(capture_subclass(system))


def _unknown_system_error(name: object, is_flow: bool) -> InputError:
    """Return the error for an unknown map or flow ``name``, which lists the built-in ones."""
    wanted = "flow" if is_flow else "map"
    names = ", ".join(key for key, kind in BUILT_IN.items() if kind_of(kind) == wanted)
    return InputError(
        f"There is no {wanted} {name!r}; choose {names}, or your own as FILE.py:NAME."
    )


def is_users_function(system: object) -> bool:
    """Return whether ``system`` is a function, or names one as ``FILE.py:NAME``."""
    if isinstance(system, str):
        return system.endswith(".py") or ".py:" in system
    return callable(system) and not isinstance(system, type | System)


def is_flow(system: object) -> bool:
    """Return whether ``system`` is a ``Flow`` object, or the name of a built-in flow."""
    kind = BUILT_IN.get(system, System) if isinstance(system, str) else type(system)
    return issubclass(kind, Flow)


def has_equations(spec: Spec) -> bool:
    """Return whether the run comes from a map or a flow, and not from data or a plain graph."""
    return spec.map in BUILT_IN or spec.map.startswith("user:")


def of_run(spec: Spec | None, function: object = None) -> System:
    """Return the system that the run with this ``spec`` was built from.

    A user's function is taken from ``function`` if given, and otherwise from ``known_functions``.
    Raise InputError if the function cannot be found, or is not the one that built the run.
    """
    if spec is None or spec.grid is None or not has_equations(spec):
        raise InputError(NO_EQUATIONS)
    if system := built_in(spec):
        if function not in (None, spec.map):
            raise InputError(f"The run is of the built-in {spec.map}; name no other function.")
        return system
    name, is_user_flow = spec.map.removeprefix("user:"), bool(spec.tau)
    source = function or (None if known_functions.recall(spec) else known_functions.file_of(spec))
    if source:
        bounds = None if isinstance(source, System) else spec.grid.bounds
        candidate = resolve(source, spec.params, bounds, (), is_user_flow)
        if getattr(candidate, "content", None) != spec.content:
            raise InputError(
                f"{getattr(source, '__name__', source)} is not the {name} that built the run: its "
                "text, or something that it uses, differs. The catalog's runs.source has the text."
            )
    if remembered := known_functions.recall(spec):
        return remembered
    flag = f"the run's id and {option('flow' if is_user_flow else 'map')} FILE.py:{name}"
    raise InputError(
        f"The run's function {name} is not loaded, and text in a store is never executed; give "
        f"{either(f'function={name}', flag)}, as it was when the run was built."
    )


def built_in(spec: Spec | None) -> System | None:
    """Return the built-in system that ``spec`` names, with its parameters, or else None."""
    if spec is None or spec.map not in BUILT_IN:
        return None
    return resolve(spec.map, spec.params, None, ())
