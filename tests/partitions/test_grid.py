import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ulamgraph as ug
from ulamgraph.kernels.locate import locate
from ulamgraph.partitions.grid import geometry


@st.composite
def grids(draw):
    shape = draw(st.lists(st.integers(2, 9), min_size=1, max_size=4))
    bounds = [(low := draw(st.floats(-5, 5)), low + draw(st.floats(0.1, 9))) for _ in shape]
    periodic = [draw(st.booleans()) for _ in shape]
    return ug.Grid(
        tuple("xyzw"[: len(shape)]),
        bounds,
        shape,
        periodic,
        draw(st.sampled_from([None, "lower", "upper"])),
    )


@given(grids())
def test_a_cell_holds_its_own_centre(grid):
    cells = np.arange(grid.n_cells)
    assert np.array_equal(grid.locate(grid.centres(cells)), cells)


@given(grids().filter(lambda grid: grid.fold != "upper"))
def test_the_compiled_locate_equals_the_plain_one(grid):
    points = np.random.default_rng(0).uniform(-6, 15, (500, grid.ndim))
    points[:3] = [*np.array(grid.bounds).T, np.full(grid.ndim, np.nan)]
    locate(
        np.ascontiguousarray(points.T),
        geometry(grid),
        bool(grid.fold),
        cells := np.empty(500, np.int64),
    )
    assert np.array_equal(cells, grid.locate(points))


def test_the_first_axis_runs_fastest():
    grid = ug.Grid(("x", "p"), ((0, 1), (0, 1)), (4, 3), (False, False))
    assert grid.locate([(0.3, 0.7), (1, 1), (1.01, 0)]).tolist() == [2 * 4 + 1, 11, -1]


@pytest.mark.parametrize("M", [4, 5])
def test_the_edges_of_a_fold_stay_on_the_grid(M):
    grid = ug.StandardMap().grid(M, folded=True)
    cells = grid.locate([(-1e-20, -1e-20), (0, 0.5), (0, 0.75), (1, 1)])
    assert grid.n_cells == M * ((M + 1) // 2)
    assert ((cells >= 0) & (cells < grid.n_cells)).all()


def test_a_box_wraps_on_a_periodic_axis():
    grid = ug.Grid(("x",), ((0, 1),), (10,), (True,))
    assert np.flatnonzero(grid.within(range(10), [(-0.2, 0.1)])).tolist() == [0, 8, 9]


@pytest.mark.parametrize("west", [160, -200])
def test_a_longitude_is_asked_for_in_either_convention(west):
    grid = ug.Grid(("lon",), ((west, west + 40),), (4,), (False,))
    for box, cells in {
        (-180, -170): [2],
        (180, 190): [2],
        (170, 200): [1, 2, 3],
        (-180, 180): [0, 1, 2, 3],
        (0, 360): [0, 1, 2, 3],
        (-10, 10): [],
    }.items():
        assert np.flatnonzero(grid.within(range(4), [box])).tolist() == cells, box
    assert grid.cell_at(-165) == grid.cell_at(195) == 3
    with pytest.raises(ug.InputError, match="off the grid"):
        grid.cell_at(20)
    plain = ug.Grid(("x",), ((160, 200),), (4,), (False,))
    assert plain.within(range(4), [(-180, 180)]).tolist() == [True, True, False, False]
