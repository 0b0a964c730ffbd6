"""Every cell that one step may take a cell into. It errs on the side of too many."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ulamgraph import resources
from ulamgraph.kernels import enclose
from ulamgraph.kernels.locate import geometry
from ulamgraph.partitions.grid import Grid
from ulamgraph.systems.compiled import Compiled

Cells = NDArray[np.int64]
#: A cell on which the step bends or jumps is cut into at most 2 to this power of pieces.
_MOST_CUTS = 8
#: So many test points are moved at a time. They stay in the processor's cache.
_BLOCK = 1 << 14
#: In cells. An image that only touches a cell meets it, since a fixed point may lie on the edge.
_TOUCH = 1e-6
_MANY_PAIRS = 10**6


class Images:
    """Of the cells of an unfolded grid."""

    def __init__(self, compiled: Compiled, grid: Grid) -> None:
        self._compiled, self._grid, self._box = compiled, grid, geometry(grid)
        self._stencil = enclose.stencil(grid.ndim)
        self._halves = np.array(list(itertools.product((-0.5, 0.5), repeat=grid.ndim))).T
        self._least_radius = 0.5 / 2 ** (_MOST_CUTS // grid.ndim)
        low, high = np.array(grid.bounds).T
        spacing = np.spacing(np.maximum(abs(low), abs(high))) * grid.shape / (high - low)
        self._rounding = _TOUCH + 8 * float(spacing.max())

    def of(self, cells: Cells) -> Cells:
        """Two rows: places in ``cells``, and the cells that they may reach. Some pairs repeat."""
        centres = self._grid.indices(cells) + 0.5
        return np.hstack(list(self._of_pieces(np.arange(len(cells)), centres, 0.5)))

    def _of_pieces(
        self, sources: Cells, centres: NDArray[np.float64], radius: float
    ) -> Iterator[Cells]:
        ndim, n_halves = self._halves.shape
        block = max(1, _BLOCK // self._stencil.shape[1])
        for first in range(0, len(sources), block):
            own = sources[first : first + block]
            own_centres = np.ascontiguousarray(centres[:, first : first + block])
            pairs, to_cut = self._enclose(own, own_centres, radius)
            yield pairs
            if to_cut.any():
                halves = own_centres[:, to_cut, None] + radius * self._halves[:, None]
                yield from self._of_pieces(
                    own[to_cut].repeat(n_halves), halves.reshape(ndim, -1), radius / 2
                )

    def _enclose(
        self, sources: Cells, centres: NDArray[np.float64], radius: float
    ) -> tuple[Cells, NDArray[np.bool_]]:
        """The pairs of those pieces that need no cutting, and which pieces do need it."""
        (ndim, n), box, stencil = centres.shape, self._box, self._stencil
        points, images = np.empty((2, ndim, n * stencil.shape[1]))
        inner, bend = np.empty((2, ndim, n))
        edges, streams = np.empty((ndim, ndim, n)), np.zeros(points.shape[1], np.int64)
        address = self._compiled.address
        enclose.move(address, box, centres, radius, stencil, inner, points, images, streams)
        # 1/x has no value at the edge of the box, but a point at random must have one.
        at_random = images[:, -n:]
        is_fault = np.isnan(at_random) | (np.isinf(at_random) & np.c_[list(self._grid.periodic)])
        if is_fault.any():
            raise self._compiled.failure(points[:, -n:][:, is_fault.any(axis=0).argmax()])
        enclose.fit(box, stencil, inner, images, edges, bend)
        fitted = box, sources, centres, radius, images, edges, bend, self._rounding
        to_cut, room = np.empty(n, bool), 4 * images.shape[1]
        while True:
            pairs = np.empty((2, room), np.int64)
            needed = enclose.cells_met(*fitted, radius > self._least_radius, to_cut, pairs)
            if needed <= room:
                return pairs[:, :needed].copy(), to_cut
            if needed > _MANY_PAIRS:
                resources.require_memory(64 * needed, "Following so strong a stretch", "lower M")
            room = needed
