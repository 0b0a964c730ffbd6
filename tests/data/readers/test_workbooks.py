"""Spreadsheets and MATLAB files, each written by its format's own library."""

import io
import json
import struct
import tempfile
import zipfile
from collections import Counter
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat
from support import counts_of

import ulamgraph as ug
from ulamgraph.data.readers.unpacked import matlab, spreadsheet, unpack_mat, unpack_sheets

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


def test_a_merged_name_in_an_opendocument_sheet(no_child):
    def row(values, start=""):
        cells = [
            f'<table:table-cell office:value-type="float" office:value="{v}"/>' for v in values
        ]
        margin = '<table:table-cell table:number-columns-repeated="2"/>'
        return f"<table:table-row>{margin}{start}{''.join(cells)}</table:table-row>"

    rows = ['<table:table-row table:number-rows-repeated="3"><table:table-cell/></table:table-row>']
    for number, (first, *others) in enumerate(TRACKS):
        span = f'<table:table-cell table:number-rows-spanned="{len(others) + 1}" '
        rows.append(row([number, *first]).replace("<table:table-cell office", span + "office", 1))
        rows += [row(point, "<table:covered-table-cell/>") for point in others]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "manifest")
    )
    with zipfile.ZipFile("book.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", f"<manifest:manifest {spaces}/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Fixes">{"".join(rows)}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    assert counted("book.ods", track=0) == looped(TRACKS)


A, B = (track[:20].tolist() for track in TRACKS[:2])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["x", "y"], *A, ["X", "Y"], *B], "several blocks, one below another: row 22"),
        ([["x", "y"], *A, [], ["Second buoy"], *B], "row 23 starts again .* 'Second buoy'"),
        (
            [
                row
                for n, block in enumerate([A, B])
                for row in (["Buoy", n], *([None, None, *cells] for cells in [["x", "y"], *block]))
            ],
            "several blocks, one below another: row 24",
        ),
        (
            [["x", "y", None, "x", "y"], *([*a, None, *b] for a, b in zip(A, B, strict=True))],
            "side by side",
        ),
        ([["x", *TRACKS[0][:, 0]], ["y", *TRACKS[0][:, 1]]], "run along the rows. Transpose"),
        ([["x", "y"], ["km", "km"], *A], "row 2: 'km' is in a second row of headings"),
    ],
)
def test_a_layout_that_is_not_read_is_named(no_child, rows, message):
    with pytest.raises(ug.InputError, match=message):
        counted(workbook(Sheet=rows), columns="x,y")


def test_a_header_beside_titles_and_notes(no_child):
    rows = [["Cruise", 12], *([None, None, *row] for row in [["x", "y"], *A])]
    rows[15] += ["lost its drogue"]
    workbook(Sheet=rows)
    assert counted("book.xlsx") == counted("book.xlsx", columns="x,y") == looped([np.array(A)])


def test_a_row_of_means_is_pointed_out(no_child, caplog):
    rows = [["fix", "x", "y"], *([n, *point] for n, point in enumerate(A)), ["Mean", 0.5, 0.5]]
    counted(workbook(Sheet=rows), columns="x,y")
    assert "row 22, is labelled 'Mean'" in caplog.text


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


def structs(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(name, object) for name in fields])


def save_7_3(variables):
    """Writes the variables in the layout of MATLAB's ``save -v7.3``."""

    def references(group, name, items):
        folder = group.file.require_group("#refs#")
        stored = [write(folder, str(len(folder)), item).ref for item in items]
        return group.create_dataset(name, data=np.array([stored], h5py.ref_dtype).T)

    def write(group, name, value):
        kind = "double"
        if isinstance(value, str):
            kind, item = "char", group.create_dataset(name, data=[[ord(c)] for c in value])
        elif sparse.issparse(value):
            item = group.create_group(name)
            item.update(data=value.data, ir=value.indices, jc=value.indptr)
            item.attrs["MATLAB_sparse"] = value.shape[0]
        elif isinstance(value, dict):
            kind, item = "struct", group.create_group(name)
            for field, member in value.items():
                write(item, field, member)
        elif (value := np.asarray(value)).dtype.names:
            kind, item = "struct", group.create_group(name)
            for field in value.dtype.names:
                references(item, field, value[field])
        elif value.dtype == object:
            kind, item = "cell", references(group, name, value)
        elif value.size:
            item = group.create_dataset(name, data=np.atleast_2d(value).T.astype(float))
        else:
            item = group.create_dataset(name, data=value.shape)
            item.attrs["MATLAB_empty"] = 1
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File("new.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with Path("new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return "new.mat"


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
        ({"buoys": STRUCTS}, {"time": "t", "track": "name"}),
        ({"buoys": STRUCTS}, {"columns": "x,y", "time": "t", "dt": "1/24"}),
    ],
)
def test_matlab_variables(no_child, variables, options):
    savemat("data.mat", variables, do_compression=True)
    assert counted("data.mat", **options) == looped(TRACKS)
    assert counted(save_7_3(variables), **options) == looped(TRACKS)


def test_a_struct_for_each_point(no_child, caplog):
    a, b, _ = TRACKS
    savemat("data.mat", {"s": structs(pos=[*a, np.empty(0), *b])})
    assert counted("data.mat") == looped([a, b])
    assert "each of the 52 elements of pos in data.mat as a point with 2 axes" in caplog.text
    fixes = structs(pos=ALL[:, :, None], t=np.arange(len(ALL)), id=IDS)[::-1]
    assert counted(save_7_3({"s": fixes}), track="id", time="t") == looped(TRACKS)


def test_short_vectors_are_tracks_or_points_as_their_names_and_times_show(no_child, caplog):
    short = ALL[:24].reshape(8, 3, 2)
    savemat("xy.mat", {"s": structs(x=short[:, :, 0], y=short[:, :, 1])})
    assert counted("xy.mat") == looped(short)
    savemat("timed.mat", {"s": structs(u=short[:, :, 0], hours=[np.arange(3)] * 8)})
    assert counted("timed.mat", 1, time="hours") == looped(short[:, :, :1])
    assert "elements" not in caplog.text
    states = ALL[:24].reshape(12, 4)
    savemat("four.mat", {"s": structs(q=states, t=range(12))})
    assert counted("four.mat", 1) == looped(states[:, :, None])
    assert "as a track of 4 points on one axis. If each is a point" in caplog.text
    as_points = ug.build(ug.Data("four.mat", time="t"), M=2)
    assert counts_of(as_points) == counts_of(ug.build(states, M=2))


def test_matrices_in_matlab_7_3(no_child):
    matrix = np.array([[5.0, 1, 0], [0, 2, 7], [3, 0, 0]])
    path = save_7_3({"dense": matrix, "thin": sparse.csc_matrix(matrix), "note": "counts"})
    for name in "dense", "thin":
        assert (ug.build(f"{path}:{name}", matrix=True).links.toarray() == matrix).all()


def test_matlab_7_3_reads_no_other_file(no_child):
    save_7_3({"x": ALL[:, 0]})
    Path("new.mat").rename("other.mat")
    with h5py.File(save_7_3({"y": ALL[:, 1]}), "r+") as file:
        file["x"] = h5py.ExternalLink("other.mat", "x")
    assert counted("new.mat", 1) == looped([ALL[:, 1:]])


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
    h5py.File("octave.mat", "w").close()
    with pytest.raises(ug.InputError, match=r"plain HDF5.*save\('copy.mat', '-v7'\)"):
        ug.Data("octave.mat")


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
