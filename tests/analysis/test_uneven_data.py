"""Answers on data that is stray, out of equilibrium, fractional, overlapping, or leaves the box."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import ulamgraph as ug
from ulamgraph.estimators.resampling.recounting import groups_of

#: The stationary density is (0.8, 0.2), since 0.05 leaves the first state and 0.2 returns.
UNEVEN = np.array([[0.95, 0.05], [0.2, 0.8]])
COUNTS = np.array([[700, 40, 2, 0], [35, 300, 5, 1], [2, 4, 30, 8], [1, 0, 7, 25]])


def walks(matrix, starts, length):
    """Tracks of a Markov chain, with shape (tracks, length)."""
    random, limits = np.random.default_rng(0), np.cumsum(matrix, axis=1)[:, :-1]
    states = np.tile(starts, (length, 1))
    for before, row in pairwise(states):
        row[:] = (random.random((len(row), 1)) > limits[before]).sum(axis=1)
    return states.T


def of_tracks(*tracks):
    return ug.build(ug.Data([np.array(track) for track in tracks], labels=True))


@pytest.mark.parametrize("place", ["opening", "closing", "apart"])
def test_a_few_frames_in_many_states_do_not_displace_the_data(place):
    [track], stray = walks(UNEVEN, [0], 3000), [2, 3, 4, 5, 2, 3, 4, 5, 2]
    tracks = {"opening": [[*stray, *track]], "closing": [[*track, *stray]], "apart": [track, stray]}
    network, alone = of_tracks(*tracks[place]), of_tracks(track)
    for largest in False, True:
        assert ug.spectrum(network, 2, largest=largest).values == pytest.approx(
            ug.spectrum(alone, 2).values
        )
    result = ug.stationary(network)
    assert result.cells["probability"][:2].sum() == pytest.approx(1)
    assert "They hold 0.2" in result.notes[0]
    assert ug.sets(network).cells["label"].tolist() == [0, 1, -1, -1, -1, -1]
    assert ug.flux(network, 0, 1).flux == pytest.approx(ug.flux(alone, 0, 1).flux)


def test_separate_classes_are_weighted_by_their_transitions():
    network = of_tracks([0, 1] * 300 + [0], [2, 3, 4, 5] * 50 + [2], [6, 7, 8] * 30 + [6])
    shares = np.repeat([600 / 2, 200 / 4, 90 / 3], [2, 4, 3]) / 890
    assert ug.stationary(network).cells["probability"] == pytest.approx(shares)
    assert ug.sets(network).cells["label"].tolist() == [0] * 2 + [1] * 7
    assert ug.flux(network, {0, 2}, {1, 4}).nodes_used == 2
    assert ug.stationary(ug.build(network.links, matrix=True), largest=True).nodes_used == 2


def test_sets_have_their_stationary_probability_wherever_the_tracks_start():
    tracks = walks(UNEVEN, [0] * 30 + [1] * 970, 4)
    counts = np.histogram2d(tracks[:, :-1].ravel(), tracks[:, 1:].ravel(), 2)[0]
    leaving, returning = np.fliplr(counts).diagonal() / counts.sum(axis=1)
    result = ug.sets(ug.build(ug.Data(tracks[:, :, None], labels=True)))
    assert result.summary["probability"][0] == pytest.approx(returning / (leaving + returning))
    assert result.summary["visit_share"] == pytest.approx(counts.sum(axis=1) / counts.sum())
    assert "not in equilibrium" in result.notes[-1]
    assert ug.sets(of_tracks(*walks(UNEVEN, [0], 2000))).notes == ()


@pytest.mark.parametrize("is_joined", [False, True])
def test_sets_that_are_hardly_left_validate_nothing(is_joined):
    first, second = np.random.default_rng(0).integers(2, size=(2, 600)).repeat(4, axis=1)
    tracks = [[*first, *second + 2, *first]] if is_joined else [first, second + 2]
    result = ug.validate(network := of_tracks(*tracks), lags=[4])
    assert result.verdict == "unknown" and "Raise count" in result.conclusion
    assert ug.validate(network, 4, lags=[4]).verdict == "fail"


@pytest.mark.parametrize("lag", [1, 3])
def test_validate_counts_only_tracks_that_are_inside_after_every_lag(lag):
    tracks = walks([[0.85, 0.03, 0.12], [0.02, 0.9, 0.08], [0.45, 0.45, 0.1]], [0] * 32, 400)
    network = ug.build(ug.Data(tracks[:, :, None] + 0.5, lag=lag), M=2, bounds=[(0, 2)])
    result = ug.validate(network, lags=[5 * lag])
    paths = np.lib.stride_tricks.sliding_window_view(tracks, 5 * lag + 1, axis=1)[..., ::lag]
    paths = result.cells["label"][paths[(paths < 2).all(axis=2)]]
    counts = np.histogram2d(paths[:, 0], paths[:, -1], 2)[0]
    assert result.rows["observed"] == pytest.approx((counts.T / counts.sum(axis=1)).T.ravel())
    assert result.verdict == "pass"


def test_a_failure_says_when_tracks_may_have_been_removed():
    tracks = walks([[0.8, 0.2, 0], [0.1, 0.5, 0.4], [0, 0, 1]], [0] * 2000, 12)
    data = ug.Data(np.where(tracks == 2, -1, tracks)[:, :, None], labels=True)
    result = ug.validate(ug.build(data), lags=[6])
    assert result.verdict == "fail" and "removed at a boundary" in result.notes[-1]


def test_fractional_counts_are_counts(store):
    joint = COUNTS / np.sqrt(np.outer(COUNTS.sum(axis=1), COUNTS.sum(axis=0)))
    run = store.ingest(COUNTS / 7, matrix=True)
    values = run.analyse(ug.coherent).values["singular_value"]
    assert values == pytest.approx(np.linalg.svd(joint)[1][:2])
    assert store.ingest(COUNTS * [[0.5], [1], [1], [1]] / 7, matrix=True).run_id != run.run_id
    assert ug.evolve(ug.build(COUNTS[::-1, ::-1] / 7, matrix=True)).start_cell == 3
    changed = replace(run.network, links=run.network.links.T.tocsr() / 2)
    assert store.ingest(changed).network.n_links == run.n_links
    # State 4 was entered once as the sample ended, so it is no trap.
    with_loose_end = np.pad(COUNTS, (0, 1))
    with_loose_end[0, 4] = 1
    whole, scaled = (ug.build(m, matrix=True) for m in (with_loose_end, with_loose_end / 7))
    assert ug.hitting(scaled, 3).mean == pytest.approx(ug.hitting(whole, 3).mean)
    assert ug.spectrum(scaled).notes == ug.spectrum(whole).notes


def of_pairs(starts, ends):
    pairs = ug.Data(np.column_stack([np.ravel(starts), np.ravel(ends)]), pairs=True)
    return ug.build(pairs, M=2, bounds=[(0, 2)])


def test_overlapping_pairs_have_the_errors_of_their_tracks():
    """The tracks are so short that no pair ends where another starts."""
    states = walks([[0.98, 0.02], [0.02, 0.98]], [0, 1] * 300, 29)
    x = states + np.random.default_rng(1).random(states.shape)
    result = ug.spectrum(of_pairs(x[:, :-15], x[:, 15:]), 2, errors=True)
    # λ1 is 1 - 2 × the share of pairs that switch, and the tracks are independent.
    by_track = 1 - 2 * (states[:, :-15] != states[:, 15:]).mean(axis=1)
    assert 0.6 < result.lambda_1_error / (by_track.std() / np.sqrt(len(by_track))) < 2


def test_pairs_in_no_order_get_a_note_or_no_errors():
    random = np.random.default_rng(0)
    x = walks(UNEVEN, [0], 2000)[0] + random.random(2000)
    order = random.permutation(1990)
    shuffled = ug.spectrum(of_pairs(x[order], x[order + 10]), 2, errors=True)
    assert shuffled.lambda_1_error is None and "may overlap" in shuffled.notes[-1]
    apart = ug.spectrum(of_pairs(x[::2], x[1::2]), 2, errors=True)
    assert apart.lambda_1_error > 0 and "taken to be independent" in apart.notes[-1]
    lattice = np.tile(np.linspace(0.001, 1.999, 500), 3)
    assert groups_of(of_pairs(lattice, 1 + np.sin(5 * lattice))).what == "group of pairs"
