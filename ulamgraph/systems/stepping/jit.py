"""Turns a captured function into a Numba function, and explains why if it does not compile."""

import dis
import re
import types
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba

from ulamgraph.compiler import rewrites
from ulamgraph.errors import InputError
from ulamgraph.systems.user.capture import Extension, Namespace, Routine, codes_in
from ulamgraph.systems.user.library_calls import parts_of, routines_in


def jitted(routine: Routine, fast_math: bool) -> Any:
    """Return a Numba dispatcher for the captured function and all the helpers that it calls.

    With ``fast_math``, sin, exp and so on are replaced by our vectorising versions.
    """
    calls_itself = any(part is routine for v in routine.values.values() for part in parts_of(v))
    may_return_tuple = not (calls_itself or routine.signatures)
    return _Builder(fast_math, routine if may_return_tuple else None).rebuild(routine)


class _Builder:
    """Rebuilds captured functions and namespaces as objects that Numba can compile, each once.

    ``outermost`` is the one function, if any, whose returned list may be rewritten as a tuple.
    """

    def __init__(self, fast_math: bool, outermost: Routine | None) -> None:
        self._fast_math, self._outermost = fast_math, outermost
        self._rebuilt: dict[Routine | Namespace, Any] = {}

    def rebuild(self, value: object) -> Any:
        """Return a captured ``value`` as an object that Numba code can use.

        A ``Routine`` becomes a jitted function, a ``Namespace`` a module, and an ``Extension`` its
        original. A tuple is rebuilt item by item, and any other value is unchanged.
        """
        if isinstance(value, Routine):
            return self._rebuilt[value] if value in self._rebuilt else self._rebuild_function(value)
        if isinstance(value, Namespace):
            if value not in self._rebuilt:
                self._rebuilt[value] = module = types.ModuleType(value.name)
                vars(module).update({name: self.rebuild(v) for name, v in value.members.items()})
            return self._rebuilt[value]
        if isinstance(value, tuple):
            items = [self.rebuild(item) for item in value]
            return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
        return value.original if isinstance(value, Extension) else value

    def _rebuild_function(self, routine: Routine) -> Any:
        """Return ``routine`` as a jitted function, with its captured globals and Numba options."""
        code = routine.code
        namespace: dict[str, object] = {}  # No __name__, or Numba would look up that module.
        cells = {name: types.CellType() for name in code.co_freevars}
        defaults = self.rebuild(routine.defaults) or None
        function = types.FunctionType(code, namespace, None, defaults, tuple(cells.values()))
        function.__kwdefaults__ = {n: self.rebuild(v) for n, v in routine.keyword_defaults.items()}
        pipeline = rewrites.pipeline(self._fast_math, routine is self._outermost)
        options = {"pipeline_class": pipeline, "forceinline": True}
        if routine.decorator == "vectorize":
            compiled = numba.vectorize(**routine.options)(function)
        elif routine.decorator:
            compiled = numba.jit(**options | routine.options)(function)
        else:
            compiled = numba.njit(function, error_model="numpy", boundscheck=True, **options)
        # Record the function before filling in its globals, since it may call itself.
        self._rebuilt[routine] = compiled
        for name, value in routine.values.items():
            if name in cells:
                cells[name].cell_contents = self.rebuild(value)
            else:
                namespace[name] = self.rebuild(value)
        if routine.signatures:
            for signature in routine.signatures:
                (compiled.add if routine.decorator == "vectorize" else compiled.compile)(signature)
            compiled.disable_compile()
        return compiled


def place_of(routine: Routine) -> str:
    """Return a function's name, file and line for messages, such as ``step (lozi.py, line 3)``."""
    code = routine.code
    return f"{code.co_name} ({code.co_filename}, line {code.co_firstlineno})"


@contextmanager
def compiling(routine: Routine) -> Iterator[None]:
    """Turn any error in the block into a one-sentence InputError about compiling ``routine``.

    Warnings are suppressed during the block.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise InputError(
            f"{place_of(routine)} does not compile with Numba: {_explain(error, routine)}; use "
            "only numbers, math, plain helper functions, and the part of NumPy that Numba has."
        ) from error


def _explain(error: Exception, routine: Routine) -> str:
    """Shorten Numba's long error message to its cause, and the first line of user code it names."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    text = re.sub(r"<function (\w+)_or_ours at \w+>", r"\1", text)
    text = re.sub(r"type Module\(<module '([\w.]+)'.*?>\)", r"\1", text)
    text = re.sub(r"No implementation of .* for signature:\s+>>> ", "it has no ", text)
    text = re.sub(r"Literal\[\w+\]\((.*?)\)", r"\1", text)
    lines = [line.strip() for line in text.splitlines()]
    reason = next((line for line in lines if line and not line.startswith("Failed in")), "")
    if "NumPyRandomGeneratorType" in reason:
        reason = "it takes np.random.normal and the like, but no Generator"
    places = re.findall(r'File "([^"]+)", line (\d+)', text)
    places += re.findall(r" at (\S+) \((\d+)\)", text)
    if missing := re.search(r"NameError: name '(\w+)'", reason):
        places += _places_of_global(missing[1], routine)
    user_places = [
        f", at line {line} of {file}"
        for file, line in places
        if not re.search("/(numba|ulamgraph/(kernels|compiler))/", file)
    ]
    return reason.rstrip(".:") + "".join(user_places[:1])


def _places_of_global(name: str, routine: Routine) -> list[tuple[str, int | None]]:
    """Return the file and line of each use of the global ``name`` in ``routine`` or its helpers."""
    return [
        (code.co_filename, use.positions.lineno)
        for part in routines_in(routine)
        for code in codes_in(part.code)
        for use in dis.get_instructions(code)
        if (use.opname, use.argval) == ("LOAD_GLOBAL", name) and use.positions
    ]
