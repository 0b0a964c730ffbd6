"""Lyapunov spectra beside pynamicalsys, on one thread, for the same steps or the same time.

It has the Jacobian in closed form, and follows one orbit. Neither side's compiling is timed. Our
setting up, which is compiling and choosing a flow's step, is given apart. Our time includes the
survey of the box, the burn-in and the second pass that measures the bias.
"""

import time

import ulamgraph as ug
from benchmarks.measure import apart, report

#: Our arguments; their model, start and parameters; and the largest exponent's reference value.
CASES = {
    "Hénon": ({"system": "henon"}, "henon map", [0.1, 0.1], [1.4, 0.3], 0.41922),
    "standard map, K=7": ({"system": "standard"}, "standard map", [0.016, 0.016], [7.0], 1.277),
    "Lorenz": ({"flow": "lorenz"}, "lorenz system", [1.0, 1.0, 20.0], [10, 28, 8 / 3], 0.9056),
}
#: For the flow. Its fourth-order formula then errs about as much as ours, at our usual tolerance.
TIME_STEP = 0.005


def cpu(function, *arguments, **options):
    began = time.process_time()
    value = function(*arguments, **options)
    return time.process_time() - began, value


def both(name, steps):
    import pynamicalsys

    from ulamgraph.analysis.lyapunov import motion

    ours, model, start, parameters, _ = CASES[name]
    compiling = []

    def timed_motion(system, spec, original=motion.motion_of):
        seconds, compiled = cpu(original, system, spec)
        compiling.append(seconds)
        return compiled

    motion.motion_of = timed_motion
    ug.lyapunov(**ours, steps=1, threads=1)
    seconds, result = cpu(ug.lyapunov, **ours, steps=steps, threads=1)
    if "flow" in ours:
        peer = pynamicalsys.ContinuousDynamicalSystem(model=model)
        peer.integrator("rk4", time_step=TIME_STEP)
        lengths = 1.0, result.time
    else:
        peer, lengths = pynamicalsys.DiscreteDynamicalSystem(model=model), (10, int(result.time))
    for length in lengths:
        theirs, exponents = cpu(peer.lyapunov, start, length, parameters=parameters)
    return seconds - compiling[-1], compiling[-1], result, theirs, float(exponents.max())


def run(folder, steps=10**7):
    for name, (*_, reference) in CASES.items():
        count = steps // 50 if name == "Lorenz" else steps
        ours, compiling, result, theirs, largest = apart(
            both, name, count, OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1"
        )
        report(
            f"Lyapunov spectrum, {name}, time {result.time:.2g} (largest: {reference})",
            f"{ours:.3g} s, and {compiling:.2g} s to set up: "
            f"{result.largest:.5f} ± {result.largest_error:.1g}",
            f"pynamicalsys: {theirs:.3g} s: {largest:.5f}",
            f"{theirs / ours:.3g}×",
        )
