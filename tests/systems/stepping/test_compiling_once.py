"""A system is compiled once for all values of its parameters, and that changes no count."""

import math

import numpy as np
import pytest
from support import assert_same

import ulamgraph as ug
from ulamgraph.estimators.examination import examined
from ulamgraph.estimators.plan import make_plan
from ulamgraph.systems.stepping.compile import compile_step

LINE = {"bounds": [(0, 1)], "M": 64, "steps": 20_000}


def sine(x, r=0.9, folds=1):
    return r * math.sin(folds * math.pi * x)


def coupled(u, a=0.3, b=0.1):
    return np.array([(2 * u[0] + a * u[1]) % 1, (3 * u[1] + math.sqrt(a + b)) % 1])


def intermittent(x, alpha=0.5):
    return x * (1 + (2 * x) ** alpha) if x < 0.5 else 2 * x - 1


def spiral(x, y, damping=0.5):
    return -y - damping * x, x - damping * y


def step_of(system, **options):
    plan = examined(make_plan(system, **options))
    return compile_step(plan.system, plan.spec)


def images(stepper, points):
    results = np.empty_like(points)
    kinds = stepper._loop.code.ctypes.argtypes
    arrays = points.ctypes.data_as(kinds[1]), results.ctypes.data_as(kinds[2])
    stepper._loop.call(*arrays, None, 0, points.shape[1])
    return results


@pytest.mark.parametrize(
    "system, name, options, expected",
    [
        ("logistic", "r", {}, lambda x, r: r * x * (1 - x)),
        (sine, "r", {"bounds": [(0, 1)]}, lambda x, r: r * np.sin(np.pi * x)),
        (coupled, "a", {"bounds": [(0, 1)] * 2}, coupled),
        (
            None,
            "damping",
            {"flow": spiral, "tau": math.pi, "bounds": [(-1, 1)] * 2},
            lambda x, damping: -x * math.exp(-math.pi * damping),
        ),
    ],
)
def test_two_values_share_their_code_and_keep_their_own_images(system, name, options, expected):
    values = 0.71, 0.93
    steps = [step_of(system, M=8, method="cells", params={name: v}, **options) for v in values]
    assert steps[0]._loop.code is steps[1]._loop.code
    points = np.random.default_rng(0).random((len(steps[0].function.axes), 21))
    for step, value in zip(steps, values, strict=True):
        assert images(step, points) == pytest.approx(expected(points, value), abs=1e-4)


def test_a_parameter_gives_the_counts_of_the_same_number_written_out():
    def written_out(x):
        return 0.97 * math.sin(1 * math.pi * x)

    ours, theirs = ug.build(sine, params={"r": 0.97}, **LINE), ug.build(written_out, **LINE)
    assert ours.n_nodes > 30
    assert_same(ours, theirs)


def test_a_power_of_two_is_still_a_product_to_the_last_bit():
    """The C library's pow rounds about one square in a thousand the other way."""
    step = step_of(intermittent, params={"alpha": 2.0}, method="cells", bounds=[(0, 1)], M=8)
    x = np.random.default_rng(0).random((1, 200_000)) / 2
    assert (images(step, x) == x * (1 + (2 * x) * (2 * x))).all()
