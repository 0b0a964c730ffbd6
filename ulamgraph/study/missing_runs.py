"""Works out which runs must be built, halved or counted again before a comparison."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

from ulamgraph import systems
from ulamgraph.errors import InputError
from ulamgraph.estimators.examination import examined
from ulamgraph.estimators.plan import Plan, halvings, smallest_halving
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.options import Options
from ulamgraph.partitions.base import box_options
from ulamgraph.progress import log
from ulamgraph.spec import Spec, without_corrections
from ulamgraph.store.run import Run, is_wrong
from ulamgraph.store.sweep import Job
from ulamgraph.study.comparable_runs import curve_of
from ulamgraph.study.request import Request, Size, has_options, runs_at_size, shape_of
from ulamgraph.systems.base import System
from ulamgraph.version import UNCHECKED_VERSIONS


def needs_recount(request: Request, run: Run) -> bool:
    """Return whether an ingest of the same system and options would no longer give ``run``.

    That is so if an earlier version counted it without a correction that it needs, or if something
    behind a function that is not compiled as written has changed.
    """
    spec = run.spec
    is_unchecked = run.row["ulamgraph_version"] in UNCHECKED_VERSIONS and (spec.content or spec.tau)
    if is_wrong(run) or not (request.can_build and (is_unchecked or spec.fingerprint)):
        return is_wrong(run)
    today = examined(_plan_like(request, spec), quietly=True).spec
    if spec.fingerprint:
        return today.fingerprint != spec.fingerprint
    return bool(today.runner or today.dither or today.refinement)


def _plan_like(request: Request, spec: Spec) -> Plan:
    """Return the plan that an ingest with the options of the stored ``spec`` would make today."""
    options = _options_of(spec)
    if "math" in estimator_for(spec).options:
        options["math"] = request.options.get("math") or spec.math or "libm"
    return replace(request, options=options).plan(options["M"])


def jobs_for(request: Request, runs: Sequence[Run], stored: Sequence[Run]) -> list[Job]:
    """Return the ingests that are needed before the store satisfies ``request``.

    ``stored`` are all the runs of the map, and ``runs`` those with the request's parameters.

    The ingests build missing sizes, halve a system that has only one size, or replace runs that an
    outdated method counted. Raises InputError if no run fits and the map cannot be built.
    """
    candidates = [run for run in runs if has_options(run.spec, request.options)]
    usable = [run for run in candidates if not needs_recount(request, run)]
    outdated = [run.spec for run in candidates if run not in usable]
    if not request.can_build:
        for spec in outdated:
            log.warning(
                "Run %s was counted wrongly, and is left out; ingest it again.", spec.run_id
            )
        if not usable:
            raise InputError(
                f"No stored run has the map {request.map!r} with those settings; to build one, "
                f"choose {', '.join(systems.BUILT_IN)} or FILE.py:NAME."
            )
    elif not request.sizes and outdated:
        return list(_recount_jobs(request, outdated, usable))
    sizes: Sequence[Size | None] = request.sizes or (
        [] if usable else _default_sizes(request, stored)
    )
    matches_by_size = [
        [] if size is None else runs_at_size(request, size, usable) for size in sizes
    ]
    plans = [
        request.plan(size)
        for size, matches in zip(sizes, matches_by_size, strict=True)
        if all(factor > 1 for _, factor in matches)
    ]
    if len(sizes) > 1:
        return [Job(plan, request.min_M) for plan in plans]
    if plans:
        return [Job(plans[0], request.min_M or _default_min_M(shape_of(plans[0].spec)))]
    to_halve = [run for run, _ in matches_by_size[0]] if matches_by_size else usable
    return list(_halving_jobs(to_halve, request.min_M))


def _default_min_M(shape: tuple[int, ...]) -> int:
    """Return the smallest size to halve a grid down to, when the user gives no ``min_M``.

    Halving normally stops at 25 cells an axis. Grids of three or more dimensions are small, so if
    that allows no halving at all they go down to 8, to give a fit several sizes.
    """
    floor = smallest_halving(shape)
    return smallest_halving(shape, 8) if len(shape) > 2 and floor == min(shape) else floor


def _default_sizes(request: Request, stored: Sequence[Run]) -> Sequence[Size | None]:
    """Return the sizes to build when the user gives none. None stands for the map's default M."""
    if request.is_file and stored:  # The default size might match no stored run of a user's map.
        return [max(shape_of(run.spec) for run in stored)]
    return systems.BUILT_IN.get(request.map, System).comparison_sizes or [None]


def _halving_jobs(runs: Sequence[Run], min_M: int | None) -> Iterator[Job]:
    """Yield a job that stores the halvings of each system that has ``runs`` at only one size.

    A scaling law can be fitted only to several sizes.
    """
    for spec in (run.spec for run in runs):
        shapes = {shape_of(run.spec) for run in runs if curve_of(run.spec) == curve_of(spec)}
        if spec.grid and spec.grid.has_halvings and len(shapes) == 1 and not spec.sampled_at:
            floor = min_M or _default_min_M(spec.grid.shape)
            if floor < min(spec.grid.shape):
                yield Job(Plan(spec, systems.built_in(spec) or System()), floor)


def _recount_jobs(
    request: Request, outdated: Sequence[Spec], usable: Sequence[Run]
) -> Iterator[Job]:
    """Yield jobs that rebuild the ``outdated`` runs, whose method has since been corrected.

    One job covers a run and its outdated halvings. Runs that already have a replacement among the
    ``usable`` ones are skipped.
    """
    done = {without_corrections(run.spec).run_id for run in usable}
    outdated_by_id = {without_corrections(spec).run_id: spec for spec in outdated}
    for key, spec in sorted(
        outdated_by_id.items(), key=lambda item: shape_of(item[1]), reverse=True
    ):
        if key in done or spec.sampled_at:
            continue
        log.info(
            "Run %s was counted wrongly, or its function has changed, so it is built again.",
            spec.run_id,
        )
        plan = _plan_like(request, spec)
        family = halvings(without_corrections(spec), smallest_halving(shape_of(spec), 2))
        to_rebuild = [half for half in family if half.run_id in outdated_by_id]
        done |= {half.run_id for half in to_rebuild}
        yield Job(plan, min(shape_of(to_rebuild[-1])))


def _options_of(spec: Spec) -> Options:
    """Return the options with which an ingest would build the run ``spec``."""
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
    # A system with a long box has a multiple of M cells along that axis, so divide that out.
    stretches = [size // 2 for size in system.grid(2).shape]
    options["M"] = [size // by for size, by in zip(spec.grid.shape, stretches, strict=True)]
    return options if system.periodic else options | Options(bounds=spec.grid.bounds)
