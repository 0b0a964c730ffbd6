"""Transition path theory, against deeptime, arithmetic of many digits, and counted paths."""

import mpmath
import numpy as np
import pytest
from deeptime.markov.msm import MarkovStateModel
from scipy import sparse
from support import from_matrix, random_chain

import ulamgraph as ug
from ulamgraph.plots.transport import net_current

FIVE = np.array(
    [
        [0.8, 0.15, 0.05, 0, 0],
        [0.1, 0.75, 0.05, 0.05, 0.05],
        [0.05, 0.1, 0.8, 0, 0.05],
        [0, 0.2, 0, 0.8, 0],
        [0, 0.02, 0.02, 0, 0.96],
    ]
)


def assert_right(result, exact):
    np.testing.assert_allclose(result, np.array(exact, float), rtol=1e-8, atol=1e-305)


def figures(result):
    return result.flux, result.rate, result.duration


def test_the_five_states_give_the_published_figures():
    result = ug.flux(from_matrix(FIVE), 0, 4)
    assert_right(figures(result), [0.0108050847458, 0.0272727272727, 8.80952380952])
    assert not result.notes


@pytest.mark.parametrize("n", [30, 700], ids=["eliminated", "iterated"])
def test_an_irreversible_chain_agrees_with_deeptime(n):
    matrix = random_chain(n, seed=n)
    network, theirs = from_matrix(matrix), MarkovStateModel(matrix).reactive_flux([0, 1], [7, 8, 9])
    result = ug.flux(network, [(0, 1)], [(7, 9)])
    on_the_way = theirs.stationary_distribution * theirs.forward_committor
    on_the_way *= theirs.backward_committor
    assert_right(
        figures(result), [theirs.total_flux, theirs.rate, on_the_way.sum() / theirs.total_flux]
    )
    for name, exact in {
        "forward_committor": theirs.forward_committor,
        "backward_committor": theirs.backward_committor,
        "reactive_density": on_the_way / on_the_way.sum(),
    }.items():
        np.testing.assert_allclose(result.cells[name], exact, rtol=1e-8, atol=1e-13)
    current = net_current(result, network).toarray()
    np.testing.assert_allclose(current, theirs.net_flux / theirs.total_flux, atol=1e-9)
    assert not result.notes


def by_the_textbook(moves, source, target):
    """With the reversed chain, and so many digits that subtracting is safe."""
    n = len(moves)
    rates = mpmath.matrix(moves.tolist())
    rates -= mpmath.diag(rates * mpmath.ones(n, 1))

    def solve(matrix, fixed):
        matrix = matrix.copy()
        for node in fixed:
            matrix[node, :] = mpmath.eye(n)[node, :]
        return mpmath.lu_solve(matrix, [fixed.get(node, 0) for node in range(n)])

    density = solve(rates.T, {0: 1})
    density /= sum(density)
    reverse = mpmath.diag([1 / p for p in density]) * rates.T * mpmath.diag(density)
    forward = np.array(list(solve(rates, {source: 0, target: 1})))
    backward = np.array(list(solve(reverse, {source: 1, target: 0})))
    density = np.array(list(density))
    flux, on_the_way = density[source] * (moves[source] @ forward), density * backward * forward
    on_the_way[[source, target]] = 0
    summary = flux, flux / (density @ backward), on_the_way.sum() / flux
    return summary, forward, backward, on_the_way / on_the_way.sum()


@pytest.mark.parametrize(
    ("rise", "source"), [(1e-5, 0), (1e-40, 0), (1e-70, 0), (1e-70, 5)], ids=str
)
def test_rare_events_keep_their_digits(rise, source):
    """A barrier five steps high, with longer jumps that break detailed balance."""
    up = np.array([rise] * 5 + [0.3] * 6)
    moves = np.diag(up, 1) + np.diag(0.7 * up[::-1], -1) + np.diag(0.2 * up[1:] * up[:-1], 2)
    result = ug.flux(from_matrix(moves + np.diag(1 - moves.sum(axis=1))), source, 11)
    with mpmath.workdps(1200):
        summary, *columns = by_the_textbook(moves, source, 11)
    assert summary[0] < 1e-20
    assert_right(figures(result), summary)
    for name, exact in zip(result.cells.dtype.names[1:4], columns, strict=True):
        assert_right(result.cells[name], exact)
    assert ["beyond the range" in note for note in result.notes] == [True] * (summary[0] < 1e-308)


def test_a_wide_lattice_has_the_flux_of_resistors_in_series():
    """Its energy depends on x alone, so each column of links is one conductance."""
    n, x = 40, np.linspace(-1, 1, 40)
    weight = np.exp(-60 * (1 - x * x) ** 2)
    conductance = 0.2 * np.minimum(weight[1:], weight[:-1])
    along = sparse.diags_array(
        [conductance / weight[:-1], conductance / weight[1:]], offsets=[1, -1]
    )
    across = sparse.diags_array([np.full(n - 1, 0.2)] * 2, offsets=[1, -1])
    moves = sparse.kron(along, np.eye(n)) + sparse.kron(np.eye(n), across)
    network = from_matrix(moves + sparse.diags_array(1 - sparse.csr_array(moves).sum(axis=1)))
    result = ug.flux(network, [(0, n - 1)], [(n * n - n, n * n)])
    exact = 1 / (weight.sum() * (1 / conductance).sum())
    assert exact < 1e-25
    assert_right([result.flux, result.rate], [exact, 2 * exact])


