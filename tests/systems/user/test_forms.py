"""However a system is written, it gets the counts of the same system with scalar arguments."""

import functools
import importlib
import logging
import math
from pathlib import Path

import numpy as np
import pytest
import sympy
from support import assert_same

import ulamgraph as ug

pytestmark = pytest.mark.usefixtures("open_catalog")

SAMPLING = {"bounds": [(-2, 2), (-1, 1)], "M": 6, "method": "cells", "samples": 40, "threads": 1}
SETTINGS = {"a": 1.5, "b": [0.25]}


def counts(system=None, **options):
    network = ug.build(system, **SAMPLING | options)
    assert network.spec.runner in (None, "traced")  # It was compiled.
    return network.links.toarray()


@functools.cache
def lozi_counts():
    return counts(lambda x, y: (1 - 1.5 * abs(x) + y, 0.25 * x))


def lozi(x, y, a, *, b):
    return 1 - a * abs(x) + y, b * x


class Lozi:
    def __init__(self, a):
        self.a = a

    def __call__(self, u):
        return np.array([1 - self.a * np.abs(u[0]) + u[1], u[0] / 4])

    def step(self, x, y):
        return lozi(x, y, self.a, b=0.25)


def with_a_matrix(u, matrix):
    return matrix @ np.array([abs(u[0]), *u]) + [1, 0]


def with_a_complex_number(x, y, c=1.5 + 0.25j):
    return 1 - c.real * abs(x) + y, c.imag * x


def from_sympy():
    x, y = sympy.symbols("x y", real=True)
    return sympy.lambdify((x, y), [1 - 1.5 * abs(x) + y, x / 4])


MAPS = {
    "keyword-only": (lozi, {"a": 1.5, "b": 0.25}),
    "partial": (functools.partial(lozi, a=1.5, b=0.25), {}),
    "method": (Lozi(1.5).step, {}),
    "callable": (Lozi(1.5), {}),
    "array": (with_a_matrix, {"matrix": np.array([[-1.5, 0, 1], [0, 0.25, 0]])}),
    "complex": (with_a_complex_number, {}),
    "dict": (lambda x, y: lozi(x, y, SETTINGS["a"], b=SETTINGS["b"][0]), {}),
    "lambdify": (from_sympy(), {}),
}


@pytest.mark.parametrize("form", MAPS)
def test_a_map_may_be_written_in_any_usual_form(form):
    function, params = MAPS[form]
    assert np.array_equal(counts(function, params=params), lozi_counts())


def for_solve_ivp(t, state, damping=0.5):
    angle, speed = state
    return [speed, math.cos(t) - damping * speed - angle]


def for_odeint(y, time, damping=0.5):
    return np.array([y[1], np.cos(time) - damping * y[1] - y[0]])


def test_a_flow_may_be_written_as_for_scipy_and_the_reading_is_stated(caplog):
    caplog.set_level(logging.INFO, "ulamgraph")
    plain = counts(flow=lambda x, v, t: (v, math.cos(t) - 0.5 * v - x), tau=0.7)
    assert "Taking" not in caplog.text
    assert np.array_equal(counts(flow=for_solve_ivp, tau=0.7), plain)
    assert "state as the state vector (angle, speed), and t as the time." in caplog.text
    assert np.array_equal(counts(flow=for_odeint, tau=0.7), plain)
    assert "y as the state vector (y0, y1), and time as the time." in caplog.text


def test_objects_and_arrays_with_other_values_are_other_runs(store):
    matrices = [np.array([[-a, 0, 1], [0, 0.25, 0]]) for a in (1.5, 1.0)]
    runs = [store.ingest(Lozi(a), **SAMPLING) for a in (1.5, 1.0)]
    runs += [store.ingest(with_a_matrix, params={"matrix": m}, **SAMPLING) for m in matrices]
    assert len({run.run_id for run in runs}) == 4
    assert np.array_equal(runs[1].network.links.toarray(), runs[3].network.links.toarray())


def test_a_start_gives_the_box_and_the_printed_bounds_give_the_same_network(cli):
    Path("own.py").write_text("def step(u):\n    return 1 - 1.4 * u[0] ** 2 + u[1], 0.3 * u[0]\n")
    words = "ingest --map own.py:step --start 0,0 --M 20 --steps 1e5"
    assert "--bounds -1.6:1.6,-0.5:0.5" in cli(words).err
    network = ug.Store().run().network
    assert network.lost is None
    cli(words, "--bounds", "-1.6:1.6,-0.5:0.5")
    assert_same(network, ug.Store().run().network)
    [row, _] = cli.rows("lyapunov --map own.py:step --start 0,0 --steps 1e6")
    assert row["exponent"] == pytest.approx(0.41922, abs=0.003)


@pytest.mark.parametrize(
    "function, cause", [(lambda x: 2 * x, "diverges"), (lambda x: x + 1, "x keeps growing")]
)
def test_an_unbounded_orbit_gives_no_box(function, cause):
    with pytest.raises(ug.InputError, match=cause):
        ug.build(function, start=[1.0])


def test_a_nan_that_orbits_never_meet_is_no_obstacle():
    def step(x):  # Its attractor lies between 0.09 and 0.98.
        return 3.9 * x * (1 - x) + 0 * math.sqrt(x)

    network = ug.build(step, bounds=[(-1, 1)], M=20, steps=10**5)
    assert network.cells.tolist() == list(range(10, 20)) and network.lost is None


def test_orbits_that_leave_the_box_get_a_warning(caplog):
    ug.build(lambda x: 3.9 * x * (1 - x), bounds=[(0, 1)], M=10, steps=10**5)
    assert "left the box" not in caplog.text
    network = ug.build(lambda x: 3.9 * x * (1 - x), bounds=[(0, 0.97)], M=10, steps=10**5)
    share = 100 * network.lost.sum() / network.visits.sum()
    assert f"{share:.2g} % of the steps left the box" in caplog.text


def test_the_methods_of_an_installed_packages_object_are_compiled(monkeypatch):
    Path("site-packages").mkdir()
    Path("site-packages/maps_of_others.py").write_text(
        "class Lozi:\n"
        "    def __init__(self, a): self.a = a\n"
        "    def fold(self, x): return 1 - self.a * abs(x)\n"
        "    def step(self, x, y): return self.fold(x) + y, 0.25 * x\n"
    )
    monkeypatch.syspath_prepend("site-packages")
    model = importlib.import_module("maps_of_others").Lozi(1.5)
    assert np.array_equal(counts(model.step), lozi_counts())
    assert np.array_equal(counts(lambda x, y: model.step(x, y)), lozi_counts())
