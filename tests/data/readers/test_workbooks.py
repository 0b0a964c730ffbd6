"""Spreadsheets and MATLAB files, each written by its format's own library."""

import io
import json
import struct
import tempfile
from collections import Counter
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat
from support import counts_of

import ulamgraph as ug
from ulamgraph.data.readers import matlab, spreadsheet, unpack_mat, unpack_sheets

TRACKS = [np.random.default_rng(n).random((n, 2)).round(6) for n in (30, 21, 25)]
START = datetime(2020, 1, 30)


def looped(tracks):
    cells = [(track * 4).astype(int) @ [1, 4][: track.shape[1]] for track in tracks]
    return dict(Counter(step for own in cells for step in pairwise(own.tolist())))


def counted(source, n_axes=2, **options):
    return counts_of(ug.build(ug.Data(source, **options), M=4, bounds=[(0, 1)] * n_axes))


@pytest.fixture
def no_child(monkeypatch):
    """Runs the scripts here, since a process for each file would take most of the time."""

    def unpack(script, path, kind, *arguments):
        main = {"unpack_mat.py": unpack_mat, "unpack_sheets.py": unpack_sheets}[script].main
        folder = tempfile.mkdtemp(dir=Path.cwd())
        return json.loads(json.dumps(main(str(path), folder, *arguments))), Path(folder), None

    for module in matlab, spreadsheet:
        monkeypatch.setattr(module, "unpack", unpack)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save("book.xlsx")
    return "book.xlsx"


def buoys(time=lambda step: [START + timedelta(hours=6 * step)]):
    return [
        [number, *time(step), *point]
        for number, track in enumerate(TRACKS)
        for step, point in enumerate(track.tolist())
    ]


def test_a_workbook_as_people_make_them(cli, store):
    rows = buoys()
    rows[3] = [str(value) for value in rows[3]]  # Stored as text.
    rows[10][2], rows[40][3] = "#DIV/0!", "#N/A"
    rows.insert(20, [])
    title = [[], ["Cruise 12, in 2020"], [], ["buoy", "time", "x\n(east)", "y"]]
    workbook(Notes=[["Read me"]], Fixes=[[None, *row] for row in title + rows])
    outcome = cli("ingest book.xlsx --track buoy --time time --M 4 --bounds 0:1,0:1")
    assert "Taking the sheet Fixes" in outcome.err
    a, b, c = TRACKS
    assert counts_of(store.run().network) == looped([a[:10], a[11:], b[:10], b[11:], c])
    assert store.run().grid.names == ("x (east)", "y")


@pytest.mark.parametrize(
    "time",
    [
        lambda step: [(START + timedelta(step)).date()],
        lambda step: [timedelta(hours=5 * step)],
        lambda step: [(START + timedelta(seconds=step / 10)).time()],
        lambda step: [(t := START + timedelta(hours=6 * step)).date(), t.time()],
    ],
)
def test_dates_clocks_and_durations(no_child, time):
    names = ["day", "clock"][: len(time(0))]
    workbook(Sheet=[["id", *names, "x", "y"], *reversed(buoys(time))])
    assert counted("book.xlsx", track="id", time=names) == looped(TRACKS)


def test_a_track_name_that_is_merged_down_its_rows(no_child):
    frame = pd.DataFrame(buoys(), columns=["id", "t", "x", "y"])
    frame.set_index(["id", "t"]).to_excel("book.xlsx", startrow=2, startcol=1)
    assert counted("book.xlsx", track="id", time="t") == looped(TRACKS)


def test_no_step_crosses_a_row_of_errors(no_child):
    workbook(Sheet=[["x"], [], [0.1], [0.3], ["#VALUE!"], [0.6], [0.9]])
    assert counted("book.xlsx", 1) == {(0, 1): 1, (2, 3): 1}


def test_choosing_a_sheet(no_child):
    a, b, c = (track.tolist() for track in TRACKS)
    workbook(First=[["x", "y"], *a], **{"0": b}, Last=[["u", "v"], *c], Empty=[])
    assert counted("book.xlsx", sheet="first") == looped(TRACKS[:1])
    assert counted("book.xlsx", sheet="0") == looped(TRACKS[1:2])
    assert counted("book.xlsx", sheet=0) == looped(TRACKS[:1])
    assert counted("book.xlsx", sheet="2") == looped(TRACKS[2:])
    assert counted("book.xlsx", columns="u,v") == looped(TRACKS[2:])
    for sheet, message in [
        (None, r"several sheets \(First, 0, Last\); choose one with sheet"),
        ("Lost", "no sheet 'Lost'; it has First, 0, Last, Empty"),
        (3, "The sheet Empty of book.xlsx holds no rows"),
    ]:
        with pytest.raises(ug.InputError, match=message):
            ug.Data("book.xlsx", sheet=sheet)


