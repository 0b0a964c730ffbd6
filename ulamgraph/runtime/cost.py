"""What a build will need, and the refusal of one that cannot fit."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from ulamgraph import resources
from ulamgraph.errors import NoRoomError
from ulamgraph.estimators.plan import uses_slots
from ulamgraph.estimators.standard.slot_layout import SlotLayout
from ulamgraph.resources import size_text
from ulamgraph.spec import Spec


@dataclass(frozen=True)
class Estimate:
    nodes: float
    links: float
    memory: float
    disk: float


def estimate(spec: Spec, threads: int) -> Estimate:
    """For a map whose attractor is not known beforehand this is a floor, and counting checks."""
    grid = spec.grid
    assert grid is not None
    cells = grid.n_cells * (2 if grid.fold == "upper" else 1)
    if spec.implicit:
        return Estimate(cells, 6 * cells, 0, 0)
    K = abs(spec.params.get("K", 0))
    # A column's kick spans |K cos| cells, whose mean is 2|K|/π.
    degree = {"standard": min(4.1 + 4 * K / math.pi, 2 * grid.shape[0]), "cat": 6}.get(spec.map, 1)
    if degree > 1:  # The image of an oblong cell crosses more of the short sides.
        sides = [(b - a) / size for (a, b), size in zip(grid.bounds, grid.shape, strict=True)]
        degree *= (1 + max(sides) / min(sides)) / 2
    nodes = cells if spec.map in ("standard", "cat") or spec.method == "cells" else 0
    nodes = min(nodes, spec.steps or nodes)
    links = min(nodes * min(degree, spec.samples or degree), spec.steps or math.inf)
    if spec.method == "exact":
        memory = (70 if grid.fold == "upper" else 20) * links + 50 * nodes
        if spec.map == "standard":
            memory += 3000 * K * max(grid.shape)
            memory *= 4 if grid.fold and grid.shape[1] % 2 else 1
    elif uses_slots(spec):
        table = SlotLayout(K, grid.shape[0], bool(grid.fold)).memory(threads)
        memory = table + 13 * links + 40 * cells
    else:
        memory = 200 * links * (min(threads, 4) if spec.method == "trajectory" else 1)
    disk = (12 if spec.method == "exact" else 20) * links + (16 + 8 * grid.ndim) * nodes
    return Estimate(nodes, links, memory, disk)


def require_room(specs: list[Spec], threads: int, folder: Path | None = None) -> None:
    """Refuse unless the largest of ``specs`` fits in memory, and all of them in ``folder``."""
    if not specs:
        return
    needs = [estimate(spec, threads) for spec in specs]
    memory, largest = max(
        zip([need.memory for need in needs], specs, strict=True), key=lambda pair: pair[0]
    )
    limits = [("memory", memory, resources.free_memory())]
    if folder:
        limits.append(("disk", sum(need.disk for need in needs), resources.free_disk(folder)))
    for kind, needed, free in limits:
        if needed > free:
            own = getattr(estimate(largest, threads), kind)
            _refuse(
                largest,
                threads,
                kind,
                own * free / needed,
                f"needs about {size_text(needed)} of {kind}, and {size_text(free)} is free",
            )
    assert largest.grid is not None
    if max(need.nodes for need in needs) >= 2**31 and not largest.implicit:
        raise NoRoomError(f"{largest.label} has more than 2^31 nodes, which is the limit; lower M.")


def _refuse(spec: Spec, threads: int, kind: str, allowed: float, fault: str) -> None:
    assert spec.grid is not None
    grid, M = spec.grid, spec.grid.shape[0]
    while M > 2:
        M = max(2, int(M * 0.95) // 2 * 2)
        shape = tuple(max(2, size * M // grid.shape[0]) for size in grid.shape)
        if (
            getattr(estimate(replace(spec, grid=replace(grid, shape=shape)), threads), kind)
            <= allowed
        ):
            break
    else:
        raise NoRoomError(f"{spec.label} {fault}; no M would fit.")
    hint = (
        ", or add --implicit, which stores nothing"
        if (spec.map, spec.method) == ("cat", "exact") and grid._has_square_cells
        else ""
    )
    raise NoRoomError(f"{spec.label} {fault}; M = {M} would fit{hint}.")
