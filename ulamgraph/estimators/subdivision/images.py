"""Every cell that one step may take a cell into. It errs on the side of too many."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ulamgraph import resources
from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.kernels import enclose
from ulamgraph.partitions.grid import Grid, geometry
from ulamgraph.systems.stepping.compiled import Compiled

#: A cell on which the step bends or jumps is cut into at most 2 to this power of pieces.
_MOST_CUTS = 8
#: So many test points are moved at a time. They stay in the processor's cache.
_BLOCK = 1 << 14
#: In cells. An image that only touches a cell meets it, since a fixed point may lie on the edge.
_TOUCH = 1e-6
_MANY_PAIRS = 10**6
#: In radii of a piece: the width over which a tangent is measured, and how far it is drawn out.
_PROBE, _REACH = 1 / 64, 2.0


class _Fit(NamedTuple):
    """Pieces and their linear images, as ``enclose.fit`` describes them."""

    centres: Floats
    radius: float
    images: Floats
    edges: Floats
    bend: Floats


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

    def of(self, cells: Integers) -> Integers:
        """Two rows: places in ``cells``, and the cells that they may reach. Some pairs repeat."""
        centres = self._grid.indices(cells) + 0.5
        return np.hstack(list(self._of_pieces(np.arange(len(cells)), centres, 0.5)))

    def of_test_points(self, cells: Integers) -> Integers:
        """A few of those pairs for each cell, however far it is stretched."""
        return self._of_points(np.arange(len(cells)), self._grid.indices(cells) + 0.5, 0.5)

    def _of_points(self, sources: Integers, centres: Floats, radius: float) -> Integers:
        fit = self._fit(centres, radius)
        fit.bend[:] = np.inf
        return self._met(sources, fit, leaves_bent=False)[0]

    def _blocks(self, n: int) -> Iterator[slice]:
        size = max(1, _BLOCK // self._stencil.shape[1])
        return (slice(first, first + size) for first in range(0, n, size))

    def _of_pieces(self, sources: Integers, centres: Floats, radius: float) -> Iterator[Integers]:
        for block in self._blocks(len(sources)):
            fit = self._fit(centres[:, block], radius)
            pairs, is_bent = self._met(sources[block], fit, leaves_bent=True)
            yield pairs
            if not is_bent.any():
                continue
            bent, middles = sources[block][is_bent], fit.centres[:, is_bent]
            if radius > self._least_radius:
                yield from self._of_pieces(
                    *_spread(bent, middles, radius * self._halves), radius / 2
                )
            else:
                spans = (abs(fit.edges).sum(axis=0) + fit.bend)[:, is_bent].max(axis=0)
                yield self._of_points(bent, middles, radius)
                yield from self._of_tangents(bent, middles, radius, spans)

    def _of_tangents(
        self, sources: Integers, centres: Floats, radius: float, spans: Floats
    ) -> Iterator[Integers]:
        """For the smallest pieces, if they still bend: tangents at the centre and the faces.

        They fill the gaps between the test points' images on a steep slope, and reach the tip of a
        cusp. But they do not bridge a jump, which would link a cell to much of the box.
        """
        offsets = (1 - _PROBE) * radius * self._stencil[:, : 1 + 2 * self._grid.ndim]
        sources, centres = _spread(sources, centres, offsets)
        # Beside a cusp a tangent is far longer than the whole image, whose size is in ``spans``.
        longest = np.fmin(_REACH * spans, max(self._grid.shape)).repeat(offsets.shape[1])
        for block in self._blocks(len(sources)):
            fit = self._fit(centres[:, block], _PROBE * radius)
            with np.errstate(all="ignore"):
                gain = np.fmin(_REACH / _PROBE, longest[block] / abs(fit.edges).max(axis=(0, 1)))
                fit = fit._replace(edges=fit.edges * np.maximum(gain, 1))
            yield self._met(sources[block], fit, leaves_bent=False)[0]

    def _fit(self, centres: Floats, radius: float) -> _Fit:
        centres = np.ascontiguousarray(centres)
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
        return _Fit(centres, radius, images, edges, bend)

    def _met(self, sources: Integers, fit: _Fit, leaves_bent: bool) -> tuple[Integers, Mask]:
        """The pairs of the pieces, and which pieces were left out because they bend."""
        is_bent, room = np.empty(len(sources), bool), 4 * fit.images.shape[1]
        while True:
            pairs = np.empty((2, room), np.int64)
            needed = enclose.cells_met(
                self._box, sources, *fit, self._rounding, leaves_bent, is_bent, pairs
            )
            if needed <= room:
                return pairs[:, :needed].copy(), is_bent
            if needed > _MANY_PAIRS:
                resources.require_memory(64 * needed, "Following so strong a stretch", "lower M")
            room = needed


def _spread(sources: Integers, centres: Floats, offsets: Floats) -> tuple[Integers, Floats]:
    """A new piece at each of ``offsets`` from each centre."""
    moved = centres[:, :, None] + offsets[:, None]
    return sources.repeat(offsets.shape[1]), moved.reshape(len(centres), -1)
