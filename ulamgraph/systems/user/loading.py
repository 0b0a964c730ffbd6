"""Runs a user's file, to get the function that ``FILE.py:NAME`` names."""

import inspect
import re
import tokenize
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ulamgraph.errors import InputError
from ulamgraph.options import Step
from ulamgraph.systems.user.source_files import (
    FILE_MODULE,
    FILE_TEXT,
    builtins_importing_from,
    fresh_imports,
)


def _split_reference(reference: str) -> tuple[Path, str]:
    """Split ``FILE.py:NAME`` into the path and the function's name, which defaults to ``step``."""
    file, name = (reference, "step") if reference.endswith(".py") else reference.rsplit(":", 1)
    return Path(file), name


def read_source(reference: str) -> str:
    """Return the text of the file in ``FILE.py:NAME``, without running it."""
    path = _split_reference(reference)[0]
    if not path.is_file():
        raise InputError(f"There is no map file {path}.")
    try:
        with tokenize.open(path) as stream:
            return stream.read()
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{path} is not Python text ({error}); save it as UTF-8.") from error


@contextmanager
def load_function(reference: str) -> Iterator[Step]:
    """Run the file in ``FILE.py:NAME``, and yield the function NAME, which defaults to ``step``.

    The user's modules that the file imports are unloaded when the block ends.
    """
    (path, name), source = _split_reference(reference), read_source(reference)
    namespace: dict[str, object] = {
        "__name__": FILE_MODULE,
        "__file__": str(path),
        FILE_TEXT: source,
    }
    folders = [path.absolute().parent]
    if re.search(r"^\s*from\s+\.", source, re.MULTILINE):  # A relative import needs its package.
        folder = folders[0].resolve()
        root = next(above for above in folder.parents if not (above / "__init__.py").exists())
        namespace["__package__"] = ".".join(folder.relative_to(root).parts)
        folders.insert(0, root)
    search_path = [str(folder) for folder in folders]
    namespace["__builtins__"] = builtins_importing_from(search_path)
    with fresh_imports(search_path):
        try:
            exec(compile(source, path, "exec"), namespace)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(path)]
            line = lines[-1] if lines else getattr(error, "lineno", None)
            cause = error.msg if isinstance(error, SyntaxError) else error
            where = f" at line {line}" if line else ""
            raise InputError(f"{path} fails{where}: {type(error).__name__}: {cause}.") from error
        if not callable(function := namespace.get(name)):
            functions = [key for key, value in namespace.items() if inspect.isfunction(value)]
            raise InputError(
                f"{path} has no function {name!r}; it has {', '.join(functions) or 'none'}."
            )
        yield function
