"""Gives Numba a vector of eight float64 values, a prefetch and an atomic addition.

LLVM's loop vectoriser gives up on a loop that also increments a table, so the counting kernel uses
explicit vectors. LLVM lowers them to whatever the CPU has (one AVX-512 register, two of AVX2, or
scalars). Every operation rounds as IEEE 754 says and none is reassociated, so all CPUs produce the
same bits.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from ulamgraph.compiler.arithmetic import broadcast, call_llvm

WIDTH = 8
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_I32 = ir.IntType(32)


class _VectorType(types.Type):
    """The Numba type of a vector of ``WIDTH`` float64 values."""

    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


_NUMBA_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba to represent a ``_VectorType`` as an LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return an intrinsic's arguments as LLVM vectors, copying each scalar to every lane."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _NUMBA_VECTOR:
            value = broadcast(builder, context.cast(builder, value, kind, types.float64), WIDTH)
        vectors.append(value)
    return vectors


def lanewise(emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Any]:
    """Return the Numba signature and code generator of an operation that gives a vector.

    ``emit(builder, *vectors)`` builds the operation, and ``kinds`` are its arguments' Numba types.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_vectors(context, builder, signature, values))

    return _NUMBA_VECTOR(*kinds), generate


def _intrinsic_emitter(name: str) -> Callable[..., Any]:
    """Return an ``emit`` function for ``lanewise`` that calls the intrinsic ``llvm.<name>``."""
    return lambda builder, *vectors: call_llvm(builder, name, *vectors)


def _define_operator(symbol: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Overload the binary operator ``symbol`` for vectors, with the instruction ``emit`` builds."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return lanewise(emit, a, b)

    @overload(symbol)
    def _(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:  # Numba wants the very same annotations.
            return apply(a, b)

        return implementation if _NUMBA_VECTOR in (a, b) else None


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return ``a * b + c`` as a fused multiply-add, which rounds once."""
    return lanewise(_intrinsic_emitter("fma"), a, b, c)


@intrinsic
def floor(_: Any, a: Any) -> Any:
    """Round each lane down to an integer."""
    return lanewise(_intrinsic_emitter("floor"), a)


@intrinsic
def rint(_: Any, a: Any) -> Any:
    """Round each lane to the nearest integer, with ties going to the even one."""
    return lanewise(_intrinsic_emitter("rint"), a)


@intrinsic
def copysign(_: Any, size: Any, sign: Any) -> Any:
    """Return the magnitude of ``size`` with the sign of ``sign``, in each lane."""
    return lanewise(_intrinsic_emitter("copysign"), size, sign)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Return ``a`` where ``a < b``, and ``b`` elsewhere."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), a, b)

    return lanewise(emit, a, b)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Return a pointer to ``array[index]``, where those are an intrinsic's first two arguments.

    The bounds are not checked, and a negative index does not wrap.
    """
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return ``array[index : index + WIDTH]`` as a vector, with no bounds check."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, VECTOR.as_pointer()), align=8)

    return _NUMBA_VECTOR(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write ``vector`` to ``array[index : index + WIDTH]``, with no bounds check."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, VECTOR.as_pointer()), align=8)

    return types.void(array, types.intp, vector), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start loading ``array[index]`` into the L2 cache, which allows more pending loads than L1."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        # The flags ask for a read, with moderate locality (L2), into the data cache.
        builder.call(function, [address, _I32(0), _I32(2), _I32(1)])

    return types.void(array, types.intp), generate


@intrinsic
def atomic_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    """Do ``array[index] += amount`` atomically, on an int64 table that other threads also write."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        builder.atomic_rmw("add", address, values[2], "monotonic")

    return types.void(array, types.intp, types.int64), generate
