"""Gives Numba and Matplotlib a cache where neither the installation nor the home is writable.

Numba refuses to define a cached kernel without one, and Matplotlib lists all fonts at each start.
"""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path


def provide() -> None:
    """Set ``NUMBA_CACHE_DIR`` and ``MPLCONFIGDIR``, but only where no usual place would serve."""
    user_cache = _user_folder()
    user_config = Path(os.environ.get("XDG_CONFIG_HOME") or _home() / ".config")
    with suppress(OSError):  # With no temporary folder either, each library reports its own need.
        if not _numba_has_cache(user_cache):
            os.environ["NUMBA_CACHE_DIR"] = str(_private_folder() / "numba")
            if numba := sys.modules.get("numba"):
                numba.config.reload_config()
        if not (
            os.environ.get("MPLCONFIGDIR")
            or _can_write(user_cache / "matplotlib")
            or _can_write(user_config / "matplotlib")
        ):
            os.environ["MPLCONFIGDIR"] = str(_private_folder() / "matplotlib")


def functions_folder() -> Path:
    """Where this user's maps and flows were last found."""
    return _user_folder() / "ulamgraph" / "functions"


def _user_folder() -> Path:
    """Where this user's programs keep their caches."""
    usual = _home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or usual)


def _home() -> Path:
    return Path(os.path.expanduser("~"))  # noqa: PTH111  Path.home() raises if there is none.


def _numba_has_cache(user_cache: Path) -> bool:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if (chosen and _can_write(Path(chosen))) or _can_write(user_cache / "numba"):
        return True
    packages = Path(__file__).parent.rglob("__init__.py")
    return all(_can_write(package.with_name("__pycache__")) for package in packages)


def _can_write(folder: Path) -> bool:
    """Whether files can be made in ``folder``, which need not exist yet."""
    for path in (folder, *folder.parents) if folder.is_absolute() else (folder, Path()):
        if os.access(path, os.F_OK):
            return path.is_dir() and os.access(path, os.W_OK | os.X_OK)
    return False


def _private_folder() -> Path:
    """One that lasts between commands, unless others could write in it: a cache holds code."""
    import atexit
    import shutil
    import tempfile

    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"ulamgraph-cache-{os.getuid()}")
        with suppress(FileExistsError):
            folder.mkdir(0o700)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o77:
            return folder
    folder = Path(tempfile.mkdtemp(prefix="ulamgraph-cache-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
