"""A captured function as Numba's, to be inlined into a loop; and why not, when it cannot be."""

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
from ulamgraph.systems.user.library_calls import parts_of


def jitted(routine: Routine, fast_math: bool) -> Any:
    """Numba's dispatcher. With ``fast_math`` it calls our elementary functions."""
    calls_itself = any(part is routine for v in routine.values.values() for part in parts_of(v))
    is_ours_alone = not (calls_itself or routine.signatures)
    return _Builder(fast_math, routine if is_ours_alone else None).runnable(routine)


class _Builder:
    def __init__(self, fast_math: bool, outermost: Routine | None) -> None:
        self._fast_math, self._outermost = fast_math, outermost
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
        pipeline = rewrites.pipeline(self._fast_math, routine is self._outermost)
        options = {"pipeline_class": pipeline, "forceinline": True}
        if routine.decorator == "vectorize":
            compiled = numba.vectorize(**routine.options)(function)
        elif routine.decorator:
            compiled = numba.jit(**options | routine.options)(function)
        else:
            compiled = numba.njit(function, error_model="numpy", boundscheck=True, **options)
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
            f"{place_of(routine)} does not compile with Numba: {_explain(error, routine)}; use "
            "only numbers, math, plain helper functions, and the part of NumPy that Numba has."
        ) from error


def _explain(error: Exception, routine: Routine) -> str:
    """The first line of substance in Numba's long message, and the first place it points to."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    text = re.sub(r"<function (\w+)_or_ours at \w+>", r"\1", text)
    text = re.sub(r"type Module\(<module '([\w.]+)'.*?>\)", r"\1", text)
    text = re.sub(r"No implementation of .* for signature:\s+>>> ", "it has no ", text)
    text = re.sub(r"Literal\[\w+\]\((.*?)\)", r"\1", text)
    lines = [line.strip() for line in text.splitlines()]
    reason = next((line for line in lines if line and not line.startswith("Failed in")), "")
    if "NumPyRandomGeneratorType" in reason:
        reason = "it takes np.random.normal and the like, but no Generator"
    places = re.findall(r'File "([^"]+)", line (\d+)', text) + re.findall(
        r" at (\S+) \((\d+)\)", text
    )
    if missing := re.search(r"NameError: name '(\w+)'", reason):
        places += _places_of_global(missing[1], routine)
    own = [
        f", at line {line} of {file}"
        for file, line in places
        if not re.search("/(numba|ulamgraph/(kernels|compiler))/", file)
    ]
    return reason.rstrip(".:") + "".join(own[:1])


def _places_of_global(name: str, routine: Routine) -> list[tuple[str, int | None]]:
    routines = [part for part in parts_of(routine) if isinstance(part, Routine)]
    return [
        (code.co_filename, use.positions.lineno)
        for part in routines
        for code in codes_in(part.code)
        for use in dis.get_instructions(code)
        if (use.opname, use.argval) == ("LOAD_GLOBAL", name) and use.positions
    ]
