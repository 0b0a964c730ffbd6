"""Sixteen float32 values in the bits of one vector of ``vectors``, for a quick first estimate.

Products may be fused, so the last bits differ between CPUs, and must decide nothing.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from ulamgraph.arrays import Floats
from ulamgraph.compiler import vectors

WIDTH = 2 * vectors.WIDTH
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(32), WIDTH)


def doubled(values: ArrayLike) -> Floats:
    """Each value as two equal float32 in the bits of a float64, which then fills every lane."""
    singles = np.asarray(values, np.float32)
    return np.ascontiguousarray(singles.repeat(2, axis=-1)).view(np.float64)


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Any]:
    def as_singles(builder: Any, *values: Any) -> Any:
        result = emit(builder, *(builder.bitcast(value, _VECTOR) for value in values))
        return builder.bitcast(result, values[0].type)

    return vectors.lanewise(as_singles, *kinds)


def _call(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    suffix = f"v{WIDTH}{'f' if vector == _VECTOR else 'i'}32"
    kind = ir.FunctionType(vector, [vector] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


def _by_bits(name: str) -> Callable[..., Any]:
    """Floats with no sign are in the order of their bits. Compared as floats and then stored, they
    would become a masked store, which is very slow on AMD's processors.
    """

    def emit(builder: Any, *vectors: Any) -> Any:
        return _call(builder, name, *(builder.bitcast(vector, _BITS) for vector in vectors))

    return emit


@intrinsic
def zeros(_: Any) -> Any:
    return vectors.lanewise(lambda builder: vectors.VECTOR(None))


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Of values that are not negative."""
    return _lanewise(_by_bits("umin"), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Of values that are not negative."""
    return _lanewise(_by_bits("umax"), a, b)


@intrinsic
def if_less(_: Any, a: Any, b: Any, value: Any) -> Any:
    """``value`` where ``a < b``, and 0 elsewhere."""

    def emit(builder: Any, a: Any, b: Any, value: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), value, _VECTOR(None))

    return _lanewise(emit, a, b, value)


@intrinsic
def add_square(_: Any, total: Any, a: Any, b: Any) -> Any:
    """``total + (a - b)²``."""

    def emit(builder: Any, total: Any, a: Any, b: Any) -> Any:
        gap = builder.fsub(b, a)
        return _call(builder, "fmuladd", gap, gap, total)

    return _lanewise(emit, total, a, b)


@intrinsic
def add_square_round(_: Any, total: Any, a: Any, b: Any, period: Any) -> Any:
    """The same, the short way round a circle."""

    def emit(builder: Any, total: Any, a: Any, b: Any, period: Any) -> Any:
        gap = _call(builder, "fabs", builder.fsub(b, a))
        rest = builder.fsub(period, gap)
        gap = builder.select(builder.fcmp_ordered("<", gap, rest), gap, rest)
        return _call(builder, "fmuladd", gap, gap, total)

    return _lanewise(emit, total, a, b, period)
