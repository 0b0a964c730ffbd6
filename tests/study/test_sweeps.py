"""Ranges of a parameter, and comparisons of many values."""

import math
from pathlib import Path

import numpy as np
import pytest

import ulamgraph as ug
from ulamgraph.cli.options import parsing
from ulamgraph.store import graphfile

pytestmark = pytest.mark.usefixtures("open_catalog")


def test_a_range_has_both_ends_and_the_numbers_that_one_would_type():
    assert [s["K"] for s in parsing.settings(["5:14:37"], [], [])] == [*np.arange(20, 57) / 4]
    values = [s["r"] for s in parsing.settings([], [], ["r=-0.3:0.7:11", "r=0.1"])]
    assert values == [tenths / 10 for tenths in range(-3, 8)]
    assert parsing.settings(["0:2pi:3"], [], [])[-1] == {"K": 2 * math.pi}


@pytest.mark.parametrize(
    "words, cause",
    [
        ("--K 7:5:3", "reversed"),
        ("--K 5:5:3", "empty"),
        ("--K 5:7:0", "2 to 10,000 values"),
        ("--K 5:7:3e6", "2 to 10,000 values"),
        ("--K 5:7", "LOW:HIGH:COUNT"),
        ("--K 5:7:2.5", "whole number"),
        ("--map henon --param a=1:2:999 --param b=0:1:999", "998,001 combinations"),
        ("--map henon --param c=1:2:9", "no parameter c"),
    ],
)
def test_a_bad_range_gets_one_sentence(cli, store, words, cause):
    for command in "compare", "ingest":
        outcome = cli.attempt(f"{command} {words}")
        assert outcome.status == 2 and cause in outcome.err and not store.runs()


def test_a_value_of_a_range_is_not_taken_for_a_stored_one_nearby(cli):
    cli("ingest --K 5.251 --M 4 --steps 1e3")
    rows = cli.rows("compare --K 5:5.5:3 --M 4 --steps 1e3 --no-plot --no-gap")
    assert [row["K"] for row in rows] == [5, 5.25, 5.5]


def test_a_sweep_marks_its_values_and_repeats_from_the_store(cli, monkeypatch):
    Path("own.py").write_text(
        "def step(x, r):\n"
        "    if r == 3.25:\n"
        "        raise ValueError('not this one')\n"
        "    return r * x * (1 - x)\n"
    )
    words = "compare --map own.py --bounds 0:1 --param r=2.75:4.25:7 --M 64 --M 32 --steps 1e5"
    rows = {row["r"]: row for row in cli.rows(words) if row["M"] != 32}
    marks = ["periodic", "regular", "failed", "periodic", None, None, "escapes"]
    assert [rows[r]["status"] for r in sorted(rows)] == marks
    assert rows[4]["exponent"] == pytest.approx(math.log(2), abs=1e-3)
    assert rows[2.75]["exponent"] == pytest.approx(math.log(0.75))
    monkeypatch.delattr(graphfile, "read")
    outcome = cli(words)
    lines = outcome.out.splitlines()
    assert [line.split()[0] for line in lines[3:]] == [f"{r:g}" for r in sorted(rows)]
    assert max(map(len, lines)) <= 80 and "r=3.25 failed" in outcome.err


def test_an_ingest_goes_on_past_a_bad_value(cli, store):
    outcome = cli("ingest --map cat --L 1:2:3 --M 3")
    assert "L=1.5 failed" in outcome.err
    assert [run.spec.params["L"] for run in store.runs()] == [1, 2]


def test_the_figure_has_the_parameter_on_its_x_axis(store):
    runs = [store.ingest(ug.CatMap(L), M=M) for L in range(1, 8) for M in (3, 5)]
    comparison = ug.compare(runs, exponents=False)
    mean, slope, decay = ug.plot(comparison).axes
    assert {axes.get_xlabel() for axes in (mean, slope, decay)} == {"L"}
    expected = [ug.distances(run.network, 10**4).mean for run in runs[1::2]]
    assert mean.lines[0].get_xydata() == pytest.approx(np.c_[1:8, expected])
