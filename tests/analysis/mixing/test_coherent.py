"""Coherent sets, against dense singular values, closed forms and two well-known flows."""

import numpy as np
import pytest
from scipy import linalg, ndimage
from support import from_matrix, random_chain

import ulamgraph as ug


def dense_values(joint):
    joint = joint[joint.any(axis=1)][:, joint.any(axis=0)]
    return linalg.svdvals(joint / np.sqrt(np.outer(joint.sum(axis=1), joint.sum(axis=0))))


def of_pairs(starts, ends):
    return ug.build(ug.Data(np.column_stack([starts, ends]), pairs=True, labels=True))


def test_the_double_gyre_has_its_known_singular_values():
    gyre = ug.build(flow="double-gyre", tau=1, M=(128, 64), samples=400)
    result = ug.coherent(gyre, 4)
    # The placing of the points moves these by about a tenth.
    assert result.values["gap"] == pytest.approx([0, 6e-5, 2.6e-4, 2.6e-4], rel=0.1)


def test_the_bickley_jet_has_six_vortices_and_a_background():
    jet = ug.build(flow="bickley", tau=40, M=(60, 18), samples=16, tolerance=0.01)
    result = ug.coherent(jet, 7)
    # At the start they lie at the crests of the third wave, north and south by turns.
    centres = [(np.pi * 6.371 * i / 6 + 0.1, 1.3 if i % 2 else -1.3) for i in range(6)]
    labels = result.cells["start_label"][[jet.node_at(point) for point in centres]]
    assert sorted(labels) == [1, 2, 3, 4, 5, 6]
    for when in "start", "end":
        image = result.cells[f"{when}_label"].reshape(18, 60)
        for vortex in (image == label for label in labels):
            assert 30 < vortex.sum() < 70
            assert min(ndimage.label(np.roll(vortex, by, axis=1))[1] for by in (0, 30)) == 1
    assert result.summary["coherence"].min() > 0.85
    assert result.escape_share == pytest.approx(jet.lost.sum() / jet.visits.sum())
    titles = [axes.get_title("left") for axes in ug.plot(result, jet).axes]
    assert {"at the start", "at the end"} < set(titles)


@pytest.mark.parametrize("n", [12, 600], ids=["dense", "iterated"])
def test_start_and_end_may_cover_different_cells(n):
    """Three bands of unequal weight move on by n cells, and a twentieth of the orbits strays."""
    random, width = np.random.default_rng(n), n // 3
    band = random.choice(3, 60 * n, p=[0.5, 0.3, 0.2])
    reached = np.where(random.random(len(band)) < 0.05, (band + 1) % 3, band)
    starts, ends = (b * width + random.integers(width, size=len(band)) for b in (band, reached))
    network = of_pairs(starts, ends + n)
    result = ug.coherent(network, 3)
    exact = dense_values(network.links.toarray())[:3]
    np.testing.assert_allclose(result.values["singular_value"], exact, rtol=1e-8)
    bands, nowhere = np.arange(3).repeat(width).tolist(), [-1] * n
    assert result.cells["start_label"].tolist() == bands + nowhere
    assert result.cells["end_label"].tolist() == nowhere + bands
    kept = [(reached[band == b] == b).mean() for b in range(3)]
    assert result.summary["coherence"] == pytest.approx(kept)


def test_escapes_and_dead_ends_are_in_no_set():
    matrix = random_chain(20, seed=3) * np.linspace(0.5, 1, 20)[:, None]
    matrix[4] = 0
    result = ug.coherent(from_matrix(matrix), 5)
    np.testing.assert_allclose(result.values["singular_value"], dense_values(matrix)[:5], rtol=1e-8)
    assert result.cells["start_label"][4] == -1 < result.cells["end_label"][4]
    assert result.escape_share == pytest.approx(1 - matrix.sum() / 19)


@pytest.mark.parametrize("n", [8, 500], ids=["dense", "iterated"])
def test_equal_singular_values_all_come(n):
    """Half a step round a ring has the values cos(π k / n), each twice."""
    result = ug.coherent(from_matrix((np.eye(n) + np.roll(np.eye(n), 1, axis=1)) / 2), 5)
    gaps = 2 * np.sin(np.pi * np.array([0, 1, 1, 2, 2]) / n / 2) ** 2
    np.testing.assert_allclose(result.values["gap"], gaps, rtol=1e-8)


@pytest.mark.parametrize("leak", [1e-7, 1e-20, 1e-200])
def test_a_rare_exchange_keeps_its_digits(leak):
    matrix = np.kron([[leak, 1 - leak], [1 - leak, leak]], random_chain(20, seed=1))
    result = ug.coherent(from_matrix(matrix))
    np.testing.assert_allclose(result.values["gap"], [0, 2 * leak], rtol=1e-8)
    start, end = result.cells["start_label"], result.cells["end_label"]
    assert start.tolist() == [start[0]] * 20 + [1 - start[0]] * 20 == (1 - end).tolist()
    assert not result.notes


@pytest.mark.parametrize("count", [2, 3, 5])
def test_each_separate_piece_has_the_value_1(count):
    matrix = linalg.block_diag(*(random_chain(n, seed=n) for n in (9, 7, 5)))
    result = ug.coherent(from_matrix(matrix), count)
    exact = dense_values(matrix)[:count]
    np.testing.assert_allclose(result.values["singular_value"], exact, rtol=1e-8)
    labels = result.cells["start_label"]
    assert not set(labels[:9]) & set(labels[9:]) and len(set(labels)) == count
    assert "3 pieces" in result.notes[0]


def test_a_lone_transition_is_no_coherent_set():
    starts, ends = [0] * 100 + [1] * 100 + [5], [2] * 90 + [3] * 100 + [2] * 10 + [6]
    result = ug.coherent(of_pairs(starts, ends))
    assert result.values["singular_value"] == pytest.approx([1, 0.8])
    assert "Left out 1 transition" in result.notes[0]


def test_there_are_no_more_sets_than_the_matrix_can_tell_apart():
    result = ug.coherent(from_matrix(np.full((3, 3), 1 / 3)), 4)
    assert result.values["singular_value"] == pytest.approx([1, 0, 0], abs=1e-14)
    assert result.count == 1
    assert ["only 3 singular" in result.notes[0], "only to within" in result.notes[2]] == [True] * 2
    with pytest.raises(ug.InputError, match="count must be at least 2"):
        ug.coherent(from_matrix([[1.0]]), 1)


def test_the_command_records_and_recalls_it(cli, store, open_catalog):
    np.save("pairs.npy", [[0, 2]] * 9 + [[0, 3], [1, 2]] + [[1, 3]] * 9)
    cli("ingest pairs.npy --pairs --labels")
    rows = cli.rows("coherent")
    assert [(row["rank"], round(row["singular_value"], 9)) for row in rows] == [(0, 1), (1, 0.8)]
    cells = cli.rows("coherent --cells")
    assert [row["end_label"] for row in cells] == [-1, -1, *(r["start_label"] for r in cells[:2])]
    assert store.sql("SELECT mean_coherence FROM coherent") == [{"mean_coherence": 0.9}]
