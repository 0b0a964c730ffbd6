"""Imports users' Python files afresh, and finds the source text of their functions."""

import ast
import builtins
import importlib
import inspect
import linecache
import sys
import sysconfig
import threading
import tokenize
import types
import warnings
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import lru_cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any

#: The module name under which a user's map file runs.
FILE_MODULE = "ulamgraph_user_map"
#: The name of the global in that module that holds the file's text.
FILE_TEXT = "__ulamgraph_source__"
_LIBRARIES = ("numpy", "numba", "scipy", "llvmlite")
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
_INSTALLED_FOLDERS = {"site-packages", "dist-packages"}
_IMPORTING = threading.RLock()
#: The last verified source of each code object, for use after its file has been edited.
_TEXTS: weakref.WeakKeyDictionary[types.CodeType, str] = weakref.WeakKeyDictionary()


def is_library(module: types.ModuleType) -> bool:
    """Return whether ``module`` is part of the standard library, NumPy, SciPy, Numba or llvmlite.

    Any other module counts as the user's code.
    """
    package, file = module.__name__.partition(".")[0], getattr(module, "__file__", None)
    if package in sys.stdlib_module_names:  # A user may have a wave.py or a signal.py too.
        return file is None or Path(file).is_relative_to(_STANDARD_LIBRARY)
    return package in _LIBRARIES


def is_installed(module: types.ModuleType) -> bool:
    """Return whether ``module`` belongs to Python or to an installed package, and not the user."""
    file = getattr(module, "__file__", None)
    return is_library(module) or bool(file and _INSTALLED_FOLDERS & set(Path(file).parts))


def codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield ``code`` and the code of every function, lambda or comprehension nested in it."""
    yield code
    for constant in code.co_consts:
        if inspect.iscode(constant):
            yield from codes_in(constant)


def code_text(code: types.CodeType) -> str:
    """Return a text form of the bytecode, names and constants of ``code``, for hashing.

    File names and line numbers are left out, so moving a function does not change the text.
    """
    constants = [
        code_text(c) if inspect.iscode(c) else sorted(map(repr, c)) if type(c) is frozenset else c
        for c in code.co_consts
    ]
    names = code.co_names, code.co_varnames, code.co_freevars
    return repr((code.co_code, code.co_exceptiontable, code.co_argcount, names, constants))


def source_of(function: types.FunctionType) -> str | None:
    """Return the source text that ``function`` was compiled from, or None if that is unknown.

    The file may have been edited since, so its text is used only if it compiles to the same code.
    """
    code = function.__code__
    with suppress(OSError, SyntaxError, ValueError, IndexError, tokenize.TokenError):
        if file_text := function.__globals__.get(FILE_TEXT):
            lines = [f"{line}\n" for line in file_text.removesuffix("\n").split("\n")]
            return "".join(inspect.getblock(lines[code.co_firstlineno - 1 :]))
        linecache.checkcache(code.co_filename)
        linecache.lazycache(code.co_filename, function.__globals__)
        lines, first = inspect.findsource(code)
        if (code.co_firstlineno, code_text(code)) in _functions_in("".join(lines)):
            _TEXTS[code] = "".join(inspect.getblock(lines[first:]))
    return _TEXTS.get(code)


@lru_cache(maxsize=32)
def _functions_in(text: str) -> set[tuple[int, str]]:
    """Compile the source ``text``, and return (first line, ``code_text``) for each code object.

    A notebook compiles each statement alone, which gives different bytecode. So the text is
    compiled both whole and statement by statement.
    """
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse(text)
        codes = [
            compile(unit, "", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)
            for unit in (tree, *(ast.Module([statement], []) for statement in tree.body))
        ]
    for code in codes:  # The list grows as it is read.
        codes += filter(inspect.iscode, code.co_consts)
    return {(code.co_firstlineno, code_text(code)) for code in codes}


def _is_editable(name: str, file: str | None) -> bool:
    """Return whether the module ``name`` in ``file`` is a user's own, and not an installed one."""
    if name.partition(".")[0] in ("ulamgraph", "__main__", *_LIBRARIES):
        return False
    path = Path(file or "")
    return not (_INSTALLED_FOLDERS & set(path.parts) or path.is_relative_to(_STANDARD_LIBRARY))


