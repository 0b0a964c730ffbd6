"""Text with marks besides its numbers: names that start with #, Colvars and ``.xvg`` files."""

from pathlib import Path

import numpy as np
import pytest
from support import counts_of

import ulamgraph as ug
from ulamgraph.data.readers.registry import open_table

POINTS = np.random.default_rng(0).random((30, 4)).round(5)
TRACKS = [POINTS[:10, :1], POINTS[10:20, :1], POINTS[20:, :1]]


def counts(source, **options):
    return counts_of(ug.build(ug.Data(source, **options), M=3))


def axes(source, **options):
    return list(ug.build(ug.Data(source, **options), M=2).grid.names)


def saved(*lines, name="data.txt"):
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def rows(names, delimiter=","):
    return [
        delimiter.join([name, str(t), str(x)])
        for name, track in zip(names, TRACKS, strict=True)
        for t, x in enumerate(track[:, 0])
    ]


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("header", ["id,t,x", "# id,t,x", ""])
@pytest.mark.parametrize(
    "names",
    [
        ('"a"', '"#7"', '"b"'),
        ('"# 7"', "1", "2"),
        ("#7", "a", "b"),
        ("a", "#ff0000", "#7"),
        ("#1", "#2", "#3"),
        ('"#1"', '"#2"', '"#3"'),
    ],
)
def test_a_name_may_start_with_a_hash(names, header, delimiter):
    lines = rows(names, delimiter)
    lines.insert(15, "#checked, 3 times")
    path = saved("#Cruise 4", header.replace(",", delimiter), *lines, '"# The end, at last",,')
    table = open_table(path, "", [], only_axes=False)
    [(_, (tracks, values))] = table.blocks([0, 2])
    assert table.names == (["id", "t", "x"] if header else [""] * 3)
    assert tracks == [name.strip('"') for name in names for _ in range(10)]
    assert list(map(float, values)) == POINTS[:, 0].tolist()


@pytest.mark.parametrize(("names", "mark"), [("abc", "#"), ("123", "# ")])
def test_a_row_that_is_commented_out_is_counted_as_dropped(cli, names, mark):
    lines = rows(names)
    lines[10] = mark + lines[10]
    path = saved("id,t,x", *lines)
    assert counts(path, track="id", time="t") == counts([TRACKS[0], TRACKS[1][1:], TRACKS[2]])
    outcome = cli(f"ingest {path} --track id --time t --preview")
    assert "1 commented out" in outcome.out + outcome.err


def test_an_unquoted_name_with_a_hash_gets_a_warning(caplog):
    path = saved("id,t,x", *rows(["a", "#b", "c"]))
    assert counts(path, track="id", time="t") == counts(TRACKS)
    assert "line 12: '#b' is taken as a name" in caplog.text


def test_a_hash_within_a_quoted_field_of_several_lines_is_no_comment():
    lines = [f'{x},"seen\n#{i} again"' if i == 3 else f"{x},ok" for i, x in enumerate(POINTS[:, 0])]
    assert counts(saved("x,note", *lines), columns="x") == counts(POINTS[:, 0])


def colvars_rows(steps):
    return [
        f"{500 * i:12d}   ( {POINTS[i, 0]} , {POINTS[i, 1]} , {POINTS[i, 2]} )  {POINTS[i, 3]}"
        for i in steps
    ]


def test_colvars_vectors_and_a_restart():
    header = "# step         arm                    angle   "
    path = saved(header, *colvars_rows(range(12)), header, *colvars_rows(range(11, 30)))
    assert counts(path) == counts(POINTS)
    assert counts(path, columns="ARM", time="step") == counts(POINTS[:, :3])
    assert counts(path, columns="angle,arm.1") == counts(POINTS[:, [3, 1]])
    saved(header, *colvars_rows(range(12)), "# step  leg  angle", *colvars_rows(range(12, 30)))
    with pytest.raises(ug.InputError, match="line 14: the variables change to leg, angle"):
        counts(path)


def test_the_step_of_colvars_is_no_axis():
    path = saved("# step         d", *(f"{i:12d}  {x}" for i, x in enumerate(POINTS[:, 0])))
    assert counts(path) == counts(path, columns="d") == counts(POINTS[:, 0])


def xvg(n_sets, *commands, end=""):
    lines = [" ".join(map(str, [2.5 * i, *point[:n_sets]])) for i, point in enumerate(POINTS)]
    return saved("# gmx", '@    xaxis  label "Time (ps)"', *commands, *lines, end, name="a.xvg")


@pytest.mark.parametrize("legend", ['@ s{} legend "{}"', '@ legend string {} "{}"'])
def test_xvg_legends_name_the_columns(legend):
    labels = "Rg (nm)", r"Rg\sX\N", "Kinetic En."
    path = xvg(3, *(legend.format(*item) for item in enumerate(labels)), end="&")
    assert axes(path) == ["Rg (nm)", "RgX", "Kinetic En."]
    assert counts(path) == counts(POINTS[:, :3])
    assert counts(path, columns="kinetic en.,rg", time="time") == counts(POINTS[:, [2, 0]])
    assert counts(path, columns=labels[1], time=0) == counts(POINTS[:, 1])
    assert axes(path, columns=[1, 2], time=0) == ["x1", "x2"]


def test_xvg_without_a_legend_for_each_column():
    assert axes(xvg(1, '@ yaxis label "RMSD (nm)"')) == ["RMSD (nm)"]
    with_errors = xvg(4, "@TYPE xydy", '@ s0 legend "a"', '@ s1 legend "b"')
    assert axes(with_errors) == ["x1", "x2", "x3", "x4"]
    with pytest.raises(ug.InputError, match="line 34: another data set starts"):
        counts(xvg(1, end="&\n0 0.5\n1 0.7"))
