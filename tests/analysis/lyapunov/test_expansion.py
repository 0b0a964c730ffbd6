"""The expansion entropy, against topological entropies that are known."""

import math

import pytest

import ulamgraph as ug


def skew_tent(x, left=5.0, right=1.25):
    return left * x if x < right / (left + right) else right * (1 - x)


def two_tents(x, y):
    return skew_tent(x, 3.0, 1.5), skew_tent(y, 3.0, 1.5)


UNIT = [(0, 1)]


@pytest.mark.parametrize(
    "system, options, expected, finer_than",
    [
        ("cat", {"steps": 1e4}, math.log((3 + math.sqrt(5)) / 2), 1e-8),
        ("henon", {}, 0.4649, 0.003),
        (ug.LogisticMap(4), {}, math.log(2), 0.03),
        (ug.LogisticMap(3.2), {"steps": 1e4}, 0, 1e-12),
        (skew_tent, {"bounds": UNIT}, math.log(2), 0.03),
        (skew_tent, {"bounds": UNIT, "params": {"left": 4, "right": 2.5}}, math.log(2), 0.03),
        (two_tents, {"bounds": UNIT * 2}, math.log(4), 0.03),
    ],
    ids=["cat", "henon", "logistic", "periodic", "skew", "with a hole", "two directions"],
)
def test_it_is_the_topological_entropy(system, options, expected, finer_than):
    result = ug.lyapunov(system, **{"steps": 2e6} | options)
    assert abs(result.expansion_entropy - expected) <= 3 * result.expansion_entropy_error + 1e-9
    assert result.expansion_entropy_error < finer_than
