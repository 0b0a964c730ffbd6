"""Sampling errors against closed forms and the scatter of seeds; and when there are none."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import counts_of

import ulamgraph as ug
from ulamgraph.estimators.resampling.recounting import groups_of

SEA = {"source": [(0.1, 0.2), (0, 0.1)], "target": [(0.7, 0.9), (0.3, 0.5)]}


def flips(seed, length=20_000, chance=0.05):
    """Two states, each left with this chance at every step."""
    return (np.random.default_rng(seed).random(length) < chance).cumsum() % 2


def labelled(series, **options):
    return ug.build(ug.Data(series, labels=True, **options))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


#: Student's t for seven degrees of freedom at the chance of two deviations, over 2; from tables.
WIDENING = 2.43 / 2


@pytest.mark.parametrize("n_tracks", [1, 16], ids=["blocks of time", "tracks"])
def test_two_states_have_the_errors_of_theory(n_tracks):
    """Twelve errors of seven degrees of freedom fix their size to 8 %."""
    n, p, errors = 20_000, 0.05, []
    for seed in range(12):
        network = labelled(list(flips(seed).reshape(n_tracks, -1)))
        errors.append(
            [
                ug.spectrum(network, 2, errors=True).lambda_1_error,
                ug.stationary(network, errors=True).cells["probability_error"][0],
                ug.hitting(network, 1, errors=True).mean_error,
            ]
        )
    of_a_rate = np.sqrt(p * (1 - p) / (n / 2))
    # The share of time in a state scatters 4.4 times as much as independent visits would.
    theory = [np.sqrt(2) * of_a_rate, np.sqrt((1 - p) / p / 4 / n), of_a_rate / p**2]
    assert [rms(column) / WIDENING for column in np.transpose(errors)] == pytest.approx(
        theory, rel=0.25
    )


def test_pairs_cut_from_a_series_are_known_for_one():
    series = flips(0)
    pairs = np.column_stack([series[:-1], series[1:]])
    shuffled = np.random.default_rng(0).permutation(pairs)
    assert groups_of(labelled(pairs, pairs=True)).what == "block of time"
    assert groups_of(labelled(shuffled, pairs=True)).what == "group of pairs"


@pytest.mark.parametrize(
    "options",
    [{"steps": 10**5}, {"steps": 10**5, "trajectories": 1}, {"method": "cells", "samples": 100}],
    ids=["trajectories", "one trajectory", "cells"],
)
def test_errors_of_a_map_are_the_scatter_of_its_seeds(options):
    """Pooled over 50 cells, the scatter and the errors are each known to better than 10 %."""
    networks = [ug.build("standard", M=10, seed=seed, **options) for seed in range(20)]
    scatter = np.std([ug.committor(net, **SEA).cells["probability"] for net in networks], 0, ddof=1)
    errors = [
        ug.committor(net, **SEA, errors=True).cells["probability_error"] for net in networks[:4]
    ]
    assert rms(errors) / WIDENING == pytest.approx(rms(scatter), rel=0.25)


def skew_tent(x):
    return x / 0.3137 if x < 0.3137 else (1 - x) / 0.6863


SAMPLED = {
    "left over steps": {"system": "standard", "M": 10, "steps": 100_003},
    "three trajectories": {"system": "standard", "M": 10, "steps": 100_003, "trajectories": 3},
    "folded above": {"system": "cat", "M": 8, "fold": True, "method": "trajectory", "steps": 1e5},
    "noise": {"system": "logistic", "M": 20, "steps": 1e5, "noise": 0.01},
    "a function": {"system": skew_tent, "bounds": [(0, 1)], "M": 40, "method": "cells"},
    "subdivision": {"system": "henon", "M": 16, "method": "subdivision"},
    "a flow": {"flow": "lorenz", "tau": 0.1, "M": 6, "steps": 4e4},
}


@pytest.mark.parametrize("name", SAMPLED)
def test_every_sampled_network_and_its_halving_has_errors_beside_the_same_values(name):
    fine = ug.build(**SAMPLED[name])
    for network in fine, fine.coarsen():
        plain, result = ug.stationary(network), ug.stationary(network, errors=True)
        assert plain.entropy_error is None and plain.cells.dtype.names == ("cell", "probability")
        assert np.array_equal(result.cells["probability"], plain.cells["probability"])
        assert result.error_groups == 8 and 0 < result.entropy_error < 0.05


def test_groups_depend_neither_on_threads_nor_on_the_route_to_a_halving():
    fine = ug.build("standard", M=20, steps=10**5, threads=2)
    groups_of(fine)
    direct = ug.build("standard", M=10, steps=10**5, threads=1)
    summed, counted = (
        [counts_of(variant) for variant in groups_of(net).variants(net)]
        for net in (fine.coarsen(), direct)
    )
    assert summed == counted
    assert sum(sum(variant.values()) for variant in summed) == 7 * 10**5


def test_an_exact_network_says_that_it_has_no_sampling_error():
    result = ug.spectrum(ug.build("cat", M=5), 3, errors=True)
    assert (result.gamma_1_error, result.error_groups) == (0, 0)
    assert not result.eigenvalues["modulus_error"].any()
    assert "exact, so it has no sampling error" in result.notes[-1]


@pytest.mark.parametrize(
    "series, cause",
    [
        ([0, 1, 1, 0, 0, 1], "too few transitions"),
        (np.arange(4000) // 500 % 2, "3 times the slowest timescale"),
        ([np.repeat([0, 1, 0], 50), *[np.full(150, i % 2) for i in range(15)]], "group of tracks"),
    ],
    ids=["a few rows", "a few crossings", "one track crosses"],
)
def test_a_sample_too_short_to_tell_says_so(series, cause):
    network = labelled(series)
    result = ug.spectrum(network, 2, errors=True)
    assert result.gamma_1 == ug.spectrum(network, 2).gamma_1
    assert result.gamma_1_error is None and np.isnan(result.eigenvalues["timescale_error"][1])
    assert "too short to tell" in result.notes[-1] and cause in result.notes[-1]


def test_what_cannot_be_counted_again_is_refused():
    series = flips(0)
    network = labelled(series)
    with pytest.raises(ug.InputError, match="plain graph, or was changed"):
        ug.stationary(replace(network, links=2 * network.links), errors=True)
    with pytest.raises(ug.InputError, match="left its data behind"):
        ug.stationary(pickle.loads(pickle.dumps(network)), errors=True)
    series[:100] = 1 - series[:100]
    with pytest.raises(ug.InputError, match="changed"):
        ug.stationary(network, errors=True)


def test_timescales_draw_their_errors():
    result = ug.timescales(ug.Data(flips(0), labels=True), [1, 4], 1, errors=True)
    value, error = result.rows["timescale"], result.rows["timescale_error"]
    assert (abs(value + 1 / np.log(0.9)) < 3 * error).all() and (error < 0.2 * value).all()
    [bars] = ug.plot(result).axes[0].containers
    ends = np.array(bars.lines[2][0].get_segments())[:, :, 1]
    assert ends == pytest.approx(np.column_stack([value - error, value + error]))


def test_a_density_is_drawn_beside_its_relative_error():
    network = ug.build("standard", M=10, steps=10**5)
    result = ug.stationary(network, errors=True)
    drawn = ug.plot(result, network, unfold=True).axes[1].images[-1].get_array()
    relative = result.cells["probability_error"] / result.cells["probability"]
    assert np.unique(drawn.compressed()) == pytest.approx(np.sort(relative))


def test_an_unsteady_eigenvalue_widens_the_error_of_the_one_that_it_may_overtake():
    """A fast pair of states relaxes in 9.5 steps, and a rare trap in about 8, known to a fifth."""
    pair = flips(0, 200_000)
    random, series = np.random.default_rng(1), pair.copy()
    for start in range(1000, 199_000, 8000):
        series[start : start + random.geometric(1 / 8)] = 2
    network = labelled(series)
    steady = ug.spectrum(labelled(pair), 2, errors=True).eigenvalues[1]
    both = ug.spectrum(network, 3, errors=True).eigenvalues[1:]
    reach = both["timescale"] + 2 * both["timescale_error"]
    assert both["timescale"][0] == pytest.approx(steady["timescale"], rel=0.02)
    assert reach[0] >= reach[1] * (1 - 1e-12)
    assert both["timescale_error"][0] > 3 * steady["timescale_error"]
    alone = ug.spectrum(network, 2, errors=True)
    assert alone.gamma_1_error == pytest.approx(both["gamma_error"][0], rel=0.1)


def test_distances_have_an_error_only_where_enough_rare_links_matter():
    few = ug.erdos(labelled(flips(0)), engine="scipy", errors=True)
    assert few.mean_error is None and "rare links" in few.notes[-1]
    many = ug.erdos(ug.build("standard", M=30, steps=10**5), engine="scipy", errors=True)
    assert 0 < many.mean_error < 0.1


def test_a_cell_seen_once_makes_a_mean_over_the_nodes_unsure():
    """With it the mean committor is 2/3, and without it 1/2."""
    series = flips(0) + 0.5
    series[6000] = 2.5
    network = ug.build(series, M=3, bounds=[(0, 3)])
    result = ug.committor(network, [(0, 1)], [(1, 3)], errors=True)
    assert result.mean_error == pytest.approx(WIDENING * 7 / 8 * (2 / 3 - 1 / 2), rel=0.01)
