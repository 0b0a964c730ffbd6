"""The counting kernels at K=7, in nanoseconds a step."""

import math

from benchmarks.measure import against, apart, peak_gigabytes, report, timed


def _plain(M):
    import numpy as np

    from benchmarks.baselines import plain_loop

    tables = np.zeros((M * M // 2, 20), np.int32), np.zeros((M * M // 2, 20), np.int64)
    plain_loop(7.0, M, 2 * M * M, *tables)  # Compiles, and touches the pages.
    return 1e9 * timed(plain_loop, 7.0, M, 10**7, *tables, repeats=2).seconds / 10**7


def _tuned(M):
    """One thread and two take turns, with the floor, so that all meet the same noise."""
    import ulamgraph as ug
    from benchmarks.baselines import bare_increments
    from ulamgraph.construct import slot_kernels
    from ulamgraph.construct.pages import huge_zeros
    from ulamgraph.construct.plan import make_plan
    from ulamgraph.construct.slots import SlotCounter
    from ulamgraph.construct.workers import share_out

    plan = make_plan(ug.StandardMap(7), M=M, steps=10**12)
    states, counters = SlotCounter.starts(plan), [SlotCounter(plan, n) for n in (1, 2)]
    steps = 30_000 * len(states)
    tables = [huge_zeros(len(table), table.dtype.type) for table in counters[1]._narrow]
    lanes = [slot_kernels.pack(states[:64]) for _ in tables]
    jobs = {
        "one": lambda: counters[0].advance(states, steps // len(states)),
        "two": lambda: counters[1].advance(states, steps // len(states)),
        "map": lambda: share_out(
            lambda _, own: slot_kernels.iterate(own, steps // 128, 7 / (2 * math.pi)), lanes, 2
        ),
        "increments": lambda: share_out(lambda _, own: bare_increments(own, steps // 2), tables, 2),
    }
    rounds = [{name: timed(job).seconds for name, job in jobs.items()} for _ in range(20)]
    best = {name: 1e9 * min(taken[name] for taken in rounds) / steps for name in jobs}
    return best, peak_gigabytes()


def standard(x, p, K):
    p += K / (2 * math.pi) * math.sin(2 * math.pi * x)
    return x + p, p


def _own_map():
    """The whole call at 10^9 steps: compiling, counting and assembling."""
    import ulamgraph as ug

    options = {
        "params": {"K": 7},
        "bounds": [(0, 1), (0, 1)],
        "periodic": [0, 1],
        "M": 400,
        "threads": 2,
    }
    ug.build(standard, steps=1000, **options)
    taken = timed(ug.build, standard, steps=10**9, **options)
    return 1e9 * taken.seconds / 10**9, taken.gigabytes


def run(folder):
    for M, target in (400, 80), (3200, 60):
        plain, (ns, peak) = apart(_plain, M), apart(_tuned, M)
        ours, baseline, floor = (
            f"{ns['two']:.2f} ns",
            f"plain loop: {plain:.0f} ns",
            max(ns["map"], ns["increments"]),
        )
        report(
            f"Counting, M={M}, two threads",
            ours,
            baseline,
            against(plain / ns["two"], target),
            peak,
        )
        floors = f"map alone: {ns['map']:.2f} ns; bare increments: {ns['increments']:.2f} ns"
        report(
            "… over the machine's floor",
            ours,
            floors,
            against(ns["two"] / floor, 1.5, at_least=False),
        )
        report(
            "… against one thread", ours, f"{ns['one']:.2f} ns", against(ns["one"] / ns["two"], 1.8)
        )
        avx2 = {
            "NUMBA_CPU_NAME": "haswell",
            "NUMBA_CPU_FEATURES": "+avx2,+fma",
            "NUMBA_CACHE_DIR": str(folder / "avx2"),
        }
        if _has_avx2():
            narrow = apart(_tuned, M, **avx2)[0]["two"]
            report("… with AVX2 alone", f"{narrow:.2f} ns", baseline, f"{plain / narrow:.3g}×")
        if M == 400:
            own, peak = apart(_own_map)
            report(
                "… as a user's function, unfolded",
                f"{own:.1f} ns",
                baseline,
                against(plain / own, 4),
                peak,
            )


def _has_avx2():
    from llvmlite import binding

    return binding.get_host_cpu_features().get("avx2", False)
