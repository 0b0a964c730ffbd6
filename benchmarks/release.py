"""The last release, taken from this clone's history, as a baseline for today's code."""

import compileall
import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import Taken, command

COMMIT = "88d8a4f"
_ROOT = Path(__file__).parents[1]
_CALL = """
import importlib, json, sys
module, name, arguments = json.loads(sys.argv[1])
print(json.dumps(getattr(importlib.import_module(module), name)(*arguments)))
"""


def unpack(folder):
    """Returns the folder to put on PYTHONPATH."""
    release = Path(folder) / "release"
    if not release.exists():
        release.mkdir()
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=_ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        for name in "cli", "migrations", "queries":
            (release / name).rename(release / "ulamgraph" / name)
        subprocess.run(["rm", "-r", release / "benchmarks"], check=True)
        (release / "benchmarks").symlink_to(_ROOT / "benchmarks")
        compileall.compile_dir(release / "ulamgraph", quiet=1)
    return release


def command_of_release(words, store, **environment):
    """Like ``measure.command``, with the release as ``ulamgraph``. It is unpacked by the store."""
    return command(words, store, PYTHONPATH=str(unpack(store.parent)), **environment)


def in_release(folder, function, *arguments):
    """Like ``measure.apart``, with the release as ``ulamgraph``.

    The function returns a ``Taken``. Its arguments and its value must go into JSON, and its module
    must import only what the release had.
    """
    release = unpack(folder)
    output = subprocess.check_output(
        [
            sys.executable,
            "-c",
            _CALL,
            json.dumps([function.__module__, function.__name__, arguments]),
        ],
        cwd=release,
        env=os.environ | {"PYTHONPATH": str(release)},
    )
    return Taken(*json.loads(output.splitlines()[-1]))
