import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats

import ulamgraph as ug
from ulamgraph.analysis.lyapunov import exponents
from ulamgraph.estimators import build, examination
from ulamgraph.estimators.plan import Plan
from ulamgraph.store import graphfile, journal
from ulamgraph.study.contrast import contrast

pytestmark = pytest.mark.usefixtures("open_catalog")


def test_the_demo_agrees_with_the_reference_and_repeats_from_the_catalog(cli, monkeypatch):
    rows = cli.rows("compare --K 7 --K 7+2pi --steps 2e9")
    assert [row["M"] for row in rows] == [25, 25, 50, 50, 100, 100, 200, 200, 400, 400]
    for row, (nodes, mean, most, second) in zip(
        rows[-2:], [(79999, 6.15, 18, 0.9269), (80000, 5.34, 32, 0.8970)], strict=True
    ):
        assert (row["n_nodes"], row["links_max"]) == (nodes, most)
        assert row["erdos_mean"] == pytest.approx(mean, abs=0.02)
        assert math.exp(-row["gamma_1"] / 2) == pytest.approx(second, abs=0.002)
    monkeypatch.delattr(graphfile, "read")
    monkeypatch.delattr(exponents, "Study")
    slopes = [
        fit
        for fit in cli.rows("compare --K 7 --K 13.28 --fits --no-plot")
        if fit["law"] == "erdos_log"
    ]
    for fit, h in zip(slopes, (1.277, 1.900), strict=True):
        assert abs(fit["h"] - h) < 3 * fit["h_error"] + 5e-4 < 0.003
        assert fit["ratio"] == pytest.approx(fit["value"] * h, rel=2e-3)
        assert fit["theory"] == 1 / math.log(fit["K"] / 2)
    again = cli("compare --K 7 --K 13.28")
    assert max(map(len, again.out.splitlines())) <= 80
    laws, said = " ".join(again.out.split()), again.out.split("\n\n")[-1].replace("\n", " ")
    assert len(again.out.splitlines()) <= 35 and "erdos_" not in laws
    formulas = [f"N_E = {fit['intercept']:.3g} + {fit['value']:.3g} ln N_d" for fit in slopes]
    all_laws = " ".join(cli("compare --K 7 --K 13.28 --fits").out.split())
    assert f"as a logarithm {' '.join(formulas)}" in all_laws
    fits = {(fit["law"], fit["K"] == 7): fit for fit in ug.compare(ug.Store().runs()).fits}
    for is_7, slope, entropy in (True, 0.74, 1.54), (False, 0.51, 2.15):
        assert fits["distance_log", is_7]["value"] == pytest.approx(slope, abs=0.02)
        assert fits["distance_growth", is_7]["expected"] == pytest.approx(entropy, abs=0.02)
        assert fits["distance_growth", is_7]["ratio"] == pytest.approx(1, abs=0.03)
    near, far = rows[-1], rows[-2]
    assert f"M=400, {near['system']} is the smaller world" in said
    means = [f"{row['distance_mean']:.3g}" for row in (near, far)]
    assert "{} links between nodes against {}".format(*means) in said
    assert f"{near['system']} relaxes {near['gamma_1'] / far['gamma_1']:.3g} times" in said
    assert "compare.png" in again.err and Path(
        "ulamgraph-data/compare.png"
    ).read_bytes().startswith(b"\x89PNG")


def sized(system, M, mean, gamma=None, error=None):
    errors = {"erdos_mean_error": error, "gamma_1_error": error}
    return dict(system=system, M=M, n_nodes=M**2, erdos_mean=mean, gamma_1=gamma, **errors)


@pytest.mark.parametrize(
    "rows, words",
    [
        ([sized("a", 8, 3), sized("a", 4, 2)], "16 nodes to 64, the mean distance from the hub"),
        ([sized("a", 4, 3), sized("b", 8, 2)], "no size in common"),
        ([sized("a", 4, 2), sized("b", 4, 3), sized("b", 8, 1)], "M=4, a is the smaller"),
        ([sized("a", 4, 3), sized("b", 4, 2), sized("c", 4, 4)], "b is the smallest world"),
        ([sized("a", 4, 2, 0.1), sized("b", 4, 3, 0.4)], "b relaxes 4 times as fast as a"),
        ([sized("a", 4, 2, 1, 0.2), sized("b", 4, 2.3, 1.3, 0.2)], "alike in distance"),
        ([sized("a", 4, 2, 1, 0.2), sized("b", 4, 3, 1.3, 0.2)], "about equally fast"),
    ],
)
def test_the_sentence_claims_only_what_the_rows_show(rows, words):
    assert words in contrast(rows)


