"""Groups of orbits that carry tangent frames. No result depends on the number of threads."""

import copy
from collections.abc import Callable

import numpy as np

from ulamgraph.analysis.lyapunov import tangent_kernel
from ulamgraph.analysis.lyapunov.motion import Motion
from ulamgraph.arrays import Floats
from ulamgraph.estimators.trajectory import scales
from ulamgraph.kernels.threads import run_in_threads
from ulamgraph.partitions.grid import Grid

#: The finite-difference step, as a share of the box. At this size the rounding error is near 1e-10,
#: and the truncation error of a central difference is no larger.
_DIFFERENCE_STEP = 2.0**-20
#: An orbit counts as lost once it is this many box widths outside the box. This is a judgement.
_FENCE = 10
#: The work in one call of the kernel, in integrator steps. It bounds the wait after Ctrl-C.
_STEPS_PER_CALL = 1 << 18


class Swarm:
    """Orbits with tangent frames, which start from ``points`` of shape (groups, orbits, ndim).

    A lost orbit is replaced by a clone of another orbit in its group. With an ``offset``, an orbit
    is lost as soon as it leaves the box, and a clone is displaced by up to that share of the box.
    Without one, an orbit may stray outside the box and return.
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
        step = np.maximum(
            _DIFFERENCE_STEP * 2 ** np.floor(np.log2(width)), np.sqrt(least * width) / 16
        )
        dither = np.minimum(scales.DITHER * np.maximum(width, reach), scales.dither_limit(grid))
        # The order of the rows is that of LOW, HIGH, ... in tangent_kernel.
        rows = low, high, grid.periodic, low - margin, high + margin, step, least, dither
        self._axes = np.array([*rows, (offset or 1e-6) * width], float)
        # Start from a random frame. A triangular Jacobian would keep a frame that lies along the
        # axes there, so its first vector might never find the most unstable direction.
        tilted = np.linalg.qr(np.random.default_rng(0).normal(size=(ndim, ndim)))[0]
        self._frames = np.tile(tilted[:, :, None], (groups, 1, 1, count))
        self._points = points.transpose(0, 2, 1).copy()
        self._streams = np.arange(groups * count).reshape(groups, count)
        self.age = 0
        self.clear()

    def clear(self) -> None:
        """Reset the summed stretching and the event counts to zero. The orbits stay as they are."""
        #: The logarithm of the stretching, with shape (groups, ndim, orbits).
        self.sums = np.zeros_like(self._points)
        #: Counts of the kernel's LOST, OUTSIDE, ROUGH and EXTINCT, with shape (groups, 4, orbits).
        self.events = np.zeros((len(self._streams), 4, self._streams.shape[1]), np.int64)

    def stagger(self, steps: int) -> None:
        """Advance each orbit by a random number of steps below ``steps``, to put them out of phase.

        Orbits that start together can keep in phase long after they have separated, as Rössler's
        do, and would share an error that their scatter does not show. A driven flow is left alone,
        because all its orbits share one clock.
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
        """Return a copy that follows the same orbits, but computes their Jacobians differently.

        Its finite differences are 8 times as long, and take twice the integrator's steps. The
        change in the exponents estimates the numerical bias.
        """
        twin = copy.deepcopy(self, {id(self._motion): self._motion})
        twin._axes[tangent_kernel.STEP] *= 8
        if not self._motion.noise:  # With other substeps the noise would be different.
            twin._substeps = self._motion.substeps, 2 * self._motion.substeps
        return twin

    def advance(self, steps: int, done: Callable[[float], None] = lambda _: None) -> None:
        """Advance every orbit by ``steps`` steps, and add to ``sums`` and ``events``.

        ``done`` is called now and then with the steps just taken, summed over all orbits. Raises if
        the system gives NaN for a point in the box.
        """
        motion, end = self._motion, self.age + steps
        at_once = max(1, _STEPS_PER_CALL // (max(1, motion.substeps) * self._streams.shape[1]))
        clock = float(motion.t0 or 0), float(motion.duration), float(motion.noise)
        fixed = motion.address, self._substeps, clock, self._axes, self._seed
        failures: dict[int, int] = {}

        def advance_group(_: int, group: int) -> None:
            """Run the kernel once on one group of orbits, and record any orbit that gives NaN."""
            ages = self.age, min(self.age + at_once, end)
            state = self._points[group], self._frames[group], self.sums[group], self.events[group]
            if (orbit := tangent_kernel.follow(*fixed, self._streams[group], ages, *state)) >= 0:
                failures[group] = orbit

        while self.age < end:
            run_in_threads(advance_group, range(len(self._streams)), self._threads)
            if failures:
                group, orbit = min(failures.items())
                raise motion.compiled.failure(self._points[group, :, orbit])
            taken = min(at_once, end - self.age)
            self.age += taken
            done(taken * self._streams.size)
