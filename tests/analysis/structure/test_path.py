"""Routes, against a search through every route; and PageRank with the links turned round."""

import math
from itertools import pairwise
from pathlib import Path

import networkx
import numpy as np
import pytest
from scipy import sparse
from support import from_matrix, random_chain

import ulamgraph as ug

pytestmark = pytest.mark.usefixtures("open_catalog")


@pytest.mark.parametrize("seed", range(4))
def test_the_route_is_the_best_of_all_routes(engine, seed):
    matrix = random_chain(11, seed, degree=2) ** 4
    matrix /= matrix.sum(axis=1, keepdims=True)
    graph, network = networkx.DiGraph(matrix), from_matrix(matrix)
    for source, target in ({0}, {7}), ({1, 2}, {6, 9}):
        routes = [
            (len(nodes) - 1, math.prod(matrix[link] for link in pairwise(nodes)))
            for start in source
            for nodes in networkx.all_simple_paths(graph, start, target)
        ]
        for by, key in ("links", lambda r: (-r[0], r[1])), ("probability", lambda r: r[1]):
            result = ug.path(network, source, target, by, engine)
            assert (result.links, result.probability) == pytest.approx(max(routes, key=key))
            cells = result.steps["cell"]
            assert cells[0] in source and cells[-1] in target
            products = np.cumprod([1, *(matrix[link] for link in pairwise(cells))])
            assert result.steps["probability"] == pytest.approx(products)


def test_certain_links_a_shared_cell_and_no_route(engine):
    network = from_matrix([[0, 1, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [1, 0, 0, 0]])
    for by in "links", "probability":
        assert ug.path(network, 3, 2, by, engine).steps["cell"].tolist() == [3, 0, 1, 2]
        assert ug.path(network, 1, 1, by, engine).links == 0
        nowhere = ug.path(network, 1, 3, by, engine)
        assert (nowhere.links, len(nowhere.steps)) == (None, 0)
        assert nowhere.notes == ("No route leads from 1 to 3.",)


def test_a_probability_below_float64_is_reported(engine):
    network = from_matrix(sparse.diags_array([[0.998] * 201, [0.002] * 200], offsets=[0, 1]))
    result = ug.path(network, 0, 200, engine=engine)
    assert result.probability == 0
    assert result.log10_probability == pytest.approx(200 * math.log10(0.002))
    assert "1.607e-540" in result.notes[0]  # 2^200 is 1.607e60.


def test_the_command_names_states_and_draws_any_cells(cli):
    Path("sky.csv").write_text(",sun,cloud,rain\nsun,.9,.1,0\ncloud,0,.5,.5\nrain,0,0,1\n")
    cli("ingest sky.csv --matrix")
    for _ in "computed", "recalled":
        rows = cli.rows("path --source sun --target rain --plot named.png")
        assert [(row["step"], row["name"]) for row in rows] == [
            *enumerate(["sun", "cloud", "rain"])
        ]
        assert rows[-1]["probability"] == pytest.approx(0.05)
        outcome = cli("path --source rain --target sun --format json")
        assert outcome.out.strip() == "[]" and "No route leads from rain to sun." in outcome.err
    cli("ingest --map cat --M 7")
    cli("path --source 0,0 --target 0.3,1.2 --by probability --plot plane.png")
    assert "links or probability" in cli.attempt("path --source 0,0 --target 0,0 --by time").err
    assert cli.attempt("path --source 0,0 --target 0.3,0.3,1").status == 2


def test_the_reverse_pagerank_is_that_of_the_reversed_graph(engine, store):
    matrix = random_chain(30, 1)
    matrix[:, 5] = 0  # A dead end, once the links are turned round.
    run = store.ingest(from_matrix(matrix / matrix.sum(axis=1, keepdims=True)))
    graph = networkx.DiGraph(run.network.to_scipy().toarray()).reverse()
    expected = networkx.pagerank(graph, tol=1e-14, max_iter=1000)
    assert not run.analyse(ug.pagerank, engine=engine).reverse
    result = run.analyse(ug.pagerank, reverse=True, engine=engine)
    assert result.cells["pagerank"] == pytest.approx([expected[i] for i in range(30)], rel=1e-8)
