"""Writes the source of a flow's integrator: equal steps of the fifth-order Dormand-Prince formula.

Every point takes the same steps, so the loop over points vectorises. Noise is added between the
steps, with half the variance at the two ends. This is Strang splitting, which is of second order
for averages.
"""

from collections.abc import Callable, Iterator, Sequence

from ulamgraph.partitions.base import Partition
from ulamgraph.systems.base import TIME

_SOURCE = """
@inlined
def step_one(i, {rows}, t, h, p):
    {load}
    {stages}
    # An orbit that overflows, or leaves the function's domain outside the box, has escaped.
    size = {size}
    escaped = (size == np.inf) | ((size != size) & ({outside}))
    {store}

@inlined
def mark_failed(i, {rows}, t, h, p):
    {load}
    {fail}
    escaped = {outside}
    {store}

@inlined
def add_noise(i, {rows}, streams, tick, deviation, step):
    {noise}

def move_all(parameters, points, images, streams, tick, n, steps, t0, duration, noise):
    h, p = duration / steps, {parameters}
    {name_rows}
    for i in range({ndim} * n):
        images[i] = points[i]
    for step in range(steps + 1):
        if {is_noisy} and noise > 0:
            share = 1.0 if 0 < step < steps else 0.5
            deviation = noise * np.sqrt(share * h)
            for_each(add_noise, n, ({rows}, streams, tick, deviation, step), None)
        if step < steps:
            for_each(step_one, n, ({rows}, t0 + step * h, h, p), mark_failed)
"""


def source(assignment: Callable[..., str], parameters: str, box: Partition, is_noisy: bool) -> str:
    """Return the Python source of ``move_all``, which integrates the velocity ``function``.

    ``move_all`` takes the arguments of ``FLOW_SIGNATURE``, and needs ``row_at`` among its globals.
    ``parameters`` is the source of the tuple ``p``, which each ``assignment`` reads.
    """
    axes = range(box.ndim)
    outside = [
        f"(x{a} < {low!r}) | (x{a} > {high!r})"
        for a, (low, high) in enumerate(box.bounds)
        if not box.periodic[a]
    ]
    # An escaped orbit is put at infinity along the axes that are not periodic, and at 0 along the
    # others. If every axis is periodic, it is put at infinity along all of them.
    beyond = ["0.0" if wraps and outside else "np.inf" for wraps in box.periodic]
    n_draws = box.ndim + box.ndim % 2  # Normal numbers come in pairs.
    kicks = [f"deviation * draws.normal(streams[i], tick, {n_draws} * step + {a})" for a in axes]
    return _SOURCE.format(
        parameters=parameters,
        rows=", ".join(f"row{a}" for a in axes),
        name_rows="; ".join(f"row{a} = row_at(images, {a} * n)" for a in axes),
        load="; ".join(f"x{a} = row{a}[i]" for a in axes),
        stages="\n    ".join(_stage_lines(assignment, box.ndim)),
        fail=" = ".join([*(f"y{a}" for a in axes), "np.nan"]),
        size=" + ".join(f"abs(y{a})" for a in axes),
        outside=" | ".join(outside) or "False",
        store="; ".join(f"row{a}[i] = {beyond[a]} if escaped else y{a}" for a in axes),
        noise="; ".join(f"row{a}[i] += {kicks[a]}" for a in axes) if is_noisy else "pass",
        ndim=box.ndim,
        is_noisy=is_noisy,
    )


def _stage_lines(assignment: Callable[..., str], ndim: int) -> Iterator[str]:
    """Yield the source lines of one Runge-Kutta step of size h, from x0, x1, … to y0, y1, ….

    With SciPy's RK45 tableau, k_s = f(x + h Σ_j A[s, j] k_j, t + C[s] h) and y = x + h Σ_s B[s]
    k_s.
    """
    from scipy.integrate import RK45  # It is slow to import, and no map needs it.

    axes = range(ndim)

    def point(weights: Sequence[float]) -> list[str]:
        """Return the source of x + h Σ_s weights[s] k_s, for each axis."""
        terms = [(float(weight), stage) for stage, weight in enumerate(weights) if weight]
        sums = (" + ".join(f"{weight!r} * k{stage}_{a}" for weight, stage in terms) for a in axes)
        return [f"x{a} + h * ({total})" if total else f"x{a}" for a, total in enumerate(sums)]

    for stage, (weights, node) in enumerate(zip(RK45.A, RK45.C, strict=True)):
        results, time = [f"k{stage}_{a}" for a in axes], f"t + {float(node)!r} * h"
        yield assignment(results, point(weights), **{TIME: time})
    yield from (f"y{a} = {value}" for a, value in enumerate(point(RK45.B)))
