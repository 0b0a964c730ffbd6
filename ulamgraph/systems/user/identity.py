"""Computes the hash that identifies a user's map, from all the code and values that it uses.

There are two hashes. The *short* hash covers source texts and printed values. Released stores hold
it, so a map keeps it whenever it misses nothing that affects results. Any other map gets the *full*
hash, which covers the whole snapshot. Run ids depend on every string that is hashed here.
"""

import ast
import dis
import enum
import hashlib
import inspect
import numbers
import re
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from ulamgraph.progress import log
from ulamgraph.systems.user.capture import Extension, Namespace, Routine, names_in
from ulamgraph.systems.user.fingerprint import GENERATORS, Fingerprint
from ulamgraph.systems.user.library_calls import routines_in
from ulamgraph.systems.user.source_files import (
    FILE_MODULE,
    FILE_TEXT,
    code_text,
    codes_in,
    source_of,
)

#: Numba's options that cannot change a result, and so are left out of the hash.
_UNHASHED_OPTIONS = ("nopython", "cache", "nogil", "inline", "boundscheck", "debug", "forceinline")
#: Modules that a file can import without depending on any other code or data of the user's.
_PURE_MODULES = {"__future__", "math", "cmath", "numpy", "numba", "scipy", "typing", "enum"}
_PURE_MODULES |= {"collections", "dataclasses", "fractions", "functools", "itertools", "operator"}
#: Names through which a file might read outside data, run other code, or draw random numbers.
_READS = re.compile(
    r"open\w*|input|eval|exec|__import__|load\w*|\w*from(file|txt|regex)|memmap|io|random"
    r"|ctypeslib|stats|rvs"
)
#: Functions that ``random`` and ``numpy.random`` both have, with different meanings.
_HOMONYMS = "randint", "triangular"
#: Values that are fully described by their name or their printed form.
_STATELESS = (
    numbers.Number
    | str
    | bytes
    | range
    | slice
    | None
    | type
    | types.ModuleType
    | np.ufunc
    | np.dtype
    | enum.Enum
)


def identify(function: types.FunctionType, routine: Routine) -> tuple[str, str]:
    """Return the source text to store with a run, and the hash that identifies ``function``.

    ``routine`` is the snapshot of ``function``, from ``capture``.
    """
    is_self_contained = _is_self_contained(function)
    if is_self_contained or _short_hash_covers(routine, "", {}):
        parts = list(_short_parts(function, set()))
        source = routine.file_text or "\n".join(map(_text_of, filter(inspect.isfunction, parts)))
        texts = [_short_text(part) for part in parts]
        if is_self_contained or not _joins_ambiguously(texts):
            return source, hashlib.sha256("".join([source, *texts]).encode()).hexdigest()
    texts = [part.text for part in routines_in(routine) if part.text]
    source = routine.file_text or "\n".join(dict.fromkeys(texts)) or _text_of(function)
    description = repr(("full", routine.file_text, _describe(routine, {})))
    return source, hashlib.sha256(description.encode()).hexdigest()


def with_booleans(content: str, routine: Routine, values: Mapping[str, float]) -> str:
    """Return the hash ``content``, changed if the code can tell a parameter's True from 1.0.

    A spec records both as the number 1, so only the hash can keep such runs apart.
    """
    names = sorted(name for name, value in values.items() if isinstance(value, bool))
    codes = [code for part in routines_in(routine) for code in codes_in(part.code)]
    steps = (step for code in codes for step in dis.get_instructions(code))
    if names and any(s.opname == "IS_OP" or s.argval in ("isinstance", "type") for s in steps):
        return hashlib.sha256(repr((content, names)).encode()).hexdigest()
    return content


