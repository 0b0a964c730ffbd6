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
from ulamgraph.systems.stepping.translation.rebuilding import CallableObject, Rebuilder
from ulamgraph.systems.user.capture import Namespace, Routine
from ulamgraph.systems.user.library_calls import parts_of, routines_in
from ulamgraph.systems.user.source_files import codes_in


class CompileError(InputError):
    """Numba cannot compile a user's function. ``reason`` says why, in a clause."""

    def __init__(self, place: str, reason: str) -> None:
        super().__init__(f"{place} does not compile with Numba: {reason}.")
        self.place, self.reason = place, reason

    def __reduce__(self) -> tuple[object, ...]:
        return CompileError, (self.place, self.reason)


def jitted(routine: Routine, fast_math: bool) -> Any:
    """Return a Numba dispatcher for the captured function and all the helpers that it calls.

    With ``fast_math``, sin, exp and so on are replaced by our vectorising versions.
    """
    calls_itself = any(part is routine for v in routine.values.values() for part in parts_of(v))
    may_return_tuple = not (calls_itself or routine.signatures)
    return _Jitter(fast_math, routine if may_return_tuple else None).rebuild(routine)


class _Jitter(Rebuilder):
    """Rebuilds a snapshot with every function jitted.

    ``outermost`` is the one function, if any, whose returned list may be rewritten as a tuple.
    """

    def __init__(self, fast_math: bool, outermost: Routine | None) -> None:
        super().__init__()
        self._fast_math, self._outermost = fast_math, outermost

    def decorate(self, function: types.FunctionType, routine: Routine) -> Any:
        """Return the function jitted, with the user's options. Array indices are always checked."""
        if routine.decorator == "vectorize":
            return numba.vectorize(**routine.options)(function)
        pipeline = rewrites.pipeline(self._fast_math, routine is self._outermost)
        options = {"pipeline_class": pipeline, "forceinline": True}
        options |= routine.options if routine.decorator else {"error_model": "numpy"}
        decorator = numba.jit if routine.decorator else numba.njit
        return decorator(**options | {"boundscheck": True})(function)

    def finish(self, function: Any, routine: Routine) -> None:
        """Compile the function for the signatures that the user gave, and for no others."""
        for signature in routine.signatures:
            (function.add if routine.decorator == "vectorize" else function.compile)(signature)
        if routine.signatures:
            function.disable_compile()


def with_fresh_helpers(routine: Routine) -> types.FunctionType:
    """Return the captured function as plain Python, with the user's jitted helpers compiled anew.

    The user's own copies of those helpers check no index, and keep the globals of their first call.
    """
    return _HelperJitter(False, routine).rebuild(routine)


class _HelperJitter(_Jitter):
    """Rebuilds a snapshot with only the user's own decorators, except on the outermost function."""

    def _is_jitted(self, routine: Routine) -> bool:
        return bool(routine.decorator) and routine is not self._outermost

    def decorate(self, function: types.FunctionType, routine: Routine) -> Any:
        return super().decorate(function, routine) if self._is_jitted(routine) else function

    def finish(self, function: Any, routine: Routine) -> None:
        if self._is_jitted(routine):
            super().finish(function, routine)

    def new_module(self, namespace: Namespace) -> types.ModuleType:
        kind = CallableObject if "__call__" in namespace.members else types.ModuleType
        return kind(namespace.name)


def place_of(code: types.CodeType) -> str:
    """Return a function's name, file and line for messages, such as ``step (lozi.py, line 3)``."""
    return f"{code.co_name} ({code.co_filename}, line {code.co_firstlineno})"


@contextmanager
def compiling(routine: Routine) -> Iterator[None]:
    """Turn any error in the block into a one-sentence CompileError about compiling ``routine``.

    Warnings are suppressed during the block.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise CompileError(place_of(routine.code), _explain(error, routine)) from error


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
    if unknown := re.match(r"Untyped global name '(\w+)'.* <class '([\w.]+)'>", reason):
        name, kind = unknown[1], unknown[2].rpartition(".")[2]
        # Names that begin with two underscores are those of our own wrapper.
        reason = f"it cannot take {'the' if name.startswith('__') else name + ', a'} {kind}"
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
