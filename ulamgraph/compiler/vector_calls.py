"""Our elementary functions as calls that LLVM knows how to widen.

Each is compiled for one number and for a vector, and a call names that variant in an attribute.
So a loop that calls it still vectorises, and a rare argument can still branch to the C library.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload

from ulamgraph.compiler import elementary
from ulamgraph.compiler.arithmetic import Real
from ulamgraph.compiler.elementary_fallbacks import fallback

#: Two AVX2 registers, so that one is worked on while the other waits.
WIDTH = 8
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)


def _symbol(name: str, width: int) -> str:
    return f"ulamgraph_{name}_{width}"


def _declare(module: ir.Module, name: str, width: int) -> ir.Function:
    kind = ir.VectorType(_DOUBLE, width) if width > 1 else _DOUBLE
    arity = len(inspect.signature(getattr(elementary, name)).parameters)
    return cgutils.get_or_insert_function(
        module, ir.FunctionType(kind, [kind] * arity), _symbol(name, width)
    )


def _define(module: ir.Module, name: str, width: int) -> None:
    function = _declare(module, name, width)
    function.attributes.add("noinline")
    builder = ir.IRBuilder(function.append_basic_block())
    arguments = [Real(builder, given) for given in function.args]
    value, holds = getattr(elementary, name)(*arguments)
    everywhere = builder.bitcast(holds, ir.IntType(width))
    with builder.if_then(builder.icmp_signed("==", everywhere, everywhere.type(-1)), likely=True):
        builder.ret(value.value)
    if width == 1:
        builder.ret(fallback(name, *arguments).value)
        return
    mended = value.value
    for lane in map(_INDEX, range(width)):
        own = [builder.extract_element(given, lane) for given in function.args]
        mended = builder.insert_element(mended, builder.call(_declare(module, name, 1), own), lane)
    builder.ret(mended)


@cache
def _library(name: str) -> object:
    """Compiled once in a process, and then found by name. The cache keeps it alive."""
    library = cpu_target.target_context.codegen().create_library(name)
    module = library.create_ir_module(name)
    for width in 1, WIDTH:
        _define(module, name, width)
    library.add_ir_module(module)
    for width in 1, WIDTH:
        symbol = _symbol(name, width)
        binding.add_symbol(symbol, library.get_pointer_to_function(symbol))
    return library


def _call(builder: ir.IRBuilder, name: str, arguments: list[ir.Value]) -> ir.Value:
    _library(name)
    module, is_new = builder.module, _symbol(name, 1) not in builder.module.globals
    function = _declare(module, name, 1)
    if is_new:
        variant = (
            f"_ZGV_LLVM_N{WIDTH}{'v' * len(arguments)}_{function.name}({_symbol(name, WIDTH)})"
        )
        function.attributes = _Attributes(
            f'readnone nounwind willreturn speculatable "vector-function-abi-variant"="{variant}"'
        )
        _keep(module, _declare(module, name, WIDTH))
    return builder.call(function, arguments)


class _Attributes(ir.FunctionAttributes):
    """llvmlite's own class refuses the attributes that it does not know."""

    def __init__(self, text: str) -> None:
        super().__init__()
        set.add(self, text)


def _keep(module: ir.Module, function: ir.Function) -> None:
    """Nothing calls the variant until the vectoriser does, so LLVM would discard it."""
    kept = [function.bitcast(cgutils.voidptr_t)]
    if used := module.globals.get("llvm.compiler.used"):
        kept += used.initializer.constant
    else:
        used = ir.GlobalVariable(module, ir.ArrayType(cgutils.voidptr_t, 0), "llvm.compiler.used")
        used.linkage, used.section = "appending", "llvm.metadata"
    used.value_type = ir.ArrayType(cgutils.voidptr_t, len(kept))
    used.initializer = ir.Constant(used.value_type, kept)


@cache
def stand_in(name: str, original: Callable[..., Any]) -> Callable[..., Any]:
    """For Numba: ours on float64 numbers, and ``original`` on anything else."""

    @intrinsic
    def ours(_: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, values[0]), arguments, strict=True)
            return _call(
                builder, name, [context.cast(builder, *pair, types.float64) for pair in given]
            )

        return types.float64(arguments), generate

    def either(*arguments: Any) -> Any:
        return original(*arguments)

    either.__qualname__ = f"{name}_or_ours"

    @overload(either, strict=False, jit_options={"forceinline": True, "error_model": "numpy"})
    def _(*arguments: Any) -> Any:
        is_real = all(
            kind == types.float64 or isinstance(kind, types.Integer) for kind in arguments
        )
        arity = len(inspect.signature(getattr(elementary, name)).parameters)
        if is_real and len(arguments) == arity and types.float64 in arguments:
            return lambda *arguments: ours(arguments)
        return lambda *arguments: original(*arguments)

    return either


@cache
def for_each(vectorise: bool) -> Any:
    """For Numba: ``(body, count, arguments, rescue)`` calls ``body(i, *arguments)`` for i < count.

    It goes ``WIDTH`` at a time where that can be done. Left to itself, LLVM would take one
    register's worth, and then wait on each result.

    Where ``body`` raises, ``rescue`` is called in its place, unless it is None. Numba would take
    many times as long to compile that as ``try`` and ``except``.
    """

    @intrinsic
    def loop(typing: Any, body: Any, count: Any, arguments: Any, rescue: Any) -> Any:
        kinds = types.intp, *arguments
        inner = typing.resolve_function_type(body, kinds, {})
        spare = None if rescue == types.none else typing.resolve_function_type(rescue, kinds, {})

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            compiled = body.dispatcher.get_compile_result(inner)
            context.add_linking_libs([compiled.library])
            with cgutils.for_range(builder, values[1]) as turn:
                given = [turn.index, *cgutils.unpack_tuple(builder, values[2])]
                status, _ = context.call_internal_no_propagate(
                    builder, compiled.fndesc, inner, given
                )
                with cgutils.if_unlikely(builder, status.is_error):
                    if spare is None:
                        context.call_conv.return_status_propagate(builder, status)
                    else:
                        context.get_function(rescue, spare)(builder, given)
                last = builder.block
            module, wishes = (
                builder.module,
                {"vectorize.width": WIDTH if vectorise else 1, "interleave.count": 1},
            )
            hints = [module.add_metadata([f"llvm.loop.{k}", _INDEX(v)]) for k, v in wishes.items()]
            identity = ir.MDValue(module, [], str(len(module.metadata)))
            identity.operands = (
                identity,
                *hints,
            )  # LLVM knows a loop's hints by this self-reference.
            last.terminator.set_metadata("llvm.loop", identity)

        return types.void(body, types.intp, arguments, rescue), generate

    return loop
