"""Runs each measurement in a fresh process, so that it has its own peak memory."""

import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


class Taken(NamedTuple):
    """``value`` is whatever the measured function returned."""

    seconds: float
    gigabytes: float
    value: Any = None


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _RSS_UNIT / 1e9


def timed(function, *arguments, repeats=1, **options):
    """The best of ``repeats``, in this process."""
    best = float("inf")
    for _ in range(repeats):
        began = time.perf_counter()
        value = function(*arguments, **options)
        best = min(best, time.perf_counter() - began)
    return Taken(best, peak_gigabytes(), value)


def apart(function, *arguments, **environment):
    """Call it in a new process. The caller must stay small, since a child inherits its peak."""
    os.environ.update(environment)
    try:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(function, *arguments).result()
    finally:
        for name in environment:
            del os.environ[name]


def command(words, store, **environment):
    """A whole ``ulamgraph`` command, as users wait for it. ``value`` is its output."""
    began = time.perf_counter()
    arguments = [sys.executable, "-P", "-m", "ulamgraph", *words.split()]
    environment |= {"ULAMGRAPH_STORE": str(store)}
    with subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | environment,
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{words} failed: {output}")
    return Taken(time.perf_counter() - began, usage.ru_maxrss * _RSS_UNIT / 1e9, output)


def report(what, ours, baseline="", verdict="", gigabytes=None):
    peak = "" if gigabytes is None else f"{gigabytes:.2f} GB"
    print(f"| {what} | {ours} | {baseline} | {verdict} | {peak} |", flush=True)


def against(value, target, at_least=True, unit="×"):
    """Such as ``120× (target 80)``, with ``MISSED`` where it is."""
    met = value >= target if at_least else value <= target
    return (
        f"{value:.3g}{unit} (target {'≥' if at_least else '≤'} {target}){'' if met else ' MISSED'}"
    )


def race(what, ours, name, theirs, target):
    baseline = f"{name}: {theirs.seconds:.3g} s, {theirs.gigabytes:.2f} GB"
    report(
        what,
        f"{ours.seconds:.3g} s",
        baseline,
        against(theirs.seconds / ours.seconds, target),
        ours.gigabytes,
    )
