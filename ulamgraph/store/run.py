"""A run: one network in a store, and the analyses recorded for it."""

import inspect
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints

import numpy as np

from ulamgraph import engine, progress
from ulamgraph.analysis.result import Result
from ulamgraph.errors import ConvergenceError, InputError, NoRoomError, UlamgraphError
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.network import ImplicitNetwork, Network
from ulamgraph.partitions.base import Partition
from ulamgraph.progress import log
from ulamgraph.spec import Spec
from ulamgraph.store import graphfile
from ulamgraph.store.catalog import Catalog, Question, Row
from ulamgraph.store.connection import NewerStoreError
from ulamgraph.store.folder import RUN_ID, Folder

R = TypeVar("R", bound=Result)
#: Options that change how a result is reached or what comes with it, and not its recorded part.
_INCIDENTAL = ("engine", "modes", "snapshots")


class Run:
    """Get one from a ``Store``. ``row`` is its row of the catalog's ``runs`` table."""

    def __init__(self, folder: Folder, row: Row) -> None:
        self._folder, self.row = folder, dict(row)
        self._is_last, self._inputs = self.row.pop("is_last"), self.row.pop("inputs") or []
        self.run_id: str = row["run_id"]
        if not RUN_ID.fullmatch(self.run_id):  # It becomes part of file names.
            raise UlamgraphError(
                f"The catalog has the run id {self.run_id!r}, which is not one of ours."
            )
        self.n_nodes: int = row["n_nodes"]
        self.n_links: int = row["n_links"]
        #: The ``.gt`` file, or None for an implicit run.
        self.path: Path | None = row["path"] and folder.graph(self.run_id)
        self.row["path"] = self.path and str(self.path)
        self.spec = replace(Spec.from_dict(json.loads(row["spec"])), source=row["source"])

    def __repr__(self) -> str:
        return f"<Run {self.run_id}: {self.spec.label}>"

    @property
    def grid(self) -> Partition | None:
        return self.spec.grid

    @cached_property
    def network(self) -> Network:
        """Read from the file on first use, and checked."""
        if self.path is None:
            raise InputError(
                f"Run {self.run_id} is implicit, so only erdos and links can work on it; ingest "
                "it without --implicit, at a smaller M."
            )
        mend = "`ulamgraph doctor --repair` clears the way for the same ingest to build it again."
        try:
            with progress.task(f"Reading {self.spec.label}", None, "links"):
                network = graphfile.read(self.path)
        except (NewerStoreError, NoRoomError):
            raise
        except InputError as error:
            fault = "truncated, altered or unreadable" if self.path.exists() else "missing"
            raise UlamgraphError(f"The file {self.path} is {fault}; {mend}") from error
        if network.spec is None or network.spec.run_id != self.run_id:
            raise UlamgraphError(f"The file {self.path} holds another run; {mend}")
        return network

    def analyse(self, analysis: Callable[..., R], *, recompute: bool = False, **options: Any) -> R:
        """``analysis(network, **options)``, recorded in the catalog or answered from there.

        A result from the catalog lacks the bulky fields (distances, modes, densities);
        ``recompute=True`` gives them.
        """
        question = self._question(analysis, options)
        engine.check_name(wanted := options.get("engine"))
        if not (recompute or options.get("modes") or options.get("snapshots")):
            [found] = Catalog(self._folder).recall([question])
            if found and wanted in (None, found.engine):
                return cast(R, found)
        network: Network | ImplicitNetwork
        network = (
            estimator_for(self.spec).implicit(self.spec) if self.spec.implicit else self.network
        )
        began = time.monotonic()
        with progress.task(f"{question.kind.table} of {self.spec.label}", None, ""):
            result = analysis(network, **options)
        try:
            if not self._folder.is_writable:
                raise UlamgraphError("The store is read-only.")
            Catalog(self._folder).record(question, result, time.monotonic() - began)
        except UlamgraphError as error:  # The answer is still good, and may have taken an hour.
            log.warning("The result is not recorded. %s", error)
        return result

    def _question(self, analysis: Callable[..., Result], options: dict[str, Any]) -> Question:
        signature = inspect.signature(analysis)
        signature.bind(None, **options)
        chosen = {
            name: _plain(value)
            for name, value in options.items()
            if name not in _INCIDENTAL
            and _plain(value) != _plain(signature.parameters[name].default)
        }
        return Question(self.run_id, get_type_hints(analysis)["return"], chosen)

    def _release(self) -> None:
        """Let go of the network, which is read again if it is needed."""
        vars(self).pop("network", None)


def _plain(value: Any) -> Any:
    """As JSON, with equal numbers spelt alike."""
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def analyse_all(
    runs: Sequence[Run], analyses: Sequence[tuple[Callable[..., Any], dict[str, Any]]]
) -> list[list[Any]]:
    """A result for each run and analysis, with one look at the catalog and one network at a time.

    Where a network has no such result, the error that says why stands in for it.
    """
    if not runs:
        return []
    questions = [run._question(*analysis) for run in runs for analysis in analyses]
    recorded = iter(Catalog(runs[0]._folder).recall(questions))
    results: list[list[Any]] = []
    for run in runs:
        results.append([])
        for analysis, options in analyses:
            found: Any = next(recorded)
            if found is None or options.get("engine") not in (None, found.engine):
                try:
                    found = run.analyse(analysis, recompute=True, **options)
                except (ConvergenceError, InputError) as error:
                    found = error.with_traceback(None)
            results[-1].append(found)
        run._release()
    return results