def _describe(value: object, visited: dict[object, int]) -> object:
    """Return a description of the captured ``value`` for the full hash, as nested tuples.

    Any two snapshots that could give different results have different descriptions. ``visited``
    numbers the functions and namespaces that are already described, which ends any recursion.
    """
    if isinstance(value, Routine | Namespace | Extension):
        if value in visited:
            return "again", visited[value]
        visited[value] = len(visited)
    if isinstance(value, Routine):
        jit = value.decorator, str(value.signatures), _hashed_options(value)
        used = value.values, value.defaults, value.keyword_defaults
        return "function", code_text(value.code), jit, _describe(used, visited)
    if isinstance(value, Namespace):
        members = _describe(value.members, visited)
        if value.state is None:
            return "namespace", members
        return "namespace", members, _state_of(value.state)
    if isinstance(value, Extension):
        return "extension", _describe(value.parts, visited)
    if isinstance(value, dict):
        return "dict", [
            (repr(key), _describe(value[key], visited)) for key in sorted(value, key=repr)
        ]
    if isinstance(value, list):
        return "list", [_describe(item, visited) for item in value]
    if isinstance(value, tuple):
        items = [_describe(item, visited) for item in value]
        return "tuple", getattr(value, "_fields", None), items
    if isinstance(value, np.ndarray | np.generic):
        return "array", str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, enum.EnumType):
        return "enum", issubclass(value, int), repr(list[object](value.__members__.items()))
    if isinstance(value, type) and hasattr(value, "_field_defaults"):
        return "record", vars(value)["_fields"], _describe(value._field_defaults, visited)
    if _has_state(value):
        return "object", _state_of(value)
    if name := getattr(value, "__name__", None):
        return "library", getattr(value, "__module__", None), name
    return repr(value)


def _has_state(value: object) -> bool:
    """Return whether ``value`` is an object that neither its name nor its printed form identifies.

    Examples are an interpolator, one of its methods, and a pointer to a C function.
    """
    if inspect.ismethod(value) or inspect.isbuiltin(value):
        owner = getattr(value, "__self__", None)
        return not (owner is None or inspect.ismodule(owner) or isinstance(owner, GENERATORS))
    if inspect.isroutine(value) or type(value).__name__ == "_ArrayFunctionDispatcher":
        return hasattr(value, "cache_info")
    is_numbas = type(value).__module__.startswith("numba.") and " at 0x" not in repr(value)
    return not (is_numbas or isinstance(value, _STATELESS))


def _state_of(value: object) -> str:
    """Return the hash of an object's contents, and warn if some cannot be read."""
    fingerprint = Fingerprint(value)
    if fingerprint.unreadable:
        log.warning(
            "The map uses a %s whose contents cannot be read, so no stored run is reused for it.",
            fingerprint.unreadable.__name__,
        )
    return fingerprint.digest


def _hashed_options(routine: Routine) -> list[str]:
    """Return the function's Numba options that can change results, as sorted "name=value" texts."""
    return sorted(
        f"{name}={sorted(value) if isinstance(value, set) else value!r}"
        for name, value in routine.options.items()
        if name not in _UNHASHED_OPTIONS
    )


def _short_parts(value: object, seen: set[int]) -> Iterator[Any]:
    """Yield ``value`` and, if it is a function, all the values that it uses, for the short hash.

    ``seen`` collects ids, so that each function is yielded once. Stored run ids depend on every
    detail of this walk, including its order.
    """
    value = getattr(value, "py_func", value) if callable(value) else value
    if id(value) in seen and callable(value):
        return
    seen.add(id(value))
    yield value
    if not inspect.isfunction(value) or (value.__module__ or "").startswith("scipy."):
        return
    yield value.__defaults__
    names = sorted(names_in(value.__code__))
    outside = {name: value.__globals__[name] for name in names if name in value.__globals__}
    for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
        with suppress(ValueError):  # The closure variable has no value yet.
            outside[name] = cell.cell_contents
    for outer in outside.values():
        if not inspect.ismodule(outer):
            yield from _short_parts(outer, seen)
        elif outer.__name__.partition(".")[0] not in ("math", "cmath", "numpy", "numba"):
            for name in sorted(set(names) & set(vars(outer))):
                yield from _short_parts(vars(outer)[name], seen)


def _text_of(function: types.FunctionType) -> str:
    """Return the source of ``function``, or a comment that says it is not available."""
    return source_of(function) or f"# The source of {function.__name__} was not available.\n"


def _short_text(part: Any) -> str:
    """Return the text that stands for one function or value in the short hash."""
    if not inspect.isfunction(part):
        return _printed_value(part)
    if part.__name__ == "<lambda>":  # Lambdas can share a line.
        return _bytecode(part.__code__)
    if part.__module__ == FILE_MODULE:  # The file's whole text is hashed.
        return ""
    return source_of(part) or _bytecode(part.__code__)


def _bytecode(code: types.CodeType) -> str:
    """Return the bytecode, names and constants of ``code`` as text, for the short hash."""
    constants = [_bytecode(c) if inspect.iscode(c) else c for c in code.co_consts]
    return repr((code.co_code, code.co_names, constants))


