"""Makes a system from a user's function."""

import types
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

from ulamgraph.errors import InputError
from ulamgraph.options import Step
from ulamgraph.partitions.base import Box
from ulamgraph.partitions.grid import Grid
from ulamgraph.phrasing import either, option
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System
from ulamgraph.systems.flow import Flow
from ulamgraph.systems.user.capture import Routine, capture
from ulamgraph.systems.user.forms import recognise
from ulamgraph.systems.user.identity import identify, with_booleans


@dataclass(frozen=True)
class CustomMap(System):
    """A user's function as a system. :func:`custom_map` makes it.

    It may be folded, but nothing checks that the map has the mirror symmetry.
    """

    function: Step
    #: The snapshot of ``function`` that is hashed and compiled.
    captured: Routine
    #: The name and bounds of each axis.
    axes: dict[str, tuple[float, float]]
    #: The value of each parameter.
    values: dict[str, float]
    #: The periodic axes, by name or number.
    wrapped: Sequence[str | int]
    #: The source text that is stored with a run.
    source: str
    #: The hash that identifies the function and everything that it uses.
    content: str
    #: How the function's arguments were read, if it takes a state vector.
    notice: str | None

    fold = "lower"

    def __post_init__(self) -> None:
        """Skip the base class's check of the parameters, which :func:`custom_map` has done."""

    @property
    def name(self) -> str:
        return f"user:{self.function.__name__}"

    @property
    def params(self) -> dict[str, float]:
        return self.values

    @property
    def step(self) -> Step:
        return self.function

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return self.axes

    @property
    def periodic(self) -> Sequence[str | int]:
        return self.wrapped

    def spec(self, method: str, grid: Grid) -> Spec:
        return replace(super().spec(method, grid), content=self.content, source=self.source)


@dataclass(frozen=True)
class CustomFlow(CustomMap, Flow):
    """A user's function that returns a velocity, as a system."""


def captured_step(system: System) -> tuple[Routine, str]:
    """Return the copy of the system's function that is compiled, and the hash of that copy."""
    if isinstance(system, CustomMap):
        return system.captured, system.content
    function = cast(types.FunctionType, system.step)
    routine = capture(function)
    return routine, identify(function, routine)[1]


def custom_map(
    function: Step,
    bounds: Box | None,
    params: Mapping[str, Any],
    periodic: Sequence[str | int],
    is_flow: bool = False,
) -> CustomMap:
    """Recognise the form of a user's function, capture it, and return it as a system."""
    if bounds is None or len(bounds) == 0:
        raise InputError(
            f"{getattr(function, '__name__', 'The function')} needs bounds for each axis, such as "
            f"{either('bounds=[(0, 1), (0, 1)]', '--bounds 0:1,0:1')}; or give "
            f"{option('start')}, and they are found from its orbit."
        )
    form = recognise(function, bounds, params, is_flow)
    captured = capture(form.function)
    source, content = identify(form.function, captured)
    content = with_booleans(content, captured, form.values)
    box = dict(zip(form.axes, bounds, strict=True))
    kind = CustomFlow if is_flow else CustomMap
    return kind(form.function, captured, box, form.values, periodic, source, content, form.notice)


def has_changed(system: CustomMap) -> bool:
    """Return whether anything that the user's function uses has changed since it was captured."""
    function = cast(types.FunctionType, system.function)
    captured = capture(function)
    return with_booleans(identify(function, captured)[1], captured, system.values) != system.content
