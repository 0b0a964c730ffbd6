"""What goes into a page. These need no browser."""

import base64
import itertools
import json
import re
import shlex
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from support import from_matrix, random_chain

import ulamgraph as ug
from ulamgraph.page import layers, packing, timeout
from ulamgraph.page.layout import layout

pytestmark = pytest.mark.usefixtures("open_catalog")


def data_of(page):
    return json.loads(re.search('<script id="data".*?>(.*?)</script>', page.html)[1])


def floats(packed):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(packed["text"])), np.uint8)
    rows = planes.reshape(packed["width"], -1).T
    return np.pad(rows, [(0, 0), (0, 8 - packed["width"])]).copy().view(">f8").ravel()


def values_of(page, name):
    return floats(
        next(layer for layer in data_of(page)["layers"] if layer["name"] == name)["values"]
    )


def noise(n=500, n_axes=2):
    return np.random.default_rng(0).random((n, n_axes))


@pytest.mark.parametrize(("width", "accuracy"), [(3, 1.3e-4), (4, 5e-7)])
def test_rounded_floats_keep_their_range(width, accuracy):
    values = np.append(np.geomspace(1e-300, 1e300, 20_001), [np.nan, np.inf, 0, -1 / 3])
    packed = packing.floats(values, width)
    assert packed["width"] == width
    np.testing.assert_allclose(floats(packed), values, rtol=accuracy)


def test_a_stored_halving_is_shown_with_the_fine_results_merged(store):
    store.ingest(ug.Data(noise(5000)), M=16, min_M=8)
    run = store.run(M=16)
    rank = run.analyse(ug.pagerank).cells["pagerank"]
    time = run.analyse(ug.hitting, target=(0.5, 0.5)).cells["time_if_hit"]
    label = run.analyse(ug.sets).cells["label"]
    before = store.sql("FROM analyses")
    page = ug.view(run, modes=0, max_mb=0.015)
    assert page.n_nodes == 64 and "at 8x8 cells" in page.notes[0]

    def blocks(values):
        return values.reshape(8, 2, 8, 2).swapaxes(1, 2).reshape(64, 4)

    assert values_of(page, "pagerank") == pytest.approx(blocks(rank).sum(axis=1))
    assert values_of(page, "hitting, target 0.5,0.5") == pytest.approx(blocks(time).mean(axis=1))
    assert ((blocks(label) == values_of(page, "sets")[:, None]).sum(axis=1) >= 2).all()
    assert store.sql("FROM analyses") == before


def test_each_result_with_a_value_for_every_cell_is_a_layer(store):
    run = store.ingest(ug.Data(noise(n_axes=1)), M=5)
    run.analyse(ug.links)
    coherent = run.analyse(ug.coherent)
    flux = run.analyse(ug.flux, source=0.1, target=0.9)
    page = ug.view(run, [ug.sets(run.network), ug.sets(run.network, 3)], modes=0)
    wanted = {
        "sets 2": ug.sets(run.network, 3).cells["label"],
        "coherent: start": coherent.cells["start_label"],
        "coherent: end": coherent.cells["end_label"],
        "flux, source 0.1, target 0.9": flux.cells["reactive_density"],
    }
    assert page.layers == ("sets", *wanted, "stationary")
    for name, values in wanted.items():
        assert values_of(page, name).tolist() == values.tolist()


def test_the_finer_file_is_not_read_where_a_halving_is_stored(store):
    store.ingest("cat", M=8, min_M=4)
    store.run(M=8).path.unlink()
    assert ug.view(store.run(M=8), modes=0, max_mb=0.004).n_nodes == 48


def test_results_that_are_out_of_date_are_not_drawn(store):
    run = store.ingest(ug.Data(noise()), M=4)
    run.analyse(ug.sets)
    with store._catalog.writing() as connection:
        connection.exec_driver_sql("UPDATE analyses SET revision = 0")
    page = ug.view(run, modes=0)
    assert page.layers == ("stationary",) and "result of sets is left out" in page.notes[0]


def test_a_conjugate_pair_shows_both_parts_of_its_mode():
    matrix = 0.3 * np.eye(3) + 0.7 * np.roll(np.eye(3), 1, axis=1)
    page = ug.view(from_matrix(matrix))
    first = data_of(page)["eigenvalues"][1]
    mode = values_of(page, "mode 1") - 1j * values_of(page, "mode 2")
    assert np.linalg.norm(mode) == pytest.approx(1)
    assert mode @ matrix == pytest.approx(complex(first["re"], first["im"]) * mode)


