"""The cover against long plain orbits and closed forms, and its links against the cells method."""

import logging
import math
import pickle
from functools import cache

import cloudpickle
import numpy as np
import pytest
from support import assert_same, counts_of

import ulamgraph as ug
from ulamgraph.estimators.plan import make_plan
from ulamgraph.estimators.subdivision import cover
from ulamgraph.runtime import counting
from ulamgraph.runtime.checkpoint import Checkpoint, Progress


def covered(system=None, **options):
    return ug.build(system, method="subdivision", **{"samples": 4, "threads": 1} | options)


def orbits(step, starts, n_steps=300, burn_in=300):
    """Of a function that takes arrays, from starts with shape (ndim, n). One row a point."""
    points = [np.array(starts, float)]
    for _ in range(burn_in + n_steps):
        points.append(np.reshape(step(*points[-1]), points[0].shape))
    return np.hstack(points[burn_in:]).T


def assert_tight_cover(network, points, slack):
    visited = np.unique(network.grid.locate(points))
    assert np.isin(visited, network.cells).all()
    assert network.n_nodes <= slack * len(visited)


def cloud(*box):
    return [np.random.default_rng(axis).uniform(*side, 2000) for axis, side in enumerate(box)]


@cache
def henon(M):
    return covered("henon", M=M)


@pytest.mark.parametrize("M", [1024, 777, (1500, 131)])
def test_the_cover_holds_the_henon_attractor_and_little_else(M):
    points = orbits(lambda x, y: (1 - 1.4 * x * x + y, 0.3 * x), cloud((0, 0.1), (0, 0.1)))
    assert_tight_cover(henon(M), points, 2)
    saddle = (-0.7 - math.sqrt(0.49 + 5.6)) / 2.8
    assert henon(M).grid.locate([saddle, 0.3 * saddle]) in henon(M).cells


def test_the_links_are_those_of_the_cells_method_and_the_rest_is_lost():
    network = covered("henon", M=200, seed=3, samples=30, threads=3)
    inside, expected = set(network.cells.tolist()), {}
    whole = ug.build("henon", M=200, seed=3, samples=30, method="cells")
    for (source, target), count in counts_of(whole).items():
        if source in inside:
            link = source, target if target in inside else -1
            expected[link] = expected.get(link, 0) + count
    assert counts_of(network) == expected


def test_the_henon_attractor_is_closed_and_its_density_has_error_bars():
    assert ug.attractors(henon(1024)).n_closed == 1
    runs = [covered("henon", M=300, samples=20, seed=seed) for seed in range(6)]
    scatter = np.std([ug.stationary(run).entropy for run in runs], ddof=1)
    assert scatter / 3 < ug.stationary(runs[0], errors=True).entropy_error < 3 * scatter


def test_it_resumes_and_travels_to_workers_whatever_the_threads(tmp_path):
    def batches():
        return make_plan("henon", M=1024, method="subdivision", samples=4).batches

    first, checkpoint = batches(), Checkpoint(tmp_path / "checkpoint.npz")
    first.prepare(3)
    states, counter = first.start(), pickle.loads(cloudpickle.dumps(first)).counter(2)
    counter.advance(states, 1001)
    checkpoint.save(first, Progress(states, 1001, [counter.network()], seconds=7))
    resumed, earlier = counting.run(batches(), 0, 2, None, checkpoint)
    assert earlier == 7
    assert_same(resumed, henon(1024))


def skew(x, y, stretch):
    """It expands x round a circle, and jumps in y where x passes 0.3."""
    return stretch * x, 0.2 * y + 0.7 * (x > 0.3) + 0.2 * x * (1 - x)


@pytest.mark.parametrize("stretch", [3, 243])
def test_a_strong_stretch_and_a_jump_on_a_cylinder(stretch):
    options = {"params": {"stretch": stretch}, "bounds": [(0, 1), (0, 1)], "periodic": ["x"]}
    points = orbits(lambda x, y: skew(x % 1, y, stretch), cloud((0, 1), (0, 1)), burn_in=30)
    assert_tight_cover(covered(skew, M=(81, 301), **options), points, 1.6)


