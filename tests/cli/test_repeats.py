"""No option that is given twice is silently dropped."""

import math
import re
from pathlib import Path

import pytest
import typer

import ulamgraph as ug
from ulamgraph.cli.display import reporting
from ulamgraph.cli.main import app
from ulamgraph.cli.options import parsing

pytestmark = pytest.mark.usefixtures("open_catalog")
PROGRAM = typer.main.get_command(app)
CHANGE_NO_RESULT = [
    "--store",
    "--format",
    "--threads",
    "--scheduler",
    "--checkpoint-every",
    "--plot",
    "--out",
]


@pytest.mark.parametrize("name", PROGRAM.commands)
def test_every_single_valued_option_of_every_command(name, capsys):
    """The words are only parsed, and no command runs."""
    command = PROGRAM.commands[name]

    def parse(*words):
        required = [
            "x" if parameter.param_type_name == "argument" else f"{parameter.opts[0]}=2"
            for parameter in command.params
            if parameter.required
        ]
        with reporting():
            values = command.make_context(name, [*required, *words]).params
        return values, capsys.readouterr().err

    for option in command.params:
        if option.param_type_name != "option" or option.multiple:
            continue
        flag, alias = option.opts[0], option.opts[-1]
        if option.is_flag:
            assert parse(flag, flag) == parse(flag)
            for opposite in option.secondary_opts:
                with pytest.raises(ug.InputError, match=f"{flag} or {opposite}"):
                    parse(opposite, flag)
            continue
        first, last = ("csv", "json") if flag == "--format" else ("1", "2")
        once = parse(flag, last)
        assert parse(flag, last, alias, last) == once and not once[1]
        if flag in CHANGE_NO_RESULT:
            values, warning = parse(f"{flag}={first}", alias, last)
            assert values == once[0] and warning.startswith(f"Warning: {flag} ")
        else:
            with pytest.raises(ug.InputError, match=f"^{flag} .* (1 and 2|2 and 1)"):
                parse(f"{flag}={first}", alias, last)


@pytest.mark.parametrize(
    "words, cause",
    [
        ("ingest --map cat --M 3 --map henon", "--map takes one value"),
        ("runs --K 5 --param K=7", "parameter K one value"),
        ("runs --param a=1 --param a=2", "parameter a one value"),
        ("runs --M 4 --param M=5", "give --M"),
        ("sql SELECT($a) --param a=1 --param a=2", "--param a takes one"),
        ("sql SELECT($a) --param a=1 --param A=2", "--param a takes one"),
        ("query erdos_scaling --param K=5 --param K=7", "--param K takes one"),
        ("compare --plot a.png --no-plot", "--plot or --no-plot"),
        ("lyapunov --map henon --param a=1 --param a=1j+", "0.3+0.1j"),
    ],
)
def test_values_that_contradict_each_other_exit_2(cli, words, cause):
    outcome = cli.attempt(words)
    assert (outcome.status, outcome.out) == (2, "") and cause in outcome.err


def test_the_same_value_may_be_spelt_twice(cli):
    assert len(cli.rows("ingest --map cat --L 3 --param L=3.0 --M 4 --min-M 4 --min-M 2^2")) == 1
    assert len(cli.rows("runs --L 3 --param L=3")) == 1
    assert list(cli.rows("sql SELECT($a) --param a=7 --param a=7")[0].values()) == [7]


@pytest.mark.parametrize("words", ["--store a --store b {}", "--store a {} --store b"])
def test_the_last_store_wins_with_a_warning(cli, words):
    assert "Warning: --store" in cli(words.format("ingest --map cat --M 3")).err
    assert [path.name for path in Path().iterdir()] == ["b"]


def test_lyapunov_labels_a_result_for_each_value(cli):
    """The logistic map's fixed point 1 - 1/r has the slope 2 - r."""
    words = "lyapunov --map logistic --steps 1e4 --threads 1 --param r=2.5"
    expected = {2.5: math.log(0.5), 2.8: math.log(0.8)}
    rows = cli.rows(f"{words} --param r=2.8")
    assert {row["r"]: row["exponent"] for row in rows} == pytest.approx(expected)
    assert [rows[0]] == [{"r": 2.5} | row for row in cli.rows(words)]
    shown = re.findall(
        r"^r=(.*)\n(?:.*\n){1,2} *1 +(\S+)", cli(f"{words} --param r=2.8").out, re.MULTILINE
    )
    assert {float(r): float(value) for r, value in shown} == pytest.approx(expected)
    assert cli(words).out.split()[:3] == ["rank", "exponent", "error"]


def test_parameters_may_be_complex_or_true_or_false():
    sweep = parsing.settings([], [], ["c=0.3 - 1e-1j", "flag=True", "flag=1", "flag=false"])
    assert [repr(setting["flag"]) for setting in sweep] == ["True", "1.0", "False"]
    assert sweep[0]["c"] == complex(0.3, -0.1)
