"""A flow's steps see short pulses and thin features, and their errors do not add up."""

import math

import numpy as np
import pytest

import ulamgraph as ug


def image_of_middle(flow, tau, bounds):
    """Return the mean place to which one step takes the middle one of 201 cells."""
    network = ug.build(flow=flow, tau=tau, bounds=bounds, M=201, method="cells", samples=10)
    row = network.to_scipy()[[network.cells.tolist().index(100)]].toarray()[0]
    assert row.sum() == pytest.approx(1)
    return row @ network.grid.centres(network.cells)[:, 0]


def infusion(x, t, begins=0.0):
    return -0.05 * x + (30.0 if begins <= t % 12 < begins + 0.02 else 0.0)


@pytest.mark.parametrize("begins", [0.0, 7.3])
def test_a_short_pulse_is_not_stepped_over(begins):
    exact = math.exp(-0.6) + 0.6 * math.exp(-0.05 * (11.99 - begins))
    found = image_of_middle(lambda x, t: infusion(x, t, begins), 12, (0, 2))
    assert found == pytest.approx(exact, abs=0.005)  # Half a cell.


def test_a_pulse_that_does_not_repeat_each_tau_is_no_period():
    with pytest.raises(ug.InputError, match="period"):
        ug.build(flow=infusion, params={"begins": 7.3}, tau=5, bounds=(0, 2), method="trajectory")


def test_a_thin_region_of_slow_motion_is_not_stepped_over():
    def crawl(x):
        return 1 / (1 + 100 * math.exp(-(((x - 0.337) / 0.002) ** 2)))

    delay = 100 * 0.002 * math.sqrt(math.pi)
    assert image_of_middle(crawl, 1, (-1, 1)) == pytest.approx(1 - delay, abs=0.005)


def spring(q, p):
    return p, -q - q**3


SPRING = {"flow": spring, "tau": 1, "bounds": [(-2, 2)] * 2, "M": 200, "start": (1, 0)}


def test_a_conservative_flow_keeps_its_energy(caplog):
    network = ug.build(**SPRING, steps=2 * 10**6, trajectories=8)
    q, p = network.grid.centres(network.cells).T
    distance = abs(p**2 / 2 + q**2 / 2 + q**4 / 4 - 0.75) / np.hypot(p, q + q**3)
    assert distance.max() < 0.02 and "conservative" in caplog.text  # The width of a cell.


def test_a_loose_tolerance_gets_a_warning_about_drift(caplog):
    ug.build(**SPRING, steps=10**5, trajectories=8, tolerance=1e-3)
    assert "orbits drift by about" in caplog.text and "give tolerance" in caplog.text
