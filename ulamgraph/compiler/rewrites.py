"""What we change in a user's function, in Numba's IR, before it is compiled."""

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

#: Our ``%`` equals Python's to the last bit, so it serves whatever the choice of math.
_REMAINDERS = {operator.mod: "remainder", operator.imod: "remainder"}
_POWERS = (operator.pow, operator.ipow, pow)


@cache
def pipeline(fast_math: bool, returns_tuple: bool) -> type:
    """Numba's compiler with our passes. ``returns_tuple`` is for a function that only we call."""
    replaced: dict[Callable[..., Any], str] = _REMAINDERS | (REPLACEABLE if fast_math else {})

    def swap_calls(function: Any) -> None:
        for block in function.blocks.values():
            block.body = [new for old in block.body for new in _swapped(old, function, replaced)]

    suffix = f"{fast_math}_{returns_tuple}"
    early, late = _as_pass(_return_tuples, suffix), _as_pass(swap_calls, suffix)

    class Compiler(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            if returns_tuple:
                passes.add_pass_after(early, untyped_passes.IRProcessing)
            place = [kind for kind, _ in passes.passes].index(typed_passes.NopythonTypeInference)
            passes.add_pass_after(late, passes.passes[place - 1][0])
            passes.finalize()
            return [passes]

    return Compiler


def _as_pass(rewrite: Callable[[Any], None], suffix: str) -> type:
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
            state.typingctx.refresh()  # It has yet to hear of a stand-in that was made just now.
            return True

    return Rewrite


def _return_tuples(function: Any) -> None:
    """Makes ``return [a, b]`` and ``return np.array([a, b])`` return two floats.

    A list or an array is allocated at each call, which takes 30 times as long as a simple flow.
    """
    endings = [b.body for b in function.blocks.values() if isinstance(b.terminator, ir.Return)]
    lists = [_returned_items(body, function) for body in endings]
    if not all(lists) or len({len(items) for items in lists}) != 1:
        return
    for body, items in zip(endings, lists, strict=True):
        result, place = body[-2].value.value, body[-1].loc
        is_array = body[-3].value.op == "call"
        floats = [ir.Var(result.scope, ir_utils.mk_unique_var("$float"), place) for _ in items]
        body[-3 - is_array : -2] = [
            *(s for x, to in zip(items, floats, strict=True) for s in _call(float, [x], to, place)),
            ir.Assign(ir.Expr.build_tuple(floats, place), result, place),
        ]


def _returned_items(body: list[Any], function: Any) -> list[Any]:
    """Those of a list that is written out just before a block returns it, bare or as an array."""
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
        elif _called(value, function) is np.array and len(value.args) == 1:
            wanted = value.args[0]
        else:
            break
    return []


def _swapped(statement: Any, function: Any, replaced: dict[Callable[..., Any], str]) -> list[Any]:
    """One statement, as those that use our function if it is one of those, or check a power."""
    if not isinstance(statement, ir.Assign):
        return [statement]
    value, place = statement.value, statement.loc
    if (called := _called(value, function)) is None:
        return [statement]
    arguments = value.args if value.op == "call" else [value.lhs, value.rhs]
    if any(called is power for power in _POWERS) and len(arguments) == 2:
        unused = ir.Var(statement.target.scope, ir_utils.mk_unique_var("$checked"), place)
        return [*_call(_power_check(place.line), arguments, unused, place), statement]
    name = next((name for original, name in replaced.items() if original is called), None)
    if name is None:
        return [statement]
    return _call(stand_in(name, called), arguments, statement.target, place)


@cache
def _power_check(line: int) -> Any:
    """For Numba, in which 2 ** -1 is 0: it raises there, and does nothing for other powers."""
    message = f"Numba makes the negative power of an int at line {line} zero; write it as a float"

    @intrinsic
    def check(_: Any, base: Any, exponent: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if isinstance(base, types.Integer) and isinstance(exponent, types.Integer):
                is_lost = context.compile_internal(
                    builder,
                    lambda a, b: (abs(a) > 1) & (b < 0),
                    types.boolean(base, exponent),
                    values,
                )
                with builder.if_then(is_lost, likely=False):
                    context.call_conv.return_user_exc(builder, ValueError, (message,))
            return context.get_dummy_value()

        return types.none(base, exponent), generate

    return check


def _call(callee: Any, arguments: list[Any], target: Any, place: Any) -> list[Any]:
    """The statements of ``target = callee(*arguments)``."""
    name = ir.Var(target.scope, ir_utils.mk_unique_var("$ours"), place)
    return [
        ir.Assign(ir.Global(callee.__name__, callee, place), name, place),
        ir.Assign(ir.Expr.call(name, arguments, (), place), target, place),
    ]


def _called(value: Any, function: Any) -> Any:
    """The function of a binary operator, or of a plain call; else None."""
    operation = value.op if isinstance(value, ir.Expr) else None
    if operation in ("binop", "inplace_binop"):
        return value.fn
    if operation == "call" and not (value.kws or value.vararg):
        return ir_utils.guard(_constant, function, value.func)
    return None


def _constant(function: Any, variable: Any) -> object:
    """The value of a global, or of a module's attribute."""
    definition = ir_utils.get_definition(function, variable)
    if isinstance(definition, ir.Expr) and definition.op == "getattr":
        return getattr(_constant(function, definition.value), definition.attr, None)
    return definition.value if isinstance(definition, ir.Global | ir.FreeVar) else None
