"""What each part of a reproduction will take. Times are rough: rates of a two-core server."""

from collections.abc import Iterator
from dataclasses import dataclass

from ulamgraph import resources
from ulamgraph.estimators.plan import make_plan
from ulamgraph.estimators.registry import cost_of
from ulamgraph.markov.eigen.search import memory_for
from ulamgraph.paper.scale import KICKS, LENGTHS, USERS, Scale, primes
from ulamgraph.store.catalog.transactions import Row
from ulamgraph.store.store import Store
from ulamgraph.systems.builtin.standard import StandardMap

_STEP, _LINK, _PRODUCT, _WALK, _FLOP = 5e-9, 6e-7, 1e-9, 2e-8, 1e-10
#: graph-tool's graph and our arrays together, for each link.
_ANALYSIS_BYTES = 75


@dataclass(frozen=True)
class Part:
    name: str
    seconds: float
    memory: float
    disk: float
    fits: bool

    def row(self) -> Row:
        sizes = {"memory_gb": round(self.memory / 1e9, 2), "disk_gb": round(self.disk / 1e9, 2)}
        return {
            "part": self.name,
            "minutes": round(self.seconds / 60, 1),
            **sizes,
            "fits": self.fits,
        }


def costs(store: Store, scale: Scale, threads: int | None) -> list[Part]:
    """Networks that the store has already cost no counting and no disk."""
    parts, memory_free, disk_free = (
        [],
        resources.free_memory(),
        float(resources.free_disk(store.path)),
    )
    for name, seconds, memory, disk in _needs(store, scale, resources.thread_count(threads)):
        fits = memory <= memory_free and disk <= disk_free
        disk_free -= disk * fits
        parts.append(Part(name, seconds, memory, disk, fits))
    return parts


def _needs(store: Store, scale: Scale, threads: int) -> Iterator[tuple[str, float, float, float]]:
    stored, wanted = {run.run_id for run in store.runs()}, set(scale.figures)
    for kick, K in KICKS.items():
        for M in scale.sizes if wanted & USERS[kick] else ():
            spec = make_plan(StandardMap(K), M=M, steps=scale.steps_at(kick)).spec
            need, is_new = cost_of(spec, threads), spec.run_id not in stored
            links = need.links * (0.4 if kick == "golden" else 1) * 4 / 3  # With its halvings.
            seconds = is_new * _STEP * (spec.steps or 0) / threads + _LINK * links
            if 9 in wanted:
                seconds += _PRODUCT * links * (4 * M if kick == "golden" else 2000)
            memory = max(need.memory, _ANALYSIS_BYTES * links * 3 / 4)
            yield (
                f"standard map, K={kick}, M={M}",
                seconds,
                memory,
                is_new * need.disk * links / need.links,
            )
    if 3 in wanted:
        nodes = [3 * M**2 for M in primes(14699)]
        yield "cat map distances to M=14699", 2 * _WALK * sum(nodes), 3 * nodes[-1] / 8, 0
    if 10 in wanted:
        nodes = [L * M**2 for L in LENGTHS for M in primes(scale.largest_cat_gap)] + [
            3 * 983**2 // 2
        ]
        yield (
            "cat map decay rates",
            4000 * _PRODUCT * 6 * sum(nodes),
            1100 * max(nodes),
            104 * sum(nodes),
        )
        M, count, dimension = scale.cloud
        n = M**2  # The larger of its two sectors.
        memory = memory_for(n, 7 * n, count, dimension) + 300 * n
        yield f"cat map, {count} eigenvalues at M={M}", 28 * _FLOP * n * dimension**2, memory, 0


def describe(parts: list[Part]) -> Iterator[str]:
    held = [part for part in parts if part.fits]
    size = resources.size_text
    minutes = sum(part.seconds for part in held) / 60
    yield (
        "Estimate: roughly "
        f"{f'{minutes / 60:.1f} hours' if minutes > 90 else f'{max(minutes, 1):.0f} min'}, "
        f"{size(max((part.memory for part in held), default=0))} of memory and "
        f"{size(sum(part.disk for part in held))} of disk."
    )
    for part in parts:
        if not part.fits:
            yield (
                f"This machine cannot hold: {part.name}, which needs {size(part.memory)} of "
                f"memory and {size(part.disk)} of disk."
            )
