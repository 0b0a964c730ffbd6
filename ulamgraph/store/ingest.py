"""Builds the runs that a store lacks, and reuses those that it has."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ulamgraph import files, progress
from ulamgraph.checks import finite
from ulamgraph.data.source import DataSource
from ulamgraph.errors import CatalogBusyError, InputError, NoRoomError, UlamgraphError
from ulamgraph.estimators import build
from ulamgraph.estimators.plan import Plan, halvings, identified
from ulamgraph.estimators.registry import cost_of, estimator_for
from ulamgraph.network import Network
from ulamgraph.phrasing import option
from ulamgraph.progress import log
from ulamgraph.resources import thread_count
from ulamgraph.runtime import cluster
from ulamgraph.runtime.checkpoint import Checkpoint
from ulamgraph.runtime.cost import require_room
from ulamgraph.spec import Spec
from ulamgraph.store import graphfile, journal
from ulamgraph.store.catalog.connection import NewerStoreError, patience
from ulamgraph.store.catalog.transactions import Catalog, Entry, Row
from ulamgraph.store.folder import Folder
from ulamgraph.store.run import Run, remember_source
from ulamgraph.systems.base import System

if TYPE_CHECKING:
    from distributed import Client


def ingest_plans(
    store_path: Path,
    plans: Sequence[Plan],
    min_M: int | None = None,
    threads: int | None = None,
    scheduler: "Client | str | None" = None,
    checkpoint_every: float | None = None,
    as_last: bool = True,
) -> list[Run]:
    """Store each plan's run and its halvings, and return them all.

    All plans are checked before the store is touched. With ``as_last`` these runs become the ones
    that commands take by default.
    """
    name = option("checkpoint_every")
    if checkpoint_every is not None and finite(name, checkpoint_every) <= 0:
        raise InputError(f"{name} must be above 0 seconds, not {checkpoint_every:g}.")
    folder, threads = Folder(store_path), thread_count(threads)
    plans = [identified(plan) for plan in plans]
    families = [halvings(plan.spec, min_M) for plan in plans]
    missing = [spec for family in families for spec in family if not _has_file(folder, spec)]
    require_room(missing, partial(cost_of, threads=threads), folder.root)
    for plan in plans:
        if plan.spec in missing:
            _ = plan.batches  # Faults in a user's map show before the store is touched.
    done: list[Spec] = []
    with cluster.connect(scheduler if missing else None) as client:

        def count(plan: Plan) -> tuple[Network, float]:
            checkpoint = Checkpoint(folder.checkpoint(plan.spec.run_id), checkpoint_every)
            return build.count(plan, threads, client, checkpoint)

        for plan, family in zip(plans, families, strict=True):
            done += family
            counted = None
            if isinstance(plan.system, DataSource) and plan.spec in missing:
                counted = count(plan)  # Faults in the data show before the store is touched.
            with _working_on(folder, family, done if as_last else []) as entries:
                _build_family(folder, plan, family, entries, count, counted)
                if not isinstance(plan.system, System) and plan.spec not in missing:
                    with suppress(CatalogBusyError):  # The files may have moved.
                        Catalog(folder).update_inputs(family, plan.system.paths)
                for spec in family:
                    folder.checkpoint(spec.run_id).unlink(missing_ok=True)
    runs = _runs_of(folder, done)
    if len(plans) == 1 and isinstance(data := plans[0].system, DataSource):
        for run in runs:
            remember_source(run, data)
    return runs


def ingest_networks(
    store_path: Path, graphs: Sequence[Network | str | os.PathLike[str]], min_M: int | None
) -> list[Run]:
    """Store networks that exist already, in memory or in ``.gt`` files, and their halvings."""
    folder = Folder(store_path)
    sources = [graph if isinstance(graph, Network) else Path(graph) for graph in graphs]
    networks = [graphfile.read(s) if isinstance(s, Path) else s for s in sources]
    networks = [graphfile.identified(_with_stored_seal(folder, network)) for network in networks]
    families = [halvings(network.spec, min_M) for network in networks if network.spec]
    done: list[Spec] = []
    for source, network, family in zip(sources, networks, families, strict=True):
        done += family
        with _working_on(folder, family, done) as entries:
            for spec in family:
                network = network if spec is family[0] else network.coarsen()
                if not _has_file(folder, spec):
                    inputs = [source] if isinstance(source, Path) else []
                    entries.append(journal.save(folder, network, None, inputs))
    return _runs_of(folder, done)


def _runs_of(folder: Folder, specs: Sequence[Spec]) -> list[Run]:
    """Return the stored run of each distinct spec, in the order of ``specs``."""
    journal.settle(folder)
    runs = {row["run_id"]: Run(folder, row) for row in Catalog(folder).runs(only=specs)}
    return list({spec.run_id: runs[spec.run_id] for spec in specs if spec.run_id in runs}.values())


def _with_stored_seal(folder: Folder, network: Network) -> Network:
    """A spec from the catalog has no checksum of its network, so that comes from the run's file."""
    spec = network.spec
    if spec and spec.checksum is None and _has_file(folder, spec):
        with suppress(InputError):
            return replace(network, spec=graphfile.read(folder.graph(spec.run_id)).spec)
    return network


