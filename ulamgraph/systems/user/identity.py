"""What identifies a user's map: all of the user's code and values that it uses.

There are two hashes. The *short* one, of texts and printed values, is what stores already hold,
so a map keeps it wherever it misses nothing. Any other map gets the *full* one.
"""

import ast
import enum
import hashlib
import inspect
import re
import types
import uuid
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from ulamgraph.progress import log
from ulamgraph.systems.user.capture import Extension, Namespace, Routine, names_in
from ulamgraph.systems.user.source_files import FILE_MODULE, FILE_TEXT, code_text, source_of

#: Numba's options that change no number.
_INCIDENTAL = ("nopython", "cache", "nogil", "inline", "boundscheck", "debug", "forceinline")
#: Modules that bring nothing of the user's into a file, and names by which something may come.
_PURE_MODULES = {"__future__", "math", "cmath", "numpy", "numba", "scipy", "typing", "enum"}
_PURE_MODULES |= {"collections", "dataclasses", "fractions", "functools", "itertools", "operator"}
_READS = re.compile(
    r"open\w*|input|eval|exec|__import__|load\w*|\w*from(file|txt|regex)|memmap|io|random"
    r"|ctypeslib|stats|rvs"
)


def identify(function: types.FunctionType, routine: Routine) -> tuple[str, str]:
    """The text to keep with a run, and the hash. ``routine`` is the capture of ``function``."""
    parts = list(_short_parts(function, set()))
    source = routine.file_text or "\n".join(map(_text_of, filter(inspect.isfunction, parts)))
    texts = [_short_text(part) for part in parts]
    if _is_closed(function) or (_ShortHashCheck().covers(routine, "") and not _run_together(texts)):
        return source, hashlib.sha256("".join([source, *texts]).encode()).hexdigest()
    description = repr(("full", routine.file_text, _describe(routine, {})))
    return source, hashlib.sha256(description.encode()).hexdigest()


def _describe(value: object, numbers: dict[object, int]) -> object:
    """Nested tuples of text, which differ for any two captures that could compute differently."""
    if isinstance(value, Routine | Namespace | Extension):
        if value in numbers:
            return "again", numbers[value]
        numbers[value] = len(numbers)
    if isinstance(value, Routine):
        jit = value.decorator, str(value.signatures), _options(value)
        used = value.values, value.defaults, value.keyword_defaults
        return "function", code_text(value.code), jit, _describe(used, numbers)
    if isinstance(value, Namespace):
        return "namespace", _describe(value.members, numbers)
    if isinstance(value, Extension):
        return "extension", _describe(value.parts, numbers)
    if isinstance(value, dict):
        return "dict", [
            (repr(key), _describe(value[key], numbers)) for key in sorted(value, key=repr)
        ]
    if isinstance(value, tuple):
        items = [_describe(item, numbers) for item in value]
        return "tuple", getattr(value, "_fields", None), items
    if isinstance(value, np.ndarray | np.generic):
        return "array", str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, enum.EnumType):
        members: list[object] = list(value.__members__.items())
        return "enum", issubclass(value, int), repr(members)
    if isinstance(value, type) and hasattr(value, "_field_defaults"):
        return "record", vars(value)["_fields"], _describe(value._field_defaults, numbers)
    if _has_no_value(value):
        log.warning(
            "The map uses a %s whose contents cannot be read, so no stored run is reused for it.",
            type(value).__name__,
        )
        return "unknown", uuid.uuid4().hex
    if name := getattr(value, "__name__", None):
        return "library", getattr(value, "__module__", None), name
    return repr(value)


def _has_no_value(value: object) -> bool:
    """Such as a pointer to a C function."""
    is_library_function = inspect.isroutine(value) or type(value).__module__.startswith("numpy")
    return not (is_library_function or isinstance(value, str)) and " at 0x" in repr(value)


def _options(routine: Routine) -> list[str]:
    return sorted(
        f"{name}={sorted(value) if isinstance(value, set) else value!r}"
        for name, value in routine.options.items()
        if name not in _INCIDENTAL
    )


def _short_parts(value: object, seen: set[int]) -> Iterator[Any]:
    """The functions and values in the short hash. Stored ids depend on each detail of this walk."""
    value = getattr(value, "py_func", value) if callable(value) else value
    if id(value) in seen and callable(value):
        return
    seen.add(id(value))
    yield value
    if not inspect.isfunction(value):
        return
    yield value.__defaults__
    names = sorted(names_in(value.__code__))
    outside = {name: value.__globals__[name] for name in names if name in value.__globals__}
    for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
        with suppress(ValueError):  # Not yet assigned.
            outside[name] = cell.cell_contents
    for outer in outside.values():
        if not inspect.ismodule(outer):
            yield from _short_parts(outer, seen)
        elif outer.__name__.partition(".")[0] not in ("math", "cmath", "numpy", "numba"):
            for name in sorted(set(names) & set(vars(outer))):
                yield from _short_parts(vars(outer)[name], seen)


