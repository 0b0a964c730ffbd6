"""Operates on sixteen float32 values, which are packed into one vector of ``vectors``.

Products may be fused, so the last bits differ between CPUs. Use the results only as a quick
estimate, and never let their last bits decide an answer.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from ulamgraph.arrays import Floats
from ulamgraph.compiler import vectors
from ulamgraph.compiler.arithmetic import call_llvm

WIDTH = 2 * vectors.WIDTH
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(32), WIDTH)


def packed_twice(values: ArrayLike) -> Floats:
    """Round each value to float32, and pack two copies of it into the bits of one float64.

    An operation of this module copies such a float64 scalar to all sixteen float32 lanes.
    """
    rounded = np.asarray(values, np.float32)
    return np.ascontiguousarray(rounded.repeat(2, axis=-1)).view(np.float64)


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Any]:
    """Return the Numba signature and code generator of an operation on sixteen float32 lanes.

    ``emit(builder, *vectors)`` builds the operation, and ``kinds`` are its arguments' Numba types.
    """

    def emit_on_float32(builder: Any, *values: Any) -> Any:
        result = emit(builder, *(builder.bitcast(value, _VECTOR) for value in values))
        return builder.bitcast(result, values[0].type)

    return vectors.lanewise(emit_on_float32, *kinds)


def _emitter_on_bits(name: str) -> Callable[..., Any]:
    """Return a function that emits the integer intrinsic ``name`` on two float vectors' bits.

    Non-negative floats have the same order as their bits, so "umin" and "umax" work on them. A
    float comparison followed by a store would become a masked store, which is very slow on AMD's
    processors.
    """

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return call_llvm(builder, name, builder.bitcast(a, _BITS), builder.bitcast(b, _BITS))

    return emit


@intrinsic
def zeros(_: Any) -> Any:
    """Return a vector of zeros."""
    return vectors.lanewise(lambda builder: vectors.VECTOR(None))


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Return the smaller value in each lane. No value may be negative."""
    return _lanewise(_emitter_on_bits("umin"), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the larger value in each lane. No value may be negative."""
    return _lanewise(_emitter_on_bits("umax"), a, b)


@intrinsic
def if_less(_: Any, a: Any, b: Any, value: Any) -> Any:
    """Return ``value`` where ``a < b``, and 0 elsewhere."""

    def emit(builder: Any, a: Any, b: Any, value: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), value, _VECTOR(None))

    return _lanewise(emit, a, b, value)


@intrinsic
def add_square(_: Any, total: Any, a: Any, b: Any) -> Any:
    """Return ``total + (a - b)²``."""

    def emit(builder: Any, total: Any, a: Any, b: Any) -> Any:
        gap = builder.fsub(b, a)
        return call_llvm(builder, "fmuladd", gap, gap, total)

    return _lanewise(emit, total, a, b)


@intrinsic
def add_periodic_square(_: Any, total: Any, a: Any, b: Any, period: Any) -> Any:
    """Return ``total + d²``, for the distance d from a to b on a circle of length ``period``."""

    def emit(builder: Any, total: Any, a: Any, b: Any, period: Any) -> Any:
        gap = call_llvm(builder, "fabs", builder.fsub(b, a))
        rest = builder.fsub(period, gap)
        gap = builder.select(builder.fcmp_ordered("<", gap, rest), gap, rest)
        return call_llvm(builder, "fmuladd", gap, gap, total)

    return _lanewise(emit, total, a, b, period)
