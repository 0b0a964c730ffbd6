"""A straight line through points, with standard errors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Line:
    """The errors come from the scatter about the line, and are None for two points."""

    slope: float
    intercept: float
    slope_error: float | None
    intercept_error: float | None


def fit_line(x: ArrayLike, y: ArrayLike) -> Line:
    x, y = np.asarray(x, float), np.asarray(y, float)
    if len(x) == 2:
        slope, intercept = np.polyfit(x, y, 1).tolist()
        return Line(slope, intercept, None, None)
    values, covariance = np.polyfit(x, y, 1, cov=True)
    return Line(*values.tolist(), *np.sqrt(np.diag(covariance)).tolist())


def moments(values: ArrayLike, counts: ArrayLike) -> tuple[float, float]:
    """The mean and standard deviation of a histogram."""
    values, counts = np.asarray(values, float), np.asarray(counts, float)
    mean = np.average(values, weights=counts)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=counts)))
