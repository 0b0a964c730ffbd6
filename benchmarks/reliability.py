"""Trials with real processes: random kills, commands at once, and a cluster that loses a worker."""

import os
import random
import signal
import subprocess
import sys
import threading
import time

from benchmarks.measure import against, apart, command, report, timed


def _launch(words, store):
    arguments = [sys.executable, "-m", "ulamgraph", *words.split(), "--store", store]
    return subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def _checksums(store):
    import ulamgraph as ug

    store = ug.Store(store)
    assert all(row["status"] == "ok" for row in store.doctor()), store.doctor()
    return {run.run_id: run.row["checksum"] for run in store.runs()}


def _kills(folder, wanted):
    """Each command is killed at a random moment of its usual length, until it gets through."""
    chance, store, kills, cycles = random.Random(0), folder / "killed", 0, 0
    cycle = [
        "ingest --M 400 --min-M 50 --steps 1.5e9 --checkpoint-every 0.2",
        "stationary --M 200",
        "rm --M 400",
    ]
    lengths = [command(cycle[0], folder / "unbroken").seconds]
    expected = _checksums(folder / "unbroken")
    lengths += [command(words, folder / "unbroken").seconds for words in cycle[1:]]
    start_up, kept = command("runs", folder / "none").seconds, set()
    while kills < wanted:
        for words, length in zip(cycle, lengths, strict=True):
            while True:
                process = _launch(words, store)
                try:
                    process.communicate(timeout=chance.uniform(0.8 * start_up, 1.15 * length))
                except subprocess.TimeoutExpired:
                    process.kill()
                    process.communicate()
                found = _checksums(store)
                assert found.items() <= expected.items()
                assert len(kept - set(found)) <= words.startswith("rm")
                kept, kills = set(found), kills + (process.returncode == -9)
                assert process.returncode in (0, -9)
                if process.returncode == 0 or (words.startswith("rm") and found != expected):
                    break
            assert (found == expected) != words.startswith("rm")
        cycles += 1
    return kills, cycles


def _interrupt(folder):
    """The seconds from Ctrl-C to its answer, and to the exit, at M=3200."""
    process = _launch("ingest --M 3200 --steps 1e12", folder / "interrupted")
    time.sleep(12)
    process.send_signal(signal.SIGINT)
    return timed(process.stderr.readline).seconds, timed(process.communicate).seconds


def _at_once(folder, rounds):
    import ulamgraph as ug

    for number in range(rounds):
        store = ug.Store(folder / f"shared-{number}")
        first, twice = (
            store.ingest(ug.CatMap(), M=29).run_id,
            "ingest --M 100 --min-M 25 --steps 1e8",
        )
        commands = [twice, twice, "ingest --K 5 --M 50", "ingest --map cat --M 41"]
        commands += [f"erdos {first}", f"erdos {first}", f"spectrum {first}", "query disk_use"]
        for process in [_launch(words, store.path) for words in commands]:
            assert process.wait() == 0, process.stderr.read()
        assert len(_checksums(store.path)) == len(store.runs()) == 6
        assert len(store.sql("FROM analyses")) == 2


def crashes(folder):
    kills, cycles = apart(_kills, folder, 50)
    report(
        "SIGKILL at random moments",
        f"{kills} kills in {cycles} cycles",
        "an unbroken run",
        "same checksums, no fault",
    )
    apart(_at_once, folder, 5)
    report("Eight commands at once", "5 rounds", "", "all succeed, no row lost or doubled")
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
