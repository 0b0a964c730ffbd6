"""Counts the points of the cells method in just the cells of a cover."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph import resources
from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.cells.cell_points import Samples
from ulamgraph.estimators.subdivision.cover import cover
from ulamgraph.kernels.sorted_lookup import merge_repeats, to_places
from ulamgraph.kernels.threads import share_out
from ulamgraph.network import Network
from ulamgraph.runtime.batches import Counter, States

_BLOCK = 1 << 14
#: What making a network of the counts takes, beyond the counts themselves.
_BYTES_A_LINK = 40


class CoverSamples(Samples):
    """Workers are sent the cover. A run that resumes finds the same one again."""

    def prepare(self, threads: int) -> None:
        if not len(self.cells):
            self._draw_from(cover(self._compiled, grid_of(self.spec), threads))

    def counter(self, threads: int) -> Counter:
        return _CoverCounter(self, threads)


class _CoverCounter(Counter):
    """A cell's points come one after another, so its links are finished without any table."""

    def __init__(self, samples: Samples, threads: int) -> None:
        self._samples, self._threads = samples, threads
        #: Arrays whose rows are source nodes, target nodes and counts. A target of -1 is lost.
        self._parts: list[NDArray[np.int32]] = [np.empty((3, 0), np.int32)]

    def _count(self, first: int, count: int) -> NDArray[np.int32]:
        pairs, counts = self._samples.transitions(first, count), np.empty(count, np.int64)
        n = merge_repeats(pairs, counts)
        for ends in pairs:
            to_places(self._samples.cells, ends[:n])
        return np.array([*pairs[:, :n], counts[:n]], np.int32)

    def advance(self, states: States, steps: int) -> None:
        found: list[NDArray[np.int32]] = []

        def work(_: int, first: int) -> None:
            for done in range(0, steps, _BLOCK):
                found.append(self._count(first + done, min(_BLOCK, steps - done)))

        share_out(work, map(int, states[:, 0]), self._threads)
        self._parts.append(np.hstack(found))
        n = sum(part.shape[1] for part in self._parts)
        resources.require_memory(_BYTES_A_LINK * n, f"Counting over {n:,} links", "lower M")
        states[:] = states + steps

    def network(self) -> Network:
        cells = self._samples.cells
        self._parts = [np.hstack(self._parts)]
        sources, targets, counts = self._parts[0]
        is_lost, lost = targets < 0, np.zeros(len(cells), np.int64)
        np.add.at(lost, sources[is_lost], counts[is_lost])
        # Lost steps go in as links with no count, which spares a copy of all the others.
        links = sparse.csr_array(
            (counts * ~is_lost, (sources, np.maximum(targets, 0))), (len(cells), len(cells))
        )
        links.eliminate_zeros()
        links.data = links.data.astype(np.int64)
        return Network(self._samples.partition, cells, links, lost if lost.any() else None)
