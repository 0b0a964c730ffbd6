"""Scaling laws, fitted to one system's runs at several sizes."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ulamgraph.analysis.fits import fit_line
from ulamgraph.analysis.structure.erdos import Erdos
from ulamgraph.store.catalog.transactions import Row
from ulamgraph.systems.base import System

#: The paper fits γ1 above this many nodes.
_GAP_NODES = 10_000
COLUMNS = (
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


def _row(**values: object) -> Row:
    return dict.fromkeys(COLUMNS) | values


def _two_laws(
    name: str, symbol: str, nodes: Sequence[float], values: Sequence[float], theory: float | None
) -> list[Row]:
    """``values`` as a logarithm and as a power of the size. The smaller scatter is ``best``."""
    x, y = np.log(nodes), np.array(values, float)
    if len(set(nodes)) < 2 or y.min() <= 0:
        return []
    line, power = fit_line(x, y), fit_line(x, np.log(y))
    prefactor = math.exp(power.intercept)
    span = {"points": len(x), "fit_low": min(nodes), "fit_high": max(nodes)}
    rows = [
        _row(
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
        _row(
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


def growth(result: Erdos, theory: float | None) -> Row | None:
    """N_f = C exp(h N_E), from distance 2 to the last that is a whole step short of the mean."""
    distance, count = result.histogram["distance"], result.histogram["count"]
    used = (distance >= 2) & (distance <= (result.mean or 0) - 1)
    if used.sum() < 2:
        return None
    line = fit_line(distance[used], np.log(count[used]))
    prefactor = math.exp(line.intercept)
    return _row(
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


def beside_entropy(fit: Row, h: float | None, h_error: float | None) -> Row:
    """A law's slope as a measured h, for one transition, would have it: 1/h, or h itself."""
    power = {"erdos_log": -1, "growth": 1}.get(fit["law"])
    expected = h**power if h and power else None
    return {
        "h": h if power else None,
        "h_error": h_error if power else None,
        "expected": expected,
        "ratio": expected and fit["value"] / expected,
    }


def mean_and_error(values: Sequence[float | None]) -> tuple[float | None, float | None]:
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return (known[0] if known else None), None
    with np.errstate(invalid="ignore"):
        return float(np.mean(known)), float(np.std(known, ddof=1) / math.sqrt(len(known)))


def laws(system: System | None, rows: Sequence[Row], finest: Erdos | None) -> Iterator[Row]:
    """``rows`` are a comparison's, for one system, and ``finest`` is the largest one's result."""
    h = system.lyapunov if system else None
    known = [row for row in rows if row["erdos_mean"] is not None]
    yield from _two_laws(
        "erdos", "N_E", [r["n_nodes"] for r in known], [r["erdos_mean"] for r in known], h and 1 / h
    )
    if finest and (row := growth(finest, h)):
        yield row
    gaps = [row for row in rows if row["gamma_1"] and row["gamma_1"] < math.inf]
    large = [row for row in gaps if row["n_nodes"] > _GAP_NODES]
    used = large if len(large) >= 3 else gaps
    yield from _two_laws(
        "gap", "1/gamma_1", [r["n_nodes"] for r in used], [1 / r["gamma_1"] for r in used], None
    )
    if gaps and system and (theory := system.diffusive_gamma):
        used = [row for row in gaps if row["M"] > system.diffusive_above_M] or gaps
        value, error = mean_and_error([row["gamma_1"] for row in used])
        nodes = [row["n_nodes"] for row in used]
        yield _row(
            law="gap_limit",
            value=value,
            error=error,
            theory=theory,
            points=len(used),
            fit_low=min(nodes),
            fit_high=max(nodes),
            formula=f"gamma_1 = {value:.4g}",
        )
