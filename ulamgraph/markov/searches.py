"""Searches breadth-first from 64 nodes at once, with one bit of a word for each of them.

Let S_d[j] be the word whose bit b is set if hub b reaches node j within d links. Then S_{d+1}[j] is
the bitwise OR of S_d[j] and of S_d[i] for every link from i to j. Only the nodes whose word changed
at distance d need pass it on.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ulamgraph import progress
from ulamgraph.arrays import Integers
from ulamgraph.compiler.cache import kernel
from ulamgraph.kernels.threads import run_in_threads

_BITS = 64
#: Each thread takes 24 bytes a node, so this many stay under 100.
_MOST_THREADS = 4
#: If more than this share of the nodes has just changed, it is quicker to look at every node in
#: order than to keep a list of those that change next. It is a judgement.
_DENSE = 1 / 32


class Reach(NamedTuple):
    """What searches from some hubs found. A hub's distance to itself is never counted."""

    #: ``pairs[d]`` is the number of pairs of a hub and a node at distance d, with ``pairs[0]`` = 0.
    pairs: Integers
    #: For each hub, how many other nodes it reaches, and the sum of their distances.
    reached: Integers
    totals: Integers


@kernel(nogil=True)
def _spread_to_all(
    indptr: np.ndarray, indices: np.ndarray, words: np.ndarray, active: np.ndarray, out: np.ndarray
) -> int:
    """Pass each ``active`` node's word along its links, and list the changed nodes in ``out``.

    ``words[j]`` is (S_d[j], S_{d+1}[j]). Returns the length of the list, which is in node order.
    """
    for node in active:
        word = words[node, 0]
        for link in range(np.uint64(indptr[node]), np.uint64(indptr[node + 1])):
            words[np.uint64(indices[link]), 1] |= word
    count = 0
    for node in range(len(words)):
        out[count] = node
        count += words[node, 0] != words[node, 1]
    return count


@kernel(nogil=True)
def _spread_to_few(
    indptr: np.ndarray, indices: np.ndarray, words: np.ndarray, active: np.ndarray, out: np.ndarray
) -> int:
    """Do what ``_spread_to_all`` does, in a time that follows the active nodes alone."""
    count = 0
    for node in active:
        word = words[node, 0]
        for link in range(np.uint64(indptr[node]), np.uint64(indptr[node + 1])):
            target = np.uint64(indices[link])
            before = words[target, 1]
            if word & ~before:
                words[target, 1] = before | word
                out[count] = target
                count += before == words[target, 0]
    return count


@kernel(nogil=True)
def _search(
    indptr: np.ndarray, indices: np.ndarray, hubs: np.ndarray, words: np.ndarray, lists: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Search from up to 64 distinct ``hubs``, and return the fields of their ``Reach``.

    ``words`` (n, 2) must be zero, and ``lists`` (2, n + 1) is room for two lists of nodes.
    """
    active, changed, count = lists[0], lists[1], len(hubs)
    for bit, hub in enumerate(hubs):
        words[hub], active[bit] = np.uint64(1) << np.uint64(bit), hub
    pairs = [0]
    reached, totals = np.zeros(_BITS, np.int64), np.zeros(_BITS, np.int64)
    arrivals = np.zeros(_BITS, np.int64)
    while True:
        if count > _DENSE * len(words):
            count = _spread_to_all(indptr, indices, words, active[:count], changed)
        else:
            count = _spread_to_few(indptr, indices, words, active[:count], changed)
        if not count:
            return np.array(pairs), reached[: len(hubs)], totals[: len(hubs)]
        for node in changed[:count]:
            new_bits = words[node, 0] ^ words[node, 1]
            words[node, 0] = words[node, 1]
            for bit in range(_BITS):
                arrivals[bit] += np.int64((new_bits >> np.uint64(bit)) & np.uint64(1))
        distance = len(pairs)
        pairs.append(arrivals.sum())
        for bit in range(_BITS):
            reached[bit] += arrivals[bit]
            totals[bit] += distance * arrivals[bit]
            arrivals[bit] = 0
        active, changed = changed, active


def search_from(links: sparse.csr_array, hubs: Integers, threads: int) -> Reach:
    """Return the distances along ``links`` from each of the distinct nodes ``hubs``, in summary."""
    n, threads = links.shape[0], min(threads, _MOST_THREADS)
    reached, totals = np.zeros((2, len(hubs)), np.int64)
    pairs = [np.zeros(1, np.int64) for _ in range(threads)]
    with progress.task("Searching", len(hubs), "hubs") as advance:

        def search(thread: int, first: int) -> None:
            # Unlike np.zeros, np.full asks for huge pages.
            room = np.full((n, 2), 0, np.uint64), np.empty((2, n + 1), np.uint32)
            batch = slice(first, first + _BITS)
            counts, reached[batch], totals[batch] = _search(
                links.indptr, links.indices, hubs[batch], *room
            )
            pairs[thread] = _padded_sum([pairs[thread], counts])
            advance(len(hubs[batch]))

        run_in_threads(search, range(0, len(hubs), _BITS), threads)
    return Reach(_padded_sum(pairs), reached, totals)


def _padded_sum(arrays: list[Integers]) -> Integers:
    """Return the sum of arrays of different lengths, as if the shorter ones ended in zeros."""
    total = np.zeros(max(map(len, arrays)), np.int64)
    for array in arrays:
        total[: len(array)] += array
    return total
