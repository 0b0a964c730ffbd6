import math
from pathlib import Path

import numpy as np
import pytest
from support import assert_same, snapshot

import ulamgraph as ug

pytestmark = pytest.mark.usefixtures("open_catalog")

SQUARE = [(0, 1), (0, 1)]


def standard(x, p, K):
    p += K / (2 * math.pi) * math.sin(2 * math.pi * x)
    return x + p, p


def open_baker(x, y):
    third = int(3 * x)
    return (2.0, y) if third == 1 else (3 * x - third, (y + third) / 3)


def test_the_logistic_map_has_the_arcsine_density():
    network = ug.build(ug.LogisticMap(r=4), M=100, steps=10**7)
    exact = np.diff(2 / np.pi * np.arcsin(np.sqrt(np.linspace(0, 1, 101))))
    assert ug.stationary(network).cells["probability"] == pytest.approx(exact, rel=0.02)


def test_an_orbit_that_falls_onto_zero_is_noticed(caplog):
    network = ug.build(ug.LogisticMap(r=4), M=50, steps=10**5, trajectories=1, start=0.5)
    assert "exactly periodic" in caplog.text
    assert network.visits[0] < 0.12 * 10**5  # The arcsine law gives it 0.09.


def test_a_users_standard_map_agrees_with_the_built_in_one():
    own = ug.build(standard, params={"K": 7}, bounds=SQUARE, periodic=["x", 1], M=20, steps=10**7)
    built_in = ug.build(ug.StandardMap(7), M=20, steps=10**7, fold=False)
    distance = abs(own.to_scipy() - built_in.to_scipy()).sum(axis=1)
    assert own.grid == built_in.grid
    assert distance.mean() < np.sqrt(2 * 18 / np.median(own.visits))


def test_an_open_baker_map_has_its_exact_escape_rate():
    network = ug.build(open_baker, bounds=SQUARE, M=9, method="cells", samples=300)
    assert ug.spectrum(network, 1).escape_rate == pytest.approx(math.log(3 / 2), abs=1e-12)
    assert ug.stationary(network).escape_rate == pytest.approx(math.log(3 / 2), abs=1e-12)
    assert ug.evolve(network, 8, start=(0.01, 0.01)).steps["mass"][-1] == pytest.approx(
        (2 / 3) ** 6
    )


def test_trajectories_record_escape_too():
    network = ug.build(open_baker, bounds=SQUARE, M=9, steps=10**6)
    assert network.visits.sum() == 10**6
    assert ug.spectrum(network).escape_rate == pytest.approx(math.log(3 / 2), abs=0.01)


@pytest.mark.parametrize("options", [{"steps": 300_001}, {"method": "cells", "samples": 7}])
def test_threads_do_not_change_the_counts(options):
    assert_same(*(ug.build(ug.HenonMap(), M=60, threads=threads, **options) for threads in (1, 3)))


def test_memory_follows_the_attractor_and_not_the_grid():
    network = ug.build(ug.HenonMap(), M=10**6, steps=10**5)
    assert network.n_nodes <= 10**5 + 128
    assert network.lost is None


def test_a_rotation_in_four_dimensions_moves_each_cell_by_one():
    network = ug.build(
        lambda a, b, c, d: (b, c, d, a + 0.25),
        bounds=SQUARE * 2,
        periodic=[3],
        M=4,
        method="cells",
        samples=5,
    )
    a, b, c, d = network.grid.indices(network.cells)
    assert np.array_equal(
        network.links.indices, network.grid.number(np.array([b, c, d, (a + 1) % 4]))
    )


@pytest.mark.parametrize(
    "body, message",
    [
        ("    y += 1\n    return open(x), y", "line 3"),
        ("    return x", "must return 2"),
        ("    return x, y, x", "must return 2"),
        ("    return (x - 2) ** 0.5, y", r"NaN.* x=0\.\d+, y=0\.\d+"),
        ("    return x +", "line 2"),
        ("    if x > 0.5:\n        return x, y", "without a return"),
    ],
)
def test_a_bad_function_is_explained(store, body, message):
    Path("bad.py").write_text(f"def step(x, y):\n{body}\n")
    with pytest.raises(ug.InputError, match=message):
        store.ingest("bad.py:step", bounds=SQUARE, M=4, steps=1000)
    assert not snapshot(store.path)


def test_the_source_is_kept_and_never_run_again(store, cli):
    text = (
        "open('ran', 'a').write('x')\nSHIFT = {}\ndef step(x, a):\n    return (a * x + SHIFT) % 1\n"
    )
    Path("own.py").write_text(text.format(0.1))
    first = store.ingest("own.py:step", params={"a": 3}, bounds=[(0, 1)], M=10, steps=1000)
    Path("own.py").write_text(text.format(0.2))
    second = store.ingest("own.py:step", params={"a": 3}, bounds=[(0, 1)], M=10, steps=1000)
    assert first.run_id != second.run_id
    Path("ran").unlink()
    for command in "erdos", "spectrum", "compare", "doctor":
        cli(command)
    assert cli.rows(f"show {first.run_id}")[0]["source"] == text.format(0.1)
    assert not Path("ran").exists()


def test_a_file_selects_only_its_own_runs(store):
    for name, slope in ("a", 2), ("b", 3):
        Path(f"{name}.py").write_text(f"def step(x):\n    return {slope} * x\n")
        store.ingest(f"{name}.py:step", bounds=(0, 1), periodic=[0], M=6, method="cells")
    assert [store.run(map=f"{name}.py:step").n_links for name in "ab"] == [12, 18]
    assert len(store.runs(map="step")) == 2


def test_closures_over_different_values_are_different_runs(store):
    def shift(amount):
        return lambda x: x + amount

    runs = [
        store.ingest(shift(a), bounds=[(0, 1)], periodic=[0], M=4, method="cells")
        for a in (0.25, 0.5)
    ]
    assert [run.network.links.indices[0] for run in runs] == [1, 2]