def test_layers_that_fail_or_take_too_long_are_left_out(monkeypatch):
    page = ug.view(ug.build(ug.Data([0, 1, 2], labels=True)))
    assert page.layers == () and all("No path" in note for note in page.notes)

    network = from_matrix(random_chain(1200, seed=0))
    # A clock that is late from its third reading on, which only a solver at work makes.
    monkeypatch.setattr(timeout, "time", SimpleNamespace(monotonic=itertools.count().__next__))
    page = ug.view(network, max_seconds=2)
    assert "mode 1" not in page.layers and "needs more than 2 s" in page.notes[-1]

    def broken(*_, **__):
        raise np.linalg.LinAlgError("It did not converge.")

    monkeypatch.setattr(layers, "spectrum", broken)
    page = ug.view(from_matrix(random_chain(5, seed=0)))
    assert page.layers == ("stationary",)
    assert page.notes == ("The modes are left out. It did not converge.",)


@pytest.mark.parametrize(
    "words",
    [
        "--K 7+2pi --M 10 --steps 12345 --seed 3 --no-fold",
        "--map cat --L 2 --M 5 --fold",
        "--map henon --M 8x4 --method cells --samples 9 --min-M 2 --bounds -2:2,-1:1",
        "d.csv --M 3 --lag 2 --columns b,a --periodic a --bounds 0:1,0:1 --fill -9",
        "d.csv --clusters 4 --seed 2",
        "d.csv --M 3 --bounds 0:0.5,0:1 --outside",
        "m.npy --matrix",
    ],
)
def test_the_command_on_the_page_makes_the_same_run(cli, store, words):
    np.savetxt("d.csv", noise(), delimiter=",", header="a,b", comments="")
    np.save("m.npy", random_chain(4, seed=0))
    run_id = min(cli.rows(f"ingest {words}"), key=lambda row: row["n_nodes"])["run_id"]
    page = ug.view(store.run(run_id), modes=0, max_seconds=0)
    ingest, view = data_of(page)["about"]["commands"]
    assert run_id in [
        row["run_id"] for row in cli.rows("", *shlex.split(ingest, comments=True)[1:])
    ]
    assert view == f"ulamgraph view {run_id}"
    assert str(Path.cwd()) not in page.html


@pytest.mark.parametrize("n", [12, 450])
def test_a_layout_keeps_groups_together_and_nodes_apart(n):
    group = np.arange(n) % 3
    matrix = np.where(group[:, None] == group, 1, 1e-6 * (np.arange(n) < 3))
    gaps = squareform(pdist(layout(from_matrix(matrix / matrix.sum(axis=1, keepdims=True)))))
    np.fill_diagonal(gaps, np.inf)
    assert (group[gaps.argmin(axis=1)] == group).mean() > 0.99
    assert gaps.min() > 0.1 / np.sqrt(n)


def test_what_cannot_be_shown_is_refused_and_nothing_is_written(cli):
    for ingest, view, why in [
        ("--implicit", "", "is implicit"),
        ("", "--max-mb 0.001", "cannot be halved; build it with fewer cells, or raise --max-mb"),
        ("", "--out data.csv", "end in .html"),
        ("", "--out nowhere/page.html", "no folder"),
        ("", "--hub 9,9", "off the grid"),
        ("", "--modes -1", "--modes must be at least 0"),
    ]:
        cli(f"ingest --map cat --M 5 {ingest}")
        outcome = cli.attempt(f"view {view}")
        assert outcome.status == 2 and why in outcome.err
    assert [path.name for path in Path().iterdir()] == ["ulamgraph-data"]
    small, other = (from_matrix(random_chain(n, seed=0)) for n in (4, 5))
    with pytest.raises(ug.InputError, match="another network"):
        ug.view(small, [ug.sets(other)])
    with pytest.raises(ug.InputError, match="cannot be a layer"):
        ug.view(small, [ug.links(small)])


def test_a_result_that_cannot_be_merged_is_left_out(store):
    """The halving of this fold keeps a middle row whole, half of which the finer run lacks."""
    store.ingest(ug.CatMap(L=1), M=10, min_M=5, fold=True)
    run = store.run(M=10)
    run.analyse(ug.pagerank)
    page = ug.view(run, modes=0, max_mb=0.001)
    assert page.n_nodes == store.run(M=5).n_nodes
    assert "pagerank is left out" in page.notes[-1]
