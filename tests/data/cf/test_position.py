"""The position is found among the other variables in degrees that real files hold."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from support import counts_of

import ulamgraph as ug

RANDOM = np.random.default_rng(0)
LON, LAT = RANDOM.random((2, 3, 9))
CELLS = (2 * LON).astype(int) + 2 * (2 * LAT).astype(int)
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
LONGITUDE, LATITUDE = {"standard_name": "longitude"}, {"standard_name": "latitude"}
HOURS = {"units": "hours since 2000-01-01"}


def steps_of(tracks):
    return Counter(step for track in tracks for step in pairwise(track))


def counts(variables, **options):
    data = ug.Data(xr.Dataset(variables), **options)
    return counts_of(ug.build(data, M=2, bounds=[(0, 1)] * 2))


def pair(names, sizes, east=EAST, north=NORTH):
    return {
        name: (list(sizes), RANDOM.random(list(sizes.values())), attrs)
        for name, attrs in zip(names.split(), (east, north), strict=True)
    }


def tracks(names="lon lat", east=EAST, north=NORTH):
    x, y = names.split()
    time = "b", np.arange(9), HOURS
    return {x: (("a", "b"), LON, east), y: (("a", "b"), LAT, north), "when": time}


OTHERS = {
    "a curved mesh": pair("lon_rho lat_rho", {"eta": 8, "xi": 8}, LONGITUDE, LATITUDE),
    "a grid": pair("longitude _", {"i": 50}) | pair("__ latitude", {"j": 60}, {}, NORTH),
    "an unstructured mesh": pair("lonc latc", {"cell": 99}, LONGITUDE, LATITUDE),
    "a grid on a plane": pair("gx gy", {"i": 8, "j": 8}, {"axis": "X"}, {"axis": "Y"}),
    "a mesh that moves": pair("xlong xlat", {"b": 9, "i": 4, "j": 4}),
    "places of release": pair("lon0 lat0", {"a": 3}, LONGITUDE, LATITUDE),
    "the centre of the cloud": pair("mean_x mean_y", {"b": 9}, LONGITUDE, LATITUDE),
    "undeclared bounds": pair("lon_bnds lat_bnds", {"a": 3, "b": 9, "nv": 2}),
}


@pytest.mark.parametrize("other", OTHERS)
@pytest.mark.parametrize("names", ["lon lat", "px py"])
def test_what_does_not_move_along_the_tracks_is_no_position(other, names):
    variables = OTHERS[other] | tracks(names)
    assert counts(variables) == steps_of(CELLS)
    assert counts(variables, columns=names.split()) == steps_of(CELLS)


@pytest.mark.parametrize("relation", ["bounds", "ancillary_variables", "nothing"])
def test_one_track_with_corners_round_each_point(relation):
    variables = pair("east north", {"b": 9, "corner": 4}) | {
        "lon": ("b", LON[0], EAST | {relation: "east"}),
        "lat": ("b", LAT[0], NORTH | {relation: "north"}),
        "time": ("b", np.arange(9), HOURS),
    }
    assert counts(variables) == steps_of(CELLS[:1])
    decoded = xr.decode_cf(xr.Dataset(variables), decode_coords="all")
    assert counts(decoded.variables) == steps_of(CELLS[:1])


def test_a_series_with_no_position_leaves_out_its_bounds_errors_and_mesh():
    variables = {
        "edges": (("time", "nv"), np.add.outer(np.arange(9), [0, 1]), HOURS),
        "depth": (("i", "j"), np.ones((9, 9))),
        "u": ("time", LON[0], {"ancillary_variables": "u_error"}),
        "u_error": ("time", LAT[1]),
        "v": ("time", LAT[0]),
        "time": ("time", np.arange(9), HOURS | {"bounds": "edges"}),
    }
    assert counts(variables) == steps_of(CELLS[:1])


def test_unmarked_tracks_beside_a_mesh_must_be_named():
    variables = OTHERS["an unstructured mesh"] | tracks("p q", {}, {})
    with pytest.raises(ug.InputError, match="name other variables with columns="):
        counts(variables)
    assert counts(variables, columns="p,q") == steps_of(CELLS)


def test_a_second_position_is_named_and_can_be_chosen(caplog):
    variables = pair("gps_lon gps_lat", {"a": 3, "b": 9}) | tracks("argos_lon argos_lat")
    assert counts(variables, columns="argos_lon,argos_lat") == steps_of(CELLS)
    assert "second position" not in caplog.text
    counts(variables)
    assert "give columns='argos_lon,argos_lat'" in caplog.text
