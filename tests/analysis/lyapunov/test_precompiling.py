"""The second process that compiles the Lyapunov kernel."""

import os
import subprocess
import sys

import psutil

import ulamgraph as ug
from ulamgraph.analysis.lyapunov import precompiling, tangent_kernel
from ulamgraph.compiler.cache import is_cached

PROGRAM = """
import sys
from ulamgraph.analysis.lyapunov import precompiling

precompiling._PROGRAM = sys.argv[1]
precompiling.start_compiling()
print(len(precompiling._running), flush=True)
sys.stdin.read()
"""


def test_only_one_command_starts_it_and_it_ends_with_that_command(tmp_path):
    command = [sys.executable, "-c", PROGRAM, "import time; time.sleep(600)"]
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=cold, text=True, **pipes) as first:
        assert first.stdout.readline() == "1\n"
        [child] = psutil.Process(first.pid).children()
        assert subprocess.check_output(command, env=cold, input=b"") == b"0\n"
    assert first.returncode == 0 and not child.is_running()


def test_its_program_compiles_the_kernel_that_a_comparison_uses():
    exec(precompiling._PROGRAM)
    assert is_cached(tangent_kernel.follow)
    ug.lyapunov(ug.build(ug.StandardMap(), M=4, steps=1000), steps=1000)
    assert len(tangent_kernel.follow.signatures) == 1
