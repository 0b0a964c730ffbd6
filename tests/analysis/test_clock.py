"""Times and rates on the data's clock, against the formulas of a chain with two states."""

from pathlib import Path

import numpy as np
import pytest

import ulamgraph as ug

#: At a lag of 2, each state is left by a quarter of its transitions.
STATES = np.append(np.tile(np.repeat([0, 1], 8), 40), [0, 0])
#: One transition lasts 12 hours.
HOURS = np.datetime64("2020-01-01T00") + 6 * np.arange(len(STATES))


def timed(times, lag=2):
    return ug.Data({"t": times, "state": STATES}, time="t", labels=True, lag=lag)


@pytest.mark.parametrize(
    ("times", "unit", "lag"), [(HOURS, "h", 12), (0.25 * np.arange(len(STATES)), "time units", 0.5)]
)
def test_results_have_their_times_on_the_clock(times, unit, lag):
    network = ug.build(timed(times))
    hitting, flux = ug.hitting(network, 1), ug.flux(network, 0, 1)
    assert (hitting.clock_unit, hitting.mean_clock) == (unit, pytest.approx(4 * lag))
    assert hitting.cells["time_clock"] == pytest.approx([4 * lag, 0])
    assert (flux.flux_clock, flux.rate_clock) == pytest.approx((1 / 8 / lag, 1 / 4 / lag))
    spectrum = ug.spectrum(network, 2)
    assert spectrum.eigenvalues["timescale_clock"][1] == pytest.approx(lag / np.log(2))
    assert spectrum.gamma_1_clock == pytest.approx(2 * np.log(2) / lag)
    assert ug.evolve(network, 2).steps["t_clock"].tolist() == [0, lag, 2 * lag]
    assert set(ug.validate(network, lags=[4]).rows["lag_clock"]) == {2 * lag}


def test_data_without_a_clock_gets_no_such_columns():
    result = ug.hitting(ug.build(ug.Data(STATES, labels=True)), 1)
    assert result.clock_unit is result.mean_clock is None
    assert result.cells.dtype.names == ("cell", "time", "probability", "time_if_hit")


def test_timescales_and_their_figure_have_both_units():
    result = ug.timescales(timed(HOURS, 1), lags=[2], count=1)
    [row] = result.rows
    assert (row["lag_clock"], row["timescale_clock"]) == pytest.approx((12, 12 / np.log(2)))
    top, right = ug.plot(result).axes[0].child_axes
    assert (top.get_xlabel(), right.get_ylabel()) == ("lag, in h", "timescale, in h")


def test_commands_print_the_clock_last_and_recall_it(cli, store, open_catalog):
    lines = (f"{time}:00,{state}\n" for time, state in zip(HOURS, STATES, strict=True))
    Path("a.csv").write_text("t,state\n" + "".join(lines))
    cli("ingest a.csv --time t --labels --lag 2")
    [row] = cli.rows("hitting --target 1 --errors")
    assert row["mean_clock_error"] == pytest.approx(6 * row["mean_error"], abs=0)
    assert cli.rows("hitting --target 1 --errors") == [row]
    first, _ = cli.rows("hitting --target 1 --cells")
    assert list(first.items())[-3:] == [
        ("time_clock", pytest.approx(48)),
        ("time_if_hit_clock", pytest.approx(48)),
        ("clock_unit", "h"),
    ]
