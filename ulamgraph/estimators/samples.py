"""Ulam's classical method: many points in every cell, each moved by one step."""

import numba
import numpy as np

from ulamgraph import progress
from ulamgraph.estimators.plan import Plan
from ulamgraph.kernels import noise
from ulamgraph.kernels.locate import CELLS, HIGH, LOW, PERIODIC, geometry, locate
from ulamgraph.kernels.tally import Tally, network_of
from ulamgraph.network import Network
from ulamgraph.runtime.threads import share_out
from ulamgraph.systems.compiled import move_all

_BLOCK = 1 << 14


def _strides(ndim: int, samples: int) -> np.ndarray:
    """Of a lattice that is regular along the first axis, and a Kronecker sequence along the rest.

    Each cell shifts it at random, so weights are unbiased, with errors near 1/samples
    where independent points would give 1/√samples.
    """
    root = 2.0
    for _ in range(100):
        root = (1 + root) ** (1 / max(ndim, 2))
    return np.array([1 / samples] + [round(root**-axis, 12) for axis in range(1, ndim)])


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _sample(
    address: int,
    first: int,
    samples: int,
    strides: np.ndarray,
    box: np.ndarray,
    folded: bool,
    seed: int,
    points: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Fill ``pairs`` for the samples from ``first`` on. Returns one with a NaN image, or -1."""
    ndim, n = points.shape
    shifts, corner = np.empty(ndim), np.empty(ndim)
    cell, sample = divmod(first, samples)
    for i in range(n):
        if i == 0 or sample == 0:
            rest = np.int64(cell)
            for axis in range(ndim):
                rest, corner[axis] = divmod(rest, np.int64(box[CELLS, axis]))
                shifts[axis] = noise.uniform(seed, cell, 0, axis)
        for axis in range(ndim):
            offset = shifts[axis] + sample * strides[axis]
            offset -= np.floor(offset)
            if folded and axis == ndim - 1 and 2 * corner[axis] + 1 == box[CELLS, axis]:
                offset /= 2  # The top row of an odd fold has half cells.
            unit = (corner[axis] + offset) / box[CELLS, axis]
            points[axis, i] = box[LOW, axis] + unit * (box[HIGH, axis] - box[LOW, axis])
        pairs[0, i] = cell
        cell, sample = (cell + 1, 0) if sample + 1 == samples else (cell, sample + 1)
    images = np.empty_like(points)
    move_all(address, points, images)
    for axis in range(ndim):
        for i in range(n):
            if np.isnan(images[axis, i]) or (box[PERIODIC, axis] and np.isinf(images[axis, i])):
                return i
    locate(images, box, folded, pairs[1])
    return -1


def sample_range(plan: Plan, first: int, last: int, threads: int) -> Network:
    """The counts of samples ``first`` to ``last``, numbered through all cells in order."""
    grid, samples, compiled = plan.grid, plan.spec.samples or 1, plan.compiled
    arguments = (
        samples,
        _strides(grid.ndim, samples),
        geometry(grid),
        bool(grid.fold),
        plan.spec.seed,
    )
    tallies = [Tally(grid) for _ in range(threads)]

    def work(thread: int, start: int) -> None:
        n = min(_BLOCK, last - start)
        points, pairs = np.empty((grid.ndim, n)), np.empty((2, n), np.int64)
        if (failed := _sample(compiled.address, start, *arguments, points, pairs)) >= 0:
            raise compiled.failure(points[:, failed])
        tallies[thread].add(*pairs)

    with progress.task(plan.spec.label, last - first, "points") as advance:
        chunk = 64 * threads * _BLOCK
        for start in range(first, last, chunk):
            share_out(work, range(start, min(start + chunk, last), _BLOCK), threads)
            advance(min(chunk, last - start))
    return network_of(grid, tallies)


def n_points(plan: Plan) -> int:
    return plan.grid.n_cells * (plan.spec.samples or 1)
