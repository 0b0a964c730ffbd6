"""What is counted is what the user's Python computes, whether Numba or Python runs it."""

import math
import random
from fractions import Fraction

import numba
import numpy as np
import pytest
from scipy import interpolate, special
from support import assert_same, counts_of

import ulamgraph as ug
from ulamgraph.estimators.examination import examined
from ulamgraph.estimators.plan import make_plan

pytestmark = pytest.mark.usefixtures("open_catalog")

M = 16
SAMPLING = {"bounds": [(0, 1)], "M": M, "method": "cells", "samples": 50, "threads": 1}


def assert_counts_follow(network, function, **params):
    """A cell's 50 points are evenly spaced, so each count is within 2 of a finer sample's."""
    expected = np.zeros((M, M))
    for x in ((np.arange(500 * M) + 0.5) / (500 * M)).tolist():
        expected[int(M * x), int(M * function(x, **params))] += 0.1
    assert abs(network.links.toarray() - expected).max() < 2


def hill(x, K=1000, n=8):
    return 0.99 * K**n / (K**n + (2000 * x) ** n)


def with_a_factorial(x, n=25):
    product = 1
    for k in range(1, n + 1):
        product *= k
    return x * product / 2e25


def with_a_shift(x):
    return (int(x * 8) << 62) / 2**65 + x / 16


def with_a_flag(x, flip=True):
    return 0.99 - 0.9 * x if flip is True else x / 2


def with_an_import(x):
    from math import e

    if x > 0.5:
        e = 1.5
    return e * x % 1


def with_a_negative_power(x, n=2):
    return x * 2**-n


@pytest.mark.parametrize(
    "function",
    [hill, with_a_factorial, with_a_shift, with_a_flag, with_an_import, with_a_negative_power],
)
def test_where_numba_would_differ_from_python_python_is_right(function):
    assert_counts_follow(ug.build(function, **SAMPLING), function)


def test_a_jump_and_rounding_are_no_disagreement():
    def iterated(x):
        for _ in range(70):  # Our sine and Python's differ in the last bit, which this blows up.
            x = math.sin(math.pi * x)
        return x

    assert ug.build(iterated, **SAMPLING).spec.runner is None


def test_a_jitted_helper_may_not_read_past_its_table():
    table = np.arange(4) / 4
    look_up = numba.njit(lambda x: table[int(5 * x)])
    with pytest.raises(ug.InputError, match="IndexError"):
        ug.build(lambda x: look_up(x), **SAMPLING)


def test_functions_with_one_name_from_two_libraries_are_two_runs(store):
    def step_with(randint):
        return lambda x: (x + randint(0, 1)) / 2

    runs = [store.ingest(step_with(f), **SAMPLING) for f in (np.random.randint, random.randint)]
    assert [run.network.links.indices.max() for run in runs] == [M // 2 - 1, M - 1]


SPLINE = interpolate.CubicSpline([0, 0.3, 0.6, 1], [0.1, 0.8, 0.7, 0.05])


def on_arrays(x):
    return special.ellipj(3 * x, 0.5)[0] * 0.99


def by_point(x):
    return float(Fraction(x).limit_denominator(1000) * 3 % 1)


def mixing_its_points(x):
    """On an array this runs, but gives other values."""
    return special.erf(x) / (1 + np.max(x))


@pytest.mark.parametrize(
    "function, way",
    [
        (on_arrays, "on whole arrays"),
        (SPLINE, "on whole arrays"),
        (by_point, "point by point"),
        (mixing_its_points, "point by point"),
    ],
)
def test_python_runs_what_numba_cannot_and_says_so_once(function, way, caplog):
    assert_counts_follow(ug.build(function, **SAMPLING), function)
    [notice] = caplog.messages
    assert way in notice and "A function compiles if" in notice and "__" not in notice


def test_an_interpolated_velocity_field_is_integrated_on_arrays():
    axis = np.linspace(-2, 2, 5)
    x, y = np.meshgrid(axis, axis, indexing="ij")
    u, v = (interpolate.RegularGridInterpolator((axis, axis), part) for part in (-y, x))
    options = {"bounds": [(-1, 1)] * 2, "tau": math.pi / 2, "M": 4, "method": "cells"}
    network = ug.build(flow=lambda x, y: (u((x, y)), v((x, y))), **options, samples=5)
    assert network.spec.runner == "arrays"
    # A quarter turn takes the cell (i, j) to (3 - j, i).
    assert counts_of(network) == {(i + 4 * j, 3 - j + 4 * i): 5 for i in range(4) for j in range(4)}


def test_defaults_shrink_for_a_slow_function(caplog):
    spec = examined(make_plan(by_point, bounds=[(0, 1)], method="cells", M=10**4)).spec
    assert 1 <= spec.samples < 1000 and f"the defaults are samples {spec.samples}." in caplog.text


def test_a_generator_follows_the_runs_seed():
    generator = np.random.default_rng()
    first, again, other = (
        ug.build(lambda x: x / 2 + generator.random() / 2, **SAMPLING, seed=seed)
        for seed in (1, 1, 2)
    )
    assert_same(first, again)
    assert counts_of(first) != counts_of(other)


def test_a_function_that_cannot_be_repeated_is_refused():
    with pytest.raises(ug.InputError, match="different values when it is called again"):
        ug.build(lambda x: np.random.default_rng().random(), **SAMPLING)


def test_a_python_function_is_stored_and_never_given_anothers_run(store):
    def through(values):
        table = interpolate.interp1d([0, 1], values)
        return lambda x: table(x)

    rising, falling, again = (
        store.ingest(through(values), **SAMPLING) for values in ([0, 1], [1, 0], [0, 1])
    )
    assert rising.run_id == again.run_id != falling.run_id
    assert falling.network.links.indices.tolist() == list(range(M))[::-1]
