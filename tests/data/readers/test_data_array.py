"""A DataArray is read by the names and coordinates of its dimensions, in whatever order."""

from collections import Counter
from itertools import permutations

import numpy as np
import pytest
import xarray as xr
from support import counts_of

import ulamgraph as ug

PATHS = np.random.default_rng(0).random((3, 20, 2))
#: There is a gap after the first 8 times.
HOURS = np.r_[0:8, 10:22]
DATES = np.datetime64("2020-01-01", "ns") + HOURS.astype("m8[h]")


def looped(paths, times=HOURS):
    cells = (2 * paths).astype(int) @ 2 ** np.arange(paths.shape[2])
    steps = np.flatnonzero(np.diff(times) == 1)
    return Counter((track[t], track[t + 1]) for track in cells for t in steps)


def build(source, n_axes, **options):
    return ug.build(ug.Data(source, **options), M=2, bounds=[(0, 1)] * n_axes)


@pytest.mark.parametrize(
    "dims, coords",
    [
        (("particle", "time", "axis"), {"time": DATES}),
        (("member", "t", "c"), {"t": HOURS / 10, "c": ["x", "y"]}),
        (("a", "b", "component"), {"b": DATES - DATES[0], "id": ("a", list("pqr"))}),
    ],
)
def test_dimensions_in_any_order(dims, coords, caplog):
    array = xr.DataArray(PATHS, coords, dims)
    for order in permutations(dims):
        assert counts_of(build(array.transpose(*order), 2)) == looped(PATHS)
    for part, paths in ({dims[0]: 0}, PATHS[:1]), ({dims[2]: 1}, PATHS[:, :, 1:]):
        for two in array[part], array[part].T:
            assert counts_of(build(two, paths.shape[2])) == looped(paths)
    assert " taken to" not in caplog.text


def test_coordinates_name_the_axes_and_are_no_axes_themselves():
    place = {"lon": ("time", np.arange(20.0)), "lat": ("time", np.arange(20.0))}
    coords = {"time": DATES, "cv": ["phi", "psi"]} | place
    array = xr.DataArray(PATHS[0], coords, ("time", "cv"), name="angles")
    assert list(build(array, 2).grid.names) == ["phi", "psi"]
    assert counts_of(build(array, 2, columns="angles")) == looped(PATHS[:1])
    for column in "psi", 1:
        assert counts_of(build(array, 1, columns=column)) == looped(PATHS[:1, :, 1:])
    assert counts_of(build(array[::-1], 2, dt="1h")) == looped(PATHS[:1])


def test_a_dimension_that_could_be_tracks_or_axes_is_told_and_can_be_chosen(caplog):
    array = xr.DataArray(PATHS[:, :, 0].T, {"time": DATES}, ("time", "k"))
    assert counts_of(build(array, 1, track="k")) == looped(PATHS[:, :, :1])
    assert " taken to" not in caplog.text
    assert counts_of(build(array, 3)) == looped(PATHS[:, :, :1].T)
    assert "give track='k'" in caplog.text
    assert counts_of(build(array.T, 1)) == looped(PATHS[:, :, :1])
    assert "rename the dimensions to time and axis" in caplog.text


def test_states_beside_a_time_are_tracks():
    states = xr.DataArray((2 * PATHS[:, :, 0].T).astype(int), {"time": DATES}, ("time", "k"))
    assert counts_of(ug.build(ug.Data(states, labels=True))) == looped(PATHS[:, :, :1])


def test_dimensions_that_the_user_names_and_pairs():
    steps = looped(PATHS[:, :, :1], range(20))
    array = xr.DataArray(PATHS[:, :, 0].T, dims=("i", "j"))
    assert counts_of(build(array, 1, track="j", time="i")) == steps
    pairs = np.stack([PATHS[:, :-1, 0].ravel(), PATHS[:, 1:, 0].ravel()], axis=1)
    for values, dims in (pairs, ("particle", "k")), (pairs.T, ("column", "particle")):
        assert counts_of(build(xr.DataArray(values, dims=dims), 1, pairs=True)) == steps


def test_lists_stacks_and_arrays_with_no_labels():
    array = xr.DataArray(PATHS, {"time": DATES}, ("track", "time", "axis"))
    assert counts_of(build([track.T for track in array], 2)) == looped(PATHS)
    assert counts_of(build(array.stack(row=("time", "track")), 2)) == looped(PATHS)
    assert counts_of(build(xr.DataArray(PATHS), 2)) == looped(PATHS, range(20))


def test_a_variable_that_holds_all_axes_in_a_dataset_or_a_file():
    array = xr.DataArray(PATHS, {"time": DATES}, ("track", "time", "xy"), name="position")
    for part, paths in (array, PATHS), (array[0], PATHS[:1]), (array[0].T, PATHS[:1]):
        part.to_netcdf("a.nc")
        for source in "a.nc", part.to_dataset():
            assert counts_of(build(source, 2)) == looped(paths)


@pytest.mark.parametrize(
    "dims, shape, message",
    [
        (("time", "lat", "lon"), (4, 3, 2), "as a field on a grid"),
        (("time", "member", "particle"), (4, 3, 2), "join some with array.stack"),
        (("time", "particle"), (1, 30), "has one time"),
    ],
)
def test_dimensions_that_are_no_tracks_are_refused(dims, shape, message):
    with pytest.raises(ug.InputError, match=message):
        ug.Data(xr.DataArray(np.zeros(shape), dims=dims))
