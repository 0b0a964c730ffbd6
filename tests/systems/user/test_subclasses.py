"""The system object that a user passes is the one that runs."""

import math
from dataclasses import dataclass

import pytest
from support import assert_same, counts_of

import ulamgraph as ug

#: The tent map sends each quarter of the interval evenly onto one half.
TENT = dict.fromkeys([(0, 0), (0, 1), (1, 2), (1, 3), (2, 2), (2, 3), (3, 0), (3, 1)], 5)
CELLS = {"M": 4, "method": "cells", "samples": 10}


def tent(x, r):
    return r / 2 * min(x, 1 - x)


class ByProperty(ug.LogisticMap):
    step = property(lambda self: tent)


class ByStaticMethod(ug.LogisticMap):
    step = staticmethod(tent)


class ByMethod(ug.LogisticMap):
    def step(self, x):
        return self.r / 2 * self.folded(x)

    def folded(self, x):
        return min(x, 1 - x)


class LogisticMap(ug.LogisticMap):
    """Its name is that of the built-in map."""

    def step(self, x, r):
        return tent(x, r)


@pytest.mark.parametrize("kind", [ByProperty, ByStaticMethod, ByMethod, LogisticMap])
def test_the_step_of_a_subclass_runs(kind, store):
    run = store.ingest(kind(), **CELLS)
    assert counts_of(run.network) == TENT
    assert (run.spec.map, run.spec.params) == (f"user:{kind.__name__}", {"r": 4.0})
    assert run.run_id != store.ingest(ug.LogisticMap(), **CELLS).run_id


@pytest.mark.parametrize("kind", [ByProperty, ByMethod])
def test_its_parameters_reach_every_analysis(kind, store):
    run = store.ingest(kind(), params={"r": 3.8}, M=8, steps=10**4)
    assert run.run_id == store.ingest(kind(r=3.8), M=8, steps=10**4).run_id
    for result in run.analyse(ug.lyapunov, steps=1e4), ug.lyapunov(kind(3.8), steps=1e4):
        assert result.largest == pytest.approx(math.log(1.9), abs=1e-5)
    assert run.analyse(ug.stationary, errors=True).entropy_error > 0


def test_no_tuned_kernel_formula_or_symmetry_of_the_built_in_map_replaces_it():
    def drifting(x, p, K):
        p += 0.1 + K / (2 * math.pi) * math.sin(2 * math.pi * x)
        return x + p, p

    class StandardMap(ug.StandardMap):
        step = staticmethod(drifting)

    options = {"M": 8, "steps": 10**4, "start": (0.2, 0.3), "math": "fast"}
    box = {"bounds": [(0, 1)] * 2, "periodic": ["x", "p"], "params": {"K": 5}}
    assert_same(ug.build(StandardMap(K=5), **options), ug.build(drifting, **options, **box))
    with pytest.raises(ug.InputError, match="no method 'exact'"):
        ug.build(StandardMap(), M=8, method="exact")


def test_a_subclass_keeps_its_own_box_and_cells():
    class LongerCat(ug.CatMap):
        def step(self, x, p):
            return x + p, p + 2 * x

    class Narrow(ug.LogisticMap):
        box = property(lambda self: {"x": (0.25, 0.75)})

    assert ug.build(LongerCat(L=2), M=3, method="cells", samples=4).grid.shape == (3, 6)
    assert ug.build(Narrow(), **CELLS).grid.bounds == ((0.25, 0.75),)


def test_a_subclass_that_only_sets_defaults_is_the_built_in_map():
    @dataclass(frozen=True)
    class Gentler(ug.LogisticMap):
        r: float = 3.9

    assert ug.build(Gentler(), **CELLS).spec == ug.build(ug.LogisticMap(3.9), **CELLS).spec


def test_a_kick_that_the_step_would_ignore_is_refused():
    class Kicked(ug.StandardMap):
        def kick(self, x):
            return x

    with pytest.raises(ug.InputError, match="give it a step too"):
        ug.build(Kicked(), M=4)
