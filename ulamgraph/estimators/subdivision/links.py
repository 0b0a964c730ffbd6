"""Counts the points of the cells method in just the cells of a cover."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph import resources
from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.cells.cell_points import Block, Samples
from ulamgraph.estimators.subdivision.cover import cover
from ulamgraph.kernels.sorted_lookup import merge_repeats, replace_by_indices
from ulamgraph.kernels.threads import run_in_threads
from ulamgraph.network import Network
from ulamgraph.runtime.batches import Counter, States

#: An estimate of the extra memory for each link that turning the counts into a network takes.
_BYTES_A_LINK = 40


class CoverSamples(Samples):
    """The work of the cells method, restricted to the cells that cover the invariant set.

    ``prepare`` finds the cover, which is then pickled for Dask's workers. A run that resumes from a
    checkpoint finds the same cover again.
    """

    def prepare(self, threads: int) -> None:
        if not len(self.cells):
            self._draw_from(cover(self._compiled, grid_of(self.spec), threads))

    def counter(self, threads: int) -> Counter:
        return _CoverCounter(self, threads)


class _CoverCounter(Counter):
    """Counts the transitions of a cover's sample points, as lists of links.

    A cell's points come one after another, so repeats are merged at once, with no table of links.
    """

    def __init__(self, samples: Samples, threads: int) -> None:
        self._samples, self._threads = samples, threads
        #: Arrays whose rows are source nodes, target nodes and counts. A target of -1 escaped.
        self._parts: list[NDArray[np.int32]] = [np.empty((3, 0), np.int32)]

    def _count(self, block: Block) -> NDArray[np.int32]:
        """Move a block of points, and return the links that they make.

        The three rows are source nodes, target nodes and counts. A target outside the cover is -1.
        """
        pairs = self._samples.transitions(*block)
        counts = np.empty(pairs.shape[1], np.int64)
        n = merge_repeats(pairs, counts)
        for ends in pairs:
            replace_by_indices(self._samples.cells, ends[:n])
        return np.array([*pairs[:, :n], counts[:n]], np.int32)

    def advance(self, states: States, steps: int) -> None:
        """Move and count the next ``steps`` points of each stream, and update ``states``."""
        blocks: list[NDArray[np.int32]] = []

        def work(_: int, block: Block) -> None:
            blocks.append(self._count(block))

        run_in_threads(work, self._samples.blocks(states, steps), self._threads)
        self._parts.append(np.hstack(blocks))
        n = sum(part.shape[1] for part in self._parts)
        resources.require_memory(_BYTES_A_LINK * n, f"Counting over {n:,} links", "lower M")
        states[:] = states + steps

    def network(self) -> Network:
        """Return the counts so far as a network. A step out of the cover counts as an escape."""
        cells = self._samples.cells
        self._parts = [np.hstack(self._parts)]
        sources, targets, counts = self._parts[0]
        is_lost, lost = targets < 0, np.zeros(len(cells), np.int64)
        np.add.at(lost, sources[is_lost], counts[is_lost])
        # Escapes enter as zero entries and are then removed, which avoids copying the other links.
        links = sparse.csr_array(
            (counts * ~is_lost, (sources, np.maximum(targets, 0))), (len(cells), len(cells))
        )
        links.eliminate_zeros()
        links.data = links.data.astype(np.int64)
        return Network(self._samples.partition, cells, links, lost if lost.any() else None)
