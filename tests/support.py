"""Small builders and checks that several test files share."""

import hashlib
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import ulamgraph as ug
from ulamgraph.store.catalog import connection, sql

ROOT = Path(__file__).parents[1]
PROGRAM = [sys.executable, "-m", "ulamgraph"]


def from_matrix(matrix):
    """A network with no grid. What a row lacks of 1 is escape, unless the row is empty."""
    links = sparse.csr_array(matrix, dtype=float)
    links.sort_indices()
    sums = links.sum(axis=1)
    lost = np.where((sums > 0) & (sums < 1 - 1e-12), 1 - sums, 0)
    return ug.Network(None, np.arange(links.shape[0]), links, lost if lost.any() else None)


def random_chain(n, seed, degree=4):
    """Strongly connected, and aperiodic."""
    random = np.random.default_rng(seed)
    matrix = np.zeros((n, n))
    for node in range(n):
        targets = [(node + 1) % n, *random.integers(n, size=degree)]
        matrix[node, targets] = random.uniform(0.1, 1, degree + 1)
    matrix[0, 0] += 0.3
    return matrix / matrix.sum(axis=1, keepdims=True)


def counts_of(network):
    """{(source cell, target cell): count}, with -1 as the target of an escape."""
    links, cells = network.links.tocoo(), network.cells
    pairs = zip(cells[links.row].tolist(), cells[links.col].tolist(), strict=True)
    counts = dict(zip(pairs, links.data.tolist(), strict=True))
    lost = [] if network.lost is None else zip(cells.tolist(), network.lost.tolist(), strict=True)
    return counts | {(cell, -1): count for cell, count in lost if count}


def assert_same(a, b):
    assert a.grid == b.grid
    assert np.array_equal(a.cells, b.cells)
    for part in "indptr", "indices", "data":
        assert np.array_equal(getattr(a.links, part), getattr(b.links, part))
    assert np.array_equal(a.escape, b.escape)


def snapshot(folder):
    """Every file's hash. Empty lock files hold nothing, and do not count."""
    files = [path for path in Path(folder).rglob("*") if path.is_file() and path.suffix != ".lock"]
    return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def launch(words, *exact, prelude=None, **options):
    """Starts a command in a process of its own, which first runs the code in ``prelude``."""
    program = (
        [sys.executable, "-c", f"{prelude}\nimport ulamgraph.__main__"] if prelude else PROGRAM
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*program, *words.split(), *exact], **pipes, **options)


def wait_until(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline and (process is None or process.poll() is None)
        time.sleep(0.005)


@contextmanager
def catalog_held_open():
    """Keeps the default store's database loaded: opening it is most of what a transaction costs.

    It yields a function that closes it until the next use. Users' SQL, which must be read-only,
    closes it too. No other process can use it meanwhile.
    """
    engine_for, execute, held, in_sql = connection._engine, sql.execute, {}, []

    def shared_engine(path, write):
        if in_sql or (path.parent.name, path.name) != ("ulamgraph-data", "catalog.duckdb"):
            return engine_for(path, write)
        if (path, True) in held:
            return engine_for(path, True)
        if (path, write) not in held:
            close()
            held[path, write] = engine_for(path, write).connect()
        return engine_for(path, write)

    def close():
        while held:
            held.popitem()[1].close()

    def close_and_execute(*arguments):
        close()
        in_sql.append(True)
        try:
            return execute(*arguments)
        finally:
            in_sql.pop()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(connection, "_engine", shared_engine)
        patch.setattr(sql, "execute", close_and_execute)
        try:
            yield close
        finally:
            close()


def faults(store):
    return [row for row in store.doctor() if row["status"] != "ok"]
