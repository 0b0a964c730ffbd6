"""Classes against networkx, and where orbits end against closed forms and dense algebra."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from support import from_matrix

import ulamgraph as ug
from ulamgraph.markov.solve import absorption


def scattered(seed, n=120):
    """Some cycles, and nodes with a few links at random. Some of those leak."""
    random, matrix, first = np.random.default_rng(seed), np.zeros((n, n)), 0
    for length in random.integers(1, 7, 8):
        cycle = np.arange(first, first := first + length)
        matrix[cycle, np.roll(cycle, 1)] = 1
    for node in range(first, n):
        targets = np.clip(node + random.integers(-40, 12, random.integers(1, 4)), 0, n - 1)
        matrix[node, targets] = random.uniform(0.1, 1, len(targets))
        matrix[node] *= random.choice([1, 1, 1, 0.9]) / matrix[node].sum()
    return matrix


def ends_by_dense_algebra(matrix, result):
    """A column for each closed class, and a last one for escape."""
    label = result.cells["label"]
    ends = (label[:, None] == np.arange(result.n_closed)).astype(float)
    passing = ~ends.any(axis=1)
    inner = np.eye(passing.sum()) - matrix[passing][:, passing]
    ends[passing] = np.linalg.solve(inner, matrix[passing] @ ends)
    return np.column_stack([ends, 1 - ends.sum(axis=1)])


def assert_right_ends(matrix, result):
    ends = ends_by_dense_algebra(matrix, result)
    shares = [*result.classes["share"][: result.n_closed], result.escape_share]
    assert shares == pytest.approx(ends.mean(axis=0), rel=1e-8, abs=1e-13)
    assert result.cells["probability"] == pytest.approx(ends.max(axis=1), rel=1e-8)
    assert ends[np.arange(len(ends)), result.cells["basin"]] == pytest.approx(ends.max(axis=1))


@pytest.mark.parametrize("seed", range(8))
def test_classes_are_those_of_networkx(seed):
    matrix = scattered(seed)
    result, graph = ug.attractors(from_matrix(matrix)), nx.DiGraph(matrix)
    expected = {}
    for nodes in nx.strongly_connected_components(graph):
        if period := math.gcd(*map(len, nx.simple_cycles(graph.subgraph(nodes)))):
            members = sorted(nodes)
            is_closed = np.allclose(matrix[members][:, members].sum(axis=1), 1)
            expected[tuple(members)] = len(members), is_closed, period
    assert expected == {
        tuple(np.flatnonzero(result.cells["label"] == label)): (size, closed, period)
        for label, size, closed, period, _ in result.classes
    }
    assert_right_ends(matrix, result)


def test_a_well_mixed_network_with_many_ends(monkeypatch):
    random, n = np.random.default_rng(0), 900
    matrix = random.random((n, n)) * (random.random((n, n)) < 0.02)
    matrix[:24] = np.eye(n)[:24]
    matrix /= matrix.sum(axis=1, keepdims=True)
    result = ug.attractors(from_matrix(matrix))
    assert_right_ends(matrix, result)

    monkeypatch.setattr(absorption, "_MOST_ITERATED", 0)
    hasty = ug.attractors(from_matrix(matrix))
    assert np.array_equal(hasty.classes, result.classes)
    assert f"{np.isnan(hasty.cells['probability']).sum()} nodes can reach so many" in hasty.notes[0]


def ruin(n, up, is_trap):
    moves = sparse.diags_array([1 - up, up], offsets=[-1, 1], shape=(n, n))
    return from_matrix(
        sparse.diags_array(1.0 * ~is_trap) @ moves + sparse.diags_array(1.0 * is_trap)
    )


def test_thousands_of_gamblers_ruins_in_a_row():
    place = np.arange(5 * 3000 + 1) % 5
    result = ug.attractors(ruin(len(place), 0.5, place == 0))
    assert result.n_closed == 3001
    sizes = [5] * 2999 + [3, 3] + [0] * 3000  # The four nodes between two traps recur, and leak.
    assert result.classes["share"] * len(place) == pytest.approx(sizes, rel=1e-8)
    assert result.cells["probability"] == pytest.approx(np.maximum(place, 5 - place) / 5, rel=1e-8)
    nearest_trap = 5 * np.rint(np.arange(len(place)) / 5).astype(int)
    assert np.array_equal(result.cells["basin"], result.cells["label"][nearest_trap])


def test_rare_exits_decide_the_end():
    matrix = [[1, 0, 0, 0], [1e-30, 0, 1, 0], [0, 1, 0, 3e-30], [0, 0, 0, 1]]
    result = ug.attractors(from_matrix(np.array(matrix)))
    assert result.classes["share"] == pytest.approx([2.5 / 4, 1.5 / 4, 0], rel=1e-10)
    assert result.classes["period"].tolist() == [1, 1, 2]


def test_the_ends_of_a_sample():
    loose = ug.attractors(ug.build(ug.Data([0, 1] * 20 + [2], labels=True)))
    assert loose.classes.tolist() == [(0, 2, True, 2, 1)]
    assert "loose ends" in loose.notes[0]
    stopped = ug.attractors(ug.build(ug.Data([[0, 0], [0, 1]] * 10, labels=True, pairs=True)))
    assert stopped.classes.tolist() == [(0, 1, True, 1, 1), (1, 1, False, 1, 0)]
    brief = ug.attractors(ug.build(ug.Data([0, 1] * 20 + [2, 2], labels=True)))
    assert "only where the sample stopped" in brief.notes[0]
    with pytest.raises(ug.InputError, match="no recurrent class"):
        ug.attractors(ug.build(ug.Data([0, 1, 2], labels=True)))


def test_an_open_network_has_no_basins():
    network = from_matrix(np.array([[0.5, 0.25], [0.5, 0]]))
    result = ug.attractors(network)
    assert (result.classes.tolist(), result.escape_share) == ([(0, 2, False, 1, 0)], 1)
    assert len(ug.plot(result, network).axes) == 1


def newton(x, y):
    z = x + 1j * y
    z -= (z**3 - 1) / (3 * z * z)
    return z.real, z.imag


def test_the_basins_of_newtons_method_are_those_of_plain_orbits():
    network = ug.build(newton, bounds=[(-2, 2)] * 2, M=151, method="cells", samples=20)
    result = ug.attractors(network)
    starts = points = np.random.default_rng(0).uniform(-2, 2, (2, 20_000))
    has_left = np.zeros(20_000, bool)
    for _ in range(60):
        points = np.array(newton(*points))
        has_left |= (abs(points) > 2).any(axis=0)
    ends = np.where(has_left, -1, result.cells["label"][network.grid.locate(points.T)])
    shares = [result.escape_share, *result.classes["share"][: result.n_closed]]
    assert shares == pytest.approx(np.bincount(ends + 1) / len(ends), abs=0.013)  # 4 deviations.
    assert (result.cells["basin"][network.grid.locate(starts.T)] == ends).mean() > 0.95
    rings = ug.plot(result, network).axes[1].collections[0].get_offsets()
    assert abs((rings @ [1, 1j]) ** 3 - 1).max() < 0.1


def test_the_command_finds_a_cycle_and_recalls_it(cli, store, open_catalog):
    cli("ingest --map logistic --param r=3.2 --M 200 --method cells")
    rows = cli.rows("attractors --plot basins.png")
    assert (rows[0]["closed"], rows[0]["period"], rows[0]["share"]) == (True, 2, 1)
    assert cli.rows("attractors") == rows
    assert {row["basin"] for row in cli.rows("attractors --cells")} == {0}
