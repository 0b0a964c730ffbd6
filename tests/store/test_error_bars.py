"""Errors of stored runs: recorded, recalled, and counted again only when they must be."""

import math
import tarfile
from pathlib import Path

import numpy as np
import pytest
from support import faults

import ulamgraph as ug
from ulamgraph.estimators.resampling import system_groups

pytestmark = pytest.mark.usefixtures("open_catalog")


@pytest.fixture
def recounts(monkeypatch):
    """The size of each run whose orbits are followed again."""
    sizes, split = [], system_groups.split_orbits

    def noting(network, *arguments):
        sizes.append(network.spec.M)
        return split(network, *arguments)

    monkeypatch.setattr(system_groups, "split_orbits", noting)
    return sizes


def test_errors_are_recorded_and_shown_only_when_asked_for(cli, store, recounts):
    cli("ingest --M 10 --steps 1e5")
    plain = cli.rows("spectrum --count 3")
    assert not recounts and not any("error" in name for name in plain[0])
    rows = cli.rows("spectrum --count 3 --errors")
    assert list(rows[0])[:5] == ["rank", "re", "re_error", "im", "im_error"]
    assert cli.rows("spectrum --count 3 --errors") == rows
    assert cli.rows("spectrum --count 3") == plain
    for question in (
        "stationary",
        "hitting --target 0.8,0.4",
        "committor --source 0,0 --target 0.8,0.4",
    ):
        assert "probability_error" in cli.rows(f"{question} --errors --cells")[0]
    assert recounts == [10]
    [recorded] = store.sql("SELECT gamma_1_error FROM spectrum")
    assert recorded["gamma_1_error"] == rows[1]["gamma_error"] > 0


def test_damaged_groups_are_counted_again_and_go_with_their_run(cli, store, recounts):
    run = store.ingest("standard", M=10, steps=10**5)
    first = run.analyse(ug.stationary, errors=True)
    [path] = store.path.glob("groups/*.npz")
    path.write_bytes(path.read_bytes()[:-200])
    assert len(faults(store)) == 1
    again = store.run().analyse(ug.stationary, errors=True, recompute=True)
    assert (again.entropy_error, recounts) == (first.entropy_error, [10, 10])
    assert not faults(store)
    cli(f"rm {run.run_id}")
    assert not path.exists()


def test_compare_counts_each_family_once_and_combines_its_seeds(cli, store, recounts):
    words = "--K 7 --M 12 --min-M 6 --steps 1e5 --seed 1 --seed 2 --no-exponents --no-plot"
    rows = cli.rows(f"compare {words} --errors --engine scipy")
    assert recounts == [12, 12]
    for row in rows:
        each = [run.analyse(ug.spectrum, count=2, errors=True) for run in store.runs(M=row["M"])]
        assert row["gamma_1_error"] == math.hypot(*(one.gamma_1_error for one in each)) / 2


def test_data_is_found_again_or_its_loss_is_named(cli, store):
    np.save("walk.npy", (np.random.default_rng(0).random(5000) < 0.1).cumsum() % 2)
    cli("ingest walk.npy --labels")
    Path("walk.npy").rename("moved.npy")
    refused = cli.attempt("stationary --errors")
    assert refused.status and "walk.npy is gone" in refused.err
    compared = ug.compare(store.runs(), errors=True, engine="scipy")
    assert compared.rows[0]["gamma_1"] > 0 and compared.rows[0]["gamma_1_error"] is None
    assert sum("is gone" in note for note in compared.notes) == 1
    cli("ingest moved.npy --labels")
    assert cli.rows("stationary --errors")[0]["max_error"] > 0
    assert cli.rows("timescales --lags 2 --count 1 --errors")[0]["timescale_error"] > 0


def test_a_released_run_gets_errors_or_the_reason_why_not():
    with tarfile.open(Path(__file__).with_name("released") / "format-1.tar.xz") as packed:
        packed.extraction_filter = getattr(tarfile, "data_filter", None)
        packed.extractall()
    for run in ug.Store().runs():
        if run.path is None:
            assert run.analyse(ug.erdos, errors=True).mean_error == 0
        elif run.spec.map in ("graph", "data") or run.spec.source:
            with pytest.raises(ug.InputError, match="Error bars need"):
                run.analyse(ug.stationary, errors=True)
        else:
            error = run.analyse(ug.stationary, errors=True).entropy_error
            assert error == 0 if run.spec.method == "exact" else error > 0
