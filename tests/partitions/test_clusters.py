"""Voronoi cells and k-means, against brute force and scikit-learn."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.path import Path as Outline
from sklearn.cluster import KMeans
from support import assert_same, counts_of

import ulamgraph as ug
from ulamgraph.partitions import kmeans
from ulamgraph.partitions.outlines import signed_area
from ulamgraph.partitions.reservoir import draw
from ulamgraph.partitions.voronoi import Voronoi

pytestmark = pytest.mark.usefixtures("open_catalog")


def squares(points, sites, periods=0):
    gaps = abs(points[:, None] - sites)
    turned = gaps % np.where(periods, periods, 1)
    return (np.where(periods, np.minimum(turned, periods - turned), gaps) ** 2).sum(axis=2)


def centres(network):
    return network.grid.centres(range(network.grid.n_cells))


def data(points, **options):
    return ug.Data({f"x{i}": column for i, column in enumerate(points.T)}, **options)


@pytest.mark.parametrize("periodic", [(0,), (1, 0), (0, 0, 0), (1, 0, 1, 0, 0), (0,) * 19])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_both_searches_find_the_nearest_centre(periodic, offset):
    random, ndim = np.random.default_rng(1), len(periodic)
    sites = offset + 4 * random.random((37, ndim))
    sites[1] = sites[0] + 1e-6  # Too close for single precision to tell apart.
    cells = Voronoi(tuple(map(str, range(ndim))), ((offset, offset + 4),) * ndim, periodic, sites)
    points = offset + 4 * random.random((1001, ndim))
    points += 4 * random.integers(-2, 3, points.shape) * periodic
    expected = squares(points, sites, 4 * np.array(periodic)).argmin(axis=1)
    points[0, -1], points[1, -1], expected[:2] = np.nan, offset + 5, -1
    assert cells.locate(points).tolist() == expected.tolist()
    assert cells.locate_columns(points.T, 1).tolist() == expected.tolist()


def test_a_tie_goes_to_the_first_centre():
    lattice = np.mgrid[0:9, 0:9].reshape(2, -1).T.astype(float)
    sites = np.random.default_rng(0).permutation(lattice[(lattice % 2 == 1).all(axis=1)])
    cells = Voronoi(("x", "y"), ((0, 8), (0, 8)), (True, False), sites)
    expected = squares(lattice, sites, np.array([8, 0])).argmin(axis=1).tolist()
    assert cells.locate(lattice).tolist() == cells.locate_columns(lattice.T, 1).tolist() == expected


@pytest.mark.parametrize("periodic", [(0, 0), (1, 0), (1, 1)])
@pytest.mark.parametrize("count", [1, 2, 30])
def test_outlines_tile_the_box_and_hold_their_points(periodic, count):
    random = np.random.default_rng(count)
    sites, points = (random.random((n, 2)) * (3, 1) for n in (count, 500))
    cells = Voronoi(("x", "y"), ((0, 3), (0, 1)), periodic, sites)
    rings = [(cell, ring) for cell, own in enumerate(cells.outlines(range(count))) for ring in own]
    assert sum(signed_area(ring) for _, ring in rings) == pytest.approx(3)
    found = sum((cell + 1) * Outline(ring).contains_points(points) for cell, ring in rings) - 1
    assert found.tolist() == cells.locate(points).tolist()


def test_centres_are_means_and_counts_are_those_of_the_nearest():
    points = np.random.default_rng(0).normal(size=(2000, 20))
    network = ug.build(data(points, lag=3), clusters=7)
    labels = squares(points, centres(network)).argmin(axis=1)
    assert counts_of(network) == Counter(zip(labels, labels[3:], strict=False))
    means = [points[labels == cell].mean(axis=0) for cell in range(7)]
    assert centres(network) == pytest.approx(np.array(means), abs=1e-12)


def test_a_cluster_on_the_seam_stays_whole():
    random = np.random.default_rng(0)
    wells = np.array([[180, 180], [0, 60]])[random.integers(2, size=2000)]
    angles = (wells + random.normal(0, 15, wells.shape) + 180) % 360 - 180
    network = ug.build(data(angles), clusters=2, bounds=[(-180, 180)] * 2, periodic=[0, 1])
    assert np.sqrt(squares(centres(network), np.unique(wells, axis=0), 360).min(axis=0)).max() < 2


def test_a_sample_of_heavy_tailed_data_is_as_good_as_scikit_learn_on_all(monkeypatch):
    monkeypatch.setattr(kmeans, "_FEWEST_POINTS", (1000, 3000, 10_000))
    random = np.random.default_rng(0)
    points = random.normal(size=(60_000, 4)) + 4 * random.integers(2, size=(60_000, 4))
    points[:12] = 300 + random.normal(size=(12, 4))  # An even sample may miss them.
    sites = centres(ug.build(data(points), clusters=17))
    theirs = KMeans(17, n_init=2, random_state=0).fit(points).inertia_
    assert squares(points, sites).min(axis=1).sum() < 1.02 * theirs


def test_centres_depend_on_the_seed_and_on_nothing_else(monkeypatch):
    monkeypatch.setattr(kmeans, "_FEWEST_POINTS", (100, 300, 1000))
    monkeypatch.setattr("ulamgraph.kernels.nearest._WORK_PER_THREAD", 1000)
    points = np.random.default_rng(0).normal(size=(5000, 3))
    np.savetxt("points.csv", points, delimiter=",", header="x0,x1,x2", comments="")
    network = ug.build(data(points), clusters=4, threads=1)
    assert_same(ug.build("points.csv", clusters=4, threads=3), network)
    shuffled = ug.Data([part[::-1] for part in np.split(points, [7, 3000])], columns=[0, 1, 2])
    assert np.array_equal(centres(ug.build(shuffled, clusters=4)), centres(network))
    assert not np.array_equal(centres(ug.build(data(points), clusters=4, seed=1)), centres(network))


def test_the_weights_of_a_sample_make_up_for_its_bias():
    values = np.random.default_rng(0).exponential(size=(1, 40_000))
    blocks = np.split(np.hstack([values, values]), 16, axis=1)
    points, weights = draw(blocks, 4000, np.uint64(1), lambda block: 1 + 5 * block[0]).first(4000)
    assert points.mean() > 1.5
    assert weights.sum() == pytest.approx(80_000, rel=0.05)
    assert weights @ points[0] == pytest.approx(2 * values.sum(), rel=0.05)


def test_repeated_points_count_once_towards_the_most_clusters():
    values = np.append(np.tile([0.0, -0.0, 1.0], 30_000), [5.0, 1.0])
    assert centres(ug.build(values, clusters=3)).ravel().tolist() == [0, 1, 5]
    with pytest.raises(ug.InputError, match="only 3 distinct points"):
        ug.build(values, clusters=4)


def test_other_data_is_counted_on_the_same_cells():
    first, second = np.random.default_rng(0).random((2, 300, 2))
    cells = ug.build(data(first), clusters=5, bounds=[(0, 1)] * 2).grid
    sites = cells.centres(range(5))[::-1]
    labels = squares(second, sites).argmin(axis=1)
    assert counts_of(ug.build(data(second), clusters=sites)) == Counter(pairwise(labels))
    assert ug.build(data(second), clusters=cells).grid == cells


def test_a_repeated_ingest_takes_the_stored_centres(store, monkeypatch):
    points = np.random.default_rng(0).normal(size=(500, 3))
    run = store.ingest(data(points), clusters=5, seed=3)
    assert (run.spec.seed, run.spec.label) == (3, "data, 5 clusters")
    monkeypatch.setattr(kmeans, "_Fit", None)
    assert store.ingest(data(points), clusters=5, seed=3).run_id == run.run_id
    ug.timescales(data(points), [1, 2], store=store, clusters=5, seed=3)
    assert [other.grid for other in store.runs()] == [run.grid] * 2
    points[0] /= 2
    with pytest.raises(TypeError):  # Other data is clustered afresh.
        store.ingest(data(points), clusters=5, seed=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": 1}, "at least 2"),
        ({"clusters": 2, "M": 4}, "each choose the cells"),
        ({"clusters": 2, "outside": True}, "nothing is outside"),
        ({"clusters": 2, "bounds": [(7, 8)]}, "No point lies within"),
        ({"clusters": [[1, 2]]}, "a row of finite"),
        ({"clusters": [1, 1]}, "the same point"),
        ({"clusters": [[1], [2, 3]]}, "a row of finite"),
        ({"clusters": [1, 2], "seed": 1}, "no use for seed"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ug.InputError, match=message):
        ug.build([0.0, 1.0, 2.0, 0.5], **options)
