"""Data means what its writer meant: times, restarts, fill values and headers."""

import math
import sys
from collections import Counter
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
from support import counts_of

import ulamgraph as ug
from ulamgraph.data import stream
from ulamgraph.data.readers import parquet
from ulamgraph.data.readers.arrays import array_table
from ulamgraph.data.source import DataSource

pytestmark = pytest.mark.usefixtures("open_catalog")


def counts(source, **options):
    return counts_of(ug.build(ug.Data(source, labels=True, **options)))


def steps_of(states, lag=1):
    states = list(states)
    return Counter(zip(states, states[lag:], strict=False))


def timed(*legs):
    """Each row's state is its place in the file."""
    time = np.concatenate(legs)
    return {"t": time, "s": np.arange(len(time))}


def write_parquet(**columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), "data.parquet", row_group_size=7)
    return "data.parquet"


@pytest.mark.parametrize("lag", [1, 3])
@pytest.mark.parametrize("dt", [7, 24, 50])
def test_the_nearest_row_wins(monkeypatch, dt, lag):
    monkeypatch.setattr(stream, "_ROWS", 37)
    time = np.arange(300) + np.random.default_rng(dt).uniform(-0.1, 0.1, 300)
    assert counts(timed(time), time="t", dt=dt, lag=lag) == steps_of(range(300), dt * lag)


def test_the_nearest_of_irregular_rows_wins():
    time = np.sort(np.random.default_rng(0).uniform(0, 40, 800))
    found = counts(timed(time), time="t", dt=2)
    for row in np.flatnonzero(time + 2 < time[-1]):
        misses = abs(time - time[row] - 2)
        assert ((row, misses.argmin()) in found) == (misses.min() <= 0.2)


def test_no_neighbour_stands_in_for_a_missing_row():
    states = np.where(np.arange(120) == 60, np.nan, np.arange(120) % 24)
    assert all(a == b for a, b in counts({"t": range(120), "s": states}, time="t", dt=24))


def test_a_long_lag_does_not_drift_on_a_jittered_clock(store):
    time = 0.1 * np.arange(9000) + np.random.default_rng(0).uniform(-1e-5, 1e-5, 9000)
    run = store.ingest(ug.Data(timed(time), time="t", labels=True, lag=5000))
    assert counts_of(run.network) == steps_of(range(9000), 5000)
    assert counts(timed(time), time="t", dt=run.spec.reading["dt"], lag=5000) == counts_of(
        run.network
    )
    assert run.spec.revision == 2


def test_only_changed_counts_get_a_revision(store):
    def revision(states, dt):
        data = ug.Data({"t": range(120), "s": states}, time="t", dt=dt, labels=True)
        return store.ingest(data).spec.revision

    assert revision(np.arange(120) % 24, 24) == 2
    assert revision(np.arange(120) % 24, 6) is None


R = np.arange


@pytest.mark.parametrize(
    "legs",
    [
        (R(500), R(480, 1000)),
        (R(500), R(498, 600)),
        (R(500), R(20, 600)),
        (R(500), R(300, 350)),
        (R(20), R(1000)),
        (R(100), R(80, 200), R(150, 300), R(60, 400)),
        (R(100), R(80.5, 200)),
        (R(100), R(10.3, 120)),
        (R(38), R(34.6, 63), R(20.7, 70), R(10.5, 35)),
        (R(100), R(80, 200) + 0.01),
        (R(100) / 10, R(70, 200) * 0.1),
    ],
)
def test_later_rows_supersede_a_restart(caplog, legs):
    data = timed(*legs)
    kept = [i for i, t in enumerate(data["t"]) if (data["t"][i + 1 :] > t + 0.02).all()]
    found = counts(data, time="t")
    assert "supersede" in caplog.text
    assert found == counts({name: column[kept] for name, column in data.items()}, time="t")


def test_a_restart_of_an_irregular_clock(caplog):
    old, new = np.sort(np.random.default_rng(0).uniform(0, 100, (2, 1000)))
    found = counts(timed(old, new + 70), time="t", dt=1)
    assert not any(700 <= a < 1000 and old[a] > new[0] + 70 for pair in found for a in pair)
    assert "supersede" in caplog.text


def test_each_track_restarts_on_its_own():
    time = np.array([np.r_[R(50), R(40, 90)], R(100)]).T.ravel()
    found = counts({"id": [0, 1] * 100} | timed(time), track="id", time="t")
    assert found == steps_of([*range(0, 80, 2), *range(100, 200, 2)]) + steps_of(range(1, 200, 2))


