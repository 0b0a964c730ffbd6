"""Finds the cells that one step may take a cell into, erring on the side of too many.

A cell on which the step is far from linear is cut into smaller boxes, called pieces. Lengths are in
cells, and a piece's radius is half its side. ``kernels/enclose.py`` has the inner loops.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ulamgraph import resources
from ulamgraph.arrays import Floats, Integers, Mask
from ulamgraph.kernels import enclose
from ulamgraph.partitions.grid import Grid, geometry
from ulamgraph.systems.stepping.stepper import Stepper

# These constants are judgements. The covers that they give are tested against long orbits.
#: A cell on which the step bends or jumps is cut into at most 2^_MOST_CUTS pieces.
_MOST_CUTS = 8
#: This many test points are moved at a time, so that they stay in the processor's cache.
_BLOCK = 1 << 14
#: Images are padded by this many cells, since a fixed point may lie exactly on a cell's edge.
_TOUCH = 1e-6
#: The free memory is checked before room is made for more than this many pairs of cells.
_MANY_PAIRS = 10**6
#: A tangent is measured over this fraction of a piece's radius.
_PROBE = 1 / 64
#: A tangent is extended to this many radii of the piece.
_REACH = 2.0


class _Fit(NamedTuple):
    """Pieces and their linear images, as ``enclose.fit`` describes them."""

    centres: Floats
    radius: float
    images: Floats
    edges: Floats
    bend: Floats


class Images:
    """Finds the cells that the image of a cell may meet, on an unfolded grid."""

    def __init__(self, compiled: Stepper, grid: Grid) -> None:
        self._compiled, self._grid, self._box = compiled, grid, geometry(grid)
        self._stencil = enclose.stencil(grid.ndim)
        self._halves = np.array(list(itertools.product((-0.5, 0.5), repeat=grid.ndim))).T
        self._least_radius = 0.5 / 2 ** (_MOST_CUTS // grid.ndim)
        low, high = np.array(grid.bounds).T
        spacing = np.spacing(np.maximum(abs(low), abs(high))) * grid.shape / (high - low)
        self._rounding = _TOUCH + 8 * float(spacing.max())

    def of(self, cells: Integers) -> Integers:
        """Return pairs of an index into ``cells`` and a cell that its image may meet, as two rows.

        Some pairs are repeated.
        """
        centres = self._grid.indices(cells) + 0.5
        return np.hstack(list(self._piece_pairs(np.arange(len(cells)), centres, 0.5)))

    def of_test_points(self, cells: Integers) -> Integers:
        """Return pairs as ``of`` does, but only for the cells next to the test points' images.

        Each cell thus has only a few pairs, however far the step stretches it.
        """
        return self._point_pairs(np.arange(len(cells)), self._grid.indices(cells) + 0.5, 0.5)

    def _point_pairs(self, sources: Integers, centres: Floats, radius: float) -> Integers:
        """Return the (source, cell) pairs for the cells next to each piece's mapped test points."""
        fit = self._fit(centres, radius)
        fit.bend[:] = np.inf
        return self._cells_met(sources, fit, may_cut=False)[0]

    def _blocks(self, n: int) -> Iterator[slice]:
        """Return slices that split ``n`` pieces into blocks of about ``_BLOCK`` test points."""
        size = max(1, _BLOCK // self._stencil.shape[1])
        return (slice(first, first + size) for first in range(0, n, size))

    def _piece_pairs(self, sources: Integers, centres: Floats, radius: float) -> Iterator[Integers]:
        """Yield arrays of (source, cell) pairs for the cells that each piece's image may meet.

        ``centres`` has the shape (ndim, pieces), and ``sources`` labels each piece. A piece on
        which the step is not nearly linear is halved along every axis, recursively. At the smallest
        radius it is covered by its test points and their tangents instead.
        """
        for block in self._blocks(len(sources)):
            fit = self._fit(centres[:, block], radius)
            pairs, is_bent = self._cells_met(sources[block], fit, may_cut=True)
            yield pairs
            if not is_bent.any():
                continue
            bent, middles = sources[block][is_bent], fit.centres[:, is_bent]
            if radius > self._least_radius:
                yield from self._piece_pairs(
                    *_offset_pieces(bent, middles, radius * self._halves), radius / 2
                )
            else:
                spans = (abs(fit.edges).sum(axis=0) + fit.bend)[:, is_bent].max(axis=0)
                yield self._point_pairs(bent, middles, radius)
                yield from self._tangent_pairs(bent, middles, radius, spans)

    def _tangent_pairs(
        self, sources: Integers, centres: Floats, radius: float, spans: Floats
    ) -> Iterator[Integers]:
        """Yield (source, cell) pairs along the step's tangents at each piece's centre and faces.

        This serves the smallest pieces on which the step still bends. The tangents fill the gaps
        between the test points' images on a steep slope, and reach the tip of a cusp. They do not
        bridge a jump, which would link a cell to much of the box.
        """
        offsets = (1 - _PROBE) * radius * self._stencil[:, : 1 + 2 * self._grid.ndim]
        sources, centres = _offset_pieces(sources, centres, offsets)
        # Beside a cusp a tangent is far longer than the whole image, whose size is in ``spans``.
        longest = np.fmin(_REACH * spans, max(self._grid.shape)).repeat(offsets.shape[1])
        for block in self._blocks(len(sources)):
            fit = self._fit(centres[:, block], _PROBE * radius)
            with np.errstate(all="ignore"):
                gain = np.fmin(_REACH / _PROBE, longest[block] / abs(fit.edges).max(axis=(0, 1)))
                fit = fit._replace(edges=fit.edges * np.maximum(gain, 1))
            yield self._cells_met(sources[block], fit, may_cut=False)[0]

    def _fit(self, centres: Floats, radius: float) -> _Fit:
        """Move the test points of each piece, and return a linear fit of the step on each piece.

        Raises the system's error if a piece's random test point has no valid image.
        """
        centres = np.ascontiguousarray(centres)
        (ndim, n), box, stencil = centres.shape, self._box, self._stencil
        points, images = np.empty((2, ndim, n * stencil.shape[1]))
        inner, bend = np.empty((2, ndim, n))
        edges, streams = np.empty((ndim, ndim, n)), np.zeros(points.shape[1], np.int64)
        address = self._compiled.address
        enclose.move(address, box, centres, radius, stencil, inner, points, images, streams)
        # A step such as 1/x may be undefined on an edge, so only the random points must be valid.
        at_random = images[:, -n:]
        is_fault = np.isnan(at_random) | (np.isinf(at_random) & np.c_[list(self._grid.periodic)])
        if is_fault.any():
            raise self._compiled.failure(points[:, -n:][:, is_fault.any(axis=0).argmax()])
        enclose.fit(box, stencil, inner, images, edges, bend)
        return _Fit(centres, radius, images, edges, bend)

    def _cells_met(self, sources: Integers, fit: _Fit, may_cut: bool) -> tuple[Integers, Mask]:
        """Return the (source, cell) pairs that the fitted images meet, and a mask of bent pieces.

        If ``may_cut``, a piece on which the step is not nearly linear gives no pairs, and is marked
        so that the caller can cut it. Otherwise the cells next to its test points are taken.
        """
        is_bent, room = np.empty(len(sources), bool), 4 * fit.images.shape[1]
        while True:
            pairs = np.empty((2, room), np.int64)
            needed = enclose.cells_met(
                self._box, sources, *fit, self._rounding, may_cut, is_bent, pairs
            )
            if needed <= room:
                return pairs[:, :needed].copy(), is_bent
            if needed > _MANY_PAIRS:
                resources.require_memory(64 * needed, "Following so strong a stretch", "lower M")
            room = needed


def _offset_pieces(sources: Integers, centres: Floats, offsets: Floats) -> tuple[Integers, Floats]:
    """Return the sources and centres of new pieces, one at each of ``offsets`` from each centre."""
    moved = centres[:, :, None] + offsets[:, None]
    return sources.repeat(offsets.shape[1]), moved.reshape(len(centres), -1)
