"""Flow maps beside other integrators, on one thread and at equal error.

The error is the 99th percentile, over random points, of the distance from a far finer solution.
Ours has its default tolerance. Each of the others gets its cheapest setting that errs no more.
"""

import numpy as np

from benchmarks.measure import apart, report, timed

_BATCH = 2048


def _ours(name, tau, n):
    """Random points in its box, and a function that gives their images."""
    from ulamgraph.estimators.plan import make_plan

    plan = make_plan(None, flow=name, tau=tau, M=8, method="cells")
    flow, (low, high) = plan.batches._compiled, np.array(plan.spec.grid.bounds).T
    points = np.random.default_rng(0).uniform(low, high, (n, len(low)))

    def move():
        batches = np.split(points.T, n // _BATCH, axis=1)
        return np.hstack(
            [flow.integrator.follow_schedule(batch, flow.schedule) for batch in batches]
        ).T

    return points, move


def _error(images, exact):
    return float(np.quantile(np.linalg.norm(images - exact, axis=1), 0.99))


def _cheapest(move, settings, exact, wanted):
    """The first of ``settings``, from cheap to dear, that serves; its seconds; and its error."""
    for setting in settings:
        if (error := _error(move(setting), exact)) <= wanted:
            return setting, timed(move, setting, repeats=3).seconds, error
    raise RuntimeError("No setting is as accurate as ours.")


def _race(n, ours, exact, peers):
    error = _error(ours(), exact)
    found = {name: _cheapest(*peer, exact, error) for name, peer in peers.items()}
    return n, timed(ours, repeats=5).seconds, error, found


def gyre(n=16 * _BATCH):
    from numbacs.flows import get_predefined_flow
    from numbacs.integration import flowmap

    points, ours = _ours("double-gyre", 1.0, n)
    velocity, params, _ = get_predefined_flow("double_gyre", int_direction=1.0)
    params[1:] = 0.25, 0.25, 0, 2 * np.pi, 0

    def theirs(tolerance):
        return flowmap(velocity, 0.0, 1.0, points, params, rtol=tolerance, atol=tolerance)

    tolerances = 10 ** -np.arange(3, 11, 0.25)
    return _race(n, ours, theirs(1e-13), {"numbacs, DOP853 at {:.1g}": (theirs, tolerances)})


def lorenz(n=16 * _BATCH, tau=0.1):
    from deeptime.data import lorenz_system
    from scipy.integrate import solve_ivp

    points, ours = _ours("lorenz", tau, n)

    def velocity(_, state):
        x, y, z = state.reshape(3, -1)
        return np.concatenate([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    def scipy(tolerance):
        """A batch as one large system, which is far quicker than a call for each point."""
        options = {"method": "DOP853", "rtol": tolerance, "atol": tolerance}
        batches = np.split(points, n // _BATCH)
        ends = [solve_ivp(velocity, (0, tau), b.T.ravel(), **options).y[:, -1] for b in batches]
        return np.vstack([end.reshape(3, -1).T for end in ends])

    def deeptime(steps):
        return lorenz_system(h=tau / steps, n_steps=steps)(points, n_jobs=1)

    peers = {
        "SciPy, DOP853 at {:.1g}": (scipy, 10 ** -np.arange(3, 11, 0.25)),
        "deeptime, {} steps": (deeptime, range(1, 200)),
    }
    return _race(n, ours, scipy(1e-13), peers)


def run(folder):
    for what, job in ("Double gyre over one period", gyre), ("Lorenz, τ=0.1", lorenz):
        n, seconds, error, peers = apart(job, NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
        for name, (setting, theirs, their_error) in peers.items():
            report(
                what,
                f"{1e6 * seconds / n:.3g} µs a point, error {error:.2g}",
                f"{name.format(setting)}: {1e6 * theirs / n:.3g} µs, error {their_error:.2g}",
                f"{theirs / seconds:.3g}×",
            )
