"""An ingest says what became of every row, warns of a misreading, and can be previewed."""

import logging
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from signals import HONEST, MISREAD, tracks
from support import counts_of

import ulamgraph as ug
from ulamgraph.data.data import data_source
from ulamgraph.data.readers.arrays import array_table
from ulamgraph.estimators.data.counting import count

CELLS = ug.LogisticMap().grid(4)
#: A row's value is in the bounds, outside or missing. Its time step may be a gap, and it may be
#: written twice, or once more with no track.
ROW = st.tuples(
    st.sampled_from([0.1, 0.4, 0.9, 7.0, np.nan]),
    st.sampled_from([1, 1, 1, 3]),
    st.sampled_from(["", "", "", "twice", "nameless"]),
)


@given(st.lists(st.lists(ROW, min_size=1, max_size=8), max_size=4), st.integers(1, 2), st.randoms())
def test_the_account_adds_up_to_a_plain_count(written, lag, random):
    rows, dropped, points = [], Counter(), {}
    for track, plan in enumerate([[(0.1, 1, "")] * 3, *written]):
        time = 0
        for x, step, extra in plan:
            rows += [(x, f"t{track}", time := time + step)] * (1 + (extra == "twice"))
            if extra == "nameless":
                rows.append((x, "", time))
                dropped["with no track or no time"] += 1
            if x == x:
                points[track, time] = x
                dropped["repeated exactly"] += extra == "twice"
            else:
                dropped.update(["padding"] * 2 if extra == "twice" else ["with a missing value"])
    starts = [
        (track, time)
        for (track, time), x in points.items()
        if x < 1 and all((track, time + k) in points for k in range(lag + 1))
    ]
    rows.sort(key=lambda row: row[2])
    columns = dict(zip("xit", map(np.array, zip(*rows, strict=True)), strict=True))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(array_table, "_ROWS", random.choice([3, 100]))
        data = data_source(ug.Data(columns, track="i", time="t", dt=1, lag=lag))
        network, account = count(data, CELLS)
    assert (account.rows, account.dropped) == (len(rows), +dropped)
    assert (account.points, account.tracks) == (len(points), len({track for track, _ in points}))
    assert account.transitions == len(starts) == network.visits.sum()
    assert account.unused.get("outside the bounds", 0) == list(points.values()).count(7.0)
    assert account.rows == account.points + sum(account.dropped.values())
    assert account.points == account.transitions + sum(account.unused.values())


def test_padding_restarts_interpolation_and_pairs_are_accounted_for():
    padded = np.array([[0.1, 0.9, 0.2], [0.5, 0.6, np.nan]])[:, :, None]
    assert "6 rows gave 5 points in 2 tracks; dropped: 1 padding." in ug.preview(padded).account
    Path("COLVAR").write_text(
        "".join(
            "#! FIELDS time x\n" + "".join(f"{t} {t % 3}.5\n" for t in times)
            for times in (range(6), range(4, 8), range(20, 23))
        )
    )
    assert "13 rows gave 11 points in 1 track; dropped: 2 superseded" in str(ug.preview("COLVAR"))
    uneven = ug.Data({"x": [0.0, 1.5, 2], "t": [0, 1.4, 3]}, time="t", dt=1, interpolate=True)
    assert "4 interpolated points gave 3 transitions over the time 1;" in str(ug.preview(uneven))
    pairs = ug.Data(np.array([[0.1, 0.9], [np.nan, 0.5], [7, 0.5], [0.5, 7]]), pairs=True)
    assert ug.preview(pairs, bounds=(0, 1)).account.splitlines()[1:] == [
        "4 rows gave 3 pairs; dropped: 1 with a missing value.",
        "3 pairs gave 2 transitions; starting none: 1 outside the bounds.",
    ]


@pytest.mark.parametrize("kind", HONEST)
def test_honest_long_steps_get_no_warning(kind, caplog):
    ug.build(HONEST[kind](np.random.default_rng(0), 5000), M=3)
    assert "usual" not in caplog.text


@pytest.mark.parametrize("kind", MISREAD)
def test_a_misreading_gets_its_advice(kind, caplog):
    make, options, advice = MISREAD[kind]
    ug.build(ug.Data(make(np.random.default_rng(0)), **options), M=3)
    [warning] = [text for text in caplog.messages if "as the usual ones" in text]
    assert advice in warning


def test_the_warning_names_the_lines_even_after_sorting(caplog):
    a, b = (path.round(3) for path in tracks(np.random.default_rng(1), [30, 30]))
    a[20:] = b[12:] = 0
    lines = [f"{k},{t},{x},{y}" for t in range(30) for k, (x, y) in enumerate([a[t], b[t]])]
    Path("a.csv").write_text("\n".join(["id,t,x,y", *lines]))
    ug.build(ug.Data("a.csv", track="id", time="t"), M=3)
    assert "2 steps are about" in caplog.text and "a.csv at line 42; line 27." in caplog.text


def test_interleaved_tracks_are_noticed_by_the_name_of_their_column(caplog):
    x = np.random.default_rng(0).random(60)
    ug.build(ug.Data({"particle": np.arange(60) % 3, "x": x}, columns="x"), M=3)
    assert "give track='particle'" in caplog.text


