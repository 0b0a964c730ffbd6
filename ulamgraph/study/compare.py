"""Systems side by side at each size, and the laws that they follow."""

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
from ulamgraph.estimators.registry import estimator_for, is_outdated
from ulamgraph.phrasing import either
from ulamgraph.spec import Spec
from ulamgraph.store.catalog.columns import PARAMETER_COLUMNS, parameter_columns
from ulamgraph.store.catalog.transactions import Row
from ulamgraph.store.run import Run, analyse_all
from ulamgraph.study import comparable_runs
from ulamgraph.study.comparable_runs import Curve, curve_of, row_of
from ulamgraph.study.scaling import beside_entropy, laws, mean_and_error

#: Each column's analysis, and the field that it takes.
_MEASURES = {
    "erdos_mean": ("erdos", "mean"),
    "erdos_max": ("erdos", "max"),
    "links_max": ("links", "max"),
    "weight_exponent": ("weights", "exponent"),
    "gamma_1": ("spectrum", "gamma_1"),
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """What ``compare`` finds. Rows and fits are dicts, and each names its ``system``.

    Attributes:
        rows: One for each system and size ``M``, with ``n_nodes``, ``erdos_mean`` and ``erdos_max``
            in links, ``links_max``, ``weight_exponent``, and ``gamma_1`` for one transition.
            A column ending in ``_error`` is a standard error over the row's ``n_runs`` seeds: from
            each run's own with ``errors``, and else from their scatter.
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
    """Systems side by side at each size, with their scaling laws.

    Args:
        runs: Stored runs, whose results are taken from the catalog or added to it. Those that
            differ only in seed make one row. Those that differ in bounds, periodic axes, start
            or the ratio of their axes' sizes are different systems.
        gap: Whether to find γ1, which is the slow part on large networks.
        exponents: Whether to measure the Lyapunov exponents of each system that has a fit.
        errors: Whether to find each run's sampling errors, so that one seed is enough for them.
        engine: ``"graph-tool"`` or ``"scipy"``, which agree. By default the first, if it works.
        threads: For the exponents. All cores by default.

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
    runs, left_out = _rightly_counted(runs)
    results, notes = _results(runs, gap, errors, engine)
    groups = _by_row(runs)
    names = comparable_runs.names(curve for curve, _ in groups)
    parameters = sorted({name for run in runs for name in run.spec.params} - set(PARAMETER_COLUMNS))

    def about(spec: Spec) -> Row:
        return {"system": names[curve_of(spec)], "map": spec.map, **parameter_columns(spec)}

    rows, fits, finest = [], [], {}
    for group in groups.values():
        spec = group[0].spec
        row = {"run_id": group[0].run_id} | about(spec) | _measured(group, results)
        rows.append(
            row
            | {
                name if name not in row else f"param_{name}": spec.params.get(name)
                for name in parameters
            }
        )
    for system, name in sorted(names.items()):
        last = [group[0] for key, group in groups.items() if key[0] == system][-1]
        finest[name] = results[last.run_id]
        distances = cast(Erdos | None, finest[name].get("erdos"))
        own = [row for row in rows if row["system"] == name]
        own_laws = list(laws(systems.built_in(last.spec), own, distances))
        h = h_error = None
        if exponents and own_laws and systems.has_equations(last.spec):
            measured, doubts = _exponents(last, threads)
            notes += [f"{name}: {doubt}" for doubt in doubts]
            if measured:
                finest[name] = finest[name] | {measured.table: measured}
                time = last.spec.step_time
                h, h_error = measured.entropy * time, measured.entropy_error * time
        fits += [about(last.spec) | law | beside_entropy(law, h, h_error) for law in own_laws]
    unlike = _unlike_rows([group[0].spec for group in groups.values()], names)
    return Comparison(rows, fits, (*left_out, *notes, *_differences(rows), *unlike), finest)


def _exponents(run: Run, threads: int | None) -> tuple[Lyapunov | None, Sequence[str]]:
    """With its notes, or else the reason that there is none."""
    try:
        found = run.analyse(lyapunov, threads=threads)
    except InputError as error:
        return None, [f"There is no measured h. {error}"]
    if found.entropy == 0:
        return found, [*found.notes, "Its orbits are not chaotic, so h = 0 predicts no distance."]
    # Trajectories keep to their own component, so other ones say nothing of their network.
    is_one_component = estimator_for(run.spec).follows_orbits
    return found, [
        note for note in found.notes if not (is_one_component and note.startswith(STARTS_NOTE))
    ]


def _by_row(runs: Sequence[Run]) -> dict[tuple[Curve, str], list[Run]]:
    """The runs that differ only in seed, by rising size."""
    groups: dict[tuple[Curve, str], list[Run]] = defaultdict(list)
    for run in sorted(
        runs, key=lambda run: (run.spec.M or 0, curve_of(run.spec), run.spec.seed or 0)
    ):
        groups[curve_of(run.spec), row_of(run.spec)].append(run)
    return groups


def _rightly_counted(runs: Sequence[Run]) -> tuple[list[Run], list[str]]:
    """Each run once, but for those that were counted wrongly; and a note on each of those."""
    distinct = {run.run_id: run for run in runs}.values()
    notes = [
        f"Run {run.run_id} ({run.spec.label}) was counted wrongly by an earlier ulamgraph, and "
        "is left out; ingest it again."
        for run in distinct
        if is_outdated(run.spec)
    ]
    if len(notes) == len(distinct):
        raise InputError(notes[0])
    return [run for run in distinct if not is_outdated(run.spec)], notes


def _unlike_rows(specs: Sequence[Spec], names: dict[Curve, str]) -> Iterator[str]:
    """Why a system has several rows at one size, where no column shows it."""
    by_size: dict[tuple[str, int | None], list[Spec]] = defaultdict(list)
    for spec in specs:
        by_size[names[curve_of(spec)], spec.M].append(spec)
    for (name, M), rivals in by_size.items():
        for part in "trajectories", "samples", "sampled_at", "implicit":
            if len({getattr(spec, part) for spec in rivals}) > 1:
                yield f"The rows of {name} at M={M} differ in {part}, so they are not averaged."


def _results(
    runs: Sequence[Run], gap: bool, errors: bool, engine: str | None
) -> tuple[dict[str, dict[str, Result]], list[str]]:
    found = _analysed(runs, gap, errors, engine)
    failed = [run for run in runs if errors and any(map(_is_refusal, found[run.run_id]))]
    plain = _analysed(failed, gap, False, engine)  # What has no error bars still has a value.
    results, notes, n_exact = {}, [], 0
    for run in runs:
        own = [*plain.get(run.run_id, ()), *found[run.run_id]]
        results[run.run_id] = {result.table: result for result in own if isinstance(result, Result)}
        is_exact = any(getattr(result, "error_groups", None) == 0 for result in own)
        doubts = [str(error) for error in own if not isinstance(error, Result)]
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


def _is_refusal(answer: object) -> bool:
    return isinstance(answer, InputError)


def _analysed(
    runs: Sequence[Run], gap: bool, errors: bool, engine: str | None
) -> dict[str, list[Result | Exception]]:
    chosen, asked = {"engine": engine}, {"errors": errors}
    stored: list[tuple[Callable[..., Result], Row]] = [
        (erdos, chosen | asked),
        (links, chosen),
        (weights, chosen | asked),
        (spectrum, {"count": 2} | asked),
    ]
    by_formula: list[tuple[Callable[..., Result], Row]] = [(erdos, asked), (links, {})]
    found: dict[str, list[Result | Exception]] = {}
    for implicit, analyses in (None, stored if gap else stored[:3]), (True, by_formula):
        some = [run for run in runs if run.spec.implicit is implicit]
        if errors:  # Finest first: a halving then sums those groups, and is not counted again.
            some.sort(key=lambda run: -(run.spec.M or 0))
        found |= dict(zip((run.run_id for run in some), analyse_all(some, analyses), strict=True))
    return found


def _sampling_error(results: Sequence[Result | None], name: str) -> float | None:
    """Of the mean of the field ``name`` over independent runs; None unless each has its own."""
    errors = [
        getattr(result, error)
        for result in results
        if result and getattr(result, name) is not None
        for error, source in error_fields(result).items()
        if source == name
    ]
    return math.hypot(*errors) / len(errors) if errors and None not in errors else None


def _measured(group: Sequence[Run], results: dict[str, dict[str, Result]]) -> Row:
    spec = group[0].spec
    row: Row = {"M": spec.M, "n_nodes": round(sum(run.n_nodes for run in group) / len(group))}
    errors: Row = {}
    for column, (table, name) in _MEASURES.items():
        own = [results[run.run_id].get(table) for run in group]
        values = [getattr(result, name, None) for result in own]
        if name == "max":
            row[column] = max((value for value in values if value is not None), default=None)
        else:
            row[column], scatter = mean_and_error(values)
            error = _sampling_error(own, name)
            errors[f"{column}_error"] = scatter if error is None else error
    system = systems.built_in(spec)
    return (
        row
        | errors
        | {
            "gamma_theory": system and system.diffusive_gamma,
            "n_runs": len(group),
            "method": spec.method,
            "steps": spec.steps,
            "folded": group[0].row["folded"],
        }
    )


def _differences(rows: Sequence[Row]) -> Iterator[str]:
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
