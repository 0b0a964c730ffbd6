"""The tables ``nodes`` and ``edges``."""

from collections import Counter

import numpy as np
import pytest
from support import counts_of, snapshot

import ulamgraph as ug


@pytest.fixture
def run(store):
    points = np.random.default_rng(0).normal(size=(400, 2)).cumsum(axis=0)
    return store.ingest(ug.Data({'x"; --': points[:, 0], "cell": points[:, 1]}), M=5)


def test_they_hold_the_network_and_write_nothing(store, run):
    before, network = snapshot(store.path), run.network
    edges = store.sql("FROM edges", run=run)
    assert {(e["source"], e["target"]): e["count"] for e in edges} == counts_of(network)
    assert [e["weight"] for e in edges] == network.weights.tolist()
    nodes = store.sql("FROM nodes", run=run.run_id[:5])
    assert [n["cell"] for n in nodes] == network.cells.tolist()
    centres = [[n['x"; --'], n["cell_axis"]] for n in nodes]
    assert centres == network.grid.centres(network.cells).tolist()
    for text in "DELETE FROM edges", "COPY edges TO 'out.csv'", "FROM 'other.csv'":
        with pytest.raises(ug.InputError):
            store.sql(text, run=run)
    assert snapshot(store.path) == before


@pytest.mark.usefixtures("open_catalog")
def test_they_join_to_results_in_the_named_queries(store, run, cli):
    network, links = run.network, run.network.links.tocoo()
    times = run.analyse(ug.hitting, target={int(network.cells[0])}).cells["time_if_hit"]
    slowest = np.argsort(-np.nan_to_num(times))[:3]
    rows = cli.rows(f"query links_from_slow_cells --run {run.run_id} --param cells=3")
    weights = np.sort(network.weights[np.isin(links.row, slowest)])[::-1]
    assert [row["weight"] for row in rows] == weights[:10].tolist()
    [row] = store.query("strongest_links", {"count": 1}, run=run)
    assert row["weight"] == network.weights.max()
    [row] = store.query("most_linked_cells", {"count": 1}, run=run)
    assert row["links_in"] == max(Counter(links.col).values())
    assert "--run RUN" in cli.attempt("query strongest_links").err


def test_names_and_a_network_without_counts(store):
    run = store.ingest(ug.Data(["a'b", "c", "a'b"], labels=True))
    assert store.sql("SELECT name FROM nodes", run=run) == [{"name": "a'b"}, {"name": "c"}]
    run = store.ingest("cat", M=2)
    assert store.sql("SELECT DISTINCT count, weight FROM edges", run=run)[0]["count"] is None
    assert not store.sql("FROM duckdb_views() WHERE view_name = 'edges'")
