"""A captured function as Numba's, to be inlined into a loop; and why not, when it cannot be."""

import operator
import re
import types
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
from numba.core import compiler, compiler_machinery, ir, ir_utils, typed_passes

from ulamgraph.errors import InputError
from ulamgraph.kernels.vectorised import stand_in
from ulamgraph.systems.capture import Extension, Namespace, Routine
from ulamgraph.systems.uses import REPLACEABLE

#: Our ``%`` equals Python's to the last bit, so it serves whatever the choice of math.
_REMAINDERS = {operator.mod: "remainder", operator.imod: "remainder"}


def jitted(routine: Routine, fast_math: bool) -> Any:
    """Numba's dispatcher. With ``fast_math`` it calls our elementary functions."""
    return _Builder(fast_math).runnable(routine)


class _Builder:
    def __init__(self, fast_math: bool) -> None:
        self._options = {"pipeline_class": _pipeline(fast_math), "forceinline": True}
        self._done: dict[Routine | Namespace, Any] = {}

    def runnable(self, value: object) -> Any:
        if isinstance(value, Routine):
            return self._done[value] if value in self._done else self._function(value)
        if isinstance(value, Namespace):
            if value not in self._done:
                self._done[value] = module = types.ModuleType(value.name)
                vars(module).update({name: self.runnable(v) for name, v in value.members.items()})
            return self._done[value]
        if isinstance(value, tuple):
            items = [self.runnable(item) for item in value]
            return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
        return value.original if isinstance(value, Extension) else value

    def _function(self, routine: Routine) -> Any:
        code = routine.code
        namespace: dict[str, object] = {}  # With no __name__, Numba looks for no such module.
        cells = {name: types.CellType() for name in code.co_freevars}
        defaults = self.runnable(routine.defaults) or None
        function = types.FunctionType(code, namespace, None, defaults, tuple(cells.values()))
        function.__kwdefaults__ = {n: self.runnable(v) for n, v in routine.keyword_defaults.items()}
        if routine.decorator == "vectorize":
            compiled = numba.vectorize(**routine.options)(function)
        elif routine.decorator:
            compiled = numba.jit(**self._options | routine.options)(function)
        else:
            compiled = numba.njit(function, error_model="numpy", boundscheck=True, **self._options)
        self._done[routine] = compiled  # Before its names are filled in, since it may call itself.
        for name, value in routine.values.items():
            if name in cells:
                cells[name].cell_contents = self.runnable(value)
            else:
                namespace[name] = self.runnable(value)
        if routine.signatures:
            for signature in routine.signatures:
                (compiled.add if routine.decorator == "vectorize" else compiled.compile)(signature)
            compiled.disable_compile()
        return compiled


@cache
def _pipeline(fast_math: bool) -> type:
    """Numba's compiler with one more pass, which swaps functions for ours before they are typed."""
    replaced: dict[Callable[..., Any], str] = _REMAINDERS | (REPLACEABLE if fast_math else {})

    @compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
    class Swap(compiler_machinery.FunctionPass):
        _name = f"ulamgraph_swap_{fast_math}"

        def __init__(self) -> None:
            super().__init__()

        def run_pass(self, state: Any) -> bool:
            function = state.func_ir
            function._definitions = ir_utils.build_definitions(function.blocks)
            for block in function.blocks.values():
                block.body = [
                    new for old in block.body for new in _swapped(old, function, replaced)
                ]
            function._definitions = ir_utils.build_definitions(function.blocks)
            state.typingctx.refresh()  # It has yet to hear of a stand-in that was made just now.
            return True

    class Compiler(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            place = [kind for kind, _ in passes.passes].index(typed_passes.NopythonTypeInference)
            passes.add_pass_after(Swap, passes.passes[place - 1][0])
            passes.finalize()
            return [passes]

    return Compiler


def _swapped(statement: Any, function: Any, replaced: dict[Callable[..., Any], str]) -> list[Any]:
    """One statement of Numba's IR, as one or two that use our function if it is one of those."""
    value = getattr(statement, "value", None)
    if not (isinstance(statement, ir.Assign) and isinstance(value, ir.Expr)):
        return [statement]
    if value.op in ("binop", "inplace_binop"):
        called, arguments = value.fn, [value.lhs, value.rhs]
    elif value.op == "call" and not (value.kws or value.vararg):
        called, arguments = ir_utils.guard(_constant, function, value.func), value.args
    else:
        return [statement]
    name = next((name for original, name in replaced.items() if original is called), None)
    if name is None:
        return [statement]
    place = statement.loc
    ours = ir.Var(statement.target.scope, ir_utils.mk_unique_var("$ours"), place)
    return [
        ir.Assign(ir.Global(name, stand_in(name, called), place), ours, place),
        ir.Assign(ir.Expr.call(ours, arguments, (), place), statement.target, place),
    ]


def _constant(function: Any, variable: Any) -> object:
    """The value of a global, or of a module's attribute."""
    definition = ir_utils.get_definition(function, variable)
    if isinstance(definition, ir.Expr) and definition.op == "getattr":
        return getattr(_constant(function, definition.value), definition.attr, None)
    return definition.value if isinstance(definition, ir.Global | ir.FreeVar) else None


def place_of(routine: Routine) -> str:
    """Such as ``step (lozi.py, line 3)``."""
    code = routine.code
    return f"{code.co_name} ({code.co_filename}, line {code.co_firstlineno})"


@contextmanager
def compiling(routine: Routine) -> Iterator[None]:
    """Turns Numba's pages of complaint into a sentence with the user's line."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise InputError(
            f"{place_of(routine)} does not compile with Numba: {_explain(error)}. Use only "
            "numbers, math, plain helper functions, and the part of NumPy that Numba has."
        ) from error


def _explain(error: Exception) -> str:
    """The first line of substance in Numba's long message, and the first place it points to."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    text = re.sub(r"<function (\w+)_or_ours at \w+>", r"\1", text)
    lines = [line.strip() for line in text.splitlines()]
    reason = next((line for line in lines if line and not line.startswith("Failed in")), "")
    places = re.findall(r'File "([^"]+)", line (\d+)', text) + re.findall(
        r" at (\S+) \((\d+)\)", text
    )
    own = [
        f", at line {line} of {file}"
        for file, line in places
        if "/numba/" not in file and "/ulamgraph/kernels/" not in file
    ]
    return reason.rstrip(".:") + "".join(own[:1])
