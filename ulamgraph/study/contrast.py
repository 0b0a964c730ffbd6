"""Sums up the rows of a comparison in one sentence."""

import math
from collections.abc import Sequence

from ulamgraph.store.catalog.rows import Row

#: Values within this fraction of each other count as equal, however small their error bars.
#: It is a judgement, and was not measured.
_SAME_WITHIN = 0.01


def contrast(rows: Sequence[Row]) -> str | None:
    """Return a sentence that sums up a comparison's rows, or None if there is nothing to say.

    Several systems are compared at their largest common size. For a single system, the sentence
    says how distances grow with size. Distances are between all pairs, unless a run lacks those.
    """
    has_pairs = all(row.get("distance_mean") for row in rows if row["erdos_mean"])
    column, between = (
        ("distance_mean", "between nodes") if has_pairs else ("erdos_mean", "from the hub")
    )
    by_system: dict[str, dict[int, Row]] = {}
    for row in rows:
        if row[column] is not None:
            by_system.setdefault(row["system"], {})[row["M"]] = row
    if len(by_system) < 2:
        return next(
            (
                _describe_growth(list(by_size.values()), column, between)
                for by_size in by_system.values()
            ),
            None,
        )
    if not (shared := set.intersection(*map(set, by_system.values()))):
        return "The systems have no size in common, so only their laws can be compared."
    M = max(shared)
    at_M = [by_size[M] for by_size in by_system.values()]
    clauses = filter(None, [_describe_distances(at_M, column, between), _describe_relaxation(at_M)])
    return f"At M={M}, {'; '.join(clauses)}."


def _describe_growth(rows: Sequence[Row], column: str, between: str) -> str | None:
    """Return a sentence on how one system's mean distance grows with size, or None for one size."""
    first, last = (pick(rows, key=lambda row: row["n_nodes"]) for pick in (min, max))
    if first is last:
        return None
    return (
        f"From {first['n_nodes']:,} nodes to {last['n_nodes']:,}, the mean distance {between} "
        f"of {last['system']} goes from {first[column]:.3g} links to "
        f"{last[column]:.3g}."
    )


def _distinct_extremes(rows: Sequence[Row], column: str) -> tuple[Row, Row] | None:
    """Return the rows with the least and the greatest ``column``, or None if those are alike.

    They are alike if they differ by no more than two standard errors, or than ``_SAME_WITHIN``.
    """
    low, high = (pick(rows, key=lambda row: row[column]) for pick in (min, max))
    noise = 2 * math.hypot(*(row[f"{column}_error"] or 0 for row in (low, high)))
    return (
        (low, high)
        if high[column] - low[column] > max(noise, _SAME_WITHIN * high[column])
        else None
    )


def _describe_distances(rows: Sequence[Row], column: str, between: str) -> str:
    """Return a clause that says which system has the shortest mean distance, in ``column``."""
    if not (extremes := _distinct_extremes(rows, column)):
        return f"the systems are alike in distance, near {rows[0][column]:.3g} links"
    near, far = extremes
    return (
        f"{near['system']} is the {'smaller' if len(rows) == 2 else 'smallest'} world, with a "
        f"mean of {near[column]:.3g} links {between} against {far[column]:.3g} "
        f"for {far['system']}"
    )


def _describe_relaxation(rows: Sequence[Row]) -> str | None:
    """Return a clause that compares the systems' decay rates γ1, or None if any lacks one."""
    if not all(row["gamma_1"] and row["gamma_1"] < math.inf for row in rows):
        return None
    if not (extremes := _distinct_extremes(rows, "gamma_1")):
        return "they relax about equally fast"
    slow, fast = extremes
    ratio = fast["gamma_1"] / slow["gamma_1"]
    return f"{fast['system']} relaxes {ratio:.3g} times as fast as {slow['system']}"
