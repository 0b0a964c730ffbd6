"""Matrices that other tools made, and those that export wrote."""

import gzip
import io
import pickle
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import networkx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat
from support import counts_of

import ulamgraph as ug

COUNTS = np.array([[8, 2, 0, 1], [1, 5, 3, 0], [0, 4, 9, 7], [6, 0, 1, 2]])
P = COUNTS / COUNTS.sum(axis=1, keepdims=True)
NAMES = list("abcd")


def built(source, **options):
    return ug.build(source, matrix=True, **options)


def dense(source, **options):
    return built(source, **options).to_scipy().toarray()


def zipped_market(path, matrix):
    mmwrite(text := io.BytesIO(), sparse.coo_array(matrix))
    Path(path).write_bytes(gzip.compress(text.getvalue()))


def links_of(matrix):
    rows, columns = np.nonzero(matrix)
    return pd.DataFrame({"From": rows, "To": columns, "weight": matrix[rows, columns]})


WRITERS = {
    "m.npy": np.save,
    "plain.npz": lambda path, m: np.savez(path, P=m, lag=3, centres=np.ones((4, 2))),
    **{
        f"{kind}.npz": lambda path, m, kind=kind: sparse.save_npz(
            path, sparse.coo_array(m).asformat(kind)
        )
        for kind in ("csr", "csc", "coo", "dia", "bsr")
    },
    "dense.mtx": mmwrite,
    "sparse.mtx.gz": zipped_market,
    "sparse.mat": lambda path, m: savemat(path, {"P": sparse.csc_array(m * 1.0), "x": [1, 2]}),
    "spaces.txt": lambda path, m: np.savetxt(path, m, header="a matrix"),
    "bare.csv": lambda path, m: pd.DataFrame(m).to_csv(path, header=False, index=False),
    "header.csv": lambda path, m: pd.DataFrame(m).to_csv(path, index=False),
    "index.csv": lambda path, m: pd.DataFrame(m).to_csv(path, header=False),
    "both.csv": lambda path, m: pd.DataFrame(m).to_csv(path),
    "corner.tsv": lambda path, m: pd.DataFrame(m).to_csv(path, sep="\t", index_label="from"),
    "words.csv": lambda path, m: pd.DataFrame(m, columns=NAMES).to_csv(path, index=False),
    "named.csv": lambda path, m: pd.DataFrame(m, NAMES, NAMES)[list("cadb")].to_csv(path),
    "german.csv": lambda path, m: pd.DataFrame(m, NAMES, NAMES).to_csv(path, sep=";", decimal=","),
    "r.txt": lambda path, m: pd.DataFrame(m, list("1234"), ["V1", "V2", "V3", "V4"]).to_csv(
        path, sep=" ", index_label=False, quoting=2
    ),
    "links.csv": lambda path, m: links_of(m).to_csv(path, index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_run(name):
    for matrix in (COUNTS, P)[: 1 if name.endswith(".mat") else 2]:
        WRITERS[name](name, matrix)
        network = built(name)
        assert np.array_equal(network.links.toarray(), matrix)
        assert network.links.dtype == matrix.dtype
        assert network.lost is None
        assert network.cells.tolist() == [0, 1, 2, 3]
        assert network.spec.run_id == built(matrix.T, transpose=True).spec.run_id
    assert built(P).spec.run_id != built(COUNTS).spec.run_id


def test_symmetric_and_pattern_market_files():
    both = sparse.coo_array(COUNTS + COUNTS.T)
    mmwrite("half.mtx", both, symmetry="symmetric")
    assert np.array_equal(built("half.mtx").links.toarray(), COUNTS + COUNTS.T)
    mmwrite("triangle.mtx", both.toarray(), symmetry="symmetric")
    assert np.array_equal(built("triangle.mtx").links.toarray(), COUNTS + COUNTS.T)
    mmwrite("pattern.mtx", sparse.coo_array(P), field="pattern")
    assert np.array_equal(built("pattern.mtx").links.toarray(), COUNTS > 0)


def test_repeated_entries_add_up_and_the_users_matrix_is_left_alone():
    repeated = sparse.coo_array((np.uint8([200, 200, 1, 0]), ([0, 0, 1, 1], [1, 1, 0, 1])))
    assert counts_of(built(repeated)) == {(0, 1): 400, (1, 0): 1}
    weights = sparse.csr_matrix(COUNTS * 0.7)
    assert np.allclose(dense(weights), P, rtol=1e-15, atol=0)
    assert np.array_equal(weights.toarray(), COUNTS * 0.7)


def test_a_cross_tabulation_keeps_its_states():
    states = np.array([2, 5, 5, 2, 5, 9])
    table = pd.crosstab(states[:-1], states[1:])  # No step leaves 9, so it is not square.
    table.to_csv("table.csv")
    for source in table, "table.csv":
        assert counts_of(built(source)) == {(2, 5): 2, (5, 5): 1, (5, 2): 1, (5, 9): 1}


def test_one_of_several_matrices_is_chosen_by_name():
    np.savez("both.npz", C=COUNTS, P=P)
    with pytest.raises(ug.InputError, match=r"as in both\.npz:C"):
        built("both.npz")
    assert np.array_equal(built("both.npz:P").links.toarray(), P)


def test_columns_that_sum_to_one_name_transpose(cli, store):
    np.savetxt("columns.csv", P.T.round(4), delimiter=",")
    outcome = cli.attempt("ingest columns.csv --matrix")
    assert outcome.status == 2
    assert "--transpose" in outcome.err
    assert not store.path.exists()
    cli("ingest columns.csv --matrix --transpose")
    assert abs(store.run().network.to_scipy() - P).max() < 1e-4
    with pytest.raises(ug.InputError, match="leave out transpose=True"):
        built(P, transpose=True)


def test_whole_numbers_whose_columns_sum_to_one_get_a_warning(caplog):
    built([[1, 1], [0, 0]])
    assert "transpose=True" in caplog.text


@pytest.mark.parametrize("form", ["%.2f", "%.3f", "%.6f", "%.5g", "%.8e", "f4", "f4 as f8", "f2"])
def test_rounding_is_no_escape(form, caplog):
    exact = np.random.default_rng(1).random((30, 30)) ** 4
    exact /= exact.sum(axis=1, keepdims=True)
    if "%" in form:
        saved = np.char.mod(form, exact).astype(float)
    else:
        saved = exact.astype(form[:2]).astype(form[-2:])
    network = built(saved)
    assert network.lost is None
    assert np.allclose(network.to_scipy().sum(axis=1), 1, rtol=1e-15, atol=0)
    assert "taken for rounding" in caplog.text


def test_thirds_are_rounded_though_no_row_passes_one():
    assert built(np.full((3, 3), 0.333)).lost is None


@pytest.mark.parametrize(
    "row", [[0.5, 0.4, 0], [0.35, 0.35, 0.29], [0.3, 0.3, 0.399], [0.5, 0.25, 0.25 - 1e-9]]
)
def test_a_row_that_is_short_keeps_its_loss(row, caplog):
    network = built([row, [0.5, 0.5, 0], [0, 0.5, 0.5]])
    assert network.links.toarray()[0].tolist() == row
    assert network.escape == pytest.approx([float(1 - sum(map(Fraction, row))), 0, 0], rel=1e-6)
    assert "kept as escape" in caplog.text


def test_an_open_matrix_decays_at_its_own_rate():
    assert ug.spectrum(built(0.9 * P)).eigenvalues["re"][0] == pytest.approx(0.9, rel=1e-12)


def test_tiny_entries_keep_their_accuracy():
    Path("rare.csv").write_text("1,1e-20\n3e-20,1\n")
    network = built("rare.csv")
    assert ug.stationary(network).cells["probability"] == pytest.approx([0.75, 0.25], rel=1e-12)
    assert ug.hitting(network, target=1).cells["time"][0] == pytest.approx(1e20, rel=1e-12)


def test_a_row_of_zeros_is_a_dead_end_and_still_a_node(caplog):
    network = built([[0.5, 0, 0.5], [0, 0, 0], [1, 0, 0]])
    assert (network.n_nodes, network.lost) == (3, None)
    assert "1 of the 3 rows are all 0" in caplog.text


def test_a_vast_shape_costs_nothing():
    header = "%%MatrixMarket matrix coordinate real general\n"
    Path("vast.mtx").write_text(f"{header}{10**12} {10**12} 2\n1 {10**12} 1\n{10**12} 1 1\n")
    assert built("vast.mtx").cells.tolist() == [0, 10**12 - 1]
    Path("boast.mtx").write_text(f"{header}5 5 {10**12}\n1 1 1\n")
    with pytest.raises(ug.InputError, match="too short"):
        built("boast.mtx")


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (P[:3], "must be square"),
        (np.ones(4), "must be square"),
        (P * 1j, "complex"),
        ([[0.5, np.nan], [1, 0]], "from state 0 to 1 .* is nan"),
        ([[1.1, -0.1], [1, 0]], r"is -0\.1"),
        (P - np.eye(4), "expm"),
        ([[0.7, 0.6], [0.5, 0.5]], r"state 0 .* sums to 1\.3"),
        (np.zeros((2, 2)), "Every entry"),
        ([[1, 2], [3]], "square array"),
        (np.full((2, 2), 1e308), "too large"),
    ],
)
def test_what_is_no_matrix_of_transitions(matrix, message):
    with pytest.raises(ug.InputError, match=message):
        built(matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\n5,1,2\n3,4,6\n", "must be square"),  # A lost row makes no index of a column.
        ("a,b,3\nb,a,2\na,a,1\n", "source,target,weight"),
        (",a,b\na,70%,30%\nb,20%,80%\n", "such as 70%"),
        ("from,a,b\na,8,2\nb,1,6\n,9,8\n", "row 3 .* are totals"),
        ("2.130;15\n7;1.001\n", "may mark thousands"),
        ("0.5,0.5\nabout 1,0\n", "line 2: 'about 1' is not a number"),
        (",a,b,All\na,1,2,3\nb,1,1,2\nAll,2,3,5\n", "are totals"),
        (",a,b\na,1,2\nc,1,1\n", "'b' .* needs both a row and a column"),
        ("0,1,5\n1,2,3\n2,0,1\n2,2,4\n", "source,target,weight"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n2 1 1E", "damaged"),
    ],
)
def test_text_that_could_be_misread(text, message):
    Path("matrix.txt").write_text(text)
    with pytest.raises(ug.InputError, match=message):
        built("matrix.txt")


