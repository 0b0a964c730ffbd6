import math
from pathlib import Path

import numpy as np
import pytest

import ulamgraph as ug
from ulamgraph.analysis.lyapunov.motion import find_jump
from ulamgraph.systems.user import known_functions

pytestmark = pytest.mark.usefixtures("open_catalog")
UNIT = [(0, 1)]


def assert_meets(result, expected, digits=0.0, finer_than=0.01):
    """Within three errors and the reference's own rounding; and the errors must be small."""
    rows = result.exponents[: len(expected)]
    assert (abs(rows["exponent"] - expected) <= 3 * rows["error"] + digits).all(), rows
    assert rows["error"].max() < finer_than


def lanford(x):
    return (2 * x + x * (1 - x) / 2) % 1


def gauss(x):
    return (1 / x) % 1


def tent(x):
    return 2 * x if x < 0.5 else 2 - 2 * x


def dry_friction(x, v):
    return v, -x - (0.03 if v > 0 else -0.03)


def either_slope(x):
    return (2 if np.random.random() < 0.5 else 3) * x % 1


@pytest.mark.parametrize(
    "function, expected",
    [
        (lanford, 0.657661780006598),
        (gauss, math.pi**2 / (6 * math.log(2))),
        (tent, math.log(2)),  # Its orbits fall onto 0 in floating point.
        (either_slope, math.log(6) / 2),
    ],
)
def test_maps_with_jumps_kinks_and_random_numbers(function, expected):
    result = ug.lyapunov(function, bounds=UNIT, steps=1e6)
    assert_meets(result, [expected], finer_than=0.003)
    # Only the Gauss map has an infinite topological entropy.
    assert ["lower bound" in note for note in result.notes] == [True] * (function is gauss)


def test_henon_from_the_command_whatever_the_threads(cli):
    rows = cli.rows("lyapunov --map henon --steps 1e6 --threads 3")
    result = ug.lyapunov("henon", steps=1e6, threads=1)
    assert [tuple(row.values())[:3] for row in rows] == result.exponents.tolist()
    assert list(rows[0])[:3] == ["rank", "exponent", "error"] and not ug.Store().path.exists()
    assert_meets(result, [0.41922, -1.62319], 5e-6, 0.001)
    assert abs(rows[0]["dimension"] - 1.258) < 3 * result.dimension_error + 5e-4 < 0.002


def test_a_strong_contraction_is_resolved_or_said_not_to_be():
    result = ug.lyapunov(ug.HenonMap(1.9, 1e-20), steps=1e4)
    assert result.exponents["exponent"].sum() == pytest.approx(math.log(1e-20), abs=1e-8)

    def turned(u, v):
        x, y = 0.6 * u + 0.8 * v, 0.6 * v - 0.8 * u
        x, y = 1 - 1.9 * x * x + y, 1e-13 * x
        return 0.6 * x - 0.8 * y, 0.8 * x + 0.6 * y

    result = ug.lyapunov(turned, bounds=[(-1.5, 1.5)] * 2, steps=1e4)
    assert [note[:10] for note in result.notes] == ["Exponent 2"]


def test_an_island_has_no_exponent_and_the_sea_is_named():
    result = ug.lyapunov(ug.StandardMap(K=5), start=(0.68, 0.35), steps=1e6)
    assert_meets(result, [0, 0], finer_than=0.001)
    assert (result.entropy, result.dimension) == (0, 2)
    start = result.notes[0].partition("from start ")[2].split()[0].split(",")
    sea = ug.lyapunov(ug.StandardMap(K=5), start=list(map(float, start)), steps=1e6)
    assert_meets(sea, [0.975, -0.975], 5e-4)


def test_orbits_that_part_for_two_attractors_are_reported():
    def two_sinks(x):
        return 2 * x if abs(x) < 0.25 else 0.5 + 0.1 * (x - 0.5) if x > 0 else 0.9 * x - 0.05

    result = ug.lyapunov(two_sinks, bounds=[(-1, 1)], start=0, steps=1e4)
    assert f"from {math.log(0.1):.3g} to {math.log(0.9):.3g}" in result.notes[0]
    assert float(result.start) == 0


def test_with_escape_it_is_the_exponent_of_the_orbits_that_stay():
    """The oracle weighs every preimage of a point by the inverse of its stretching."""
    r, points, logs, sums = 4.5, np.array([0.3]), np.zeros(1), []
    for _ in range(14):
        half = np.sqrt(0.25 - points / r)
        points, logs = np.r_[0.5 - half, 0.5 + half], np.tile(logs + np.log(2 * r * half), 2)
        sums.append([np.average(logs, weights=np.exp(-logs)), -np.log(np.exp(-logs).sum())])
    exponent, escape_rate = np.subtract(sums[-1], sums[-2])
    result = ug.lyapunov(ug.LogisticMap(r))
    assert_meets(result, [exponent])
    assert abs(result.entropy - (exponent - escape_rate)) < 3 * result.entropy_error < 0.03
    assert "Orbits escape" in result.notes[0]


