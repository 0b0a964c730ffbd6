"""Tracks in arrays, lists and pandas objects give the counts of a plain loop."""

import logging
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from support import counts_of

import ulamgraph as ug
from ulamgraph.data.data import data_source
from ulamgraph.data.readers.arrays import track_arrays as tracks_module

M = 4


def ragged(n_axes, lengths=(30, 1, 24, 40, 17)):
    random = np.random.default_rng(n_axes)
    return [random.random((length, n_axes)) for length in lengths]


def padded(tracks):
    array = np.full((len(tracks), max(map(len, tracks)), tracks[0].shape[1]), np.nan)
    for row, track in zip(array, tracks, strict=True):
        row[: len(track)] = track
    return array


def looped(tracks, lag=1):
    """Cells are numbered with the first axis fastest."""
    found = Counter()
    for track in tracks:
        cells = np.floor(track * M) @ M ** np.arange(track.shape[1])
        for first in range(len(cells) - lag):
            if not np.isnan(stretch := cells[first : first + lag + 1]).any():
                found[int(stretch[0]), int(stretch[-1])] += 1
    return dict(found)


def counted(source, n_axes, **options):
    return counts_of(ug.build(ug.Data(source, **options), M=M, bounds=[(0, 1)] * n_axes))


@pytest.mark.parametrize("block", [7, 100, 1 << 20])
@pytest.mark.parametrize("lag", [1, 3])
def test_padded_tracks_in_blocks_of_any_size(monkeypatch, block, lag):
    monkeypatch.setattr(tracks_module, "_VALUES", block)
    tracks = ragged(2)
    tracks[2][5, 1] = np.nan
    assert counted(padded(tracks), 2, lag=lag) == looped(tracks, lag)


def test_tracks_from_files_and_masked_arrays(caplog):
    tracks = ragged(2)
    array = padded(tracks)
    np.save("c.npy", array)
    np.save("fortran.npy", np.asfortranarray(array))
    np.savez_compressed("one.npz", paths=array, dt=0.5, t=np.arange(40))
    np.savez("two.npz", x=array[:, :, 0], y=array[:, :, 1])
    masked = np.ma.array(np.nan_to_num(array), mask=np.isnan(array))
    for source in "c.npy", "fortran.npy", "one.npz", "two.npz", masked:
        assert counted(source, 2) == looped(tracks)
    assert "missing" not in caplog.text  # Padding is no missing point.
    assert counted("c.npy", 1, columns=1) == looped([track[:, 1:] for track in tracks])
    assert counted("two.npz", 2, columns="Y,x") == looped([track[:, ::-1] for track in tracks])


def test_a_wide_array_is_tracks_and_a_narrow_one_is_points(caplog):
    tracks = ragged(1)
    assert counted(padded(tracks)[:, :, 0], 1) == looped(tracks)
    assert caplog.text.count("Taking the shape (5, 40) in the array as (tracks, time)") == 1
    narrow = np.random.default_rng(0).random((3, 4))
    assert counted(narrow, 4) == looped([narrow])
    assert "(3, 4) in the array as (points, axes)" in caplog.text
    assert counted(narrow[:, :, None], 1) == looped(narrow[:, :, None])
    assert counted(padded(tracks)[:, :, 0].T, 2, columns=[0, 3]) == looped(
        [padded(tracks)[[0, 3], :, 0].T]
    )


def test_a_long_series_of_many_features_is_not_taken_for_tracks(caplog):
    walk = np.random.default_rng(0).normal(size=(500, 20)).cumsum(axis=0)
    try:
        names = data_source(walk).names
    except ug.InputError as error:
        assert "20 columns" in str(error)
    else:
        assert len(names) == 20
    assert "(tracks, time)." not in caplog.text


def test_labels_shaped_tracks_by_time():
    labels = np.array([[0, 1, 1, 2, -1], [2, 0, 0, 1, 2]])
    expected = {(0, 1): 2, (1, 1): 1, (1, 2): 2, (2, 0): 1, (0, 0): 1}
    for source in labels, labels[:, :, None], [[0, 1, 1, 2], [2, 0, 0, 1, 2]]:
        assert counts_of(ug.build(ug.Data(source, labels=True))) == expected
    with pytest.raises(ug.InputError, match=r"\(tracks, time, 1\)"):
        ug.Data(labels.T, labels=True)
    with pytest.raises(ug.InputError, match=r"track 1, step 2, column x0: the label 0\.5"):
        ug.build(ug.Data([[0, 1, 1, 2], [2, 0, 0.5, 1]], labels=True))


