"""Odd paths, file systems, homes and memory limits."""

import errno
import fcntl
import os
from pathlib import Path

import pytest
from support import faults

import ulamgraph as ug
from ulamgraph import caches, resources
from ulamgraph.store.catalog.connection import FullDiskError
from ulamgraph.store.catalog.transactions import Catalog


@pytest.mark.parametrize("name", ["why?/a=1", "a#b %41 *[x]'", "md:runs", ":memory:"])
def test_a_store_may_have_any_name(name, make_old):
    store = ug.Store("plain")
    first = store.ingest(ug.CatMap(), M=3)
    make_old(store)
    Path(name).parent.mkdir(exist_ok=True)
    store = ug.Store(store.path.rename(name))
    store.ingest(ug.CatMap(), M=5).analyse(ug.links)
    store.remove(first.run_id)
    assert store.sql("SELECT M, max FROM runs JOIN links USING (run_id)") == [{"M": 5, "max": 5}]
    assert store.sql("FROM duckdb_constraints() WHERE constraint_type != 'NOT NULL'") == []
    assert not faults(store)
    assert ug.Store(Path(name, "new")).ingest(ug.CatMap(), M=3).run_id == first.run_id
    assert [path.name for path in Path().iterdir()] == [Path(name).parts[0]]


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_without_flock_a_store_is_read_and_never_written(store, cli, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    run = store.ingest(ug.CatMap(), M=3)
    monkeypatch.setattr(fcntl, "flock", flock)
    for words in "ingest --map cat --M 5", "ingest --map cat --M 5 --store new", f"rm {run.run_id}":
        outcome = cli.attempt(words)
        assert outcome.status == 2 and "has no file locks" in outcome.err
    assert cli.rows("links")[0]["max"] == 5


def test_a_change_that_a_full_disk_holds_up_does_not_stop_reading(store, monkeypatch):
    def full(*_):
        raise FullDiskError("No space left on device.")

    store.ingest(ug.CatMap(), M=3)
    with monkeypatch.context() as patch:
        patch.setattr(Catalog, "add_runs", full)
        with pytest.raises(ug.UlamgraphError, match="network is safe"):
            store.ingest(ug.CatMap(), M=5)
        assert [run.spec.M for run in store.runs()] == [3]
    assert [run.spec.M for run in store.runs()] == [3, 5]


V1 = "9 1 0:9 {root} {mount} rw shared:2 - cgroup cgroup rw,memory\n"
V2 = "8 1 0:8 / {mount}{below} rw - cgroup2 cgroup2 rw\n"


@pytest.mark.parametrize(
    "groups, mounts, root, folder, limit_file",
    [
        ("5:cpu:/x\n4:memory:/job/step", V1, "/", "job", "memory.limit_in_bytes"),
        ("4:memory:/job/step\n0::/other", V1 + V2, "/", "job/step", "memory.limit_in_bytes"),
        ("4:memory:/docker/a/in", V1, "/docker/a", "in", "memory.limit_in_bytes"),
        ("0::/job/step", V2, "/", "unified/job", "memory.max"),
    ],
)
def test_a_cgroups_limit_bounds_the_free_memory(
    tmp_path, monkeypatch, groups, mounts, root, folder, limit_file
):
    Path("cgroup").write_text(groups)
    Path("mountinfo").write_text(mounts.format(root=root, mount=tmp_path / "fs", below="/unified"))
    (group := Path("fs", folder)).mkdir(parents=True)
    (group / limit_file).write_text(f"{10**12 + 1000}\n")
    (group / "memory.stat").write_text(f"cache 5\nanon {10**12}\ntotal_rss {10**12}\n")
    monkeypatch.setattr(resources, "_PROC", tmp_path)
    assert resources.free_memory() == 1000


def test_caches_move_only_when_they_must_and_never_to_a_shared_folder(tmp_path, monkeypatch):
    def provided(**environment):
        monkeypatch.setattr(os, "environ", environment)
        caches.provide_for_matplotlib()
        return [caches.kernels_folder.__wrapped__(), environment.get("MPLCONFIGDIR")]

    Path("package").mkdir()
    for blocked in "package/__init__.py", "package/__pycache__", "home":
        Path(blocked).touch()  # A file stops root too from making a folder there.
    monkeypatch.setattr(caches, "__file__", str(tmp_path / "package/caches.py"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    private, home = tmp_path / f"ulamgraph-cache-{os.getuid()}", str(tmp_path / "home")
    assert provided(HOME=str(tmp_path)) == [tmp_path / ".cache/ulamgraph/kernels", None]
    assert provided(HOME=home) == [private / "kernels", str(private / "matplotlib")]
    assert provided(HOME=home, NUMBA_CACHE_DIR="mine")[0] == tmp_path / "mine/ulamgraph/kernels"
    private.chmod(0o777)
    assert provided(HOME=home)[0].parent.stat().st_mode & 0o777 == 0o700


def test_rm_takes_numbers_and_shapes_as_typed(cli, store):
    cli("ingest --K golden --M 4 --method exact")
    cli("ingest --map henon --param a=1.3999 --M 8x4 --method cells --samples 4")
    for words in "--K 0.97", "--param K=0.9716", "--param a=1.40", "--M 8x8":
        assert cli.attempt(f"rm {words}").status == 2
    assert cli.rows("runs --M 8x2") == [] and len(cli.rows("runs --K 0.97")) == 1
    cli("rm --K golden")
    cli("rm --M 8x4 --param a=1.3999")
    assert store.runs() == []
