"""The counting kernels at K=7, in nanoseconds a step. Each ratio is between equal threads."""

import math

from benchmarks.measure import apart, peak_gigabytes, report, timed


def _plain(M, steps, repeats, folder):
    """``{threads: {loop's name: ns}}``. Two threads run two loops, each with its own table."""
    import numpy as np

    from benchmarks import baselines
    from ulamgraph.kernels.huge_pages import huge_zeros
    from ulamgraph.kernels.threads import run_in_threads

    loops = {"Numba": baselines.plain_loop, "C": baselines.plain_loop_in_c(folder)}
    shape = M * M // 2, baselines.SLOTS, 2
    tables = [huge_zeros(math.prod(shape), np.uint32).reshape(shape) for _ in range(2)]
    made = 0

    def ns_a_step(loop, orbits, threads, steps):
        nonlocal made
        rounds = steps // orbits + 1
        # Fresh orbits, since a repeat would find its own links first in each list.
        own = [(*baselines.plain_orbits(M, orbits, made + i), tables[i]) for i in range(threads)]
        taken = timed(
            run_in_threads, lambda _, mine: loop(7.0, M, rounds, orbits, *mine), own, threads
        )
        made += rounds * orbits * threads
        return 1e9 * taken.seconds / (rounds * orbits * threads)

    ns_a_step(loops["Numba"], 64, 2, 30 * len(tables[0]))  # Compiles, and fills the lists.
    found = {
        threads: {
            f"{name}, {orbits} orbit{'s' * (orbits > 1)}": min(
                ns_a_step(loop, orbits, threads, steps) for _ in range(repeats)
            )
            for name, loop in loops.items()
            if loop
            for orbits in (1, 8, 64)
        }
        for threads in (1, 2)
    }
    assert made == sum(int(table[..., 1].sum()) for table in tables), "A plain loop lost counts."
    return found


def _tuned(M, steps, repeats):
    """One thread and two take turns, with the floor, so that all meet the same noise."""
    import ulamgraph as ug
    from benchmarks.baselines import bare_increments
    from ulamgraph.estimators.plan import make_plan
    from ulamgraph.estimators.standard import slot_kernels
    from ulamgraph.kernels.huge_pages import huge_zeros
    from ulamgraph.kernels.threads import run_in_threads

    plan = make_plan(ug.StandardMap(7), M=M, steps=10**12)
    states, counters = plan.batches.start(), [plan.batches.counter(n) for n in (1, 2)]
    steps = max(1, steps // len(states)) * len(states)
    tables = [huge_zeros(len(table), table.dtype.type) for table in counters[1]._narrow]
    lanes = [slot_kernels.pack(states[:64]) for _ in tables]
    jobs = {
        "one": lambda: counters[0].advance(states, steps // len(states)),
        "two": lambda: counters[1].advance(states, steps // len(states)),
        "map": lambda: run_in_threads(
            lambda _, own: slot_kernels.iterate(own, steps // 128, 7 / (2 * math.pi)), lanes, 2
        ),
        "increments": lambda: run_in_threads(
            lambda _, own: bare_increments(own, steps // 2), tables, 2
        ),
    }
    rounds = [{name: timed(job).seconds for name, job in jobs.items()} for _ in range(repeats)]
    best = {name: 1e9 * min(taken[name] for taken in rounds) / steps for name in jobs}
    return best, peak_gigabytes()


def run(folder, sizes=(400, 3200), steps=10**7):
    """``steps`` is the length of one timing of a plain loop. Ours are faster, and get more."""
    for M in sizes:
        plain = apart(_plain, M, steps, 3, folder)
        ns, peak = apart(_tuned, M, 12 * steps, 20)
        for threads, name in (1, "one"), (2, "two"):
            what = f"Counting, M={M}, {name} thread{'s' * (threads > 1)} each"
            _report_ratio(what, ns[name], plain[threads], peak)
            every = "; ".join(f"{loop}: {time:.1f} ns" for loop, time in plain[threads].items())
            report("… every plain loop", "", every)
        ours, floor = f"{ns['two']:.2f} ns", max(ns["map"], ns["increments"])
        floors = f"map alone: {ns['map']:.2f} ns; bare increments: {ns['increments']:.2f} ns"
        report("… over the machine's floor", ours, floors, f"{ns['two'] / floor:.3g}×")
        report(
            "… against our one thread", ours, f"{ns['one']:.2f} ns", f"{ns['one'] / ns['two']:.3g}×"
        )
        if _has_avx2():
            avx2 = {
                "NUMBA_CPU_NAME": "haswell",
                "NUMBA_CPU_FEATURES": "+avx2,+fma",
                "NUMBA_CACHE_DIR": str(folder / "avx2"),
            }
            narrow = apart(_tuned, M, 12 * steps, 20, **avx2)[0]["two"]
            _report_ratio("… with AVX2 alone", narrow, plain[2])


def _report_ratio(what, ours, plain, gigabytes=None):
    best = min(plain, key=plain.get)
    baseline = f"best plain loop ({best}): {plain[best]:.1f} ns"
    report(what, f"{ours:.2f} ns", baseline, f"{plain[best] / ours:.3g}×", gigabytes)


def _has_avx2():
    from llvmlite import binding

    return binding.get_host_cpu_features().get("avx2", False)
