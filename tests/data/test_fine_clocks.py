"""Steps that are tiny beside the clock's value are counted as steps, in every form of time."""

from pathlib import Path

import cftime
import numpy as np
import pytest
import xarray as xr
from support import counts_of

import ulamgraph as ug

#: There is one gap, after the tenth row.
TICKS = np.r_[0:10, 11:31]
STATES = np.arange(30)
STEPS = {(i, i + 1): 1 for i in range(29) if i != 9}
EPOCH = 1_700_000_000


def counts(source, **options):
    return counts_of(ug.build(ug.Data(source, labels=True, **options)))


@pytest.mark.parametrize(
    "units, times, dt",
    [
        ("seconds since 2023-06-01 12:00:00", TICKS * 1e-6, "1us"),
        ("seconds since 2023-06-01", TICKS * 1e-13, "1e-13s"),
        ("days since 2023-06-01", TICKS * 3e-7 / 86400, "300ns"),
        ("nanoseconds since 1970-01-01", EPOCH * 10**9 + TICKS, "1ns"),
        ("microseconds since 1970-01-01", (EPOCH * 10**6 + TICKS).astype("u8"), "1us"),
        ("microseconds since 1900-01-01", 2 * EPOCH * 1e6 + TICKS, "1us"),
    ],
)
def test_times_with_units(units, times, dt):
    dataset = xr.Dataset({"s": ("n", STATES), "time": ("n", times, {"units": units})})
    assert counts(dataset) == STEPS
    assert counts(dataset.isel(n=slice(None, None, -1)), dt=dt) == STEPS


def test_a_file_whose_fine_times_are_packed_or_missing():
    attrs = {"units": "seconds since 1970-01-01", "scale_factor": 1e-6, "add_offset": float(EPOCH)}
    for times, more in (TICKS, attrs), (EPOCH * 10**9 + TICKS, {"units": "ns"}):
        time = "n", np.r_[-1, times], more | {"_FillValue": -1}
        xr.Dataset({"s": ("n", np.r_[0, STATES]), "time": time}).to_netcdf("a.nc")
        assert counts("a.nc") == STEPS


def test_dates_in_another_calendar():
    dates = [cftime.Datetime360Day(2050, 2, 30, 0, 0, 0, int(tick)) for tick in TICKS]
    assert counts(xr.Dataset({"s": ("time", STATES)}, {"time": dates})) == STEPS


def test_columns_of_a_calendar():
    parts = {"year": 2024, "month": 5, "day": 17, "hour": 23, "minute": 59}
    parts["second"] = 7 + TICKS * 1e-6
    columns = {name: np.broadcast_to(part, 30) for name, part in parts.items()}
    assert counts(columns | {"s": STATES}, time=list(parts)) == STEPS


@pytest.mark.parametrize("form", ["17{}0000000.{:09}", "202{}-01-01T00:00:00.{:09}"])
def test_text_in_which_distant_tracks_take_turns(form):
    rows = [f"{k},{form.format(k, 900 * t)},{s}" for s, t in enumerate(TICKS) for k in (1, 2)]
    Path("a.csv").write_text("\n".join(["id,t,s", *rows]))
    assert counts("a.csv", track="id", time="t") == dict.fromkeys(STEPS, 2)


@pytest.mark.parametrize(
    "times, precision",
    [(EPOCH + np.arange(30) * 2e-6, "double"), (np.float32(3e4 + np.arange(30) * 0.02), "single")],
)
def test_a_type_that_has_rounded_the_times_is_named(times, precision, caplog):
    ug.build(ug.Data({"x": STATES / 7, "t": times}, time="t"), M=2)
    assert caplog.text.count(f"t is in {precision} precision") == 1
