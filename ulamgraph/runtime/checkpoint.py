"""The state of an unfinished run, and the file that keeps it."""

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
    """Every stream has taken ``done`` steps, and ``parts`` sum to their counts."""

    states: States
    done: int = 0
    parts: list[Network] = field(default_factory=list)
    #: Cells that had been left before the last tenth of the run, once that has begun.
    early_cells: int | None = None
    seconds: float = 0.0


@dataclass(frozen=True)
class Checkpoint:
    """An ``.npz`` file, whose members' CRCs reveal damage. ``every`` is in seconds."""

    path: Path
    every: float | None = None

    def save(self, batches: Batches, progress: Progress) -> None:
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
        """What the file says of itself, or None if that much cannot be read."""
        try:
            with np.load(self.path) as arrays:
                return dict(json.loads(arrays["header"].item()))
        except Exception:  # zipfile and NumPy answer damage with a dozen types.
            return None

    def summary(self) -> tuple[Spec, int, int] | None:
        """The run's spec, and its transitions so far and in all; None if the file is damaged."""
        if (header := self.header()) is None:
            return None
        spec = Spec.from_dict(header["spec"])
        # The first release saved only trajectory runs, whose specs tell these two.
        n_streams = header.get("streams", spec.trajectories or 1)
        return spec, header["done"] * n_streams, header.get("transitions", spec.steps or 1)

    def load(self, batches: Batches) -> Progress | None:
        """The saved progress. A damaged file is set aside, and the run starts afresh."""
        if not self.path.exists():
            return None
        if (self.header() or {}).get("format", 0) > FORMAT_VERSION:
            raise InputError(f"{self.path} is from a newer ulamgraph; upgrade to resume it.")
        try:
            return self.read(batches)
        except MemoryError:
            raise
        except Exception as error:
            kept = files.set_aside(self.path, self.path.parent.parent)
            log.warning(
                "The checkpoint is damaged (%s), so the run starts afresh; it is now %s.",
                error,
                kept,
            )
            return None

    def verify(self) -> None:
        with zipfile.ZipFile(self.path) as archive:
            if member := archive.testzip():
                raise ValueError(f"{member} fails its checksum")

    def read(self, batches: Batches) -> Progress:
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
