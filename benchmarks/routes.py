"""Distances from many hubs beside graph-tool, the expansion entropy's errors, and SQL on links."""

import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.measure import against, apart, command, report, timed

HUBS, THREADS = 256, 2


def strip(length=20_000, width=20):
    """A long thin network: a walk on a strip of a square lattice."""
    from scipy import sparse

    import ulamgraph as ug

    along, across = (sparse.eye(n, k=1) + sparse.eye(n, k=-1) for n in (length, width))
    links = sparse.csr_array(sparse.kronsum(across, along), dtype=np.int64)
    return ug.Network(None, np.arange(length * width), links)


def race_searches(kind):
    """Return our seconds, graph-tool's, our bytes a node, and the largest distance."""
    import ulamgraph as ug
    from ulamgraph import engine
    from ulamgraph.analysis.structure.distances import random_nodes

    network = strip() if kind == "strip" else ug.build(ug.StandardMap(K=7), M=1600, steps=2e9)
    ours = timed(ug.distances, network, HUBS, threads=THREADS, repeats=3)
    tracemalloc.start()
    ug.distances(network, HUBS, threads=THREADS)
    bytes_a_node = tracemalloc.get_traced_memory()[1] / network.n_nodes
    tracemalloc.stop()
    graph, search = engine.new_graph(network.links), engine.function("shortest_distance")

    def total_and_count(hub):
        distances = search(graph, graph.vertex(hub)).a
        reached = distances[distances < network.n_nodes]
        return reached.sum(dtype=np.int64), len(reached) - 1

    with ThreadPoolExecutor(THREADS) as pool:
        hubs = random_nodes(network.n_nodes, HUBS, 0)
        theirs = timed(lambda: np.sum(list(pool.map(total_and_count, hubs)), axis=0))
    assert theirs.value[0] / theirs.value[1] == ours.value.mean
    return ours.seconds, theirs.seconds, bytes_a_node, ours.value.max


def distances(folder):
    for kind, name, target in ("sea", "K = 7, M = 1600", 20), ("strip", "a long strip", 1):
        ours, theirs, size, farthest = apart(race_searches, kind)
        report(
            f"{HUBS} hubs, {name}, distances up to {farthest:,}",
            f"{ours:.3g} s, {size:.0f} bytes a node",
            f"graph-tool, one by one: {theirs:.3g} s",
            against(theirs / ours, target),
        )


def tent(x, left=5.0, right=1.25):
    return left * x if x < right / (left + right) else right * (1 - x)


def expansion(folder):
    import ulamgraph as ug

    unit, seeds = {"bounds": [(0, 1)]}, range(25)
    for name, system, options, exact in [
        ("Hénon's map", "henon", {}, 0.4649),
        ("The logistic map, r = 4", ug.LogisticMap(4), {}, math.log(2)),
        ("… where two bands merge", ug.LogisticMap(3.678573510428322), {}, math.log(2) / 2),
        ("A skew tent map", tent, unit, math.log(2)),
        ("… with a hole", tent, unit | {"params": {"left": 4, "right": 2.5}}, math.log(2)),
    ]:
        results = [ug.lyapunov(system, seed=seed, **options) for seed in seeds]
        values, errors = np.array(
            [(r.expansion_entropy, r.expansion_entropy_error) for r in results]
        ).T
        report(
            name,
            f"{np.median(values):.4f}, with the error {np.median(errors):.2g}",
            f"topological entropy {exact:.4f}",
            f"two errors cover {(abs(values - exact) <= 2 * errors).sum()} of {len(seeds)}",
        )


def graph_sql(folder):
    row = command("ingest --K 7 --M 3200 --steps 4e9 --format csv", folder).value.splitlines()[-1]
    run, n_links = row.split(",")[0], int(row.split(",")[8])
    for query in "strongest_links", "most_linked_cells":
        taken = command(f"query {query} --run {run}", folder)
        verdict = against(taken.gigabytes, 4, at_least=False, unit=" GB")
        report(f"`{query}`, {n_links:,} links", f"{taken.seconds:.3g} s", "", verdict)
