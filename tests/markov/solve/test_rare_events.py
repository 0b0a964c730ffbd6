"""Every component right to a relative 1e-8, against closed forms and arithmetic of 120 digits."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from markov.stiff import (
    Exact,
    assert_rate,
    assert_right,
    exact_density,
    gaps_below,
    ladder,
    landscape,
    network_of,
    unit,
)
from scipy import linalg, sparse
from support import from_matrix, random_chain

import ulamgraph as ug
from ulamgraph.markov.solve import ordering

SHAPES = [(7,), (60,), (399,), (401,), (3000,), (8, 9), (60, 11), (150, 14), (5, 5, 4), (22, 5, 5)]
CASES = [
    pytest.param(shape, seed, swirl, id=f"{shape}-{swirl}")
    for seed, shape in enumerate(SHAPES)
    for swirl in (0, 0.8)
]


@pytest.mark.parametrize("shape, seed, swirl", CASES)
def test_closed_chains(shape, seed, swirl):
    moves, energy = landscape(shape, seed, 50, swirl)
    network, n, top, bottom = network_of(moves), len(energy), energy.argmax(), energy.argmin()
    results = [ug.stationary(network), ug.hitting(network, top), ug.committor(network, bottom, top)]
    assert_right(results[0].cells["probability"], exact_density(moves)[0])
    if shape == (3000,) and swirl:  # The long jumps are a drift, with times beyond float64.
        assert "above 1e308" in results.pop(1).notes[0]
    else:
        exact = Exact(moves, absorbing={top}).solve(1 - unit(n, top))
        assert_right(results[1].cells["time"], exact)
    assert_right(
        results[-1].cells["probability"], Exact(moves, absorbing={top, bottom}).solve(unit(n, top))
    )
    slowest = ug.spectrum(network, 3)
    assert slowest.reliable == 3 and not any(result.notes for result in (*results, slowest))
    for row in slowest.eigenvalues[1:]:
        assert assert_rate(moves, 0, row) == row["rank"] or swirl


@pytest.mark.parametrize("shape, seed, swirl", CASES)
def test_open_chains(shape, seed, swirl):
    moves, energy = landscape(shape, seed + 100, 40, swirl)
    n, target = len(energy), energy.argmin()
    loss = 0.1 * (unit(n, energy.argmax()) if seed % 2 else np.random.default_rng(seed).random(n))
    network = network_of(moves, loss)
    settled, arrival = ug.stationary(network), ug.hitting(network, target).cells
    density, gap = exact_density(moves, loss, -np.expm1(-settled.escape_rate))
    assert density.min() >= 0  # Which only the eigenvector of λ0 is.
    assert_right(settled.cells["probability"], density)
    assert_right([settled.escape_rate, ug.spectrum(network, 2).escape_rate], [-np.log1p(-gap)] * 2)
    assert len(settled.notes) == 1
    exact = Exact(moves, loss, absorbing={target})
    chance = exact.solve(unit(n, target))
    assert_right(arrival["probability"], chance)
    assert_right(arrival["time_if_hit"], exact.solve(chance * (np.arange(n) != target)) / chance)


@pytest.mark.parametrize(
    "up",
    [
        [1] * 1200 + [2] + [7] * 1201,  # The barrier is 1e-1014.
        [7] * 700 + [1] * 300 + [7] * 299 + [1] * 700,
        [1] * 6500,  # The far end is beyond a long double.
        [1] * 30 + [7] * 6500,
    ],
    ids=["barrier", "inner wells", "slope", "poor anchor"],
)
def test_a_density_whose_barriers_are_beyond_float64(up):
    up = np.array(up) / 16
    result = ug.stationary(network_of(ladder(up, 0.5 - up)))
    logs = np.append(0, np.cumsum(np.log(up.astype(np.longdouble) / (0.5 - up))))
    assert_right(
        result.cells["probability"], np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    )
    assert not result.notes


def test_what_float64_cannot_show_is_said():
    up = np.array([1] * 500 + [7] * 500) / 16
    network = network_of(ladder(up, 0.5 - up))
    assert "below 1e-308" in ug.spectrum(network, 2).notes[0]
    assert "above 1e308" in ug.hitting(network, 0).notes[0]
    assert ug.committor(network, 0, 1000).cells["probability"][500] == pytest.approx(0.5, rel=1e-8)


def test_a_barrier_beyond_every_float_is_an_error():
    up = np.array([1e-20] * 300 + [0.25] * 300)
    with pytest.raises(ug.ConvergenceError, match="certainty"):
        ug.stationary(network_of(ladder(up, up[::-1])))


def two_crowds(size, bridge):
    """Two well-mixed halves, each doubly stochastic. The second holds three quarters."""
    random = np.random.default_rng(size)
    half = sum(sparse.eye_array(size).tocsr()[random.permutation(size)] for _ in range(6)) / 8
    moves = sparse.block_diag([half, half], "lil")
    moves.setdiag(0)
    moves[0, size], moves[size, 0] = 3 * bridge, bridge
    return network_of(sparse.csr_array(moves))


@pytest.mark.parametrize("bridge", [1e-2, 1e-9, 1e-30])
def test_well_mixed_networks_iterate_and_fall_back_when_the_bound_fails(bridge):
    network = two_crowds(700, bridge)
    assert_right(ug.stationary(network).cells["probability"], np.repeat([0.25, 0.75], 700) / 700)
    if bridge < 1e-20:
        assert_right(ug.spectrum(network, 2).gamma_1, 2 * 4 * bridge / 700)
        assert_right(ug.hitting(network, 700).cells["time"][:700], [700 / (3 * bridge)] * 700)
        assert_right(ug.sets(network).summary["probability"], [0.75, 0.25])


@pytest.mark.parametrize("bridge, worst", [(1e-2, 1e-8), (1e-7, 1e-6), (1e-11, 1e-2)])
def test_a_network_too_large_to_eliminate_is_as_accurate_as_it_says(monkeypatch, bridge, worst):
    monkeypatch.setattr(ordering, "_MOST_OPERATIONS", 0)
    result = ug.stationary(two_crowds(700, bridge))
    stated = float(result.notes[0].split("relative ")[1].split(",")[0]) if result.notes else 1e-8
    assert stated <= worst
    assert_right(result.cells["probability"], np.repeat([0.25, 0.75], 700) / 700, stated)


def test_a_bridge_below_rounding_is_an_error_if_the_network_is_too_large_to_eliminate(monkeypatch):
    monkeypatch.setattr(ordering, "_MOST_OPERATIONS", 0)
    # Below rounding, each further refinement only takes longer to fail.
    monkeypatch.setattr("ulamgraph.markov.solve.iteration._MOST_REFINEMENTS", 3)
    network = two_crowds(700, 1e-30)
    with pytest.raises(ug.ConvergenceError, match="too large"):
        ug.stationary(network)
    with pytest.raises(ug.ConvergenceError):
        ug.spectrum(network, 2)


def test_a_small_escape_from_a_well_mixed_network():
    moves = sparse.csr_array(random_chain(900, 1) * 0.9)
    moves.setdiag(0)
    loss = 1e-25 * unit(900, 5)
    density = linalg.null_space((moves - sparse.diags_array(moves.sum(axis=1))).toarray().T)[:, 0]
    network = network_of(moves, loss)
    for result in ug.stationary(network), ug.spectrum(network, 2):
        assert_right(result.escape_rate, density @ loss / density.sum())


@pytest.mark.parametrize("n", [5, 40, 700, 7000])
@pytest.mark.parametrize("ahead, back", [(0.6, 0.1), (0.05, 0.85)])
def test_the_eigenvalues_of_a_drift_with_open_ends(n, ahead, back):
    network = network_of(
        ladder([ahead] * (n - 1), [back] * (n - 1)), back * unit(n, 0) + ahead * unit(n, n - 1)
    )
    angle = np.arange(1, n + 1) * np.pi / (n + 1)
    exact = 1 - ahead - back + 2 * np.sqrt(ahead * back) * np.cos(angle)
    assert_right(
        ug.spectrum(network, 4).eigenvalues["modulus"], np.sort(abs(exact))[::-1][:4], 1e-10
    )
    shape = np.exp((np.arange(n) - (n - 1) * (ahead > back)) * np.log(ahead / back) / 2) * np.sin(
        angle
    )
    result = ug.stationary(network)
    assert_right(result.cells["probability"], shape / shape.sum())


@pytest.mark.parametrize("n", [80, 900])
@pytest.mark.parametrize("is_open", [False, True])
def test_the_eigenvalues_of_a_drift_with_no_detailed_balance(n, is_open):
    moves = sparse.diags_array([0.1, 0.3, 0.3], offsets=[-1, 1, 2], shape=(n, n)).tocsr()
    loss = is_open * (0.7 - moves.sum(axis=1)).round(12)
    result = ug.spectrum(network_of(moves, loss), 3)
    assert result.reliable == 3 and len(result.notes) == is_open
    for row in result.eigenvalues[not is_open :]:
        gap = 1 - row["re"]
        assert [gaps_below(moves, loss, gap * (1 + side), 600) % 2 for side in (-1e-8, 1e-8)] == [
            row["rank"] % 2,
            1 - row["rank"] % 2,
        ]


def test_the_slowest_mode_of_a_ring_is_found_wherever_it_lies():
    for n, jump in (3000, 1), (1500, 500), (1501, 97):
        weights = {jump - 1: 0.2, jump: 0.5, jump + 1: 0.3}
        matrix = sum(
            w * sparse.eye_array(n).tocsr()[(np.arange(n) + k) % n] for k, w in weights.items()
        )
        angles = 2 * np.pi * np.arange(n).astype(np.longdouble) / n
        rates = np.sort(-np.log(abs(0.2 + 0.5 * np.exp(1j * angles) + 0.3 * np.exp(2j * angles))))
        assert_right(ug.spectrum(from_matrix(matrix), 5).eigenvalues["gamma"][1:], 2 * rates[1:5])


@pytest.mark.parametrize("width", [15, 300])
@pytest.mark.parametrize("reflects", [False, True])
def test_a_walk_that_never_rests_has_slow_modes_next_to_minus_one(width, reflects):
    chance = 0.9 if width < 100 else 0.55
    up = np.array(
        [chance] * width
        + [1 - chance] * (width + 2)
        + [chance] * (width + 2)
        + [1 - chance] * width
    )
    down = np.append(1 - up[1:], chance)
    if reflects:  # Exactly periodic.
        up[0] = down[-1] = 1
    moves = ladder(up, down)
    result = ug.spectrum(network_of(moves), 4)
    assert sorted(np.sign(result.eigenvalues["re"])) == [-1, -1, 1, 1]
    for row in result.eigenvalues[1 + reflects :]:
        gaps = [Decimal(-np.expm1(-row["gamma"] / 2) * (1 + side)) for side in (-1e-8, 1e-8)]
        with localcontext(prec=120):
            counts = [gaps_below(moves, 0, gap if row["re"] > 0 else 2 - gap) for gap in gaps]
        assert abs(counts[1] - counts[0]) == 1


def test_an_ill_conditioned_eigenvalue_is_left_out_with_a_note():
    n = 20
    rotation = linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    matrix = np.full((n + 1, n + 1), 1 / (n + 1))
    basis = linalg.null_space(np.ones((1, n + 1))) @ rotation
    matrix += basis @ (0.02 * np.eye(n) + 0.02 * np.eye(n, k=1)) @ basis.T  # A Jordan block.
    result = ug.spectrum(from_matrix(matrix), 3)
    assert result.reliable == 1 and "ill-conditioned" in result.notes[0]


def test_a_reducible_chain_has_the_eigenvalues_of_its_blocks_and_feeds_what_lies_downstream():
    n = 300
    stay = np.where(np.arange(n) == 120, 0.9, 0.3)
    moves = sparse.diags_array(1 - stay[:-1], offsets=1).tocsr()
    network = network_of(moves, 0.7 * unit(n, n - 1))
    assert ug.spectrum(network, 2).values.tolist() == pytest.approx([0.9, 0.3])
    shape = np.concatenate([np.zeros(120), [1], 0.1 / 0.6 * (0.7 / 0.6) ** np.arange(n - 121)])
    assert_right(ug.stationary(network).cells["probability"], shape / shape.sum())


def test_a_slow_source_feeds_a_single_leaky_node():
    network = network_of(sparse.csr_array([[0, 1e-16], [0, 0]]), np.array([3e-16, 0.25]))
    assert_right(ug.stationary(network).cells["probability"], [1, 4e-16])


def test_a_slow_mode_that_turns_comes_before_one_with_a_smaller_gap():
    moves = np.zeros((9, 9))
    moves[np.arange(8), (np.arange(8) + 1) % 8] = 1
    moves[0, 8], moves[8, 0] = 0.01, 0.5
    exact = np.sort(np.linalg.eigvals(np.diag(moves.sum(axis=1)) - moves).real)
    found = ug.spectrum(network_of(sparse.csr_array(1e-20 * moves)), 2)
    assert_right(found.gamma_1, 2e-20 * exact[1])


@pytest.mark.parametrize("shape", [(90,), (900,), (40, 30)])
def test_sets_split_at_the_highest_barrier_first(shape):
    x = np.linspace(0, 1, shape[0])
    profile = np.interp(x, [0, 0.2, 0.4, 0.7, 1], [0, 60, 2, 110, 1])
    up, down = (0.2 * np.exp(np.minimum(side * np.diff(profile), 0)) for side in (-1, 1))
    across = (
        ladder([0.2] * (shape[-1] - 1), [0.2] * (shape[-1] - 1))
        if shape[1:]
        else sparse.csr_array((1, 1))
    )
    network = network_of(sparse.csr_array(sparse.kronsum(across, ladder(up, down))))
    for k, cuts in (2, [0.7]), (3, [0.2, 0.7]):
        labels = ug.sets(network, k).cells["label"].reshape(shape[0], -1)
        assert (labels == labels[:, :1]).all()
        assert x[np.flatnonzero(np.diff(labels[:, 0]))] == pytest.approx(cuts, abs=1.5 / shape[0])


def test_fewer_sets_than_closed_classes_is_said():
    network = from_matrix(linalg.block_diag(*(random_chain(n, n) for n in (9, 8, 7))))
    result = ug.sets(network, 2)
    assert "3 separate closed classes" in result.notes[0]
    assert result.summary["stay"] == pytest.approx(1)


@pytest.mark.parametrize("damping", [0.85, 0.9999, 1 - 1e-12])
def test_pagerank_is_right_at_any_damping(engine, damping):
    moves = landscape((30, 20), 1, 30, 0.5)[0]
    exact = Exact(damping * moves, 1 - damping).solve(np.ones(600), left=True)
    assert_right(
        ug.pagerank(network_of(moves), damping, engine).cells["pagerank"], exact / exact.sum()
    )
