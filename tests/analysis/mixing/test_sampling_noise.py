"""The note on eigenvalues that sampling noise alone could produce, against known spectra."""

import re

import numpy as np
import pytest
from scipy import linalg

import ulamgraph as ug

#: The Gauss map's second eigenvalue is minus the Gauss-Kuzmin-Wirsing constant.
WIRSING = 0.303663


def gauss(x):
    return (1 / x) % 1.0


def noise_note(result):
    return next((note for note in result.notes if note.startswith("Sampling noise")), "")


def noted_ranks(result):
    ranges = re.findall(r"(\d+)(?: to (\d+))?", noise_note(result))
    return [rank for low, high in ranges for rank in range(int(low), int(high or low) + 1)]


def of_labels(labels, count=6, lag=1):
    return ug.spectrum(ug.build(ug.Data(labels, labels=True, lag=lag)), count)


def two_wells(seed, states, length, switching=0.02):
    """Return labels whose eigenvalues are 1, 1 - 2 * switching, and otherwise 0."""
    random = np.random.default_rng(seed)
    well = np.cumsum(random.random(length) < switching) % 2
    return well * states + random.integers(0, states, length)


@pytest.mark.parametrize("seed", range(3))
def test_gauss_map_is_right_or_noted(seed):
    options = {"bounds": [(0, 1)], "method": "cells", "seed": seed, "threads": 1}
    fine = ug.spectrum(ug.build(gauss, M=2000, **options))
    assert noted_ranks(fine) == [1, 2, 3, 4, 5]
    assert "ten times the samples or a smaller M" in noise_note(fine)
    coarse = ug.spectrum(ug.build(gauss, M=100, samples=100_000, **options))
    assert coarse.values[1] == pytest.approx(-WIRSING, abs=2e-3)
    assert not noise_note(coarse)


def test_orbits_of_the_logistic_map_on_fine_cells():
    # At r = 4 the map is conjugate to the tent map, and no resonance has a modulus above 1/2.
    network = ug.build(ug.LogisticMap(r=4), M=2000, method="trajectory", steps=10**6, threads=1)
    result = ug.spectrum(network)
    assert abs(result.values[1:]).min() > 0.5
    assert noted_ranks(result) == [1, 2, 3, 4, 5]
    assert "ten times the steps" in noise_note(result)
    assert ug.spectrum(network).notes == result.notes


def test_slow_modes_of_the_standard_map_are_not_noted():
    results = [
        ug.spectrum(ug.build(ug.StandardMap(K=7), M=60, steps=4 * 10**6, seed=seed, threads=1), 4)
        for seed in (0, 1)
    ]
    assert results[0].values == pytest.approx(results[1].values, abs=0.03)
    assert not any(map(noise_note, results))


@pytest.mark.parametrize(("states", "length"), [(4, 500), (60, 10**5), (500, 1500)])
def test_independent_labels_have_only_noise(states, length):
    result = of_labels(np.random.default_rng(0).integers(0, states, length), count=4)
    assert noted_ranks(result) == [1, 2, 3]


@pytest.mark.parametrize("count", [3, 6, 30])
def test_a_real_mode_stands_out_from_the_noise(count):
    result = of_labels(two_wells(0, 20, 50_000), count)
    assert result.values[1] == pytest.approx(0.96, abs=0.01)
    assert noted_ranks(result) == list(range(2, count))


def test_noise_is_found_behind_many_real_modes():
    # Twenty wells of five states each have 19 eigenvalues of 0.9, and 80 of 0.
    random = np.random.default_rng(0)
    well = random.integers(0, 20, 200_000)[np.cumsum(random.random(200_000) < 0.1)]
    result = of_labels(5 * well + random.integers(0, 5, len(well)), count=40)
    assert noted_ranks(result) == list(range(20, 40))


def test_overlapping_transitions_count_for_less():
    # After 2000 steps the true eigenvalue is 0.99^2000 = 2e-9, but the estimate is near ±0.05.
    results = [of_labels(two_wells(seed, 1, 40_000, 0.005), 2, lag=2000) for seed in range(8)]
    assert all(noted_ranks(result) == [1] for result in results)
    assert not noise_note(of_labels(two_wells(0, 1, 40_000, 0.005), 2, lag=50))


def test_each_component_is_judged_by_its_own_counts():
    # The blocks have the second eigenvalues 0.5 and 0.2, from 8 and from 200,000 transitions.
    counts = linalg.block_diag([[3, 1], [1, 3]], [[60_000, 40_000], [40_000, 60_000]])
    result = ug.spectrum(ug.build(counts, matrix=True), 4)
    assert result.values == pytest.approx([1, 1, 0.5, 0.2])
    assert noted_ranks(result) == [2]


def test_probabilities_have_no_sampling_noise():
    counts = np.random.default_rng(0).poisson(20, (30, 30))
    assert noted_ranks(ug.spectrum(ug.build(counts, matrix=True))) == [1, 2, 3, 4, 5]
    probabilities = counts / counts.sum(axis=1, keepdims=True)
    assert not noise_note(ug.spectrum(ug.build(probabilities, matrix=True)))
    assert not noise_note(ug.spectrum(ug.build("cat", M=12)))
