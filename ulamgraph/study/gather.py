"""Finds the runs that a comparison needs, like with like, and builds those that are lacking."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

from ulamgraph import systems
from ulamgraph.errors import InputError
from ulamgraph.estimators.plan import Plan, halvings, make_plan, smallest_halving
from ulamgraph.estimators.registry import is_outdated
from ulamgraph.options import Options, given_options
from ulamgraph.partitions.base import box_options
from ulamgraph.partitions.grid import make_grid
from ulamgraph.progress import log
from ulamgraph.spec import Spec
from ulamgraph.store import selection
from ulamgraph.store.ingest import ingest_plans
from ulamgraph.store.run import Run, of_last_ingest
from ulamgraph.store.store import Store
from ulamgraph.study.comparable_runs import Curve, curve_of, row_of
from ulamgraph.systems.base import System

#: Cells along every axis, or along each.
Size = int | Sequence[int]
#: Values of some of a map's parameters.
Setting = Mapping[str, float]
_STEPPING = ("tau", "t0", "noise", "tolerance")


class _Job(NamedTuple):
    plan: Plan
    #: The size to halve it down to.
    min_M: int | None


@dataclass(frozen=True)
class _Request:
    """The runs of one map that are wanted. ``options`` holds only what was given."""

    map: str
    sizes: Sequence[Size]
    min_M: int | None
    options: Options
    is_flow: bool = False

    @property
    def is_file(self) -> bool:
        return ".py" in self.map

    @property
    def can_build(self) -> bool:
        return self.is_file or self.map in systems.BUILT_IN

    def adding(self, options: Options) -> "_Request":
        return replace(self, options=self.options | options)

    def plan(self, size: Size | None) -> Plan:
        if self.is_flow:
            return make_plan(None, **(self.options | Options(M=size, flow=self.map)))
        return make_plan(self.map, **(self.options | Options(M=size)))

    def like(self, stored: Spec) -> Spec:
        """What it would build with the parameters and the time step of ``stored``."""
        own = Options(params=stored.params, tau=stored.tau, method=stored.method)
        return replace(self, options=own | self.options).plan(2).spec


def gather(
    store: Store,
    name: str | None,
    settings: Sequence[Setting],
    sizes: Sequence[Size],
    seeds: Sequence[int],
    min_M: int | None,
    options: Options,
    *,
    is_flow: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
) -> list[Run]:
    """Runs of the map ``name`` at each of ``settings``; an empty setting means all that are stored.

    One size means that size and its halvings, several mean just those, and none means
    whatever is stored. ``options`` that are not None must match.
    """
    everything = store.runs()
    given = given_options(options)
    request = _Request(name or _usual_map(everything, settings), sizes, min_M, given, is_flow)
    stored = selection.matching(everything, request.map, None, {})
    if is_flow or request.is_file:  # One function can be read as a map or as a velocity.
        stored = [run for run in stored if bool(run.spec.tau) == is_flow]
    if request.is_file and stored:
        request, stored = _as_the_file_now_stands(request, stored, settings[0])
    if "math" in given and stored:
        stored = _with_the_same_math(request, stored, settings[0])
    requests = [
        request.adding({"params": params, "seed": seed})
        for setting in settings
        for params in _completions(setting, stored)
        for seed in seeds or (None,)
    ]
    runs = {run.run_id: run for run in stored if not is_outdated(run.spec)}
    for job in _checked_jobs(requests, stored):
        built = ingest_plans(store.path, [job.plan], job.min_M, threads, scheduler)
        runs |= {run.run_id: run for run in built}
    chosen = [run for request in requests for run in _answers(request, list(runs.values()))]
    return _like_with_like(chosen)


def _checked_jobs(requests: Sequence[_Request], stored: Sequence[Run]) -> list[_Job]:
    """All that must be built. Bad input is refused here, before the first build."""
    jobs = [job for request in requests for job in _jobs(request, stored)]
    for job in jobs:
        halvings(job.plan.spec, job.min_M)
    return jobs


def _usual_map(runs: Sequence[Run], settings: Sequence[Setting]) -> str:
    names = set(settings[0])
    stored = [run for run in runs if names <= set(run.spec.params)]
    if stored:
        return (of_last_ingest(stored) or stored)[-1].spec.map
    fitting = [name for name, kind in systems.BUILT_IN.items() if names <= set(kind().params)]
    return (fitting or list(systems.BUILT_IN))[0]


def _as_the_file_now_stands(
    request: _Request, stored: Sequence[Run], setting: Setting
) -> tuple[_Request, list[Run]]:
    """With the newest run's box if none was given, and only the runs of today's code."""
    newest = stored[-1].spec
    if "bounds" not in request.options and newest.grid:
        request = replace(
            request, options=cast(Options, box_options(newest.grid)) | request.options
        )
    # The same text may import helpers that have changed.
    content = request.adding({"params": {**newest.params, **setting}}).like(newest).content
    return request, [run for run in stored if run.spec.content == content]


def _with_the_same_math(request: _Request, stored: Sequence[Run], setting: Setting) -> list[Run]:
    """A function that calls no elementary function is the same under either."""
    wanted = "fast" if request.options["math"] == "fast" else None
    if request.can_build:
        newest = stored[-1].spec
        wanted = request.adding({"params": {**newest.params, **setting}}).like(newest).math
    return [run for run in stored if run.spec.math == wanted]


def _completions(setting: Setting, stored: Sequence[Run]) -> list[Setting]:
    """Each stored set of parameters that agrees with ``setting``, or else that itself."""
    known = [run.spec.params for run in stored]
    exact = {
        key: selection.stored_value(key, value, [params[key] for params in known if key in params])
        for key, value in setting.items()
    }
    agreeing = {frozenset(params.items()): params for params in known}.values()
    return [params for params in agreeing if exact.items() <= params.items()] or [exact]


def _agrees(spec: Spec, options: Options) -> bool:
    """Whether a run has every value that was given."""
    grid = spec.grid
    own = {
        key: getattr(spec, key) for key in ("method", "steps", "trajectories", "samples", "seed")
    }
    own["fold"] = bool(grid and grid.fold)
    if any(options.get(key) not in (None, value) for key, value in own.items()):
        return False
    if any(options.get(key) not in (None, getattr(spec, key) or 0) for key in _STEPPING):
        return False
    if not (options.get("params") or {}).items() <= spec.params.items():
        return False
    bounds, periodic = options.get("bounds"), options.get("periodic")
    if bounds is None and periodic is None:
        return True
    if grid is None or (bounds is not None and tuple(map(tuple, bounds)) != grid.bounds):
        return False
    if periodic is None and spec.map in systems.BUILT_IN:
        return True
    # As in ingest, bounds with no periodic axes mean that none wraps.
    return make_grid(grid.names, grid.bounds, 2, periodic or ()).periodic == grid.periodic


def _of_size(request: _Request, size: Size, runs: Sequence[Run]) -> list[tuple[Run, int]]:
    """The runs that ingest would make at ``size`` or by halving it, and by what factor."""
    if request.can_build:
        wanted = request.plan(size).spec
        runs = [run for run in runs if curve_of(run.spec) == curve_of(wanted)]
        size = _shape(wanted)
    found = []
    for run in runs:
        shape = _shape(run.spec)
        full = (size,) * len(shape) if isinstance(size, int) else tuple(size)
        if shape and (factor := _halving_factor(full, shape)):
            found.append((run, factor))
    return found


def _shape(spec: Spec) -> tuple[int, ...]:
    return spec.grid.shape if spec.grid else ()


def _halving_factor(fine: tuple[int, ...], coarse: tuple[int, ...]) -> int | None:
    """1, 2, 4 and so on, if halving leads from one shape to the other."""
    factor = fine[0] // coarse[0]
    return factor if factor.bit_count() == 1 and fine == tuple(factor * n for n in coarse) else None


def _answers(request: _Request, runs: Sequence[Run]) -> list[Run]:
    runs = [
        run
        for run in runs
        if _agrees(run.spec, request.options)
        and (run.spec.M is None or (request.min_M or 0) <= run.spec.M)
    ]
    if not request.sizes:
        return runs
    with_halvings = len(request.sizes) == 1 or request.min_M is not None
    return [run for run in runs if run.spec.M is None] + [
        run
        for size in request.sizes
        for run, factor in _of_size(request, size, runs)
        if factor == 1 or with_halvings
    ]


def _jobs(request: _Request, stored: Sequence[Run]) -> list[_Job]:
    """What must be built, or halved, to answer ``request``."""
    agreeing = [run for run in stored if _agrees(run.spec, request.options)]
    outdated = [run.spec for run in agreeing if is_outdated(run.spec)]
    have = [run for run in agreeing if not is_outdated(run.spec)]
    if not request.can_build:
        for spec in outdated:
            log.warning(
                "Run %s was counted wrongly, and is left out; ingest it again.", spec.run_id
            )
        if not have:
            raise InputError(
                f"No stored run has the map {request.map!r} with those settings; to build one, "
                f"choose {', '.join(systems.BUILT_IN)} or FILE.py:NAME."
            )
    elif not request.sizes and outdated:
        return list(_recounts(request, outdated, have))
    sizes: Sequence[Size | None] = request.sizes or ([] if have else _usual_sizes(request, stored))
    found = [[] if size is None else _of_size(request, size, have) for size in sizes]
    plans = [
        request.plan(size)
        for size, family in zip(sizes, found, strict=True)
        if all(factor > 1 for _, factor in family)
    ]
    if len(sizes) > 1:
        return [_Job(plan, request.min_M) for plan in plans]
    if plans:
        return [_Job(plans[0], request.min_M or _usual_floor(_shape(plans[0].spec)))]
    return list(_halvings_for_a_fit([run for run, _ in found[0]] if found else have, request.min_M))


def _usual_floor(shape: tuple[int, ...]) -> int:
    """Above two dimensions M is small, so halving goes further where a fit needs that."""
    floor = smallest_halving(shape)
    return smallest_halving(shape, 8) if len(shape) > 2 and floor == min(shape) else floor


def _usual_sizes(request: _Request, stored: Sequence[Run]) -> Sequence[Size | None]:
    if request.is_file and stored:  # A user's map has no default that lines up with the stored.
        return [max(_shape(run.spec) for run in stored)]
    return systems.BUILT_IN.get(request.map, System).comparison_sizes or [None]


def _halvings_for_a_fit(runs: Sequence[Run], min_M: int | None) -> Iterator[_Job]:
    """A fit needs several sizes, so a curve that has only one is halved."""
    for spec in (run.spec for run in runs):
        shapes = {_shape(run.spec) for run in runs if curve_of(run.spec) == curve_of(spec)}
        if spec.grid and spec.grid.has_halvings and len(shapes) == 1 and not spec.sampled_at:
            floor = min_M or _usual_floor(spec.grid.shape)
            if floor < min(spec.grid.shape):
                yield _Job(Plan(spec, systems.built_in(spec) or System()), floor)


def _recounts(request: _Request, outdated: Sequence[Spec], have: Sequence[Run]) -> Iterator[_Job]:
    """The right runs in place of those that were counted wrongly, each family from its finest."""
    done = {replace(run.spec, revision=None).run_id for run in have}
    left = {replace(spec, revision=None).run_id: spec for spec in outdated}
    for key, spec in sorted(left.items(), key=lambda item: _shape(item[1]), reverse=True):
        if key in done or spec.sampled_at:
            continue
        log.info("Run %s was counted wrongly, so it is built again.", spec.run_id)
        options = _options_of(spec) | Options(math=request.options.get("math"))
        plan = replace(request, options=options).plan(options["M"])
        family = halvings(replace(spec, revision=None), smallest_halving(_shape(spec), 2))
        lacking = [half for half in family if half.run_id in left]
        done |= {half.run_id for half in lacking}
        yield _Job(plan, min(_shape(lacking[-1])))


def _options_of(spec: Spec) -> Options:
    """What to ask of ingest for this run."""
    assert spec.grid is not None
    options = Options(
        M=spec.grid.shape,
        params=spec.params,
        method=spec.method,
        steps=spec.steps,
        trajectories=spec.trajectories,
        samples=spec.samples,
        seed=spec.seed,
        start=spec.start,
        fold=bool(spec.grid.fold),
        implicit=spec.implicit,
        tau=spec.tau,
        t0=spec.t0,
        noise=spec.noise,
        tolerance=spec.tolerance,
    )
    if (system := systems.built_in(spec)) is None:
        return options | cast(Options, box_options(spec.grid))
    stretches = [size // 2 for size in system.grid(2).shape]  # A long box has more than M rows.
    options["M"] = [size // by for size, by in zip(spec.grid.shape, stretches, strict=True)]
    return options if system.periodic else options | Options(bounds=spec.grid.bounds)


def _sampling_of(spec: Spec) -> Hashable:
    """How a run was made, in terms that runs of other parameters can share."""
    fold = spec.grid and spec.grid.fold
    return spec.method, spec.steps, spec.trajectories, spec.samples, spec.implicit, fold


def _like_with_like(runs: Sequence[Run]) -> list[Run]:
    """One row for each curve and size: the most widely shared sampling, then the longest."""
    rows: dict[str, list[Run]] = defaultdict(list)
    for run in {run.run_id: run for run in runs}.values():
        rows[row_of(run.spec)].append(run)
    rivals: dict[tuple[Curve, int | None], list[list[Run]]] = defaultdict(list)
    for row in rows.values():
        rivals[curve_of(row[0].spec), row[0].spec.M].append(row)
    shared = Counter(
        (M, sampling)
        for (_, M), group in rivals.items()
        for sampling in {_sampling_of(row[0].spec) for row in group}
    )

    def merit(row: list[Run]) -> tuple[int, ...]:
        spec = row[0].spec
        is_usual = (systems.built_in(spec) or System()).methods[0] == spec.method
        length = spec.steps or spec.samples or 0
        return shared[spec.M, _sampling_of(spec)], is_usual, not spec.implicit, length, len(row)

    return [run for group in rivals.values() for run in max(group, key=merit)]
