"""Groups of orbits that carry tangent frames. No result depends on the number of threads."""

import copy
from collections.abc import Callable

import numpy as np

from ulamgraph.analysis.lyapunov import tangent_kernel
from ulamgraph.analysis.lyapunov.motion import Motion
from ulamgraph.arrays import Floats, Integers
from ulamgraph.estimators.trajectory import scales
from ulamgraph.kernels.threads import share_out
from ulamgraph.partitions.grid import Grid

#: The difference step, as a share of the box: its rounding and its truncation are both near 1e-10.
_STEP = 2.0**-20
#: An orbit that strays this many widths from the box is not coming back.
_FENCE = 10
#: The work of one call of the kernel, in steps of the integrator. Ctrl-C waits for no more.
_AT_ONCE = 1 << 18


class Swarm:
    """Orbits from ``points``, of shape (groups, orbits, ndim).

    With an ``offset`` an orbit is lost as it leaves the box, and is replaced by a clone of another
    in its group, moved by up to that share of the box. Without, it may stray and return.
    """

    def __init__(
        self, motion: Motion, grid: Grid, points: Floats, seed: int, threads: int, offset: float = 0
    ) -> None:
        self._motion, self._seed, self._threads = motion, seed, threads
        self._substeps = motion.substeps, motion.substeps
        groups, count, ndim = points.shape
        low, high = np.array(grid.bounds).T
        width, reach = high - low, np.maximum(abs(low), abs(high))
        margin, least = (0 if offset else _FENCE) * width, 16 * np.spacing(reach)
        step = np.maximum(_STEP * 2 ** np.floor(np.log2(width)), np.sqrt(least * width) / 16)
        dither = np.minimum(scales.DITHER * np.maximum(width, reach), scales.dither_limit(grid))
        rows = low, high, grid.periodic, low - margin, high + margin, step, least, dither
        self._axes = np.array([*rows, (offset or 1e-6) * width], float)
        # A frame along the axes would stay there under a triangular Jacobian, in any order.
        tilted = np.linalg.qr(np.random.default_rng(0).normal(size=(ndim, ndim)))[0]
        self._frames = np.tile(tilted[:, :, None], (groups, 1, 1, count))
        self._points = points.transpose(0, 2, 1).copy()
        self._streams = np.arange(groups * count).reshape(groups, count)
        self.age = 0
        self.clear()

    def clear(self) -> None:
        """Forgets the stretching and the events so far."""
        #: The logarithm of the stretching, with shape (groups, ndim, orbits).
        self.sums = np.zeros_like(self._points)
        self._events = np.zeros((len(self._streams), 4, self._streams.shape[1]), np.int64)

    def count(self, event: int) -> Integers:
        """One of the kernel's events, with shape (groups, orbits)."""
        return self._events[:, event].copy()

    def stagger(self, steps: int) -> None:
        """Moves each orbit on by its own number of steps, up to ``steps``.

        Orbits that start together can keep in phase long after they have parted, as Rössler's do,
        and would share an error that their scatter does not show. A drive has one clock for all.
        """
        if self._motion.t0 is not None:
            return
        delays = np.random.default_rng(self._seed).integers(steps, size=self._streams.shape)
        began, kept = self.age, self._points.copy()
        for delay in np.unique(delays).tolist():
            self.advance(began + delay - self.age)
            kept = np.where((delays == delay)[:, None], self._points, kept)
        self._points = np.ascontiguousarray(kept)

    def twin(self) -> "Swarm":
        """It takes the same orbits, with longer differences and a finer integrator for them."""
        twin = copy.deepcopy(self, {id(self._motion): self._motion})
        twin._axes[tangent_kernel.STEP] *= 8
        if not self._motion.noise:  # Other steps would draw another path of the noise.
            twin._substeps = self._motion.substeps, 2 * self._motion.substeps
        return twin

    def advance(self, steps: int, done: Callable[[float], None] = lambda _: None) -> None:
        """``done`` is told of the steps of all orbits."""
        motion, end = self._motion, self.age + steps
        at_once = max(1, _AT_ONCE // (max(1, motion.substeps) * self._streams.shape[1]))
        clock = float(motion.t0 or 0), float(motion.duration), float(motion.noise)
        fixed = motion.address, self._substeps, clock, self._axes, self._seed
        failures: dict[int, int] = {}

        def work(_: int, group: int) -> None:
            ages = self.age, min(self.age + at_once, end)
            state = self._points[group], self._frames[group], self.sums[group], self._events[group]
            if (lane := tangent_kernel.follow(*fixed, self._streams[group], ages, *state)) >= 0:
                failures[group] = lane

        while self.age < end:
            share_out(work, range(len(self._streams)), self._threads)
            if failures:
                group, lane = min(failures.items())
                raise motion.compiled.failure(self._points[group, :, lane])
            taken = min(at_once, end - self.age)
            self.age += taken
            done(taken * self._streams.size)
