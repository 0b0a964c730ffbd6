"""Rewrites a user's function, in Numba's intermediate representation (IR), before compiling."""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.core import compiler, compiler_machinery, ir, ir_utils, typed_passes, untyped_passes
from numba.extending import intrinsic

from ulamgraph.compiler.replaceable import REPLACEABLE
from ulamgraph.compiler.vector_calls import stand_in

#: Our ``%`` equals Python's to the last bit, so it is used even when the math option is "libm".
_REMAINDERS = {operator.mod: "remainder", operator.imod: "remainder"}
_POWERS = (operator.pow, operator.ipow, pow)


@cache
def pipeline(fast_math: bool, returns_tuple: bool) -> type:
    """Return a Numba compiler class that applies this module's rewrites.

    It always replaces ``%`` and checks integer powers. With ``fast_math`` it also replaces sin, exp
    and so on by our vectorising versions. With ``returns_tuple`` a returned list becomes a tuple,
    which is safe only if no code of the user's calls the function.
    """
    replacements: dict[Callable[..., Any], str] = _REMAINDERS | (REPLACEABLE if fast_math else {})

    def replace_calls(function: Any) -> None:
        for block in function.blocks.values():
            block.body = [
                new for old in block.body for new in _rewrite_statement(old, function, replacements)
            ]

    suffix = f"{fast_math}_{returns_tuple}"
    tuple_pass, call_pass = _as_pass(_return_tuples, suffix), _as_pass(replace_calls, suffix)

    class Compiler(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            if returns_tuple:
                passes.add_pass_after(tuple_pass, untyped_passes.IRProcessing)
            position = [kind for kind, _ in passes.passes].index(typed_passes.NopythonTypeInference)
            passes.add_pass_after(call_pass, passes.passes[position - 1][0])
            passes.finalize()
            return [passes]

    return Compiler


def _as_pass(rewrite: Callable[[Any], None], suffix: str) -> type:
    """Register ``rewrite``, which edits a function's IR in place, as a Numba compiler pass.

    Return the class of the pass. ``suffix`` makes its name unique.
    """

    @compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
    class Rewrite(compiler_machinery.FunctionPass):
        _name = f"ulamgraph_{rewrite.__name__}_{suffix}"

        def __init__(self) -> None:
            super().__init__()

        def run_pass(self, state: Any) -> bool:
            function = state.func_ir
            function._definitions = ir_utils.build_definitions(function.blocks)
            rewrite(function)
            function._definitions = ir_utils.build_definitions(function.blocks)
            state.typingctx.refresh()  # Load the overloads that ``stand_in`` has just registered.
            return True

    return Rewrite


def _return_tuples(function: Any) -> None:
    """Rewrite ``return [a, b]`` and ``return np.array([a, b])`` to return a tuple of floats.

    A list or an array is allocated at each call, which takes 30 times as long as a simple flow.
    Nothing is rewritten unless every return has one of these forms, with the same length.
    """
    returning_blocks = [
        b.body for b in function.blocks.values() if isinstance(b.terminator, ir.Return)
    ]
    lists = [_returned_items(body, function) for body in returning_blocks]
    if not all(lists) or len({len(items) for items in lists}) != 1:
        return
    for body, items in zip(returning_blocks, lists, strict=True):
        result, location = body[-2].value.value, body[-1].loc
        is_array = body[-3].value.op == "call"
        floats = [ir.Var(result.scope, ir_utils.mk_unique_var("$float"), location) for _ in items]
        body[-3 - is_array : -2] = [
            *(
                s
                for x, to in zip(items, floats, strict=True)
                for s in _call_statements(float, [x], to, location)
            ),
            ir.Assign(ir.Expr.build_tuple(floats, location), result, location),
        ]


def _returned_items(body: list[Any], function: Any) -> list[Any]:
    """Return the IR variables a, b, … if the block ``body`` ends with ``return [a, b, …]``.

    The list may be wrapped in ``np.array``. For any other ending, the result is empty.
    """
    wanted = body[-1].value
    for statement in reversed(body[-4:-1]):
        if not (isinstance(statement, ir.Assign) and statement.target.name == wanted.name):
            break
        value = statement.value
        operation = value.op if isinstance(value, ir.Expr) else None
        if operation == "build_list":
            return list(value.items)
        if operation == "cast":
            wanted = value.value
        elif _callee(value, function) is np.array and len(value.args) == 1:
            wanted = value.args[0]
        else:
            break
    return []


def _rewrite_statement(
    statement: Any, function: Any, replacements: dict[Callable[..., Any], str]
) -> list[Any]:
    """Return the IR statements that take the place of ``statement``.

    A call to a function in ``replacements`` becomes a call to our version of it. A power gets a
    check for negative integer exponents in front of it. Any other statement is unchanged.
    """
    if not isinstance(statement, ir.Assign):
        return [statement]
    value, location = statement.value, statement.loc
    if (called := _callee(value, function)) is None:
        return [statement]
    arguments = value.args if value.op == "call" else [value.lhs, value.rhs]
    if any(called is power for power in _POWERS) and len(arguments) == 2:
        unused = ir.Var(statement.target.scope, ir_utils.mk_unique_var("$checked"), location)
        return [
            *_call_statements(_power_check(location.line), arguments, unused, location),
            statement,
        ]
    name = next((name for original, name in replacements.items() if original is called), None)
    if name is None:
        return [statement]
    return _call_statements(stand_in(name, called), arguments, statement.target, location)


@cache
def _power_check(line: int) -> Any:
    """Return an intrinsic ``check(base, exponent)`` that raises for powers such as ``2 ** -1``.

    Numba would silently give 0 for an integer to a negative integer power, and let a large power
    overflow. The error names ``line``, the line of the user's code.
    """
    message = f"The power of an int at line {line} is no 64-bit integer; write it as a float"

    @intrinsic
    def check(_: Any, base: Any, exponent: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if isinstance(base, types.Integer) and isinstance(exponent, types.Integer):
                is_wrong = context.compile_internal(
                    builder,
                    lambda a, b: (abs(a) > 1) & ((b < 0) | (abs(float(a)) ** b >= 2.0**63)),
                    types.boolean(base, exponent),
                    values,
                )
                with builder.if_then(is_wrong, likely=False):
                    context.call_conv.return_user_exc(builder, ValueError, (message,))
            return context.get_dummy_value()

        return types.none(base, exponent), generate

    return check


def _call_statements(callee: Any, arguments: list[Any], target: Any, location: Any) -> list[Any]:
    """Return the IR statements for ``target = callee(*arguments)``."""
    name = ir.Var(target.scope, ir_utils.mk_unique_var("$ours"), location)
    return [
        ir.Assign(ir.Global(callee.__name__, callee, location), name, location),
        ir.Assign(ir.Expr.call(name, arguments, (), location), target, location),
    ]


def _callee(value: Any, function: Any) -> Any:
    """Return the Python function that the IR expression ``value`` calls, or None if unknown.

    Binary operators count as calls. A call with keywords or ``*args`` gives None.
    """
    operation = value.op if isinstance(value, ir.Expr) else None
    if operation in ("binop", "inplace_binop"):
        return value.fn
    if operation == "call" and not (value.kws or value.vararg):
        return ir_utils.guard(_global_value, function, value.func)
    return None


def _global_value(function: Any, variable: Any) -> object:
    """Return the Python object in an IR variable, if it is known at compile time, or else None.

    It is known for a global, a closure variable, or an attribute of either, such as ``math.sin``.
    """
    definition = ir_utils.get_definition(function, variable)
    if isinstance(definition, ir.Expr) and definition.op == "getattr":
        return getattr(_global_value(function, definition.value), definition.attr, None)
    return definition.value if isinstance(definition, ir.Global | ir.FreeVar) else None
