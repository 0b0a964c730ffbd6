"""Compiles kernels with Numba, and keeps their machine code on disk between runs.

Numba's own cache has two faults that give wrong code. It notices an edit to a kernel's file, but
not to a helper in another file that the kernel inlines. And it numbers its files through a shared
index with no lock, so two processes that compile at once can swap their entries for good.

Here each kernel and signature has one file, whose name follows from them alone. The file is renamed
into place, and begins with a checksum of its code, its name and the source of the whole package.
A file that fails that check, because it is stale, damaged or misplaced, is compiled again.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from ulamgraph import caches, files

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that is ``numba.njit(**options)`` with a cache on disk."""

    def compile_lazily(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = _KernelCache(function)
        return dispatcher

    return compile_lazily


def is_cached(dispatcher: Any) -> bool:
    """Return whether the cache holds valid code for a ``kernel``, with any signature."""
    files_of_kernel = caches.kernels_folder().glob(f"{dispatcher._cache.name}-*.kernel")
    return any(_valid_code(path) for path in files_of_kernel)


class _KernelCache(caching.NullCache):
    """The cache of one kernel. Numba asks it for each signature before compiling that."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel for ``signature``, or None if no valid file holds it."""
        context.refresh()
        try:
            code = _valid_code(self._path(signature, context.codegen()))
        except OSError:  # There is no folder for the cache.
            return None
        return code and compiler.CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write the compiled kernel to its file. A full or read-only disk only costs time."""
        if compiled.library.has_dynamic_globals:  # It holds addresses in this process's memory.
            return
        with suppress(OSError):
            path, code = (
                self._path(signature, compiled.codegen),
                serialize.dumps(compiled._reduce()),
            )
            checksum = _checksum(path, code)
            if not caches.source_has_changed():
                path.parent.mkdir(parents=True, exist_ok=True)
                with files.replacing(path) as temporary:
                    temporary.write_bytes(checksum + code)

    def _path(self, signature: Any, codegen: Any) -> Path:
        """Return the file for this signature, processor, Python and installation."""
        variant = (
            str(signature),
            codegen.magic_tuple(),
            sys.implementation.cache_tag,
            numba.config.BOUNDSCHECK,
            __file__,
        )
        digest = hashlib.sha256(repr(variant).encode()).hexdigest()[:24]
        return caches.kernels_folder() / f"{self.name}-{digest}.kernel"


def _valid_code(path: Path) -> bytes | None:
    """Return the code in a kernel's file, or None if the file is missing, stale or damaged."""
    try:
        stored = path.read_bytes()
        checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        is_valid = checksum == _checksum(path, code) and not caches.source_has_changed()
    except OSError:
        return None
    return code if is_valid else None


def _checksum(path: Path, code: bytes) -> bytes:
    """Return the hash that ties ``code`` to its file's name and to the package's source."""
    return hashlib.sha256(caches.source_hash() + path.name.encode() + code).digest()