def test_times_settle_which_way_the_tracks_run():
    array = padded(ragged(2, [20] * 18))
    t = np.r_[0:8, 10:22]
    expected = looped([*array[:, :8], *array[:, 8:]])
    x, y = array[:, :, 0], array[:, :, 1]
    for source in (
        {"p": array, "t": t},
        {"x": x, "y": y, "t": t},
        {"x": x, "y": y, "t": t + 100 * np.arange(18)[:, None]},
        {"x": x.T, "y": y.T, "t": np.datetime64("2020-01-01") + t},
    ):
        assert counted(source, 2, time="t") == expected
    with pytest.raises(ug.InputError, match=r"need \(20,\) or \(18, 20\)"):
        ug.Data({"p": array, "t": t[1:]}, time="t")


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (np.zeros((2, 2, 2, 2)), {}, r"\(tracks, time, axes\)"),
        (np.zeros((2, 5, 2)), {"pairs": True}, "tracks of shape|needs the start"),
        (np.zeros((2, 5, 2)), {"columns": 2}, "no axis '2'"),
        (np.full((2, 5, 2), np.nan), {}, "no complete point"),
        (np.zeros((0, 5, 2)), {}, "no complete point"),
    ],
)
def test_shapes_that_mean_nothing(array, options, message):
    with pytest.raises(ug.InputError, match=message):
        ug.build(ug.Data(array, **options), M=2)


def test_lists_of_unequal_length():
    tracks = ragged(2)
    as_objects = np.array(tracks, object)
    for source in tracks, tuple(t.tolist() for t in tracks), as_objects, [*tracks, tracks[0][:0]]:
        assert counted(source, 2) == looped(tracks)
    assert counted([pd.Series(t[:, 0]) for t in tracks], 1) == looped([t[:, :1] for t in tracks])
    assert counted([[0.1, 0.2], [0.7, 0.9]], 2) == {(0, 14): 1}  # Equal lengths are points.


@pytest.fixture
def frame():
    """Shuffled, with a missing value, and with times that cross a change of the clocks."""
    tracks = ragged(2)
    tracks[0][4, 0] = np.nan
    times = pd.date_range("2021-03-27 12:00", periods=40, freq="h", tz="Europe/Paris")
    parts = [
        pd.DataFrame({"id": number, "t": times[: len(own)], "x": own[:, 0], "y": own[:, 1]})
        for number, own in enumerate(tracks)
    ]
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0), looped(tracks)


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f,
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype("category"),
        lambda f: f.astype(object),
        lambda f: f.assign(id=f["id"].map("buoy {}".format).astype("string")),
        lambda f: f.assign(id=f["id"].astype("Int64") + 2**60),
        lambda f: f.assign(t=f["t"] - f["t"].min()),
        lambda f: f.assign(t=f["t"].dt.tz_convert(None).dt.to_period("h")),
        lambda f: f.set_index("t"),
        lambda f: f.set_index(["id", "t"]),
    ],
)
def test_dataframes_of_every_dtype(frame, change):
    assert counted(change(frame[0]), 2, track="id", time="t") == frame[1]


def test_an_index_is_no_axis_and_is_used_only_when_named(frame, caplog):
    caplog.set_level(logging.WARNING)
    indexed = frame[0].set_index(["id", "t"]).sort_index()
    assert counted(indexed, 2) == looped([indexed.to_numpy()])
    assert "track='id', time='t'" in caplog.text
    days = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-05", "2020-01-06"])
    series = pd.Series([0.1, 0.3, 0.6, 0.9], days)
    assert counted(series, 1) == {(0, 1): 1, (1, 2): 1, (2, 3): 1}
    assert "time='index'" in caplog.text
    assert counted(series, 1, time="index") == {(0, 1): 1, (2, 3): 1}


def test_nullable_labels_and_repeated_names():
    for dtype in "Int8", "category":
        labels = pd.Series([0, 1, None, 1, 2], dtype=dtype)
        assert counts_of(ug.build(ug.Data(labels, labels=True))) == {(0, 1): 1, (1, 2): 1}
    twice = pd.DataFrame([[0.1, 0.2], [0.7, 0.9]], columns=["x", "x"])
    assert counted(twice, 2) == {(0, 14): 1}