@pytest.mark.parametrize(
    "header",
    [
        "timestamp,location-long,location-lat,individual-local-identifier",
        "timestamp,location.long,location.lat,tag.local.identifier",
        "ISO_TIME,LON,LAT,SID",
    ],
)
def test_an_archives_names_give_its_axes_track_and_time(header):
    rows = [
        f"2020-01-0{day},{lon},{50 + day},{name}"
        for day, longitudes in [(2, (-179.5, 170)), (1, (179.5, 171))]
        for name, lon in zip("ab", longitudes, strict=True)
    ]
    Path("a.csv").write_text("\n".join([header, *rows]))
    network = ug.build("a.csv", M=2)
    assert network.grid.bounds[0] == (170, 180.5) and counts_of(network) == {(1, 3): 1, (0, 2): 1}


def test_a_newly_known_longitude_changes_the_id_of_an_interpolated_run(store):
    columns = {"gpsLong": [179, -179.0], "gpsLat": [1, 2.0], "t": [0, 2]}
    data = ug.Data(columns, time="t", dt=1, interpolate=True)
    run = store.ingest(data, bounds=[(-180, 180), (0, 3)], M=3)
    assert run.spec.revision == 4 and 1 not in run.network.grid.indices(run.network.cells)[0]


@pytest.mark.parametrize("padded_time, revision", [(-9999, None), (0, 4), (3, None)])
def test_padded_times_are_passed_over(store, padded_time, revision):
    x, t = [0.1, 0.9, 0.4, 0.6, *[np.nan] * 5], [0, 1, 2, 3, *[padded_time] * 5]
    run = store.ingest(ug.Data({"x": x, "t": t}, time="t"), bounds=(0, 1), M=4)
    assert counts_of(run.network) == {(0, 3): 1, (3, 1): 1, (1, 2): 1}
    assert run.spec.revision == revision


def test_pairs_may_be_two_arrays_or_alternate_starts_and_ends(caplog):
    random = np.random.default_rng(0)
    starts = random.random((400, 2))
    ends = starts + random.normal(0, 0.05, starts.shape)

    def counts(source):
        return counts_of(ug.build(ug.Data(source, pairs=True), bounds=[(-1, 2)] * 2, M=6))

    right, (x, y), (X, Y) = counts(np.hstack([starts, ends])), starts.T, ends.T
    assert counts((starts, ends)) == counts({"x0": x, "xT": X, "y0": y, "yT": Y}) == right
    assert counts({"end_x": X, "end_y": Y, "start_x": x, "start_y": y}) == right
    assert not caplog.messages
    counts({"a": x, "b": X, "c": y, "d": Y})
    assert "give columns='a,c,b,d'" in caplog.text
    halves = np.split(np.column_stack([x, X]), 2)
    assert ug.build(ug.Data(halves, pairs=True), M=3).links.sum() == 400
    assert "both starts and ends" in caplog.text


def test_whole_numbers_that_cells_merge_may_be_states(caplog):
    random = np.random.default_rng(0)
    ug.build(random.integers(5, size=200))
    ug.build(random.integers(-1, 2, 2000).cumsum() + 500, M=4)
    assert "labels" not in caplog.text
    ug.build(random.integers(50, size=200), M=4)
    assert "give labels=True" in caplog.text


def test_an_absurd_step_is_refused_by_its_limit():
    data = ug.Data({"x": [0.0, 1.0], "t": [0, 1]}, time="t", dt=1e-9, interpolate=True)
    with pytest.raises(ug.InputError, match="the limit is 1,000 for each report"):
        ug.build(data)


CSV = "id;when;x;y\na;31.03.2024;0,5;1,5\n$b$;31.03.2024;NA;1\na;01.04.2024;1,5;0,5\n"


def test_a_preview_shows_the_rows_and_stores_nothing(cli):
    Path("a.csv").write_text(CSV)
    words = "ingest a.csv --track id --time when --M 2 --preview"
    assert "3 rows gave 2 points in 1 track" in cli(words, "--plot", "a.png").err
    assert cli.rows(words)[:2] == [
        {"line": 2, "id": "a", "when": "2024-03-31 00:00:00", "x": 0.5, "y": 1.5, "cell": 2},
        {"line": 3, "id": "$b$", "when": "2024-03-31 00:00:00", "x": None, "y": 1, "cell": None},
    ]
    failed = cli.attempt(words, "--lag", "5")
    assert failed.status == 2 and "2024-04-01" in failed.out
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "a.png"]


def test_a_preview_draws_each_stretch_of_track():
    x = [0.1, 0.2, np.nan, 0.7, 0.9, 0.3, 0.4]
    preview = ug.preview(ug.Data({"x": x, "y": range(7), "i": [0] * 5 + [1] * 2}, track="i"))
    [lines] = (c for c in ug.plot(preview).axes[0].collections if hasattr(c, "get_segments"))
    assert [line[:, 0].tolist() for line in lines.get_segments()] == [
        [0.1, 0.2],
        [0.7, 0.9],
        [0.3, 0.4],
    ]


def test_a_reused_run_is_accounted_for_again_but_other_lags_are_not(store, caplog):
    caplog.set_level(logging.INFO, "ulamgraph")
    data = ug.Data(np.arange(50) % 3, labels=True)
    for _ in range(2):
        store.ingest(data)
    ug.timescales(data, lags=[2, 3], store=store)
    assert caplog.text.count("50 rows gave 50 points") == 2
