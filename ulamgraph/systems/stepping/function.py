"""What the steps of maps and flows need of a function, whether Numba or Python runs it."""

import math
import types
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.compiler.call_by_address import Loop
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Partition
from ulamgraph.systems.stepping.translation.jit import place_of
from ulamgraph.systems.user.evaluation import as_point


@dataclass(frozen=True)
class Schedule:
    """How a flow is integrated over one step of the network."""

    #: The start and the duration of each segment of time. There are several only for a rough drive.
    segments: tuple[tuple[float, float], ...]
    #: The number of equal Runge-Kutta steps in each segment.
    steps: int

    @property
    def total_steps(self) -> int:
        return self.steps * len(self.segments)


class Function:
    """A map or a velocity, with its axes and the values of its parameters."""

    axes: tuple[str, ...]
    #: A driven flow's include the time.
    params: dict[str, float]
    #: How it is run, as a spec records it. None is Numba, on the code as the user wrote it.
    runner: str | None

    @property
    def code(self) -> types.CodeType:
        """The code of the user's function, which messages point at."""
        raise NotImplementedError

    @property
    def is_random(self) -> bool:
        """Whether it draws random numbers."""
        raise NotImplementedError

    def call(self, point: Floats, params: dict[str, float]) -> Any:
        """Return what the function gives at one point, or raise what it raises."""
        raise NotImplementedError

    def map_loop(self, noise: float) -> Loop:
        """Return the loop that moves points by the map, with ``call_by_address.SIGNATURE``."""
        raise NotImplementedError

    def integrator(self, grid: Partition, is_noisy: bool) -> Loop:
        """Return the Runge-Kutta loop for the velocity, with ``call_by_address.FLOW_SIGNATURE``."""
        raise NotImplementedError

    def flow_loop(self, integrator: Loop, schedule: Schedule, noise: float) -> Loop:
        """Return the loop that calls ``integrator`` on each segment, with a map's signature."""
        raise NotImplementedError

    def seconds(self, n_points: int) -> float:
        """Estimate the time to evaluate so many points at once. Compiled code counts as 0."""
        return 0.0

    def affordable(self, seconds: float, n_points: int, calls: float = 1) -> float:
        """Return how many times ``calls`` evaluations of ``n_points`` fit into ``seconds``."""
        cost = calls * self.seconds(n_points)
        return seconds / cost if cost else math.inf

    @property
    def place(self) -> str:
        """Its name, file and line, for messages."""
        return place_of(self.code)

    def values_at(self, points: Floats, params: dict[str, float]) -> Floats:
        """Evaluate the function at a few ``points`` (ndim, n), with NaN where a call fails."""
        values = np.full(points.shape, np.nan)
        for i, point in enumerate(points.T):
            try:
                values[:, i] = self.value_at(point, params)
            except Exception:
                continue
        return values

    def value_at(self, point: Floats, params: dict[str, float]) -> Any:
        """Return a float for each axis. Raises if the function does, or gives anything else."""
        result = self.call(point, params)
        parts = result if type(result) is tuple else (result,)
        if len(parts) == len(point) and all(type(part) is float for part in parts):
            return parts
        if (value := as_point(result, len(point))) is None:
            raise MalformedResult(result)
        return value

    def failure(self, point: Floats, **values: float) -> InputError:
        """Return the error that explains why the function has no finite value at ``point``.

        ``values`` override parameters, such as a flow's time.
        """
        try:
            value = np.ravel(self.value_at(point, self.params | values)).tolist()
            fault = f"yields NaN or infinity, {value},"
        except MalformedResult as error:
            result = error.args[0]
            is_sized = isinstance(result, tuple | list | float | np.ndarray)
            given = (
                f"{np.size(np.array(result, object))} value(s)" if is_sized else repr(result)[:40]
            )
            fault = f"returns {given} for {len(point)} axes"
        except Exception as error:
            fault = f"raises {type(error).__name__} ({error}){self._line_of(error)}"
        named = [*zip(self.axes, point, strict=True), *values.items()]
        place = ", ".join(f"{name}={float(value)!r}" for name, value in named)
        return InputError(f"{self.place} {fault} at the point {place}; fix it or the bounds.")

    def _line_of(self, error: Exception) -> str:
        """Return " at line N" for the last line of the user's file in the traceback, or else ""."""
        line, frame = "", error.__traceback__
        while frame:
            if frame.tb_frame.f_code.co_filename == self.code.co_filename:
                line = f" at line {frame.tb_lineno}"
            frame = frame.tb_next
        return line


class MalformedResult(Exception):
    """A function returned its argument, which is not one number for each axis."""
