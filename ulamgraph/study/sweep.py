"""Sums up a comparison of many systems in one row for each."""

from collections.abc import Sequence
from dataclasses import replace

from ulamgraph.phrasing import MOST_SIDE_BY_SIDE
from ulamgraph.progress import condensed
from ulamgraph.store.catalog.columns import PARAMETER_COLUMNS
from ulamgraph.store.catalog.rows import Row
from ulamgraph.store.sweep import Failure
from ulamgraph.study.compare import Comparison
from ulamgraph.study.status import FAILED, PERIODIC


def is_sweep(comparison: Comparison) -> bool:
    """Return whether a comparison has too many systems to show side by side."""
    return len({row["system"] for row in comparison.rows}) > MOST_SIDE_BY_SIDE


def with_failures(comparison: Comparison, failures: Sequence[Failure]) -> Comparison:
    """Return the comparison with a row and a note for each system that could not be built."""
    template, rows, notes = comparison.rows[0], list(comparison.rows), []
    for failure in failures:
        system, params = failure.system, failure.params
        if any(row["system"] == system for row in rows):
            continue
        values = {parameter_column(name, template): value for name, value in params.items()}
        labels = {"system": system, "map": template["map"], "n_runs": 0, "status": FAILED}
        rows.append({name: values.get(name) for name in template} | labels)
        notes.append(str(failure))
    return replace(comparison, rows=rows, notes=(*condensed(notes), *comparison.notes))


def parameter_column(name: str, row: Row) -> str:
    """Return the column of a comparison's ``row`` that holds the parameter ``name``."""
    return f"param_{name}" if f"param_{name}" in row else name


def swept_columns(rows: Sequence[Row]) -> list[str]:
    """Return the columns of the real parameters that vary, the one with the most values first."""
    columns = list(rows[0])
    others = columns[columns.index("folded") + 1 : columns.index("distance_mean")]
    values = {name: {row[name] for row in rows} for name in (*PARAMETER_COLUMNS, *others)}
    varying = [
        name
        for name, seen in values.items()
        if len(seen) > 1 and all(isinstance(value, int | float) for value in seen)
    ]
    return sorted(varying, key=lambda name: -len(values[name]))


def summary_rows(comparison: Comparison) -> list[Row]:
    """Return each system's row at its finest size, in order of the parameters.

    Each gains ``slope`` and ``slope_error``, of the mean distance against ln N, and the
    ``expected`` slope 1/h. A periodic system has none, since its network does not grow.
    """
    finest = {row["system"]: row for row in comparison.rows}
    laws = {
        fit["system"]: fit
        for fit in comparison.fits
        if fit["law"] == "distance_log" and finest[fit["system"]]["status"] != PERIODIC
    }
    swept = swept_columns(comparison.rows)
    rows = [
        row
        | {
            name: laws[system][column] if system in laws else None
            for name, column in (("slope", "value"), ("slope_error", "error"), ("expected",) * 2)
        }
        for system, row in finest.items()
    ]
    return sorted(rows, key=lambda row: [row[name] for name in reversed(swept)])
