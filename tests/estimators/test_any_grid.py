"""Each method on random shapes, folds and bounds, against plain loops and exact areas."""

import math
import os
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from estimators.cat.test_cat import clipped, edges
from estimators.standard.test_slots import plain_step
from support import ROOT, assert_same, counts_of

import ulamgraph as ug
from ulamgraph.estimators import build
from ulamgraph.estimators.base import grid_of
from ulamgraph.estimators.cells import cell_points
from ulamgraph.estimators.plan import make_plan
from ulamgraph.estimators.registry import is_outdated
from ulamgraph.estimators.standard import slots
from ulamgraph.estimators.trajectory.orbits import Orbits
from ulamgraph.kernels import random_numbers
from ulamgraph.store import graphfile
from ulamgraph.systems.stepping.compile import compile_step

pytestmark = pytest.mark.usefixtures("open_catalog")

IS_CHECKED = os.environ.get("NUMBA_BOUNDSCHECK") == "1"
checked = pytest.mark.skipif(not IS_CHECKED, reason="runs in a process with bounds checks on")


def test_everything_holds_with_bounds_checks_on(cache):
    if IS_CHECKED:
        pytest.skip("is that process")
    settings = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(cache.mkdir("bounds-checked"))}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", "checked_"]
    done = subprocess.run(
        [*command, __file__], env=os.environ | settings, cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout


def index_of(point, grid):
    """Position along each axis, and whether the lower fold mirrors it; None outside the box."""
    index = []
    for value, (low, high), size, wraps in zip(
        point, grid.bounds, grid.shape, grid.periodic, strict=True
    ):
        unit = (Fraction(value) - Fraction(low)) / (Fraction(high) - Fraction(low))
        unit = unit % 1 if wraps else unit
        if not 0 <= unit <= 1:
            return None
        index.append(min(int(unit * size), size - 1))
    return mirrored(index, grid) if grid.fold == "lower" and unit >= 0.5 else index


def mirrored(index, grid):
    return [size - 1 - i for i, size in zip(index, grid.shape, strict=True)]


def link_of(source, target, grid):
    dropped = grid.shape[-1] // 2 if grid.fold == "upper" else 0
    if source[-1] < dropped:
        source, target = mirrored(source, grid), mirrored(target, grid)
    if target and target[-1] < dropped:
        target = mirrored(target, grid)
    strides = np.cumprod([1, *grid.shape[:-1]])
    return tuple(int(strides @ i - dropped * strides[-1]) if i else -1 for i in (source, target))


def plain_orbit(step, grid, point, steps):
    counts = Counter()
    for _ in range(steps):
        image = step(point)
        counts[link_of(index_of(point, grid), index_of(image, grid), grid)] += 1
        point = image
    return counts


def wrapped_step(plan):
    def step(point):
        image = np.ravel(plan.system.step(*point, *plan.system.params.values())).tolist()
        return [
            value - (high - low) * math.floor((value - low) / (high - low)) if wraps else value
            for value, (low, high), wraps in zip(
                image, grid_of(plan.spec).bounds, grid_of(plan.spec).periodic, strict=True
            )
        ]

    return step


def random_shapes(seed, count, ndim=2, most=12):
    random = np.random.default_rng(seed)
    for _ in range(count):
        yield tuple(random.integers(2, most, ndim).tolist()), bool(random.integers(2))


def stir(x, y, z):
    return 2.3 * x + y, 1.7 * y - z, 0.6 * x + 1.1 * z


def random_problems(seed):
    random = np.random.default_rng(seed)
    for system in ug.StandardMap(-6.1), ug.CatMap(3):
        for M, fold in random_shapes(seed, 2):
            yield system, {"M": (M[0] + (M[0] == M[1]), M[1]), "fold": fold}
    for M, fold in [*random_shapes(seed, 2, 3, 6), ((13, 14, 19), True)]:
        low = random.uniform(-2, 0, 3)
        box = np.array([low, low + random.uniform(1, 4, 3)]).T
        yield stir, {"M": M, "fold": fold, "bounds": box, "periodic": [0, 1, 2]}


@checked
def test_checked_trajectories_equal_a_plain_loop():
    for system, options in [*random_problems(1), (ug.StandardMap(7), {"M": (200, 50)})]:
        options |= {"method": "trajectory", "steps": 900, "trajectories": 3}
        plan, expected = make_plan(system, **options), Counter()
        for state in Orbits(plan.spec, compile_step(plan.system, plan.spec)).start():
            start = state[3 : 3 + grid_of(plan.spec).ndim].tolist()
            expected += plain_orbit(wrapped_step(plan), plan.spec.grid, start, 300)
        network = build.finish(build.count(plan, 2)[0], plan.spec)
        assert counts_of(network) == expected, options


@checked
def test_checked_samples_equal_a_plain_loop():
    for system, options in random_problems(2):
        if system is stir:
            options["periodic"] = [1]
        plan, expected = make_plan(system, method="cells", samples=2, **options), Counter()
        grid, step = grid_of(plan.spec), wrapped_step(plan)
        low, high = np.array(grid.bounds).T
        for cell, index in enumerate(product(*map(range, grid.kept_shape[::-1]))):
            shift = np.array(
                [random_numbers.uniform(0, cell, 0, axis) for axis in range(grid.ndim)]
            )
            for sample in range(2):
                offset = (shift + sample * cell_points._strides(grid.ndim, 2)) % 1
                offset[-1] /= 2 if grid.fold and 2 * index[0] + 1 == grid.shape[-1] else 1
                point = (low + (index[::-1] + offset) / grid.shape * (high - low)).tolist()
                ends = index_of(point, grid), index_of(step(point), grid)
                expected[link_of(*ends, plan.spec.grid)] += 1
        network = ug.build(system, method="cells", samples=2, **options)
        assert counts_of(network) == expected, options


@checked
def test_checked_slots_equal_a_plain_loop_and_stay_in_their_table(monkeypatch):
    """Its increments escape Numba's checks, so each table lies between margins that must stay 0."""
    blocks = []

    def guarded(size, dtype):
        blocks.append(np.zeros(3 * size, dtype))
        return blocks[-1][size : 2 * size]

    monkeypatch.setattr(slots, "huge_zeros", guarded)
    kicks = np.random.default_rng(3).normal(0, 10, 12)
    for K, ((M,), fold) in zip(kicks, random_shapes(3, 12, 1, 40), strict=True):
        network = ug.build(ug.StandardMap(K), M=M, fold=fold, steps=400, trajectories=1)

        def step(point, K=K):
            return plain_step(*point, K / (2 * math.pi))

        assert counts_of(network) == plain_orbit(step, network.grid, ug.StandardMap.start, 400)
        assert ug.build(ug.StandardMap(K), M=M, fold=fold, steps=10**5).counts.sum() == 10**5
    assert blocks and not any(block.reshape(3, -1)[::2].any() for block in blocks)


@checked
def test_checked_implicit_distances_equal_stored_ones(store):
    for (M, L), _ in random_shapes(4, 6, most=9):
        implicit = store.ingest(ug.CatMap(L - 1), M=M, implicit=True).analyse(ug.erdos)
        stored = ug.erdos(ug.build(ug.CatMap(L - 1), M=M), engine="scipy")
        assert list(implicit.histogram["count"]) == list(stored.histogram["count"])


def cat_by_clipping(grid, L):
    columns, rows = grid.shape
    width, height, weights = Fraction(1, columns), Fraction(L, rows), Counter()
    left, bottom = Fraction(-1, 2), Fraction(-L, 2)
    for column, row in product(range(columns), range(rows // 2 if grid.fold else 0, rows)):
        corners = [
            (left + (column + i) * width, bottom + (row + j) * height)
            for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))
        ]
        image = [((2 * x + p - left) / width, (x + p - bottom) / height) for x, p in corners]
        for i, j in product(*(range(a // 1, b // 1 + 1) for a, b in zip(*image[::2], strict=True))):
            piece = image
            for axis, limit, side in (0, i, 1), (0, i + 1, -1), (1, j, 1), (1, j + 1, -1):
                piece = clipped(piece, axis, limit, side)
            if area := abs(sum(a[0] * b[1] - a[1] * b[0] for a, b in edges(piece))) / 2:
                weights[link_of([column, row], [i % columns, j % rows], grid)] += float(area)
    return dict(weights)


@pytest.mark.parametrize(
    "M, fold", [*random_shapes(5, 8, most=8), ((2, 9), True), ((11, 2), False)]
)
def test_exact_cat_weights_are_the_clipped_areas(M, fold):
    L = 1 + sum(M) % 3
    network = ug.build(ug.CatMap(L), M=M, fold=fold)
    assert counts_of(network) == pytest.approx(cat_by_clipping(network.grid, L), abs=1e-13)


@pytest.mark.parametrize("M, fold", [*random_shapes(6, 8), ((2, 9), True), ((20, 5), True)])
def test_exact_standard_weights_are_sums_over_finer_square_cells(M, fold):
    K, size = (7, 0, -0.97, 13.3)[sum(M) % 4], 2 * math.lcm(*M)
    network = ug.build(ug.StandardMap(K), M=M, method="exact", fold=fold)
    fine = ug.build(ug.StandardMap(K), M=size, method="exact", fold=fold)
    parent = network.grid.locate(fine.grid.centres(fine.cells))
    links, expected = fine.links.tocoo(), np.zeros(network.links.shape)
    np.add.at(expected, (parent[links.row], parent[links.col]), links.data)
    expected /= np.bincount(parent)[:, None]
    assert abs(network.links.toarray() - expected).max() < 1e-12
    assert network.n_links == np.count_nonzero(expected > 1e-13)


def test_the_cat_map_diffuses_on_oblong_cells_and_is_not_implicit_there(store):
    exact, sampled = (ug.build(ug.CatMap(3), M=(16, 8), method=m) for m in (None, "cells"))
    assert ug.spectrum(exact).gamma_1 == pytest.approx(ug.spectrum(sampled).gamma_1, abs=0.005)
    with pytest.raises(ug.InputError, match="square cells"):
        store.ingest(ug.CatMap(3), M=(16, 8), implicit=True)


@pytest.mark.parametrize(
    "system, options",
    [
        (ug.StandardMap(), {"steps": 10**4}),
        (ug.StandardMap(), {"method": "exact"}),
        (ug.CatMap(3), {"fold": True}),
    ],
)
def test_oblong_halvings_equal_direct_builds(store, system, options):
    store.ingest(system, M=(6, 10), min_M=3, **options)
    direct = ug.build(system, M=(3, 5), **options)
    assert_same(store.run(direct.spec.run_id).network, direct)


def logistic(x, low, width):
    u = (x - low) / width
    return low + width * (3.99 * u * (1 - u))


def on_box(low, width, **options):
    params = {"low": low, "width": width}
    return {"params": params, "bounds": (low, low + width), "M": 200, "steps": 2e4} | options


@pytest.mark.parametrize("low, width", [(0, 1e9), (0, 1e-12), (1e9, 1), (-1e200, 3e200)])
def test_any_box_is_covered_as_the_unit_one_is(low, width):
    network = ug.build(logistic, **on_box(low, width))
    assert network.n_nodes >= 197  # The attractor is [0.00995, 0.9975], which is 199 cells.
    assert network.spec.revision == 2


def test_noise_stays_inside_a_cell_far_from_the_origin():
    options = {"bounds": (1e12, 1e12 + 1), "M": 51, "steps": 10**5}
    assert ug.build(lambda x: 1e12 + 0.5, **options).cells.tolist() == [25]


def test_cells_finer_than_float64_are_refused():
    with pytest.raises(ug.InputError, match="float64"):
        make_plan(logistic, **on_box(1e15, 1))


@pytest.mark.parametrize("low, width", [(0, 1), (0, 1e-4), (-180, 360), (0, 1e4), (1000, 0.1)])
def test_ordinary_boxes_keep_the_first_revision(low, width):
    spec = make_plan(logistic, **on_box(low, width)).spec
    assert spec.revision is None and not is_outdated(spec)


def test_a_run_of_the_first_revision_opens_but_is_not_the_answer(store):
    right = ug.build(ug.CatMap(2), M=(4, 2))
    wrong = replace(right, links=right.links.T.tocsr(), spec=replace(right.spec, revision=None))
    graphfile.write(wrong, path := store.path.with_name("old.gt"))
    old, new = store.ingest(path), store.ingest(ug.CatMap(2), M=(4, 2))
    assert is_outdated(old.spec) and not is_outdated(new.spec)
    assert_same(old.network, wrong)
    assert_same(new.network, right)
