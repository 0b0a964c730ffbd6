"""Our elementary functions against mpmath, one number at a time and in vectors."""

import math
import operator

import mpmath
import numba
import numpy as np
import pytest

from ulamgraph.compiler.replaceable import REPLACEABLE
from ulamgraph.compiler.vector_calls import for_each, stand_in

ORACLES = {"log2": lambda x: mpmath.log(x, 2)}


def applied(name, original, x, y):
    """Return our function at x and y, after checking that vectors and scalars agree."""
    ours, in_vectors = stand_in(name, original), for_each(True)
    if name in ("atan2", "remainder"):
        call = numba.njit(lambda a, b: ours(a, b), forceinline=True)
    else:
        call = numba.njit(lambda a, b: ours(a), forceinline=True)

    @numba.njit(forceinline=True)
    def one(i, x, y, out):
        out[i] = call(x[i], y[i])

    @numba.njit
    def loop(x, y, out):
        in_vectors(one, len(x), (x, y, out), None)

    loop(x, y, together := np.empty_like(x))
    assert f"@ulamgraph_{name}_8(<8 x double> %" in loop.inspect_llvm(loop.signatures[0])
    alone = np.empty_like(x)
    for i in range(len(x)):
        loop(x[i : i + 1], y[i : i + 1], alone[i : i + 1])
    np.testing.assert_array_equal(together, alone)
    return together


def arguments():
    random = np.random.default_rng(0)
    magnitudes = 10.0 ** np.append(random.uniform(-323, 308, 400), random.uniform(-17, 10, 600))
    near_turns = np.round(2.0 ** random.uniform(0, 31, 300)) * (np.pi / 2)
    near_one = 1 + random.uniform(-1, 1, 200) * 10.0 ** random.uniform(-16, 0, 200)
    edges = [0.0, 5e-324, 36, 700, 709.7, 745, 2.0**30, 1.7e308, 6381956970095103 * 2.0**797]
    x = np.concatenate([random.uniform(0, 4, 1000), magnitudes, near_turns, near_one, edges])
    x *= random.choice([-1, 1], len(x))
    return x, random.permutation(x)


@pytest.mark.parametrize("name", sorted(set(REPLACEABLE.values())))
def test_it_is_good_to_2_ulp_over_the_whole_range(name):
    x, y = arguments()
    special = np.array([np.inf, -np.inf, np.nan, -1, 0, 1, -2, 800])
    ours = applied(name, getattr(math, name), np.append(special, x), np.append(special, y))
    reference = getattr(np, name.replace("atan", "arctan"))
    with np.errstate(all="ignore"):
        plain = reference(*(np.append(special, v) for v in (x, y)[: reference.nin]))
    is_finite = np.isfinite(plain)
    np.testing.assert_array_equal(ours[~is_finite], plain[~is_finite])
    np.testing.assert_allclose(ours[: len(special)], plain[: len(special)], rtol=1e-15)
    oracle, worst = ORACLES.get(name) or getattr(mpmath, name), 0
    with mpmath.workprec(120):
        for i in np.flatnonzero(is_finite[len(special) :]):
            exact = oracle(*(mpmath.mpf(float(v[i])) for v in (x, y)[: reference.nin]))
            worst = max(worst, abs(float(ours[i + len(special)]) - exact) / math.ulp(float(exact)))
    assert worst <= 2


def test_the_remainder_is_pythons_to_the_last_bit():
    x, y = arguments()
    periods = np.resize([1.0, 2 * np.pi, 0.1, -3.0], len(x))
    x = np.concatenate([x, x, np.nextafter(np.arange(-50, 50) * 0.1, -9), np.arange(-50, 50) * 0.1])
    y = np.concatenate([np.where(y == 0, 1, y), periods, np.full(200, 0.1)])
    expected = np.array([a % b for a, b in zip(x.tolist(), y.tolist(), strict=True)])
    assert applied("remainder", operator.mod, x, y).tobytes() == expected.tobytes()
