"""Users' own maps, in nanoseconds a step, beside the built-in map and a plain loop.

Beside the loop, a figure is the difference between a long build and a short one, over the extra
steps. That leaves out compiling and most of the assembling, which the whole call includes.
"""

import logging
import math
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from benchmarks.measure import Taken, apart, report, timed


def standard(x, p, K=7.0):
    p += K / (2 * math.pi) * math.sin(2 * math.pi * x)
    return x + p, p


def ikeda_with_a_branch(x, y):
    turn = 0.4 - 6 / (1 + x * x + y * y)
    damping = 0.9 if x > 0 else 0.85
    c, s = math.cos(turn), math.sin(turn)
    return 1 + damping * (x * c - y * s), damping * (x * s + y * c)


def froeschle(x, y, p, q):
    both = 0.3 / (2 * math.pi) * math.sin(2 * math.pi * (x + y))
    p += 1.5 / (2 * math.pi) * math.sin(2 * math.pi * x) + both
    q += 1.5 / (2 * math.pi) * math.sin(2 * math.pi * y) + both
    return x + p, y + q, p, q


def looping(x, y):
    """Its loop ends after a number of turns that differs between points, so it cannot vectorise."""
    angle, mean = 2 * math.pi * x, 2 * math.pi * x
    while abs(angle - 0.5 * math.sin(angle) - mean) > 1e-6:
        angle = mean + 0.5 * math.sin(angle)
    y += math.sin(angle)
    return x + y, y


def drawing(x, y):
    y += math.sin(2 * math.pi * x) + 0.001 * np.random.standard_normal()
    return x + y, y


def _torus(ndim):
    return {"bounds": [(0, 1)] * ndim, "periodic": list(range(ndim))}


#: A function, its options, and the steps of a long build.
CASES = {
    "Ikeda map with a branch, M=1000": (
        ikeda_with_a_branch,
        {"bounds": [(-1, 2.5), (-2.5, 1.5)], "M": 1000, "start": (0.1, 0.1)},
        2e8,
    ),
    "Froeschlé map in four dimensions, M=16": (froeschle, _torus(4) | {"M": 16}, 2e8),
    "Standard map by cells, M=400": (standard, _torus(2) | {"M": 400, "method": "cells"}, 3.2e8),
    "A map that cannot vectorise, M=400": (looping, _torus(2) | {"M": 400}, 2e7),
    "A map that draws random numbers, M=400": (drawing, _torus(2) | {"M": 400}, 6e7),
}


def builds(name):
    """``seconds`` is the long build's, and ``value`` the nanoseconds a step, on two threads."""
    import ulamgraph as ug

    system, options, steps = CASES[name]
    logging.disable(logging.WARNING)  # That short runs still find new cells.

    def build(steps, repeats):
        by_cells = "method" in options
        size = {"samples": int(steps / options["M"] ** 2)} if by_cells else {"steps": steps}
        return timed(ug.build, system, repeats=repeats, threads=2, **options, **size)

    build(steps / 100, 1)
    short, long = build(steps / 4, 2), build(steps, 2)
    ns = 1e9 * (long.seconds - short.seconds) / (0.75 * steps)
    return Taken(long.seconds, long.gigabytes, ns)


def plain_steps(name, orbits=64, rounds=10**5):
    """The nanoseconds a step, on two threads, of a Numba loop that only iterates the function."""
    system, options, _ = CASES[name]
    step, wraps, ndim = numba.njit(system), "periodic" in options, len(options["bounds"])

    @numba.njit(nogil=True)
    def iterate(points):
        for _ in range(rounds):
            for i in range(orbits):
                for axis, value in enumerate(step(*to_fixed_tuple(points[i], ndim))):
                    points[i, axis] = value - np.floor(value) if wraps else value

    starts = 0.1 + 0.01 * np.random.default_rng(0).random((2, orbits, ndim))
    with ThreadPoolExecutor(2) as pool:
        taken = timed(lambda: list(pool.map(iterate, starts)), repeats=3)
    return 1e9 * taken.seconds / (2 * orbits * rounds)


def beside_the_built_in(M, steps=10**8):
    """The nanoseconds a step of each, on two threads. They take turns, to meet the same noise."""
    import ulamgraph as ug
    from ulamgraph.estimators.plan import make_plan

    plans = (
        make_plan(standard, M=M, steps=10**12, **_torus(2)),
        make_plan(ug.StandardMap(7), M=M, steps=10**12, fold=False),
    )
    jobs = [(plan.batches.counter(2).advance, plan.batches.start()) for plan in plans]
    rounds = [
        [timed(advance, states, steps // len(states)).seconds for advance, states in jobs]
        for _ in range(11)
    ]
    return 1e9 * np.median(rounds[2:], axis=0) / steps


def run(folder):
    for M in 400, 1600:
        ours, tuned = apart(beside_the_built_in, M)
        baseline, result = f"built in: {tuned:.3g} ns", f"{ours / tuned:.3g}× as long"
        report(f"Standard map, M={M}", f"{ours:.3g} ns", baseline, result)
    for name in CASES:
        ours, plain = apart(builds, name), apart(plain_steps, name)
        baseline = f"a plain Numba loop that counts nothing: {plain:.3g} ns"
        report(name, f"{ours.value:.3g} ns", baseline, f"{plain / ours.value:.2g}×", ours.gigabytes)
