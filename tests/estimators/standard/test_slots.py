"""The tuned kernel, against plain counts of the same orbits."""

import logging
import math
import os
import subprocess
import sys
from collections import Counter
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from support import assert_same, counts_of

import ulamgraph as ug
from ulamgraph.estimators.plan import make_plan
from ulamgraph.estimators.standard import slot_kernels, slot_layout


def plain_step(x, p, strength):
    """The kernel's arithmetic in scalars, with each fused multiply-add done in fractions."""

    def fma(a, b, c):
        return float(Fraction(a) * Fraction(b) + Fraction(c))

    Q, u = slot_kernels._Q, x * x
    v = u * u
    odd = fma(fma(fma(v, Q[0], Q[2]), v, Q[4]), v, Q[6])
    even = fma(fma(fma(v, Q[1], Q[3]), v, Q[5]), v, Q[7])
    q = fma(fma(fma(odd, u, even), u, Q[8]), u, Q[9])
    p = fma(q, (strength * x) * fma(x, -x, 0.25), p)
    p -= round(p)
    return (x + p) - round(x + p), p


def plain_cell(x, p, M, folded):
    x, p = Fraction(x) % 1, Fraction(p) % 1
    column, row = int(x * M), int(p * M)
    return (M - 1 - row) * M + M - 1 - column if folded and p >= 0.5 else row * M + column


@pytest.mark.parametrize(
    "K, M, folded",
    [
        (7, 20, True),
        (7, 21, True),
        (7, 21, False),
        (-5, 16, False),
        (2.5, 2, True),
        (1e6, 9, True),
        (13.28, 64, True),
        (0.97, 35, True),
    ],
)
def test_one_trajectory_equals_a_plain_count(K, M, folded):
    point, expected = ug.StandardMap.start, Counter()
    for _ in range(3000):
        image = plain_step(*point, K / (2 * math.pi))
        expected[plain_cell(*point, M, folded), plain_cell(*image, M, folded)] += 1
        point = image
    assert (
        counts_of(ug.build(ug.StandardMap(K), M=M, fold=folded, steps=3000, trajectories=1))
        == expected
    )


def test_the_sine_is_good_to_a_few_ulp():
    x = np.append(np.random.default_rng(0).uniform(-0.5, 0.5, 2000), [1e-9, 0.25, 0.5 - 1e-9])
    states = np.array([x, 0 * x]).T
    slot_kernels.iterate(lanes := slot_kernels.pack(states), 1, 0.25)
    slot_kernels.unpack(lanes, states)
    with mpmath.workdps(40):
        exact = np.array([float(mpmath.sin(2 * mpmath.pi * value)) for value in x.tolist()])
    assert (abs(4 * states[:, 1] - exact) <= 5 * abs(np.spacing(exact))).all()


@pytest.mark.parametrize("steps, trajectories", [(1, None), (1_000_003, None), (99_999, 37)])
def test_counts_sum_to_the_steps_whatever_the_threads(steps, trajectories):
    networks = [
        ug.build(ug.StandardMap(), M=30, steps=steps, trajectories=trajectories, threads=threads)
        for threads in (1, 2, 5)
    ]
    assert networks[0].counts.sum() == steps
    for other in networks[1:]:
        assert_same(networks[0], other)


def test_many_threads_share_one_table_and_count_the_same(monkeypatch):
    private = ug.build(ug.StandardMap(), M=30, steps=10**6, threads=4)
    monkeypatch.setattr(slot_layout, "_PRIVATE_BUDGET", 0)
    assert_same(private, ug.build(ug.StandardMap(), M=30, steps=10**6, threads=4))


@pytest.mark.parametrize("M", [4, 401])  # Bytes overflow in the first; the second has three bins.
def test_keys_that_wait_in_bins_are_counted_the_same(monkeypatch, M):
    direct = ug.build(ug.StandardMap(), M=M, steps=10**6 + 3, threads=2)
    monkeypatch.setattr(slot_layout, "_CACHED", 0)
    assert slot_layout.SlotLayout(7, M, True).uses_bins(2)
    assert_same(direct, ug.build(ug.StandardMap(), M=M, steps=10**6 + 3, threads=2))


def test_a_count_passes_32_bits():
    plan = make_plan(ug.StandardMap(), M=2, steps=10**5)
    counter, states = plan.batches.counter(1), plan.batches.start()
    counter.advance(states, 1000)
    before = counter.network().counts.sum()
    counter._wide[1 + counter._wide[1:].argmax()] += 2**32 - 5
    counter.advance(states, 1000)
    assert counter.network().counts.sum() == 2 * before + 2**32 - 5


@pytest.mark.parametrize("M, folded", [(100, True), (70, True), (70, False)])
def test_halving_equals_a_direct_build(M, folded):
    fine, direct = (
        ug.build(ug.StandardMap(5), M=size, steps=10**6, fold=folded) for size in (M, M // 2)
    )
    assert_same(fine.coarsen(), direct)
    assert fine.coarsen().spec == direct.spec


def test_a_regular_start_gets_a_warning(caplog):
    ug.build(ug.StandardMap(0.5), M=20, steps=10**5, start=(0.5, 0.05))
    assert "regular orbit" in caplog.text
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        ug.build(ug.StandardMap(7), M=20, steps=10**6)
    assert not caplog.text


def test_a_short_run_says_that_it_still_finds_cells(caplog):
    ug.build(ug.StandardMap(7), M=400, steps=10**5)
    assert "last tenth" in caplog.text


def test_the_published_row_at_M_100(sea):
    distances = ug.erdos(sea)
    assert (sea.n_nodes, distances.max, ug.links(sea).max) == (5000, 8, 18)
    assert distances.mean == pytest.approx(4.58, abs=0.02)
    assert ug.spectrum(sea, 2).lambda_1 == pytest.approx(0.8861, abs=0.002)


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="names x86 processors")
@pytest.mark.parametrize("name, features", [("haswell", "+avx2,+fma"), ("x86-64", "")])
def test_other_processors_give_the_same_counts(name, features, tmp_path):
    from llvmlite import binding

    if features and not binding.get_host_cpu_features().get("avx2"):
        pytest.skip("needs AVX2")
    code = "import ulamgraph as ug; ug.Store().ingest(ug.StandardMap(), M=31, steps=10**5)"
    other = {
        "NUMBA_CPU_NAME": name,
        "NUMBA_CPU_FEATURES": features,
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    subprocess.run([sys.executable, "-c", code], env=os.environ | other, check=True)
    assert_same(ug.Store().run().network, ug.build(ug.StandardMap(), M=31, steps=10**5))
