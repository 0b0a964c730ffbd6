"""Kills commands at random moments, and checks after each kill that the store has lost nothing.

Commands are forked from a process that has imported the libraries, so that the kills fall on their
work and not on their start-up. A copy of the store is checked, since checking repairs it, and the
next command should meet what the kill left.
"""

import multiprocessing
import os
import random
import shutil
import signal
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.measure import report

#: The commands that fill a store, in turn. Then ``rm`` takes out some of its runs.
_COMMANDS = {
    "`ingest`": "ingest --M 200 --min-M 50 --steps 4e8 --checkpoint-every 0.1",
    "`compare`": "compare --K 7 --K 9 --M 100 --steps 2e7 --no-plot --no-exponents",
    "sweeps of `ingest`": "ingest --map henon --param a=1.2:1.4:45 --M 32 --min-M 8 --steps 1e5",
    "sweeps of `compare`": "compare --map logistic --param r=3.7:4:9 --M 100 --steps 1e5 --no-plot",
}
_PRELOADED = [
    "ulamgraph.cli.main",
    "ulamgraph.study.compare",
    "ulamgraph.study.gather",
    "ulamgraph.analysis.lyapunov.exponents",
    "alembic.operations",
]
_RESULTS = """
    SELECT analysis_id, mean AS value FROM erdos UNION ALL SELECT analysis_id, mean FROM distances
    UNION ALL SELECT analysis_id, round(lambda_1, 9) FROM spectrum
    UNION ALL SELECT analysis_id, largest FROM lyapunov
    UNION ALL SELECT analysis_id, sum(count) FROM erdos_histogram GROUP BY ALL"""


def _run_quietly(words, store):
    from ulamgraph.cli.main import run

    os.setsid()  # So that a kill also reaches any process that this one starts.
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in 1, 2:
        os.dup2(nowhere, stream)
    sys.exit(run([*words.split(), "--store", str(store)]))


def _attempt(words, store, seconds=None):
    """Run a command, kill it after so many seconds, and return whether it finished first."""
    process = multiprocessing.get_context("forkserver").Process(
        target=_run_quietly, args=(words, store)
    )
    process.start()
    process.join(seconds)
    if process.exitcode is None:
        try:
            os.killpg(process.pid, signal.SIGKILL)
        except ProcessLookupError:  # It has not yet made its own group, or has just ended.
            process.kill()
        process.join()
    assert process.exitcode in (0, -signal.SIGKILL), words
    return process.exitcode == 0


def _contents(store):
    """Return the (id, checksum) of each run, and the (id, value) of each result. Doctor is run."""
    import ulamgraph as ug

    copy = store.with_name(f"{store.name}-copy")
    shutil.rmtree(copy, ignore_errors=True)
    if not store.exists():
        return set(), set()
    opened = ug.Store(shutil.copytree(store, copy))
    assert all(row["status"] == "ok" for row in opened.doctor()), opened.doctor()
    runs = {(run.run_id, run.row["checksum"]) for run in opened.runs()}
    assert {path.stem for path in copy.glob("graphs/*")} == {run_id for run_id, _ in runs}
    return runs, {(row["analysis_id"], row["value"]) for row in opened.sql(_RESULTS)}


def _unbroken(store):
    """Run every command to its end; return each one's seconds, and the contents after it."""
    steps = {}
    for name, words in _COMMANDS.items():
        began = time.monotonic()
        _attempt(words, store)
        steps[name] = time.monotonic() - began, _contents(store)
    return steps


def _fill(store, steps, chance, kills):
    """Kill each command until it gets through. Nothing that was stored may be lost or changed."""
    runs, results = set(), set()
    for name, (seconds, (all_runs, all_results)) in steps.items():
        is_done = False
        while not is_done:
            is_done = _attempt(_COMMANDS[name], store, chance.uniform(0, seconds))
            kills[name] += not is_done
            before, (runs, results) = (runs, results), _contents(store)
            assert before[0] <= runs <= all_runs and before[1] <= results <= all_results
        assert (runs, results) == (all_runs, all_results)


def _thin_out(store, chance, kills):
    """Time ``rm`` on four runs, and kill it until it has removed eight more. No other may go."""
    runs = _contents(store)[0]
    chosen, began = chance.sample(sorted(runs), 12), time.monotonic()
    _attempt(f"rm {' '.join(run_id for run_id, _ in chosen[:4])}", store)
    seconds, doomed, kept = time.monotonic() - began, set(chosen[4:]), runs - set(chosen)
    while doomed := doomed & runs:
        words = f"rm {' '.join(run_id for run_id, _ in doomed)}"
        kills["`rm`"] += not _attempt(words, store, chance.uniform(0, seconds))
        runs = _contents(store)[0]
        assert kept <= runs


def _lane(folder, seed, wanted):
    multiprocessing.set_forkserver_preload(_PRELOADED)
    _unbroken(folder / f"compiling-{seed}")
    steps, chance, kills = _unbroken(folder / f"unbroken-{seed}"), random.Random(seed), Counter()
    while kills.total() < wanted:
        store = folder / f"killed-{seed}"
        shutil.rmtree(store, ignore_errors=True)
        _fill(store, steps, chance, kills)
        _thin_out(store, chance, kills)
        print(f"Lane {seed}: {kills.total()} kills", file=sys.stderr, flush=True)
    return kills


def run(folder, wanted=500):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        kills = sum(pool.map(_lane, [folder] * 2, [0, 1], [wanted / 2] * 2), Counter())
    shares = ", ".join(f"{count} of {name}" for name, count in kills.items())
    outcome = "nothing lost, the same checksums and results, no fault"
    report("SIGKILL at random moments", f"{kills.total()}: {shares}", "unbroken runs", outcome)
