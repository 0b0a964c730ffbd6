"""Survival, against Kac's lemma, mean hitting times, dense algebra and direct orbits."""

import math

import numpy as np
import pytest
from support import from_matrix, random_chain

import ulamgraph as ug

pytestmark = pytest.mark.usefixtures("open_catalog")

MATRIX, HOLE = random_chain(25, 2), [3, 4, 17]


def test_recurrence_times_obey_kacs_lemma():
    network = from_matrix(MATRIX)
    result = ug.survival(network, HOLE, source=HOLE, t=600)
    kac = 1 / np.linalg.matrix_power(MATRIX, 2**12)[0, HOLE].sum()
    assert result.mean == pytest.approx(kac, rel=1e-9)
    assert result.steps["survival"].sum() == pytest.approx(kac, rel=1e-9)
    assert result.steps["t"] @ result.steps["first_passage"] == pytest.approx(kac, rel=1e-9)


def test_the_mean_is_that_of_hitting_and_the_tail_is_the_holes_eigenvalue():
    network, outside = from_matrix(MATRIX), np.delete(np.arange(25), HOLE)
    result, times = ug.survival(network, HOLE, t=400), ug.hitting(network, HOLE).cells["time"]
    density = ug.stationary(network).cells["probability"]
    assert result.mean == pytest.approx(np.average(times[outside], weights=density[outside]))
    rate = -math.log(abs(np.linalg.eigvals(MATRIX[np.ix_(outside, outside)])).max())
    assert result.escape_rate == pytest.approx(rate, rel=1e-8)
    before, last = result.steps["survival"][-2:]
    assert last < 1e-15 and math.log(before / last) == pytest.approx(rate, rel=1e-8)


def test_it_agrees_with_direct_orbits():
    """The doubling map's cells are a Markov partition, so only the sample of orbits errs."""
    doubling = np.eye(16).repeat(2, axis=1).reshape(16, 2, 16).sum(axis=1) / 2
    points = np.random.default_rng(0).random(400_000)
    points = points[(points < 5 / 16) | (points >= 7 / 16)]
    result, total = ug.survival(from_matrix(doubling), [5, 6], t=20), len(points)
    for expected in result.steps["survival"]:
        assert len(points) / total == pytest.approx(expected, abs=4 * math.sqrt(expected / total))
        points = 2 * points % 1
        points = points[(points < 5 / 16) | (points >= 7 / 16)]


def test_an_orbit_that_escapes_never_enters():
    result = ug.survival(from_matrix([[0.5, 0.2], [0.5, 0.5]]), target=1, source=0, t=60)
    assert (result.mean, result.never) == (math.inf, pytest.approx(0.6))
    assert result.steps["survival"] == pytest.approx(0.6 + 0.4 * 0.5 ** np.arange(61))
    assert result.escape_rate == pytest.approx(math.log(2))


def test_an_absorbing_target_a_trap_and_a_cycle():
    absorbing = ug.survival(from_matrix([[0.9, 0.1], [0, 1]]), target=1, t=2)
    assert absorbing.steps["survival"] == pytest.approx([1, 0.9, 0.81])
    assert absorbing.mean == pytest.approx(10) and "no stationary probability" in absorbing.notes[0]
    trap = ug.survival(from_matrix([[0, 0.25, 0.75], [0, 1, 0], [0, 0, 1]]), target=1, source=0)
    assert (trap.never, trap.escape_rate, trap.steps["survival"][-1]) == (0.75, 0, 0.75)
    cycle = ug.survival(from_matrix(np.roll(np.eye(3), 1, axis=1)), 0, source=0, t=4)
    assert cycle.steps["survival"].tolist() == [1, 1, 1, 0, 0]
    assert (cycle.mean, cycle.escape_rate) == (pytest.approx(3), math.inf)


def test_a_rare_hole_keeps_its_digits():
    result = ug.survival(from_matrix([[0.5, 0.5, 0], [0.5, 0.5, 1e-20], [1, 0, 0]]), 2, t=3)
    assert result.escape_rate == pytest.approx(5e-21, rel=1e-8, abs=0)
    assert result.mean == pytest.approx(2e20, rel=1e-8)


def test_the_command_gives_the_datas_clock_and_refuses_bad_input(cli, store):
    states = np.random.default_rng(0).integers(3, size=200)
    store.ingest(ug.Data({"s": states, "t": np.arange(200) / 4}, time="t", labels=True, lag=2))
    for _ in "computed", "recalled":
        rows = cli.rows("survival --target 2 --t 3 --plot survival.png")
        assert [(row["t"], row["t_clock"]) for row in rows] == [(t, t / 2) for t in range(4)]
    assert f"escape rate is {rows[0]['escape_rate']:.8g}" in cli("survival --target 2").err
    for words, cause in ("2 --t 5e6", "--t"), ("7", "7"), ("0,1,2", "every node"):
        outcome = cli.attempt(f"survival --target {words}")
        assert outcome.status == 2 and cause in outcome.err


def test_separate_classes_of_data_share_the_start_by_their_transitions():
    network = ug.build(ug.Data([np.arange(91) % 2, 2 + np.arange(31) % 2], labels=True))
    result = ug.survival(network, target=1, source={0, 2}, t=1)
    assert result.never == pytest.approx(30 / (90 + 30))
    assert result.steps["survival"] == pytest.approx([1, 30 / (90 + 30)])
