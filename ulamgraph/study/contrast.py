"""What a comparison's rows come to, in one sentence."""

import math
from collections.abc import Sequence

from ulamgraph.store.catalog.transactions import Row

#: Where no error is known, values within this share of each other count as the same.
_ALIKE = 0.01


def contrast(rows: Sequence[Row]) -> str | None:
    """Several systems are set against each other at one size, and a lone one against itself."""
    by_system: dict[str, dict[int, Row]] = {}
    for row in rows:
        if row["erdos_mean"] is not None:
            by_system.setdefault(row["system"], {})[row["M"]] = row
    if len(by_system) < 2:
        return next((_growth(list(own.values())) for own in by_system.values()), None)
    if not (shared := set.intersection(*map(set, by_system.values()))):
        return "The systems have no size in common, so only their laws can be compared."
    M = max(shared)
    rivals = [own[M] for own in by_system.values()]
    return f"At M={M}, {'; '.join(filter(None, [_distances(rivals), _relaxation(rivals)]))}."


def _growth(rows: Sequence[Row]) -> str | None:
    first, last = (pick(rows, key=lambda row: row["n_nodes"]) for pick in (min, max))
    if first is last:
        return None
    return (
        f"From {first['n_nodes']:,} nodes to {last['n_nodes']:,}, the mean distance from the hub "
        f"of {last['system']} goes from {first['erdos_mean']:.3g} links to "
        f"{last['erdos_mean']:.3g}."
    )


def _extremes(rows: Sequence[Row], name: str) -> tuple[Row, Row] | None:
    """The least and the greatest, or None if they cannot be told apart."""
    low, high = (pick(rows, key=lambda row: row[name]) for pick in (min, max))
    noise = 2 * math.hypot(*(row[f"{name}_error"] or 0 for row in (low, high)))
    return (low, high) if high[name] - low[name] > max(noise, _ALIKE * high[name]) else None


def _distances(rows: Sequence[Row]) -> str:
    if not (found := _extremes(rows, "erdos_mean")):
        return f"the systems are alike in distance, near {rows[0]['erdos_mean']:.3g} links"
    near, far = found
    return (
        f"{near['system']} is the {'smaller' if len(rows) == 2 else 'smallest'} world, with a "
        f"mean of {near['erdos_mean']:.3g} links from the hub against {far['erdos_mean']:.3g} "
        f"for {far['system']}"
    )


def _relaxation(rows: Sequence[Row]) -> str | None:
    if not all(row["gamma_1"] and row["gamma_1"] < math.inf for row in rows):
        return None
    if not (found := _extremes(rows, "gamma_1")):
        return "they relax about equally fast"
    slow, fast = found
    ratio = fast["gamma_1"] / slow["gamma_1"]
    return f"{fast['system']} relaxes {ratio:.3g} times as fast as {slow['system']}"
