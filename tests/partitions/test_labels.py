from dataclasses import replace

import numpy as np
import pytest

import ulamgraph as ug
from ulamgraph.partitions.labels import Labels


def as_grid(count):
    """How the first release described labels."""
    return ug.Grid(("label",), ((-0.5, count - 0.5),), (count,), (False,))


@pytest.mark.parametrize("count", [1, 7, 49, 1000])
def test_labels_answer_whatever_their_grid_did(count):
    labels, grid, cells = Labels(count), as_grid(count), np.arange(count)
    for name in [
        "names",
        "bounds",
        "shape",
        "periodic",
        "fold",
        "ndim",
        "n_cells",
        "kept_shape",
        "shape_text",
    ]:
        assert getattr(labels, name) == getattr(grid, name)
    points = [
        *cells,
        *(cells + 0.4),
        *(cells - 0.4),
        -0.5,
        count - 0.5,
        -0.6,
        count,
        np.nan,
        np.inf,
    ]
    for name, arguments in {
        "centres": [cells],
        "indices": [cells],
        "locate": [points],
        "within": [cells, [(1, 5)]],
        "number": [cells[None]],
        "mirror": [cells[None]],
    }.items():
        assert np.array_equal(getattr(labels, name)(*arguments), getattr(grid, name)(*arguments))


def test_stored_labels_are_labels_and_a_grid_that_looks_like_them_is_a_grid(store):
    states = np.arange(64) * 3 % 8
    labelled = store.ingest(ug.Data(states, labels=True))
    gridded = store.ingest(ug.Data({"label": states}), M=8, bounds=(-0.5, 7.5))
    changed = store.ingest(replace(labelled.network, links=2 * labelled.network.links))
    assert gridded.grid == gridded.network.grid == as_grid(8)
    assert gridded.network.coarsen().grid.n_cells == 4
    for run in labelled, changed:
        assert run.grid == run.network.grid == Labels(8)
        with pytest.raises(ug.InputError, match="cannot be halved"):
            run.network.coarsen()
