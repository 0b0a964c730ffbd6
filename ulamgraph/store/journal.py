"""Keeps graph files and catalog rows in step, whenever a process dies.

A change first writes its intent to ``pending/``, then changes the file and the catalog, and
then deletes the intent. The next command completes any intent whose process has gone.
A file is whole before a row points at it, and a row goes before its file does.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ulamgraph import files
from ulamgraph.analysis.result import point_text
from ulamgraph.errors import CatalogBusyError
from ulamgraph.network import ImplicitNetwork, Network
from ulamgraph.progress import log
from ulamgraph.store import graphfile
from ulamgraph.store.catalog.columns import typed_parameter_columns
from ulamgraph.store.catalog.connection import FullDiskError
from ulamgraph.store.catalog.transactions import Catalog, Entry, now
from ulamgraph.store.folder import RUN_ID, Folder
from ulamgraph.version import VERSION

_REMOVE = "remove"


def describe(
    network: Network | ImplicitNetwork,
    file: Path | None = None,
    checksum: str | None = None,
    seconds: float | None = None,
    inputs: Sequence[Path] = (),
) -> Entry:
    """The catalog's rows for a run. ``seconds`` is None for one that was not built here and now."""
    spec, grid = network.spec, network.grid
    assert spec is not None
    key = {"run_id": spec.run_id}
    sampled = network if isinstance(network, Network) and network.counts is not None else None
    row = {
        "map": spec.map,
        "method": spec.method,
        **typed_parameter_columns(spec),
        "M": spec.M,
        "steps": spec.steps,
        "n_nodes": network.n_nodes,
        "n_links": network.n_links,
        "path": file and f"graphs/{spec.run_id}.gt",
        "params": spec.params_text or None,
        "shape": grid and grid.shape_text,
        "folded": bool(grid and grid.fold),
        "implicit": bool(spec.implicit),
        "trajectories": spec.trajectories,
        "samples": spec.samples,
        "seed": spec.seed,
        "start": spec.start and point_text(spec.start),
        "lag": spec.lag,
        "transitions": sampled and int(sampled.visits.sum()),
        "escapes": sampled and (0 if sampled.lost is None else int(sampled.lost.sum())),
        "bytes": file and file.stat().st_size,
        "checksum": checksum,
        "created_at": now(),
        "duration": seconds,
        "ulamgraph_version": VERSION,
        "numba_version": None if seconds is None else version("numba"),
        "numpy_version": None if seconds is None else np.__version__,
        "spec": replace(spec, source=None).to_json(),
        "source": spec.source,
        **{name: getattr(spec, name) for name in ("tau", "t0", "tolerance", "noise", "math")},
    }
    axes = []
    if grid:
        sizes = grid.shape if len(grid.shape) == grid.ndim else [None] * grid.ndim
        axes = list(zip(grid.names, grid.bounds, sizes, grid.periodic, strict=True))
    return {
        "runs": [key | row],
        "run_params": [key | {"name": name, "value": value} for name, value in spec.params.items()],
        "run_axes": [
            key
            | {
                "axis": axis,
                "name": name,
                "low": low,
                "high": high,
                "cells": cells,
                "periodic": periodic,
            }
            for axis, (name, (low, high), cells, periodic) in enumerate(axes)
        ],
        "run_inputs": [
            key | {"number": i, "path": str(path.absolute())} for i, path in enumerate(inputs)
        ],
    }


def _declare(folder: Folder, run_id: str, intent: Entry | str) -> None:
    with files.replacing(folder.intent(run_id)) as temporary:
        temporary.write_text(json.dumps(intent))


def save(
    folder: Folder, network: Network, seconds: float | None, inputs: Sequence[Path] = ()
) -> Entry:
    """Put the file in place, for :func:`commit` to record. The caller holds the run's lock."""
    assert network.spec is not None
    with files.replacing(folder.graph(network.spec.run_id)) as temporary:
        entry = describe(network, temporary, graphfile.write(network, temporary), seconds, inputs)
        _declare(folder, network.spec.run_id, entry)
    return entry


def commit(folder: Folder, entries: Sequence[Entry], last: Sequence[str] = ()) -> None:
    Catalog(folder).add_runs(entries, last)
    for entry in entries:
        folder.intent(entry["runs"][0]["run_id"]).unlink(missing_ok=True)


def remove(folder: Folder, run_id: str) -> None:
    """The caller holds the run's lock."""
    _declare(folder, run_id, _REMOVE)
    try:
        Catalog(folder).remove_run(run_id)
    except CatalogBusyError:  # The user is told that it failed, so it must not happen later.
        folder.intent(run_id).unlink()
        raise
    for place in folder.groups, folder.graph, folder.checkpoint, folder.intent:
        place(run_id).unlink(missing_ok=True)


def complete(folder: Folder, run_id: str) -> None:
    """Finish what a dead process left of one run. The caller holds its lock."""
    graph, intent = folder.graph(run_id), folder.intent(run_id)
    for path in graph, intent, folder.checkpoint(run_id), folder.groups(run_id):
        files.remove_partials(path)
    with suppress(FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError):
        entry = json.loads(intent.read_text())
        if entry == _REMOVE:
            remove(folder, run_id)
        elif graph.stat().st_size == entry["runs"][0]["bytes"]:
            commit(folder, [entry])
            log.info("Recorded run %s, which an earlier ingest had finished.", run_id)
    intent.unlink(missing_ok=True)


def settle(folder: Folder) -> None:
    """Complete every change that no living process is working on."""
    leftovers = [*folder.root.glob("pending/*.json"), *folder.root.glob(f"*/.*{files.PARTIAL}")]
    run_ids = [found[0] for path in leftovers if (found := RUN_ID.search(path.name))]
    if not run_ids or not folder.is_writable:
        return
    Catalog(folder).runs()  # Refuses a newer store before anything is touched.
    for run_id in dict.fromkeys(run_ids):
        with folder.if_idle(run_id) as idle:
            try:
                if idle:
                    complete(folder, run_id)
            except FullDiskError:  # The intent stays, and the store can be read meanwhile.
                log.warning("The disk is full, so a change to run %s is still to be made.", run_id)
