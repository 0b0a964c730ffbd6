"""Saves the state of an unfinished run to a checkpoint file, and restores it."""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ulamgraph import files
from ulamgraph.errors import InputError
from ulamgraph.network import Network
from ulamgraph.progress import log
from ulamgraph.runtime.batches import Batches, States
from ulamgraph.spec import Spec
from ulamgraph.version import FORMAT_VERSION


@dataclass
class Progress:
    """Holds an unfinished run: each stream has taken ``done`` steps, counted in ``parts``."""

    states: States
    done: int = 0
    parts: list[Network] = field(default_factory=list)
    #: The number of cells visited before the last tenth of the run, or None until that begins.
    early_cells: int | None = None
    #: The time that earlier attempts spent on counting.
    seconds: float = 0.0


@dataclass(frozen=True)
class Checkpoint:
    """Saves and loads a run's progress in an ``.npz`` file, whose CRCs reveal any damage.

    ``every`` is the number of seconds between saves, or None to let the run choose.
    """

    path: Path
    every: float | None = None

    def save(self, batches: Batches, progress: Progress) -> None:
        """Write ``progress`` to the file, replacing any earlier checkpoint atomically."""
        header = {
            "format": FORMAT_VERSION,
            "spec": batches.spec.to_dict(),
            "streams": batches.n_streams,
            "transitions": batches.n_transitions,
            "done": progress.done,
            "early_cells": progress.early_cells,
            "seconds": progress.seconds,
            "parts": len(progress.parts),
        }
        arrays: dict[str, Any] = {"header": np.array(json.dumps(header)), "states": progress.states}
        for i, part in enumerate(progress.parts):
            arrays |= {
                f"cells{i}": part.cells,
                f"indptr{i}": part.links.indptr,
                f"targets{i}": part.links.indices,
                f"counts{i}": part.links.data,
                f"lost{i}": np.empty(0, np.int64) if part.lost is None else part.lost,
            }
        with files.replacing(self.path) as temporary, temporary.open("wb") as stream:
            np.savez(stream, **arrays)

    def header(self) -> dict[str, Any] | None:
        """Return the file's JSON header, or None if it cannot be read."""
        try:
            with np.load(self.path) as arrays:
                return dict(json.loads(arrays["header"].item()))
        except Exception:  # zipfile and NumPy raise many types of error for a damaged file.
            return None

    def summary(self) -> tuple[Spec, int, int] | None:
        """Return the run's spec, its transitions so far, and its total; None if unreadable."""
        if (header := self.header()) is None:
            return None
        spec = Spec.from_dict(header["spec"])
        # Headers of release 0.1.0 lack these two counts, which their trajectory specs give.
        n_streams = header.get("streams", spec.trajectories or 1)
        return spec, header["done"] * n_streams, header.get("transitions", spec.steps or 1)

    def load(self, batches: Batches) -> Progress | None:
        """Return the saved progress, or None if the run must start from the beginning.

        A damaged file is moved to the store's ``damaged`` folder, with a warning.
        """
        if not self.path.exists():
            return None
        if (self.header() or {}).get("format", 0) > FORMAT_VERSION:
            raise InputError(f"{self.path} is from a newer ulamgraph; upgrade to resume it.")
        try:
            return self._read(batches)
        except MemoryError:
            raise
        except Exception as error:
            kept = files.set_aside(self.path, self.path.parent.parent)
            log.warning(
                "The checkpoint is damaged (%s), so the run starts afresh; it was moved to %s.",
                error,
                kept,
            )
            return None

    def verify(self) -> None:
        """Raise an error if the archive is unreadable, or any member fails its checksum."""
        with zipfile.ZipFile(self.path) as archive:
            if member := archive.testzip():
                raise ValueError(f"{member} fails its checksum")

    def _read(self, batches: Batches) -> Progress:
        """Read the saved progress, and raise an error if it is damaged or from another run."""
        self.verify()
        header = self.header()
        if header is None or Spec.from_dict(header["spec"]).run_id != batches.spec.run_id:
            raise ValueError("it belongs to another run")
        with np.load(self.path) as arrays:
            states, parts = arrays["states"], []
            for i in range(header["parts"]):
                cells, lost = arrays[f"cells{i}"], arrays[f"lost{i}"]
                csr = arrays[f"counts{i}"], arrays[f"targets{i}"], arrays[f"indptr{i}"]
                links = sparse.csr_array(csr, (len(cells), len(cells)))
                links.check_format()
                parts.append(Network(batches.partition, cells, links, lost if len(lost) else None))
        counted = sum(int(part.visits.sum()) for part in parts)
        if len(states) != batches.n_streams or counted != header["done"] * len(states):
            raise ValueError("its counts do not match its steps")
        batches.check(states, header["done"])
        return Progress(states, header["done"], parts, header["early_cells"], header["seconds"])
