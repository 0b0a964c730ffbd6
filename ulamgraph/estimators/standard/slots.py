"""Counts the standard map's trajectories in a table of slots."""

import math

import numpy as np
from numpy.typing import NDArray

from ulamgraph import assemble
from ulamgraph.estimators.plan import Plan
from ulamgraph.estimators.standard import slot_kernels as kernels
from ulamgraph.estimators.standard.slot_layout import SlotLayout
from ulamgraph.kernels import noise
from ulamgraph.kernels.lanes import WIDTH
from ulamgraph.kernels.pages import huge_zeros
from ulamgraph.network import Network
from ulamgraph.runtime.threads import share_out, slices

#: Trajectories that a thread moves together: enough to hide latency, few enough to stay in L1.
_LANES = 64


class SlotCounter:
    """A trajectory's state is (x, p), unfolded and centred on the origin."""

    def __init__(self, plan: Plan, threads: int) -> None:
        self._grid, self._threads = plan.grid, threads
        self._layout = SlotLayout(plan.spec.params["K"], plan.grid.shape[0], bool(plan.grid.fold))
        self._lowest, window = self._layout.jumps()
        self._shape = self._layout.shape(window)
        size = 1 + math.prod(self._shape)  # Key 0 takes the increments that mean nothing.
        self._wide = huge_zeros(size, np.int64)
        private = self._layout.private_tables(threads) > 0
        self._narrow = [huge_zeros(size if private else 0, np.uint8) for _ in range(threads)]

    @staticmethod
    def starts(plan: Plan) -> NDArray[np.float64]:
        spec = plan.spec
        assert spec.start and spec.trajectories
        states, burn_in = noise.scatter(spec.start, plan.grid, spec.trajectories, spec.seed or 0)
        lanes = kernels.pack(states - np.rint(states))
        kernels.iterate(lanes, burn_in, spec.params["K"] / (2 * math.pi))
        kernels.unpack(lanes, states)
        return states

    @staticmethod
    def report(plan: Plan, states: NDArray[np.float64]) -> None:
        """These orbits are never nudged or restarted, so there is nothing to say."""

    def advance(self, states: NDArray[np.float64], steps: int) -> None:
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
            )
            kernels.unpack(lanes, states[part])

        share_out(work, slices(len(states), self._threads, _LANES, WIDTH), self._threads)

    def _decode(
        self, cursor: NDArray[np.int64], targets: NDArray[np.int32], counts: NDArray[np.int64]
    ) -> None:
        layout, table = self._layout, self._wide[1:].reshape(self._shape)
        kernels.decode(
            table, self._lowest, layout.M, layout.period, layout.folded, cursor, targets, counts
        )

    def _degrees(self) -> NDArray[np.int64]:
        for narrow in self._narrow:
            self._wide[: len(narrow)] += narrow
            narrow[:] = 0
        degrees = np.zeros(self._grid.n_cells, np.int64)
        self._decode(degrees, np.empty(0, np.int32), np.empty(0, np.int64))
        return degrees

    def cells(self) -> NDArray[np.int64]:
        return np.flatnonzero(self._degrees())

    def network(self) -> Network:
        indptr = np.concatenate([[0], np.cumsum(self._degrees())])
        targets, counts = np.empty(indptr[-1], np.int32), np.empty(indptr[-1], np.int64)
        self._decode(indptr[:-1].copy(), targets, counts)
        return assemble.from_rows(self._grid, indptr, targets, counts)
