"""Counts a stored run again in groups, for error bars, and caches the groups in a file.

The file only saves the time of a second count. It is checked against the run whenever it is read,
and a file that is missing or damaged is made again.
"""

import json
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ulamgraph import files
from ulamgraph.data.source import DataSource
from ulamgraph.errors import InputError
from ulamgraph.estimators.resampling.groups import Groups, from_arrays
from ulamgraph.estimators.resampling.recounting import Origin, halves_to
from ulamgraph.network import Network
from ulamgraph.phrasing import either
from ulamgraph.progress import log
from ulamgraph.spec import Spec
from ulamgraph.store import graphfile
from ulamgraph.store.catalog.transactions import Catalog
from ulamgraph.store.folder import Folder

#: Increase these when the way of splitting pairs, or any other run, into groups changes. That
#: invalidates their caches.
_PAIRS_GROUPING_VERSION, _GROUPING_VERSION = 2, 1


class StoredOrigin(Origin):
    """The ``Origin`` of a stored run: it finds the run's data files, and caches groups on disk.

    ``system`` is set only if this process has just ingested the run from data or from a Network.
    """

    def __init__(self, folder: Folder) -> None:
        super().__init__()
        self._folder = folder

    def forget(self) -> None:
        """Free the memory of the groups. They are read from disk again if they are needed."""
        self._cached_groups.clear()

    def _compute_groups(self, network: Network, spec: Spec) -> Groups:
        """Return the run's groups from their cache file, or else compute and cache them."""
        if (groups := self._read_cache(network, spec)) is None:
            groups = super()._compute_groups(network, spec)
            self._write_cache(groups, spec)
        return groups

    def _read_cache(self, network: Network, spec: Spec) -> Groups | None:
        """Return the run's cached groups, or None if the file is missing, damaged or stale."""
        try:
            with self._folder.groups(spec.run_id).open("rb") as file, np.load(file) as arrays:
                return from_arrays(arrays, network) if arrays["of"] == _cache_key(spec) else None
        except MemoryError:
            raise
        except Exception:  # zipfile and NumPy raise many kinds of exception for a damaged file.
            return None

    def _write_cache(self, groups: Groups, spec: Spec) -> None:
        """Save the run's groups to their cache file, unless the store is read-only or busy."""
        path, folder = self._folder.groups(spec.run_id), self._folder
        if not (folder.is_writable and folder.graph(spec.run_id).exists()):
            return
        arrays: dict[str, Any] = {"of": _cache_key(spec), **groups.arrays()}
        try:
            folder.prepare()
            path.parent.mkdir(exist_ok=True)
            with folder.if_idle(spec.run_id) as idle:
                if idle and folder.graph(spec.run_id).exists():  # The run may have been removed.
                    with files.replacing(path) as temporary, temporary.open("wb") as file:
                        np.savez(file, **arrays)
        except (OSError, InputError) as error:
            log.warning("The counts for error bars are not cached, and will be redone: %s", error)

    def _related_runs(self, spec: Spec) -> list[tuple[Spec, list[str]]]:
        """Return the spec and input paths of each run of the same map or data, newest first."""
        rows = reversed(Catalog(self._folder).runs())
        runs = [(Spec.from_dict(json.loads(row["spec"])), row["inputs"] or []) for row in rows]
        return [run for run in runs if (run[0].map, run[0].content) == (spec.map, spec.content)]

    def _finer_groups(self, spec: Spec) -> Iterator[tuple[Network, Groups]]:
        """Yield each finer network that halves to ``spec``, with its groups from memory or disk."""
        yield from super()._finer_groups(spec)
        related = [other for other, _ in self._related_runs(spec)]
        for fine in sorted(related, key=lambda other: other.M or 0):
            if self._folder.groups(fine.run_id).exists() and halves_to(fine, spec):
                with suppress(InputError):
                    network = graphfile.read(self._folder.graph(fine.run_id))
                    if groups := self._read_cache(network, network.spec or fine):
                        yield network, groups

    def _reopen_data(self, spec: Spec, need: str) -> DataSource:
        """Reopen the data files that the run was counted from, at any path that the catalog knows.

        Raises InputError if they are gone or have changed. ``need`` begins its message, as in
        "Error bars need".
        """
        faults = []
        for paths in dict.fromkeys(tuple(inputs) for _, inputs in self._related_runs(spec)):
            if not paths or graphfile.is_graph_file(paths[0]):
                continue
            if gone := [path for path in paths if not Path(path).exists()]:
                faults.append(f"{gone[0]} is gone")
                continue
            with suppress(InputError):
                if data := DataSource.reread(paths, spec):
                    return data
            faults.append(f"{' or '.join(paths[:3])} has changed")
        raise InputError(
            f"{need} run {spec.run_id} counted again, and "
            f"{faults[0] if faults else 'the store knows of no file that holds its data'}. Repeat "
            "the ingest with the same data, wherever it now is, and ask "
            + either("the run that it returns.", "again.")
        )


def _cache_key(spec: Spec) -> str:
    """Return the text that ties a cache file to one run and one version of the grouping."""
    version = _PAIRS_GROUPING_VERSION if spec.reading.get("pairs") else _GROUPING_VERSION
    return f"{version} {spec.run_id} {spec.checksum}"


def is_intact(path: Path) -> bool:
    """Return whether a cache file of groups passes the checksums of its zip archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except FileNotFoundError:  # Its run has just been removed.
        return True
    except Exception:  # zipfile raises many kinds of exception for a damaged file.
        return False
