"""The dynamical systems, one a file. A new built-in map is a file and a line in ``BUILT_IN``."""

from collections.abc import Mapping, Sequence
from dataclasses import fields

from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Box
from ulamgraph.spec import Spec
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
            return custom_map(function, bounds, params, periodic, is_flow)
    if callable(system) and not isinstance(system, type):
        return custom_map(system, bounds, params, periodic, is_flow)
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


def built_in(spec: Spec | None) -> System | None:
    """The built-in map that a stored spec names, if it names one."""
    if spec is None or spec.map not in BUILT_IN:
        return None
    return resolve(spec.map, spec.params, None, ())
