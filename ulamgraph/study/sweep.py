"""Sums up a comparison of many systems in one row for each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ulamgraph.analysis.lyapunov.lyapunov import Lyapunov
from ulamgraph.phrasing import MOST_SIDE_BY_SIDE
from ulamgraph.progress import kind_of
from ulamgraph.store.catalog.columns import PARAMETER_COLUMNS
from ulamgraph.store.catalog.transactions import Row
from ulamgraph.store.run import Run
from ulamgraph.store.sweep import Failure

if TYPE_CHECKING:
    from ulamgraph.study.compare import Comparison

ESCAPES, PERIODIC, REGULAR, FAILED = "escapes", "periodic", "regular", "failed"
#: An exponent within this many standard errors of 0 counts as 0.
_ERRORS_FROM_ZERO = 3


def status_of(run: Run, exponents: Lyapunov | None) -> str | None:
    """Return how a system differs from a closed chaotic one, or None if it does not.

    It is periodic if every exponent is negative, apart from a flow's own 0. It is regular if none
    is positive. Without exponents, it is periodic if no node of ``run`` has a choice of links.
    """
    if run.row["escapes"] or not run.n_links:
        return ESCAPES
    if exponents is None:
        return PERIODIC if run.n_links <= run.n_nodes else None
    values, margins = exponents.exponents["exponent"], exponents.exponents["error"]
    if values[0] > _ERRORS_FROM_ZERO * margins[0]:
        return None
    n_neutral = int((values >= -_ERRORS_FROM_ZERO * margins).sum())
    return PERIODIC if n_neutral <= bool(run.spec.tau) else REGULAR


def is_sweep(comparison: "Comparison") -> bool:
    """Return whether a comparison has too many systems to show side by side."""
    return len({row["system"] for row in comparison.rows}) > MOST_SIDE_BY_SIDE


def with_failures(comparison: "Comparison", failures: Sequence[Failure]) -> "Comparison":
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


def condensed(notes: Sequence[str]) -> list[str]:
    """Return the first of the notes of each kind, with how many more differ only in numbers."""
    kinds: dict[str, list[str]] = {}
    for note in notes:
        kinds.setdefault(kind_of(note), []).append(note)
    return [
        first + (f" ({len(others):,} more like this.)" if others else "")
        for first, *others in kinds.values()
    ]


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


def summary_rows(comparison: "Comparison") -> list[Row]:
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
