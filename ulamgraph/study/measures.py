"""Analyses the runs of a comparison, and turns their results into the columns of its rows."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ulamgraph import systems
from ulamgraph.analysis.lyapunov.lyapunov import Lyapunov, lyapunov
from ulamgraph.analysis.mixing.spectrum import spectrum
from ulamgraph.analysis.result import ERROR_NOTE, STARTS_NOTE, Result, error_fields
from ulamgraph.analysis.structure.distances import Distances, distances
from ulamgraph.analysis.structure.erdos import erdos
from ulamgraph.analysis.structure.links import links
from ulamgraph.analysis.structure.weights import weights
from ulamgraph.errors import InputError
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.runtime import cluster
from ulamgraph.store.analysing import Call, analyse_all, analyse_on_workers
from ulamgraph.store.catalog.rows import Row
from ulamgraph.store.run import Run
from ulamgraph.study.scaling import mean_and_error
from ulamgraph.study.status import status_of

if TYPE_CHECKING:
    from distributed import Client

#: For each measured column, the analysis and the field of its result that fill it.
_MEASURES = {
    "erdos_mean": ("erdos", "mean"),
    "erdos_max": ("erdos", "max"),
    "links_max": ("links", "max"),
    "weight_exponent": ("weights", "exponent"),
    "gamma_1": ("spectrum", "gamma_1"),
}


def results_and_notes(
    runs: Sequence[Run], gap: bool, errors: bool, engine: str | None, threads: int
) -> tuple[dict[str, dict[str, Result]], list[str]]:
    """Analyse the runs, and return their results by run id and analysis name, with notes.

    The notes report failed analyses, and doubts about spectra and error bars. A run that cannot
    have error bars is analysed again without them, so that it still has values.
    """
    answers = _analyse_runs(runs, gap, errors, engine, threads)
    refused = [run for run in runs if any(isinstance(a, InputError) for a in answers[run.run_id])]
    without_errors = _analyse_runs(refused if errors else [], gap, False, engine, threads)
    results, notes, n_exact = {}, [], 0
    for run in runs:
        outcomes = [*without_errors.get(run.run_id, ()), *answers[run.run_id]]
        results[run.run_id] = {item.table: item for item in outcomes if isinstance(item, Result)}
        is_exact = any(getattr(item, "error_groups", None) == 0 for item in outcomes)
        doubts = [str(item) for item in outcomes if not isinstance(item, Result)]
        for table, result in results[run.run_id].items():
            doubts += [
                note
                for note in result.notes
                if (not is_exact if note.startswith(ERROR_NOTE) else table == "spectrum")
            ]
        notes += [f"{run.spec.label}: {doubt}" for doubt in dict.fromkeys(doubts)]
        n_exact += is_exact
    if n_exact:
        notes.append(f"{ERROR_NOTE}{n_exact} run(s) are exact, and so have no sampling error.")
    return results, notes


def _analyses(gap: bool, errors: bool, engine: str | None) -> list[Call]:
    """Return the analyses of a stored network that a comparison needs, with their options."""
    on_engine, with_errors = {"engine": engine}, {"errors": errors}
    analyses: list[Call] = [
        (erdos, on_engine | with_errors),
        (links, on_engine),
        (weights, on_engine | with_errors),
        (distances, {}),
    ]
    return [*analyses, (spectrum, {"count": 2} | with_errors)] if gap else analyses


def compute_on_workers(
    runs: Sequence[Run],
    finest: Sequence[Run],
    gap: bool,
    engine: str | None,
    scheduler: "Client | str",
) -> None:
    """Have Dask workers record the analyses of ``runs``, and the exponents of the ``finest``."""
    with cluster.connect(scheduler) as client:
        assert client is not None
        analyse_on_workers(runs, _analyses(gap, False, engine), client)
        analyse_on_workers(finest, [(lyapunov, {"threads": 1})], client)


def _analyse_runs(
    runs: Sequence[Run], gap: bool, errors: bool, engine: str | None, threads: int
) -> dict[str, list[Result | Exception]]:
    """Run the analyses of a comparison, and return each run's results or exceptions by run id.

    An implicit run gets only ``erdos`` and ``links``.
    """
    for_implicit: list[Call] = [(erdos, {"errors": errors}), (links, {})]
    answers: dict[str, list[Result | Exception]] = {}
    for implicit, analyses in (None, _analyses(gap, errors, engine)), (True, for_implicit):
        batch = [run for run in runs if run.spec.implicit is implicit]
        if errors:  # Finest first, so that halvings can sum its groups and need no second count.
            batch.sort(key=lambda run: -(run.spec.M or 0))
        outcomes = analyse_all(batch, analyses, threads)
        answers |= zip((run.run_id for run in batch), outcomes, strict=True)
    return answers


def measure_exponents(
    runs: Sequence[Run], threads: int
) -> dict[str, tuple[Lyapunov | None, Sequence[str]]]:
    """Return the Lyapunov exponents of each run's system by run id, and the notes to show.

    Where they cannot be measured there is None, and a note that says why.
    """
    measured: dict[str, tuple[Lyapunov | None, Sequence[str]]] = {}
    share = max(1, threads // max(1, len(runs)))
    outcomes = analyse_all(runs, [(lyapunov, {"threads": share})], threads)
    for run, [result] in zip(runs, outcomes, strict=True):
        if isinstance(result, Exception):
            measured[run.run_id] = None, [f"There is no measured h. {result}"]
            continue
        notes = list(result.notes)
        if result.entropy == 0:
            notes.append("Its orbits are not chaotic, so h = 0 predicts no distance.")
        elif estimator_for(run.spec).follows_orbits:
            # A network counted from orbits covers only the chaotic component that they started
            # in, so a note that other starting points behave differently does not apply to it.
            notes = [note for note in notes if not note.startswith(STARTS_NOTE)]
        measured[run.run_id] = result, notes
    return measured


def _sampling_error(results: Sequence[Result | None], name: str) -> float | None:
    """Return the standard error of the mean of the field ``name`` over independent runs.

    For n runs with error bars e_i, this is sqrt(sum e_i²) / n. Returns None unless every run that
    has a value also has an error bar.
    """
    errors = [
        getattr(result, error)
        for result in results
        if result and getattr(result, name) is not None
        for error, source in error_fields(result).items()
        if source == name
    ]
    return math.hypot(*errors) / len(errors) if errors and None not in errors else None


def measured_columns(group: Sequence[Run], results: dict[str, dict[str, Result]]) -> Row:
    """Return the columns of one row of a comparison, from a ``group`` that differs only in seed.

    A maximum is taken over all the runs. Other values are averaged, and get a standard error.
    """
    spec = group[0].spec
    row: Row = {"M": spec.M, "n_nodes": round(sum(run.n_nodes for run in group) / len(group))}
    errors: Row = {}
    for column, (table, name) in _MEASURES.items():
        per_seed = [results[run.run_id].get(table) for run in group]
        values = [getattr(result, name, None) for result in per_seed]
        if name == "max":
            row[column] = max((value for value in values if value is not None), default=None)
        else:
            row[column], scatter = mean_and_error(values)
            error = _sampling_error(per_seed, name)
            errors[f"{column}_error"] = scatter if error is None else error
    system = systems.built_in(spec)
    return {
        **row,
        **errors,
        "gamma_theory": system and system.diffusive_gamma,
        "n_runs": len(group),
        "method": spec.method,
        "steps": spec.steps,
        "folded": group[0].row["folded"],
    }


def distance_columns(group: Sequence[Run], results: dict[str, dict[str, Result]]) -> Row:
    """Return the columns for all pairs, averaged over a ``group`` that differs only in seed.

    The seeds' networks may share their hubs, so averaging does not lessen the error from those.
    """
    per_seed = [
        r for run in group if isinstance(r := results[run.run_id].get("distances"), Distances)
    ]
    mean, scatter = mean_and_error([result.mean for result in per_seed])
    error = mean_and_error([result.mean_error for result in per_seed])[0]
    return {
        "distance_mean": mean,
        "distance_mean_error": None if error is None else math.hypot(error, scatter or 0),
        "growth_rate": mean_and_error([result.growth_rate for result in per_seed])[0],
    }


def exponent_columns(finest: Run, measured: Lyapunov | None) -> Row:
    """Return the columns that all sizes of a system share, with rates for one transition."""
    fields = {"exponent": "largest", "expansion_entropy": "expansion_entropy"}
    values = {
        column + suffix: getattr(measured, name + suffix, None)
        for column, name in fields.items()
        for suffix in ("", "_error")
    }
    rates = {name: value and value * finest.spec.step_time for name, value in values.items()}
    return rates | {"status": status_of(finest, measured)}
