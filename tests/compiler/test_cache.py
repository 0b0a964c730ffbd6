"""The kernel cache never serves the wrong code. Each test edits its own copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

KERNEL = """
from ulamgraph.compiler.cache import kernel
from ulamgraph.probe_helper import helper

@kernel()
def probe(values):
    return helper(len(values))
"""
HELPER = """
from ulamgraph.compiler.inlining import inlined

@inlined
def helper(count):
    return {} * count
"""
#: Prints the kernel's answer for a tuple of some length, and whether it came from the cache.
JOB = """
import sys
from ulamgraph.probe import probe
exec(sys.argv[2])
print(probe((0,) * int(sys.argv[1])), bool(probe.stats.cache_hits))
"""
#: Holds back the renaming of a cache file until the other process has reached its own.
MEET = """
import os, pathlib, time
def replace_together(*paths, replace=os.replace):
    pathlib.Path(f"ready-{sys.argv[1]}").touch()
    deadline = time.monotonic() + 60
    while len(list(pathlib.Path().glob("ready-*"))) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    replace(*paths)
os.replace = replace_together
"""


@pytest.fixture(autouse=True)
def package():
    shutil.copytree(ROOT / "ulamgraph", "ulamgraph", ignore=shutil.ignore_patterns("__pycache__"))
    Path("ulamgraph/probe.py").write_text(KERNEL)
    Path("ulamgraph/probe_helper.py").write_text(HELPER.format(10))


def start(length, first=""):
    settings = {"NUMBA_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", JOB, str(length), first]
    return subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE, text=True)


def answer(length, first=""):
    return start(length, first).communicate()[0].strip()


def test_an_edit_to_a_helper_in_another_file_is_compiled_even_during_a_run():
    edit = f"open('ulamgraph/probe_helper.py', 'w').write({HELPER.format(30)!r})"
    assert [answer(2), answer(2)] == ["20 False", "20 True"]
    Path("ulamgraph/probe_helper.py").write_text(HELPER.format(20))
    # This process has imported the factor 20 when the source becomes that of the factor 30.
    assert [answer(2, edit), answer(2)] == ["40 False", "60 False"]


def test_entries_that_are_written_at_once_swapped_or_damaged_give_the_right_code():
    jobs = [start(length, MEET) for length in (2, 3)]
    assert [job.communicate()[0].strip() for job in jobs] == ["20 False", "30 False"]
    first, second = Path("cache").rglob("*.kernel")
    both = "probe((0, 0, 0)); print(len(probe.stats.cache_hits), end=' '); probe((0, 0))"
    assert answer(3, both) == "1 30 True"
    whole = first.read_bytes()
    second.write_bytes(whole)
    first.write_bytes(whole[: len(whole) // 2])
    assert answer(3, both) == "0 30 False"
    assert answer(2, both) == "1 20 True"