def cusp(x):
    return 1 - 1.98 * abs(x) ** 0.5


def test_the_cover_reaches_the_tip_of_a_cusp():
    network = covered(cusp, bounds=(-1, 1.1), M=100_001)
    attractor = np.linspace(cusp(1), cusp(0), 10**6)
    assert_tight_cover(network, attractor, 1.02)


def tent(x):
    return 3 * min(x, 1 - x)


def test_a_repeller_keeps_its_cantor_set_and_its_escape_rate(caplog):
    with caplog.at_level(logging.INFO, "ulamgraph"):
        network = covered(tent, bounds=(0, 1), M=3**12, samples=30)
    cantor = np.zeros(1, int)
    for _ in range(12):
        cantor = np.concatenate([3 * cantor, 3 * cantor + 2])
    assert_tight_cover(network, (cantor + 0.5) / 3**12, 4)
    density = ug.stationary(network)
    assert density.escape_rate == pytest.approx(math.log(3 / 2), rel=1e-8)
    assert "counts as an escape" in caplog.text
    assert any("counts as an escape" in note for note in density.notes)


def test_fixed_points_on_the_edges_of_cells_in_a_grid_beyond_any_memory():
    network = covered(ug.LogisticMap(r=2), M=2**40)
    assert {0, 2**39 - 1, 2**39} <= set(network.cells.tolist())
    assert network.n_nodes < 8


def test_several_attractors_of_a_flow_with_short_steps():
    network = covered(flow=lambda x: math.sin(math.pi * x), tau=1e-4, bounds=(-3.5, 3.5), M=1001)
    assert_tight_cover(network, np.arange(-3.0, 4), 3)


def test_the_cover_holds_the_lorenz_attractor():
    def step(*point):  # Runge and Kutta's classical formula.
        def velocity(x, y, z):
            return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]) / 100

        a = velocity(*point)
        b = velocity(*(point + a / 2))
        c = velocity(*(point + b / 2))
        return point + (a + 2 * b + 2 * c + velocity(*(point + c))) / 6

    points = orbits(step, cloud((-9, 9), (-9, 9), (9, 40)), burn_in=500)
    assert_tight_cover(covered(flow="lorenz", tau=0.2, M=50), points, 4)


def spike(x):
    """All goes to 0.3, but for a spike there that is too narrow for the first levels to see."""
    return 0.3 + 0.5 * max(0.0, min(1.0, 2 - abs(x - 0.3) / 2e-6))


def test_a_cell_that_a_coarse_level_lost_grows_back(monkeypatch):
    def has_cycle():
        network = covered(spike, bounds=(0, 1), M=2**22)
        return np.isin(network.grid.locate([0.3, 0.8]), network.cells).all()

    monkeypatch.setattr(cover, "_FIRST_CELLS", 64)
    assert has_cycle()
    monkeypatch.setattr(cover, "_find_lost_cells", lambda _, kept, *__: (kept[:0], False))
    assert not has_cycle()


@pytest.mark.parametrize(("name", "M"), [("standard", 15), ("cat", 5)])
def test_a_folded_map_that_keeps_areas_is_covered_whole(name, M):
    options = {"M": M, "fold": True, "samples": 20}
    assert_same(covered(name, **options), ug.build(name, method="cells", **options))


def test_what_cannot_be_covered_is_refused():
    with pytest.raises(ug.InputError, match="no invariant set"):
        covered("henon", params={"a": -1}, M=64)
    with pytest.raises(ug.InputError, match="with noise there is no bound"):
        covered("henon", noise=0.01)


def test_the_command_stores_halvings(cli, store, open_catalog):
    rows = cli.rows("ingest --map henon --method subdivision --M 1024 --samples 4 --min-M 512")
    assert [row["M"] for row in rows] == [1024, 512]
    assert_same(store.run(M=512).network, henon(1024).coarsen())
