"""Files as people save them give the network of the clean numbers."""

import gzip
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
from support import counts_of

import ulamgraph as ug

pytestmark = pytest.mark.usefixtures("open_catalog")

POINTS = np.random.default_rng(0).uniform(-2, 2, (60, 2)).round(4)
POINTS[20, 1] = np.nan
START = datetime(2020, 1, 3)


def text(delimiter=",", header="x,y", na="NA", end="\n"):
    lines = [
        delimiter.join(na if value != value else str(value) for value in row)
        for row in POINTS.tolist()
    ]
    return end.join([header.replace(",", delimiter)] * bool(header) + lines) + end


def counts(source, **options):
    return counts_of(ug.build(ug.Data(source, **options), M=7))


SAVED = {
    "clean": text().encode(),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text("\t", end="\r\n").encode("utf-16"),
    "UTF-16 unmarked": text().encode("utf-16-be"),
    "code page": ("Température à midi\n" + text()).encode("cp1252"),
    "semicolons": text(";").replace(".", ",").encode(),
    "quoted decimal commas": text(" ")
    .replace(".", ",")
    .replace(" ", '","')
    .replace("\n", '"\n"')
    .join('"\n')
    .removesuffix('"\n')
    .encode(),
    "spaces and decimal commas": text("  ").replace(".", ",").encode(),
    "stated separator": ("sep=|\n" + text("|")).encode(),
    "title": ("Run 7, as of 2020\n\n" + text()).encode(),
    "padded title": ("Run 7;;\n;;\n" + text(";", end=";\n")).encode(),
    "comments": ("# made, today\n# by hand\n" + text() + "# end\n").encode(),
    "commented header": ("# " + text(" ")).encode(),
    "blank rows": text(end="\r\n\r\n").encode(),
    "capitals and spaces": text(", ", "X,Y").encode(),
    "old Mac": text(end="\r").encode(),
    "Unicode minus": text().replace("-", "\N{MINUS SIGN}").encode(),
    **{
        f"missing as {na!r}": text(na=na).encode() for na in ("", "N/A", "#N/A", "null", "NaN", "-")
    },
}


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_form_gives_the_same_network(name):
    Path("data.csv").write_bytes(SAVED[name])
    assert counts("data.csv", columns="x,y") == counts("data.csv") == counts(POINTS)


@pytest.mark.parametrize("delimiter", [",", "\t", "   "])
@pytest.mark.parametrize("title", ["", "The measured positions\n"])
def test_no_header(delimiter, title):
    Path("data.txt").write_text(title + text(delimiter, header=""))
    assert counts("data.txt") == counts(POINTS)
    assert counts("data.txt", columns=[1, 0]) == counts(POINTS[:, ::-1])


@pytest.mark.parametrize("index", [False, True])
def test_pandas_column_numbers_are_no_point(index):
    lines = text(header="0,1").splitlines()
    Path("data.csv").write_text(
        "".join(f"{i - 1 if i else ''}," * index + line + "\n" for i, line in enumerate(lines))
    )
    assert counts("data.csv") == counts(POINTS)


def test_one_column_with_decimal_commas_and_two_of_integers():
    Path("one.csv").write_text("x\n" + "".join(f"{x}\n" for x in POINTS[:, 0]).replace(".", ","))
    assert counts("one.csv") == counts(POINTS[:, 0])
    Path("two.csv").write_text("0,1\n1,12\n12,0\n")
    assert counts_of(ug.build(ug.Data("two.csv", pairs=True, labels=True))) == {
        (0, 1): 1,
        (1, 12): 1,
        (12, 0): 1,
    }


def test_binary_formats():
    np.save("a.npy", POINTS)
    np.save("b.npy", np.asfortranarray(POINTS.astype(">f8")))
    np.save("c.npy", np.rec.fromarrays(POINTS.T, names="x,y"))
    np.savez("d.npz", points=POINTS, dt=0.1)
    np.savez_compressed("e.npz", x=POINTS[:, 0], y=POINTS[:, 1])
    table = pyarrow.table({"x": POINTS[:, 0], "y": pyarrow.array(POINTS[:, 1], from_pandas=True)})
    pyarrow.parquet.write_table(table, "f[1].parquet", row_group_size=7)
    Path("g.csv.gz").write_bytes(gzip.compress(text().encode()))
    for path in Path().iterdir():
        assert counts(path) == counts(POINTS), path