@pytest.mark.parametrize(
    "order",
    [
        R(200)[::-1],
        np.r_[100:200, 0:100],
        np.r_[0:50, 120:200, 50:120],
        np.r_[0:200:2, 1:200:2],
        np.r_[0:100, 100:150:2, 101:150:2, 150:200],
        np.r_[0:20, 22:30, 20:22, 30:200],
        np.argsort(R(200) % 24, kind="stable"),
        np.argsort(np.random.default_rng(0).integers(3, size=200), kind="stable"),
        np.argsort(R(200) + np.random.default_rng(0).uniform(0, 3, 200)),
    ],
)
@pytest.mark.parametrize("jitter", [0, 0.45])
def test_rows_out_of_order_are_no_restart(caplog, order, jitter):
    time = R(200) + 5 * (R(200) > 170) + np.random.default_rng(1).uniform(-jitter, jitter, 200)
    options = {"time": "t", "dt": 1}
    assert counts({"t": time[order], "s": order}, **options) == counts(timed(time), **options)
    assert "supersede" not in caplog.text


@pytest.mark.parametrize("again", [R(90, 200), R(10, 200), R(30, 60)])
def test_rows_that_come_again_unchanged_count_once(again):
    time = np.r_[R(100), again]
    assert counts({"t": time, "s": time}, time="t") == steps_of(range(time.max() + 1))


@pytest.mark.parametrize("legs", [(R(100), R(100)), (R(100, 900), R(110))])
def test_an_overlap_that_continues_nothing_is_refused(legs):
    with pytest.raises(ug.InputError, match=r"overlap.*track="):
        counts(timed(*legs), time="t")


@pytest.mark.parametrize(
    "stored, fill",
    [
        (np.int16(-999), -999),
        (np.float32(9.96921e36), 9.96921e36),
        (9.969209968386869e36, 9.96921e36),
        (9.96921e36, 9.969209968386869e36),
        (np.float32(-99.9), -99.9),
        (float(np.float32(-99.9)), -99.9),
    ],
)
def test_a_fill_value_is_missing_or_else_noticed(caplog, stored, fill):
    values = np.array([0, 1, stored, 1, 0, 1], type(stored))
    network = ug.build(ug.Data(values, fill=[fill, 7]), M=2)
    assert counts_of(network) == {(0, 1): 2, (1, 0): 1}
    assert "looks like" not in caplog.text
    ug.build(values, M=2, bounds=[(0, 1)])
    assert "looks like a fill value" in caplog.text


def test_nines_among_their_neighbours_are_no_fill_value(caplog):
    ug.build(R(-99.0, 1000), M=2)
    assert "fill" not in caplog.text


def test_timescales_reads_a_run_with_its_fill_values(cli):
    Path("a.csv").write_text("x\n" + "0\n0\n0\n1\n1\n-999\n1\n1\n0\n9999\n" * 5)
    cli("ingest a.csv --M 2 --fill 9999 --fill -999")
    assert ug.Store().run().grid.bounds == ((0, 1),)
    named = cli.rows("timescales a.csv --M 2 --lags 1 --fill -999 --fill 9999")
    assert cli.rows("timescales --lags 1") == named


def test_the_label_minus_one_is_unassigned(caplog, monkeypatch):
    monkeypatch.setattr(array_table, "_ROWS", 2)
    states = np.array([0, 1, 0, 1, -1, 1, 0, 1])
    np.savetxt("a.txt", states, "%d")
    np.save("a.npy", states.astype("i1"))
    for source in states, "a.txt", "a.npy", write_parquet(s=states):
        caplog.clear()
        assert counts(source) == {(0, 1): 3, (1, 0): 2}
        assert caplog.text.count("unassigned") == 1
    assert counts(np.c_[states[:-1], states[1:]], pairs=True) == {(0, 1): 3, (1, 0): 2}


def colvar(fields, times, first_state):
    rows = ({"time": t, "s": first_state + i, "bias": 0.5} for i, t in enumerate(times))
    return f"#! FIELDS {fields}\n" + "".join(
        " " + " ".join(str(row[name]) for name in fields.split()) + "\n" for row in rows
    )


@pytest.mark.parametrize(
    "again, tracks",
    [
        (R(10, 20), [range(20)]),
        (R(9, 19), [[*range(9), *range(10, 20)]]),
        (R(5, 15), [[*range(5), *range(10, 20)]]),
        (R(5.5, 15), [range(6), range(10, 20)]),
        (R(30, 40), [range(10), range(10, 20)]),
        (R(10), [range(10), range(10, 20)]),
    ],
)
def test_a_plumed_restart_with_other_columns(again, tracks):
    Path("COLVAR").write_text(colvar("time s", R(10), 0) + colvar("time bias s", again, 10))
    assert (
        counts("COLVAR") == counts("COLVAR", columns="s") == sum(map(steps_of, tracks), Counter())
    )


