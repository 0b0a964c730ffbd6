"""Distances between all pairs, against graph-tool's searches and closed forms."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph
from support import from_matrix

import ulamgraph as ug
from ulamgraph.markov.searches import search_from

pytestmark = pytest.mark.usefixtures("open_catalog")


def graph_of(links):
    return ug.Network(None, np.arange(links.shape[0]), sparse.csr_array(links, dtype=np.int64))


def random_graph(n, degree, seed):
    """With loops, dead ends and nodes that nothing leads to."""
    ends = np.random.default_rng(seed).integers(n, size=(2, int(degree * n)))
    return graph_of(sparse.coo_array((np.ones(ends.shape[1]), ends), (n, n)))


def ring(n):
    return graph_of(sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n))


@pytest.mark.parametrize("n, degree", [(2, 1), (63, 1.2), (64, 3), (129, 0.7), (3000, 1.5)])
def test_each_hubs_search_agrees_with_graph_tool(gt, n, degree):
    from graph_tool.topology import shortest_distance

    network = random_graph(n, degree, seed=n)
    graph, hubs = network.to_graph_tool(), np.random.default_rng(0).permutation(n)[:150]
    table = np.array([shortest_distance(graph, graph.vertex(hub)).a for hub in hubs])
    table[table >= n] = 0
    reach = search_from(network.links, hubs, threads=2)
    assert reach.totals.tolist() == table.sum(axis=1).tolist()
    assert reach.reached.tolist() == (table > 0).sum(axis=1).tolist()
    assert reach.pairs[1:].tolist() == np.bincount(table.ravel())[1:].tolist()


def test_with_every_node_as_a_hub_it_is_exact():
    network = random_graph(200, 2, seed=0)
    table = csgraph.shortest_path(network.links, unweighted=True)
    lengths = table[np.isfinite(table) & (table > 0)].astype(int)
    result = ug.distances(network)
    assert (result.hubs, result.mean_error, result.max) == (200, 0, lengths.max())
    assert result.mean == pytest.approx(lengths.mean(), rel=1e-14)
    assert result.reachable == pytest.approx(len(lengths) / (200 * 199))
    assert result.histogram["count"].tolist() == np.bincount(lengths)[1:].tolist()
    assert "No path joins" in result.notes[-1]


def test_a_long_ring_has_no_exponential_growth():
    result = ug.distances(ring(5000), hubs=70)
    assert (result.mean, result.max, result.mean_error) == (2500, 4999, 0)
    assert result.growth_rate == pytest.approx(0, abs=1e-12)
    assert "not exponential" in result.notes[0]


def test_the_error_covers_the_exact_mean():
    network = ug.build(ug.StandardMap(K=2), M=40, steps=10**6)
    exact = ug.distances(network, hubs=10**9).mean
    samples = [ug.distances(network, hubs=64, seed=seed) for seed in range(200)]
    covered = np.mean([abs(r.mean - exact) < 2 * r.mean_error for r in samples])
    assert 0.9 <= covered <= 0.99


def test_the_cat_maps_neighbourhoods_grow_at_its_entropy():
    result = ug.distances(ug.build(ug.CatMap(L=3), M=211))
    assert result.growth_rate == pytest.approx(math.log((3 + math.sqrt(5)) / 2), rel=0.02)
    assert not result.notes


def test_a_lone_node_has_no_distances():
    result = ug.distances(from_matrix([[1.0]]))
    assert (result.mean, result.max, result.growth_rate, len(result.histogram)) == (None,) * 3 + (
        0,
    )
    assert ug.plot(result).axes


def test_the_command_records_and_draws(cli, store):
    cli("ingest --map cat --M 7")
    [row] = cli.rows("distances --hubs 100 --seed 3 --plot distances.png")
    assert cli.rows("distances --hubs 100 --seed 3 --threads 1") == [row]
    assert row["mean"] == ug.distances(store.run().network, 100, 3).mean
    counts = [bar["count"] for bar in cli.rows("distances --histogram")]
    assert sum(counts) == 147 * 146
    assert store.sql("SELECT hubs FROM distances ORDER BY 1") == [{"hubs": 100}, {"hubs": 147}]
    assert "--hubs" in cli.attempt("distances --hubs 0").err
