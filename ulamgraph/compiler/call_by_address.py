"""Calls a system's compiled step by its address, so that one cached kernel serves every system."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_DOUBLES = types.CPointer(types.float64)
#: The arguments of a compiled map: the points and their images, both stored axis after axis; each
#: point's random stream number; the tick (a hash of the seed and the step); the number of points.
SIGNATURE = types.void(_DOUBLES, _DOUBLES, types.CPointer(types.int64), types.uint64, types.intp)
#: A flow's integrator also takes its number of steps, the start time, the duration and the noise.
FLOW_SIGNATURE = types.void(*SIGNATURE.args, types.intp, *[types.float64] * 3)


@intrinsic
def move_all(_: Any, address: Any, points: Any, images: Any, streams: Any, tick: Any) -> Any:
    """Call the compiled map at ``address``, to fill ``images`` with the images of ``points``.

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
    """Emit the LLVM call to the address, with arrays as pointers and the clock as three floats."""
    arrays = [
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[1:4], values[1:4], strict=True)
    ]
    count = builder.extract_value(arrays[0].shape, 1)
    arguments = [*(array.data for array in arrays), values[4], count]
    if len(values) > 5:
        arguments += [values[5], *cgutils.unpack_tuple(builder, values[6])]
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)
