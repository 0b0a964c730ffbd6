"""A new map, estimator or partition needs its class and one line, and nothing else."""

import inspect
import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from support import assert_same, counts_of

import ulamgraph as ug
from ulamgraph import assemble, partitions, systems
from ulamgraph.estimators import registry
from ulamgraph.estimators.base import Estimator, Options
from ulamgraph.partitions.base import Partition
from ulamgraph.runtime.batches import Batches, Counter
from ulamgraph.runtime.checkpoint import Checkpoint
from ulamgraph.runtime.cost import Cost
from ulamgraph.systems.base import System


def stretch(x, factor):
    return factor * x


@dataclass(frozen=True)
class StretchMap(System):
    factor: float = 2.0

    methods = ("cells", "trajectory")
    hub = (0.0,)
    comparison_sizes = (8, 16, 32)
    step = staticmethod(stretch)
    box = property(lambda self: {"x": (0.0, 1.0)})
    periodic = ("x",)
    lyapunov = property(lambda self: math.log(self.factor))


def test_a_new_map_goes_through_ingest_compare_and_an_analysis(cli, store, monkeypatch):
    monkeypatch.setitem(systems.BUILT_IN, "stretch", StretchMap)
    [row] = cli.rows("ingest --map stretch --param factor=3 --M 9 --samples 30")
    assert (row["map"], row["method"], row["params"]) == ("stretch", "cells", "factor=3")
    expected = {(cell, (3 * cell + k) % 9): 10 for cell in range(9) for k in range(3)}
    assert counts_of(store.run().network) == expected
    assert store.run().analyse(ug.erdos).histogram["count"].tolist() == [1, 2, 6]

    # Doubling reaches 2^n cells in n steps.
    rows = cli.rows("compare --map stretch --param factor=2 --no-plot")
    assert [(row["M"], row["erdos_max"]) for row in rows] == [(8, 3), (16, 4), (32, 5)]
    fits = ug.compare(store.runs(factor=2)).fits
    assert {fit["law"]: fit["theory"] for fit in fits}["growth"] == math.log(2)


class Centres(Estimator):
    """Follows the orbit of each of the first four cells' centres for twenty steps."""

    method = "centres"
    follows_orbits = True
    halves_by_summing = False

    def cost(self, spec, threads):
        return Cost(memory=8 * spec.grid.n_cells)

    def batches(self, spec, system):
        return CentreOrbits(spec, system)


class CentreOrbits(Batches):
    n_streams, n_transitions = 4, 80

    def __init__(self, spec, system):
        self.spec, self.partition, self.system = spec, spec.grid, system

    def start(self):
        return self.partition.centres(range(4))

    def counter(self, threads):
        return CentreCounter(self)


class CentreCounter(Counter):
    def __init__(self, orbits):
        self.grid, self.system, self.pairs = orbits.partition, orbits.system, []

    def advance(self, states, steps):
        for _ in range(steps):
            sources = self.grid.locate(states)
            states[:] = self.system.step(states, *self.system.params.values())
            self.pairs.append([sources, self.grid.locate(states)])

    def network(self):
        sources, targets = np.hstack(self.pairs)
        return assemble.from_pairs(self.grid, sources, targets, np.ones_like(sources))


def centre_counts(M):
    counts = {}
    for x in (np.arange(4) + 0.5) / M:
        for _ in range(20):
            link = int(x * M), int((x := 3.9 * x * (1 - x)) * M)
            counts[link] = counts.get(link, 0) + 1
    return counts


@pytest.fixture
def with_centres():
    registry.ESTIMATORS.append(Centres())
    yield
    registry.ESTIMATORS.pop()


@pytest.mark.usefixtures("with_centres")
def test_a_new_estimator_is_offered_costed_resumed_halved_and_compared(cli, store, monkeypatch):
    system, save = ug.LogisticMap(3.9), Checkpoint.save
    with pytest.raises(ug.InputError, match="choose trajectory or cells or centres"):
        ug.build(system, method="corners")
    with pytest.raises(ug.InputError, match="centres method has no use for seed"):
        ug.build(system, method="centres", seed=1)
    with pytest.raises(ug.InputError, match=r"of memory.*would fit"):
        ug.build(system, method="centres", M=10**12)

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", save_and_stop)
        store.ingest(system, method="centres", M=16, checkpoint_every=1e-9)
    assert store.unfinished()[0]["fraction"] == 0.9
    words = "--map logistic --param r=3.9 --method centres --M 16 --min-M 8"
    assert "Resuming" in cli(f"ingest {words}").err
    for M in 16, 8:
        assert counts_of(store.run(M=M).network) == centre_counts(M)
    rows = cli.rows(f"compare {words} --no-plot")
    assert [(row["M"], row["method"]) for row in rows] == [(8, "centres"), (16, "centres")]
    assert store.run().analyse(ug.links).mean * store.run().n_nodes == len(centre_counts(16))
    assert registry.estimator_for(store.run().spec).follows_orbits


@dataclass(frozen=True)
class Nearest(Partition):
    sites: list

    names, bounds, periodic = ("x", "y"), ((0.0, 1.0), (0.0, 1.0)), (False, False)
    n_cells = property(lambda self: len(self.sites))
    shape = property(lambda self: (self.n_cells,))

    def locate(self, points):
        offsets = np.reshape(points, (-1, 1, 2)) - self.sites
        return np.linalg.norm(offsets, axis=2).argmin(axis=1)

    def centres(self, cells):
        return np.array(self.sites)[cells]

    def to_dict(self):
        return {"kind": "nearest", "sites": self.sites}


def test_a_new_partition_is_stored_and_analysed(store, monkeypatch):
    monkeypatch.setitem(partitions.KINDS, "nearest", Nearest)
    cells, ring = Nearest([[0.1, 0.1], [0.9, 0.1], [0.5, 0.9]]), np.arange(3)
    network = assemble.from_pairs(cells, ring, (ring + 1) % 3, np.ones(3, np.int64))
    run = store.ingest(network)
    assert run.grid == cells
    assert_same(run.network, network)
    result = run.analyse(ug.erdos, hub=(0.8, 0.2), within=[(0, 0.6), (0, 1)])
    assert (result.hub_cell, result.mean) == (1, 1.5)
    with pytest.raises(ug.InputError, match="cannot be halved"):
        replace(network, spec=None).coarsen()


@pytest.mark.parametrize("make", [ug.build, ug.Store("unused").ingest], ids=["build", "ingest"])
def test_every_option_is_spelt_out(make):
    assert set(Options.__annotations__) <= set(inspect.signature(make).parameters)
    with pytest.raises(TypeError, match="'K'"):
        make("standard", K=7)
