"""Carries a plan out."""

import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, Unpack

from ulamgraph import assemble, progress, resources
from ulamgraph.data.source import Data
from ulamgraph.errors import InputError
from ulamgraph.estimators import shear as exact_shear
from ulamgraph.estimators.cat import exact as exact_cat
from ulamgraph.estimators.plan import Options, Plan, make_plan
from ulamgraph.estimators.standard import quadrature as exact_standard
from ulamgraph.network import Network
from ulamgraph.runtime import counting as trajectory
from ulamgraph.runtime.checkpoint import Checkpoint
from ulamgraph.runtime.cost import require_room
from ulamgraph.spec import Spec
from ulamgraph.systems.base import KickedMap


def build(
    system: Any, *, threads: int | None = None, scheduler: Any = None, **options: Unpack[Options]
) -> Network:
    """Build a network in memory.

    Args:
        system: A map such as ``StandardMap(K=7)``, a plain function, ``Data``, or an array.
        threads: All cores by default. The result does not depend on it.
        scheduler: A Dask ``Client`` or address, to count on its workers.
        **options: ``M``, ``method``, ``steps``, ``trajectories``, ``samples``, ``seed``,
            ``start`` and ``fold``; for a function or data also ``bounds`` and ``periodic``,
            and for a function ``params``. They mean what ``ulamgraph ingest``'s do.
    """
    plan = make_plan(system, **options)
    if plan.spec.implicit:
        raise InputError("An implicit network is a run in a store; use Store.ingest.")
    threads = resources.thread_count(threads)
    require_room([plan.spec], threads)
    with client_for(scheduler) as client:
        return finish(count(plan, threads, client)[0], plan.spec)._sealed(plan.spec)


def client_for(scheduler: Any) -> AbstractContextManager[Any]:
    if scheduler is None:
        return nullcontext()
    from ulamgraph.runtime import cluster

    return cluster.connect(scheduler)


def count(
    plan: Plan, threads: int, client: Any = None, checkpoint: Checkpoint | None = None
) -> tuple[Network, float]:
    """The network on ``plan.grid``, and the seconds that it took over all attempts."""
    began, earlier, spec = time.monotonic(), 0.0, plan.spec
    if isinstance(plan.system, Data):
        from ulamgraph.estimators import series

        network = series.count(plan.system, plan.grid)
    elif spec.method == "trajectory":
        network, earlier = trajectory.run(plan, threads, checkpoint, client)
    elif spec.method == "cells":
        from ulamgraph.estimators import samples as cells
        from ulamgraph.runtime import cluster

        if client is None:
            network = cells.sample_range(plan, 0, cells.n_points(plan), threads)
        else:
            network = cluster.sample_cells(plan, client, cells.n_points(plan))
    else:
        with progress.task(spec.label, None, "cells"):
            if not plan.grid._has_square_cells:
                assert isinstance(plan.system, KickedMap)
                network = exact_shear.build(plan.system, plan.grid)
            elif spec.map == "cat":
                network = exact_cat.build(plan.grid)
            else:
                network = exact_standard.build(spec.params["K"], plan.grid)
    if network.n_links == 0:
        progress.log.warning("Every step left the box, so there are no links; check the bounds.")
    return network, earlier + time.monotonic() - began


def finish(network: Network, spec: Spec) -> Network:
    """Apply the fold that counting left out, and attach the spec."""
    if network.grid != spec.grid:
        network = assemble.symmetrised(network)
    return replace(network, spec=spec)