def test_lorenz_in_its_own_time_and_for_one_step_in_a_comparison(cli, store):
    words = "compare --flow lorenz --tau 0.25 --M 16 --steps 1e5 --no-gap --no-plot --fits"
    fit = cli.rows(words)[0]
    result = store.run().analyse(ug.lyapunov)
    assert_meets(result, [0.9056, 0, -14.5723], 5e-5, 0.002)
    assert result.dimension == pytest.approx(2 + 0.9056 / 14.5723, abs=3e-4)
    assert fit["h"] == 0.25 * result.largest


def test_orbits_that_keep_in_phase_do_not_share_an_error():
    """Each turn of this limit cycle stretches and shrinks, and its exponents are 0 and -1."""

    def cycle(angle, r):
        return (angle + 0.01 + 0.0015 * math.sin(2 * math.pi * angle)) % 1, r / math.e

    result = ug.lyapunov(cycle, bounds=[(0, 1), (-1, 1)], periodic=[0], steps=128 * 48)
    assert_meets(result, [0, -1], finer_than=5e-4)


@pytest.mark.parametrize(
    "shape", [abs, np.cbrt, lambda x: np.tanh(1e6 * x), np.sqrt, np.zeros_like]
)
def test_a_velocity_that_is_steep_bent_or_undefined_has_no_jump(shape):
    sample = np.random.default_rng(0).uniform(-1, 1, (2, 128))
    with np.errstate(all="ignore"):
        jump = find_jump(lambda points: shape(points - 0.3), sample)
    assert jump is None
    assert find_jump(lambda points: points + 0.01 * (points[0] > 0.3), sample)[0] == pytest.approx(
        0.3
    )


def test_a_driven_noisy_flow_needs_no_tau_and_no_period():
    def pulled(x, t):
        return -(1 + math.sin(t) * math.sin(2**0.5 * t) + math.cos(t) ** 2) * x

    result = ug.lyapunov(flow=pulled, bounds=[(-1, 1)], noise=0.1, tolerance=1e-2, steps=1e5)
    assert_meets(result, [-1.5])


def test_a_stored_run_finds_its_function_or_says_how(cli, store, monkeypatch):
    text = "def step(x, slope):\n    return slope * x\n"
    Path("own.py").write_text(text)
    words = "--param slope=3 --bounds 0:1 --periodic x --M 4 --method cells --samples 3"
    run_id = cli.rows(f"ingest --map own.py {words}")[0]["run_id"]

    def anew(words):
        monkeypatch.setattr(known_functions, "_SEEN", {})
        return cli.attempt(f"lyapunov {words}")

    assert "1.098612" in anew("--steps 100").out
    Path("moved.py").write_text(text)
    Path("own.py").write_text("raise SystemExit\n")
    assert "1.098612" in anew("--steps 100").out  # From the catalog.
    assert "--map FILE.py:step" in anew("--steps 200").err
    Path("own.py").write_text(text.replace("* x", "* x + 0.1"))
    assert "is not the step that built" in anew(f"{run_id} --map own.py").err
    assert "1.098612" in anew(f"{run_id} --map moved.py --steps 200").out
    rows = store.sql("SELECT exponent FROM lyapunov_exponents")
    assert [row["exponent"] for row in rows] == pytest.approx([math.log(3)] * 2)


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: ug.lyapunov(ug.build(ug.Data([0, 1, 0], labels=True))), "no equations"),
        (lambda: ug.lyapunov([0.1, 0.5, 0.2]), "no equations"),
        (lambda: ug.lyapunov(), "Give one thing"),
        (lambda: ug.lyapunov("henon", tau=1), "no use for tau"),
        (lambda: ug.lyapunov("henon", steps=0), "at least 1"),
        (lambda: ug.lyapunov(ug.build("cat", M=2), noise=1), "no use for noise"),
        (lambda: ug.lyapunov(lambda x: x + 0.3, bounds=UNIT, steps=1e4), "leave the box"),
        (lambda: ug.lyapunov(flow=dry_friction, bounds=[(-4, 4)] * 2), "jumps near x="),
        (lambda: ug.lyapunov(lambda x: (x - 0.5) ** 0.5, bounds=UNIT), "yields NaN"),
    ],
)
def test_what_has_no_exponent_is_refused(call, words):
    with pytest.raises(ug.InputError, match=words):
        call()
