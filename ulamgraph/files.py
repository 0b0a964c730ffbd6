"""Writes files atomically: a crash leaves the old file or the new one, and never a part."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ulamgraph.errors import InputError

#: The suffix of a temporary file that is still being written.
PARTIAL = ".partial"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, then flush that file to disk and rename it to ``path``.

    If the body raises, the temporary file is deleted and ``path`` is left as it was.
    """
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        yield temporary
        sync(temporary)
        temporary.replace(path)
        sync(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


def require_writable(path: Path) -> None:
    """Raise InputError if ``path`` cannot be written. Call this before computing its contents."""
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: it is a folder, or its folder is read-only.")


def remove_partials(path: Path) -> None:
    """Delete the temporary files that killed processes left while writing ``path``.

    The caller must hold the lock on ``path``, or a running writer could lose its file.
    """
    for leftover in path.parent.glob(f".{path.name}.*{PARTIAL}*"):
        leftover.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Flush a file or a folder to disk with fsync. Windows cannot do so for a folder."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def set_aside(path: Path, store: Path) -> Path:
    """Move a bad file into the store's ``damaged`` folder, and return its new, unique path."""
    folder = store / "damaged"
    folder.mkdir(exist_ok=True)
    stamp = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
    return path.rename(folder / f"{stamp}-{path.name}")
