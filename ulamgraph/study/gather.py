"""Finds the runs that a comparison needs, like with like, and builds those that are lacking."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ulamgraph import maps
from ulamgraph.construct.plan import Plan, halvings, make_plan, smallest_halving
from ulamgraph.errors import InputError
from ulamgraph.maps.base import Map
from ulamgraph.spec import Spec
from ulamgraph.store import selection
from ulamgraph.store.run import Run
from ulamgraph.store.store import Store

#: The cat map is compared at primes, which have no arithmetic accidents and no halvings.
CAT_SIZES = (29, 41, 59, 83, 113)


def system_of(spec: Spec) -> tuple[Any, ...]:
    """What a curve in a comparison has in common."""
    return spec.map, tuple(sorted(spec.params.items())), spec.lag, spec.content or ""


def recipe_of(spec: Spec) -> Hashable:
    """How a run was made, apart from its system, size and seed."""
    grid = spec.grid and (spec.grid.bounds if spec.map != "cat" else None, spec.grid.fold)
    return spec.method, spec.steps, spec.trajectories, spec.samples, spec.start, spec.implicit, grid


def gather(
    store: Store,
    name: str | None,
    settings: Sequence[Mapping[str, float]],
    sizes: Sequence[Any],
    seeds: Sequence[int],
    min_M: int | None,
    options: Mapping[str, Any],
    **running: Any,
) -> list[Run]:
    """Runs of the map ``name`` at each of ``settings``; an empty setting means all that are stored.

    One size means that size and its halvings, several mean just those, and none means
    whatever is stored. ``options`` that are not None must match, and ``running`` is for ingest.
    """
    options = {key: value for key, value in options.items() if value is not None}
    everything = store.runs()
    name = name or _usual_map(everything, settings)
    stored = selection.matching(everything, name, None, {})
    is_file = ".py" in name
    if is_file and stored and "bounds" not in options and (grid := stored[-1].grid):
        periodic = [axis for axis, flag in enumerate(grid.periodic) if flag]
        options = {"bounds": grid.bounds, "periodic": periodic} | options
    if is_file and stored:  # The same text may import helpers that have changed.
        params = stored[-1].spec.params | dict(settings[0])
        content = make_plan(name, **(options | {"params": params})).spec.content
        stored = [run for run in stored if run.spec.content == content]
    settings = [_completed(setting, stored) for setting in settings]
    if not any(settings) and stored:
        settings = list({system_of(run.spec)[1]: run.spec.params for run in stored}.values())

    def found(runs: Sequence[Run], setting: Mapping[str, float], seed: int | None) -> list[Run]:
        return [run for run in runs if _fits(run.spec, setting, options | {"seed": seed})]

    # A user's map has no default size that would line up with the stored ones.
    finest = [max(run.grid.shape for run in stored if run.grid)] if is_file and stored else []
    jobs: list[tuple[Plan, int | None]] = []
    each_seed: list[int | None] = [*seeds] or [None]
    for setting in settings:
        for seed in each_seed:
            have = found(stored, setting, seed)
            if not (have or is_file or name in maps.BUILT_IN):
                raise InputError(
                    f"No stored run has the map {name!r} with those settings; to build one, "
                    f"choose {', '.join(maps.BUILT_IN)} or FILE.py:NAME."
                )
            given = {**options, "params": setting, "seed": seed}
            jobs += _lacking(name, have, sizes or ([] if have else finest), min_M, given)
    known = {run.run_id for run in stored}
    for plan, floor in jobs:
        halvings(plan.spec, floor)  # Bad input is refused before the first build.
    for plan, floor in jobs:
        known |= {run.run_id for run in store._ingest([plan], floor, **running)}
    pool = [run for run in store.runs() if run.run_id in known] if jobs else stored
    chosen = [run for s in settings for seed in each_seed for run in found(pool, s, seed)]
    return _like_with_like([run for run in chosen if _is_wanted(run.spec, sizes, min_M)])


def _usual_map(runs: Sequence[Run], settings: Sequence[Mapping[str, float]]) -> str:
    names = set(settings[0])
    for usual, parameter in ("standard", "K"), ("cat", "L"):
        if names == {parameter}:
            return usual
    stored = [run for run in runs if names <= set(run.spec.params)]
    if stored:
        return max(reversed(stored), key=lambda run: run._is_last).spec.map
    return next(
        (name for name, kind in maps.BUILT_IN.items() if names <= set(kind().params)), "standard"
    )


def _completed(setting: Mapping[str, float], stored: Sequence[Run]) -> dict[str, float]:
    return {
        key: selection.stored_value(
            key, value, [run.spec.params[key] for run in stored if key in run.spec.params]
        )
        for key, value in setting.items()
    }


def _fits(spec: Spec, setting: Mapping[str, float], options: Mapping[str, Any]) -> bool:
    own = {
        key: getattr(spec, key) for key in ("method", "steps", "trajectories", "samples", "seed")
    }
    own |= {"fold": bool(spec.grid and spec.grid.fold), "bounds": spec.grid and spec.grid.bounds}
    if "bounds" in options:
        options = {**options, "bounds": tuple(map(tuple, options["bounds"]))}
    same = all(options.get(key) in (None, value) for key, value in own.items())
    return same and all(spec.params.get(key) == value for key, value in setting.items())


def _first(size: Any) -> int:
    return int(size[0] if isinstance(size, Sequence) else size)


def _lacking(
    name: str,
    have: Sequence[Run],
    sizes: Sequence[Any],
    min_M: int | None,
    given: Mapping[str, Any],
) -> list[tuple[Plan, int | None]]:
    """Plans, each with the size to halve it down to."""
    stored_sizes = {run.spec.M for run in have}
    if not sizes and not have:
        sizes = CAT_SIZES if name == "cat" else [None]
    plans = [
        make_plan(name, M=size, **given)
        for size in sizes
        if size is None or _first(size) not in stored_sizes
    ]
    if len(sizes) > 1:
        return [(plan, min_M) for plan in plans]
    jobs: list[tuple[Plan, int | None]]
    jobs = [(plan, min_M or smallest_halving(plan.grid.shape)) for plan in plans]
    for run in have if len(stored_sizes) == 1 and not plans else ():  # A fit needs several sizes.
        if run.grid and not run.spec.reading.get("labels") and not run.spec.sampled_at:
            floor = min_M or smallest_halving(run.grid.shape)
            if floor < min(run.grid.shape):
                jobs.append((Plan(run.spec, maps.built_in(run.spec) or Map()), floor))
    return jobs


def _is_wanted(spec: Spec, sizes: Sequence[Any], min_M: int | None) -> bool:
    if spec.M is None or (min_M and min_M > spec.M):
        return spec.M is None
    halve = len(sizes) == 1 or min_M is not None
    ratios = [_first(size) / spec.M for size in sizes]
    return not sizes or any(
        r == 1 or (halve and r % 1 == 0 and int(r).bit_count() == 1) for r in ratios
    )


def _like_with_like(runs: Sequence[Run]) -> list[Run]:
    """One recipe for each system and size: the most widely shared, then the longest."""
    groups: dict[Any, dict[Hashable, dict[Any, Run]]] = defaultdict(lambda: defaultdict(dict))
    for run in runs:
        groups[system_of(run.spec), run.spec.M][recipe_of(run.spec)][run.spec.seed] = run
    shared = Counter((M, recipe) for (_, M), recipes in groups.items() for recipe in recipes)
    chosen: list[Run] = []
    for (_, M), recipes in groups.items():
        merits = {}
        for recipe, by_seed in recipes.items():
            spec = next(iter(by_seed.values())).spec
            usual = (maps.built_in(spec) or Map()).methods[0] == spec.method
            merits[recipe] = (
                shared[M, recipe],
                usual,
                not spec.implicit,
                spec.steps or spec.samples or 0,
                len(by_seed),
            )
        chosen += recipes[max(merits, key=merits.__getitem__)].values()
    return chosen
