"""A network keeps its run id for just as long as it is the network of that run."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from dask.sizeof import sizeof
from support import assert_same

import ulamgraph as ug

pytestmark = pytest.mark.usefixtures("open_catalog")

RECIPE = {"M": 8, "method": "cells", "samples": 9, "fold": False}


def in_place(network):
    network.links.data[0] += 5
    return network


CHANGES = {
    "links": lambda n: replace(n, links=2 * n.links),
    "transpose": lambda n: replace(n, links=n.links.T),
    "cells": lambda n: replace(n, cells=n.cells[:-1], links=n.links[:-1, :-1]),
    "lost": lambda n: replace(n, lost=np.ones(n.n_nodes, np.int64)),
    "grid": lambda n: replace(n, grid=replace(n.grid, bounds=((0, 2), (0, 2)))),
    "constructor": lambda n: ug.Network(n.grid, n.cells, 3 * n.links, n.lost, n.spec),
    "in place": in_place,
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_network_is_another_run(store, change):
    original = store.ingest(ug.StandardMap(), min_M=4, **RECIPE)
    taken = {run.run_id for run in store.runs()}
    changed = CHANGES[change](original.network)
    run, halved = store.ingest(changed), store.ingest(changed.coarsen())
    assert not taken & {run.run_id, halved.run_id}
    assert (run.network.links != changed.links).nnz == 0 and run.grid == changed.grid
    ug.export(changed, "changed.gt")
    assert store.ingest("changed.gt").run_id == run.run_id
    assert_same(store.run(K=7).network, ug.build(ug.StandardMap(), **RECIPE))


def test_an_unchanged_network_keeps_its_id(store):
    built = ug.build(ug.StandardMap(), **RECIPE)
    run = store.ingest(replace(built, links=built.links.copy()))
    again = [run.network, pickle.loads(pickle.dumps(built)), replace(built, spec=run.spec)]
    assert {run.run_id, *(store.ingest(same).run_id for same in again)} == {built.spec.run_id}
    assert store.ingest(run.network.coarsen()).run_id == built.spec.halved().run_id


def test_a_changed_network_of_data_keeps_its_lag(store):
    network = store.ingest(ug.Data(np.arange(99) ** 2 % 7, labels=True, lag=3)).network
    assert store.ingest(replace(network, links=2 * network.links)).spec.lag == 3


def test_weights_and_distances_follow_a_change_in_place(engine):
    network = ug.build(ug.StandardMap(), **RECIPE)
    network.to_scipy(), ug.links(network, engine=engine)
    assert in_place(network).to_scipy().sum(axis=1) == pytest.approx(1)
    network.links.data[network.links.indptr[:-1]] = 0
    network.links.eliminate_zeros()
    assert ug.links(network, engine=engine).max == np.diff(network.links.indptr).max()


def test_an_unsound_change_is_refused(store):
    network = ug.build(ug.StandardMap(), **RECIPE)
    with pytest.raises(ug.InputError, match="a row for each"):
        store.ingest(replace(network, cells=network.cells[1:]))


def test_dask_is_told_the_true_size():
    network = ug.build(ug.CatMap(), M=50)
    assert sizeof((network, 0.0)) == pytest.approx(len(pickle.dumps(network)), rel=0.01)