def test_many_systems_laws_fit_a_narrow_terminal(cli, monkeypatch):
    out = cli("compare --L 2 --L 3 --L 4 --M 5 --M 7 --no-exponents --no-plot --fits").out
    assert max(map(len, out.splitlines())) <= 80
    assert out.count("from one hub") > 1 and out.count("N_E = ") == 6
    monkeypatch.setenv("COLUMNS", "140")
    out = cli("compare --L 2 --L 3 --L 4 --M 5 --M 7 --no-exponents --no-plot --fits").out
    assert out.count("from one hub") == 1 and out.count("N_E = ") == 6


def test_the_figure_is_redrawn_only_when_its_rows_change(cli):
    notices = [cli(f"compare --map cat --L {L} --M 5").err for L in (2, 2, 3)]
    assert ["Saved the figure" in text for text in notices] == [True, False, True]


def test_fits_equal_scipys_regression(store):
    result = ug.compare(
        [store.ingest(ug.CatMap(3), M=M) for M in (29, 41, 59, 83)], exponents=False
    )
    fits = {fit["law"]: fit for fit in result.fits}
    size, mean = (
        np.log([row["n_nodes"] for row in result.rows]),
        [row["erdos_mean"] for row in result.rows],
    )
    for law, line in (
        ("erdos_log", stats.linregress(size, mean)),
        ("erdos_power", stats.linregress(size, np.log(mean))),
    ):
        assert (fits[law]["value"], fits[law]["error"]) == pytest.approx((line.slope, line.stderr))
    assert (
        fits["erdos_log"]["best"]
        == (fits["erdos_log"]["rms"] < fits["erdos_power"]["rms"])
        != fits["erdos_power"]["best"]
    )
    assert fits["growth"]["value"] == pytest.approx(math.log((3 + math.sqrt(5)) / 2), rel=0.03)
    assert (
        fits["gap_limit"]["theory"]
        == math.pi**2 / 27
        == pytest.approx(fits["gap_limit"]["value"], rel=0.05)
    )


def test_seeds_give_a_mean_and_a_standard_error(cli, store):
    cli("ingest --M 20 --steps 1e4 --seed 1 --seed 2 --seed 3")
    [row] = cli.rows("compare --K 7 --no-plot")
    means = [run.analyse(ug.erdos).mean for run in store.runs()]
    assert (row["n_runs"], row["erdos_mean"], row["erdos_mean_error"]) == pytest.approx(
        (3, np.mean(means), stats.sem(means))
    )
    assert "±" in cli("compare --no-plot").out


def test_like_is_lined_up_with_like_or_the_difference_is_named(cli):
    cli("ingest --K 5 --K 7 --M 20 --steps 1e4")
    cli("ingest --K 7 --K 9 --M 20 --steps 1e5")
    assert [row["steps"] for row in cli.rows("compare --K 5 --K 7 --no-plot")] == [10**4, 10**4]
    assert "differ" not in cli("compare --K 7 --K 9 --no-plot").err
    assert (
        "differ in steps: K=5 has 1e+04; K=9 has 1e+05" in cli("compare --K 5 --K 9 --no-plot").err
    )


def test_any_parameter_of_any_map(cli):
    Path("own.py").write_text("def step(x, slope):\n    return slope * x\n")
    words = "compare --map own.py:step --param slope=2.5 --param slope=3.5 --no-plot"
    rows = cli.rows(words + " --bounds 0:1 --periodic x --M 50 --steps 1e5")
    assert [(row["M"], row["slope"]) for row in rows] == [
        (25, 2.5),
        (25, 3.5),
        (50, 2.5),
        (50, 3.5),
    ]
    fits = [fit for fit in cli.rows(words + " --fits") if fit["law"] == "erdos_log"]
    assert [fit["h"] for fit in fits] == pytest.approx(np.log([2.5, 3.5]))
    assert cli.rows(words) == cli.rows("compare --map step --no-plot") == rows


