"""Small statistics: a least-squares line with standard errors, and a histogram's moments."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Line:
    """A fitted line. Its standard errors come from the residuals, and are None for two points."""

    slope: float
    intercept: float
    slope_error: float | None
    intercept_error: float | None


def fit_line(x: ArrayLike, y: ArrayLike) -> Line:
    """Return the unweighted least-squares fit of y = slope x + intercept."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    if len(x) == 2:
        slope, intercept = np.polyfit(x, y, 1).tolist()
        return Line(slope, intercept, None, None)
    values, covariance = np.polyfit(x, y, 1, cov=True)
    return Line(*values.tolist(), *np.sqrt(np.diag(covariance)).tolist())


def moments(values: ArrayLike, counts: ArrayLike) -> tuple[float, float]:
    """Return the mean and standard deviation of ``values``, each taken ``counts`` times."""
    values, counts = np.asarray(values, float), np.asarray(counts, float)
    mean = np.average(values, weights=counts)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=counts)))
