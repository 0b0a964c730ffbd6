"""Turns what a user asks for into a checked spec, with every default filled in."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np

from ulamgraph import systems
from ulamgraph.checks import finite, whole
from ulamgraph.data.source import Data
from ulamgraph.errors import InputError
from ulamgraph.estimators import scales
from ulamgraph.network import cell_at
from ulamgraph.partitions.grid import Box, Grid
from ulamgraph.spec import Spec
from ulamgraph.systems.base import Map

if TYPE_CHECKING:
    from ulamgraph.systems.compiled import CompiledMap

STEPS_PER_CELL = 12_500
DEFAULT_SAMPLES = 1000
_SAMPLING = {
    "trajectory": ("steps", "trajectories", "start", "seed"),
    "cells": ("samples", "seed"),
    "exact": (),
    "data": (),
}


class Options(TypedDict, total=False):
    """What decides a network. None means the default."""

    M: int | Sequence[int] | None
    method: str | None
    steps: float | None
    trajectories: int | None
    samples: int | None
    seed: int | None
    start: float | Sequence[float] | None
    fold: bool | None
    implicit: bool | None
    params: Mapping[str, float] | None
    bounds: Box | None
    periodic: Sequence[str | int] | None


@dataclass(frozen=True)
class Plan:
    """A spec, and the map or data that it was made from."""

    spec: Spec
    system: Map | Data

    @cached_property
    def grid(self) -> Grid:
        """The grid to count on. The upper fold is applied to the links afterwards."""
        grid = self.spec.grid
        assert grid is not None
        return replace(grid, fold=None) if grid.fold == "upper" else grid

    @property
    def is_tuned(self) -> bool:
        """Whether the slot kernel counts it, and not the general one."""
        return uses_slots(self.spec)

    @cached_property
    def compiled(self) -> "CompiledMap":
        from ulamgraph.systems.compiled import compile_map

        assert isinstance(self.system, Map)
        return compile_map(self.system)


def _has_tuned_method(spec: Spec) -> bool:
    return spec.method in systems.BUILT_IN.get(spec.map, Map).tuned_methods


def uses_slots(spec: Spec) -> bool:
    """Whether the slot kernel counts this run. Cells that are not square take the general one."""
    assert spec.grid is not None
    return spec.method == "trajectory" and _has_tuned_method(spec) and spec.grid._has_square_cells


def _revision(spec: Spec) -> int | None:
    """2 where the first revision erred: it took cells for square, and boxes for ordinary."""
    assert spec.grid is not None
    if _has_tuned_method(spec) and not spec.grid._has_square_cells:
        return 2
    if spec.trajectories and not scales.is_ordinary(spec.grid, spec.trajectories, spec.seed or 0):
        return 2
    return None


def is_outdated(spec: Spec) -> bool:
    """Whether a stored run of a map was counted by a revision that has since been corrected."""
    is_map = spec.grid is not None and spec.method in ("trajectory", "cells", "exact")
    return is_map and spec.revision != _revision(spec)


def make_plan(system: Any, **options: Unpack[Options]) -> Plan:
    if unknown := sorted(set(options) - set(Options.__annotations__)):
        raise TypeError(
            f"There is no option {unknown[0]!r}; a map's parameters go in params={{...}}."
        )
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if "bounds" in given:
        given["bounds"] = _as_box(given["bounds"])
    if _is_data(system):
        system = Data(system)
    if isinstance(system, Data):
        _refuse_unused("data", given, ("method", "fold", "implicit", "params"))
        grid = system._grid(given.get("M"), given.get("bounds"), given.get("periodic", ()))
        return Plan(Spec("data", "data", grid=grid, reading=system._reading), system)

    found = systems.resolve(
        system, given.get("params", {}), given.get("bounds"), given.get("periodic", ())
    )
    method = given.get("method", found.methods[0])
    if method not in found.methods:
        raise InputError(
            f"The {found.name} map has no method {method!r}; choose {' or '.join(found.methods)}."
        )
    _refuse_unused(method, given)
    folded = given.get("fold", found.folded_by_default)
    if folded and not found.fold:
        raise InputError(f"The {found.name} map has no symmetry to fold.")
    grid = found.grid(given.get("M", found.default_M), folded, given.get("bounds"))
    scales.require_resolved(grid)
    spec = Spec(
        found.name,
        method,
        {name: float(value) for name, value in found.params.items()},
        grid,
        content=getattr(found, "content", None),
        source=getattr(found, "source", None),
    )
    if given.get("implicit"):
        if (spec.map, method, folded) != ("cat", "exact", False):
            raise InputError("Only the exact, unfolded cat map can be implicit.")
        if not grid._has_square_cells:
            raise InputError(
                "An implicit network needs square cells; give one M, or store the network."
            )
        spec = replace(spec, implicit=True)
    if method != "exact":
        spec = replace(spec, seed=whole("seed", given.get("seed", 0), 0))
    if method == "cells":
        samples = whole("samples", given.get("samples", DEFAULT_SAMPLES), 1, 2**61 // grid.n_cells)
        spec = replace(spec, samples=samples)
    if method == "trajectory":
        spec = _with_trajectories(spec, found, grid, given)
    return Plan(replace(spec, revision=_revision(spec)), found)


def _as_box(bounds: Any) -> Box:
    """One (low, high) on its own is a box in one dimension."""
    try:
        return [(low, high) for low, high in np.array(bounds, float, ndmin=2).tolist()]
    except (TypeError, ValueError) as error:
        raise InputError(f"bounds needs (low, high) for each axis, and not {bounds!r}.") from error


def _is_data(system: Any) -> bool:
    if isinstance(system, str):  # A map's name has no suffix, but for FILE.py:NAME.
        return "." in system and ".py" not in system
    return isinstance(system, list | tuple | os.PathLike | Mapping) or hasattr(system, "__array__")


def identified(plan: Plan) -> Plan:
    """With the hash of its data, which takes a pass that only a stored run needs."""
    if not isinstance(plan.system, Data):
        return plan
    from ulamgraph.estimators.series import identified_spec

    return replace(plan, spec=identified_spec(plan.spec, plan.system, plan.grid))


def _refuse_unused(method: str, given: dict[str, Any], others: Sequence[str] = ()) -> None:
    for name in (*_SAMPLING["trajectory"], "samples", *others):
        if name in given and name not in _SAMPLING[method]:
            takes = ", ".join(_SAMPLING[method]) or "no sampling options"
            raise InputError(f"The {method} method has no use for {name}; it takes {takes}.")


def _with_trajectories(spec: Spec, system: Map, grid: Grid, given: dict[str, Any]) -> Spec:
    default = STEPS_PER_CELL * grid.n_cells
    if not uses_slots(spec):  # The general kernel is slower, and most cells may be empty.
        default = min(max(default, 10**7), 2 * 10**8)
    steps = whole("steps", given.get("steps", min(default, 2**62)), 1)
    count = whole("trajectories", given.get("trajectories", default_trajectories(steps)), 1, 2**20)
    if count > steps:
        raise InputError(
            f"{count} trajectories cannot share {steps} steps; use fewer, or more steps."
        )
    start = given.get("start", system.start)
    if start is not None:
        start = [finite("start", value) for value in np.ravel(start).tolist()]
        for axis, (low, high) in enumerate(grid.bounds[: len(start)]):
            if grid.periodic[axis] and not low <= start[axis] < high:
                start[axis] = low + (start[axis] - low) % (high - low)
        cell_at(grid, start, grid.n_cells)
        start = tuple(start)
    return replace(spec, steps=steps, trajectories=count, start=start)


def default_trajectories(steps: int) -> int:
    """Enough to fill vector lanes, and few enough that each has 10^7 steps for sticky layers."""
    return min(steps, 2 ** min(12, max(7, int(math.log2(max(1, steps // 10**7))))))


def halvings(spec: Spec, min_M: int | None) -> list[Spec]:
    """``spec``, and each exact halving of it that has at least ``min_M`` cells an axis."""
    specs = [spec]
    if min_M is None:
        return specs
    if spec.grid is None or spec.reading.get("labels"):
        raise InputError("This network has no grid in phase space, so it cannot be halved.")
    if whole("min-M", min_M, 2) > (size := min(spec.grid.shape)):
        raise InputError(f"min-M = {min_M} is above M = {size}; lower it.")
    while size / 2 >= min_M:
        try:
            specs.append(specs[-1].halved())
        except InputError as error:
            raise InputError(
                f"{error} Halving stops at M = {size}, above min-M = {min_M}."
            ) from error
        size //= 2
    return specs


def smallest_halving(M: int | Sequence[int], floor: int = 25) -> int:
    """The ``min_M`` that takes every possible halving of ``M`` down to ``floor``."""
    sizes = np.ravel(M)
    while not (sizes % 2).any() and sizes.min() // 2 >= floor:
        sizes = sizes // 2
    return int(sizes.min())