def test_runs_that_are_stepped_otherwise_are_neither_reused_nor_merged(cli, monkeypatch):
    Path("own.py").write_text("import math\ndef step(x, t):\n    return math.sin(t - x)\n")

    def count(plan, *_):  # Only which runs are asked for matters here, and each would compile.
        return ug.Network(plan.spec.grid, np.arange(2), sparse.csr_array([[1, 1], [1, 1]])), 0.0

    monkeypatch.setattr(build, "count", count)
    monkeypatch.setattr(Plan, "batches", None)
    monkeypatch.setattr(examination, "_examine", lambda spec, *_: (spec, []))
    words = "--flow own.py --bounds 0:7 --M 2"
    ids, others = [], ["", "--t0 1", "--noise 0.1", "--tolerance 1e-3", "--math libm"]
    for other in "--tau 2", *(f"--tau 1 {other}" for other in others):
        [row] = cli.rows(f"compare {words} {other} --no-plot --no-gap")
        ids.append(row["run_id"])
        assert row["run_id"] == cli.rows(f"ingest {words} {other}")[0]["run_id"]
    rows = cli.rows("compare --flow own.py --no-plot --no-gap")
    assert len({row["system"] for row in rows}) == len(set(ids)) == 6
    assert [row["run_id"] for row in cli.rows("compare --math libm --no-plot")] == ids[-1:]


def shear(x, y):
    return 2 * x + y + 0.01, x + y


@pytest.mark.parametrize(
    "other, trait",
    [
        ({"periodic": [0]}, "periodic=x"),
        ({"M": (6, 12)}, "aspect=1:2"),
        ({"bounds": [(0, 1), (0, 2)]}, "bounds=0.0:1.0,0.0:2.0"),
        ({"start": (0.1, 0.2)}, "start=0.1,0.2"),
        ({"trajectories": 7}, ""),
    ],
)
def test_only_seeds_are_averaged(store, other, trait):
    usual = {"M": 6, "steps": 2000, "bounds": [(0, 1), (0, 1)], "periodic": [0, 1]}
    first, second = (store.ingest(shear, seed=seed, **usual) for seed in (0, 1))
    odd = store.ingest(shear, seed=2, **usual | other)
    result = ug.compare([first, second, first, odd], gap=False)
    rows = {row["run_id"]: row for row in result.rows}
    assert {key: row["n_runs"] for key, row in rows.items()} == {first.run_id: 2, odd.run_id: 1}
    if trait:
        assert rows[odd.run_id]["system"].endswith(trait) and len(result.finest) == 2
    else:
        assert "differ in trajectories" in result.notes[-1]


@pytest.mark.parametrize("stored", ["--M 8x16", "--M 8 --start 0.3,0.2"])
def test_a_run_of_another_shape_or_start_is_not_reused(cli, stored):
    cli(f"ingest --K 7 --steps 1e4 {stored}")
    [row] = cli.rows("compare --K 7 --steps 1e4 --M 8 --no-plot --no-gap")
    assert row["run_id"] == cli.rows("ingest --K 7 --steps 1e4 --M 8")[0]["run_id"]
    assert len({row["system"] for row in cli.rows("compare --K 7 --no-plot --no-gap")}) == 2


def test_a_run_with_other_periodic_axes_is_not_reused(cli):
    Path("own.py").write_text("def step(x):\n    return 1.5 * x\n")
    words = "--map own.py --bounds 0:1 --M 8 --method cells --samples 9"
    ids = [
        cli.rows(f"compare {words} {periodic} --no-plot --no-gap")[0]["run_id"]
        for periodic in ("--periodic x", "", "--periodic 0")
    ]
    assert ids[0] == ids[2] != ids[1] == cli.rows(f"ingest {words}")[0]["run_id"]


@pytest.mark.parametrize("size", ["", "--M 16x8 --min-M 16"])
def test_a_run_that_was_counted_wrongly_is_built_again(cli, store, size):
    right = ug.build(ug.CatMap(3), M=(16, 8))
    wrong = ug.Network(
        right.grid, right.cells, right.links, spec=replace(right.spec, revision=None)
    )
    store._folder.prepare()
    journal.commit(store._folder, [journal.save(store._folder, wrong, None)])
    with pytest.raises(ug.InputError, match="counted wrongly"):
        ug.compare(store.runs())
    for _ in range(2):
        rows = cli.rows(f"compare --L 3 {size} --no-plot --no-gap")
        assert [row["run_id"] for row in rows] == [right.spec.run_id]
    assert "is left out" in ug.compare(store.runs(), gap=False).notes[0]