def _text_of(function: types.FunctionType) -> str:
    return source_of(function) or f"# The source of {function.__name__} was not available.\n"


def _short_text(part: Any) -> str:
    if not inspect.isfunction(part):
        return _printed(part)
    if part.__name__ == "<lambda>":  # Lambdas can share a line.
        return _bytecode(part.__code__)
    if part.__module__ == FILE_MODULE:  # The file's whole text is hashed.
        return ""
    return source_of(part) or _bytecode(part.__code__)


def _bytecode(code: types.CodeType) -> str:
    constants = [_bytecode(c) if inspect.iscode(c) else c for c in code.co_consts]
    return repr((code.co_code, code.co_names, constants))


def _printed(value: object) -> str:
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, tuple):
        return repr([_printed(item) for item in value])
    return str(getattr(value, "__name__", None) or repr(value))


def _run_together(texts: list[str]) -> bool:
    """Whether two numbers in a row could be read another way: 1 and 12, or 11 and 2."""

    def is_number(text: str) -> bool:
        with suppress(ValueError):
            return text == repr(int(text) if text.lstrip("-").isdigit() else float(text))
        return False

    return any(
        cut != len(a) and is_number((a + b)[:cut]) and is_number((a + b)[cut:])
        for a, b in pairwise(filter(None, texts))
        if is_number(a) and is_number(b)
        for cut in range(1, len(a + b))
    )


def _is_closed(function: types.FunctionType) -> bool:
    """Whether its file takes nothing from outside, so that the text and its name decide it."""
    text = function.__globals__.get(FILE_TEXT)
    defined = (getattr(v, "py_func", v) for v in function.__globals__.values() if callable(v))
    namesakes = {f for f in defined if inspect.isfunction(f) and f.__name__ == function.__name__}
    if not text or namesakes != {function}:
        return False
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            modules = ["." * node.level + (node.module or "")]
        else:
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if any(module.partition(".")[0] not in _PURE_MODULES for module in modules):
            return False
        if isinstance(node, ast.Name | ast.Attribute | ast.alias):
            name = getattr(node, "id", None) or getattr(node, "attr", None) or ast.unparse(node)
            if _READS.fullmatch(name.partition(" ")[0]):
                return False
    return True


class _ShortHashCheck:
    """Finds whether the short hash sees everything in a capture."""

    def __init__(self) -> None:
        self._first_names: dict[int, str] = {}

    def covers(self, value: object, name: str) -> bool:
        """For a value that a function knows by ``name``, which is empty for the map itself."""
        if isinstance(value, Routine) or callable(value):
            if id(value) in self._first_names:  # It is hashed once, and not where it comes again.
                return self._first_names[id(value)] in (name, "")
            self._first_names[id(value)] = name
        if not isinstance(value, Routine):
            return _prints_whole(value)
        if value.is_indirect or value.keyword_defaults or not _prints_whole(value.defaults):
            return False
        if not (_shows_decorator(value) and _is_told_apart(value, name)):
            return False
        used: list[tuple[str, object]] = []
        for key, outer in value.values.items():
            # It looks one level into a module, where the function itself names the attribute.
            if isinstance(outer, Namespace) and outer.is_plain_module and not outer.is_passed_on:
                used += outer.members.items()
            else:
                used.append((key, outer))
        return all(self.covers(outer, key) for key, outer in used)


def _prints_whole(value: object) -> bool:
    if isinstance(value, Routine | Namespace | Extension | enum.EnumType):
        return False
    if hasattr(value, "_fields"):
        return False
    if isinstance(value, tuple):
        return all(map(_prints_whole, value))
    if isinstance(value, np.ndarray | np.generic):
        plain = np.array(value.tolist()) if value.dtype.kind != "V" else np.array(None)
        return (plain.dtype, plain.shape) == (value.dtype, value.shape)
    return not _has_no_value(value)


def _shows_decorator(routine: Routine) -> bool:
    """Whether the hashed text spells out each of Numba's settings that changes numbers."""
    if routine.decorator not in (None, "jit"):  # Of these it sees only the name.
        return False
    text = re.sub(r"\s", "", routine.file_text or routine.text or "").replace('"', "'")
    typed = str([routine.signatures, list(routine.options.get("locals", {}).values())])
    settings = [setting for setting in _options(routine) if not setting.startswith("locals=")]
    return all(setting in text for setting in settings) and all(
        kind + bits in text or f"{kind[0]}{int(bits) // 8}" in text  # Such as int64, or i8.
        for kind, bits in re.findall(r"([a-z]+)(\d+)", typed)
        if kind + bits != "float64"
    )


def _is_told_apart(routine: Routine, name: str) -> bool:
    """A function of the map's file adds nothing to the hash, so its name must single it out."""
    own_name = routine.code.co_name
    if routine.file_text is None or own_name == "<lambda>":
        return True
    definitions = re.findall(rf"\bdef\s+{re.escape(own_name)}\b", routine.file_text)
    return name in (own_name, "") and len(definitions) == 1
