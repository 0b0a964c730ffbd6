"""Analyses of chains counted from data: rare states, and states that the data leave for good."""

from fractions import Fraction
from itertools import accumulate
from operator import mul
from pathlib import Path

import numpy as np
import pytest
from markov.stiff import assert_rate, assert_right, ladder

import ulamgraph as ug

pytestmark = pytest.mark.usefixtures("open_catalog")


def exact_ladder(up, down):
    weights = list(
        accumulate(
            (Fraction(u) / Fraction(d) for u, d in zip(up, down, strict=True)),
            mul,
            initial=Fraction(1),
        )
    )
    total = sum(weights)
    return np.array([float(weight / total) for weight in weights])


def write_pairs(name, counts):
    Path(name).write_text("a,b\n" + "".join(f"{i},{j}\n" * n for (i, j), n in counts.items()))


def test_counted_wells_from_the_command_line(cli):
    up = [1] * 30 + [2] + [5] * 29
    counts = {(i, i): 2 for i in range(61)}
    counts |= {(i, i + 1): u for i, u in enumerate(up)} | {
        (i + 1, i): 6 - u for i, u in enumerate(up)
    }
    write_pairs("wells.csv", counts)
    cli("ingest wells.csv --pairs --labels")
    matrix = ug.Store().run().network.to_scipy()
    exact = exact_ladder(matrix.diagonal(1), matrix.diagonal(-1))
    assert_right([row["probability"] for row in cli.rows("stationary --cells")], exact)
    assert_right(
        sorted(row["probability"] for row in cli.rows("sets")),
        sorted([exact[:30].sum(), exact[30:].sum()]),
    )
    assert_rate(ladder(matrix.diagonal(1), matrix.diagonal(-1)), 0, cli.rows("spectrum")[1])


def test_counted_pairs_keep_every_class_that_was_well_seen(cli):
    write_pairs("drain.csv", {(0, 0): 8, (0, 1): 2, (1, 0): 5, (1, 2): 5, (2, 2): 20})
    cli("ingest drain.csv --pairs --labels")
    exact = sorted(abs(np.linalg.eigvals([[0.8, 0.2, 0], [0.5, 0, 0.5], [0, 0, 1]])), reverse=True)
    assert [row["modulus"] for row in cli.rows("spectrum")] == pytest.approx(exact)
    assert [row["probability"] for row in cli.rows("stationary --cells")] == [0, 0, 1]
    assert "Orbits leave the component" in cli("stationary --largest").err


def test_the_density_of_a_component_that_a_series_leaves_is_named_as_such():
    network = ug.build(ug.Data([0, 1, 2, 1, 0, 2] * 5 + [3] * 40, labels=True))
    assert "Orbits leave the component" in ug.stationary(network).notes[-1]


def test_a_lag_that_is_too_long_leaves_the_others(store):
    states = ug.Data([0, 0, 1, 1, 1, 0, 0, 0, 1, 0], labels=True)
    result = ug.timescales(states, [1, 2, 50], store=store)
    assert result.rows["lag"].tolist() == [1, 2]
    assert "Lag 50 is left out" in result.notes[-1]
    with pytest.raises(ug.InputError, match="longer than"):
        ug.timescales(states, [50])
