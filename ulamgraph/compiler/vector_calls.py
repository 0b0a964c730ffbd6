"""Makes the functions of ``elementary`` callable from loops that LLVM vectorises.

Each function is compiled for a scalar and for a vector, and an attribute of the scalar version
tells LLVM's vectoriser about the vector version. A loop that calls the function therefore still
vectorises, although a rare argument can branch to the C library.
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

#: Float64 values in a vector. They fill two AVX2 registers, whose latencies then overlap.
WIDTH = 8
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)


def _symbol(name: str, width: int) -> str:
    """Return the linker symbol of the elementary function ``name`` for ``width`` lanes."""
    return f"ulamgraph_{name}_{width}"


def _declare(module: ir.Module, name: str, width: int) -> ir.Function:
    """Declare in ``module`` the elementary function ``name`` for ``width`` lanes, and return it."""
    kind = ir.VectorType(_DOUBLE, width) if width > 1 else _DOUBLE
    arity = len(inspect.signature(getattr(elementary, name)).parameters)
    return cgutils.get_or_insert_function(
        module, ir.FunctionType(kind, [kind] * arity), _symbol(name, width)
    )


def _define(module: ir.Module, name: str, width: int) -> None:
    """Emit into ``module`` the body of the elementary function ``name`` for ``width`` lanes.

    If the formula does not cover an argument, the scalar version uses the fallback, and the vector
    version calls the scalar version for every lane.
    """
    function = _declare(module, name, width)
    function.attributes.add("noinline")
    builder = ir.IRBuilder(function.append_basic_block())
    arguments = [Real(builder, argument) for argument in function.args]
    value, is_valid = getattr(elementary, name)(*arguments)
    valid_lanes = builder.bitcast(is_valid, ir.IntType(width))
    with builder.if_then(builder.icmp_signed("==", valid_lanes, valid_lanes.type(-1)), likely=True):
        builder.ret(value.value)
    if width == 1:
        builder.ret(fallback(name, *arguments).value)
        return
    result = value.value
    for lane in map(_INDEX, range(width)):
        scalars = [builder.extract_element(argument, lane) for argument in function.args]
        result = builder.insert_element(
            result, builder.call(_declare(module, name, 1), scalars), lane
        )
    builder.ret(result)


@cache
def _compile_library(name: str) -> object:
    """Compile the scalar and vector versions of an elementary function, and register the symbols.

    Return Numba's code library. The cache holds on to it, which keeps the machine code alive.
    """
    library = cpu_target.target_context.codegen().create_library(name)
    module = library.create_ir_module(name)
    for width in 1, WIDTH:
        _define(module, name, width)
    library.add_ir_module(module)
    for width in 1, WIDTH:
        symbol = _symbol(name, width)
        binding.add_symbol(symbol, library.get_pointer_to_function(symbol))
    return library


def _emit_call(builder: ir.IRBuilder, name: str, arguments: list[ir.Value]) -> ir.Value:
    """Emit a scalar call to the elementary function ``name``, which LLVM is able to vectorise."""
    _compile_library(name)
    module, is_new = builder.module, _symbol(name, 1) not in builder.module.globals
    function = _declare(module, name, 1)
    if is_new:
        variant = (
            f"_ZGV_LLVM_N{WIDTH}{'v' * len(arguments)}_{function.name}({_symbol(name, WIDTH)})"
        )
        function.attributes = _Attributes(
            f'readnone nounwind willreturn speculatable "vector-function-abi-variant"="{variant}"'
        )
        _keep_declared(module, _declare(module, name, WIDTH))
    return builder.call(function, arguments)


class _Attributes(ir.FunctionAttributes):
    """Holds LLVM function attributes as raw text, since llvmlite rejects those it does not know."""

    def __init__(self, text: str) -> None:
        super().__init__()
        set.add(self, text)


def _keep_declared(module: ir.Module, function: ir.Function) -> None:
    """Add ``function`` to the list ``llvm.compiler.used``, so that LLVM does not discard it.

    Nothing calls the vector version of a function until the vectoriser has run.
    """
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
    """Return a replacement for the function ``original``, to be called from Numba code.

    The replacement uses ``elementary.<name>`` if one argument is a float64 and any other is a
    float64 or an integer. For other types, and when Python calls it, it uses ``original``.
    """

    @intrinsic
    def ours(_: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(cgutils.unpack_tuple(builder, values[0]), arguments, strict=True)
            floats = [context.cast(builder, *pair, types.float64) for pair in pairs]
            return _emit_call(builder, name, floats)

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
    """Return a Numba intrinsic ``loop(body, count, arguments, on_error)``.

    The loop calls ``body(i, *arguments)`` for each i < count. With ``vectorise``, it asks LLVM for
    ``WIDTH`` iterations at a time. By default LLVM would fill only one register, and then wait on
    each result.

    If ``body`` raises, ``on_error`` is called with the same arguments. If ``on_error`` is None, the
    exception propagates. Numba would take many times as long to compile ``try`` and ``except``.
    """

    @intrinsic
    def loop(typing: Any, body: Any, count: Any, arguments: Any, on_error: Any) -> Any:
        kinds = types.intp, *arguments
        body_signature = typing.resolve_function_type(body, kinds, {})
        rescue_signature = (
            None if on_error == types.none else typing.resolve_function_type(on_error, kinds, {})
        )

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            compiled = body.dispatcher.get_compile_result(body_signature)
            context.add_linking_libs([compiled.library])
            with cgutils.for_range(builder, values[1]) as iteration:
                operands = [iteration.index, *cgutils.unpack_tuple(builder, values[2])]
                status, _ = context.call_internal_no_propagate(
                    builder, compiled.fndesc, body_signature, operands
                )
                with cgutils.if_unlikely(builder, status.is_error):
                    if rescue_signature is None:
                        context.call_conv.return_status_propagate(builder, status)
                    else:
                        context.get_function(on_error, rescue_signature)(builder, operands)
                last = builder.block
            module = builder.module
            options = {"vectorize.width": WIDTH if vectorise else 1, "interleave.count": 1}
            hints = [module.add_metadata([f"llvm.loop.{k}", _INDEX(v)]) for k, v in options.items()]
            # LLVM requires a loop's metadata to start with a reference to itself.
            identity = ir.MDValue(module, [], str(len(module.metadata)))
            identity.operands = identity, *hints
            last.terminator.set_metadata("llvm.loop", identity)

        return types.void(body, types.intp, arguments, on_error), generate

    return loop
