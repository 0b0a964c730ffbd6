import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, optimize
from support import counts_of

import ulamgraph as ug


def by_adaptive_quadrature(K, M, column, row):
    """For each x the image of the cell's p-range is a diagonal segment: measure it in each cell."""

    def kick(u):
        return K * M / (2 * math.pi) * math.sin(2 * math.pi * (column + u) / M)

    def length(u, i, j):
        p, x = row + kick(u), column + u
        return max(0, min(p + 1, j + 1, i + 1 - x) - max(p, j, i - x))

    us, kinks = np.linspace(0, 1, 2001), {0.0, 1.0}
    for curve in kick, lambda u: kick(u) + u:
        levels = np.floor([curve(u) for u in us])
        for k in np.flatnonzero(np.diff(levels)):
            crossed = curve, max(levels[k : k + 2])
            kinks.add(
                optimize.brentq(lambda u, c, n: c(u) - n, us[k], us[k + 1], crossed, xtol=1e-15)
            )
    weights, kinks = {}, sorted(kinks)
    kicks = [kick(u) for u in us]
    for j in range(row + math.floor(min(kicks)), row + math.floor(max(kicks)) + 2):
        for i in column + j, column + j + 1:
            area = sum(
                integrate.quad(length, a, b, (i, j), epsabs=1e-14)[0] for a, b in pairwise(kinks)
            )
            if area > 1e-13:
                weights[j % M * M + i % M] = weights.get(j % M * M + i % M, 0) + area
    return weights


@pytest.mark.parametrize("K, M", [(7, 12), (0.971635406, 9), (-13.3, 7)])
def test_weights_equal_adaptive_quadrature(K, M):
    links = counts_of(ug.build(ug.StandardMap(K), M=M, method="exact", fold=False))
    for column in range(M):
        own = {
            target: weight for (source, target), weight in links.items() if source == 2 * M + column
        }
        assert own == pytest.approx(by_adaptive_quadrature(K, M, column, 2), abs=1e-11)


@pytest.mark.parametrize(
    "K, M, fold", [(7, 100, True), (5, 33, False), (0, 8, False), (1000, 20, True)]
)
def test_it_is_doubly_stochastic(K, M, fold):
    matrix = ug.build(ug.StandardMap(K), M=M, method="exact", fold=fold).to_scipy()
    assert abs(np.array([matrix.sum(axis=0), matrix.sum(axis=1)]) - 1).max() < 1e-12


def test_trajectories_agree_with_it_in_the_chaotic_sea(sea):
    exact = ug.build(ug.StandardMap(7), M=100, method="exact")
    distance = abs(exact.to_scipy() - sea.to_scipy()).sum(axis=1)
    assert np.median(distance) < np.sqrt(18 / np.median(sea.visits))  # The noise of 18 links.
    assert set(counts_of(sea)) <= set(counts_of(exact))


@pytest.mark.parametrize("M, fold", [(10, True), (11, True), (11, False)])
def test_the_cells_method_converges_to_it(M, fold):
    exact, sampled = (
        ug.build(ug.StandardMap(7), M=M, fold=fold, **own)
        for own in ({"method": "exact"}, {"method": "cells", "samples": 40_000})
    )
    assert abs(exact.to_scipy() - sampled.to_scipy()).max() < 0.5 / np.sqrt(40_000)
