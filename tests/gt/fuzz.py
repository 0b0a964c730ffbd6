"""Feeds the .gt reader damaged files under a memory cap: ``python tests/gt/fuzz.py CASES``."""

import gzip
import random
import resource
import struct
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

import ulamgraph as ug
from ulamgraph.store import graphfile


def originals(path):
    for network in (
        ug.build(ug.CatMap(1), M=3),
        ug.build(ug.CatMap(2), M=12),
        ug.build(ug.LogisticMap(4.5), M=9, method="cells"),
    ):
        graphfile.write(network, path)
        yield path.read_bytes(), network
        yield (
            path.read_bytes().replace(
                b"\x09" + 7 * b"\0" + b"ulamgraph", b"\x09" + 7 * b"\0" + b"something"
            ),
            None,
        )


def damaged(data, chance):
    at = chance.randrange(len(data) if chance.random() < 0.5 else min(len(data), 700))
    huge = struct.pack("<Q", chance.choice([2**64 - 1, 2**63, 2**40, 2**31, 2**31 - 1, 2**27, 255]))
    return chance.choice(
        [
            data[:at],
            data[:at] + huge + data[at + 8 :],
            data[:at] + chance.randbytes(1) + data[at + 1 :],
            data[:at] + chance.randbytes(chance.randint(1, 9)) + data[at:],
            data[:at] + data[at + chance.randint(1, 40) :],
        ]
    )


def fuzz(cases, path):
    samples, chance, outcomes = list(originals(path)), random.Random(0), Counter()
    cap = psutil.Process().memory_info().vms + 2**28
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    for _ in range(cases):
        data, original = chance.choice(samples)
        data = damaged(data, chance)
        if chance.random() < 0.2:
            data = gzip.compress(data, 1, mtime=0)
            data = damaged(data, chance) if chance.random() < 0.5 else data
        path.write_bytes(data)
        try:
            network = graphfile.read(path)
        except ug.InputError:
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        network.links.check_format()
        assert np.isfinite(network.weights).all()
        if original and network.spec.run_id == original.spec.run_id:
            assert (network.links != original.links).nnz == 0
    return outcomes


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(dict(fuzz(int(sys.argv[1]), Path(folder, "case.gt"))))
