"""How long users wait for whole commands and spectra, beside the last release in the same run.

The release's commands compute less: no distances between all pairs, no expansion entropy, and no
check of the spectrum's sampling noise.
"""

import shutil
from pathlib import Path

import numpy as np

from benchmarks import spectra
from benchmarks.measure import against, apart, command, race, report
from benchmarks.release import command_of_release, in_release

_DEMO = "compare --K 7 --K 13.28"
_SINE_MAP = """
import math

def step(x, r=3.9):
    return r / 4 * math.sin(math.pi * x)
"""


def _in_turns(folder, words, rounds, is_cold=False):
    """Return the median run of ours and of the release, each time on an empty store."""
    times = {command: [], command_of_release: []}
    for _ in range(rounds):
        for run, taken in times.items():
            store, cache = folder / "store", folder / f"cache-{run.__name__}"
            for path in (store, cache) if is_cold else (store,):
                shutil.rmtree(path, ignore_errors=True)
            taken.append(run(words, store, NUMBA_CACHE_DIR=str(cache), XDG_CACHE_HOME=str(cache)))
    return [sorted(taken)[rounds // 2] for taken in times.values()]


def demo(folder):
    ours, release = _in_turns(folder, _DEMO, 3, is_cold=True)
    race(f"`{_DEMO}`, cold Numba cache", ours, "release", release, 1.3)
    ours, release = _in_turns(folder, _DEMO, 3)
    race("… with kernels cached", ours, "release", release, 2)
    command(_DEMO, folder / "kept")
    for what, words in ("… again, from stored results", _DEMO), ("`--help`", "--help"):
        taken = min(command(words, folder / "kept") for _ in range(3))
        report(what, f"{taken.seconds:.3g} s", "", "", taken.gigabytes)


def sweeps(folder):
    """The release has no ranges, so both sides are given the 40 values one by one."""
    Path(folder / "sine.py").write_text(_SINE_MAP)
    sizes = "--M 200 --steps 1e6"
    values = " ".join(f"--param r={r!r}" for r in np.linspace(3.61, 3.99, 40).tolist())
    _in_turns(folder, f"compare --map logistic --param r=3.9 {sizes}", 1)  # This compiles.
    for what, system in (
        ("the logistic map", "logistic"),
        ("a user's map", f"{folder}/sine.py --bounds 0:1"),
    ):
        ours, release = _in_turns(folder, f"compare --map {system} {values} {sizes}", 1)
        race(f"`compare` over 40 values of {what}", ours, "release", release, 6)


def gaps(folder, M=3200):
    """The release makes the store, since it could not open today's."""
    for kick, steps in (7, 4 * 10**9), ("golden", 10**10):
        store = str(folder / f"K={kick}")
        in_release(folder, spectra.ingest, store, kick, M, steps)
        release, ours = in_release(folder, spectra.gap, store), apart(spectra.gap, store)
        assert abs(ours.value / release.value - 1) < 1e-8
        race(f"γ1, K={kick}, M={M}", ours, "release", release, 2)


def sectors(folder):
    rounds = [
        (apart(spectra.moduli, "cat 4", 250), in_release(folder, spectra.moduli, "cat 4", 250))
        for _ in range(3)
    ]
    ours, release = (sorted(taken)[1] for taken in zip(*rounds, strict=True))
    spectra.race_if_equal("250 eigenvalues, cat map, L=4, M=89", ours, "release", release, 1.7)


def large_store(folder):
    """Each value of r has five sizes, and results for each of them."""
    sweep = "--map logistic --param r=3.6:4:{} --M 400 --min-M 25 --steps 1e4 --trajectories 8"
    for n_runs in 50, 5000:
        command(f"compare {sweep.format(n_runs // 5)} --no-exponents", folder / str(n_runs))
    stored = "compare --map logistic --param r=3.6 --param r=4 --no-exponents"
    for what, words in (
        ("`runs`", "runs"),
        ("`compare` of two values, from stored results", stored),
        ("One more `ingest`", "ingest --map logistic --M 50 --steps 1e4 --seed {}"),
    ):
        small, large = (
            min(command(words.format(seed), folder / name) for seed in range(1, 4))
            for name in ("50", "5000")
        )
        verdict = against(large.seconds / small.seconds, 3, at_least=False)
        baseline = f"50 runs: {small.seconds:.3g} s"
        report(f"{what}, 5,000 runs", f"{large.seconds:.3g} s", baseline, verdict, large.gigabytes)
