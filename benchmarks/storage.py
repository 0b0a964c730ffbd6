"""Whole ingests at M=3200, their files, and the analyses of a stored run."""

import math
import shutil

from benchmarks.measure import against, apart, command, race, report, timed
from ulamgraph.network import vertex_properties


def _ingest(store, K, M, steps, threads):
    """``value`` is the time spent outside the counting kernel."""
    import ulamgraph as ug
    from ulamgraph.estimators.standard.slots import SlotCounter

    advance, counting = SlotCounter.advance, []
    SlotCounter.advance = lambda *arguments: counting.append(timed(advance, *arguments).seconds)
    taken = timed(
        ug.Store(store).ingest, ug.StandardMap(K), M=M, steps=steps, min_M=M // 32, threads=threads
    )
    return taken._replace(value=taken.seconds - sum(counting))


def _write(store, M, path, ours):
    import numpy as np

    import ulamgraph as ug
    from ulamgraph.store import graphfile

    network = ug.Store(store).run(M=M).network
    if ours:  # With the checksum.
        return timed(graphfile.write, network, path)._replace(value=None)
    import graph_tool

    def build_and_save():
        graph = graph_tool.Graph()
        graph.add_vertex(network.n_nodes)
        sources = np.repeat(
            np.arange(network.n_nodes, dtype=np.int32), np.diff(network.links.indptr)
        )
        graph.add_edge_list(np.column_stack([sources, network.links.indices]))
        graph.ep["weight"] = graph.new_ep("double", vals=network.weights)
        graph.ep["count"] = graph.new_ep("int64_t", vals=network.counts)
        for name, values in vertex_properties(network).items():
            graph.vp[name] = graph.new_vp("int64_t" if name == "cell" else "double", vals=values)
        graph.save(str(path))

    return timed(build_and_save)


def _analyse(store, M, ours):
    import graph_tool
    import numpy as np

    import ulamgraph as ug
    from ulamgraph.engine import function

    run = ug.Store(store).run(M=M)

    def with_ulamgraph():
        results = [
            run.analyse(analysis, engine="graph-tool")
            for analysis in (ug.erdos, ug.links, ug.weights)
        ]
        return results[0].max, results[1].max

    def with_load_graph():
        graph = graph_tool.load_graph(str(run.path))
        hub = np.searchsorted(graph.vp["cell"].a, run.grid.locate(ug.StandardMap.hub)[0])
        distances = function("shortest_distance")(graph, source=graph.vertex(hub)).a
        degrees = function("vertex_hist")(graph, "out")[0]
        function("edge_hist")(graph, graph.ep["weight"], 10.0 ** (np.arange(-100, 2) / 20))
        return len(np.bincount(distances[distances < run.n_nodes])) - 1, np.flatnonzero(degrees)[-1]

    return timed(with_ulamgraph if ours else with_load_graph)


def run(folder):
    store, file, stages = folder / "store", folder / "copy.gt", {}
    for M, steps in (1024, 10**9), (3200, 10**10):  # 9.8 times the cells.
        shutil.rmtree(store, ignore_errors=True)
        stages[M] = ingest, written, analysed = [
            apart(_ingest, store, 7, M, steps, 2),
            apart(_write, store, M, file, True),
            apart(_analyse, store, M, True),
        ]
    _report_ingest("K=7", ingest, 4)
    race(
        "Writing the `.gt`, M=3200",
        written,
        "`add_edge_list` and `save`",
        apart(_write, store, M, file, False),
        8,
    )
    theirs = apart(_analyse, store, M, False)
    assert analysed.value == theirs.value
    race(
        "`erdos`, `links` and `weights`, M=3200",
        analysed,
        "`load_graph` and the same calls",
        theirs,
        1.5,
    )
    report(
        "… its memory over the baseline's",
        "",
        "",
        against(analysed.gigabytes / theirs.gigabytes, 1, at_least=False),
    )
    for name, small, large in zip(("ingest", "writing", "analyses"), *stages.values(), strict=True):
        ratios = (
            against(large.seconds / small.seconds, 15, False),
            against(large.gigabytes / small.gigabytes, 11, False),
        )
        baseline = f"M=1024: {small.seconds:.3g} s, {small.gigabytes:.2f} GB"
        report(
            f"Ten times the cells: {name}",
            f"{large.seconds:.3g} s",
            baseline,
            "time {}; memory {}".format(*ratios),
            large.gigabytes,
        )
    file.unlink()
    shutil.rmtree(store)
    _report_ingest("K=7+2π", apart(_ingest, store, 7 + 2 * math.pi, M, steps, 2), 6)
    shutil.rmtree(store)
    _report_ingest("K=7, 64 threads", apart(_ingest, store, 7, M, 10**9, 64), 4)
    shutil.rmtree(store)
    exact = command("ingest --method exact --M 3200", store)
    report(
        "Exact standard map, M=3200, with its file",
        f"{exact.seconds:.3g} s",
        "",
        against(exact.seconds, 30, False, " s"),
        exact.gigabytes,
    )


def _report_ingest(name, taken, gigabytes):
    verdict = against(taken.value, 40, False, " s")
    verdict += "; " + against(taken.gigabytes, gigabytes, False, " GB")
    report(
        f"Ingest beyond the counting, M=3200, {name}",
        f"{taken.value:.3g} s",
        "",
        verdict,
        taken.gigabytes,
    )
