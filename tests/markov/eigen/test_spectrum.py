"""Spectra of every kind, against dense LAPACK or a closed form."""

import numpy as np
import pytest
from scipy import linalg, optimize
from support import from_matrix, random_chain

import ulamgraph as ug
from ulamgraph.markov import arnoldi
from ulamgraph.markov.eigen import search


@pytest.fixture(autouse=True)
def without_the_dense_fallback(monkeypatch):
    """Otherwise LAPACK could stand in for ARPACK, and be compared with itself."""
    monkeypatch.setattr(search, "_DENSE_AT_NEED", 0)


def assert_leading(result, exact, count):
    exact = exact[np.argsort(-abs(exact))]
    assert result.reliable == count
    assert result.eigenvalues["modulus"] == pytest.approx(abs(exact[:count]), abs=1e-7)
    distances = abs(result.values[:, None] - exact)
    assert distances[optimize.linear_sum_assignment(distances)].max() < 1e-7
    assert result.eigenvalues["residual"].max() < 1e-8


def periodic(period, size):
    return linalg.block_diag(*(random_chain(size, i) for i in range(period)))[
        :, np.roll(np.arange(period * size), size)
    ]


def hypercube(bits):
    states = np.arange(2**bits)
    return (
        sum(np.eye(2**bits)[states ^ (1 << bit)] for bit in range(bits)) + 3 * np.eye(2**bits)
    ) / (bits + 3)


def with_a_transient():
    matrix = linalg.block_diag(0.97 * random_chain(450, 1), random_chain(500, 2))
    matrix[:450, 700] = 0.03
    return matrix


NETWORKS = {
    "K=5": lambda: ug.build(ug.StandardMap(5), M=44, steps=10**7),
    "golden": lambda: ug.build(ug.StandardMap(ug.GOLDEN_K), M=64, steps=10**8),
    "exact": lambda: ug.build(ug.StandardMap(7), M=40, method="exact"),
    "double": lambda: ug.build(ug.CatMap(5), M=13),
    "Hénon": lambda: ug.build(ug.HenonMap(), M=120, steps=10**7),
    "ninefold": lambda: from_matrix(hypercube(9)),
    "period 2": lambda: from_matrix(periodic(2, 450)),
    "period 7": lambda: from_matrix(periodic(7, 90)),
    "a cycle": lambda: from_matrix(np.roll(np.eye(600), 1, axis=1)),
    "three closed": lambda: from_matrix(
        linalg.block_diag(random_chain(420, 1), random_chain(420, 1), random_chain(5, 2))
    ),
    "transient": lambda: from_matrix(with_a_transient()),
    "open": lambda: from_matrix(random_chain(700, 3) * np.linspace(0.5, 1, 700)[:, None]),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_eigenvalues_equal_lapack(name):
    network = NETWORKS[name]()
    matrix = network.to_scipy().toarray()
    exact = np.linalg.eigvals(matrix)
    for count in 2, 12:
        result = ug.spectrum(network, count, modes=[1])
        assert_leading(result, exact, count)
        assert result.solver != "dense"
        assert abs(result.modes[1] @ matrix - result.values[1] * result.modes[1]).max() < 1e-8
    assert result.values[0].real == result.eigenvalues["modulus"][0]
    assert result.eigenvalues.tobytes() == ug.spectrum(network, count).eigenvalues.tobytes()


@pytest.mark.parametrize("dimension", [None, 400])
def test_a_hundred_eigenvalues_equal_lapack(dimension):
    network = ug.build(ug.StandardMap(7), M=50, method="exact")
    assert_leading(
        ug.spectrum(network, 100, dimension), np.linalg.eigvals(network.to_scipy().toarray()), 100
    )


@pytest.mark.parametrize(
    "matrix, values",
    [
        ([[1]], [1]),
        ([[0, 1], [1, 0]], [1, -1]),
        ([[0.9, 0.1], [0.2, 0.8]], [1, 0.7]),
        (np.roll(np.eye(3), 1, 1), np.exp(2j * np.pi * np.array([0, 1, -1]) / 3)),
    ],
)
def test_tiny_networks(matrix, values):
    result = ug.spectrum(from_matrix(np.array(matrix)))
    assert result.values == pytest.approx(values)
    assert result.gamma_1 == (
        pytest.approx(-2 * np.log(abs(values[1])), abs=1e-12) if len(values) > 1 else None
    )


def test_several_closed_components_are_announced():
    network = from_matrix(linalg.block_diag(random_chain(9, 1), random_chain(4, 2)))
    result = ug.spectrum(network)
    assert (result.gamma_1, result.closed_components) == (0, 2)
    assert "not unique" in result.notes[0]
    assert ug.spectrum(network, largest=True).nodes_used == 9


def test_dead_ends_are_left_out_and_named():
    result = ug.spectrum(ug.build(ug.Data([0, 1, 0, 0, 1, 1, 0, 2, 3], labels=True)))
    assert result.values == pytest.approx(
        sorted(np.linalg.eigvals([[1 / 3, 2 / 3], [2 / 3, 1 / 3]]), reverse=True)
    )
    assert "2 of 4 nodes" in result.notes[0]


@pytest.mark.parametrize("M", [64, 1024])
def test_the_spurious_eigenvalues_of_a_nilpotent_matrix_are_not_reported(M):
    doubling = np.zeros((M, M))
    doubling[np.arange(M).repeat(2), np.arange(2 * M) % M] = 0.5
    result = ug.spectrum(from_matrix(doubling))
    assert result.values == pytest.approx([1])
    assert result.reliable == 1 and "Only 1 of the 6" in result.notes[0]


@pytest.mark.parametrize("n", [300, 900])
def test_a_strongly_non_normal_chain_has_its_exact_second_eigenvalue(n):
    walk = 0.7 * np.eye(n, k=1) + 0.3 * np.eye(n, k=-1)
    walk[0, 0], walk[-1, -1] = 0.3, 0.7
    result = ug.spectrum(from_matrix(walk), 2)
    assert (result.reliable, result.notes) == (2, ())
    assert result.lambda_1 == pytest.approx(2 * np.sqrt(0.21) * np.cos(np.pi / n), abs=1e-10)


def test_no_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(arnoldi, "_RESTARTS", 1)
    with pytest.raises(ug.ConvergenceError, match="larger arnoldi_dim"):
        ug.spectrum(from_matrix(random_chain(900, 0)), 2, arnoldi_dim=5)


def test_a_request_beyond_memory_is_refused():
    with pytest.raises(ug.InputError, match="memory"):
        ug.spectrum(ug.build(ug.CatMap(3), M=499), 80_000, 300_000)


def test_the_stationary_density_equals_a_dense_solve():
    matrix = random_chain(600, 5)
    exact = linalg.null_space(matrix.T - np.eye(600))[:, 0]
    assert ug.stationary(from_matrix(matrix)).cells["probability"] == pytest.approx(
        exact / exact.sum(), abs=1e-12
    )
