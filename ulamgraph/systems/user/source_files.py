"""Users' Python files: importing them afresh, and finding the text that a function has."""

import ast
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
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path

#: The name under which a map's file runs, and its global that holds its text.
FILE_MODULE, FILE_TEXT = "ulamgraph_user_map", "__ulamgraph_source__"
_LIBRARIES = ("numpy", "numba", "scipy", "llvmlite")
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
_IMPORTING = threading.RLock()
_TEXTS: weakref.WeakKeyDictionary[types.CodeType, str] = weakref.WeakKeyDictionary()


def is_library(module: types.ModuleType) -> bool:
    """Whether it is part of Python or of the numerical libraries. All else is the user's."""
    package, file = module.__name__.partition(".")[0], getattr(module, "__file__", None)
    if package in sys.stdlib_module_names:  # A user may have a wave.py or a signal.py too.
        return file is None or Path(file).is_relative_to(_STANDARD_LIBRARY)
    return package in _LIBRARIES


def code_text(code: types.CodeType) -> str:
    """What the code does, whichever file and lines it came from."""
    constants = [
        code_text(c) if inspect.iscode(c) else sorted(map(repr, c)) if type(c) is frozenset else c
        for c in code.co_consts
    ]
    names = code.co_names, code.co_varnames, code.co_freevars
    return repr((code.co_code, code.co_exceptiontable, code.co_argcount, names, constants))


def source_of(function: types.FunctionType) -> str | None:
    """The text that it was compiled from, which an edited file may no longer hold."""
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
    """A notebook compiles each statement alone, which gives other bytecode, so both are tried."""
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
    """Whether a module is one that users work on, and not a part of the installation."""
    if name.partition(".")[0] in ("ulamgraph", "__main__", *_LIBRARIES):
        return False
    path = Path(file or "")
    is_installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not (is_installed or path.is_relative_to(_STANDARD_LIBRARY))


class _SourceLoader(SourceFileLoader):
    """Ignores a .pyc file, which passes for current after an edit within the same second."""

    def get_code(self, fullname: str) -> types.CodeType:
        linecache.cache.pop(self.path, None)
        return self.source_to_code(self.get_data(self.path), self.path)


class _SourceFinder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: types.ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if spec and type(spec.loader) is SourceFileLoader and _is_editable(name, spec.origin):
            spec.loader = _SourceLoader(name, spec.loader.path)
            return spec
        return None


def _places(spec: ModuleSpec | None) -> set[Path]:
    """The file of a module, or the folders of a package that has no ``__init__.py``."""
    if spec is None:
        return set()
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations or []
    return {Path(place).resolve() for place in places if place}


def _is_shadowed(name: str, folders: list[str]) -> bool:
    """Whether ``folders`` have a module of their own by the name of one that is imported."""
    theirs = _places(getattr(sys.modules[name], "__spec__", None))
    if not any(_is_editable(name, str(place)) for place in theirs):
        return False
    own = _places(PathFinder.find_spec(name, folders))
    return bool(own) and not own & theirs


def _take_out(packages: set[str]) -> dict[str, types.ModuleType]:
    names = [name for name in list(sys.modules) if name.partition(".")[0] in packages]
    return {name: sys.modules.pop(name) for name in names}


@contextmanager
def own_imports(folders: list[str]) -> Iterator[None]:
    """Imports look in ``folders`` first, and read users' modules as they now stand.

    A module that the caller has imported from the same place is shared, with what was set in it.
    """
    with _IMPORTING:
        importlib.invalidate_caches()
        packages = [name for name in list(sys.modules) if "." not in name]
        hidden = _take_out({name for name in packages if _is_shadowed(name, folders)})
        known, path = set(sys.modules), list(sys.path)
        sys.path[:0] = folders
        sys.meta_path.insert(sys.meta_path.index(PathFinder), finder := _SourceFinder())
        try:
            yield
        finally:
            new = {name: sys.modules[name] for name in set(sys.modules) - known}
            own, fixed = set(), set()
            for name, module in new.items():
                for place in map(str, _places(getattr(module, "__spec__", None))):
                    # Compiled extensions cannot be imported twice.
                    if place.endswith(tuple(EXTENSION_SUFFIXES)):
                        fixed.add(name.partition(".")[0])
                    elif _is_editable(name, place):
                        own.add(name)
            sys.meta_path.remove(finder)
            sys.path[:] = path
            _take_out(own - fixed | {name for name in hidden if "." not in name})
            sys.modules.update(hidden)
