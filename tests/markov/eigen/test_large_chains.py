"""The short cuts for large chains, each tried on a small one against a plain solver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph
from support import random_chain

import ulamgraph as ug
from ulamgraph.analysis import chain
from ulamgraph.markov import graph, product
from ulamgraph.markov.eigen import search


@pytest.mark.parametrize("transpose", [False, True])
def test_a_product_in_another_order_equals_scipy_s(transpose):
    random, matrix = np.random.default_rng(0), sparse.csr_array(random_chain(203, 0))
    order, x = random.permutation(203).astype(np.int32), random.random((203, 2))
    theirs = matrix.T if transpose else matrix
    ours = product.Product(matrix, transpose, order)(x[order], 2)
    assert ours == pytest.approx((theirs @ (theirs @ x))[order], rel=1e-14)


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("system", [ug.StandardMap(7), ug.HenonMap()])
def test_rates_and_modes_in_neighbourly_order_equal_lapack_s(monkeypatch, system, count):
    """Hénon's cells have escape and several components; the standard map takes the quick way."""
    monkeypatch.setattr(chain, "_BEYOND_CACHE", 0)
    monkeypatch.setattr(search, "_LARGE", 0)
    monkeypatch.setattr(search, "DENSE_NODES", 50)
    network = ug.build(system, M=36 if system.name == "standard" else 64, method="cells")
    result = ug.spectrum(replace(network, spec=None), count, modes=[1], largest=True)
    assert "Arnoldi" in result.solver
    is_used = np.isfinite(result.modes[1])
    matrix, mode = network.to_scipy()[is_used][:, is_used].toarray(), result.modes[1][is_used]
    moduli = np.sort(abs(np.linalg.eigvals(matrix)))[::-1]
    assert result.eigenvalues["modulus"] == pytest.approx(moduli[:count], abs=1e-12)
    assert mode @ matrix == pytest.approx(result.values[1] * mode, abs=1e-9)


@pytest.mark.parametrize("links_a_node", [1.2, 2, 6])
@pytest.mark.parametrize("has_tail", [False, True])
def test_components_found_by_sweeps_equal_scipy_s(monkeypatch, links_a_node, has_tail):
    """A long tail that runs against the sweeps makes them give up."""
    monkeypatch.setattr(graph, "_MANY_LINKS", 0)
    links = np.random.default_rng(0).random((400, 400)) < links_a_node / 400
    if has_tail:
        links[:100], links[:, :99] = False, False
        links[np.arange(1, 100), np.arange(99)] = True
    links = sparse.csr_array(links)
    ours = graph.Components.of(links, np.zeros(400, bool)).label
    theirs = csgraph.connected_components(links, connection="strong")[1]
    assert ((ours[:, None] == ours) == (theirs[:, None] == theirs)).all()
