"""Scaling laws, fitted to one system's runs at several sizes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import numpy as np

from ulamgraph.analysis.fits import fit_line
from ulamgraph.analysis.lyapunov.lyapunov import Lyapunov
from ulamgraph.analysis.result import Result
from ulamgraph.analysis.structure.distances import Distances, fit_growth
from ulamgraph.analysis.structure.erdos import Erdos
from ulamgraph.store.catalog.rows import Row
from ulamgraph.systems.base import System

#: The paper fits γ1 above this many nodes.
_MIN_NODES_FOR_GAP_FIT = 10_000
#: The laws whose value an entropy predicts.
_EXPLAINED_LAWS = ("erdos_log", "growth", "distance_log", "distance_growth")
#: The columns of every fit, in the order in which they are printed.
_COLUMNS = (
    "law",
    "value",
    "error",
    "theory",
    "intercept",
    "intercept_error",
    "rms",
    "best",
    "points",
    "fit_low",
    "fit_high",
    "formula",
)


def _fit_row(**values: object) -> Row:
    """Return a row for the table of fits, with None in each column that is not given."""
    return dict.fromkeys(_COLUMNS) | values


def _fit_log_and_power(
    name: str, symbol: str, nodes: Sequence[float], values: Sequence[float], theory: float | None
) -> list[Row]:
    """Fit y = a + b ln N and y = C N^b to ``values`` y against the numbers of ``nodes`` N.

    Returns the rows of the laws ``{name}_log`` and ``{name}_power``, or none if there is only one
    size or a value is not positive. Both are least-squares lines against ln N, of y and of ln y.
    Given three or more points, ``best`` marks the law with the smaller rms residual in y.
    ``symbol`` stands for y in the formulas, and ``theory`` is the predicted slope of the logarithm.
    """
    x, y = np.log(nodes), np.array(values, float)
    if len(set(nodes)) < 2 or y.min() <= 0:
        return []
    line, power = fit_line(x, y), fit_line(x, np.log(y))
    prefactor = math.exp(power.intercept)
    span = {"points": len(x), "fit_low": min(nodes), "fit_high": max(nodes)}
    rows = [
        _fit_row(
            law=f"{name}_log",
            value=line.slope,
            error=line.slope_error,
            theory=theory,
            intercept=line.intercept,
            intercept_error=line.intercept_error,
            rms=float(np.sqrt(np.mean((line.intercept + line.slope * x - y) ** 2))),
            formula=f"{symbol} = {line.intercept:.3g} {line.slope:+.3g} ln N_d",
            **span,
        ),
        _fit_row(
            law=f"{name}_power",
            value=power.slope,
            error=power.slope_error,
            intercept=prefactor,
            intercept_error=power.intercept_error and prefactor * power.intercept_error,
            rms=float(np.sqrt(np.mean((prefactor * np.exp(power.slope * x) - y) ** 2))),
            formula=f"{symbol} = {prefactor:.3g} N_d^{power.slope:.3g}",
            **span,
        ),
    ]
    for row in rows if len(x) > 2 else ():
        row["best"] = row is min(rows, key=lambda other: other["rms"])
    return rows


def _fit_growth(result: Erdos, theory: float | None) -> Row | None:
    """Fit N_f = C exp(h N_E), where N_f is the number of nodes at distance N_E from the hub.

    The fit runs from distance 2 to the mean distance minus 1. Returns None if that leaves fewer
    than two points. ``theory`` is the predicted h.
    """
    distance, count = result.histogram["distance"], result.histogram["count"]
    used = (distance >= 2) & (distance <= (result.mean or 0) - 1)
    if used.sum() < 2:
        return None
    line = fit_growth(distance[used], count[used])
    prefactor = math.exp(line.intercept)
    return _fit_row(
        law="growth",
        value=line.slope,
        error=line.slope_error,
        theory=theory,
        intercept=prefactor,
        intercept_error=line.intercept_error and prefactor * line.intercept_error,
        points=int(used.sum()),
        fit_low=2,
        fit_high=int(distance[used].max()),
        formula=f"N_f = {prefactor:.4g} exp({line.slope:.4g} N_E)",
    )


def _fit_distance_growth(result: Distances) -> Row | None:
    """Return the growth rate of ``result`` as a law: C exp(g d) nodes are at distance d."""
    if result.growth_low is None:
        return None
    rows = result.histogram
    rows = rows[(rows["distance"] >= result.growth_low) & (rows["distance"] <= result.growth_high)]
    line = fit_growth(rows["distance"], rows["count"])
    prefactor = math.exp(line.intercept) / result.hubs
    return _fit_row(
        law="distance_growth",
        value=line.slope,
        error=line.slope_error,
        intercept=prefactor,
        intercept_error=line.intercept_error and prefactor * line.intercept_error,
        points=len(rows),
        fit_low=result.growth_low,
        fit_high=result.growth_high,
        formula=f"N = {prefactor:.4g} exp({line.slope:.4g} d)",
    )


def entropy_columns(fit: Row, measured: Lyapunov | None, step_time: float) -> Row:
    """Return the columns that compare a fitted slope with the ``measured`` entropies of one step.

    The expected value is 1/h for a slope against ln N, h for ``growth``, and the expansion entropy
    for ``distance_growth``. For other laws, every column is None.
    """
    if measured is None or fit["law"] not in _EXPLAINED_LAWS:
        return dict.fromkeys(("h", "h_error", "expected", "ratio"))
    h, expansion = measured.entropy * step_time, measured.expansion_entropy * step_time
    expected = {"growth": h, "distance_growth": expansion}.get(fit["law"], h and 1 / h) or None
    return {
        "h": h,
        "h_error": measured.entropy_error * step_time,
        "expected": expected,
        "ratio": expected and fit["value"] / expected,
    }


def mean_and_error(values: Sequence[float | None]) -> tuple[float | None, float | None]:
    """Return the mean of the values that are not None, and its standard error from their scatter.

    The error is None for fewer than two values, and the mean is None for no values.
    """
    present = [value for value in values if value is not None]
    if len(present) < 2:
        return (present[0] if present else None), None
    with np.errstate(invalid="ignore"):
        return float(np.mean(present)), float(np.std(present, ddof=1) / math.sqrt(len(present)))


def fit_laws(system: System | None, rows: Sequence[Row], finest: Mapping[str, Result]) -> list[Row]:
    """Fit every scaling law that one system's runs allow, and return a row for each.

    ``rows`` are the system's rows of a comparison, and ``finest`` holds the results for its largest
    network. The paper's laws come first, and then those for all pairs.
    """
    h = system.lyapunov if system else None
    laws = list(_fit_papers_laws(system, rows, cast(Erdos | None, finest.get("erdos"))))
    if used := [row for row in rows if row["distance_mean"] is not None]:
        nodes, means = [row["n_nodes"] for row in used], [row["distance_mean"] for row in used]
        laws += _fit_log_and_power("distance", "d", nodes, means, h and 1 / h)
    all_pairs = cast(Distances | None, finest.get("distances"))
    growth = all_pairs and _fit_distance_growth(all_pairs)
    return [*laws, growth] if growth else laws


def _fit_papers_laws(
    system: System | None, rows: Sequence[Row], finest: Erdos | None
) -> Iterator[Row]:
    """Yield a row for each of the paper's laws that the ``rows`` of one system allow.

    ``finest`` holds the distances from the hub in its largest network. The laws are for the mean
    distance N_E and the relaxation time 1/γ1 against the number of nodes, for the number of nodes
    at each distance, and for the limit of γ1 where a theory of diffusion predicts one.
    """
    h = system.lyapunov if system else None
    used = [row for row in rows if row["erdos_mean"] is not None]
    nodes, means = [row["n_nodes"] for row in used], [row["erdos_mean"] for row in used]
    yield from _fit_log_and_power("erdos", "N_E", nodes, means, h and 1 / h)
    if finest and (growth := _fit_growth(finest, h)):
        yield growth
    gaps = [row for row in rows if row["gamma_1"] and row["gamma_1"] < math.inf]
    large = [row for row in gaps if row["n_nodes"] > _MIN_NODES_FOR_GAP_FIT]
    used = large if len(large) >= 3 else gaps
    nodes, times = [row["n_nodes"] for row in used], [1 / row["gamma_1"] for row in used]
    yield from _fit_log_and_power("gap", "1/gamma_1", nodes, times, None)
    if gaps and system and (theory := system.diffusive_gamma):
        used = [row for row in gaps if row["M"] > system.diffusive_above_M] or gaps
        value, error = mean_and_error([row["gamma_1"] for row in used])
        nodes = [row["n_nodes"] for row in used]
        yield _fit_row(
            law="gap_limit",
            value=value,
            error=error,
            theory=theory,
            points=len(used),
            fit_low=min(nodes),
            fit_high=max(nodes),
            formula=f"gamma_1 = {value:.4g}",
        )
