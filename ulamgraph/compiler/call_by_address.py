"""Calls a system's compiled step by its address, so that one cached kernel serves every system."""

import ctypes
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_DOUBLES = types.CPointer(types.float64)
#: The arguments of a compiled map: its parameters; the points and their images, both stored axis
#: after axis; each point's random stream number; the tick (a hash of the seed and the step); the
#: number of points.
SIGNATURE = types.void(*[_DOUBLES] * 3, types.CPointer(types.int64), types.uint64, types.intp)
#: A flow's integrator also takes its number of steps, the start time, the duration and the noise.
FLOW_SIGNATURE = types.void(*SIGNATURE.args, types.intp, *[types.float64] * 3)


@dataclass(frozen=True)
class Loop:
    """Machine code that moves points, and the values of the parameters to call it with.

    The parameters are data, so one compilation serves every value of them.
    """

    #: A Numba cfunc, or anything else with its ``address`` and ``ctypes``.
    code: Any
    parameters: tuple[float, ...] = ()
    #: The code's address in the first eight bytes, and then the parameters.
    _record: np.ndarray = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_record", np.array([0.0, *self.parameters]))
        self._record.view(np.uint64)[0] = self.code.address

    @property
    def address(self) -> int:
        """The address for ``move_all`` or ``integrate_all``. Valid while this object lives."""
        return int(self._record.ctypes.data)

    def call(self, *arguments: Any) -> None:
        """Call the code from Python, with the ``arguments`` that follow the parameters."""
        parameters = self._record[1:].ctypes.data_as(ctypes.POINTER(ctypes.c_double))
        self.code.ctypes(parameters, *arguments)


@intrinsic
def move_all(_: Any, address: Any, points: Any, images: Any, streams: Any, tick: Any) -> Any:
    """Call the map's ``Loop`` at ``address``, to fill ``images`` with the images of ``points``.

    Both arrays are C-ordered, with shape (ndim, n). The random numbers for point i depend only on
    ``streams[i]`` and on ``tick``, which comes from ``random_numbers.tick``.
    """
    return types.void(types.intp, points, images, streams, types.uint64), _emit_call


@intrinsic
def integrate_all(
    _: Any, address: Any, points: Any, images: Any, streams: Any, tick: Any, steps: Any, clock: Any
) -> Any:
    """Call the flow's integrator at ``address``, to fill ``images`` with where ``points`` end.

    It takes ``steps`` Runge-Kutta steps, and ``clock`` is (start time, duration, noise). The other
    arguments are those of ``move_all``.
    """
    arguments = types.intp, points, images, streams, types.uint64, types.intp, clock
    return types.void(*arguments), _emit_call


def _emit_call(context: Any, builder: Any, signature: Any, values: Any) -> None:
    """Emit the LLVM call to a ``Loop``, with arrays as pointers and the clock as three floats."""
    record = builder.inttoptr(values[0], ir.IntType(64).as_pointer())
    parameters = builder.bitcast(cgutils.gep(builder, record, 1), ir.DoubleType().as_pointer())
    arrays = [
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[1:4], values[1:4], strict=True)
    ]
    count = builder.extract_value(arrays[0].shape, 1)
    arguments = [parameters, *(array.data for array in arrays), values[4], count]
    if len(values) > 5:
        arguments += [values[5], *cgutils.unpack_tuple(builder, values[6])]
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(builder.inttoptr(builder.load(record), kind.as_pointer()), arguments)
