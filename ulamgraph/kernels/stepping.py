"""Calls a system's compiled step by its address, so that one cached kernel serves every system."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_DOUBLES = types.CPointer(types.float64)
#: Points and their images, axis after axis; each point's stream; the tick; how many points.
SIGNATURE = types.void(_DOUBLES, _DOUBLES, types.CPointer(types.int64), types.uint64, types.intp)


@intrinsic
def move_all(_: Any, address: Any, points: Any, images: Any, streams: Any, tick: Any) -> Any:
    """Fill ``images`` for ``points``, both C-ordered with shape (ndim, n).

    A system's random numbers follow from ``streams[i]`` and ``tick``, which ``noise.tick`` gives.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[1:4], values[1:4], strict=True)
        ]
        count = builder.extract_value(arrays[0].shape, 1)
        arguments = [*(array.data for array in arrays), values[4], count]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.void(types.intp, points, images, streams, types.uint64), generate