def test_a_cycle_goes_one_way_and_its_times_are_in_the_datas_steps():
    cycle = np.tile(np.arange(5).repeat(3), 20)
    result = ug.flux(ug.build(ug.Data(cycle, labels=True, lag=3)), 0, 3)
    assert_right(figures(result), [1 / 15, 1 / 9, 6])
    assert_right(result.cells["reactive_density"], [0, 0.5, 0.5, 0, 0])
    assert_right(result.cells["backward_committor"], [1, 1, 1, 0, 0])


def test_the_error_bars_hold_the_true_chains_figures():
    series = MarkovStateModel(FIVE).simulate(40_000, seed=1)
    result = ug.flux(ug.build(ug.Data(series, labels=True)), 0, 4, errors=True)
    for name, exact in zip(
        ("flux", "rate", "duration"), figures(ug.flux(from_matrix(FIVE), 0, 4)), strict=True
    ):
        assert abs(getattr(result, name) - exact) < 3 * getattr(result, f"{name}_error") < exact / 3
    ends = series[(series == 0) | (series == 4)]
    n_paths = (np.diff(ends) == 4).sum()
    assert abs(result.flux * len(series) - n_paths) < 3 * np.sqrt(n_paths)


def test_other_classes_are_left_out_but_keep_their_forward_committor():
    matrix = np.zeros((7, 7))
    matrix[:5, :5], matrix[5, 5], matrix[6, [1, 4]] = FIVE, 1, 0.5
    result, alone = ug.flux(from_matrix(matrix), 0, 4), ug.flux(from_matrix(FIVE), 0, 4)
    assert_right(figures(result), figures(alone))
    assert_right(result.cells["forward_committor"][5:], [np.nan, (5 / 14 + 1) / 2])
    assert np.isnan(result.cells["backward_committor"][5:]).all()
    assert "within the 5 nodes" in result.notes[0]


def test_an_open_chain_is_held_steady_by_replacing_what_escapes():
    loss = np.array([0.02, 0.1, 0, 0.3, 0.01])
    matrix = FIVE * (1 - loss[:, None])
    values, vectors = np.linalg.eig(matrix.T)
    density = abs(vectors[:, values.real.argmax()].real)
    density /= density.sum()
    result, between = ug.flux(from_matrix(matrix), 0, 4), np.s_[1:4]
    visits = np.linalg.inv(np.eye(3) - matrix[between, between])
    last, forward = density[0] * matrix[0, between] @ visits, visits @ matrix[between, 4]
    flux = last @ matrix[between, 4]
    assert_right(figures(result), [flux, flux / (density[0] + last.sum()), last @ forward / flux])
    assert "steady state" in result.notes[0]


@pytest.mark.parametrize(
    ("source", "target", "words"),
    [(0, 2, "No orbit comes back"), (2, 0, "No orbit goes from"), (1, 1, "share 1 cell")],
)
def test_a_passage_that_is_not_repeated_is_refused(source, target, words):
    with pytest.raises(ug.InputError, match=words):
        ug.flux(from_matrix([[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0, 1]]), source, target)


def test_a_direct_jump_takes_no_time():
    network = from_matrix([[0.9, 0.1], [0.3, 0.7]])
    result = ug.flux(network, 0, 1)
    assert_right(figures(result), [0.075, 0.1, 0])
    assert "jumps straight" in result.notes[0]
    assert "100 %" in [text.get_text() for text in ug.plot(result, network).axes[0].texts]


def test_named_regions_and_the_outside_show_each_links_share():
    def square(name, x):
        ring = [[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]
        shape = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "properties": {"name": name}, "geometry": shape}

    regions = {"type": "FeatureCollection", "features": [square("west", 0), square("east", 2)]}
    x = np.array([0, 2, 0, 1, 2, 0, 1, 2, 0, 1, 2, 0]) + 0.5
    network = ug.build(np.column_stack([x, 0 * x + 0.5]), regions=regions, outside=True)
    result = ug.flux(network, "west", "east")
    assert_right(figures(result), [4 / 11, 4 / 7, 3 / 4])
    texts = [text.get_text() for text in ug.plot(result, network).axes[0].texts]
    assert sorted(text for text in texts if "%" in text) == ["25 %", "75 %", "75 %"]


def test_the_command_records_and_recalls_it(cli, store, open_catalog):
    np.save("walk.npy", MarkovStateModel(FIVE).simulate(4000, seed=1))
    cli("ingest walk.npy --labels")
    [row] = cli.rows("flux --source 0 --target 4 --errors")
    cells = cli.rows("flux --source 0 --target 4 --cells")
    fresh = ug.flux(store.run().network, 0, 4, errors=True)
    assert (row["rate"], row["rate_error"]) == (fresh.rate, fresh.rate_error)
    assert [cell["reactive_density"] for cell in cells] == fresh.cells["reactive_density"].tolist()
    assert store.sql("SELECT duration FROM flux") == [{"duration": fresh.duration}]
