"""Compares systems side by side at each size, and fits their scaling laws."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import cast

from ulamgraph import engine as engines
from ulamgraph import systems
from ulamgraph.analysis.lyapunov.lyapunov import Lyapunov, lyapunov
from ulamgraph.analysis.mixing.spectrum import spectrum
from ulamgraph.analysis.result import ERROR_NOTE, STARTS_NOTE, Result, error_fields
from ulamgraph.analysis.structure.erdos import Erdos, erdos
from ulamgraph.analysis.structure.links import links
from ulamgraph.analysis.structure.weights import weights
from ulamgraph.errors import InputError
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.phrasing import either
from ulamgraph.spec import Spec
from ulamgraph.store.catalog.columns import PARAMETER_COLUMNS, parameter_columns
from ulamgraph.store.catalog.transactions import Row
from ulamgraph.store.run import Run, analyse_all, is_wrong
from ulamgraph.study.comparable_runs import Curve, curve_names, curve_of, row_key
from ulamgraph.study.scaling import entropy_columns, fit_laws, mean_and_error

#: For each measured column, the analysis and the field of its result that fill it.
_MEASURES = {
    "erdos_mean": ("erdos", "mean"),
    "erdos_max": ("erdos", "max"),
    "links_max": ("links", "max"),
    "weight_exponent": ("weights", "exponent"),
    "gamma_1": ("spectrum", "gamma_1"),
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of ``compare``. Rows and fits are dicts, and each names its ``system``.

    Attributes:
        rows: One for each system and size ``M``, with ``n_nodes``, ``erdos_mean`` and ``erdos_max``
            in links, ``links_max``, ``weight_exponent``, and ``gamma_1`` for one transition.
            A column ending in ``_error`` is a standard error over the row's ``n_runs`` seeds: from
            each run's error bar if ``errors`` was set, and otherwise from the scatter among seeds.
        fits: One for each system and ``law``, with its ``formula``, its slope or exponent as
            ``value`` with an ``error``, and the ``theory`` for that, if there is one. Of a
            logarithm and a power, ``best`` marks the one with the smaller scatter ``rms``.
            ``erdos_log`` and ``growth`` also have the measured ``h`` and ``h_error``: the sum of
            the positive Lyapunov exponents less the escape rate, for one transition. From it come
            the ``expected`` value, 1/h or h, and the ``ratio`` of the fitted one to that.
        finest: For each system, its largest run's results, by the name of the analysis.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> store = ug.Store("study")
        >>> runs = [store.ingest(ug.CatMap(L=3), M=M) for M in (5, 7)]
        >>> [fit["law"] for fit in ug.compare(runs, exponents=False).fits][:2]
        ['erdos_log', 'erdos_power']
    """

    rows: list[Row]
    fits: list[Row]
    notes: tuple[str, ...]
    finest: dict[str, dict[str, Result]] = field(repr=False)


