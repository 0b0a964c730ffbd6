import numpy as np
import pytest
from support import from_matrix

import ulamgraph as ug


def test_evolution_equals_matrix_powers_and_decays_at_the_gap(sea):
    result = ug.evolve(sea, 150, snapshots=[3])
    density = np.eye(1, sea.n_nodes, sea.node_at(ug.StandardMap.start))[0]
    for _ in range(3):
        density = sea.to_scipy().T @ density
    assert result.densities[3] == pytest.approx(density)
    assert result.steps["cells_touched"][[0, 3, -1]].tolist() == [
        1,
        np.count_nonzero(density),
        5000,
    ]
    distance = result.steps["l1_distance"]
    assert -2 * np.log(distance[150] / distance[100]) / 50 == pytest.approx(
        ug.spectrum(sea, 2).gamma_1, rel=0.02
    )


def test_evolution_tends_to_the_mixture_that_its_start_feeds():
    result = ug.evolve(
        from_matrix([[0.5, 0.1, 0.4], [0, 1, 0], [0, 0, 1]]), 60, start=0, snapshots=[60]
    )
    assert result.densities[60] == pytest.approx([0, 0.2, 0.8])
    assert result.steps["l1_distance"][-1] < 1e-12
