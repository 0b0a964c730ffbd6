"""What this machine can hold, so that a job that cannot fit is refused before it starts."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

import psutil

from ulamgraph.checks import whole
from ulamgraph.errors import NoRoomError


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(threads: int | None) -> int:
    return cores() if threads is None else whole("threads", threads, 1, 4096)


def free_memory() -> int:
    """Bytes that this process can still take, under ``ulimit -v`` and a batch job's cgroup too."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap - used.vms)
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().strip().rpartition("::")[2].lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # The file is absent, or holds "max".
                limits.append(
                    int(Path("/sys/fs/cgroup", folder, "memory.max").read_text()) - used.rss
                )
    return max(0, min(limits))


def free_disk(folder: Path) -> int:
    """Bytes free where ``folder`` is, or would be made."""
    folder = folder.absolute()
    return shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free


def size_text(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require_memory(size: float, what: str, mend: str) -> None:
    if size > (free := free_memory()):
        raise NoRoomError(
            f"{what} needs about {size_text(size)} of memory and {size_text(free)} is free; {mend}."
        )
