"""Calls a system's compiled step by its address, so that one cached kernel serves every system."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def move_all(_: Any, address: Any, points: Any, images: Any) -> Any:
    """Call ``CompiledMap.address`` on C-ordered arrays of shape (ndim, n)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, target = (context.make_array(points)(context, builder, v) for v in values[1:])
        kind = ir.FunctionType(ir.VoidType(), [source.data.type, source.data.type, cgutils.intp_t])
        n = builder.extract_value(source.shape, 1)
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [source.data, target.data, n])

    return numba.types.void(numba.types.intp, points, images), generate
