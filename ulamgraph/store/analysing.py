"""Analyses many runs, here or on Dask workers, and records the results in batches."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from ulamgraph import progress, systems
from ulamgraph.analysis.clock import with_clock
from ulamgraph.analysis.result import Result
from ulamgraph.errors import ConvergenceError, InputError
from ulamgraph.network import Network, with_origin
from ulamgraph.runtime.side_by_side import side_by_side
from ulamgraph.runtime.tasks import run_on_workers
from ulamgraph.spec import Spec
from ulamgraph.store.batching import in_batches
from ulamgraph.store.catalog.results import Question
from ulamgraph.store.catalog.rows import Row
from ulamgraph.store.run import (
    Run,
    catalog_of,
    compute,
    question_for,
    record,
    release,
    warn_if_wrong,
)

if TYPE_CHECKING:
    from distributed import Client

#: An analysis and its options.
Call = tuple[Callable[..., Result], Row]
#: Up to this many links, a network takes little memory, and its own analyses use only one core.
_SMALL_LINKS = 2_000_000


def _recorded(
    runs: Sequence[Run], calls: Sequence[Call]
) -> list[list[tuple[Question, Result | None]]]:
    """Return the question and the recorded result of each run and call, or None for no result."""
    questions = [q for run in runs for call in calls if (q := question_for(run, *call))]
    recorded = zip(questions, catalog_of(runs[0]).recall(questions), strict=True)
    return [
        [
            (question, known if known and options.get("engine") in (None, known.engine) else None)
            for (_, options), (question, known) in zip(calls, recorded, strict=False)
        ]
        for _ in runs
    ]


def analyse_all(runs: Sequence[Run], calls: Sequence[Call], threads: int = 1) -> list[list[Any]]:
    """Run each (analysis, options) pair on each run, and return ``results[run][analysis]``.

    Recorded results are fetched in one visit to the catalog. Small runs are analysed on so many
    ``threads`` at once, and of the others only one is in memory at a time. If an analysis raises
    ConvergenceError or InputError, the exception takes the place of its result.
    """
    if not runs:
        return []
    recorded = _recorded(runs, calls)
    results: list[list[Any]] = [
        [known and with_clock(known, run.spec) for _, known in asked]
        for run, asked in zip(runs, recorded, strict=True)
    ]
    unfinished = [index for index, row in enumerate(results) if None in row]
    small = [index for index in unfinished if _suits_a_thread(runs[index], recorded[index])]
    small = small if min(threads, len(small)) > 1 else []

    def analyse(index: int) -> None:
        """Fill in the results that one run lacks."""
        run = runs[index]
        warn_if_wrong(run)
        for number, (question, known) in enumerate(recorded[index]):
            try:
                if known is None:
                    record_soon(answer := compute(run, question, calls[number][1]))
                    results[index][number] = answer[1]
            except (ConvergenceError, InputError) as error:
                results[index][number] = error.with_traceback(None)
        release(run)

    with (
        progress.task("Analysing", len(unfinished), "runs") as advance,
        in_batches(partial(record, runs[0])) as record_soon,
    ):
        if small:
            with side_by_side(threads) as start:
                small.sort(key=lambda index: -runs[index].n_links)  # So that all end together.
                for job in [start(analyse, index) for index in small]:
                    job.result()
                    advance(1)
        for index in sorted(set(unfinished) - set(small)):
            analyse(index)
            advance(1)
    return results


def _suits_a_thread(run: Run, asked: Sequence[tuple[Question, Result | None]]) -> bool:
    """Return whether these questions about ``run`` may be answered beside those about other runs.

    Error bars are not, since a halving sums the groups of a finer run. Nor is a system that Python
    runs, since the user's code may keep global state.
    """
    if any(question.errors for question, _ in asked):
        return False
    if all(question.analysis.of_system for question, _ in asked):
        return run.spec.runner in (None, "traced")
    return run.n_links <= _SMALL_LINKS and not any(q.analysis.of_system for q, _ in asked)


def analyse_on_workers(runs: Sequence[Run], calls: Sequence[Call], client: "Client") -> None:
    """Compute and record the results that the catalog lacks, with a whole run for each Dask task.

    An analysis that fails there is left for ``analyse_all`` to repeat and report. So is one that
    needs a user's function, which a worker cannot find.
    """

    def jobs() -> Iterator[tuple[list[Question], tuple[object, ...]]]:
        for run, asked in zip(runs, _recorded(runs, calls), strict=True):
            missing = [
                (question, call)
                for call, (question, known) in zip(calls, asked, strict=True)
                if known is None and (systems.built_in(run.spec) or not question.analysis.of_system)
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
        in_batches(partial(record, runs[0])) as record_soon,
    ):
        for questions, answers in run_on_workers(client, _analyse_each, jobs()):
            if not isinstance(answers, Exception):
                record_soon(*((q, *answer) for q, answer in zip(questions, answers, strict=True)))
            advance(1)


def _analyse_each(subject: Network | Spec, calls: Sequence[Call]) -> list[tuple[Result, float]]:
    """Run on a worker: return the result of each analysis, and the seconds that it took."""
    answers = []
    for analysis, options in calls:
        began = time.monotonic()
        answers.append((analysis(subject, **options), time.monotonic() - began))
    return answers
