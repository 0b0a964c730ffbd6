from collections import Counter

import numpy as np
import pytest
from support import counts_of

import ulamgraph as ug
from ulamgraph.estimators.tallies import network_of
from ulamgraph.kernels import tally
from ulamgraph.kernels.locate import locate
from ulamgraph.partitions.grid import geometry


@pytest.mark.parametrize(
    "n_cells, n_sources, n_targets",
    [
        (1000, 1000, 5),
        (2000, 2000, 5),
        (2000, 100, 300),  # Its buckets fill, and are widened.
        (2**21, 10, 3),  # Its counts have 10 bits, and overflow.
        (2**21, 50_000, 5),
        (2**25, 1000, 5),
        (2**40, 1000, 5),
    ],
)
def test_every_kind_of_table_counts_as_python_does(monkeypatch, n_cells, n_sources, n_targets):
    monkeypatch.setattr(tally, "_FEW_BYTES", 2e8 if n_sources == 10 else 1e7)
    random, grid = np.random.default_rng(0), ug.Grid(("x",), ((0, 1),), (n_cells,), (False,))
    sources = random.choice(
        np.append(random.integers(n_cells, size=n_sources), n_cells - 1), 300_000
    )
    targets = (sources * 7 + random.integers(n_targets, size=len(sources))) % n_cells
    targets[::97], targets[::101], sources[::103] = -1, tally.SKIP, -1
    tallies = [tally.Tally(grid.n_cells), tally.Tally(grid.n_cells)]
    tallies[0].add(sources[:1000], targets[:1000]), tallies[1].add(sources[1000:], targets[1000:])
    pairs = zip(sources.tolist(), targets.tolist(), strict=True)
    assert counts_of(network_of(grid, tallies)) == Counter(
        pair for pair in pairs if pair[0] >= 0 and pair[1] != tally.SKIP
    )


@pytest.mark.parametrize("fold", [None, "lower"])
@pytest.mark.parametrize("shape", [(7, 5, 9), (2**20 + 1, 2**20, 2**21 + 1)])
def test_the_compiled_locate_equals_the_grids(shape, fold):
    grid = ug.Grid(tuple("xyz"), ((0, 1), (-3, 0.7), (2, 5)), shape, (True, False, False), fold)
    points = np.random.default_rng(0).uniform([-2, -4, 1.5], [2, 1, 5.5], (1000, 3))
    points[:4] = [[np.nan, 0, 3], [np.inf, 0, 3], [-1e-20, 0.7, 5], [0, -np.inf, 3]]
    locate(points.T.copy(), geometry(grid), bool(fold), cells := np.empty(1000, np.int64))
    assert np.array_equal(cells, grid.locate(points))
