"""Our reader and writer against graph-tool's own."""

import bz2
import gzip
import json
import lzma
import struct

import numpy as np
import pytest
import zstandard
from scipy import sparse
from support import assert_same, from_matrix

import ulamgraph as ug
from ulamgraph.gt import MAGIC
from ulamgraph.store import graphfile


def test_graph_tool_opens_our_file(gt, store):
    run = store.ingest(ug.StandardMap(5), M=31, steps=10**5)
    graph, network = gt.load_graph(str(run.path)), run.network
    links = network.links.tocoo()
    assert graph.is_directed()
    assert np.array_equal(
        graph.get_edges([graph.ep["count"]]).T, [links.row, links.col, links.data]
    )
    assert np.array_equal(graph.ep["weight"].a, network.weights)
    assert np.array_equal(graph.vp["cell"].a, network.cells)
    assert graph.vp["x"].a == pytest.approx((network.cells % 31 + 0.5) / 31)
    assert [
        graph.vp["cell"].value_type(),
        graph.ep["count"].value_type(),
        graph.vp["p"].value_type(),
    ] == ["int64_t", "int64_t", "double"]
    assert json.loads(graph.gp["ulamgraph"])["spec"]["params"] == {"K": 5}
    direct = network.to_graph_tool()
    assert np.array_equal(
        direct.get_edges([direct.ep["weight"]]), graph.get_edges([graph.ep["weight"]])
    )


@pytest.mark.parametrize("n", [1, 255, 256, 65535, 65536])
def test_both_ways_at_each_index_width(gt, tmp_path, n):
    network = from_matrix(sparse.csr_array((np.ones(n), np.arange(n)[::-1], np.arange(n + 1))))
    ug.export(network, "ours.gt")
    graph = gt.load_graph("ours.gt")
    assert graph.get_edges()[:, 1].tolist() == list(range(n))[::-1]
    graph.save("theirs.gt")
    assert_same(graphfile.read(tmp_path / "theirs.gt"), network)


def test_a_large_graph_with_empty_rows_and_links_to_vertex_0(tmp_path):
    """Zeros among the targets defeat the reader's shortcut in some blocks, and not in others."""
    random, n = np.random.default_rng(0), 200_000
    sources = np.append(np.arange(n).repeat(3), random.integers(n, size=n))
    sources = sources[(sources % 7 > 0) | (sources > 20_000)]
    links = sparse.csr_array(
        (
            np.ones(len(sources), np.int64),
            (sources, random.integers(1, n, len(sources)) * (sources != 99_999)),
        ),
        (n, n),
    )
    ug.export(network := ug.Network(None, np.arange(n), links), "large.gt")
    assert_same(graphfile.read(tmp_path / "large.gt"), network)


class Trap:
    def __reduce__(self):
        return open, ("unpickled", "w")


def test_a_foreign_graph_with_every_kind_of_property(gt, cli, store, tmp_path):
    graph = gt.Graph()
    graph.add_edge_list([(0, 2), (0, 1), (1, 2), (2, 0), (0, 1), (2, 3)])
    graph.ep["weight"] = graph.new_ep("int", vals=[2, 1, 5, 1, 1, 3])
    for kind in gt.value_types():
        graph.vp[kind], graph.ep[kind], graph.gp[kind] = (
            graph.new_vp(kind),
            graph.new_ep(kind),
            graph.new_gp(kind),
        )
    graph.vp["vector<string>"][1] = ["a", "bc"]
    graph.vp["python::object"][0] = Trap()
    graph.save("theirs.gt.gz")
    assert cli.rows("ingest theirs.gt.gz")[0]["M"] is None
    assert store.run().network.to_scipy().toarray().tolist() == [
        [0, 0.5, 0.5, 0],
        [0, 0, 1, 0],
        [0.25, 0, 0, 0.75],
        [0] * 4,
    ]
    assert cli.rows("erdos --hub 1")[0]["max"] == 2
    assert not (tmp_path / "unpickled").exists()


def test_a_big_endian_file(tmp_path):
    data = MAGIC + b"\x01\x01" + struct.pack(">QBQ", 0, 1, 300)
    data += b"".join(struct.pack(">QHH", 2, (i + 1) % 300, 299 - i % 2) for i in range(300))
    data += struct.pack(">QBQ6sB", 1, 2, 6, b"weight", 4) + struct.pack(">dd", 1, 3) * 300
    (tmp_path / "big.gt").write_bytes(data)
    assert graphfile.read(tmp_path / "big.gt").to_scipy()[[1]].toarray()[0, [2, 298]].tolist() == [
        0.25,
        0.75,
    ]


@pytest.mark.parametrize(
    "suffix, pack",
    [
        ("", bytes),
        (".gz", gzip.compress),
        (".bz2", bz2.compress),
        (".xz", lzma.compress),
        (".zst", zstandard.compress),
    ],
)
def test_a_colleagues_run_keeps_its_identity(store, tmp_path, suffix, pack):
    theirs = ug.Store("theirs").ingest(ug.HenonMap(), M=20, method="cells", samples=9)
    (tmp_path / f"gift.gt{suffix}").write_bytes(pack(theirs.path.read_bytes()))
    ours = store.ingest(f"gift.gt{suffix}")
    assert (ours.run_id, ours.spec, ours.row["checksum"]) == (
        theirs.run_id,
        theirs.spec,
        theirs.row["checksum"],
    )
    assert_same(ours.network, theirs.network)


@pytest.mark.parametrize("name", ["weight", "Count"])
def test_an_undirected_edge_is_a_link_each_way(gt, store, name):
    graph = gt.Graph(directed=False)
    graph.ep[name] = graph.new_ep("int")
    graph.add_edge_list([(2, 0, 1), (0, 1, 2), (1, 0, 3), (2, 2, 4)], eprops=[graph.ep[name]])
    graph.save("plain.gt")
    weights = np.array([[0, 5, 1], [5, 0, 0], [1, 0, 4]])
    steps = store.ingest("plain.gt").network.to_scipy().toarray()
    assert steps == pytest.approx(weights / weights.sum(axis=1, keepdims=True))
