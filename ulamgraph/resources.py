"""What this machine can hold, so that a job that cannot fit is refused before it starts."""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import psutil

from ulamgraph.checks import whole
from ulamgraph.errors import NoRoomError

_PROC = Path("/proc/self")
#: For cgroup v1 and v2: the file with the limit, and the line of memory.stat with what is taken.
_CGROUP_NAMES = {
    "cgroup": ("memory.limit_in_bytes", "total_rss"),
    "cgroup2": ("memory.max", "anon"),
}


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
    limits += [limit - max(used.rss, taken) for limit, taken in _cgroup_limits()]
    return max(0, min(limits))


def _cgroup_limits() -> Iterator[tuple[int, int]]:
    """The limit of each group that this process is in, and what all its processes have taken.

    The file cache is not counted as taken, since the kernel gives it back.
    """
    for kind, folder in _memory_cgroups():
        limit_file, anonymous = _CGROUP_NAMES[kind]
        try:
            limit = int((folder / limit_file).read_text())
        except (OSError, ValueError):  # The file is absent, or holds "max".
            continue
        found = re.search(rf"^{anonymous} (\d+)", _read(folder / "memory.stat"), re.MULTILINE)
        yield limit, int(found[1]) if found else 0


def _memory_cgroups() -> Iterator[tuple[str, Path]]:
    """The kind and folder of this process's groups and those above. A hybrid has both kinds."""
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
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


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
