"""Erdős numbers, degrees and weights, on each engine, against NetworkX and NumPy."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from support import from_matrix

import ulamgraph as ug

pytestmark = pytest.mark.usefixtures("open_catalog")


@pytest.fixture(scope="module")
def sparse_sample():
    """So short a run that some nodes cannot be reached."""
    network = ug.build(ug.StandardMap(5), M=40, steps=1500)
    return network, nx.from_scipy_sparse_array(network.links, create_using=nx.DiGraph)


def test_distances_equal_networkx(sparse_sample, engine):
    network, graph = sparse_sample
    hub = int(network.visits.argmax())
    expected = nx.single_source_shortest_path_length(graph, hub)
    result = ug.erdos(network, hub=network.grid.centres(network.cells[hub])[0], engine=engine)
    assert result.distances.tolist() == [expected.get(node, -1) for node in graph]
    assert result.unreachable == network.n_nodes - len(expected) > 0
    values = list(expected.values())
    assert (result.mean, result.std, result.max) == pytest.approx(
        (np.mean(values), np.std(values), max(values))
    )
    assert dict(result.histogram.tolist()) == Counter(values)
    assert result.engine == engine


def test_a_long_path_is_walked_to_its_end(engine):
    assert ug.erdos(from_matrix(np.eye(300, k=1)), hub=0, engine=engine).distances.tolist() == list(
        range(300)
    )


def test_a_box_restricts_the_mean(engine):
    network = ug.build(ug.CatMap(3), M=11)
    middle = ug.erdos(network, engine=engine).distances[121:242]
    assert ug.erdos(
        network, within=[(-0.5, 0.5), (-0.5, 0.5)], engine=engine
    ).mean == pytest.approx(middle.mean())


@pytest.mark.parametrize("L, M", [(3, 59), (2, 65), (3, 64), (1, 2), (1, 3), (4, 130)])
@pytest.mark.parametrize(
    "options", [{}, {"hub": (0.31, -0.2), "within": [(0.1, 0.6), (-0.4, 0.45)]}]
)
def test_the_implicit_walk_equals_the_stored_one(store, engine, L, M, options):
    implicit, stored = store.ingest(ug.CatMap(L), M=M, implicit=True), ug.build(ug.CatMap(L), M=M)
    walked, expected = (
        implicit.analyse(ug.erdos, **options),
        ug.erdos(stored, engine=engine, **options),
    )
    assert (walked.histogram.tolist(), walked.unreachable) == (
        expected.histogram.tolist(),
        expected.unreachable,
    )
    assert (implicit.path, implicit.n_links) == (None, stored.n_links)


@pytest.mark.parametrize("direction", ["out", "in"])
def test_degrees_equal_networkx(sparse_sample, engine, direction):
    network, graph = sparse_sample
    degrees = [degree for _, degree in getattr(graph, f"{direction}_degree")]
    result = ug.links(network, direction, engine=engine)
    assert dict(result.histogram.tolist()) == Counter(degrees)
    assert (result.min, result.mean, result.max) == pytest.approx(
        (0, np.mean(degrees), max(degrees))
    )


def test_the_weight_histogram_counts_the_links_below_each_weight(sea, engine):
    rows = ug.weights(sea, engine=engine).histogram
    assert rows["fraction"] == pytest.approx(
        [(sea.weights < end).mean() for end in rows["weight"]], abs=1e-15
    )
    assert rows["count"].sum() == sea.n_links


def test_a_known_power_law_is_recovered(engine):
    n = 200_000
    small = ((np.arange(n) + 0.5) / n) ** (1 / 0.7) / 2  # P(w) = (2w)^0.7 on half of the links.
    result = ug.weights(
        from_matrix(sparse.diags_array([small, 1 - small[:-1]], offsets=[0, 1])),
        (1e-3, 0.1),
        engine,
    )
    assert (result.exponent, result.prefactor) == pytest.approx((0.7, 2**0.7 / 2), abs=1e-3)
    assert 0 < result.exponent_error < 1e-3


def test_the_default_range_keeps_clear_of_the_sampling_floor(sea):
    assert ug.weights(sea).fit_low > 10 / np.median(sea.visits)
    assert "raises the exponent" in ug.weights(sea, (1e-6, 1e-2)).notes[0]


def test_the_cat_map_has_no_power_law(engine):
    result = ug.weights(ug.build(ug.CatMap(3), M=5), engine=engine)
    assert result.exponent is None and "Too few distinct weights" in result.notes[0]


def test_a_hub_in_an_island_is_refused():
    network = ug.build(ug.StandardMap(2), M=40, steps=10**6)
    with pytest.raises(ug.InputError, match="island"):
        ug.erdos(network, hub=(0.5, 0.01))
