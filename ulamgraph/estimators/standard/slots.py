"""Counts the standard map's trajectories in a table of slots."""

import math

import numpy as np
from numpy.typing import NDArray

from ulamgraph import assemble
from ulamgraph.arrays import Integers
from ulamgraph.compiler.vectors import WIDTH
from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.standard import bins
from ulamgraph.estimators.standard import slot_kernels as kernels
from ulamgraph.estimators.standard.slot_layout import SlotLayout
from ulamgraph.estimators.trajectory import starts
from ulamgraph.kernels.huge_pages import huge_zeros
from ulamgraph.kernels.threads import run_in_threads, slices
from ulamgraph.network import Network
from ulamgraph.runtime.batches import Batches, Counter, States
from ulamgraph.spec import Spec

#: The orbits that a thread moves together: enough to hide latency, and few enough to stay in the
#: L1 cache. The number is a judgement.
_LANES = 64


class SlotOrbits(Batches):
    """The work of following the standard map's orbits with the slot kernel, one orbit a stream.

    An orbit's state is (x, p), unfolded, with both coordinates in [-1/2, 1/2].
    """

    def __init__(self, spec: Spec) -> None:
        assert spec.steps and spec.trajectories
        self.spec, self.n_streams, self.n_transitions = spec, spec.trajectories, spec.steps
        self.partition = grid_of(spec)

    def start(self) -> States:
        """Return the orbits' states, of shape (orbits, 2), after the burn-in."""
        spec = self.spec
        assert spec.start
        starts.warn_if_regular(spec)
        states, burn_in = starts.scatter(spec.start, grid_of(spec), self.n_streams, spec.seed or 0)
        lanes = kernels.pack(states - np.rint(states))
        kernels.iterate(lanes, burn_in, spec.params["K"] / (2 * math.pi))
        kernels.unpack(lanes, states)
        return states

    def check(self, states: States, steps_done: int) -> None:
        """Raise ValueError if a checkpoint's orbits are off the torus.

        The kernel checks no index, so such a point would write outside the table.
        """
        if not (abs(states) <= 0.5).all():
            raise ValueError("its orbits are off the torus")

    def counter(self, threads: int) -> "SlotCounter":
        return SlotCounter(self.spec, threads)


class SlotCounter(Counter):
    """Counts the standard map's transitions in the table of slots.

    Each thread increments a private ``narrow`` table of bytes, which overflows into the shared
    ``wide`` table of int64. If the private tables would not fit, threads increment ``wide`` itself.
    """

    def __init__(self, spec: Spec, threads: int) -> None:
        self._grid, self._threads = grid_of(spec), threads
        self._layout = SlotLayout(spec.params["K"], self._grid.shape[0], bool(self._grid.fold))
        self._lowest, window = self._layout.jumps()
        self._shape = self._layout.shape(window)
        size = 1 + math.prod(self._shape)  # Key 0 is no link, and absorbs dummy increments.
        self._wide = huge_zeros(size, np.int64)
        private = self._layout.private_tables(threads) > 0
        self._narrow = [huge_zeros(size if private else 0, np.uint8) for _ in range(threads)]
        binned = self._layout.uses_bins(threads)
        self._bins = [bins.new_bins(size) if binned else None for _ in range(threads)]

    def advance(self, states: States, steps: int) -> None:
        layout = self._layout

        def work(thread: int, part: slice) -> None:
            lanes = kernels.pack(states[part])
            kernels.count(
                lanes,
                kernels.new_ring(),
                steps,
                layout.K / (2 * math.pi),
                layout.M,
                layout.period,
                layout.folded,
                self._shape,
                self._narrow[thread],
                self._wide,
                self._bins[thread],
            )
            kernels.unpack(lanes, states[part])

        run_in_threads(work, slices(len(states), self._threads, _LANES, WIDTH), self._threads)

    def _decode(self, cursor: Integers, targets: NDArray[np.int32], counts: Integers) -> None:
        """Write the wide table's links to ``targets`` and ``counts``, advancing each ``cursor``.

        ``cursor`` has an entry for each source cell. With empty ``targets`` it only counts links.
        """
        layout, table = self._layout, self._wide[1:].reshape(self._shape)
        kernels.decode(
            table, self._lowest, layout.M, layout.period, layout.folded, cursor, targets, counts
        )

    def _flush_and_count_links(self) -> Integers:
        """Move all pending counts into the wide table, and return each cell's number of links."""
        for narrow, thread_bins in zip(self._narrow, self._bins, strict=True):
            if thread_bins:
                for number in np.arange(len(thread_bins[1]), dtype=np.uint64):
                    bins.flush(number, *thread_bins, narrow, self._wide)
            self._wide[: len(narrow)] += narrow
            narrow[:] = 0
        degrees = np.zeros(self._grid.n_cells, np.int64)
        self._decode(degrees, np.empty(0, np.int32), np.empty(0, np.int64))
        return degrees

    def cells(self) -> Integers:
        return np.flatnonzero(self._flush_and_count_links())

    def network(self) -> Network:
        indptr = np.concatenate([[0], np.cumsum(self._flush_and_count_links())])
        targets, counts = np.empty(indptr[-1], np.int32), np.empty(indptr[-1], np.int64)
        self._decode(indptr[:-1].copy(), targets, counts)
        return assemble.from_rows(self._grid, indptr, targets, counts)
