import gzip
import struct
import subprocess
import sys
from pathlib import Path

import pytest

import ulamgraph as ug
from ulamgraph.gt import MAGIC
from ulamgraph.store import graphfile

HEAD = MAGIC + b"\x01\x00" + struct.pack("<QB", 0, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_fuzzing_finds_no_crash():
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("fuzz.py"), "4000"],
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    assert "refused" in done.stdout and "read" in done.stdout


def test_every_truncation_is_refused(tmp_path):
    ug.export(ug.build(ug.CatMap(1), M=2), "whole.gt")
    data = (tmp_path / "whole.gt").read_bytes()
    for size in range(len(data)):
        (tmp_path / "cut.gt").write_bytes(data[:size])
        with pytest.raises(ug.InputError, match="not a valid"):
            graphfile.read(tmp_path / "cut.gt")


@pytest.mark.parametrize(
    "data, message",
    [
        (HEAD + struct.pack("<Q", 2**60), "declares"),
        (HEAD + struct.pack("<QQ", 1, 2**60), "declares too much"),
        (HEAD + struct.pack("<QQBQ", 1, 1, 1, 0), "points to vertex 1 of 1"),
        (gzip.compress(HEAD + struct.pack("<QQ", 1, 2**55), mtime=0), "declares"),
    ],
    ids=["vertices", "degree", "target", "packed"],
)
def test_a_hostile_file_is_refused_by_the_command(cli, tmp_path, data, message):
    (tmp_path / "bad.gt").write_bytes(data)
    outcome = cli.attempt("ingest bad.gt")
    assert (outcome.status, message in outcome.err) == (2, True)
    assert not (tmp_path / "ulamgraph-data").exists()
