import csv
import io
import math
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import PROGRAM, launch, snapshot

from ulamgraph.cli.options import parsing

BAD = {
    "ingest --M 0": "M must be at least 2",
    "ingest --M 1": "M must be at least 2",
    "ingest --M 2.5": "whole number",
    "ingest --K nan": "finite number",
    "ingest --K __import__('os')": "finite number",
    "ingest --steps -5": "at least 1",
    "ingest --steps 1.5": "whole number",
    "ingest --steps 9^99": "whole number",
    "ingest --map tent": "no map 'tent'",
    "ingest --map cat --K 7": "no parameter K",
    "ingest --map cat --L 0": "at least 1",
    "ingest --method magic": "no method 'magic'",
    "ingest --method exact --steps 9": "no use for steps",
    "ingest --M 75 --min-M 25": "cannot be halved",
    "ingest --M 20 --K 5 --K inf": "finite number",
    "ingest --threads 0": "at least 1",
    "ingest --start 0.1": "one number for each",
    "ingest --checkpoint-every 0": "above 0",
    "ingest --M 1000000": "would fit",
    "ingest --map cat --M 146990": "--implicit",
    "ingest --implicit": "cat map",
    "ingest --lag 2": "no use for --lag",
    "ingest nowhere.csv": "Cannot read nowhere.csv",
    "ingest --map nowhere.py:step": "no map file",
    "ingest --store blocker/store": "Cannot write to the store",
    "erdos abcdef": "no run 'abcdef'",
    "erdos --K 99": "no run with K=99",
    "erdos --hub 0.5,0.01": "island",
    "erdos --hub 2,0": "off the grid",
    "erdos --within 0:1": "for each of x, p",
    "erdos --engine igraph": "no engine",
    "erdos --plot figure.jpg": ".png, .svg or .pdf",
    "erdos --plot nowhere/figure.png": "no folder",
    "weights --fit-range 0.1:0.01": "LOW < HIGH",
    "spectrum --count 0": "at least 1",
    "spectrum --count 9 --arnoldi-dim 5": "at least 11",
    "evolve --t -1": "at least 0",
    "sets --count 1": "at least 2",
    "timescales": "for data",
    "rm": "Say which run",
    "rm abcdef": "no run",
    "sql SELEKT": "syntax error",
    "query nothing": "no query 'nothing'",
    "query disk_use --param colour=red": "no parameter 'colour'",
    "export network.xls": "end it in",
    "compare --K 5 --K nan": "finite number",
    "compare --map tent": "'tent'",
    "reproduce --scale huge": "no scale",
    "reproduce --figures 12": "at most 11",
}


def test_bad_input_exits_2_with_its_cause_and_changes_nothing(cli):
    cli("ingest --K 2 --M 40 --steps 1e6")
    Path("blocker").touch()
    before = snapshot(".")
    for words, cause in BAD.items():
        outcome = cli.attempt(words)
        assert (outcome.status, outcome.out) == (2, ""), words
        assert cause in outcome.err.splitlines()[-1], words
        assert snapshot(".") == before, words


@pytest.mark.parametrize(
    "text, value",
    [
        ("7", 7),
        ("-1e-2", -0.01),
        ("7+2pi", 7 + 2 * math.pi),
        ("7 + 2*π", 7 + 2 * math.pi),
        ("-pi/2", -math.pi / 2),
        ("Golden", 0.971635406),
    ],
)
def test_numbers(text, value):
    assert parsing.number("K", text) == value


@pytest.mark.parametrize("text", ["1e9", "10^9", "1_000_000_000", "10**9", "0.1*10^10"])
def test_counts(text):
    assert parsing.count("steps", text) == 10**9


@pytest.mark.usefixtures("open_catalog")
def test_rows_have_the_fixed_columns_in_json_and_csv(cli):
    fixed = {
        "ingest --M 20 --steps 1e5": "run_id map method K L M steps n_nodes n_links path",
        "runs": "run_id map method K L M steps n_nodes n_links path",
        "erdos": "mean std max unreachable engine",
        "erdos --histogram": "distance count",
        "links --in": "mean min max",
        "links --histogram": "degree count",
        "weights": "exponent exponent_error prefactor prefactor_error",
        "spectrum": "rank re im modulus gamma timescale residual",
        "evolve": "t cells_touched l1_distance",
        "stationary --cells": "cell probability",
        "compare": "run_id K M n_nodes erdos_mean erdos_max links_max weight_exponent gamma_1",
    }
    for words, columns in fixed.items():
        rows, table = (
            cli.rows(words),
            list(csv.DictReader(io.StringIO(cli(f"{words} --format csv").out))),
        )
        assert set(columns.split()) <= set(rows[0]) == set(table[0]) and len(rows) == len(table), (
            words
        )
        assert not any(isinstance(value, list | dict) for value in rows[0].values())
    assert Path(cli.rows("runs")[0]["path"]).is_file()
    assert cli.rows("spectrum")[0]["timescale"] is None


