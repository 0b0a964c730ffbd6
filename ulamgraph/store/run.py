"""A run: one network in a store, and the analyses recorded for it."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from ulamgraph import engine, progress, systems
from ulamgraph.analysis.clock import with_clock
from ulamgraph.analysis.declaration import declaration_of
from ulamgraph.analysis.result import Result
from ulamgraph.data.source import DataSource
from ulamgraph.errors import ConvergenceError, InputError, NoRoomError, UlamgraphError
from ulamgraph.estimators.registry import estimator_for, is_outdated
from ulamgraph.network import ImplicitNetwork, Network, matches_recipe, with_origin
from ulamgraph.partitions.base import Partition
from ulamgraph.phrasing import option, repair_command
from ulamgraph.progress import log
from ulamgraph.runtime.tasks import run_on_workers
from ulamgraph.spec import Spec, without_corrections
from ulamgraph.store import graphfile
from ulamgraph.store.catalog.connection import NewerStoreError
from ulamgraph.store.catalog.transactions import Answer, Catalog, Question, Row
from ulamgraph.store.folder import RUN_ID, Folder
from ulamgraph.store.groups import StoredOrigin
from ulamgraph.systems.base import System
from ulamgraph.version import UNCHECKED_VERSIONS

if TYPE_CHECKING:
    from distributed import Client

R = TypeVar("R", bound=Result)
#: Results are written to the catalog once they hold this much work. It is a judgement.
_BATCH_SECONDS = 1.0


class Run:
    """One network in a store. Get it from ``Store.ingest``, ``Store.run`` or ``Store.runs``.

    Attributes:
        run_id: A hash of its recipe, and so the same on every machine.
        spec: The recipe: the map, its parameters, the grid and the sampling.
        n_nodes, n_links: Its size, known without reading its file.
        path: The ``.gt`` file, or None for an implicit run.
        inputs: The paths at which the files of its data were last seen, if it has any.
        row: Its row of the catalog's ``runs`` table.

    Example:
        >>> run = ug.Store("runs").ingest("cat", M=5)
        >>> run.row["map"], run.network.n_nodes
        ('cat', 75)
    """

    def __init__(self, folder: Folder, row: Row) -> None:
        self._folder, self.row = folder, dict(row)
        self._is_last, self.inputs = self.row.pop("is_last"), self.row.pop("inputs") or []
        self.run_id: str = row["run_id"]
        if not RUN_ID.fullmatch(self.run_id):  # The id becomes part of file names.
            raise UlamgraphError(
                f"The catalog has the run id {self.run_id!r}, which is not 12 hexadecimal digits."
            )
        self.n_nodes: int = row["n_nodes"]
        self.n_links: int = row["n_links"]
        self.path: Path | None = row["path"] and folder.graph(self.run_id)
        self.row["path"] = self.path and str(self.path)
        self.spec = replace(Spec.from_dict(json.loads(row["spec"])), source=row["source"])
        self._origin, self._is_superseded = StoredOrigin(folder), False

    def __repr__(self) -> str:
        return f"<Run {self.run_id}: {self.spec.label}>"

    @property
    def grid(self) -> Partition | None:
        """The run's partition into cells, or None for a plain graph."""
        return self.spec.grid

    @cached_property
    def network(self) -> Network:
        """The run's ``Network``, which is read from its file and checked on first use."""
        if self.path is None:
            raise InputError(
                f"Run {self.run_id} is implicit, so only erdos and links can work on it; ingest "
                f"it without {option('implicit')}, at a smaller M."
            )
        advice = f"{repair_command()} removes the run, and the same ingest then builds it again."
        try:
            with progress.task(f"Reading {self.spec.label}", None, "links"):
                network = graphfile.read(self.path)
        except (NewerStoreError, NoRoomError):
            raise
        except InputError as error:
            fault = "truncated, altered or unreadable" if self.path.exists() else "missing"
            raise UlamgraphError(f"The file {self.path} is {fault}; {advice}") from error
        if network.spec is None or network.spec.run_id != self.run_id:
            raise UlamgraphError(f"The file {self.path} holds another run; {advice}")
        return with_origin(network, self._origin)

    def analyse(self, analysis: Callable[..., R], *, recompute: bool = False, **options: Any) -> R:
        """Return ``analysis(network, **options)``, using the catalog as a cache of results.

        Args:
            analysis: Such as ``ug.erdos``. A function of your own is run, and never recorded.
            recompute: Whether to compute the result even if it is recorded. A result from the
                catalog lacks the bulky fields (distances, modes, densities), unlike a new one.
            **options: Passed on to the analysis.

        Example:
            >>> run = ug.Store("runs").ingest(ug.Data([0, 1, 2, 0], labels=True))
            >>> run.analyse(ug.erdos, hub=0, engine="scipy").max
            2
        """
        self._warn_if_wrong()
        if (question := self._question(analysis, options)) is None:
            return analysis(self._stored_network(), **options)
        engine.check_name(engine_name := options.get("engine"))
        if not (recompute or question.analysis.wants_extras(options)):
            [recorded] = catalog_of(self).recall([question])
            if recorded and engine_name in (None, recorded.engine):
                return with_clock(cast(R, recorded), self.spec)
        answer = self._compute(question, options)
        self._record([answer])
        return cast(R, answer[1])

    def _warn_if_wrong(self) -> None:
        """Warn if an earlier version is known to have counted this run wrongly."""
        if is_wrong(self):
            log.warning(
                "Run %s was counted by a method that has since been corrected, so its numbers "
                "are wrong; ingest it again.",
                self.run_id,
            )

    def _compute(self, question: Question, options: Row) -> Answer:
        """Run the analysis of ``question`` with ``options``, and time it."""
        network = self.spec if question.analysis.of_system else self._stored_network()
        began = time.monotonic()
        with progress.task(f"{question.analysis.name} of {self.spec.label}", None, ""):
            result = question.analysis.function(network, **options)
        return question, result, time.monotonic() - began

    def _record(self, answers: Sequence[Answer]) -> None:
        """Record results of any runs of this store, or warn if that cannot be done."""
        try:
            if not self._folder.is_writable:
                raise UlamgraphError("The store is read-only, or has no file locks.")
            catalog_of(self).record(answers)
        except UlamgraphError as error:  # The answers are still good, and may have taken an hour.
            log.warning("The result is not recorded. %s", error)

    def _stored_network(self) -> Network | ImplicitNetwork:
        """Return the stored network, rereading it if a user has modified ``self.network``."""
        if self.spec.implicit:
            return estimator_for(self.spec).implicit(self.spec)
        if "network" in vars(self) and not matches_recipe(self.network):
            release(self)
        return self.network

    def _question(self, function: Callable[..., object], options: Row) -> Question | None:
        """Return the catalog's key for a call of an analysis, or None for a user's function."""
        if (declared := declaration_of(function)) is None:
            return None
        errors = bool(options.get("errors"))
        return Question(self.run_id, declared, declared.question(options), errors)