def _has_file(folder: Folder, spec: Spec) -> bool:
    return folder.graph(spec.run_id).exists()


@contextmanager
def _working_on(folder: Folder, family: list[Spec], last: list[Spec]) -> Iterator[list[Entry]]:
    """Locks a run and its halvings, and records the entries that the block adds.

    Locks are taken from fine to coarse, so two ingests cannot wait for each other.
    """
    with suppress(CatalogBusyError):
        Catalog(folder).runs(min(2, patience()), family)  # Refuses a newer or damaged store.
    folder.prepare()
    with ExitStack() as locks:
        for spec in family:
            locks.enter_context(folder.locked(spec.run_id, f"building {spec.label}"))
        entries: list[Entry] = []
        try:
            rows = _settled_rows(folder, family)
            for spec in family:
                entries += _adopt(folder, spec, rows.get(spec.run_id))
        except CatalogBusyError:
            log.warning("Another program has the catalog open; building all the same.")
        yield entries
        try:
            journal.commit(folder, entries, [spec.run_id for spec in last])
        except UlamgraphError as error:
            if not _has_file(folder, family[0]):
                raise
            kept = folder.graph(family[0].run_id)
            error.args = (
                f"{error} The network is safe in {kept}, and the next use of the store records it.",
            )
            raise


def _settled_rows(folder: Folder, family: list[Spec]) -> dict[str, Row]:
    for spec in family:
        journal.complete(folder, spec.run_id)
    return {row["run_id"]: row for row in Catalog(folder).runs(min(2, patience()), family)}


def _adopt(folder: Folder, spec: Spec, row: Row | None) -> list[Entry]:
    """Check a file that is already there. One that is damaged is set aside, to be built again."""
    path = folder.graph(spec.run_id)
    if not path.exists():
        return []
    if row and row["bytes"] == path.stat().st_size:
        log.info("Reusing run %s (%s).", spec.run_id, spec.label)
        return []
    try:
        network = graphfile.read(path)
        if network.spec and network.spec.run_id == spec.run_id:
            return [journal.describe(network, path, graphfile.checksum(path))]
    except (NewerStoreError, NoRoomError):
        raise
    except InputError:
        pass
    log.warning(
        "%s is damaged, so it is built again; it is now %s.",
        path,
        files.set_aside(path, folder.root),
    )
    return []


def _build_family(
    folder: Folder,
    plan: Plan,
    family: list[Spec],
    entries: list[Entry],
    count: Callable[[Plan], tuple[Network, float]],
    counted: tuple[Network, float] | None,
) -> None:
    estimator = estimator_for(plan.spec)
    if plan.spec.implicit:
        entries += [journal.describe(estimator.implicit(spec), seconds=0) for spec in family]
        return
    missing = [i for i, spec in enumerate(family) if not _has_file(folder, spec)]
    inputs = getattr(plan.system, "paths", ())
    # Counts are summed from the coarsest stored run, unless it was folded after counting.
    is_stored_as_counted = plan.spec.grid is not None and plan.spec.grid.fold != "upper"
    network, level = None, 0
    if missing and missing[0] and estimator.halves_by_summing and is_stored_as_counted:
        level = missing[0] - 1
        network = graphfile.read(folder.graph(family[level].run_id))
    for index in missing:
        spec, seconds = family[index], 0.0
        if not estimator.halves_by_summing:
            network, seconds = count(plan if index == 0 else replace(plan, spec=spec))
            level = index
        elif network is None:
            network, seconds = counted or count(plan)
        began = time.monotonic()
        with progress.task(f"Saving {spec.label}", None, "links"):
            for _ in range(level, index):
                network = replace(network, spec=None).coarsen()
            level = index
            finished = build.finish(network, spec)
            entries.append(
                journal.save(folder, finished, seconds + time.monotonic() - began, inputs)
            )
        del finished
