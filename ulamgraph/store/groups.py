"""A stored run's origin: it finds the data again, and keeps the groups in a file.

The file only spares a second count. It is checked against the run whenever it is read, and one
that is missing or damaged is made again.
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

#: Raise it when runs are grouped in another way, and kept groups are counted afresh.
_GROUPING = 1


class StoredOrigin(Origin):
    """Of one run. ``system`` is set where this process has just ingested it."""

    def __init__(self, folder: Folder) -> None:
        super().__init__()
        self._folder = folder

    def forget(self) -> None:
        """Let go of the groups, which are read again if they are needed."""
        self._known.clear()

    def _find(self, network: Network, spec: Spec) -> Groups:
        if (groups := self._read(network, spec)) is None:
            groups = super()._find(network, spec)
            self._keep(groups, spec)
        return groups

    def _read(self, network: Network, spec: Spec) -> Groups | None:
        try:
            with self._folder.groups(spec.run_id).open("rb") as file, np.load(file) as arrays:
                return from_arrays(arrays, network) if arrays["of"] == _stamp(spec) else None
        except MemoryError:
            raise
        except Exception:  # zipfile and NumPy answer damage with a dozen types.
            return None

    def _keep(self, groups: Groups, spec: Spec) -> None:
        path, folder = self._folder.groups(spec.run_id), self._folder
        if not (folder.is_writable and folder.graph(spec.run_id).exists()):
            return
        arrays: dict[str, Any] = {"of": _stamp(spec), **groups.arrays()}
        try:
            folder.prepare()
            path.parent.mkdir(exist_ok=True)
            with folder.if_idle(spec.run_id) as idle:
                if idle and folder.graph(spec.run_id).exists():  # It may have just been removed.
                    with files.replacing(path) as temporary, temporary.open("wb") as file:
                        np.savez(file, **arrays)
        except (OSError, InputError) as error:
            log.warning("The groups are not kept, and will be counted again next time: %s", error)

    def _relatives(self, spec: Spec) -> list[tuple[Spec, list[str]]]:
        """The runs of the same map or data, the newest first, each with its inputs."""
        rows = reversed(Catalog(self._folder).runs())
        runs = [(Spec.from_dict(json.loads(row["spec"])), row["inputs"] or []) for row in rows]
        return [run for run in runs if (run[0].map, run[0].content) == (spec.map, spec.content)]

    def _finer(self, spec: Spec) -> Iterator[tuple[Network, Groups]]:
        yield from super()._finer(spec)
        for fine in sorted((run[0] for run in self._relatives(spec)), key=lambda own: own.M or 0):
            if self._folder.groups(fine.run_id).exists() and halves_to(fine, spec):
                with suppress(InputError):
                    network = graphfile.read(self._folder.graph(fine.run_id))
                    if groups := self._read(network, network.spec or fine):
                        yield network, groups

    def _data(self, spec: Spec, need: str) -> DataSource:
        faults = []
        for paths in dict.fromkeys(tuple(inputs) for _, inputs in self._relatives(spec)):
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


def _stamp(spec: Spec) -> str:
    return f"{_GROUPING} {spec.run_id} {spec.checksum}"


def is_whole(path: Path) -> bool:
    """Whether a file of groups passes its checksums."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except FileNotFoundError:  # Its run has just been removed.
        return True
    except Exception:  # zipfile answers damage with a dozen types.
        return False