def _printed_value(value: object) -> str:
    """Return a value that is not a Python function as text, for the short hash."""
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, tuple):
        return repr([_printed_value(item) for item in value])
    return str(getattr(value, "__name__", None) or repr(value))


def _joins_ambiguously(texts: list[str]) -> bool:
    """Return whether two adjacent numbers in ``texts`` could be split differently once joined.

    The short hash joins texts with no separator, so it cannot tell 1 and 12 from 11 and 2.
    """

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


def _is_self_contained(function: types.FunctionType) -> bool:
    """Return whether the text of the function's file, and its name, fully determine ``function``.

    That needs a map file that imports only ``_PURE_MODULES``, uses no name that matches ``_READS``,
    and has just one function of this name.
    """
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


def _short_hash_covers(value: object, name: str, first_names: dict[int, str]) -> bool:
    """Return whether the short hash captures everything about ``value`` that affects results.

    ``name`` is what the calling function calls the value, and is empty for the map itself.
    ``first_names`` collects, by id, the name under which each function was first met.
    """
    if isinstance(value, Routine) or callable(value):
        if id(value) in first_names:  # A function is hashed once, so a second name goes unseen.
            return first_names[id(value)] in (name, "")
        first_names[id(value)] = name
    if not isinstance(value, Routine):
        return _prints_losslessly(value)
    if value.is_indirect or value.keyword_defaults or not _prints_losslessly(value.defaults):
        return False
    if not (_source_shows_decorator(value) and _has_unique_name(value, name)):
        return False
    used: list[tuple[str, object]] = []
    for key, outer in value.values.items():
        # The short hash looks one level into a module, at the attributes that the function names.
        if isinstance(outer, Namespace) and outer.is_plain_module and not outer.is_passed_on:
            used += outer.members.items()
        else:
            used.append((key, outer))
    return all(_short_hash_covers(outer, key, first_names) for key, outer in used)


def _prints_losslessly(value: object) -> bool:
    """Return whether the short hash's text for the captured ``value`` loses no information.

    The text omits, for example, an unusual dtype of an array, and the fields of a named tuple.
    """
    if isinstance(value, Routine | Namespace | Extension | enum.EnumType):
        return False
    if hasattr(value, "_fields"):
        return False
    if isinstance(value, tuple):
        return all(map(_prints_losslessly, value))
    if isinstance(value, np.ndarray | np.generic):
        plain = np.array(value.tolist()) if value.dtype.kind != "V" else np.array(None)
        return (plain.dtype, plain.shape) == (value.dtype, value.shape)
    if isinstance(value, list | dict):
        items = value.values() if isinstance(value, dict) else value
        return all(type(item) in (bool, int, float, str) for item in items)
    if inspect.isfunction(value) and value.__module__.partition(".")[0] not in ("numpy", "numba"):
        return False
    return not (_has_state(value) or getattr(value, "__name__", None) in _HOMONYMS)


def _source_shows_decorator(routine: Routine) -> bool:
    """Return whether the function's source spells out each Numba setting that affects results."""
    if routine.decorator not in (None, "jit"):  # Only the name of such a function is hashed.
        return False
    text = re.sub(r"\s", "", routine.file_text or routine.text or "").replace('"', "'")
    typed = str([routine.signatures, list(routine.options.get("locals", {}).values())])
    settings = [
        setting for setting in _hashed_options(routine) if not setting.startswith("locals=")
    ]
    return all(setting in text for setting in settings) and all(
        kind + bits in text or f"{kind[0]}{int(bits) // 8}" in text  # Such as int64, or i8.
        for kind, bits in re.findall(r"([a-z]+)(\d+)", typed)
        if kind + bits != "float64"
    )


def _has_unique_name(routine: Routine, name: str) -> bool:
    """Return whether the ``name`` by which ``routine`` is called identifies it in the short hash.

    The short hash has the map file's text, but not which of the file's functions a variable holds.
    So such a function must be called by the name of its definition, and be defined only once.
    """
    defined_name = routine.code.co_name
    if routine.file_text is None or defined_name == "<lambda>":
        return True
    definitions = re.findall(rf"\bdef\s+{re.escape(defined_name)}\b", routine.file_text)
    return name in (defined_name, "") and len(definitions) == 1
