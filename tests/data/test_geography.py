"""Longitudes in any convention, and interpolation of uneven reports."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from support import assert_same, counts_of

import ulamgraph as ug
from ulamgraph.data import stream
from ulamgraph.data.timing import interpolation

pytestmark = pytest.mark.usefixtures("open_catalog")

RANDOM = np.random.default_rng(0)
WALK, LAT = RANDOM.integers(-32, 33, (2, 400)).cumsum(axis=1) / 16
WALK -= np.median(WALK)
CONVENTIONS = {
    "from -180": lambda lon: (lon + 180) % 360 - 180,
    "from 0": lambda lon: lon % 360,
    "mixed": lambda lon: lon % 360 - 360 * (np.arange(len(lon)) % 2),
}


def plain(x, **options):
    return counts_of(ug.build({"x": x, "y": LAT}, M=8, **options))


@pytest.mark.parametrize("middle", [0, 180])
@pytest.mark.parametrize("convention", CONVENTIONS)
def test_a_track_is_not_torn(convention, middle):
    data = {"lon": CONVENTIONS[convention](WALK + middle), "lat": LAT}
    assert counts_of(ug.build(data, M=8)) == plain(WALK)
    inside = plain(WALK, bounds=[(-8, 8), (-90, 90)])
    for west in middle - 8, middle - 368:
        assert counts_of(ug.build(data, M=8, bounds=[(west, west + 16), (-90, 90)])) == inside
    pairs = {f"{name}{i}": v[i : len(v) - 1 + i] for i in (0, 1) for name, v in data.items()}
    assert counts_of(ug.build(ug.Data(pairs, pairs=True), M=8)) == plain(WALK)


def test_bounds_go_eastward():
    data = {"lon": CONVENTIONS["from -180"](WALK + 180), "lat": LAT}
    assert ug.build(data, bounds=[(170, -170), (-90, 90)]).grid.bounds[0] == (170, 190)


@pytest.mark.parametrize("convention", [*CONVENTIONS.values(), lambda lon: lon])
def test_a_track_round_the_globe_has_a_periodic_axis(convention):
    lon = WALK + 2.5 * np.arange(400) - 400
    network = ug.build({"Longitude (deg E)": convention(lon), "lat": LAT}, M=8)
    box = [(-180, 180), (LAT.min(), LAT.max())]
    assert network.grid.periodic == (True, False)
    assert counts_of(network) == plain(lon, bounds=box, periodic=["x"])


def test_the_cut_avoids_long_steps_too():
    """The widest empty range, from 20 to 170, is crossed."""
    lon = np.array([-120, -70, -20, 20, 170, -170.0])
    assert ug.build({"lon": lon}, M=4).grid.bounds == ((-120, 190),)


@pytest.mark.parametrize(
    "lon, lat",
    [
        (np.where(np.arange(400) < 200, WALK - 140, WALK + 140), LAT),  # Two oceans.
        (WALK * 10, LAT * 10),  # Metres.
        (WALK * 100, LAT),
    ],
)
def test_what_is_not_torn_stays_as_it_is_written(store, lon, lat):
    data = ug.Data({"lon": lon, "lat": lat, "id": np.arange(400) // 200}, track="id")
    run = store.ingest(data, M=8)
    assert run.grid.bounds[0] == (lon.min(), lon.max()) and run.spec.revision is None


def test_only_a_run_whose_counts_the_turning_changes_gets_another_id(store):
    data = {"lon": np.array([-170.0, -10, 10, 170])}
    assert store.ingest(data, M=2, bounds=[(-80, 20)]).spec.revision is None
    assert store.ingest(data, M=2, bounds=[(100, 200)]).spec.revision == 3


def reports():
    """Three tracks that go round, with missing values, and gaps of 9 and of 30."""
    random = np.random.default_rng(1)
    waits = random.uniform(0.2, 1.8, (3, 150))
    waits[:, 50], waits[1, 100] = 30, 9
    t = waits.cumsum(axis=1)
    x = (11 * waits + random.normal(0, 5, t.shape)).cumsum(axis=1)
    y = np.where(np.arange(150) % 31 == 7, np.nan, random.random(t.shape))
    return t, x, y


def by_numpy(dt, longest, lag):
    steps = Counter()
    for t, x, y in zip(*reports(), strict=True):
        t, x, y = (values[~np.isnan(y)] for values in (t, x, y))
        for first, end in pairwise([0, *np.flatnonzero(np.diff(t) > longest) + 1, len(t)]):
            even = np.arange(t[first], t[end - 1], dt)
            cells = np.interp(even, t, x) % 360 // 60 + 6 * (np.interp(even, t, y) * 6 // 1)
            steps.update(zip(cells[:-lag].tolist(), cells[lag:].tolist(), strict=True))
    return steps


@pytest.mark.parametrize("name, periodic", [("lon", []), ("angle", ["angle"])])
@pytest.mark.parametrize(
    "dt, max_gap, longest, lag", [(2, None, 6.3, 1), (0.3, 10, 10, 4), (2, 1.7, 1.7, 1)]
)
def test_interpolation_is_numpys_within_each_stretch(
    monkeypatch, name, periodic, dt, max_gap, longest, lag
):
    monkeypatch.setattr(stream, "_ROWS", 41)
    monkeypatch.setattr(interpolation, "_ROWS", 29)
    t, x, y = (values.ravel() for values in reports())
    columns = {name: x % 360, "y": y, "t": t, "id": np.arange(450) // 150}
    data = ug.Data(columns, track="id", time="t", dt=dt, lag=lag, interpolate=True, max_gap=max_gap)
    network = ug.build(data, M=6, bounds=[(0, 360), (0, 1)], periodic=periodic)
    assert counts_of(network) == by_numpy(dt, longest, lag)


def test_even_steps_are_left_as_they_are():
    columns = {"x": WALK, "t": 1e3 + 0.1 * np.delete(np.arange(410), range(200, 210))}
    even, same = (ug.Data(columns, time="t", interpolate=flag) for flag in (False, True))
    assert_same(ug.build(even, M=16), ug.build(same, M=16))


def test_interpolation_is_named_where_many_steps_are_dropped(caplog):
    t, x, _ = (values[0] for values in reports())
    with pytest.raises(ug.InputError, match="dt, and interpolate=True"):
        ug.build(ug.Data({"t": t, "x": x}, time="t"))
    with pytest.raises(ug.InputError, match="or give interpolate=True"):
        ug.build(ug.Data({"t": t, "x": x}, time="t", dt=0.1))
    ug.build(ug.Data({"t": np.arange(150), "x": x}, time="t", dt=24))
    ug.build(ug.Data({"t": t, "x": t // 50}, time="t", dt=1, labels=True))
    assert "interpolate" not in caplog.text
    ug.build(ug.Data({"t": t, "x": x}, time="t", dt=1))
    assert "steps are dropped" in caplog.text and "interpolate=True" in caplog.text


@pytest.mark.parametrize(
    "options, message",
    [
        ({"interpolate": True}, "needs a time column"),
        ({"interpolate": True, "time": "t", "labels": True}, "nothing between them"),
        ({"max_gap": 3, "time": "t"}, "for use with interpolate"),
        ({"interpolate": True, "time": "t", "max_gap": "3h"}, "give the gap as one too"),
        ({"sheet": "A"}, "not a spreadsheet"),
    ],
)
def test_options_that_do_not_apply_are_refused(options, message):
    with pytest.raises(ug.InputError, match=message):
        ug.build(ug.Data({"t": [0, 1, 2], "x": [0, 1, 0]}, **options))
