"""The state of an unfinished trajectory run, and the file that keeps it."""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph import files
from ulamgraph.errors import InputError
from ulamgraph.estimators.plan import uses_slots
from ulamgraph.network import Network
from ulamgraph.partitions.grid import Grid
from ulamgraph.progress import log
from ulamgraph.spec import Spec
from ulamgraph.version import FORMAT_VERSION


@dataclass
class Progress:
    """Every trajectory has taken ``done`` steps, and ``parts`` sum to their counts."""

    states: NDArray[np.float64]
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

    def save(self, spec: Spec, progress: Progress) -> None:
        header = {
            "format": FORMAT_VERSION,
            "spec": spec.to_dict(),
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

    def load(self, spec: Spec, grid: Grid) -> Progress | None:
        """The saved progress. A damaged file is set aside, and the run starts afresh."""
        if not self.path.exists():
            return None
        if (self.header() or {}).get("format", 0) > FORMAT_VERSION:
            raise InputError(f"{self.path} is from a newer ulamgraph; upgrade to resume it.")
        try:
            return self.read(spec, grid)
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

    def read(self, spec: Spec, grid: Grid) -> Progress:
        self.verify()
        header = self.header()
        if header is None or Spec.from_dict(header["spec"]).run_id != spec.run_id:
            raise ValueError("it belongs to another run")
        with np.load(self.path) as arrays:
            states, parts = arrays["states"], []
            for i in range(header["parts"]):
                cells, lost = arrays[f"cells{i}"], arrays[f"lost{i}"]
                csr = arrays[f"counts{i}"], arrays[f"targets{i}"], arrays[f"indptr{i}"]
                links = sparse.csr_array(csr, (len(cells), len(cells)))
                links.check_format()
                parts.append(Network(grid, cells, links, lost if len(lost) else None))
        counted = sum(int(part.visits.sum()) for part in parts)
        if len(states) != spec.trajectories or counted != header["done"] * len(states):
            raise ValueError("its counts do not match its steps")
        if uses_slots(spec) and not (abs(states) <= 0.5).all():
            raise ValueError("its orbits are off the torus")
        return Progress(states, header["done"], parts, header["early_cells"], header["seconds"])
