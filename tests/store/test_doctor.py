"""Damage, repair, and stores of other versions."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pytest
from support import assert_same, faults, snapshot

import ulamgraph as ug
from ulamgraph.migrations import REVISIONS
from ulamgraph.store import graphfile
from ulamgraph.store.catalog import schema


def flip(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    store = ug.Store(tmp_path_factory.mktemp("original") / "store")
    for M in 6, 8, 10, 12:
        store.ingest(ug.StandardMap(7), M=M, steps=10**4)
    return store


@pytest.fixture
def runs(store, original):
    shutil.copytree(original.path, store.path)
    return store.runs()


@pytest.mark.usefixtures("open_catalog")
def test_each_fault_is_named_and_repaired_without_loss(store, runs, cli):
    runs[0].path.unlink()
    runs[1].path.write_bytes(runs[1].path.read_bytes()[:500])
    flip(runs[2].path, -8)
    stray = ug.Store("other").ingest(ug.CatMap(), M=3)
    shutil.copy(stray.path, store.path / "graphs")
    before = {graphfile.checksum(path) for path in store.path.glob("graphs/*")}
    assert sorted(row["check"] for row in faults(store)) == [
        "altered",
        "missing",
        "truncated",
        "uncatalogued",
    ]
    assert [cli.attempt(f"erdos {run.run_id}").status for run in runs] == [1, 1, 1, 0]
    assert [cli.attempt(words).status for words in ("doctor", "doctor --repair", "doctor")] == [
        1,
        0,
        0,
    ]
    assert {run.run_id for run in store.runs()} == {runs[3].run_id, stray.run_id}
    assert before <= set(snapshot(store.path).values())


@pytest.mark.parametrize("damage", ["lost", "garbage", "empty", "truncated", "flipped"])
def test_the_catalog_is_rebuilt_from_the_files(store, runs, cli, damage):
    catalog = store.path / "catalog.duckdb"
    data = catalog.read_bytes()
    catalog.unlink()
    flipped = data[:12288] + bytes(byte ^ 1 for byte in data[12288:])
    if damage != "lost":
        catalog.write_bytes(
            {"garbage": b"x" * 9999, "empty": b"", "truncated": data[:20000], "flipped": flipped}[
                damage
            ]
        )
    assert "doctor --repair" in cli.attempt("runs").err
    assert [cli.attempt(words).status for words in ("doctor", "doctor --repair", "doctor")] == [
        1,
        0,
        0,
    ]
    columns = "run_id", "K", "M", "steps", "n_nodes", "n_links", "checksum", "spec"
    assert sorted([run.row[c] for c in columns] for run in store.runs()) == sorted(
        [run.row[c] for c in columns] for run in runs
    )
    assert len(list(store.path.glob("damaged/*"))) == (damage != "lost")


def test_a_damaged_file_is_built_again_by_its_ingest(store, runs):
    network = runs[0].network
    runs[0].path.write_bytes(b"junk")
    assert_same(store.ingest(ug.StandardMap(7), M=6, steps=10**4).network, network)
    assert not faults(store)


def test_a_newer_store_is_refused_untouched(store, runs, cli):
    with duckdb.connect(store.path / "catalog.duckdb") as connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    before = snapshot(store.path)
    for words in (
        "runs",
        "ingest --map cat --M 3",
        "erdos",
        f"rm {runs[0].run_id}",
        "doctor --repair",
        "query disk_use",
    ):
        outcome = cli.attempt(words)
        assert outcome.status == 2 and "newer ulamgraph" in outcome.err
    assert snapshot(store.path) == before


def test_a_newer_duckdb_format_is_not_taken_for_damage(store, runs, cli):
    # The header is a checksum, "DUCK", and the version. The checksum XORs a multiple of each word.
    words = np.memmap(store.path / "catalog.duckdb", "<u8", shape=2)
    newer = int(words[1]) + (30 << 32)
    words[0] ^= np.uint64((int(words[1]) * 0xBF58476D1CE4E5B9 ^ newer * 0xBF58476D1CE4E5B9) % 2**64)
    words[1] = newer
    words.flush()
    before = snapshot(store.path)
    assert "newer ulamgraph" in cli.attempt("doctor --repair").err
    assert snapshot(store.path) == before


def test_a_newer_file_is_refused_untouched(store, runs, cli):
    runs[0].path.write_bytes(
        runs[0].path.read_bytes().replace(b'"format_version": 1', b'"format_version": 9')
    )
    (store.path / "catalog.duckdb").unlink()
    before = snapshot(store.path)
    assert "newer ulamgraph" in cli.attempt("doctor --repair").err
    assert snapshot(store.path) == before


def test_an_old_catalog_is_backed_up_and_upgraded(store, runs, make_old):
    make_old(store)
    assert store.run(M=8).analyse(ug.pagerank).max > 0
    assert store.sql("FROM alembic_version") == [{"version_num": REVISIONS[-1]}]
    [backup] = store.path.glob("backups/*")
    with duckdb.connect(backup, read_only=True) as connection:
        assert connection.sql(
            "SELECT version_num, (SELECT count(*) FROM runs) FROM alembic_version"
        ).fetchall() == [("0001", 4)]


def test_the_list_of_revisions_is_alembics():
    for revision in REVISIONS:
        schema.create(Path(f"{revision}.duckdb"), "head" if revision == REVISIONS[-1] else revision)
        with duckdb.connect(f"{revision}.duckdb") as connection:
            assert connection.sql("FROM alembic_version").fetchall() == [(revision,)]


# Root ignores permissions, so the program first loads all that it needs and then becomes nobody.
AS_A_READER = """
import os, sys
from ulamgraph.cli.main import run
for store in sys.argv[1:]:
    for words in "runs", "erdos --M 8 --engine scipy", "query disk_use", "ingest --map cat --M 3":
        print("status", run([*words.split(), "--store", store]))
    if os.geteuid() == 0:
        os.setuid(65534)
"""


@pytest.mark.parametrize("is_old", [False, True])
def test_a_read_only_store_can_be_listed_and_queried(store, runs, make_old, is_old):
    if is_old:
        make_old(store)
    with tempfile.TemporaryDirectory() as folder:
        frozen = Path(shutil.copytree(store.path, Path(folder, "store")))
        for path in *frozen.rglob("*"), frozen, Path(folder):
            path.chmod(0o555)
        before = snapshot(frozen)
        done = subprocess.run(
            [sys.executable, "-c", AS_A_READER, store.path, frozen],
            capture_output=True,
            text=True,
            env=os.environ | {"HOME": folder},
        )
        statuses = [line for line in done.stdout.splitlines() if line.startswith("status")]
        assert statuses[4:] == ["status 0"] * 3 + ["status 2"], done.stderr
        assert snapshot(frozen) == before
