"""Rounding does not trap a coordinate, and the noise that frees it does not swamp a tiny one."""

import math

import numpy as np
import pytest

import ulamgraph as ug


def density(network):
    """The visits to each cell of a square grid, as multiples of an even share, by (y, x)."""
    visits = np.bincount(network.cells, network.visits, network.grid.n_cells)
    return visits.reshape(network.grid.shape) / visits.mean()


def tent_beside_a_rotation(x, y):
    return (x + 0.6180339887) % 1, 1 - abs(1 - 2 * y)


def baker_with_four_strips(x, y):
    strip = math.floor(4 * x) % 4
    return 4 * x % 1, (y + strip) / 4


@pytest.mark.parametrize("step", [tent_beside_a_rotation, baker_with_four_strips])
def test_a_map_that_keeps_area_fills_its_box_evenly(step, caplog):
    network = ug.build(step, bounds=[(0, 1)] * 2, M=16, steps=2 * 10**6)
    assert abs(density(network) - 1).max() < 0.1  # Sampling noise is about 0.012.
    assert "noise of 1e-13" in caplog.text


def test_a_population_that_falls_to_1e_minus_60_recovers_in_its_own_time():
    network = ug.build(lambda x: x * math.exp(6 * (1 - x)), bounds=(0, 25), M=25, steps=10**6)
    log_x, crowded = -0.3, 0
    for _ in range(10**6):
        log_x += 6 * (1 - math.exp(log_x))
        crowded += log_x > 0
    assert 1 - network.visits[0] / 10**6 == pytest.approx(crowded / 10**6, rel=0.02)
