"""The source of a flow's integrator: equal steps of Dormand and Prince's fifth-order formula.

Every point takes the same steps, so the loop over points vectorises. Noise is added between
steps, in half shares at the two ends (Strang's splitting), which is of second order in averages.
"""

from collections.abc import Iterator, Sequence

from scipy.integrate import RK45

from ulamgraph.partitions.base import Partition
from ulamgraph.systems.base import TIME
from ulamgraph.systems.stepping.compiled import Function

_SOURCE = """
@inlined
def step_one(i, {rows}, t, h):
    {load}
    {stages}
    # An orbit that overflows, or leaves the function's domain outside the box, has escaped.
    size = {size}
    escaped = (size == np.inf) | ((size != size) & ({outside}))
    {store}

@inlined
def give_up(i, {rows}, t, h):
    {load}
    {fail}
    escaped = {outside}
    {store}

@inlined
def shake_one(i, {rows}, streams, tick, deviation, step):
    {shake}

def move_all(points, images, streams, tick, n, steps, t0, duration, noise):
    h = duration / steps
    {name_rows}
    for i in range({ndim} * n):
        images[i] = points[i]
    for step in range(steps + 1):
        if {is_noisy} and noise > 0:
            share = 1.0 if 0 < step < steps else 0.5
            deviation = noise * np.sqrt(share * h)
            for_each(shake_one, n, ({rows}, streams, tick, deviation, step), None)
        if step < steps:
            for_each(step_one, n, ({rows}, t0 + step * h, h), give_up)
"""


def source(function: Function, box: Partition, is_noisy: bool) -> str:
    """It defines ``move_all``, with the arguments of ``FLOW_SIGNATURE``, and needs ``row_at``."""
    axes = range(box.ndim)
    outside = [
        f"(x{a} < {low!r}) | (x{a} > {high!r})"
        for a, (low, high) in enumerate(box.bounds)
        if not box.periodic[a]
    ]
    # Where an escaped orbit is put: beyond the box, and on no periodic axis, which would wrap it.
    beyond = ["0.0" if wraps and outside else "np.inf" for wraps in box.periodic]
    draws = box.ndim + box.ndim % 2  # Normal numbers come in pairs.
    kicks = [f"deviation * draws.normal(streams[i], tick, {draws} * step + {a})" for a in axes]
    return _SOURCE.format(
        rows=", ".join(f"row{a}" for a in axes),
        name_rows="; ".join(f"row{a} = row_at(images, {a} * n)" for a in axes),
        load="; ".join(f"x{a} = row{a}[i]" for a in axes),
        stages="\n    ".join(_stages(function)),
        fail=" = ".join([*(f"y{a}" for a in axes), "np.nan"]),
        size=" + ".join(f"abs(y{a})" for a in axes),
        outside=" | ".join(outside) or "False",
        store="; ".join(f"row{a}[i] = {beyond[a]} if escaped else y{a}" for a in axes),
        shake="; ".join(f"row{a}[i] += {kicks[a]}" for a in axes) if is_noisy else "pass",
        ndim=box.ndim,
        is_noisy=is_noisy,
    )


def _stages(function: Function) -> Iterator[str]:
    axes = range(len(function.axes))

    def point(weights: Sequence[float]) -> list[str]:
        terms = [(float(weight), stage) for stage, weight in enumerate(weights) if weight]
        sums = (" + ".join(f"{weight!r} * k{stage}_{a}" for weight, stage in terms) for a in axes)
        return [f"x{a} + h * ({total})" if total else f"x{a}" for a, total in enumerate(sums)]

    for stage, (weights, share) in enumerate(zip(RK45.A, RK45.C, strict=True)):
        results, time = [f"k{stage}_{a}" for a in axes], f"t + {float(share)!r} * h"
        yield function.assignment(results, point(weights), **{TIME: time})
    yield from (f"y{a} = {value}" for a, value in enumerate(point(RK45.B)))