def compare(
    runs: Sequence[Run],
    *,
    gap: bool = True,
    exponents: bool = True,
    errors: bool = False,
    engine: str | None = None,
    threads: int | None = None,
) -> Comparison:
    """Compare systems side by side at each size, and fit their scaling laws.

    Args:
        runs: Stored runs, whose results are taken from the catalog or added to it. Runs that
            differ only in seed make one row. Runs that differ in bounds, periodic axes, start
            or the ratio of their axes' sizes are different systems.
        gap: Whether to find γ1, which is the slow part on large networks.
        exponents: Whether to measure the Lyapunov exponents of each system that has a fit.
        errors: Whether to find each run's sampling errors, so that one seed is enough for them.
        engine: ``"graph-tool"`` or ``"scipy"``, which agree. By default the first, if it works.
        threads: How many threads measure the exponents. All cores by default.

    Returns:
        A ``Comparison``.

    Example:
        >>> store = ug.Store("study")
        >>> runs = [store.ingest(ug.CatMap(L=3), M=M) for M in (5, 7)]
        >>> [(row["M"], row["n_nodes"]) for row in ug.compare(runs, exponents=False).rows]
        [(5, 75), (7, 147)]
    """
    if not runs:
        ingest = either("Store.ingest", "`ulamgraph ingest`")
        raise InputError(f"There is no run to compare; {ingest} builds one.")
    if not all(isinstance(run, Run) for run in runs):
        raise TypeError("compare takes stored runs; Store.ingest makes one of a Network.")
    if engine:
        engines.choose(engine)
    runs, left_out = _drop_outdated(runs)
    results, notes = _results_and_notes(runs, gap, errors, engine)
    groups = _group_by_row(runs)
    names = curve_names(curve for curve, _ in groups)
    parameters = sorted({name for run in runs for name in run.spec.params} - set(PARAMETER_COLUMNS))

    def labels(spec: Spec) -> Row:
        """Return the columns that say which system a row or a fit belongs to."""
        return {"system": names[curve_of(spec)], "map": spec.map, **parameter_columns(spec)}

    rows, fits, finest = [], [], {}
    for group in groups.values():
        spec = group[0].spec
        row = {"run_id": group[0].run_id} | labels(spec) | _measured_columns(group, results)
        params = {f"param_{key}" if key in row else key: spec.params.get(key) for key in parameters}
        rows.append(row | params)
    for curve, name in sorted(names.items()):
        largest = [group[0] for key, group in groups.items() if key[0] == curve][-1]
        finest[name] = results[largest.run_id]
        distances = cast(Erdos | None, finest[name].get("erdos"))
        system_rows = [row for row in rows if row["system"] == name]
        laws = list(fit_laws(systems.built_in(largest.spec), system_rows, distances))
        h = h_error = None
        if exponents and laws and systems.has_equations(largest.spec):
            measured, doubts = _measure_exponents(largest, threads)
            notes += [f"{name}: {doubt}" for doubt in doubts]
            if measured:
                finest[name] = finest[name] | {measured.table: measured}
                time = largest.spec.step_time
                h, h_error = measured.entropy * time, measured.entropy_error * time
        fits += [labels(largest.spec) | law | entropy_columns(law, h, h_error) for law in laws]
    notes += _notes_on_sampling(rows)
    notes += _notes_on_split_rows([group[0].spec for group in groups.values()], names)
    return Comparison(rows, fits, (*left_out, *notes), finest)


def _measure_exponents(run: Run, threads: int | None) -> tuple[Lyapunov | None, Sequence[str]]:
    """Return the Lyapunov exponents of the run's system, and the notes to show with them.

    If they cannot be measured, return None and a note that says why.
    """
    try:
        result = run.analyse(lyapunov, threads=threads)
    except InputError as error:
        return None, [f"There is no measured h. {error}"]
    if result.entropy == 0:
        return result, [*result.notes, "Its orbits are not chaotic, so h = 0 predicts no distance."]
    # A network counted from orbits covers only the chaotic component that they started in, so
    # a note that other starting points behave differently does not apply to it.
    is_one_component = estimator_for(run.spec).follows_orbits
    return result, [
        note for note in result.notes if not (is_one_component and note.startswith(STARTS_NOTE))
    ]


def _group_by_row(runs: Sequence[Run]) -> dict[tuple[Curve, str], list[Run]]:
    """Group the runs that differ only in seed, by curve and row key, in order of rising size."""
    groups: dict[tuple[Curve, str], list[Run]] = defaultdict(list)
    for run in sorted(
        runs, key=lambda run: (run.spec.M or 0, curve_of(run.spec), run.spec.seed or 0)
    ):
        groups[curve_of(run.spec), row_key(run.spec)].append(run)
    return groups