class Trap:
    def __reduce__(self):
        return Path("ran").touch, ()


def test_damaged_files_get_one_sentence_and_run_no_code(cli):
    for name in "m.npy", "csr.npz", "dense.mtx", "sparse.mtx.gz", "bare.csv":
        WRITERS[name](name, P)
        Path(name).write_bytes((whole := Path(name).read_bytes())[: len(whole) * 2 // 3])
    np.save("objects.npy", np.array([[Trap()]]))
    np.savez("objects.npz", format="csr", shape=[1, 1], data=[Trap()], indices=[0], indptr=[0, 1])
    np.savez("wild.npz", format="csr", shape=[2, 2], data=[1, 1], indices=[0, 1], indptr=[0, 99, 2])
    Path("pickle.npy").write_bytes(pickle.dumps(Trap()))
    Path("cut.graphml").write_text("<graphml><graph")
    for path in sorted(Path().iterdir()):
        outcome = cli.attempt("ingest --matrix", path)
        assert outcome.status == 2, path
        assert path.name in outcome.err
    assert not Path("ran").exists()
    assert not Path("ulamgraph-data").exists()


def leaky_counts():
    """Cell 1 is never seen, and a third of the steps from cell 0 escape."""
    return ug.build([0.1, 0.6, 0.9, 0.1, 7, 0.1, 0.1, 0.9, 0.6, 0.6], M=4, bounds=[(0, 1)])


def exported_networks():
    counts = leaky_counts()
    rare = replace(built(P), lost=np.array([1e-20, 0, 0, 0]), spec=None)
    drain = ug.build([0.1, 0.6, 7, 0.6, 7, 0.1, 0.1, 0.9], M=4, bounds=[(0, 1)])
    once = ug.build(ug.Data([0, 3, 5, 0], labels=True))
    return {"counts": counts, "open": built(P * 0.9), "once": once, "rare": rare, "drain": drain}


@pytest.mark.parametrize("suffix", [".npz", ".graphml", ".mtx", ".csv", ".parquet"])
def test_what_export_writes_comes_back(suffix, caplog):
    for name, network in exported_networks().items():
        ug.export(network, path := name + suffix)
        back = built(path)
        assert np.array_equal(back.cells, network.cells)
        assert np.array_equal(back.to_scipy().toarray(), network.to_scipy().toarray())
        is_list = suffix in (".csv", ".parquet")
        if is_list and name in ("rare", "drain"):
            assert name == "rare" or "a list of links cannot show" in caplog.text
            continue
        assert back.escape == pytest.approx(network.escape, rel=1e-14 * is_list, abs=0)
        if suffix != ".mtx":
            assert back.links.dtype == network.links.dtype
            assert np.array_equal(back.links.data, network.links.data)
            assert network.counts is None or np.array_equal(back.visits, network.visits)


def test_probabilities_that_were_edited_win_over_the_counts_beside_them():
    Path("edited.csv").write_text("source,target,weight,count\n0,0,0.3,1\n0,1,0.7,1\n1,0,1,5\n")
    assert dense("edited.csv").tolist() == [[0.3, 0.7], [1, 0]]


def test_the_commands_work_on_a_matrix(cli, store):
    np.save("P.npy", P)
    [row] = cli.rows("ingest P.npy --matrix")
    assert store.ingest(sparse.csr_array(P), matrix=True).run_id == row["run_id"]
    density = [own["probability"] for own in cli.rows("stationary --cells")]
    assert density == pytest.approx(np.linalg.matrix_power(P, 500)[0], rel=1e-12)
    cli("export P.gt")
    assert cli.rows("ingest P.gt --matrix --store other")[0]["run_id"] == row["run_id"]
    for words, message in [
        ("spectrum --errors", "no error bars"),
        ("ingest P.npy --matrix --M 4", "no use for --M"),
        ("ingest P.npy --matrix --lag 2", "no use for --lag"),
        ("ingest P.npy --transpose", "is for --matrix"),
        ("ingest P.npy --M 2", "transition matrix, give --matrix"),
        ("ingest --matrix", "needs a FILE"),
        ("ingest --clusters 5", "--clusters is for data"),
    ]:
        assert message in cli.attempt(words).err


def test_exports_carry_the_names_of_cells():
    def strip(name, x):
        ring = [[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}

    names = ["=Bay, <&>", "Gulf", "outside"]
    regions = {"type": "FeatureCollection", "features": [strip(names[0], 0), strip(names[1], 1)]}
    points = [[0.5, 0.5], [1.5, 0.5], [9, 9], [0.5, 0.5]]
    network = ug.build(points, regions=regions, outside=True)
    for suffix in "npz", "graphml", "csv", "parquet":
        ug.export(network, f"named.{suffix}")
        back = built(f"named.{suffix}")
        assert (counts_of(back), back.names) == ({(0, 1): 1, (1, 2): 1, (2, 0): 1}, names)
    assert np.load("named.npz")["names"].tolist() == names
    assert [name for _, name in networkx.read_graphml("named.graphml").nodes("name")] == names
    assert pd.read_parquet("named.parquet")["source_name"].tolist() == names
    assert pd.read_csv("named.csv")["source_name"].tolist() == ["'" + names[0], *names[1:]]


def test_a_table_as_r_writes_it_has_no_corner(tmp_path):
    (path := tmp_path / "table.txt").write_text('"1" "3"\n"1" 5 2\n"3" 1 4\n')
    network = ug.build(path, matrix=True)
    assert network.cells.tolist() == [1, 3]
    assert network.links.toarray().tolist() == [[5, 2], [1, 4]]


def test_a_matrix_in_hdf5_is_refused_with_the_formats_that_serve(tmp_path):
    (path := tmp_path / "model.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(200))
    with pytest.raises(ug.InputError, match=r"is HDF5 .* save the matrix as \.npy"):
        ug.build(path, matrix=True)
