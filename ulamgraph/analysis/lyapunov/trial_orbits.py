"""Short trial orbits from all over the box, which show where orbits stay and where chaos is."""

import math

import numpy as np

from ulamgraph.analysis.lyapunov.motion import Motion
from ulamgraph.analysis.lyapunov.tangent_kernel import FAILED, LOST, OUTSIDE
from ulamgraph.analysis.lyapunov.tangent_orbits import Swarm, frame_cost
from ulamgraph.arrays import Floats
from ulamgraph.estimators.trajectory import starts
from ulamgraph.partitions.grid import Grid

#: The steps of a trial orbit, after its burn-in.
LENGTH = 1000
#: An orbit is chaotic if its neighbours separate by more than this many factors of e while it is
#: measured. Those of a regular orbit separate only as a power of time. The value is a judgement.
CHAOTIC = 10
#: The last steps of the burn-in, in which the tangent vector turns to the most unstable direction.
#: The value is a judgement.
_ALIGNING = 200


class Survey:
    """Follows 64 trial orbits, or as few as 8 if they are costly, and holds what each did.

    They start from the ``given`` point, if there is one, and from the points that ingest tries.

    Attributes:
        points: The starts, with shape (orbits, ndim).
        stays: Whether each orbit was never lost, and was in the box for over a tenth of the time.
        failed: Whether each orbit met a NaN in the box. Such an orbit does not stay.
        largest: Each orbit's largest Lyapunov exponent, per step.
        is_chaotic: Whether each orbit stays and is chaotic.
    """

    def __init__(self, motion: Motion, grid: Grid, given: tuple[float, ...] | None, threads: int):
        points = starts.candidates(grid)
        # One tangent vector costs the square of the axes, where a frame costs the cube.
        count = 8 * math.ceil(len(points) / 8 / frame_cost(grid.ndim) ** (2 / 3))
        self.points = points[: 8 if motion.compiled.is_slow else count]
        if given:
            self.points = np.vstack([given, self.points[:-1]])
        groups = self.points.reshape(2, -1, grid.ndim)
        swarm = Swarm(motion, grid, groups, 0, threads, largest_only=True)
        swarm.refuses_nan = False
        swarm.advance(max(0, motion.burn_in - _ALIGNING), tangents=False)
        swarm.advance(_ALIGNING)
        burn_in = swarm.events.copy()
        swarm.clear()
        swarm.advance(LENGTH)
        lost = burn_in[:, LOST] + swarm.events[:, LOST]
        self.stays = ((lost == 0) & (swarm.events[:, OUTSIDE] < 0.9 * LENGTH)).ravel()
        self.failed = (burn_in[:, FAILED] + swarm.events[:, FAILED] > 0).ravel()
        self._never_leaves = self.stays & (burn_in[:, OUTSIDE] == 0).ravel()
        self.largest: Floats = np.maximum(swarm.sums.ravel() / LENGTH, -1e3)
        self.is_chaotic = self.stays & (self.largest * LENGTH > CHAOTIC)

    def default_start(self, prefer_chaos: bool) -> int | None:
        """Return the index of the point to start from by default, or None if no orbit stays.

        That is the first point whose orbit stays, preferring one that does not leave the box during
        the burn-in. With ``prefer_chaos``, a regular orbit gives way to a typical chaotic one.
        """
        if not self.stays.any():
            return None
        first = int(np.argmax(self._never_leaves if self._never_leaves.any() else self.stays))
        if prefer_chaos and self.is_chaotic.any() and not self.is_chaotic[first]:
            return self.median_orbit(self.is_chaotic)
        return first

    def median_orbit(self, among: np.ndarray) -> int:
        """Return the index of the orbit with the median largest exponent, in the mask ``among``."""
        indices = np.flatnonzero(among)
        return int(indices[np.argsort(self.largest[indices])[len(indices) // 2]])
