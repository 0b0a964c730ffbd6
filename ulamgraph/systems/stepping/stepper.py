"""One step of a system, as a loop over many points that the kernels call by its address."""

from ulamgraph.arrays import Floats
from ulamgraph.compiler.call_by_address import Loop
from ulamgraph.errors import InputError
from ulamgraph.systems.stepping.function import Function


class Stepper:
    """The base class of the steps of maps and flows, which are pickled for Dask's workers."""

    function: Function
    #: It moves many points by one step.
    _loop: Loop
    #: How many times one step evaluates the function.
    calls: int = 1
    #: Warnings about the accuracy or the speed of the step.
    warnings: tuple[str, ...] = ()

    @property
    def address(self) -> int:
        """The loop's address, for ``call_by_address.move_all``. Valid while this object lives."""
        return self._loop.address

    @property
    def is_slow(self) -> bool:
        """Whether Python runs the function. More threads then do not help."""
        return self.function.seconds(1) > 0

    def affordable(self, seconds: float, n_points: int) -> float:
        """Return how many steps of ``n_points`` at once fit into ``seconds``; inf if compiled."""
        return self.function.affordable(seconds, n_points, self.calls)

    def failure(self, point: Floats) -> InputError:
        """Return the error that explains why ``point`` has no finite image."""
        return self.function.failure(point)

    @property
    def burn_in_steps(self) -> int:
        """The burn-in, in steps, that nearby orbits of a flow need to separate. 0 for a map."""
        return 0

    def require_repeatable(self) -> None:
        """Raise InputError unless repeating the step follows a true orbit of the system."""


class MapStepper(Stepper):
    """The step of a map, with Gaussian noise of the deviation ``noise`` along every axis."""

    def __init__(self, function: Function, noise: float = 0.0) -> None:
        self.function, self._noise = function, noise
        self._loop = function.map_loop(noise)

    def __reduce__(self) -> tuple[object, ...]:
        return MapStepper, (self.function, self._noise)
