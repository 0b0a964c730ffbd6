"""A region may be any collection of states or names, and a name is never taken for a point."""

import numpy as np
import pandas as pd
import pytest

import ulamgraph as ug

COUNTS = np.random.default_rng(0).integers(1, 9, (6, 6))
STEPS = COUNTS / COUNTS.sum(axis=1, keepdims=True)
NAMES = ["pi", "1-2", "10:30", "wet, cold", "Dry", "0"]


def chosen(result):
    return result.cells["cell"][result.cells["time"] == 0].tolist()


def strips(names):
    """Return regions of width 10 in a row, and points that visit each of them."""
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[x, 0], [x + 10, 0], [x + 10, 10], [x, 10], [x, 0]]],
            },
        }
        for name, x in zip(names, range(0, 100, 10), strict=False)
    ]
    points = [[10.0 * (k % len(names)) + 5, 5.0] for k in range(3 * len(names))]
    return {"system": points, "regions": {"type": "FeatureCollection", "features": features}}


@pytest.mark.parametrize(
    "states",
    [
        *([1, 4], (4, 1), {1, 4}, frozenset(np.array([1, 4])), {1: "a", 4: "b"}.keys()),
        *(range(1, 5, 3), np.array([1.0, 4.0]), np.array([[1], [4]]), pd.Series([4, 1, 4])),
        *(pd.Index([1, 4]), np.arange(6) % 3 == 1, np.nonzero(np.arange(6) % 3 == 1)),
        *("1,4", "cells=1,4", ["1", 4]),
    ],
    ids=lambda states: type(states).__name__,
)
def test_any_collection_of_states_is_a_target(states):
    rest = [0, 2, 3, 5]
    result = ug.hitting(ug.build(COUNTS, matrix=True), states)
    times = np.linalg.solve(np.eye(4) - STEPS[np.ix_(rest, rest)], np.ones(4))
    assert (chosen(result), result.notes) == ([1, 4], ())
    assert result.cells["time"][rest] == pytest.approx(times)


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ([], "empty"),
        ([1, 6], "no state 6"),
        ([-1, 2], "no state -1"),
        ([1, 2.5], "no state 2.5"),
        ([True, False], "each of the 6 nodes"),
        ([[1, 2], [3]], "none of those"),
        ({(0, 1), (2, 3)}, "none of those"),
        ("cells=a", "whole numbers"),
    ],
)
def test_what_is_no_region(states, message):
    with pytest.raises(ug.InputError, match=message):
        ug.hitting(ug.build(COUNTS, matrix=True), states)


def test_a_hub_and_a_start_may_have_several_states():
    ring = ug.build(np.roll(np.eye(6), 1, axis=1) + np.eye(6), matrix=True)
    assert ug.erdos(ring, hub={0, 4}).distances.tolist() == [0, 1, 2, 3, 0, 1]
    assert ug.erdos(ring, hub=0, within=[2, 5]).mean == 3.5
    spread = ug.evolve(ug.build(COUNTS, matrix=True), t=1, start=[0, 3], snapshots=[1])
    assert spread.densities[1] == pytest.approx(STEPS[[0, 3]].mean(axis=0))


def test_a_state_that_was_never_visited_is_left_out_with_a_note():
    result = ug.hitting(ug.build(ug.Data([0, 2, 3, 0], labels=True)), [1, 2])
    assert chosen(result) == [2]
    assert "never visited" in result.notes[0]


def test_typed_names_win_over_numbers_and_boxes(cli, store):
    store.ingest(pd.DataFrame(COUNTS, NAMES, NAMES), matrix=True)
    for text, states in [("pi,1-2", [0, 1]), ("10:30", [2]), ("dry,wet, cold", [3, 4]), ("0", [5])]:
        rows = cli.rows("hitting --cells --target", text)
        assert [row["cell"] for row in rows if row["time"] == 0] == states
    assert "ambiguous" in cli.attempt("hitting --target 0").err
    [row] = cli.rows("flux --source 1,3 --target 0.0")
    assert (row["source_cells"], row["target_cells"]) == (2, 1)


@pytest.mark.parametrize(
    ("target", "cells", "note"),
    [
        ("7,2", [1, 2], "ambiguous"),
        (["7", "2"], [1, 2], None),
        ({7, 2}, [1, 2], "taken as names"),
        ([7, 12], [2, 3], "taken as names"),  # That point lies in no region.
        (12, [3], None),
        ([7, 2], [0], "not as names"),
        ([7.0, 2.0], [0], None),
        ("cells=1,3", [1, 3], None),
    ],
)
def test_regions_that_are_named_by_numbers(target, cells, note):
    result = ug.hitting(ug.build(**strips(["1", "2", "7", "12"])), target)
    assert chosen(result) == cells
    assert [note in text for text in result.notes] == [True] * (note is not None)


def test_a_set_is_recorded_apart_from_the_point_with_its_numbers(store):
    run = store.ingest(**strips(["a", "b", "c", "d"]))
    for _ in "computed", "recalled":
        assert chosen(run.analyse(ug.hitting, target={1, 3})) == [1, 3]
        assert chosen(run.analyse(ug.hitting, target=[1, 3])) == [0]
    assert "hitting, target 1,3" in ug.view(run, modes=0).layers


def test_a_mask_gets_the_error_bars_of_its_states():
    states = np.append(np.random.default_rng(0).integers(1, 4, 3000), [0, 1])  # 0 is seen once.
    network = ug.build(ug.Data(states, labels=True))
    masked, listed = (ug.hitting(network, t, errors=True) for t in (network.cells > 1, [2, 3]))
    assert masked.cells["time_error"][1] == listed.cells["time_error"][1] > 0
