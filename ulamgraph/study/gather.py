"""Gathers the runs for a comparison: it reuses stored runs, and builds those that are missing.

``request`` says which stored runs match, and ``missing_runs`` what remains to be built.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import cast

from ulamgraph import systems
from ulamgraph.analysis.lyapunov.precompiling import start_compiling
from ulamgraph.estimators.plan import halvings
from ulamgraph.options import Options, given_options
from ulamgraph.partitions.base import box_options
from ulamgraph.resources import thread_count
from ulamgraph.spec import Spec
from ulamgraph.store import selection
from ulamgraph.store.ingest import ingest_plans
from ulamgraph.store.run import Run, of_last_ingest
from ulamgraph.store.store import Store
from ulamgraph.store.sweep import Failure, Job, ingest_sweep, noting_failure
from ulamgraph.study.comparable_runs import Curve, curve_of, row_key
from ulamgraph.study.missing_runs import jobs_for, needs_recount
from ulamgraph.study.request import Request, Setting, Size, has_options, runs_for
from ulamgraph.systems.base import System

#: Runs, by the (name, value) pairs of their parameters.
_ByParams = dict[frozenset[tuple[str, float]], list[Run]]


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
    is_sweep: bool = False,
    exponents: bool = False,
) -> tuple[list[Run], list[Failure]]:
    """Return the runs for a comparison of the map ``name``, building any that the store lacks.

    Each of ``settings`` gives values for some parameters, and an empty setting means all that are
    stored. One size means that size and its halvings, several mean just those sizes, and none means
    whatever is stored. A run must match each of ``options`` that is not None.

    In a sweep, a system that cannot be built is returned as a failure, unless none can be. If the
    comparison will need ``exponents``, their kernel is compiled while the runs are built.
    """
    everything = store.runs()
    given = given_options(options)
    request = Request(name or _default_map(everything, settings), sizes, min_M, given, is_flow)
    stored = selection.matching(everything, request.map, None, {})
    if is_flow or request.is_file:  # One function can be read as a map or as a velocity.
        stored = [run for run in stored if bool(run.spec.tau) == is_flow]
    if request.is_file and stored:
        request, stored = _match_current_file(request, stored, settings[0])
    if "math" in given and stored:
        stored = _runs_with_same_math(request, stored, settings[0])
    by_params = _by_params(stored)
    requests = [
        replace(request, options=request.options | Options(params=params, seed=seed))
        for setting in settings
        for params in _complete_params(setting, by_params)
        for seed in seeds or (None,)
    ]
    runs = {
        run.run_id: run
        for each in requests
        for run in _with_params(by_params, each)
        if has_options(run.spec, each.options) and not needs_recount(request, run)
    }
    jobs, failures = list[Job](), list[Failure]()
    for each in requests:
        with noting_failure(each.options["params"] or {}, failures if is_sweep else None):
            jobs += jobs_for(each, _with_params(by_params, each), stored)
    for job in jobs:
        halvings(job.plan.spec, job.min_M)  # Raises for a bad min_M, before anything is built.
    if exponents and jobs and request.can_build and thread_count(threads) > 1:
        start_compiling()
    if is_sweep:
        built, unbuilt = ingest_sweep(store.path, jobs, threads, scheduler)
        failures += unbuilt
    else:
        built = [
            run
            for plan, smallest in jobs
            for run in ingest_plans(store.path, [plan], smallest, threads, scheduler)
        ]
    runs |= {run.run_id: run for run in built}
    by_params = _by_params(runs.values())
    chosen = [run for each in requests for run in runs_for(each, _with_params(by_params, each))]
    if failures and not chosen:
        raise failures[0].error
    return _most_comparable(chosen), failures


def _default_map(runs: Sequence[Run], settings: Sequence[Setting]) -> str:
    """Return the name of the map to compare when the user names none.

    The map must have the parameters of the first setting. Among stored runs we prefer the last
    ingest's, and then the newest. If no stored run fits, the first built-in map that fits is taken.
    """
    names = set(settings[0])
    stored = [run for run in runs if names <= set(run.spec.params)]
    if stored:
        return (of_last_ingest(stored) or stored)[-1].spec.map
    candidates = [name for name, kind in systems.BUILT_IN.items() if names <= set(kind().params)]
    return (candidates or list(systems.BUILT_IN))[0]


def _match_current_file(
    request: Request, stored: Sequence[Run], setting: Setting
) -> tuple[Request, list[Run]]:
    """Keep only the ``stored`` runs that were built from the user's function as it is today.

    Returns the request and those runs. If the request had no bounds, it gains the box of the newest
    stored run.
    """
    newest = stored[-1].spec
    if "bounds" not in request.options and newest.grid:
        box = cast(Options, box_options(newest.grid))
        request = replace(request, options=box | request.options)
    # Compare hashes and not source text: the same text may import helpers that have changed.
    content = request.spec_like(newest, setting).content
    return request, [run for run in stored if run.spec.content == content]


def _runs_with_same_math(request: Request, stored: Sequence[Run], setting: Setting) -> list[Run]:
    """Return the ``stored`` runs that use the requested elementary functions, "fast" or "libm".

    A map that calls no elementary function has the same spec under either choice, so it matches
    both.
    """
    wanted = "fast" if request.options["math"] == "fast" else None
    if request.can_build:
        wanted = request.spec_like(stored[-1].spec, setting).math
    return [run for run in stored if run.spec.math == wanted]


def _by_params(runs: Iterable[Run]) -> _ByParams:
    """Group runs by their parameters, so that each value of a sweep need not look at them all."""
    groups: _ByParams = defaultdict(list)
    for run in runs:
        groups[frozenset(run.spec.params.items())].append(run)
    return groups


def _with_params(by_params: _ByParams, request: Request) -> list[Run]:
    """Return the runs that have the values of the parameters in ``request``."""
    wanted = frozenset((request.options.get("params") or {}).items())
    return [run for params, runs in by_params.items() if wanted <= params for run in runs]


def _complete_params(setting: Setting, stored: _ByParams) -> list[Setting]:
    """Return each set of parameters of a stored run that includes the values in ``setting``.

    A rounded value stands for the stored one. If no run agrees, ``setting`` alone is returned.
    """
    stored_params = [runs[0].spec.params for runs in stored.values()]
    exact = {
        key: selection.stored_value(
            key, value, [params[key] for params in stored_params if key in params]
        )
        for key, value in setting.items()
    }
    return [params for params in stored_params if exact.items() <= params.items()] or [exact]


def _sampling_key(spec: Spec) -> Hashable:
    """Return how a run was sampled, as a key that does not depend on the map's parameters."""
    fold = spec.grid and spec.grid.fold
    return spec.method, spec.steps, spec.trajectories, spec.samples, spec.implicit, fold


def _most_comparable(runs: Sequence[Run]) -> list[Run]:
    """Keep one way of sampling for each system and size, with all of its seeds.

    We prefer, in this order: the sampling that most systems share at that size, the map's default
    method, a stored over an implicit network, more steps or samples, and more seeds.
    """
    rows: dict[str, list[Run]] = defaultdict(list)
    for run in {run.run_id: run for run in runs}.values():
        rows[row_key(run.spec)].append(run)
    candidates: dict[tuple[Curve, int | None], list[list[Run]]] = defaultdict(list)
    for row in rows.values():
        candidates[curve_of(row[0].spec), row[0].spec.M].append(row)
    n_curves = Counter(
        (M, sampling)
        for (_, M), group in candidates.items()
        for sampling in {_sampling_key(row[0].spec) for row in group}
    )

    def preference(row: list[Run]) -> tuple[int, ...]:
        spec = row[0].spec
        is_default_method = (systems.built_in(spec) or System()).methods[0] == spec.method
        length = spec.steps or spec.samples or 0
        n_sharing = n_curves[spec.M, _sampling_key(spec)]
        return n_sharing, is_default_method, not spec.implicit, length, len(row)

    return [run for group in candidates.values() for run in max(group, key=preference)]