def test_a_fault_has_the_sheets_own_row_number(no_child):
    workbook(Sheet=[[], [], ["x"], [0.1], [0.2], ["soon"], [0.3], [0.4]])
    with pytest.raises(ug.InputError, match="row 6, column x: 'soon'"):
        counted("book.xlsx", 1)


def test_without_calamine_the_message_names_the_extra(monkeypatch):
    monkeypatch.setattr(spreadsheet, "find_spec", lambda name: None)
    with pytest.raises(ug.InputError, match=r"pip install 'ulamgraph\[data\]'"):
        ug.Data(workbook(Sheet=[[1], [2]]))


def cell_array(items):
    cells = np.empty(len(items), object)
    cells[:] = items
    return cells


ALL = np.concatenate(TRACKS)
IDS = np.repeat([7, 8, 9], [len(track) for track in TRACKS])
STRUCTS = np.array(
    [(f"buoy {len(t)}", t[:, 0], t[:, 1], 737791 + np.arange(len(t)) / 24) for t in TRACKS],
    [(name, object) for name in ("name", "x", "y", "t")],
)


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"x": ALL[:, :1], "y": ALL[:, 1], "id": IDS, "K": 7, "note": "hello"}, {"track": "id"}),
        ({"xy": ALL, "id": cell_array([f"b{i}" for i in IDS])}, {"track": "id"}),
        ({"s": {"id": IDS, "at": {"x": ALL[:, 0], "y": ALL[:, 1]}}}, {"track": "id"}),
        ({"paths": cell_array([*TRACKS, np.empty((0, 0))]), "depths": [1, 2, 3, 4]}, {}),
        ({"paths": cell_array([track.T for track in TRACKS])}, {}),
        ({name: cell_array([t[:, i] for t in TRACKS]) for i, name in enumerate("xy")}, {}),
        ({"buoys": STRUCTS}, {"time": "t"}),
        ({"buoys": STRUCTS}, {"columns": "x,y", "time": "t", "dt": "1/24"}),
    ],
)
def test_matlab_variables(no_child, variables, options):
    savemat("data.mat", variables, do_compression=True)
    assert counted("data.mat", **options) == looped(TRACKS)


def test_matlab_matrices_of_tracks_in_old_and_text_files(no_child):
    array = np.array([track[:20] for track in TRACKS])
    savemat("deep.mat", {"paths": array})
    savemat("four.mat", {"x": array[:, :, 0], "y": array[:, :, 1]}, format="4")
    assert counted("deep.mat") == counted("four.mat") == looped(array)
    np.savetxt("text.mat", ALL)
    assert counted("text.mat") == looped([ALL])


def test_matlab_files_that_hold_no_points(no_child):
    savemat("sparse.mat", {"P": sparse.eye(3)})
    with pytest.raises(ug.InputError, match=r"P \(sparse matrix\).*matrix=True"):
        ug.Data("sparse.mat")
    Path("new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384))
    with pytest.raises(ug.InputError, match=r"save\('copy.mat', '-v7'\)"):
        ug.Data("new.mat")


def test_damage_that_crashes_a_reader_gets_one_sentence(cli):
    savemat(whole := io.BytesIO(), {"x": ALL[:, 0]})
    tag = struct.pack("<II", 9, 8 * len(ALL))  # The type and size of its numbers.
    Path("type.mat").write_bytes(whole.getvalue().replace(tag, b"\x08" + tag[1:]))
    Path("cut.xlsx").write_bytes(Path(workbook(Sheet=ALL.tolist())).read_bytes()[:-200])
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save("vast.xlsx")
    for name in "type.mat", "cut.xlsx", "vast.xlsx":
        outcome = cli.attempt("ingest", name)
        assert outcome.status == 2
        assert outcome.err.startswith(f"Error: {name} ")
    assert not Path("ulamgraph-data").exists()
