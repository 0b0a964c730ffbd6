"""A store that a release wrote opens whole: its runs, its results and its unfinished work."""

import tarfile
from pathlib import Path

import duckdb
import pytest
from released import surface
from support import assert_same, faults, snapshot

import ulamgraph as ug

#: Each archive, and the methods of the runs that it holds.
ARCHIVES = {
    "format-1": {"trajectory", "cells", "exact", "data", "graph"},
    "format-1-catalog-8": {"trajectory", "cells", "exact", "data", "matrix", "subdivision"},
}
FOLDER = Path(__file__).with_name("released")


def unpack(name, folder=FOLDER):
    with tarfile.open(folder / f"{name}.tar.xz") as packed:
        packed.extraction_filter = getattr(tarfile, "data_filter", None)
        packed.extractall()
    return ug.Store()


def every_table(store):
    """Each table's columns and rows, as DuckDB itself reads them."""
    with duckdb.connect(store.path / "catalog.duckdb", read_only=True) as catalog:
        names = catalog.sql("SELECT table_name FROM duckdb_tables()").fetchall()
        return {
            name: [
                dict(zip(table.columns, map(repr, row), strict=True)) for row in table.fetchall()
            ]
            for (name,) in names
            if name != "alembic_version"
            for table in [catalog.sql(f'FROM "{name}"')]
        }


def test_every_archive_is_tested():
    assert {path.name for path in FOLDER.iterdir()} == {f"{name}.tar.xz" for name in ARCHIVES}


@pytest.mark.parametrize("name", ARCHIVES)
def test_a_released_store_opens_whole(name, cli):
    store = unpack(name)
    as_written = every_table(store)
    assert {run.spec.method for run in store.runs()} == ARCHIVES[name]
    assert not faults(store)
    for table, rows in every_table(store).items():
        for old, new in zip(as_written.get(table, rows), rows, strict=True):
            assert old.items() <= new.items(), table
    for run in store.runs():
        assert run.spec.run_id == run.run_id
        [recorded] = store.sql("SELECT mean FROM erdos WHERE run_id = $id", {"id": run.run_id})
        assert (
            run.analyse(ug.erdos).mean
            == run.analyse(ug.erdos, recompute=True).mean
            == recorded["mean"]
        )
    [unfinished] = store.unfinished()
    resumed = cli("ingest --M 12 --steps 1e7")
    assert "Resuming" in resumed.err and unfinished["run_id"] in resumed.out
    assert_same(store.run().network, ug.build(ug.StandardMap(), M=12, steps=10**7))


def test_released_error_groups_serve_without_the_function_or_the_data():
    store = unpack("format-1-catalog-8")
    groups = snapshot(store.path / "groups")
    assert len(groups) == 4
    for path in groups:
        run = store.run(Path(path).stem)
        assert run.analyse(ug.stationary, errors=True, recompute=True).entropy_error > 0
    assert snapshot(store.path / "groups") == groups


def test_released_clusters_regions_and_matrices_are_reused(cli):
    store = unpack("format-1-catalog-8")
    surface.write_files()
    graphs = snapshot(store.path / "graphs")
    for words in [
        "series.csv --clusters 5",
        "counts.csv --matrix",
        "series.csv --regions halves.geojson --outside",
    ]:
        assert "Reusing run" in cli(f"ingest {words}").err
    assert store.run().network.names == ["west", "east", "outside"]
    assert snapshot(store.path / "graphs") == graphs


@pytest.mark.parametrize(
    "command", ["ingest --bounds 0:1 --M 8 --method cells", "compare --no-plot"]
)
def test_a_run_that_a_release_counted_wrongly_opens_but_is_not_served(cli, command):
    """The map is x * K**8 / 1e24 with K = 1000, which overflowed, and sent every point to 0."""
    store = unpack("overflow-0.2.0", FOLDER.with_name("wrong"))
    [wrong] = store.runs()
    assert wrong.network.links.indices.tolist() == [0] * 8
    cli(f"{command} --map own.py:step")
    assert store.run(map="step", M=8).network.links.indices.tolist() == list(range(8))
    assert "its numbers are wrong" in cli(f"links {wrong.run_id}").err
