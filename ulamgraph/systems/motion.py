"""A system as long orbits follow it, with no regard to the step of any network."""

from dataclasses import dataclass

from ulamgraph.systems.compiled import Compiled


@dataclass(frozen=True)
class Motion:
    """A map's step; or a stretch of a flow, short enough for differences to resolve it."""

    #: It keeps the machine code alive.
    compiled: Compiled
    #: Of a map's ``move_all``, or of a flow's integrator.
    address: int
    #: How many steps the integrator takes in ``duration``, and 0 for a map.
    substeps: int = 0
    #: A driven flow's time runs on from here. None for any other system.
    t0: float | None = None
    duration: float = 1.0
    #: What the integrator adds. A map's noise is part of its step.
    noise: float = 0.0
