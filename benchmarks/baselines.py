"""The plain ways of doing each job, for ours to be measured against."""

import math

import numba
import numpy as np

from ulamgraph.construct.lanes import prefetch


@numba.njit(nogil=True)
def plain_loop(K, M, steps, targets, counts):
    """One orbit, libm's sine, and a short list of targets for each cell."""
    x = p = 0.1 / (2 * math.pi)
    source = int(p * M) * M + int(x * M)
    for _ in range(steps):
        p += K / (2 * math.pi) * math.sin(2 * math.pi * x)
        p -= math.floor(p)
        x += p
        x -= math.floor(x)
        target = min(int(p * M), M - 1) * M + min(int(x * M), M - 1)
        if p >= 0.5:
            target = M * M - 1 - target
        slot = 0
        while counts[source, slot] and targets[source, slot] != target:
            slot += 1
        targets[source, slot] = target
        counts[source, slot] += 1
        source = target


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
