"""The plain ways of doing each job, for ours to be measured against."""

import ctypes
import math
import shutil
import subprocess
from pathlib import Path

import numba
import numpy as np

from ulamgraph.compiler.vectors import prefetch

#: Room for a cell's links. At K=7 and even M it has at most 18.
SLOTS = 20


@numba.njit(nogil=True)
def plain_loop(K, M, rounds, orbits, xs, ps, sources, targets, links):
    """The folded standard map with libm's sine, and a short list of targets for each cell.

    Each round moves every orbit and then counts them all, so that with several orbits the
    processor overlaps their waits. ``links[cell, slot]`` is a target and its count.
    """
    kick = K / (2 * math.pi)
    for _ in range(rounds):
        for i in range(orbits):
            p = ps[i] + kick * math.sin(2 * math.pi * xs[i])
            p -= np.floor(p)
            x = xs[i] + p
            x -= np.floor(x)
            xs[i], ps[i] = x, p
            cell = min(int(p * M), M - 1) * M + min(int(x * M), M - 1)
            targets[i] = cell if cell < M * M // 2 else M * M - 1 - cell
        for i in range(orbits):
            source, target, slot = np.uint64(sources[i]), targets[i], np.uint64(0)
            while links[source, slot, 1] and links[source, slot, 0] != target:
                slot += np.uint64(1)
            links[source, slot, 0] = target
            links[source, slot, 1] += 1
            sources[i] = target


def plain_loop_in_c(folder):
    """The same function from ``plain_loop.c``, or None where there is no compiler."""
    if not shutil.which("cc"):
        return None
    source, library = Path(__file__).with_name("plain_loop.c"), folder / "plain_loop.so"
    options = ["-O3", "-march=native", "-shared", "-fPIC"]
    subprocess.run(["cc", *options, source, "-o", library, "-lm"], check=True)
    function = ctypes.CDLL(str(library)).plain_loop
    arrays = [
        np.ctypeslib.ndpointer(kind) for kind in (float, float, np.int64, np.int64, np.uint32)
    ]
    function.argtypes, function.restype = [ctypes.c_double, *[ctypes.c_int64] * 3, *arrays], None
    return function


def plain_orbits(M, count, seed):
    """The ``xs``, ``ps``, ``sources`` and ``targets`` of orbits that start in the sea."""
    xs, ps = 0.1 / (2 * math.pi) + 1e-9 * np.random.default_rng(seed).random((2, count))
    sources = (ps * M).astype(np.int64) * M + (xs * M).astype(np.int64)
    return xs, ps, sources, sources.copy()


@numba.njit(nogil=True)
def bare_increments(table, count):
    """Prefetched increments at random places, with next to no arithmetic."""
    ring, state, size = np.zeros(64, np.uint64), np.uint64(1), np.uint64(len(table))
    for i in range(count):
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        place = ((state >> np.uint64(32)) * size) >> np.uint64(32)
        prefetch(table, np.int64(place))
        table[ring[i & 63]] += 1
        ring[i & 63] = place


@numba.njit
def queue_bfs(M, L):
    """The cat map with odd M and L, in five bytes a node. Returns the count at each distance."""
    rows = L * M
    distance, queue = np.full(rows * M, 255, np.uint8), np.empty(rows * M, np.uint32)
    counts = np.zeros(255, np.int64)
    queue[0] = rows // 2 * M + M // 2
    distance[queue[0]] = 0
    head, tail = 0, 1
    while head < tail:
        node = np.int64(queue[head])
        head += 1
        counts[distance[node]] += 1
        p = node // M + node % M - M // 2
        x = node % M + p - rows // 2
        for dx, dp in ((0, 0), (-1, -1), (-1, 0), (1, 0), (1, 1)):
            target = (p + dp) % rows * M + (x + dx) % M
            if distance[target] == 255:
                distance[target] = distance[node] + 1
                queue[tail] = target
                tail += 1
    return counts[counts > 0]
