"""Short orbits from all over the box: which stay, and which are chaotic."""

import numpy as np

from ulamgraph.analysis.lyapunov import tangent_kernel
from ulamgraph.analysis.lyapunov.motion import Motion
from ulamgraph.analysis.lyapunov.tangent_orbits import Swarm
from ulamgraph.arrays import Floats
from ulamgraph.estimators.trajectory import starts
from ulamgraph.partitions.grid import Grid

LENGTH = 1000
#: Over a stretch after the first, a regular orbit's neighbours part by fewer factors of e.
CHAOTIC = 10


class Survey:
    """Its points are the ``given`` start, if there is one, and then those that ingest tries."""

    def __init__(self, motion: Motion, grid: Grid, given: tuple[float, ...] | None, threads: int):
        self.points = starts.candidates(grid)
        if given:
            self.points = np.vstack([given, self.points[:-1]])
        swarm = Swarm(motion, grid, self.points.reshape(2, -1, grid.ndim), 0, threads)
        swarm.advance(starts.BURN_IN)
        lost, early = swarm.count(tangent_kernel.LOST), swarm.count(tangent_kernel.OUTSIDE)
        swarm.clear()
        swarm.advance(LENGTH)
        lost, late = lost + swarm.count(tangent_kernel.LOST), swarm.count(tangent_kernel.OUTSIDE)
        self.stays = ((lost == 0) & (late < 0.9 * LENGTH)).ravel()
        self._never_leaves = self.stays & (early == 0).ravel()
        #: Of each orbit, for one step.
        self.largest: Floats = np.maximum(swarm.sums.max(axis=1).ravel() / LENGTH, -1e3)
        self.is_chaotic = self.stays & (self.largest * LENGTH > CHAOTIC)

    def usual(self, prefer_chaos: bool) -> int | None:
        """The point that trajectories start from, or a chaotic one in place of a regular."""
        if not self.stays.any():
            return None
        first = int(np.argmax(self._never_leaves if self._never_leaves.any() else self.stays))
        if prefer_chaos and self.is_chaotic.any() and not self.is_chaotic[first]:
            return self.typical(self.is_chaotic)
        return first

    def typical(self, among: np.ndarray) -> int:
        """The one whose exponent is the median."""
        some = np.flatnonzero(among)
        return int(some[np.argsort(self.largest[some])[len(some) // 2]])