def _drop_outdated(runs: Sequence[Run]) -> tuple[list[Run], list[str]]:
    """Return the distinct runs that were counted correctly, and a note for each that was not.

    A run is outdated if its method has since been corrected. Raises InputError if all runs are.
    """
    distinct = {run.run_id: run for run in runs}.values()
    notes = [
        f"Run {run.run_id} ({run.spec.label}) was counted wrongly by an earlier ulamgraph, and "
        "is left out; ingest it again."
        for run in distinct
        if is_wrong(run)
    ]
    if len(notes) == len(distinct):
        raise InputError(notes[0])
    return [run for run in distinct if not is_wrong(run)], notes


def _notes_on_split_rows(specs: Sequence[Spec], names: dict[Curve, str]) -> Iterator[str]:
    """Yield a note where a system has several rows at one size, and no column shows why."""
    by_size: dict[tuple[str, int | None], list[Spec]] = defaultdict(list)
    for spec in specs:
        by_size[names[curve_of(spec)], spec.M].append(spec)
    for (name, M), same_size in by_size.items():
        for setting in "trajectories", "samples", "sampled_at", "implicit":
            if len({getattr(spec, setting) for spec in same_size}) > 1:
                yield f"The rows of {name} at M={M} differ in {setting}, so they are not averaged."


def _results_and_notes(
    runs: Sequence[Run], gap: bool, errors: bool, engine: str | None
) -> tuple[dict[str, dict[str, Result]], list[str]]:
    """Analyse the runs, and return their results by run id and analysis name, with notes.

    The notes report failed analyses, and doubts about spectra and error bars. A run that cannot
    have error bars is analysed again without them, so that it still has values.
    """
    answers = _analyse_runs(runs, gap, errors, engine)
    refused = [run for run in runs if any(isinstance(a, InputError) for a in answers[run.run_id])]
    without_errors = _analyse_runs(refused if errors else [], gap, False, engine)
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


def _analyse_runs(
    runs: Sequence[Run], gap: bool, errors: bool, engine: str | None
) -> dict[str, list[Result | Exception]]:
    """Run the analyses of a comparison, and return each run's results or exceptions by run id.

    These are ``erdos``, ``links``, ``weights`` and, if ``gap``, ``spectrum``. An implicit run gets
    only the first two.
    """
    on_engine, with_errors = {"engine": engine}, {"errors": errors}
    for_stored: list[tuple[Callable[..., Result], Row]] = [
        (erdos, on_engine | with_errors),
        (links, on_engine),
        (weights, on_engine | with_errors),
        (spectrum, {"count": 2} | with_errors),
    ]
    for_implicit: list[tuple[Callable[..., Result], Row]] = [(erdos, with_errors), (links, {})]
    answers: dict[str, list[Result | Exception]] = {}
    for implicit, analyses in (None, for_stored if gap else for_stored[:3]), (True, for_implicit):
        batch = [run for run in runs if run.spec.implicit is implicit]
        if errors:  # Finest first, so that halvings can sum its groups and need no second count.
            batch.sort(key=lambda run: -(run.spec.M or 0))
        answers |= zip((run.run_id for run in batch), analyse_all(batch, analyses), strict=True)
    return answers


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


def _measured_columns(group: Sequence[Run], results: dict[str, dict[str, Result]]) -> Row:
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


def _notes_on_sampling(rows: Sequence[Row]) -> Iterator[str]:
    """Yield a note for each of method, steps and folding that is not the same in all rows."""
    for column in "method", "steps", "folded":
        by_system: dict[str, dict[str, None]] = defaultdict(dict)
        for row in rows:
            if (value := row[column]) is not None:
                by_system[row["system"]][f"{value:.4g}" if column == "steps" else str(value)] = None
        if len({value for values in by_system.values() for value in values}) > 1:
            listed = "; ".join(
                f"{name} has {' and '.join(values)}" for name, values in by_system.items()
            )
            yield f"The runs differ in {'folding' if column == 'folded' else column}: {listed}."
