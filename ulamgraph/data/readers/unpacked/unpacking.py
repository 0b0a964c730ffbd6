"""Runs a child process that converts a file into plain files, which can then be streamed.

SciPy's MATLAB reader and calamine hold all that they read in memory, and a damaged file can crash
either. In a child process, that neither fills our memory nor kills a user's notebook.
"""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from ulamgraph import resources
from ulamgraph.errors import InputError

#: The bytes of address space allowed for the child's libraries, beyond the free memory that it
#: may fill with data. It is a judgement.
_LIBRARY_BYTES = 1 << 30


def unpack(script: str, path: Path, kind: str, *arguments: str) -> tuple[Any, Path, object]:
    """Run ``script``, a file beside this one, to unpack ``path`` into a temporary folder.

    Returns the JSON that the script printed, the folder's path, and an object that the caller must
    keep for as long as it uses the folder. The script gets ``path``, the folder and ``arguments``.
    ``kind`` names the format in error messages.
    """
    scratch = tempfile.TemporaryDirectory(prefix="ulamgraph-")
    # -P keeps the script's folder off sys.path, where its modules could hide Python's.
    command = [sys.executable, "-P", Path(__file__).with_name(script), path, scratch.name]
    with subprocess.Popen(
        [*map(str, command), *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    ) as child:
        try:
            with suppress(psutil.Error, AttributeError, ValueError):  # Not every system has limits.
                limit = resources.free_memory() + _LIBRARY_BYTES
                psutil.Process(child.pid).rlimit(psutil.RLIMIT_AS, (limit, limit))
            stdout, stderr = child.communicate()
        finally:
            child.kill()
    if not child.returncode:
        return json.loads(stdout), Path(scratch.name), scratch
    scratch.cleanup()
    text = stderr.decode(errors="replace").strip()
    if "MemoryError" in text or "memory allocation" in text:
        raise InputError(
            f"{path} needs more memory than is free; if it is not damaged, save just the part "
            "that you need, or save it as CSV or .npy, which are streamed."
        )
    is_exception = child.returncode == 1 and text
    cause = text.splitlines()[-1].split(": ", 1)[-1][:120] if is_exception else "its reader crashed"
    raise InputError(
        f"{path} cannot be read as {kind} ({cause}); get a whole copy, or save it anew."
    )
