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
from ulamgraph.kernels.threads import run_in_threads
from ulamgraph.network import Network
from ulamgraph.partitions.grid import geometry
from ulamgraph.runtime.batches import Batches, Counter, States
from ulamgraph.spec import Spec
from ulamgraph.systems.stepping.interpreted import LARGE_ARRAY, ON_ARRAYS
from ulamgraph.systems.stepping.stepper import Stepper

# The three sizes are judgements, and change no count.
#: The points that one call of the kernel moves.
_BLOCK = 1 << 14
#: The most streams: enough for a cluster to share, and few enough that each fills whole blocks.
_MOST_STREAMS = 256
#: A run gets one more stream for each this many points.
_SHORTEST_STREAM = 4096

#: Ranges of sample points: the first number of each, and their common length.
Block = tuple[Integers, int]


def _strides(ndim: int, samples: int) -> np.ndarray:
    """Return the step along each axis from one sample point of a cell to the next, in cell widths.

    Point i lies at (shift + i * strides) mod 1. The first stride is 1/samples. Axis a > 0 has the
    stride r^-a, where r^ndim = r + 1, which gives a Kronecker sequence. Each cell has a random
    shift, so weights are unbiased, with errors near 1/samples where independent points would give
    1/√samples.
    """
    root = 2.0
    for _ in range(100):
        root = (1 + root) ** (1 / max(ndim, 2))
    return np.array([1 / samples] + [round(root**-axis, 12) for axis in range(1, ndim)])


@kernel(nogil=True, error_model="numpy")
def _sample(
    address: int,
    cells: np.ndarray,
    firsts: np.ndarray,
    samples: int,
    strides: np.ndarray,
    box: np.ndarray,
    folded: bool,
    seed: int,
    points: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Draw n sample points, and move each by one step of the system.

    The points form equally long ranges of numbers, which begin at ``firsts``. This fills
    ``points``, of shape (ndim, n), and ``pairs``, of shape (2, n), which gets the source and target
    cell of each point. Points are numbered through ``cells``, with ``samples`` in each, or through
    the whole grid if ``cells`` is empty. ``address`` is that of the compiled step. Returns the
    index of a point whose image is NaN, or infinite on a periodic axis; or else -1.
    """
    ndim, n = points.shape
    length, numbers, done = n // len(firsts), np.empty(n, np.int64), 0
    for part, first in enumerate(firsts):
        numbers[part * length : (part + 1) * length] = np.arange(first, first + length)
    while done < n:  # A cell at a time and an axis at a time, so that the inner loop vectorises.
        cell, sample = divmod(numbers[done], samples)
        cell = cells[cell] if len(cells) else cell
        count, rest = min(samples - sample, length - done % length), np.int64(cell)
        for axis in range(ndim):
            size, low, width = box[CELLS, axis], box[LOW, axis], box[HIGH, axis] - box[LOW, axis]
            rest, corner = divmod(rest, np.int64(size))
            shift, stride = random_numbers.uniform(seed, cell, 0, axis), strides[axis]
            # The top row of an odd fold has half cells.
            height = 0.5 if folded and axis == ndim - 1 and 2 * corner + 1 == size else 1.0
            row = points[axis, done : done + count]
            for i in range(count):
                offset = shift + (np.float64(sample) + np.int32(i)) * stride
                row[i] = low + (corner + (offset - np.floor(offset)) * height) / size * width
        pairs[0, done : done + count] = cell
        done += count
    images = np.empty_like(points)
    move_all(address, points, images, numbers, random_numbers.tick(seed, 0))
    locate(images, box, folded, pairs[1])
    for i in range(n):
        for axis in range(ndim if pairs[1, i] < 0 else 0):
            if np.isnan(images[axis, i]) or (box[PERIODIC, axis] and np.isinf(images[axis, i])):
                return i
    return -1


class Samples(Batches):
    """The work of the cells method, split into streams of sample points.

    Points are numbered through all cells in order, and each stream is a range of those numbers. A
    stream's state is the number of its next point.
    """

    unit = "points"
    explores = False

    def __init__(self, spec: Spec, compiled: Stepper) -> None:
        self.spec, self._compiled, self.is_slow = spec, compiled, compiled.is_slow
        self.partition = grid = grid_of(spec)
        self.smallest_stretch = LARGE_ARRAY if spec.runner == ON_ARRAYS else 1
        samples = spec.samples or 1
        self._draw_from(np.empty(0, np.int64))
        strides = _strides(grid.ndim, samples)
        self._arguments = samples, strides, geometry(grid), bool(grid.fold), spec.seed

    def _draw_from(self, cells: Integers) -> None:
        """Restrict the sampling to ``cells``, or sample the whole grid if ``cells`` is empty.

        A cell has the same points whichever other cells are sampled.
        """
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

    def blocks(self, states: States, steps: int) -> list[Block]:
        """Split the next ``steps`` points of each stream into the blocks that move in one call.

        Python takes all the streams together, since each call of the function is costly.
        """
        firsts = states[:, 0].astype(np.int64)
        groups = [firsts] if self.is_slow else list(firsts[:, None])
        length = max(1, _BLOCK // len(groups[0]))
        return [
            (group + done, min(length, steps - done))
            for group in groups
            for done in range(0, steps, length)
        ]

    def transitions(self, firsts: Integers, length: int) -> Integers:
        """Move ``length`` points from each of ``firsts`` on; return rows of sources and targets."""
        count, address = len(firsts) * length, self._compiled.address
        points, pairs = np.empty((self.partition.ndim, count)), np.empty((2, count), np.int64)
        failed = _sample(address, self.cells, firsts, *self._arguments, points, pairs)
        if failed >= 0:
            raise self._compiled.failure(points[:, failed])
        return pairs

    def counter(self, threads: int) -> Counter:
        return _SampleCounter(self, 1 if self.is_slow else threads)


class _SampleCounter(Counter):
    """Counts the transitions of sample points, in one tally for each thread."""

    def __init__(self, samples: Samples, threads: int) -> None:
        self._samples = samples
        self._tallies = [Tally(samples.partition.n_cells) for _ in range(threads)]

    def advance(self, states: States, steps: int) -> None:
        """Move and count the next ``steps`` points of each stream, and update ``states``."""

        def work(thread: int, block: Block) -> None:
            self._tallies[thread].add(*self._samples.transitions(*block))

        run_in_threads(work, self._samples.blocks(states, steps), len(self._tallies))
        states[:] = states + steps

    def network(self) -> Network:
        """Return the network of all threads' counts so far."""
        return network_of(self._samples.partition, self._tallies)
