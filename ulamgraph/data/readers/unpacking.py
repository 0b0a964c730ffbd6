"""Has a child process turn a file into plain ones, which can then be streamed.

SciPy's MATLAB reader and calamine hold all that they read in memory, and a damaged file can crash
either. In a child, that costs neither our memory nor a user's notebook.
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

#: The address space that the child's libraries take before it has read anything.
_LIBRARIES = 1 << 30


def unpack(script: str, path: Path, kind: str, *arguments: str) -> tuple[Any, Path, object]:
    """What ``script``, a file beside this one, prints as JSON; and the folder that it filled.

    The folder lasts as long as the third value. ``kind`` names the format, for messages.
    """
    scratch = tempfile.TemporaryDirectory(prefix="ulamgraph-")
    # -P keeps this folder's numbers.py from hiding Python's.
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
                limit = resources.free_memory() + _LIBRARIES
                psutil.Process(child.pid).rlimit(psutil.RLIMIT_AS, (limit, limit))
            printed, complaint = child.communicate()
        finally:
            child.kill()
    if not child.returncode:
        return json.loads(printed), Path(scratch.name), scratch
    scratch.cleanup()
    text = complaint.decode(errors="replace").strip()
    if "MemoryError" in text or "memory allocation" in text:
        raise InputError(
            f"{path} claims more memory than is free; if it is not damaged, save just the part "
            "that you need, or save it as CSV or .npy, which are streamed."
        )
    is_exception = child.returncode == 1 and text
    cause = text.splitlines()[-1].split(": ", 1)[-1][:120] if is_exception else "its reader crashed"
    raise InputError(
        f"{path} cannot be read as {kind} ({cause}); get a whole copy, or save it anew."
    )
