import networkx as nx
import numpy as np
import pytest
from scipy import linalg, sparse
from support import from_matrix, random_chain

import ulamgraph as ug

pytestmark = pytest.mark.usefixtures("open_catalog")


def walk(n, right=0.5):
    """On a line. A step off either end stays put."""
    matrix = sparse.diags_array([right, 1 - right], offsets=[1, -1], shape=(n, n), format="lil")
    matrix[0, 0], matrix[-1, -1] = 1 - right, right
    return from_matrix(matrix)


@pytest.mark.parametrize("n", [12, 4000])
def test_hitting_times_equal_a_random_walks_closed_form(n):
    k = np.arange(n)
    assert ug.hitting(walk(n), 0).cells["time"] == pytest.approx(k * (2 * n - 1 - k), rel=1e-8)


def test_hitting_times_on_a_large_network_solve_their_equation(sea):
    result = ug.hitting(sea, [(0.1, 0.12), (0.1, 0.12)])
    time = result.cells["time"]
    assert (time == 0).sum() == result.target_cells == 4
    assert (1 + sea.to_scipy() @ time)[time > 0] == pytest.approx(time[time > 0], rel=1e-9)


def test_a_trap_makes_the_mean_time_infinite():
    result = ug.hitting(from_matrix([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]]), 0)
    assert result.cells["time"].tolist() == [0, np.inf, np.inf]
    assert result.cells[1][["probability", "time_if_hit"]].tolist() == pytest.approx((0.5, 2))


@pytest.mark.parametrize("stays", [0, 50])
def test_an_absorbing_state_in_data_is_kept_and_a_loose_end_is_not(stays):
    pairs = [(0, 1), (1, 0), (1, 2), (1, 4), (4, 4)] + [(1, 3)] * 50 + [(3, 3)] * stays
    network = ug.build(ug.Data(np.array(pairs), pairs=True, labels=True))
    cell = ug.hitting(network, 2).cells[1]
    assert (cell["time"], cell["probability"]) == (np.inf, pytest.approx(1 / 51))
    assert ug.committor(network, 0, 2).cells["probability"][1] == pytest.approx(1 / 52)
    assert "stay for ever in 1 of them" in ug.spectrum(network).notes[0]


def test_times_in_data_are_in_steps_and_not_in_lags():
    network = ug.build(ug.Data(np.arange(50) % 5, labels=True, lag=2))
    assert ug.hitting(network, 0).cells["time"].tolist() == [0, 4, 8, 2, 6]


def test_the_committor_equals_the_gamblers_ruin():
    ratio, k = 0.4 / 0.6, np.arange(20)
    result = ug.committor(walk(20, 0.6), 0, [(19, 19)])
    assert result.cells["probability"] == pytest.approx((1 - ratio**k) / (1 - ratio**19))
    with pytest.raises(ug.InputError, match="share"):
        ug.committor(walk(20), [(0, 5)], [(5, 9)])


@pytest.mark.parametrize("sizes", [(30, 20), (900, 700, 500)])
@pytest.mark.parametrize("leak", [0.01, 0])
def test_weakly_coupled_wells_are_split(sizes, leak):
    well = np.repeat(np.arange(len(sizes)), sizes)
    matrix = (1 - leak) * linalg.block_diag(*(random_chain(n, n) for n in sizes))
    onward = (well[:, None] + 1) % len(sizes) == well
    matrix += leak * onward / onward.sum(axis=1, keepdims=True)
    result = ug.sets(from_matrix(matrix), len(sizes))
    assert len(set(zip(well, result.cells["label"], strict=True))) == len(sizes)
    assert result.summary["stay"] == pytest.approx(1 - leak)
    assert result.summary["probability"].sum() == pytest.approx(1)


def test_pagerank_equals_networkx(engine):
    matrix = random_chain(40, 1)
    matrix[7] = 0
    expected = nx.pagerank(
        nx.from_numpy_array(matrix, create_using=nx.DiGraph), 0.9, tol=1e-14, max_iter=1000
    )
    assert ug.pagerank(from_matrix(matrix), 0.9, engine).cells["pagerank"] == pytest.approx(
        list(expected.values()), abs=1e-11
    )


def test_small_world_measures_equal_networkx(gt):
    graph = nx.watts_strogatz_graph(200, 6, 0.05, seed=1)
    adjacency = nx.to_numpy_array(graph)
    network = from_matrix(adjacency / adjacency.sum(axis=1, keepdims=True))
    result = ug.smallworld(network, sources=200)
    assert result.clustering == pytest.approx(nx.transitivity(graph))
    assert result.cells["clustering"] == pytest.approx(list(nx.clustering(graph).values()))
    assert result.mean_distance == pytest.approx(nx.average_shortest_path_length(graph))
    assert (result.components, result.largest_component, result.mean_distance_error) == (1, 200, 0)
    assert result.random_clustering < result.clustering / 3
    assert result.random_mean_distance < result.mean_distance
    assert result.random_clustering == ug.smallworld(network, sources=200).random_clustering


def test_implied_timescales_of_a_markov_chain_are_flat(store):
    states = np.cumsum(np.random.default_rng(0).random(10**6) < 0.05) % 2
    rows = ug.timescales(ug.Data(states, labels=True), [1, 3, 9], store=store).rows
    assert rows["lag"].tolist() == [1, 3, 9]
    assert rows["timescale"] == pytest.approx(-1 / np.log(0.9), rel=0.03)
    assert [row["timescale"] for row in store.query("implied_timescales")] == rows[
        "timescale"
    ].tolist()
