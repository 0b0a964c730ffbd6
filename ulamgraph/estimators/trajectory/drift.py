"""Finds whether the integrator's errors add up along a flow's orbits, and shortens its steps if so.

An attractor undoes errors, but a conservative flow keeps them. After N steps an error δ in the
logarithm of the volume has changed the width of an orbit by about N δ / 2 of itself. So δ is
measured along an orbit, against steps a third as long. A flow that conserves energy but not volume
is caught if its energy is a quadratic form, which is looked for in the velocity.
"""

import math
from dataclasses import replace

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.estimators.trajectory.rounding import probe
from ulamgraph.phrasing import option
from ulamgraph.spec import Spec
from ulamgraph.systems.stepping.integration import FlowStepper
from ulamgraph.systems.stepping.integrator import Integrator
from ulamgraph.systems.stepping.settings import DEFAULT_TOLERANCE
from ulamgraph.systems.stepping.stepper import Stepper

# These values are judgements.
#: The steps of the orbit that is probed, and the most integrator steps of each that are measured.
_LENGTH, _PHASES = 1024, 8
#: A drift of this many cells is visible, and shorter steps aim at the smaller number.
_VISIBLE, _AIM = 0.25, 0.05
#: The steps are made at most this many times shorter, since the run is slower by as much.
_MOST_REFINEMENT = 8
#: The finite difference for the Jacobian, as a share of the box.
_DIFFERENCE = 1e-5


def without_drift(spec: Spec, stepper: Stepper) -> tuple[Spec, list[str]]:
    """Return ``spec`` with steps short enough that its orbits do not drift, and any warning.

    If the user chose the tolerance, the steps stay as they are, and there is only the warning.
    """
    if not isinstance(stepper, FlowStepper) or spec.noise:
        return spec, []
    cells = _drift_in_cells(spec, stepper)
    if cells <= _VISIBLE:
        return spec, []
    # The error of the fifth-order formula falls as the step to the fifth power.
    factor = min(math.ceil((cells / _AIM) ** 0.2), _MOST_REFINEMENT)
    if spec.tolerance == DEFAULT_TOLERANCE and not stepper.is_slow:
        spec, cells = replace(spec, refinement=factor), cells / factor**5
        if cells <= _VISIBLE:
            return spec, [
                f"The flow is conservative, so the integrator takes {factor} times its usual "
                "steps, to keep the orbits from drifting across cells."
            ]
    assert spec.tolerance is not None
    tolerance = spec.tolerance / (spec.refinement or 1) ** 5 * _AIM / cells
    return spec, [
        f"The flow is conservative, and the integrator's errors let its orbits drift by about "
        f"{cells:.2g} cells during the run; give {option('tolerance')} "
        f"{max(tolerance, 1e-13):.0e}, or more {option('trajectories')}, so that each is shorter."
    ]


def _drift_in_cells(spec: Spec, stepper: FlowStepper) -> float:
    """Estimate by how many cells the errors move an orbit by the end of the run."""
    assert spec.grid and spec.steps and spec.trajectories
    orbits, length = probe(spec, stepper, 1), int(min(_LENGTH, stepper.affordable(2, 1)))
    states, visited = orbits.start(), []
    for _ in range(length):
        if orbits.transitions(states, 1)[1].min() < 0:
            return 0.0  # Orbits that escape start afresh, so their errors do not add up.
        visited.append(orbits.points(states)[0])
    if length < 16:
        return 0.0
    points, flow = np.transpose(visited), stepper.integrator
    n_steps = spec.steps / spec.trajectories + stepper.burn_in_steps
    cell = flow.sides.ravel() / spec.grid.shape
    contraction, error = _volume_changes(points, stepper)
    # The volume that the flow itself loses limits how long an error lasts.
    memory = min(n_steps, 1 / (_certain_mean(contraction) or 1e-300))
    by_volume = _certain_mean(error) * memory * (np.ptp(points, axis=1) / cell).max() / 4
    return max(by_volume, n_steps * _invariant_drift(points, stepper, cell))


