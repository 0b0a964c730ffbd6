"""The Chapman-Kolmogorov test, against deeptime, and on series that are and are not Markov."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MarkovStateModel, MaximumLikelihoodMSM
from support import from_matrix

import ulamgraph as ug

WELLS = np.array([[0.9, 0.1, 0, 0], [0.2, 0.75, 0.05, 0], [0, 0.04, 0.76, 0.2], [0, 0, 0.1, 0.9]])


def series(matrix=WELLS, length=20_000, seed=1):
    return MarkovStateModel(np.array(matrix)).simulate(length, start=0, seed=seed).astype(int)


def of_labels(labels, **options):
    return ug.build(ug.Data(labels, labels=True, **options))


def test_both_sides_agree_with_deeptime():
    labels, lags = np.array([0, 1, 2, 2])[series()], [2, 4, 10]
    counts = [TransitionCountEstimator(lag, "sliding").fit_fetch(labels) for lag in lags]
    models = [MaximumLikelihoodMSM(reversible=False).fit_fetch(count) for count in counts]
    result = ug.validate(of_labels(labels, lag=2), lags=lags)
    in_set = (result.cells["label"][:, None] == np.arange(2)).astype(float)
    rows = result.rows.reshape(3, 2, 2)
    for table, lag, model, count in zip(rows, lags, models, counts, strict=True):
        starts = in_set.T * count.count_matrix.sum(axis=1)
        for row, start in zip(table, starts / starts.sum(axis=1, keepdims=True), strict=True):
            assert row["predicted"] == pytest.approx(models[0].propagate(start, lag // 2) @ in_set)
            assert row["observed"] == pytest.approx(model.propagate(start, 1) @ in_set)
            assert (row["lag"] == lag).all()


def test_deeptimes_own_test_gives_the_same_table_where_each_state_is_a_set():
    labels, lags = np.array([0, 0, 1, 1])[series()], [1, 3, 9]
    models = [MaximumLikelihoodMSM(lagtime=lag).fit_fetch(labels) for lag in lags]
    theirs = models[0].ck_test(models, 2, include_lag0=False)
    rows = ug.validate(of_labels(labels), lags=lags).rows.reshape(3, 2, 2)
    for name, table in ("predicted", theirs.predictions), ("observed", theirs.estimates):
        stays = np.diagonal(np.real(table), axis1=1, axis2=2)
        assert np.sort(rows[name][:, [0, 1], [0, 1]]) == pytest.approx(np.sort(stays), abs=1e-6)


def test_a_markov_chain_passes_and_its_errors_are_the_scatter_of_other_series():
    results = [ug.validate(of_labels(series(seed=seed)), lags=[4]) for seed in range(1, 21)]
    assert {r.verdict for r in results} == {"pass"}
    scores = [r.rows["difference"][1] / r.rows["difference_error"][1] for r in results]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_lumped_states_fail_until_the_lag_is_long():
    labels = np.array([0, 0, 1, 1])[series()]
    result = ug.validate(of_labels(labels))
    assert result.verdict == "fail"
    assert result.rows["beyond_noise"][result.rows["lag"] == 8].all()
    assert result.conclusion.startswith("At lag 1 these cells do not give a Markov chain")
    assert ug.validate(of_labels(labels, lag=40)).verdict == "pass"


def test_a_real_but_slight_difference_is_close():
    matrix = [[0.7, 0.08, 0.22], [0.13, 0.7, 0.17], [0.25, 0.05, 0.7]]
    labels = np.array([0, 0, 1])[series(matrix, 2_000_000)]
    assert ug.validate(of_labels(labels), lags=[2]).verdict == "close"


def test_rare_passages_with_no_quick_return_pass():
    labels = np.arange(200).repeat(np.random.default_rng(0).geometric(5e-4, 200) + 1) % 2
    assert ug.validate(of_labels(labels), lags=[2]).verdict == "pass"


def test_tracks_that_end_when_they_escape_pass():
    """Only the right well leaks, so the tracks that last are no fair sample."""
    matrix = np.pad(WELLS * [[1], [1], [1], [0.8]], (0, 1))
    matrix[3, 4], matrix[4, 0] = 0.2, 1
    states = series(matrix, 60_000)
    track = np.cumsum(np.append(0, states[:-1] == 4))
    data = ug.Data({"x": states + 0.5, "track": track}, track="track")
    result = ug.validate(ug.build(data, M=4, bounds=[(0, 4)]))
    assert result.verdict == "pass" and result.max_difference < 0.02
    assert "Orbits escape" in result.notes[-1]


def test_a_short_sample_or_a_lone_lag_tells_nothing():
    result = ug.validate(of_labels([0, 0, 1, 1, 0, 1, 1, 0, 0, 0]), lags=[2, 50])
    assert (result.verdict, set(result.rows["lag"])) == ("unknown", {2})
    assert result.notes == ("Lag 50 is left out, since no orbit lasts so long.",)
    assert "no lag is longer" in ug.validate(of_labels(series()), lags=[1]).conclusion


def triple(x):
    """It takes each third of the interval onto the whole, but no half onto halves."""
    return (3 * x + 1 / 3) % 1


@pytest.mark.parametrize("how", [{"steps": 10**6}, {"method": "cells", "samples": 10**5}], ids=str)
def test_a_map_is_markov_on_its_markov_partition_alone(how):
    fitting, other = (ug.validate(ug.build(triple, bounds=[(0, 1)], M=M, **how)) for M in (3, 2))
    assert (fitting.verdict, other.verdict) == ("pass", "fail")


def test_a_flows_lags_are_in_its_own_time_and_its_drive_must_repeat():
    options = {"flow": "double-gyre", "M": (8, 4), "samples": 50}
    gyre = ug.build(**options, tau=0.5, params={"omega": 4 * np.pi})
    result = ug.validate(gyre, lags=[1.5])
    longer = ug.build(**options | {"samples": 2000}, tau=1.5, params={"omega": 4 * np.pi})
    inside = result.cells["label"] == 0
    stay = longer.to_scipy().toarray()[inside][:, inside].sum(axis=1).mean()
    assert (result.rows["lag"][0], result.rows["observed"][0]) == (
        1.5,
        pytest.approx(stay, abs=0.01),
    )
    with pytest.raises(ug.InputError, match="no period of the drive"):
        ug.validate(ug.build(**options, tau=0.5))


def test_it_says_what_it_lacks():
    labels = series(length=500)
    network = of_labels(labels, lag=2)
    for other, words in [
        (from_matrix(WELLS), "bare matrix or graph"),
        (of_labels([[0, 1], [1, 0]], pairs=True), "of pairs"),
        (replace(network, links=2 * network.links), "changed after"),
        (pickle.loads(pickle.dumps(network)), "left its data behind"),
    ]:
        with pytest.raises(ug.InputError, match=words):
            ug.validate(other)
    for lags, words in [([3], "such as 4 or 8, and 3"), ([], "at least one"), ([600], "No orbit")]:
        with pytest.raises(ug.InputError, match=words):
            ug.validate(network, lags=lags)
    labels[:100] = 0
    with pytest.raises(ug.InputError, match="data has changed"):
        ug.validate(network)


def test_the_command_reads_the_file_again_and_then_recalls(cli, store, open_catalog):
    np.save("walk.npy", series())
    cli("ingest walk.npy --labels --lag 2")
    rows = cli.rows("validate --lags 4,2 --count 3")
    assert [(row["lag"], row["from_set"], row["to_set"]) for row in rows] == [
        (lag, start, end) for lag in (2, 4) for start in range(3) for end in range(3)
    ]
    Path("walk.npy").unlink()
    assert cli.rows("validate --lags 2,4 --count 3") == rows
    assert "pass as a Markov chain" in cli("validate --lags 2,4 --count 3").err
    gone = cli.attempt("validate")
    assert gone.status == 2 and "The test needs" in gone.err and "walk.npy is gone" in gone.err
