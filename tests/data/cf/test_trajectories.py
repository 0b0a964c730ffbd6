"""NetCDF, Zarr and xarray, in each layout, give the steps that a plain loop finds in the tracks."""

import json
import pickle
import sys
from collections import Counter
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import assert_same, counts_of

import ulamgraph as ug
from ulamgraph.data.cf import layouts
from ulamgraph.data.timing import gathering

pytestmark = [
    pytest.mark.usefixtures("open_catalog"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
]

N, STEPS, BOUNDS = 5, 40, [(170, 190), (-10, 10)]
RANDOM = np.random.default_rng(0)
#: Multiples of 1/64, which every type and packing here holds exactly, and on no cell's edge.
EAST, LAT = (2 * RANDOM.integers(-320, 320, (2, N, STEPS)) + 1) / 64
LON = (EAST + 360) % 360 - 180
HOURS = np.tile(6.0 * np.arange(STEPS), (N, 1))
#: Each begins just as the one before it ends, or overlaps with it, and the first has a gap.
LIVE = np.array([(np.arange(STEPS) >= a) & (np.arange(STEPS) < b) for a, b in
                 [(0, 20), (20, 40), (0, 40), (7, 8), (5, 33)]])  # fmt: skip
LIVE[0, 10:12] = False
WHO = np.nonzero(LIVE)[0]
BY_TIME = np.argsort(HOURS[LIVE], kind="stable")
MARKS = {
    "lon": {"units": "degrees_east"},
    "lat": {"standard_name": "latitude"},
    "time": {"units": "hours since 2020-01-01 00:00:00"},
}


def expected(lag=1, live=LIVE):
    cells = ((EAST + 10) // 5 + 4 * ((LAT + 10) // 5)).astype(int)
    return Counter(
        (cells[i, t], cells[i, t + lag])
        for i in range(N)
        for t in range(STEPS - lag)
        if live[i, t : t + lag + 1].all()
    )


def counts(source, **options):
    return counts_of(ug.build(ug.Data(source, **options), M=4, bounds=BOUNDS))


def points(dims, pick, **others):
    named = {"lon": LON, "lat": LAT, "time": HOURS}
    return {name: (dims, pick(values), MARKS[name]) for name, values in named.items()} | others


def padded(values):
    return np.array([np.append(row[on], np.full(STEPS - on.sum(), np.nan)) for row, on in
                     zip(values, LIVE, strict=True)])  # fmt: skip


def masked(values):
    return np.where(LIVE, values, np.nan)


def ragged(values):
    return values[LIVE]


def by_time(values):
    return values[LIVE][BY_TIME]


IDS = ("a", 100 - np.arange(N), {"cf_role": "trajectory_id"})
SHARED = ("b", HOURS[0], MARKS["time"])
LAYOUTS = {
    "shared time": points(("a", "b"), masked, time=SHARED),
    "shared time, time first": points(("b", "a"), lambda v: masked(v).T, time=SHARED),
    "own times": points(("a", "b"), padded),
    "own times, time first": points(("b", "a"), lambda v: padded(v).T),
    "own times, time first, with ids": points(("b", "a"), lambda v: padded(v).T, name=IDS),
    "backward": points(("a", "b"), lambda v: masked(v)[:, ::-1]),
    "contiguous": points("b", ragged, n=("a", LIVE.sum(1), {"sample_dimension": "b"}), name=IDS),
    "contiguous, with spare room": points(
        "b",
        lambda v: np.append(v[LIVE], [np.nan] * 3),
        n=("a", np.insert(LIVE.sum(1), 2, 0), {"sample_dimension": "b"}),
    ),
    "contiguous, one track out of order": points(
        "b",
        lambda v: v[LIVE][np.r_[:20, 30:34, 20:30, 34 : len(WHO)]],
        rowsize=("a", LIVE.sum(1)),
    ),
    "Global Drifter Program": {
        "err_lon": ("obs", np.ones(len(WHO)), MARKS["lon"]),
        "deploy_lon": ("traj", LON[:, 0], MARKS["lon"]),
        "deploy_date": ("traj", HOURS[:, 0], MARKS["time"]),
        **points("obs", ragged, rowsize=("traj", LIVE.sum(1)), ID=("traj", np.zeros(N, int))),
    },
    "indexed": points("b", by_time, i=("b", WHO[BY_TIME], {"instance_dimension": "a"}), name=IDS),
    "indexed, shuffled": points(
        "b",
        lambda v: np.random.default_rng(1).permutation(v[LIVE]),
        i=("b", np.random.default_rng(1).permutation(WHO), {"instance_dimension": "a"}),
    ),
    "ERDDAP's table": points(
        "row", ragged, wmo=("row", np.char.add("b", WHO.astype(str)).astype("S"), IDS[2])
    ),
    "GNOME": points(
        "data",
        by_time,
        time=("time", HOURS[0], MARKS["time"]),
        particle_count=("time", LIVE.sum(0)),
        id=("data", 1000 * WHO[BY_TIME]),
    ),
}
X, Y = MARKS["lon"] | {"axis": "X"}, MARKS["lat"] | {"axis": "Y"}
#: A dive's events come before its one position, and not in order.
EVENTS = np.array([-1.0, -3, -3, 0])
FIXES = np.where(EVENTS, np.nan, 0)
ARCHIVES = {
    "Ariane": {
        f"traj_{name}": (("nb_output", "ntraj"), np.nan_to_num(masked(values).T, nan=1e20),
                         {"missing_value": 1e20})
        for name, values in {"z": LAT, "lon": LON, "lat": LAT, "time": HOURS + np.c_[:N]}.items()
    },
    "LADiM": {
        "time": ("time", HOURS[0], MARKS["time"]),
        "particle_count": ("time", LIVE.sum(0)),
        "pid": ("instance", WHO[BY_TIME]),
        "X": ("instance", by_time(EAST + 180), {"long_name": "particle X-coordinate"}),
        "Y": ("instance", by_time(LAT), {"long_name": "particle Y-coordinate"}),
        "age": ("instance", by_time(HOURS)),
    },
    "Argo's profiles": points("n", by_time, PLATFORM_NUMBER=("n", WHO[BY_TIME].astype("S"))),
    "Argo's events": {
        "LONGITUDE": ("n", np.add.outer(ragged(LON), FIXES).ravel()),
        "LATITUDE": ("n", np.add.outer(ragged(LAT), FIXES).ravel()),
        "JULD": ("n", np.add.outer(ragged(HOURS) + 1000 * WHO, EVENTS).ravel(), MARKS["time"]),
        "MEASUREMENT_CODE": ("n", np.tile([100, 250, 500, 703], len(WHO))),
    },
    "Copernicus": {
        "TIME": ("TIME", ragged(HOURS) + 1000 * WHO, MARKS["time"]),
        "LONGITUDE": ("LONGITUDE", ragged(LON)),
        "LATITUDE": ("LATITUDE", ragged(LAT)),
        "POSITION_QC": ("POSITION", np.ones(len(WHO), "i1")),
        "TEMP": (("TIME", "DEPTH"), np.ones((len(WHO), 2))),
    },
}  # fmt: skip


def save(variables, form="NETCDF4", name="tracks", **options):
    dataset = xr.Dataset(variables)
    if form == "xarray":
        return xr.decode_cf(dataset)
    if form in (2, 3):
        chunks = {key: {"chunks": (3, 16)[-dataset[key].ndim :]} for key in ("lon", "lat", "time")}
        dataset.to_zarr(f"{name}.zarr", zarr_format=form, encoding=chunks, mode="w")
        return f"{name}.zarr"
    dataset.to_netcdf(f"{name}.nc", format=form, **options)
    return f"{name}.nc"


@pytest.fixture
def in_small_blocks(monkeypatch):
    monkeypatch.setattr(layouts, "ROWS", 17)
    monkeypatch.setattr(gathering, "_PILE", 16)
    monkeypatch.setattr(gathering, "_SAMPLES", 8)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_steps_of_its_tracks(layout, request):
    for form in "NETCDF3_CLASSIC", "xarray":
        assert counts(save(LAYOUTS[layout], form)) == expected()
    request.getfixturevalue("in_small_blocks")
    assert counts(save(LAYOUTS[layout]), lag=3) == expected(3)


@pytest.mark.parametrize("form", [2, 3])
@pytest.mark.parametrize("layout", ["own times", "GNOME"])
def test_zarr_does_too(layout, form, monkeypatch):
    monkeypatch.setattr(layouts, "ROWS", 50)
    assert counts(save(LAYOUTS[layout], form)) == expected()


@pytest.mark.parametrize("archive", ARCHIVES)
def test_files_that_bend_the_conventions(archive, caplog):
    assert counts(save(ARCHIVES[archive])) == expected()
    assert ("POSITION_QC are not read" in caplog.text) == (archive == "Copernicus")


def test_a_grid_with_equal_sides_is_no_track(cli):
    grid = {name: (name, np.arange(3.0), MARKS[name]) for name in MARKS}
    assert "on a grid" in refusal(cli, save(grid | {"sst": ([*MARKS], np.ones((3, 3, 3)))}))


def test_a_glider_has_a_point_for_each_profile():
    nominal = {"lon": (("a", "b"), padded(LON), X), "lat": (("a", "b"), padded(LAT), Y)}
    precise = {f"precise_{k}": (("a", "b", "c"), np.ones((N, STEPS, 2)), MARKS[k]) for k in MARKS}
    variables = LAYOUTS["own times"] | nominal | precise
    assert counts(xr.Dataset(variables, attrs={"featureType": "TrajectoryProfile"})) == expected()


def test_rare_positions_in_a_busy_log_are_interpolated():
    log = {"lon": (LON, FIXES), "lat": (LAT, FIXES), "time": (HOURS, np.arange(-3, 1) / 10)}
    table = {name: np.add.outer(values[2], rows).ravel() for name, (values, rows) in log.items()}
    steps = expected(live=LIVE & (np.arange(N) == 2)[:, None])
    assert counts(table, time="time", interpolate=True) == steps


def test_a_guess_at_the_dimension_of_tracks_is_told_and_can_be_overruled(caplog):
    path = save({"lon": (("b", "a"), masked(LON).T), "lat": (("b", "a"), masked(LAT).T)})
    assert counts(path, track="a") == expected() and "Nothing shows" not in caplog.text
    ug.Data(path)
    assert "if it is a, give track='a'" in caplog.text


@pytest.mark.parametrize("minutes, is_told", [(10, True), (60, False), (22.5, False)])
def test_times_that_single_precision_makes_uneven(caplog, minutes, is_told):
    days = np.float32(25000 + np.arange(STEPS) * minutes / 1440)
    time = "b", days, {"units": "days since 1950-01-01"}
    ug.Data(save(LAYOUTS["shared time"] | {"time": time}))
    assert ("single precision" in caplog.text) == is_told


def test_the_csv_of_erddap_has_a_row_of_units():
    times = np.datetime64("2020-01-01T00:00:00") + ragged(HOURS).astype("m8[h]")
    rows = zip(WHO, times, ragged(LAT), ragged(LON), strict=True)
    body = "".join("{},{}Z,{},{},NaN\n".format(*row) for row in rows)
    names, units = "ID,time,latitude,longitude,sst\n", ",UTC,degrees_north,degrees_east,K\n"
    Path("erddap.csv").write_text(names + units + body)
    assert counts("erddap.csv") == expected()
    assert counts("erddap.csv", columns="longitude,latitude", track="ID", time="time") == expected()
    Path("plain.csv").write_text(names + body)
    with pytest.raises(ug.InputError, match="name it with time="):
        counts("plain.csv")


def test_the_command_needs_no_option_and_counts_as_for_a_csv(cli, store):
    rows = np.array([WHO, HOURS[LIVE], LON[LIVE], LAT[LIVE]]).T
    np.savetxt("clean.csv", rows, delimiter=",", header="id,t,lon,lat", comments="")
    cli("ingest clean.csv --track id --time t --M 6")
    clean = store.run().network
    said = " ".join(cli("ingest --M 6", save(LAYOUTS["contiguous"])).err.split())
    assert "the axes lon, lat; the track name; the time time" in said
    assert_same(store.run().network, clean)
    assert clean.grid.bounds[0] == (180 + EAST[LIVE].min(), 180 + EAST[LIVE].max())


@pytest.mark.parametrize("form, options", [("NETCDF4", "--interpolate --dt 4h"), (3, "")])
def test_a_stored_run_is_counted_again_until_its_file_changes(cli, form, options):
    path = save(LAYOUTS["own times"], form)
    cli(f"ingest {path} --M 2 {options}")
    assert all(row["probability_error"] > 0 for row in cli.rows("stationary --errors --cells"))
    assert {row["lag"] for row in cli.rows("timescales --lags 1,2 --count 1")} == {1, 2}
    save(points(("a", "b"), lambda v: padded(v)[1:]), form)
    assert "has changed" in cli.attempt("timescales --lags 1,2").err


def test_a_file_for_each_track():
    paths = [
        save(points(("traj", "obs"), lambda v, i=i: v[i, LIVE[i]][None]), name=f"buoy{i}")
        for i in (0, 1, 2, 4)
    ]
    assert counts(paths) == expected()


def test_a_restart_supersedes_as_in_a_csv(caplog):
    variables = points("obs", lambda v: np.r_[v[2, :30], v[2, 20:]])
    variables["lat"][1][20:30] = 0
    assert counts(save(variables)) == expected(live=LIVE & (np.arange(N) == 2)[:, None])
    assert "back to time 2020-01-06 00:00:00" in caplog.text


def test_other_variables_and_another_step_can_be_chosen():
    extra = {"u": (("a", "b"), masked(EAST + 180)), "V": (("b", "a"), masked(LAT).T)}
    path = save(LAYOUTS["shared time"] | extra)
    assert counts(path, columns="u,v") == expected()
    assert counts(path, dt="12h") == expected(2)
    assert counts(path, track="a", time="time") == expected()


PACKED = {"scale_factor": np.float32(1 / 64), "add_offset": np.float32(2)}
STORED = {
    "never written": ("f4", {}, None),
    "never written, packed": ("i2", PACKED, None),
    "fill": ("f4", {"_FillValue": -999.9}, -999.9),
    "missing values": ("f8", {"missing_value": [-88.0, -99.0]}, -99),
    "missing value in double": ("f4", {"missing_value": -99.9}, -99.9),
    "missing value as text": ("f4", {"missing_value": "-99"}, -99),
    "undeclared": ("f4", {}, -1e34),
    "valid range": ("f4", {"valid_range": np.float32([-90, 90])}, 91),
    "packed fill": ("i2", PACKED | {"_FillValue": 32000}, 32000),
    "packed range": ("i2", PACKED | {"valid_min": np.int16(-5888)}, -5889),
    "unpacked range": ("i2", PACKED | {"valid_max": np.float32(10)}, 600),
    "unsigned": ("i2", {"scale_factor": 1 / 64, "add_offset": -512.0, "_Unsigned": "true",
                        "_FillValue": -1}, -1),
}  # fmt: skip


@pytest.mark.parametrize("kind", STORED)
def test_what_is_missing_and_what_is_packed(kind):
    dtype, attrs, hole = STORED[kind]
    path = save({k: v for k, v in LAYOUTS["shared time"].items() if k != "lat"})
    with netCDF4.Dataset(path, "a") as file:
        lat = file.createVariable("lat", dtype, ("a", "b"), fill_value=attrs.get("_FillValue"))
        lat.setncatts({name: value for name, value in attrs.items() if name != "_FillValue"})
        file.set_auto_maskandscale(False)
        raw = (LAT - attrs.get("add_offset", 0)) / attrs.get("scale_factor", 1)
        raw = raw.astype(int).astype(dtype) if dtype == "i2" else raw
        lat[:, :15], lat[:, 16:] = raw[:, :15], raw[:, 16:]
        if hole is not None:
            lat[:, 15] = hole
    steps = expected(live=LIVE & (np.arange(STEPS) != 15))
    assert counts(path) == steps
    if "range" in kind or "fill" in kind:
        with xr.open_dataset(path) as decoded:
            assert counts(decoded) == steps


@pytest.mark.parametrize(
    "units, calendar, an_hour",
    [
        ("days since 2001-02-27", "360_day", 1 / 24),
        ("months since 0001-01-01", "360_day", 1 / 720),
        ("minutes since 2004-02-27 00:00:00 UTC", "noleap", 60),
        ("Hours since 1-1-1 00:00:0.0", "julian", 1),
        ("seconds since 2016-03-01T00:00:00.000000000", "standard", 3600),
        ("seconds", "standard", 3600),
    ],
)
def test_time_units_and_calendars(units, calendar, an_hour):
    time = ("a", "b"), padded(HOURS) * an_hour, {"units": units, "calendar": calendar}
    variables = LAYOUTS["own times"] | {"time": time}
    assert counts(save(variables), dt="12h") == expected(2)
    if calendar in ("noleap", "standard"):  # As cftime's objects, dates or durations.
        time = "b", HOURS[0] * an_hour, time[2]
        dataset = xr.Dataset(LAYOUTS["shared time"] | {"time": time})
        assert counts(xr.decode_cf(dataset, decode_timedelta=True), dt="12h") == expected(2)


@pytest.mark.parametrize("kind", ["m8[ns]", "M8[ns]"])
def test_times_that_xarray_padded_with_nat(kind):
    time = ("a", "b"), (padded(HOURS) * 3600e9).astype(kind)
    assert counts(save(LAYOUTS["own times"] | {"time": time}), dt="6h") == expected()


def test_pairs_take_all_the_marked_positions():
    is_step = LIVE[:, 1:] & LIVE[:, :-1]
    variables = {
        f"{name}{i}": ("pair", values[:, i : STEPS - 1 + i][is_step], MARKS[name])
        for i in (0, 1)
        for name, values in (("lon", LON), ("lat", LAT))
    }
    assert counts(save(variables), pairs=True) == expected()


def test_a_flat_mesh_of_parcels_is_in_metres_whatever_its_units_say():
    dataset = xr.Dataset(LAYOUTS["own times"], attrs={"parcels_mesh": "flat"})
    assert ug.build(dataset, M=4).grid.bounds[0] == (LON[LIVE].min(), LON[LIVE].max())


def test_a_dataset_with_no_marks_is_a_table():
    dataset = xr.Dataset({"x": ("n", EAST[2] + 180), "y": ("n", LAT[2])}, {"n": np.arange(STEPS)})
    steps = expected(live=np.outer(np.arange(N) == 2, np.ones(STEPS, bool)))
    assert counts(dataset) == steps
    assert counts(xr.Dataset({"x": (("n", "axis"), dataset.to_array().values.T)})) == steps


def refusal(cli, path):
    outcome = cli.attempt("ingest --M 4", path)
    assert outcome.status == 2 and "Traceback" not in outcome.err
    assert not list(Path().rglob("*.gt*"))
    return " ".join(outcome.err.split())


@pytest.mark.parametrize("unlimited", [[], ["b"]])
@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_a_file_that_is_cut_short_is_refused(cli, form, unlimited):
    path = Path(save(LAYOUTS["indexed"], form, unlimited_dims=unlimited, engine="netcdf4"))
    assert counts(path) == expected()
    whole = path.read_bytes()
    for length in len(whole) - 1, len(whole) // 2, 60, 0:
        path.write_bytes(whole[:length])
        assert "damaged or cut short" in refusal(cli, path)


def test_a_damaged_chunk_is_refused(cli):
    lon = ("a", "b"), np.random.default_rng(0).random((N, 9000))
    path = Path(save({"lon": lon, "lat": lon}, encoding={"lat": {"zlib": True}}))
    whole = path.read_bytes()
    path.write_bytes(whole[:-9000] + bytes(100) + whole[-8900:])
    assert "damaged" in refusal(cli, path)
    chunk = Path(save(LAYOUTS["own times"], 2), "lat", "0.1")
    chunk.write_bytes(chunk.read_bytes()[:40])
    assert "damaged" in refusal(cli, "tracks.zarr")
    chunk.unlink()
    assert "lat lacks the chunk 0.1" in refusal(cli, "tracks.zarr")


FIELD = np.ones((3, 4, 5))
WRONG = {
    "fields on a grid of lon and lat": {
        "sst": (("time", "lat", "lon"), FIELD),
        "lon": np.arange(5.0),
        "lat": np.arange(4.0),
    },
    "and no tracks": {
        "sst": (("time", "y", "x"), FIELD),
        **dict.fromkeys(("lon", "lat"), (("y", "x"), FIELD[0])),
    },
    "has the dimensions t, y, x": {"sst": (("t", "y", "x"), FIELD)},
    "do not change with time": {
        **LAYOUTS["shared time"],
        **dict.fromkeys(("lon", "lat"), ("a", LAT[:, 0])),
        "sst": (("a", "b"), LAT),
    },
    "rowsize counts 108 points": points(
        "obs", lambda v: v[LIVE][5:], rowsize=("a", LIVE.sum(1) + (np.arange(N) == 0))
    ),
    "rowsize counts 89 points": points("obs", ragged, rowsize=("a", LIVE.sum(1)[1:])),
    "i reaches 5": points("b", ragged, i=("b", WHO + 1, {"instance_dimension": "a"}), name=IDS),
    "no id to follow": {k: v for k, v in LAYOUTS["GNOME"].items() if k != "id"},
    "holds no track": points("b", lambda v: v[0, :0]),
}


@pytest.mark.parametrize("message", WRONG)
def test_what_holds_no_tracks_is_refused(cli, message):
    assert message in refusal(cli, save(WRONG[message]))


@pytest.mark.parametrize("form, library", [("NETCDF4", "netCDF4"), (2, "zarr")])
def test_a_missing_library_is_named(cli, monkeypatch, form, library):
    path = save(LAYOUTS["own times"], form)
    monkeypatch.setitem(sys.modules, library, None)
    assert "pip install 'ulamgraph[data]'" in refusal(cli, path)


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("touched"),)


@pytest.mark.parametrize("place", ["compressor", "filters"])
def test_a_store_cannot_run_code(cli, place):
    about = Path(save(LAYOUTS["own times"], 2), "lon", ".zarray")
    codec = {"id": "pickle"} if place == "compressor" else [{"id": "pickle"}]
    about.write_text(json.dumps(json.loads(about.read_text()) | {"compressor": None, place: codec}))
    about.with_name("0.0").write_bytes(pickle.dumps(Touch()))
    assert "'pickle'" in refusal(cli, "tracks.zarr")
    assert not Path("touched").exists()


def test_a_folder_that_is_no_store_is_refused(cli):
    Path("runs").mkdir()
    assert "name the files in it" in refusal(cli, "runs")