class _SourceLoader(SourceFileLoader):
    """Loads a module from its source, and never from a .pyc file.

    Python takes a .pyc file for current if the source was edited within the same second.
    """

    def get_code(self, fullname: str) -> types.CodeType:
        linecache.cache.pop(self.path, None)
        return self.source_to_code(self.get_data(self.path), self.path)


class _SourceFinder:
    """An import hook that loads users' editable modules with ``_SourceLoader``."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: types.ModuleType | None = None
    ) -> ModuleSpec | None:
        """Return the import spec of an editable module, or None to leave it to other finders."""
        spec = PathFinder.find_spec(name, path, target)
        if spec and type(spec.loader) is SourceFileLoader and _is_editable(name, spec.origin):
            spec.loader = _SourceLoader(name, spec.loader.path)
            return spec
        return None


def _module_paths(spec: ModuleSpec | None) -> set[Path]:
    """Return the file of a module, or the folders of a package that has no ``__init__.py``."""
    if spec is None:
        return set()
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations or []
    return {Path(place).resolve() for place in places if place}


def _is_shadowed(name: str, folders: list[str]) -> bool:
    """Return whether ``folders`` hold another module named like the imported module ``name``."""
    imported = _module_paths(getattr(sys.modules[name], "__spec__", None))
    if not any(_is_editable(name, str(place)) for place in imported):
        return False
    local = _module_paths(PathFinder.find_spec(name, folders))
    return bool(local) and not local & imported


def _unload(packages: set[str]) -> dict[str, types.ModuleType]:
    """Remove ``packages`` and their submodules from ``sys.modules``, and return them by name."""
    names = [name for name in list(sys.modules) if name.partition(".")[0] in packages]
    return {name: sys.modules.pop(name) for name in names}


@contextmanager
def fresh_imports(folders: list[str]) -> Iterator[None]:
    """Make imports in the block search ``folders`` first, and read users' modules from source.

    Afterwards the user's newly imported modules are unloaded, so that a later edit is seen. A
    module that the caller had already imported from the same file is reused, with its present
    state.
    """
    with _IMPORTING:
        importlib.invalidate_caches()
        packages = [name for name in list(sys.modules) if "." not in name]
        hidden = _unload({name for name in packages if _is_shadowed(name, folders)})
        imported_before, path = set(sys.modules), list(sys.path)
        sys.path[:0] = folders
        sys.meta_path.insert(sys.meta_path.index(PathFinder), finder := _SourceFinder())
        try:
            yield
        finally:
            editable, compiled = set(), set()
            for name in set(sys.modules) - imported_before:
                for place in map(str, _module_paths(getattr(sys.modules[name], "__spec__", None))):
                    # Compiled extensions cannot be imported twice.
                    if place.endswith(tuple(EXTENSION_SUFFIXES)):
                        compiled.add(name.partition(".")[0])
                    elif _is_editable(name, place):
                        editable.add(name)
            sys.meta_path.remove(finder)
            sys.path[:] = path
            _unload(editable - compiled | {name for name in hidden if "." not in name})
            sys.modules.update(hidden)


def builtins_importing_from(folders: list[str]) -> dict[str, object]:
    """Return Python's builtins, with an ``__import__`` that looks in ``folders`` and remembers.

    A function in a user's file can then import the user's modules whenever it is called.
    """
    imported: dict[object, object] = {}

    def cached_import(
        name: str, scope: Any = None, _: Any = None, members: Any = (), level: int = 0
    ) -> object:
        key = name, tuple(members or ()), level
        if key not in imported:
            with nullcontext() if folders[0] in sys.path else fresh_imports(folders):
                imported[key] = builtins.__import__(name, scope, None, members, level)
        return imported[key]

    return vars(builtins) | {"__import__": cached_import}
