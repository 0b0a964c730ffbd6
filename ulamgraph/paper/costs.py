"""Estimates the time, memory and disk that each part of a reproduction will take.

The rates are rough figures for a two-core server. They and the factors in the formulas are
judgements, with no recorded measurement. They only inform the user, and never stop a run.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ulamgraph import resources
from ulamgraph.estimators.plan import make_plan
from ulamgraph.estimators.registry import cost_of
from ulamgraph.markov.eigen.search import memory_for
from ulamgraph.paper.scale import FIGURES_USING, KICKS, LENGTHS, Scale, primes
from ulamgraph.store.catalog.rows import Row
from ulamgraph.store.store import Store
from ulamgraph.systems.builtin.standard import StandardMap

#: Seconds for one thread to count one transition.
_STEP_SECONDS = 5e-9
#: Seconds to store and analyse one link.
_LINK_SECONDS = 6e-7
#: Seconds for each link in a product of the matrix with a vector.
_PRODUCT_SECONDS = 1e-9
#: Seconds for each node in a breadth-first search of an implicit network.
_SEARCH_SECONDS = 2e-8
#: Seconds for one floating-point operation in dense linear algebra.
_FLOP_SECONDS = 1e-10
#: Bytes for each link in an analysis: graph-tool's graph and our arrays together.
_ANALYSIS_BYTES = 75
#: A part's name, its seconds, and its bytes of memory and of disk.
_Cost = tuple[str, float, float, float]


@dataclass(frozen=True)
class Part:
    """The estimated cost of one experiment, with ``memory`` and ``disk`` in bytes."""

    name: str
    seconds: float
    memory: float
    disk: float
    fits: bool

    def row(self) -> Row:
        """Return the part as a row for printing, in minutes and gigabytes."""
        sizes = {"memory_gb": round(self.memory / 1e9, 2), "disk_gb": round(self.disk / 1e9, 2)}
        return {
            "part": self.name,
            "minutes": round(self.seconds / 60, 1),
            **sizes,
            "fits": self.fits,
        }


def costs(store: Store, scale: Scale, threads: int | None) -> list[Part]:
    """Return the estimated cost of each part of a reproduction, and whether it fits this machine.

    Each part that fits uses up some of the free disk before the next is checked.
    """
    memory_free, disk_free = resources.free_memory(), float(resources.free_disk(store.path))
    standard = _standard_map_costs(store, scale, resources.thread_count(threads))
    parts = []
    for name, seconds, memory, disk in (*standard, *_cat_map_costs(scale)):
        fits = memory <= memory_free and disk <= disk_free
        disk_free -= disk * fits
        parts.append(Part(name, seconds, memory, disk, fits))
    return parts


def _standard_map_costs(store: Store, scale: Scale, threads: int) -> Iterator[_Cost]:
    """Yield the name, seconds, memory and disk of each run of the standard map that is needed.

    A run that the store already has costs no counting and no disk.
    """
    stored, wanted = {run.run_id for run in store.runs()}, set(scale.figures)
    for kick, K in KICKS.items():
        for M in scale.sizes if wanted & FIGURES_USING[kick] else ():
            spec = make_plan(StandardMap(K), M=M, steps=scale.steps_at(kick)).spec
            need, is_new = cost_of(spec, threads), spec.run_id not in stored
            # At the golden K, orbits reach about 0.4 of the cells. Halvings add 1/4 + 1/16 + ...
            links = need.links * (0.4 if kick == "golden" else 1) * 4 / 3
            seconds = is_new * _STEP_SECONDS * (spec.steps or 0) / threads + _LINK_SECONDS * links
            if 9 in wanted:  # The last factor is the number of products that finding γ1 takes.
                seconds += _PRODUCT_SECONDS * links * (4 * M if kick == "golden" else 2000)
            memory = max(need.memory, _ANALYSIS_BYTES * links * 3 / 4)
            disk = is_new * need.disk * links / need.links
            yield f"standard map, K={kick}, M={M}", seconds, memory, disk


def _cat_map_costs(scale: Scale) -> Iterator[_Cost]:
    """Yield the name, seconds, memory and disk of each cat-map experiment that is needed."""
    if 3 in scale.figures:  # Two searches at each size, with three bits for each node.
        nodes = [3 * M**2 for M in primes(14699)]
        yield "cat map distances to M=14699", 2 * _SEARCH_SECONDS * sum(nodes), 3 * nodes[-1] / 8, 0
    if 10 in scale.figures:
        nodes = [L * M**2 for L in LENGTHS for M in primes(scale.largest_cat_gap)]
        nodes.append(3 * 983**2 // 2)  # The folded network whose λ1 the paper prints.
        seconds = 4000 * _PRODUCT_SECONDS * 6 * sum(nodes)  # 4000 products, at 6 links a node.
        yield "cat map decay rates", seconds, 1100 * max(nodes), 104 * sum(nodes)
        M, count, dimension = scale.cat_spectrum
        n = M**2  # The nodes in the larger of the spectrum's two symmetry sectors.
        memory = memory_for(n, 7 * n, count, dimension) + 300 * n
        seconds = 28 * _FLOP_SECONDS * n * dimension**2
        yield f"cat map, {count} eigenvalues at M={M}", seconds, memory, 0


def describe(parts: list[Part]) -> Iterator[str]:
    """Yield a sentence on the total cost of the parts that fit, then one for each that does not."""
    fitting = [part for part in parts if part.fits]
    size = resources.size_text
    minutes = sum(part.seconds for part in fitting) / 60
    yield (
        "Estimate: roughly "
        f"{f'{minutes / 60:.1f} hours' if minutes > 90 else f'{max(minutes, 1):.0f} min'}, "
        f"{size(max((part.memory for part in fitting), default=0))} of memory and "
        f"{size(sum(part.disk for part in fitting))} of disk."
    )
    for part in parts:
        if not part.fits:
            yield (
                f"This machine cannot hold: {part.name}, which needs {size(part.memory)} of "
                f"memory and {size(part.disk)} of disk."
            )
