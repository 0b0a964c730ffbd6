"""Writes a store with one run of each kind, for later versions to open.

`python tests/released/write_store.py tests/store/released/NAME.tar.xz` is run once for a release
whose store differs from the last. The archive is never edited afterwards.
"""

import os
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import surface

FLOW = "--flow lorenz --tau 0.1 --M 8 --min-M 4 --steps 2e4"
COMMANDS = [
    *("ingest --K 7 --M 12 --min-M 6 --steps 1e5", "spectrum --errors", "links", "weights"),
    *("evolve", "pagerank", "sets", "smallworld", "hitting --target 0.3,0.2 --errors"),
    *("ingest --map cat --M 5", "ingest --map cat --M 29 --implicit"),
    *("ingest --map henon --M 16 --method subdivision --samples 10", "attractors"),
    *(f"ingest {FLOW}", "lyapunov --steps 1e4", "stationary --errors"),
    *("ingest --flow double-gyre --tau 1 --M 8x4 --samples 20", "coherent"),
    "ingest --flow waves.py:well --tau 0.5 --noise 0.5 --bounds -2:2 --M 16 --steps 2e4",
    *("committor --source -1 --target 1", "flux --source -1 --target 1 --errors"),
    *("ingest series.csv --clusters 5", "stationary --errors", "validate --lags 1,2"),
    *("ingest series.csv --regions halves.geojson --outside", "hitting --target east"),
    *("ingest states.txt --labels", "ingest counts.csv --matrix", "stationary"),
]
UNFINISHED = "ingest --M 12 --steps 1e7"


def interrupt(words):
    """Starts a command, and presses Ctrl-C once it has saved a checkpoint."""
    command = [sys.executable, "-m", "ulamgraph", *words.split(), "--checkpoint-every", "1e-9"]
    with subprocess.Popen([*command, "--threads", "1"]) as process:
        while not any(Path("ulamgraph-data/checkpoints").glob("[!.]*.npz")):
            assert process.poll() is None
            time.sleep(0.0005)
        process.send_signal(signal.SIGINT)


def without_owner(member):
    if "locks" in member.name:
        return None
    member.uname = member.gname = ""
    return member


if __name__ == "__main__":
    archive = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        surface.write_files()
        for words in COMMANDS:
            surface.printed(words)
        for run in surface.ug.Store().runs():
            run.analyse(surface.ug.erdos)
        interrupt(UNFINISHED)
        with tarfile.open(archive, "w:xz") as packed:
            packed.add("ulamgraph-data", filter=without_owner)
