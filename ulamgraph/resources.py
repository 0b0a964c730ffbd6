"""Measures free cores, memory and disk, so that a job that cannot fit is refused beforehand."""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import psutil

from ulamgraph.checks import whole
from ulamgraph.errors import NoRoomError

_PROC = Path("/proc/self")
#: For cgroup v1 and v2: the file with the memory limit, and the key in memory.stat of the usage.
_CGROUP_NAMES = {
    "cgroup": ("memory.limit_in_bytes", "total_rss"),
    "cgroup2": ("memory.max", "anon"),
}


def cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(threads: int | None) -> int:
    """Return ``threads`` after checking it, or the number of cores if it is None."""
    return cores() if threads is None else whole("threads", threads, 1, 4096)


def free_memory() -> int:
    """Return the bytes that this process can still allocate.

    The figure respects ``ulimit -v``, and the cgroup limits of a batch job or a container.
    """
    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap - used.vms)
    limits += [limit - max(used.rss, taken) for limit, taken in _cgroup_limits()]
    return max(0, min(limits))


def _cgroup_limits() -> Iterator[tuple[int, int]]:
    """Yield the memory limit and the usage, in bytes, of each cgroup that limits this process.

    The usage covers all the cgroup's processes. It leaves out the file cache, which the operating
    system frees on demand.
    """
    for kind, folder in _memory_cgroups():
        limit_file, usage_key = _CGROUP_NAMES[kind]
        try:
            limit = int((folder / limit_file).read_text())
        except (OSError, ValueError):  # The file is absent, or holds "max".
            continue
        usage = re.search(rf"^{usage_key} (\d+)", _read(folder / "memory.stat"), re.MULTILINE)
        yield limit, int(usage[1]) if usage else 0


def _memory_cgroups() -> Iterator[tuple[str, Path]]:
    """Yield the kind and the folder of each memory cgroup of this process, and of its ancestors.

    The kind is "cgroup" for version 1 and "cgroup2" for version 2. A machine may mount both.
    """
    groups = {}
    for controllers, group in re.findall(r"^\d+:(.*?):(.*)", _read(_PROC / "cgroup"), re.MULTILINE):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(group)
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)"
    for root, mount, kind, options in re.findall(mounts, _read(_PROC / "mountinfo"), re.MULTILINE):
        if kind in groups and (kind == "cgroup2" or "memory" in options.split(",")):
            # A container sees only its own part of the tree.
            inside = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else Path()
            yield from ((kind, mount / folder) for folder in (inside, *inside.parents))


def _read(path: Path) -> str:
    """Return the text of a file, or "" if the file cannot be read."""
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def free_disk(folder: Path) -> int:
    """Return the free bytes on the disk that holds ``folder``, which need not exist yet."""
    folder = folder.absolute()
    return shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free


def size_text(size: float) -> str:
    """Format a number of bytes to three digits in decimal units, such as ``1.5 GB``."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require_memory(size: float, what: str, fix: str) -> None:
    """Raise NoRoomError unless ``size`` bytes of memory are free.

    The message begins with ``what``, which names the job, and ends with ``fix``.
    """
    if size > (free := free_memory()):
        raise NoRoomError(
            f"{what} needs about {size_text(size)} of memory and {size_text(free)} is free; {fix}."
        )