def test_no_transition_crosses_files_whose_columns_are_swapped():
    Path("a.csv").write_text("x,y\n0,0\n1,0\n")
    Path("b.csv").write_text("Y,X\n1,0\n0,0\n")
    assert counts_of(ug.build(ug.Data(["a.csv", "b.csv"]), M=2)) == {(0, 1): 1, (2, 0): 1}


@pytest.mark.parametrize(
    "form, time",
    [
        ("%Y-%m-%dT%H:%M:%SZ", "t"),
        ("%Y/%m/%d %H:%M", "t"),
        ("%d.%m.%Y %H:%M", "t"),
        ("%d/%m/%Y %H:%M", "t"),
        ("%m/%d/%Y %I:%M %p", "t"),
        ("%d %b %Y %H:%M", "t"),
        ("%Y-%m-%d,%H:%M", "date,clock"),
        ("%d,%m,%Y,%H", "day,month,year,hour"),
    ],
)
def test_dates_order_shuffled_rows_and_show_a_gap(form, time):
    times = [START + timedelta(hours=6 * (i + (i >= 40))) for i in range(60)]
    lines = [
        f"{moment.strftime(form)},{x},{y}\n" for moment, (x, y) in zip(times, POINTS, strict=True)
    ]
    Path("data.csv").write_text(
        f"{time},x,y\n" + "".join(np.random.default_rng(0).permutation(lines))
    )
    assert (
        counts("data.csv", time=time)
        == counts("data.csv", time=time, dt="6h")
        == counts([POINTS[:40], POINTS[40:]])
    )


def test_bare_delimiters_are_a_missing_point_only_between_rows_of_axes(caplog):
    Path("data.csv").write_text("id,x,y\nAna,0,0\n,,\nAna,1,1\nANA,1,1\n")
    assert counts("data.csv", track="id") == {(0, 48): 1}
    assert "'Ana' and 'ANA'" in caplog.text
    Path("data.csv").write_text("x,y\n0,0\n,\n1,1\n0,0\n,\n")
    assert counts("data.csv") == {(48, 0): 1}
    assert "1 of 4 points" in caplog.text


def test_parquet_tracks_and_timestamps():
    times = [START + timedelta(days=i // 2) for i in range(60)]
    columns = {
        "name": ["NA", "b"] * 30,
        "t": pyarrow.array(times, pyarrow.timestamp("ms", "UTC")),
        "x": POINTS[:, 0],
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), "data.parquet")
    assert counts("data.parquet", track="NAME", time="t") == counts(
        [POINTS[::2, 0], POINTS[1::2, 0]]
    )


@pytest.mark.parametrize(
    "content, options, message",
    [
        ("x,y\n1,2\n\n# note\n3,oops\n5,6\n7,8\n", "", "line 5, column y: 'oops'"),
        ("x,y\n1,oops\n3,4\n5,6\n7,8\n", "", "line 2, column y: 'oops'"),
        ("x,y\n1,2\n#DIV/0!,4\n5,6\n7,8\n", "", "line 3, column x"),
        ("x,y\n1,2\n3\n5,6\n7,8\n", "", "line 3"),
        ("t,x\n01/02/2020,1\n02/02/2020,2\n03/02/2020,3\n", "--time t", "day or the month"),
        ("x\ty\n1,234\t1\n2,345\t2\n", "", "decimals or thousands"),
        ("x;y\n1.234;1\n2,5;2\n", "", "both decimal points"),
        ("x,y\n1,2\n3,4\n", "--columns z", "no column 'z'; it has x, y"),
        ("x,y\n", "", "no rows"),
        ("", "", "no rows"),
        ("\x00\x01\x00\x00\x02", "", "not text"),
    ],
)
def test_a_faulty_file_is_explained(cli, content, options, message):
    Path("data.csv").write_text(content)
    outcome = cli.attempt(f"ingest data.csv {options}")
    assert outcome.status == 2 and message in outcome.err
    assert not Path("ulamgraph-data").exists()


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.parquet", "a.csv.gz"])
def test_a_broken_binary_file_is_explained(name):
    Path(name).write_bytes(b"not what its name says")
    with pytest.raises(ug.InputError, match=name):
        ug.build(name)


def test_a_pickled_array_is_not_loaded():
    np.save("objects.npy", np.array([{}, {}], object))
    with pytest.raises(ug.InputError, match="plain numbers"):
        ug.build("objects.npy")
