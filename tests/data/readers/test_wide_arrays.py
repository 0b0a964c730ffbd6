"""A wide array is read as frames of many features, or as tracks, and a guess is called one."""

import numpy as np
import pytest
from scipy.signal import lfilter

import ulamgraph as ug

RANDOM = np.random.default_rng(0)


def features(n_frames, n_features, memory=0.6):
    return lfilter([1], [1, -memory], RANDOM.normal(size=(n_frames, n_features)), axis=0)


def logistic(n_tracks, n_steps):
    orbits = [RANDOM.random(n_tracks)]
    for _ in range(n_steps - 1):
        orbits.append(4 * orbits[-1] * (1 - orbits[-1]))
    return np.transpose(orbits)


def axes_and_steps(source, **options):
    network = ug.build(ug.Data(source, **options), clusters=2)
    return network.grid.ndim, network.links.sum()


@pytest.mark.parametrize("shape", [(600, 17), (150, 200)])
def test_the_values_show_which_way_time_runs(shape, caplog):
    n_rows, n_columns = shape
    assert axes_and_steps(features(*shape)) == (n_columns, n_rows - 1)
    for tracks in features(n_columns, n_rows).T, logistic(*shape):
        assert axes_and_steps(tracks) == (1, n_rows * (n_columns - 1))
    assert "guess" not in caplog.text


def test_values_that_show_nothing_give_a_guess_that_can_be_overruled(caplog):
    noise = features(100, 20, memory=0)
    assert axes_and_steps(noise) == (1, 100 * 19)
    assert "only a guess" in caplog.text and "give columns=range(20)" in caplog.text
    assert axes_and_steps(noise, columns=range(20)) == (20, 99)


def test_the_arrays_of_a_list_are_read_alike():
    trajectories = [features(n_frames, 20, memory=0) for n_frames in (5, 100, 18)]
    assert axes_and_steps(trajectories) == (20, 4 + 99 + 17)
    for number, trajectory in enumerate(trajectories):
        np.save(f"{number}.npy", trajectory)
    assert axes_and_steps(["0.npy", "1.npy"]) == (20, 4 + 99)
    assert axes_and_steps([logistic(200, 20), logistic(7, 20)]) == (1, 207 * 19)
    assert axes_and_steps([logistic(3, 50), logistic(4, 60)]) == (1, 3 * 49 + 4 * 59)