def test_plumed_declares_periods():
    Path("COLVAR").write_text(
        "#! FIELDS time phi d\n#! SET min_phi -pi\n#! SET max_phi pi\n 0 -1 2\n 1 1 3\n 2 4 2\n"
    )
    for data in ug.Data("COLVAR"), ug.Data("COLVAR", time="time"), ug.Data("COLVAR", columns="1,2"):
        network = ug.build(data, M=2)
        assert network.grid.bounds == ((-math.pi, math.pi), (2, 3))
        assert network.grid.periodic == (True, False)
        assert counts_of(network) == {(0, 3): 1, (3, 0): 1}
    given = ug.build(ug.Data("COLVAR", columns="phi"), M=2, bounds=[(-5, 5)])
    assert (given.grid.bounds, given.grid.periodic) == (((-5, 5),), (False,))


def test_the_exact_name_wins(store):
    path = write_parquet(x=[0, 1, 0], nested=[{"X": 1}] * 3, X=[2, 3, 3])
    Path("a.csv").write_text("x,X\n0,2\n1,3\n0,3\n")
    np.savez("a.npz", x=[0, 1, 0], X=[2, 3, 3])
    for source in path, "a.csv", "a.npz":
        for name, states in ("x", [0, 1, 0]), ("X", [2, 3, 3]):
            run = store.ingest(ug.Data(source, columns=name, labels=True))
            assert counts_of(run.network) == steps_of(states)
            assert counts_of(ug.build(DataSource.reread([source], run.spec))) == steps_of(states)


def test_a_column_named_file_row_number(monkeypatch):
    monkeypatch.setattr(parquet, "_ROWS", 8)
    path = write_parquet(file_row_number=R(30)[::-1] + 100, s=R(30))
    assert counts(path, columns="s") == steps_of(range(30))
    assert counts(path, columns="file_row_number") == steps_of(range(129, 99, -1))


@pytest.mark.parametrize("kind", [pyarrow.decimal128(38, 9), pyarrow.decimal256(60, 30)])
def test_wide_decimals_as_values_tracks_and_times(monkeypatch, kind):
    monkeypatch.setattr(parquet, "_ROWS", 8)
    columns = {
        "s": [Decimal(i) for i in range(20)],
        "id": [Decimal(10**25 + i % 2) for i in range(20)],
        "t": [1_700_000_000 + Decimal(i // 2) / 10**9 for i in range(20)],
    }
    path = write_parquet(**{name: pyarrow.array(values, kind) for name, values in columns.items()})
    assert counts(path, track="id", time="t") == steps_of(range(20), 2)


@pytest.mark.parametrize("step", [1, 300, 1500])
def test_nanosecond_times(step):
    states = np.random.default_rng(0).permutation(np.r_[0:20, 21:40])
    time = 1_700_000_000_123_456_789 + step * states
    expected = steps_of(range(20)) + steps_of(range(21, 40))
    for form in time, time.astype("M8[ns]"), time.astype(str), time.astype("M8[ns]").astype(str):
        assert counts({"t": form, "s": states}, time="t") == expected
    for zone in None, "UTC":
        path = write_parquet(t=pyarrow.array(time, pyarrow.timestamp("ns", zone)), s=states)
        assert counts(path, time="t") == counts(path, time="t", dt=f"{step}ns") == expected


def test_what_only_pyarrow_reads_is_refused_without_it(monkeypatch):
    path = write_parquet(
        fast=pyarrow.array(R(9) * 1500, pyarrow.timestamp("ns", "UTC")),
        slow=pyarrow.array(R(9) * 10**9, pyarrow.timestamp("ns", "UTC")),
        wide=pyarrow.array(map(Decimal, range(9)), pyarrow.decimal256(50, 2)),
        s=R(9),
    )
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert counts(path, columns="s", time="slow") == steps_of(range(9))
    for options in {"columns": "wide"}, {"columns": "s", "time": "fast"}:
        with pytest.raises(ug.InputError, match=r"pip install .ulamgraph\[data\]"):
            counts(path, **options)


def test_large_track_ids_stay_apart():
    columns = {"id": 2**62 + R(20) % 2, "s": R(20)}
    for source in columns, write_parquet(**columns):
        assert counts(source, track="id") == steps_of(range(20), 2)


@pytest.mark.parametrize("form", ["csv", "npz", "parquet", "memory"])
@pytest.mark.parametrize("options", [{"columns": "s"}, {"time": "t"}])
def test_data_is_read_as_it_now_stands(store, form, options):
    columns = {"t": R(4), "s": np.zeros(4, int)}

    def write(states):
        columns["s"][:] = states
        np.savetxt("data.csv", np.c_[R(4), states], "%d", ",", header="t,s", comments="")
        np.savez("data.npz", **columns)
        write_parquet(**columns)

    write([0, 1, 0, 1])
    source = columns if form == "memory" else f"data.{form}"
    data = ug.Data(source, labels=True, **options)
    for states in [1, 1, 0, 1], [2, 5, 5, 2]:
        write(states)
        run = store.ingest(data)
        assert counts_of(run.network) == steps_of(states)
        assert run.run_id == store.ingest(ug.Data(source, labels=True, **options)).run_id
