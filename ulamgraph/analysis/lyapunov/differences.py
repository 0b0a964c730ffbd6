"""Numba kernels that find the Jacobian of a step by finite differences along the axes.

Differences along the axes keep the relative accuracy of a small entry. Their step is a share of the
box. For a coordinate near 0 a second step is tried, which is a share of that coordinate, since
x log x or x / (x + y) changes on the scale of x itself.

The orbit is the last index of every array, so that the inner loops vectorise.
"""

import numpy as np

from ulamgraph.analysis.lyapunov.axis_table import DIFFERENCE_STEP, HIGH, LEAST_STEP, LOW, STEP
from ulamgraph.compiler.inlining import subroutine

#: A coordinate is near 0 within this many finite-difference steps. Further out, the central
#: difference of a square root is good to 1 / (8 × 64²), or 3e-5.
_NEAR_ZERO = 64
#: The ratio of the steps behind and ahead of a coordinate near 0. Two differences that are a few
#: units of rounding cannot be in the golden ratio, so they never pass for a straight line.
_UNEVEN = 0.6180339887498949
#: The slopes on the two sides of a coordinate near 0 must agree to this share. It is ten times the
#: relative step, which is about what the curvature of a power leaves between them.
_AGREEMENT = 1e-5


@subroutine
def any_near_zero(points: np.ndarray, axes: np.ndarray) -> bool:
    """Return whether any coordinate of ``points`` (ndim, n) is near 0."""
    is_any = False
    for axis in range(points.shape[0]):
        for i in range(points.shape[1]):
            is_any |= abs(points[axis, i]) < _NEAR_ZERO * axes[STEP, axis]
    return is_any


@subroutine
def place_relative_probes(points: np.ndarray, probes: np.ndarray) -> None:
    """Fill ``probes`` as ``place_probes`` does, but with steps in proportion to each coordinate."""
    ndim, n = points.shape
    for axis in range(ndim):
        for copy in range(2 * ndim + 1):
            sign = 1.0 if copy == 2 * axis + 1 else -_UNEVEN if copy == 2 * axis + 2 else 0.0
            for i in range(n):
                probes[axis, copy, i] = points[axis, i] * (1 + sign * DIFFERENCE_STEP)


@subroutine
def differentiate_near_zero(
    probes: np.ndarray, images: np.ndarray, axes: np.ndarray, slopes: np.ndarray
) -> None:
    """Fill ``slopes`` (ndim, ndim, n) with the Jacobian's entries that relative ``probes`` resolve.

    An entry is NaN if its coordinate is not near 0, or if the slopes on the two sides disagree, as
    they do where the tiny change is lost to rounding.
    """
    ndim, _, n = probes.shape
    for row in range(ndim):
        for axis in range(ndim):
            unit = (axes[HIGH, axis] - axes[LOW, axis]) / (axes[HIGH, row] - axes[LOW, row])
            near, front, back = _NEAR_ZERO * axes[STEP, axis], 2 * axis + 1, 2 * axis + 2
            for i in range(n):
                point, image = probes[axis, 0, i], images[row, 0, i]
                ahead = (images[row, front, i] - image) / (probes[axis, front, i] - point)
                behind = (images[row, back, i] - image) / (probes[axis, back, i] - point)
                is_resolved = (abs(point) < near) & (abs(ahead - behind) < _AGREEMENT * abs(ahead))
                slope = (_UNEVEN * ahead + behind) / (1 + _UNEVEN)  # The curvature cancels.
                slopes[row, axis, i] = slope * unit if is_resolved else np.nan


@subroutine
def place_probes(
    points: np.ndarray, axes: np.ndarray, step_scales: np.ndarray, probes: np.ndarray
) -> None:
    """Fill ``probes`` (ndim, 2 ndim + 1, n) with the points at which to evaluate the step.

    Copy 0 is the point itself. Copies 2a + 1 and 2a + 2 lie ahead of it and behind it along axis a,
    by the finite-difference step times the orbit's entry in ``step_scales``.
    """
    ndim, n = points.shape
    for axis in range(ndim):
        step, least = axes[STEP, axis], axes[LEAST_STEP, axis]
        for copy in range(2 * ndim + 1):
            sign = 1.0 if copy == 2 * axis + 1 else -1.0 if copy == 2 * axis + 2 else 0.0
            for i in range(n):
                probes[axis, copy, i] = points[axis, i] + sign * max(step * step_scales[i], least)


@subroutine
def differentiate(
    probes: np.ndarray,
    images: np.ndarray,
    axes: np.ndarray,
    known: np.ndarray | None,
    jacobians: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Fill ``jacobians`` (ndim, ndim, n) by finite differences of the ``images`` of ``probes``.

    Each axis is in units of its width. The difference is central where the two sides agree, and
    otherwise takes the side with the gentler slope. ``flags`` (n) marks the orbits that need a
    shorter step: 1 for a jump or a kink, 2 for a steep slope, and 3 for both. ``known`` holds the
    result of ``differentiate_near_zero``, whose entries are preferred.
    """
    ndim, _, n = probes.shape
    for i in range(n):
        flags[i] = 0
    for row in range(ndim):
        width = axes[HIGH, row] - axes[LOW, row]
        for axis in range(ndim):
            unit = (axes[HIGH, axis] - axes[LOW, axis]) / width
            for i in range(n):
                here = images[row, 0, i]
                ahead = images[row, 2 * axis + 1, i] - here
                behind = here - images[row, 2 * axis + 2, i]
                span = (probes[axis, 2 * axis + 1, i] - probes[axis, 2 * axis + 2, i]) / unit
                allowed = 0.01 * abs(ahead + behind) + 1e-3 * span + 1e-15 * abs(here)
                is_smooth = abs(ahead - behind) < allowed
                # A jump lies on one side only, as does the edge of the function's domain.
                gentler = behind if (abs(behind) < abs(ahead)) | (ahead != ahead) else ahead
                slope = (ahead + behind if is_smooth else 2 * gentler) / span
                flag = 2 if abs(gentler) > 0.01 * width else 0 if is_smooth else 1
                if known is not None:
                    is_known = not np.isnan(known[row, axis, i])
                    slope = known[row, axis, i] if is_known else slope
                    # The step is smooth along this axis, though on a scale far below the box's.
                    flag = 0 if is_known | (not np.isnan(known[axis, axis, i])) else flag
                jacobians[row, axis, i] = slope if abs(slope) < np.inf else 0.0
                flags[i] |= flag if abs(here) < np.inf else 0