def release(run: Run) -> None:
    """Free the memory of the run's network and error groups, which are read again if needed."""
    vars(run).pop("network", None)
    run._origin.forget()


def remember_source(run: Run, source: System | DataSource | None) -> None:
    """Let ``run`` count ``source`` again for error bars. Data in memory cannot be found later."""
    run._origin.system = source


def of_last_ingest(runs: Sequence[Run]) -> list[Run]:
    """Return those of ``runs`` that the store's last ingest built or reused."""
    return [run for run in runs if run._is_last]


def mark_superseded(runs: Sequence[Run]) -> None:
    """Mark each run of an earlier version whose request, when repeated, needed a correction."""
    corrected = {
        without_corrections(spec).run_id
        for spec in (run.spec for run in runs)
        if spec.runner or spec.dither or spec.refinement
    }
    for run in runs if corrected else ():
        is_unchecked = run.row["ulamgraph_version"] in UNCHECKED_VERSIONS
        run._is_superseded = is_unchecked and without_corrections(run.spec).run_id in corrected


def is_wrong(run: Run) -> bool:
    """Return whether ``run`` is known to have been counted wrongly by an earlier version."""
    return run._is_superseded or is_outdated(run.spec)


def catalog_of(run: Run) -> Catalog:
    """Return the catalog of the store that holds ``run``."""
    return Catalog(run._folder)