def _certain_mean(series: Floats) -> float:
    """Return the size of the mean of ``series``, less three times its uncertainty, or else 0.

    A smooth window makes the mean of a quasi-periodic series converge fast. The uncertainty is the
    standard error from the means of its four quarters.
    """
    if not np.isfinite(series).all():
        return 0.0
    means = [
        np.average(part, weights=np.hanning(len(part) + 2)[1:-1] ** 2)
        for part in np.array_split(series, 4)
    ]
    return max(0.0, float(abs(np.mean(means)) - 3 * np.std(means, ddof=1) / 2))


def _volume_changes(points: Floats, stepper: FlowStepper) -> tuple[Floats, Floats]:
    """Return ln det of the flow map at each of ``points`` (ndim, n), and its error.

    Both are sums over single integrator steps, whose Jacobians are well conditioned. A few steps,
    evenly spaced in time, stand for the others.
    """
    flow, schedule = stepper.integrator, stepper.schedule
    steps = [
        (start + k * duration / schedule.steps, duration / schedule.steps)
        for start, duration in schedule.segments
        for k in range(schedule.steps)
    ]
    n_phases = min(len(steps), 1 if stepper.is_slow else _PHASES)
    change, error = np.zeros((2, points.shape[1]))
    for block in np.array_split(np.array(steps), n_phases):
        (start, h), duration = block[0], block[:, 1].sum()
        coarse, fine = (_log_determinants(flow, points, start, h, n) for n in (1, 3))
        change, error = change + fine * duration / h, error + (coarse - fine) * duration / h
        points = flow.follow(points, start, duration, len(block))
    return change, error


def _log_determinants(
    flow: Integrator, points: Floats, start: float, h: float, steps: int
) -> Floats:
    """Return ln |det J| at each point, for the map that integrates for the time ``h``."""
    nudges = _DIFFERENCE * np.diagflat(flow.sides)[:, :, None]
    with np.errstate(all="ignore"):
        columns = [
            (flow.follow(points + n, start, h, steps) - flow.follow(points - n, start, h, steps))
            / (2 * n.sum())
            for n in nudges
        ]
        return np.linalg.slogdet(np.transpose(columns, (2, 1, 0)))[1]


def _invariant_drift(points: Floats, stepper: FlowStepper, cell: Floats) -> float:
    """Return the cells that one step moves an orbit across the levels of a conserved quadratic.

    A combination H of the coordinates and their products is conserved if ∇H · velocity is 0
    everywhere. Those combinations are the null space of a matrix with a row for each sample point.
    """
    flow = stepper.integrator
    rows, columns = np.triu_indices(len(points))

    def terms(x: Floats) -> Floats:
        return np.vstack([x / flow.sides, (x / flow.sides)[rows] * (x / flow.sides)[columns]])

    def slopes(x: Floats, direction: Floats) -> Floats:
        """Return the derivative of each term along ``direction``, which is exact for quadratics."""
        return (terms(x + direction) - terms(x - direction)) / 2

    blocks = np.array_split(flow.box_sample[:, :256], 4, axis=1)
    times = flow.t0 + stepper.tau * np.array([0, 0.27, 0.55, 0.83])
    with np.errstate(all="ignore"):
        velocities = [flow.velocity(x, t) * stepper.tau for x, t in zip(blocks, times, strict=True)]
        rates = slopes(np.hstack(blocks), np.hstack(velocities)).T
    rates = rates[np.isfinite(rates).all(axis=1)]
    if len(rates) <= rates.shape[1]:
        return 0.0
    _, sizes, directions = np.linalg.svd(rates, full_matrices=False)
    images, drifts = flow.follow_schedule(points, stepper.schedule), [0.0]
    for weights in directions[sizes < 1e-10 * sizes[0]]:
        per_cell = np.linalg.norm(
            [weights @ slopes(points, d[:, None]) for d in np.diag(cell)], axis=0
        )
        drifts.append(
            _certain_mean(weights @ (terms(images) - terms(points))) / (per_cell.mean() or np.inf)
        )
    return max(drifts)
