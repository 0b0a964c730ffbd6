from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from support import counts_of

import ulamgraph as ug

PARITIES = [(3, 4), (2, 5), (3, 5), (1, 2), (1, 3)]


def edges(polygon):
    return zip(polygon, polygon[1:] + polygon[:1], strict=True)


def clipped(polygon, axis, limit, side):
    kept = []
    for a, b in edges(polygon):
        here, there = side * (a[axis] - limit), side * (b[axis] - limit)
        if here >= 0:
            kept.append(a)
        if here * there < 0:
            kept.append(
                tuple(u + (v - u) * here / (here - there) for u, v in zip(a, b, strict=True))
            )
    return kept


def by_clipping(L, M):
    """Each cell's image, cut by the grid in exact fractions. Lengths are in cells."""
    weights, left, bottom = {}, Fraction(-M, 2), Fraction(-L * M, 2)
    for row, column in product(range(L * M), range(M)):
        corners = [
            (left + column + dx, bottom + row + dp) for dx, dp in ((0, 0), (1, 0), (1, 1), (0, 1))
        ]
        image = [(2 * x + p - left, x + p - bottom) for x, p in corners]
        for i, j in product(range(4), range(3)):
            i, j = i + image[0][0] // 1, j + image[0][1] // 1
            piece = image
            for axis, limit, side in (0, i, 1), (0, i + 1, -1), (1, j, 1), (1, j + 1, -1):
                piece = clipped(piece, axis, limit, side)
            if area := abs(sum(a[0] * b[1] - a[1] * b[0] for a, b in edges(piece))) / 2:
                key = row * M + column, j % (L * M) * M + i % M
                weights[key] = weights.get(key, 0) + area
    return weights


@pytest.mark.parametrize("L, M", PARITIES)
def test_exact_weights_are_the_clipped_areas(L, M):
    assert counts_of(ug.build(ug.CatMap(L), M=M)) == by_clipping(L, M)


@pytest.mark.parametrize("fold", [False, True])
@pytest.mark.parametrize("L, M", PARITIES[:3])
@pytest.mark.parametrize(
    "options",
    [{"method": "cells", "samples": 20_000}, {"method": "trajectory", "steps": 3 * 10**6}],
)
def test_sampling_converges_to_the_exact_weights(L, M, fold, options):
    exact, sampled = (ug.build(ug.CatMap(L), M=M, fold=fold, **own) for own in ({}, options))
    noise = 0.5 / np.sqrt(sampled.visits.min())
    assert abs(exact.to_scipy() - sampled.to_scipy()).max() < 5 * noise


def test_an_orbit_that_rounding_makes_periodic_is_freed(caplog):
    network = ug.build(
        ug.CatMap(1), M=8, method="trajectory", steps=10**5, trajectories=1, start=(0.25, 0.125)
    )
    assert network.n_nodes == 64
    assert "periodic" in caplog.text


@pytest.mark.parametrize("L, M", PARITIES[:3])
def test_the_symmetrised_spectrum_is_part_of_the_whole(L, M):
    whole, half = (
        np.linalg.eigvals(ug.build(ug.CatMap(L), M=M, fold=fold).to_scipy().toarray())
        for fold in (False, True)
    )
    assert len(half) == M * ((L * M + 1) // 2)
    assert abs(half[abs(half) > 0.2, None] - whole).min(axis=1).max() < 1e-6


@pytest.mark.parametrize("M, mean, largest", [(59, 8.264866, 11), (983, 14.194295, 17)])
def test_the_published_distances(M, mean, largest):
    result = ug.erdos(ug.build(ug.CatMap(3), M=M), engine="scipy")
    assert (round(result.mean, 6), result.max) == (mean, largest)
    assert result.histogram["count"][:5].tolist() == [1, 4, 12, 32, 84]


@pytest.mark.parametrize(
    "L, value", [(2, 0.75049566), (3, 0.83701926), (4, 0.90256749), (5, 0.93593371)]
)
def test_the_published_eigenvalues(L, value):
    moduli = ug.spectrum(ug.build(ug.CatMap(L), M=59), 3).eigenvalues["modulus"]
    assert moduli[1] == pytest.approx(value, abs=1e-8)
    # At L=2 the waves exp(±2πip/L) differ by one cell of the torus, which couples and splits them.
    assert (moduli[1] - moduli[2] < 1e-8) == (L > 2)
