"""Users' maps on the vectorised path: their math, their random numbers and their ids."""

import math
import os
import random
import subprocess
import sys
from collections import Counter
from itertools import pairwise
from math import tanh as squash
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import assert_same, counts_of

import ulamgraph as ug
from ulamgraph.estimators.plan import make_plan

pytestmark = pytest.mark.usefixtures("open_catalog")

TORUS = {"bounds": [(0, 1), (0, 1)], "periodic": [0, 1]}
KICKED = (
    "import math\n"
    "def step(x, p, K=7.0):\n"
    "    p += K / (2 * math.pi) * math.sin(2 * math.pi * x)\n"
    "    return (x + p) % 1, p % 1\n"
)


def varied(x, p):
    if x < 0.3:
        p += np.exp(x) + squash(3 * p) + x**1.5
    else:
        p -= math.log(x) * math.cos(9 * x) + math.atan2(x, p + 1)
    p %= 1.0
    return (x + p) % 1, p


def test_vector_lanes_and_single_points_give_the_same_counts():
    plan = make_plan(varied, M=50, steps=10**5, trajectories=21, **TORUS)
    assert "<8 x double> @ulamgraph_tanh_8(" in plan.batches._compiled._loop.code.inspect_llvm()
    together = plan.batches.start()
    alone = together.copy()
    plan.batches.transitions(together, 500)
    for orbit in range(21):
        plan.batches.transitions(alone[orbit : orbit + 1], 500)
    assert np.array_equal(together, alone)
    after = together.copy()
    plan.batches.transitions(after, 1)
    expected = [varied(x, p) for x, p in together[:, 3:5].tolist()]
    assert after[:, 3:5] == pytest.approx(np.array(expected), abs=1e-14)


def as_list(x, p):
    if x < 0.5:
        return [1, x]
    return np.array([p, x * x])


def as_changed_list(x, p):
    image = [1.0, x]
    if x >= 0.5:
        image[0], image[1] = p, x * x
    return image


def test_a_list_that_is_written_out_vectorises_and_any_other_runs_in_silence(capfd):
    plans = [make_plan(f, M=9, method="cells", **TORUS) for f in (as_list, as_changed_list)]
    codes = [plan.batches._compiled._loop.code.inspect_llvm() for plan in plans]
    assert ["<8 x double>" in code for code in codes] == [True, False]
    assert np.array_equal(*(plan.batches.transitions(np.array([0]), 81_000) for plan in plans))
    assert capfd.readouterr().err == ""


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="names an x86 processor")
def test_a_processor_with_no_vectors_gives_the_same_counts(cli, store, tmp_path):
    Path("kicked.py").write_text(KICKED)
    words = "ingest --map kicked.py --bounds 0:1,0:1 --M 30 --steps 1e5 --noise 0.001"
    other = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "ulamgraph", *words.split(), "--store", "plain"]
    subprocess.run(command, env=os.environ | other, check=True)
    cli(words)
    assert_same(store.run().network, ug.Store("plain").run().network)


def test_libm_gives_the_released_id_and_the_counts_of_plain_python(store):
    Path("kicked.py").write_text(KICKED)
    options = {"M": 12, "steps": 2000, "trajectories": 1, "start": (0.1, 0.2), **TORUS}
    fast, plain = (store.ingest("kicked.py", math=math, **options) for math in (None, "libm"))
    assert (plain.run_id, fast.spec.math) == (
        "4ba4b1d06519",
        "fast",
    ) and fast.run_id != plain.run_id
    exec(KICKED, namespace := {})
    points = [(0.1, 0.2)]
    for _ in range(2000):
        points.append(namespace["step"](*points[-1]))
    cells = plain.grid.locate(points)
    assert counts_of(plain.network) == Counter(pairwise(cells.tolist()))


def test_a_map_of_plain_arithmetic_has_one_id_whatever_the_math():
    plans = [make_plan("henon", math=math) for math in (None, "fast", "libm")]
    plans += [make_plan("standard", math=math) for math in (None, "fast", "libm")]
    assert len({plan.spec.run_id for plan in plans}) == 2


def jump(x, draws: int):
    total = 0.0
    for _ in range(draws):
        total += np.random.standard_normal() + random.gauss(0, 1)
    return 0.5 + 0.1 * total / math.sqrt(2 * draws)


def assert_normal(network, mean, deviation):
    edges = np.linspace(0, 1, network.grid.shape[0] + 1)
    chances = np.diff(stats.norm(mean, deviation).cdf(edges))
    arrivals = np.bincount(network.cells[network.links.indices], network.counts, len(chances))
    common = chances * arrivals.sum() > 10
    expected = chances[common] / chances[common].sum() * arrivals[common].sum()
    assert stats.chisquare(arrivals[common], expected).pvalue > 1e-4


@pytest.mark.parametrize("draws", [1, 150])
def test_a_functions_own_random_numbers_follow_the_seed(draws):
    options = {"params": {"draws": draws}, "bounds": (0, 1), "M": 20}
    plan = make_plan(jump, steps=20_000, trajectories=9, **options)
    networks = []
    for threads in 1, 3:
        counter = plan.batches.counter(threads)
        counter.advance(plan.batches.start(), 2000)
        networks.append(counter.network())
    assert_same(*networks)
    assert_normal(networks[0], 0.5, 0.1)
    assert abs(ug.spectrum(networks[0], 2).lambda_1) < 0.1  # One step knows nothing of the last.
    if draws == 1:
        other = ug.build(jump, steps=18_000, trajectories=9, seed=1, **options)
        assert counts_of(other) != counts_of(networks[0])


@pytest.mark.parametrize("options", [{"steps": 10**5}, {"method": "cells", "samples": 5000}])
def test_noise_is_gaussian_and_follows_the_seed(options):
    options = options | {"params": {"r": 0.0}, "bounds": (-0.5, 0.5), "M": 20, "noise": 0.1}
    networks = [ug.build("logistic", threads=threads, **options) for threads in (1, 3)]
    assert_same(*networks)
    assert_normal(networks[0], 0.5, 0.1)


def test_noise_on_each_axis_is_its_own():
    still = ug.build(lambda x, y: (0.5, 0.5), M=2, noise=0.1, steps=40_000, **TORUS)
    assert still.to_scipy().toarray() == pytest.approx(0.25, abs=4 * math.sqrt(3 / 16 / 10_000))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"noise": -1}, "cannot be -1"),
        ({"noise": math.nan}, "finite"),
        ({"math": "quick"}, "fast or libm"),
        ({"noise": 0.1, "method": "exact"}, "no use for noise"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ug.InputError, match=message):
        ug.build(ug.StandardMap(), M=10, **options)
