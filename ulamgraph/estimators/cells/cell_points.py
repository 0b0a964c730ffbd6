"""Draws the points of the cells method, moves each by one step, and counts where it lands."""

import numpy as np

from ulamgraph.arrays import Integers
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.call_by_address import move_all
from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.tallies import network_of
from ulamgraph.kernels import random_numbers
from ulamgraph.kernels.locate import CELLS, HIGH, LOW, PERIODIC, locate
from ulamgraph.kernels.tally import Tally
from ulamgraph.kernels.threads import share_out
from ulamgraph.network import Network
from ulamgraph.partitions.grid import geometry
from ulamgraph.runtime.batches import Batches, Counter, States
from ulamgraph.spec import Spec
from ulamgraph.systems.stepping.compiled import Compiled

_BLOCK = 1 << 14
#: Enough streams for a cluster to share, and few enough that each fills a block in a stretch.
_MOST_STREAMS, _SHORTEST_STREAM = 256, 4096


def _strides(ndim: int, samples: int) -> np.ndarray:
    """Of a lattice that is regular along the first axis, and a Kronecker sequence along the rest.

    Each cell shifts it at random, so weights are unbiased, with errors near 1/samples
    where independent points would give 1/√samples.
    """
    root = 2.0
    for _ in range(100):
        root = (1 + root) ** (1 / max(ndim, 2))
    return np.array([1 / samples] + [round(root**-axis, 12) for axis in range(1, ndim)])


@kernel(nogil=True, error_model="numpy")
def _sample(
    address: int,
    cells: np.ndarray,
    first: int,
    samples: int,
    strides: np.ndarray,
    box: np.ndarray,
    folded: bool,
    seed: int,
    points: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Fill ``pairs`` for the samples from ``first`` on. Returns one with a NaN image, or -1.

    The samples are those of ``cells``, or of every cell if that is empty.
    """
    ndim, n = points.shape
    done = 0
    while done < n:  # A cell at a time and an axis at a time, so that the inner loop vectorises.
        cell, sample = divmod(first + done, samples)
        cell = cells[cell] if len(cells) else cell
        count, rest = min(samples - sample, n - done), np.int64(cell)
        for axis in range(ndim):
            size, low, width = box[CELLS, axis], box[LOW, axis], box[HIGH, axis] - box[LOW, axis]
            rest, corner = divmod(rest, np.int64(size))
            shift, stride = random_numbers.uniform(seed, cell, 0, axis), strides[axis]
            # The top row of an odd fold has half cells.
            height = 0.5 if folded and axis == ndim - 1 and 2 * corner + 1 == size else 1.0
            own = points[axis, done : done + count]
            for i in range(count):
                offset = shift + (np.float64(sample) + np.int32(i)) * stride
                own[i] = low + (corner + (offset - np.floor(offset)) * height) / size * width
        pairs[0, done : done + count] = cell
        done += count
    images = np.empty_like(points)
    move_all(address, points, images, np.arange(first, first + n), random_numbers.tick(seed, 0))
    locate(images, box, folded, pairs[1])
    for i in range(n):
        for axis in range(ndim if pairs[1, i] < 0 else 0):
            if np.isnan(images[axis, i]) or (box[PERIODIC, axis] and np.isinf(images[axis, i])):
                return i
    return -1


class Samples(Batches):
    """Points are numbered through all cells in order, and each stream is a range of them.

    A stream's state is the number of its next point.
    """

    unit = "points"
    explores = False

    def __init__(self, spec: Spec, compiled: Compiled) -> None:
        self.spec, self._compiled = spec, compiled
        self.partition = grid = grid_of(spec)
        samples = spec.samples or 1
        self._draw_from(np.empty(0, np.int64))
        strides = _strides(grid.ndim, samples)
        self._arguments = samples, strides, geometry(grid), bool(grid.fold), spec.seed

    def _draw_from(self, cells: Integers) -> None:
        """No cells stand for all. Each has the same points, whichever others are drawn from."""
        self.cells = cells
        self.n_transitions = (len(cells) or self.partition.n_cells) * (self.spec.samples or 1)
        self.n_streams = min(_MOST_STREAMS, 1 + self.n_transitions // _SHORTEST_STREAM)

    def start(self) -> States:
        length, left_over = divmod(self.n_transitions, self.n_streams)
        streams = np.arange(self.n_streams, dtype=np.int64)[:, None]
        return streams * length + np.minimum(streams, left_over)

    def check(self, states: States, steps_done: int) -> None:
        if not np.array_equal(states, self.start() + steps_done):
            raise ValueError("its points do not match its steps")

    def transitions(self, first: int, count: int) -> Integers:
        """The sources and the targets of ``count`` points, from number ``first`` on."""
        points, pairs = np.empty((self.partition.ndim, count)), np.empty((2, count), np.int64)
        failed = _sample(self._compiled.address, self.cells, first, *self._arguments, points, pairs)
        if failed >= 0:
            raise self._compiled.failure(points[:, failed])
        return pairs

    def counter(self, threads: int) -> Counter:
        return _SampleCounter(self, threads)


class _SampleCounter(Counter):
    def __init__(self, samples: Samples, threads: int) -> None:
        self._samples = samples
        self._tallies = [Tally(samples.partition.n_cells) for _ in range(threads)]

    def advance(self, states: States, steps: int) -> None:
        def work(thread: int, first: int) -> None:
            for done in range(0, steps, _BLOCK):
                pairs = self._samples.transitions(first + done, min(_BLOCK, steps - done))
                self._tallies[thread].add(*pairs)

        share_out(work, map(int, states[:, 0]), len(self._tallies))
        states[:] = states + steps

    def network(self) -> Network:
        return network_of(self._samples.partition, self._tallies)
