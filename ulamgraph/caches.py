"""Chooses writable folders for the caches, and hashes the source that their contents depend on."""

import os
import stat
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

#: When this process imported the package. Source that is newer may not be what it runs.
_IMPORTED_AT = time.time()


def provide_for_matplotlib() -> None:
    """Set ``MPLCONFIGDIR`` if Matplotlib has nowhere to write, so that it lists fonts only once."""
    user_config = Path(os.environ.get("XDG_CONFIG_HOME") or _home() / ".config")
    if not (
        os.environ.get("MPLCONFIGDIR")
        or _can_write(_user_folder() / "matplotlib")
        or _can_write(user_config / "matplotlib")
    ):
        with suppress(OSError):  # With no temporary folder either, Matplotlib says what it needs.
            os.environ["MPLCONFIGDIR"] = str(_private_folder() / "matplotlib")


@cache
def kernels_folder() -> Path:
    """Return the folder for compiled kernels, which need not exist yet.

    It is the first that is writable of ``$NUMBA_CACHE_DIR``, the installation, the user's cache
    and a private temporary folder.
    """
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    usual = [Path(__file__).with_name("__pycache__"), _user_folder() / "ulamgraph"]
    folders = [Path(chosen).absolute() / "ulamgraph", *usual] if chosen else usual
    return (next(filter(_can_write, folders), None) or _private_folder()) / "kernels"


def checks_folder() -> Path:
    """Return the folder that keeps the outcomes of the checks on users' systems."""
    return _user_folder() / "ulamgraph" / "checks"


@cache
def _source_files() -> list[Path]:
    return sorted(Path(__file__).parent.rglob("*.py"))


@cache
def source_hash() -> bytes:
    """Return a hash of the package's source and of the versions of the compilers."""
    import hashlib

    import llvmlite
    import numba
    import numpy as np

    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {np.__version__}".encode())
    for file in _source_files():
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.digest()


def source_has_changed() -> bool:
    """Return whether the package was edited or upgraded after this process imported it.

    The code in memory may then differ from the source that is hashed, so no cache is used.
    """
    return any(file.stat().st_ctime > _IMPORTED_AT for file in _source_files())


def functions_folder() -> Path:
    """Return the folder that records in which file each of this user's functions was last seen."""
    return _user_folder() / "ulamgraph" / "functions"


def _user_folder() -> Path:
    """Return the folder in which this user's programs keep their caches."""
    usual = _home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or usual)


def _home() -> Path:
    """Return the home folder, or ``~`` itself for a user who has none."""
    return Path(os.path.expanduser("~"))  # noqa: PTH111  Path.home() raises if there is none.


def _can_write(folder: Path) -> bool:
    """Return whether files can be made in ``folder``, which need not exist yet."""
    for path in (folder, *folder.parents) if folder.is_absolute() else (folder, Path()):
        if os.access(path, os.F_OK):
            return path.is_dir() and os.access(path, os.W_OK | os.X_OK)
    return False


def _private_folder() -> Path:
    """Return a temporary folder that only this user can write in, since a cache holds code.

    It lasts between commands. If others could write in that one, this process gets its own.
    """
    import atexit
    import shutil
    import tempfile

    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"ulamgraph-cache-{os.getuid()}")
        with suppress(FileExistsError):
            folder.mkdir(0o700)
        status = folder.lstat()
        if (
            stat.S_ISDIR(status.st_mode)
            and status.st_uid == os.getuid()
            and not status.st_mode & 0o77
        ):
            return folder
    folder = Path(tempfile.mkdtemp(prefix="ulamgraph-cache-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