@pytest.mark.usefixtures("open_catalog")
def test_a_table_says_what_its_columns_are_and_other_formats_do_not(cli):
    cli("ingest --map cat --M 5")
    mean = cli.rows("erdos")[0]["mean"]
    assert re.search(rf"^mean +{mean:.7g} +links from the hub", cli("erdos").out, re.MULTILINE)
    for words in "erdos", "links", "weights", "stationary", "spectrum", "evolve":
        shown = cli(words)
        assert max(map(len, (shown.out + shown.err).splitlines()[:-1])) <= 80, words
    rows = cli("links --in --histogram")
    assert "links into a node" in rows.err and "links" not in rows.out
    assert "links into" not in cli("links --in --histogram --format csv").err


@pytest.mark.usefixtures("open_catalog")
def test_a_wide_table_is_narrowed_for_a_terminal_alone(cli, monkeypatch):
    cli("ingest --K 7 --M 8 --min-M 4 --steps 1e5")
    errors = "spectrum --count 3 --errors"
    assert ".gt" in cli("runs").out and "gamma_error" in cli(errors).out
    rows = cli.rows(errors)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert cli.rows(errors) == rows and ".gt" in cli("runs --format csv").out
    for words in "runs", errors:
        lines = cli(words).out.splitlines()
        assert max(map(len, lines)) <= 80, words
    value, error = map(float, lines[3].split()[3].split("±"))
    assert error == pytest.approx(rows[1]["modulus_error"], rel=0.05)
    assert value == pytest.approx(rows[1]["modulus"], abs=error / 10)


def test_reading_creates_no_store(cli):
    assert cli.rows("runs") == cli.rows("query disk_use") == cli.rows("runs --unfinished") == []
    cli("doctor")
    assert not list(Path().iterdir())


def test_the_store_comes_from_the_option_or_the_environment(cli, monkeypatch):
    monkeypatch.setenv("ULAMGRAPH_STORE", "third")
    for words in (
        "ingest --map cat --M 3 --store first",
        "--store second ingest --map cat --M 3",
        "ingest --map cat --M 3",
    ):
        cli(words)
    assert sorted(path.name for path in Path().iterdir()) == ["first", "second", "third"]


def test_text_stays_text_in_spreadsheets_and_terminals(cli):
    query = "SELECT '=1+1' AS \"@a\", -2 AS b, '-0.5,1' AS c, chr(27) || '[2J' AS d"
    assert list(csv.reader(io.StringIO(cli("sql --format csv", query).out))) == [
        ["'@a", "b", "c", "d"],
        ["'=1+1", "-2", "-0.5,1", "\x1b[2J"],
    ]
    assert "\x1b" not in cli("sql", query).out


def test_help_loads_nothing_heavy():
    code = "import sys; from ulamgraph.cli.main import run; run(['--help']); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "typer" in loaded
    assert not {"numpy", "numba", "scipy", "graph_tool", "matplotlib", "duckdb"} & set(loaded)


def test_the_catalog_loads_no_pandas_and_hooks_no_import(cli):
    cli("ingest --map cat --M 3")
    code = """import sys, ulamgraph as ug
run = ug.Store().ingest("cat", M=4)
assert run.analyse(ug.links, engine="scipy").mean == run.analyse(ug.links).mean == 4
assert ug.Store().sql("FROM runs") and "pandas" not in sys.modules
assert not any("ulamgraph" in type(finder).__module__ for finder in sys.meta_path)"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_broken_graph_tool_gives_the_same_numbers_and_one_line(cli):
    cli("ingest --map cat --M 11")
    Path("graph_tool.py").write_text("raise ImportError('_ARRAY_API not found')")
    done = subprocess.run(
        [*PROGRAM, "erdos", "--format", "csv"], capture_output=True, text=True, check=True
    )
    assert sum("graph-tool" in line for line in done.stderr.splitlines()) == 1
    [row] = csv.DictReader(io.StringIO(done.stdout))
    assert row["engine"] == "scipy"
    assert float(row["mean"]) == cli.rows("erdos --hub 0,0")[0]["mean"]
    refused = subprocess.run([*PROGRAM, "smallworld"], capture_output=True, text=True)
    assert refused.returncode == 2 and "needs graph-tool" in refused.stderr


NO_DELAY = "from ulamgraph.cli import display; display._DELAY = 0"


def test_progress_shows_on_a_terminal_only():
    environment = os.environ | {"TERM": "xterm"}
    words = [*PROGRAM, "ingest", "--M", "20", "--steps", "1e12"]
    ours, theirs = pty.openpty()
    with subprocess.Popen(words, stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        while b"left" not in shown:
            shown += os.read(ours, 4096)
        process.kill()
    os.close(ours)
    assert b"steps/s" in shown
    # With no delay, a bar would show in the shortest run.
    piped = launch("ingest --M 20 --steps 2e7", prelude=NO_DELAY, env=environment)
    assert (piped.communicate()[1], piped.returncode) == ("", 0)
