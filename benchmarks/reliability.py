"""Trials with real processes: many commands at once, Ctrl-C, and a cluster that loses a worker."""

import os
import signal
import subprocess
import sys
import threading
import time

from benchmarks.measure import against, apart, command, report, timed

#: Many of these want the same runs, the same results or the same kernels.
_CROWD = [
    *["ingest --M 100 --min-M 25 --steps 1e7"] * 6,
    *(f"ingest --K {K} --M 50 --steps 1e6" for K in range(5, 9)),
    *(f"ingest --map cat --M {M}" for M in range(29, 33)),
    *["ingest --map henon --param a=1.2:1.4:8 --M 32 --min-M 8 --steps 1e5"] * 4,
    *["compare --K 10 --K 11 --M 100 --steps 1e7 --no-exponents"] * 6,
    *["compare --map logistic --param r=3.7:4:8 --M 100 --steps 1e5 --no-plot"] * 4,
    *["runs", "query disk_use"] * 2,
]


def _launch(words, store):
    arguments = [sys.executable, "-m", "ulamgraph", *words.split(), "--store", store]
    return subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def _checksums(store):
    import ulamgraph as ug

    store = ug.Store(store)
    assert all(row["status"] == "ok" for row in store.doctor()), store.doctor()
    return {run.run_id: run.row["checksum"] for run in store.runs()}


def _interrupt(folder):
    """The seconds from Ctrl-C to its answer, and to the exit, at M=3200."""
    process = _launch("ingest --M 3200 --steps 1e12", folder / "interrupted")
    time.sleep(12)
    process.send_signal(signal.SIGINT)
    return timed(process.stderr.readline).seconds, timed(process.communicate).seconds


def _at_once(store):
    """Run 32 commands on one new store, and return the checksums and the number of results."""
    processes = [_launch(words, store) for words in _CROWD]
    for process in processes:
        errors = process.communicate()[1]
        assert process.returncode == 0 and "not recorded" not in errors, errors
    return _summary(store)


def _one_by_one(store):
    for words in dict.fromkeys(_CROWD):
        command(words, store)
    return _summary(store)


def _summary(store):
    import ulamgraph as ug

    results = ug.Store(store).sql("SELECT analysis_id FROM analyses ORDER BY ALL")
    return len(ug.Store(store).runs()), _checksums(store), results


def crowd(folder):
    """The cache is cold for the crowd. Commands run one by one then read what it left there."""
    cache = {"NUMBA_CACHE_DIR": str(folder / "cache"), "XDG_CACHE_HOME": str(folder / "cache")}
    taken = timed(apart, _at_once, folder / "crowd", **cache)
    assert taken.value == apart(_one_by_one, folder / "calm", **cache)
    runs, _, results = taken.value
    outcome = f"all succeed, with the same {runs} runs and {len(results)} results, and no fault"
    what = f"{len(_CROWD)} commands at once, cold cache"
    report(what, f"{taken.seconds:.3g} s", "one by one", outcome)


def interrupt(folder):
    answer, rest = apart(_interrupt, folder)
    report(
        "Ctrl-C at M=3200",
        f"answers in {answer:.2f} s, saved in {answer + rest:.3g} s",
        "",
        against(answer, 2, False, " s"),
    )


def _cluster(folder):
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        remote = f" --scheduler {cluster.scheduler_address}"
        long, short = (
            "ingest --M 800 --steps 6e10 --threads 2",
            "ingest --M 800 --steps 1e10 --checkpoint-every 2",
        )
        seconds = (
            command(long + remote, folder / "remote").seconds,
            command(long, folder / "local").seconds,
        )
        victim = next(iter(client.run(os.getpid).values()))
        threading.Timer(5, os.kill, (victim, signal.SIGKILL)).start()
        assert command(short + remote, folder / "remote").seconds > 6
        assert victim not in client.run(os.getpid).values()
        command(short, folder / "local")
    assert _checksums(folder / "remote") == _checksums(folder / "local")
    return seconds


def cluster(folder):
    remote, local = apart(_cluster, folder)
    report(
        "Two one-thread workers, M=800, 6×10¹⁰ steps",
        f"{remote:.3g} s",
        f"two local threads: {local:.3g} s",
        against(remote / local, 1.25, False),
    )
    report("A worker killed after 5 s", "finishes", "a local run", "same checksum")
