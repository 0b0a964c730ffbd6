"""Tiny variables, holes, slow time, many axes, and functions that fail in part of the box."""

import math
from pathlib import Path

import numpy as np
import pytest

import ulamgraph as ug

UNIT = [(0, 1)]


def measure(system=None, steps=1e5, **options):
    return ug.lyapunov(system, steps=steps, threads=1, **options)


def assert_meets(result, expected, finer_than):
    rows = result.exponents
    assert (abs(rows["exponent"] - expected) <= 3 * rows["error"]).all(), rows
    assert rows["error"].max() < finer_than


def network_of(system=None, **options):
    return ug.build(system, M=2, method="cells", samples=2, threads=1, **options)


def tent_in_logarithms(x, depth, slope):
    """The tent map in u = -ln(x) / depth. A change of coordinates keeps the exponent ln(slope)."""
    u = -math.log(x) / depth
    return math.exp(-depth * slope * min(u, 1 - u))


def test_a_tiny_variable_keeps_its_digits_and_its_slope():
    params = {"depth": 300, "slope": 1.8}
    result = measure(tent_in_logarithms, 4e5, params=params, bounds=UNIT, start=1e-50)
    assert_meets(result, [math.log(1.8)], 0.02)
    assert not any("rounding" in note for note in result.notes)


def test_clones_of_a_tiny_variable_stay_tiny():
    """Both branches have the slope 3 in u, and a third of the orbits escape at each step."""

    def leaky(x):
        u = -math.log(x) / 40 - 0.1
        return 2.0 if 1 / 3 < u < 2 / 3 else math.exp(-40 * (0.1 + 3 * u % 1))

    result = measure(network_of(leaky, bounds=[(0, math.exp(-4))]), steps=1e6)
    assert result.escape_rate == pytest.approx(math.log(3 / 2), abs=0.02)


def test_a_distance_from_1_that_rounding_loses_is_noted():
    """Bursts of y, whose logarithm walks at random, and so falls below any level in between."""

    def bursts(x, y, rest):
        distance = (y - rest) * math.exp(5.2 if x < 0.5 else -5)
        return 2 * x % 1, rest + distance / (1 + abs(distance))

    for rest in 0, 1:
        result = measure(bursts, 1e6, params={"rest": rest}, bounds=[(0, 1), (rest, rest + 1)])
        assert any("depends on rounding" in note for note in result.notes) == bool(rest)


def test_halving_and_doubling_axes_do_not_collapse():
    """At x = 0 the second exponent would be ln 0.1, and not the mean of ln 0.1 and ln 0.4."""

    def uneven_baker(x, y):
        return (2 * x, 0.1 * y) if x < 0.5 else (2 * x - 1, 0.6 + 0.4 * y)

    assert_meets(measure(uneven_baker, bounds=UNIT * 2), np.log([2, 0.2]), 0.005)


def test_a_network_has_its_hole_and_a_bare_function_has_none():
    """Of five branches, orbits keep to the four that are in the box. The fifth leads back to 0."""

    def fivefold(x):
        return 0.0 if x > 1 else 2.0 if 0.4 <= x < 0.6 else 5 * x % 1

    result = measure(network_of(fivefold, bounds=UNIT), steps=1e6)
    assert result.largest == pytest.approx(math.log(5))
    assert abs(result.entropy - math.log(4)) < 3 * result.entropy_error < 0.03
    assert result.escape_rate == pytest.approx(math.log(5) - result.entropy)
    assert measure(fivefold, bounds=UNIT).escape_rate == 0


def test_a_flow_escapes_only_at_the_steps_of_its_network():
    """Halfway through each step, the drive carries most orbits out of the box."""

    def swinging(x, t):
        angle = 2 * math.pi * t
        return 2 * math.pi * math.sin(angle) - 3 * (x - 1 + math.cos(angle))

    # The oracle is the Ornstein-Uhlenbeck kernel of one step, by the midpoint rule.
    x, variance = np.linspace(-1, 1, 201)[1::2], 2**2 * (1 - math.exp(-6)) / 6
    kernel = np.exp(-((x - math.exp(-3) * x[:, None]) ** 2) / (2 * variance))
    survival = 0.02 * abs(np.linalg.eigvals(kernel)).max() / math.sqrt(2 * math.pi * variance)
    network = network_of(flow=swinging, tau=1, bounds=[(-1, 1)], noise=2, tolerance=0.01)
    assert measure(network).escape_rate == pytest.approx(-math.log(survival), rel=0.05)


def test_a_slow_variable_widens_the_error_until_its_period_is_covered():
    """The mean of ln(1 + 0.8 cos) over a turn is ln((1 + 0.6) / 2)."""

    def modulated(phase, x, speed):
        return (phase + speed) % 1, 0.5 * (1 + 0.8 * math.cos(2 * math.pi * phase)) * x

    box, expected = {"bounds": [(0, 1), (-1, 1)], "periodic": [0]}, [0, math.log(0.4)]
    slow = measure(modulated, params={"speed": 1e-7}, **box)
    assert_meets(slow, expected, 2)
    assert len(slow.notes) == 1 and "too short" in slow.notes[0]
    covered = measure(modulated, params={"speed": 0.0123}, **box)
    assert_meets(covered, expected, 0.05)
    assert covered.notes == ()


def test_a_slow_drive_widens_the_error():
    def driven(x, t):
        return 1 - (1 + 0.5 * math.cos(1e-7 * t)) * x

    result = measure(flow=driven, bounds=[(0, 3)], steps=1e4)
    assert_meets(result, [-1], 1)
    assert "too short" in result.notes[0]


def test_a_failure_that_orbits_never_meet_is_no_obstacle():
    def guarded(x):
        if x < 0.05:
            raise ValueError("too small")
        return 1.8 * min(x, 1 - x)

    assert_meets(measure(guarded, bounds=UNIT), [math.log(1.8)], 1e-6)
    with pytest.raises(ug.InputError, match="too small"):
        measure(guarded, bounds=UNIT, start=0.99)


def test_more_axes_than_a_grid_could_number():
    slopes = np.linspace(0.9, 0.2, 63)
    images = ", ".join(f"{slope} * x{i} + 1" for i, slope in enumerate(slopes))
    arguments = ", ".join(f"x{i}" for i in range(63))
    Path("many.py").write_text(f"def step({arguments}):\n    return {images}\n")
    result = measure("many.py", bounds=[(0, 11)] * 63, steps=1e3)
    assert result.exponents["exponent"].sum() == pytest.approx(np.log(slopes).sum())
    assert result.largest == pytest.approx(math.log(0.9), abs=0.01)


def test_a_stiff_corner_that_the_orbit_avoids_does_not_set_the_step():
    def flow(x):  # The rate is -1 near 0, and about -3e7 at the end of the box.
        return -x - x**9

    result = measure(flow=flow, bounds=[(-1, 6.5)], start=[0.1], tau=0.5, steps=1e4)
    assert result.exponents["exponent"][0] == pytest.approx(-1, abs=0.01)
