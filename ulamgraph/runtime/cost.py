"""Checks the memory and disk that a build will need, and refuses a build that cannot fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ulamgraph import resources
from ulamgraph.errors import NoRoomError
from ulamgraph.partitions.grid import Grid
from ulamgraph.resources import size_text
from ulamgraph.spec import Spec


@dataclass(frozen=True)
class Cost:
    """Holds the estimated size of a build. ``memory`` and ``disk`` are in bytes."""

    nodes: float = 0
    links: float = 0
    memory: float = 0
    disk: float = 0
    #: What else a user could do, besides lowering M, if it does not fit.
    alternative: str = ""


def require_room(
    specs: list[Spec], cost_of: Callable[[Spec], Cost], folder: Path | None = None
) -> None:
    """Raise NoRoomError unless each of ``specs`` fits in memory, and all together in ``folder``.

    The message names an M that would fit, if there is one.
    """
    if not specs:
        return
    costs = [cost_of(spec) for spec in specs]
    largest, cost = max(zip(specs, costs, strict=True), key=lambda pair: pair[1].memory)
    limits = [("memory", cost.memory, resources.free_memory())]
    if folder:
        limits.append(("disk", sum(each.disk for each in costs), resources.free_disk(folder)))
    for resource, needed, free in limits:
        if needed <= free:
            continue
        allowed = getattr(cost, resource) * free / needed
        fitting = (s.M for s in _smaller_specs(largest) if getattr(cost_of(s), resource) <= allowed)
        advice = "no M would fit"
        if M := next(fitting, None):
            advice = f"M = {M} would fit" + (f", or {cost.alternative}" if cost.alternative else "")
        raise NoRoomError(
            f"{largest.label} needs about {size_text(needed)} of {resource}, and "
            f"{size_text(free)} is free; {advice}."
        )
    if max(each.nodes for each in costs) >= 2**31:
        raise NoRoomError(f"{largest.label} has more than 2^31 nodes, which is the limit; lower M.")


def _smaller_specs(spec: Spec) -> Iterator[Spec]:
    """Yield the same run on ever smaller grids, each with an even M about 5 % below the last."""
    if not isinstance(grid := spec.grid, Grid):
        return
    M = grid.shape[0]
    while M > 2:
        M = max(2, int(M * 0.95) // 2 * 2)
        shape = tuple(max(2, size * M // grid.shape[0]) for size in grid.shape)
        yield replace(spec, grid=replace(grid, shape=shape))