def stored_halving(run: Run) -> Run | None:
    """Return the run at half the size of ``run``, if the store has it."""
    rows = catalog_of(run).runs(only=[run.spec.halved()])
    return Run(run._folder, rows[0]) if rows else None


def analyse_all(
    runs: Sequence[Run], analyses: Sequence[tuple[Callable[..., Result], Row]]
) -> list[list[Any]]:
    """Run each (analysis, options) pair on each run, and return ``results[run][analysis]``.

    Recorded results are fetched in one visit to the catalog, and only one network is in memory at a
    time. If an analysis raises ConvergenceError or InputError, the exception takes the place of its
    result.
    """
    if not runs:
        return []
    asked = [run._question(*analysis) for run in runs for analysis in analyses]
    questions = [question for question in asked if question]
    recorded = zip(questions, catalog_of(runs[0]).recall(questions), strict=True)
    results: list[list[Any]] = []
    with _recording(runs[0]) as record:
        for run in progress.each(runs, "Analysing", "runs"):
            results.append([])
            for (_, options), (question, known) in zip(analyses, recorded, strict=False):
                if known and options.get("engine") in (None, known.engine):
                    results[-1].append(with_clock(known, run.spec))
                    continue
                run._warn_if_wrong()
                try:
                    record(answer := run._compute(question, options))
                    results[-1].append(answer[1])
                except (ConvergenceError, InputError) as error:
                    results[-1].append(error.with_traceback(None))
            release(run)
    return results


@contextmanager
def _recording(run: Run) -> Iterator[Callable[[Answer], None]]:
    """Yield a function that records a result in the store of ``run``, several at a time.

    Opening the catalog takes longer than a small analysis. So results wait until they are worth
    ``_BATCH_SECONDS`` of work, which is the most that a kill can lose.
    """
    waiting: list[Answer] = []

    def record(answer: Answer) -> None:
        waiting.append(answer)
        if sum(seconds for _, _, seconds in waiting) >= _BATCH_SECONDS:
            batch, waiting[:] = waiting[:], []
            run._record(batch)

    try:
        yield record
    finally:
        if waiting:
            run._record(waiting)


def analyse_on_workers(
    runs: Sequence[Run], analyses: Sequence[tuple[Callable[..., Result], Row]], client: "Client"
) -> None:
    """Compute and record the results that the catalog lacks, with a whole run for each Dask task.

    An analysis that fails there is left for ``analyse_all`` to repeat and report. So is one that
    needs a user's function, which a worker cannot find.
    """

    def jobs() -> Iterator[tuple[list[Question], tuple[object, ...]]]:
        for run in runs:
            questions = [question for each in analyses if (question := run._question(*each))]
            missing = [
                (question, call)
                for question, call, recorded in zip(
                    questions, analyses, catalog_of(run).recall(questions), strict=True
                )
                if recorded is None
                and (systems.built_in(run.spec) or not question.analysis.of_system)
            ]
            if missing and run.path:
                is_of_system = all(question.analysis.of_system for question, _ in missing)
                subject = run.spec if is_of_system else with_origin(run.network, None)
                yield [question for question, _ in missing], (subject, [c for _, c in missing])
                release(run)

    if not runs:
        return
    with (
        progress.task("Analysing on the workers", len(runs), "runs") as advance,
        _recording(runs[0]) as record,
    ):
        for questions, answers in run_on_workers(client, _analyse_each, jobs()):
            if not isinstance(answers, Exception):
                for question, (result, seconds) in zip(questions, answers, strict=True):
                    record((question, result, seconds))
            advance(1)


def _analyse_each(
    subject: Network | Spec, analyses: Sequence[tuple[Callable[..., Result], Row]]
) -> list[tuple[Result, float]]:
    """Run on a worker: return the result of each analysis, and the seconds that it took."""
    answers = []
    for analysis, options in analyses:
        began = time.monotonic()
        answers.append((analysis(subject, **options), time.monotonic() - began))
    return answers
