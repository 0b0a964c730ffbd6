"""Builds the network that a plan describes."""

import time
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Unpack

from ulamgraph import assemble, progress, resources
from ulamgraph.data.matrix.matrix import Matrix
from ulamgraph.errors import InputError
from ulamgraph.estimators.examination import examined
from ulamgraph.estimators.plan import Plan, Source, make_plan
from ulamgraph.estimators.registry import cost_of, estimator_for
from ulamgraph.estimators.resampling.recounting import Origin
from ulamgraph.network import Network, with_origin, with_recipe
from ulamgraph.options import Options, takes_options
from ulamgraph.phrasing import option
from ulamgraph.runtime import cluster, counting
from ulamgraph.runtime.checkpoint import Checkpoint
from ulamgraph.runtime.cost import require_room
from ulamgraph.spec import Spec

if TYPE_CHECKING:
    from distributed import Client


@takes_options()
def build(
    system: Source | None = None,
    *,
    threads: int | None = None,
    scheduler: "Client | str | None" = None,
    **options: Unpack[Options],
) -> Network:
    """Build a network in memory. An option that is None takes its default.

    Args:
        system: A built-in map or its name, a plain function, ``Data``, or an array.
        **options
        threads: All cores by default. The result does not depend on it.
        scheduler: A Dask ``Client`` or address, to count on its workers.

    Returns:
        The network, which is not stored. ``Store.ingest`` builds one and keeps it.

    Example:
        >>> network = ug.build(ug.CatMap(L=1), M=4)
        >>> network.n_nodes, network.n_links
        (16, 64)
    """
    return build_plan(make_plan(system, threads, **options), threads, scheduler)


def build_plan(
    plan: Plan, threads: int | None = None, scheduler: "Client | str | None" = None
) -> Network:
    """Count the network of ``plan`` in memory, after checking that it will fit."""
    if plan.spec.implicit:
        raise InputError("An implicit network is a run in a store; use Store.ingest.")
    threads, plan = resources.thread_count(threads), examined(plan)
    require_room([plan.spec], partial(cost_of, threads=threads))
    with cluster.connect(scheduler) as client:
        network = finish(count(plan, threads, client)[0], plan.spec)
    origin = None if isinstance(plan.system, Matrix) else Origin(plan.system, threads)
    return with_origin(with_recipe(network, plan.spec), origin)


def count(
    plan: Plan, threads: int, client: "Client | None" = None, checkpoint: Checkpoint | None = None
) -> tuple[Network, float]:
    """Count or compute the plan's network, and return it with the seconds that this took.

    The seconds include earlier attempts that were resumed from ``checkpoint``. The network has no
    spec and no upper fold yet; ``finish`` adds both.
    """
    began, earlier_seconds, spec = time.monotonic(), 0.0, plan.spec
    if plan.batches is None:
        network = estimator_for(spec).compute(spec, plan.system)
    else:
        links = cost_of(spec, threads).links
        network, earlier_seconds = counting.run(plan.batches, links, threads, client, checkpoint)
    if network.n_links == 0:
        progress.log.warning("Every step left the box, so there are no links; check the bounds.")
    elif network.lost is not None and spec.trajectories:
        progress.log.warning(
            "%.2g %% of the steps left the box, and count as escapes. If the system is not open, "
            "give wider %s.",
            100 * network.lost.sum() / network.visits.sum(),
            option("bounds"),
        )
    if network.lost is not None and (note := estimator_for(spec).escape_note):
        progress.log.info(note)
    return network, earlier_seconds + time.monotonic() - began


def finish(network: Network, spec: Spec) -> Network:
    """Apply the fold that counting left out, and attach the spec."""
    return replace(assemble.fold_to_match(network, spec.grid), spec=spec)
