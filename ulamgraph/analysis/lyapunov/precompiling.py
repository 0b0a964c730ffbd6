"""Compiles the Lyapunov kernel in a second process, while this one counts and analyses.

That kernel takes longer to compile than all the others of a comparison together, and Numba uses one
core. The second process only fills the kernel cache. If it fails, the kernel is compiled here.
"""

import atexit
import subprocess
import sys
from contextlib import suppress

from filelock import FileLock, Timeout

from ulamgraph import caches, progress

_PROGRAM = "import ulamgraph; ulamgraph.lyapunov('logistic', steps=1, threads=1)"
#: The process that is compiling, and the lock that stops other commands from starting one too.
_running: list[tuple[subprocess.Popen[bytes], FileLock]] = []


def _is_compiled() -> bool:
    from ulamgraph.analysis.lyapunov.tangent_kernel import follow
    from ulamgraph.compiler.cache import is_cached

    return bool(follow.signatures) or is_cached(follow)


def start_compiling() -> None:
    """Start the second process, unless the kernel is cached or another command is compiling it."""
    with suppress(OSError, Timeout, NotImplementedError):
        if _running or _is_compiled():
            return
        caches.kernels_folder().mkdir(parents=True, exist_ok=True)
        lock = FileLock(caches.kernels_folder() / "lyapunov.lock", thread_local=False)
        lock.acquire(blocking=False)
        # -P keeps the current folder off sys.path, where a user's file could hide a library.
        command, nowhere = [sys.executable, "-P", "-c", _PROGRAM], subprocess.DEVNULL
        child = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
        _running.append((child, lock))
        atexit.register(_stop)


def wait_for_compiler() -> None:
    """Wait for the second process, if there is one, to put the kernel in the cache."""
    for child, _ in _running:
        with progress.task("Compiling", None, "") as advance:
            while child.poll() is None and not _is_compiled():
                advance(0)
                with suppress(subprocess.TimeoutExpired):
                    child.wait(0.1)
    _stop()


def _stop() -> None:
    """End the second process, and release the lock."""
    while _running:
        child, lock = _running.pop()
        child.kill()
        child.wait()
        lock.release()
