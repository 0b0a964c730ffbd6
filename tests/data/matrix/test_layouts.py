"""Graphs, labelled tables and lists of links give the matrix that their writer meant."""

import io
from pathlib import Path

import networkx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import counts_of

import ulamgraph as ug

COUNTS = np.array([[7, 2, 0], [3, 4, 5], [1, 9, 6]])
TABLE = pd.DataFrame(COUNTS, list("abc"), list("abc"))


def built(source, **options):
    return ug.build(source, matrix=True, **options)


def counts_by_name(network):
    names = dict(zip(network.cells.tolist(), network.names or network.cells.tolist(), strict=True))
    return {(names[a], names[b]): count for (a, b), count in counts_of(network).items()}


@pytest.mark.parametrize("kind", [networkx.DiGraph, networkx.Graph, networkx.MultiDiGraph])
@pytest.mark.parametrize("nodes", [[2, 0, 1], [30, 4, 17], ["wet", "<dry>", "1"]])
@pytest.mark.parametrize(("attribute", "suffix"), [("WEIGHT", ""), ("flow", ".gz:flow")])
def test_graphml_agrees_with_networkx(kind, nodes, attribute, suffix):
    graph = kind()
    for (i, j), count in np.ndenumerate(COUNTS + 1):
        graph.add_edge(nodes[i], nodes[j], year=1990 + i, **{attribute: int(count)})
    networkx.write_graphml(graph, "g.graphml" + suffix[:3])
    edges = graph.to_directed().edges(data=attribute)
    assert counts_by_name(built("g.graphml" + suffix)) == {(a, b): count for a, b, count in edges}


def write_graphml(body, key='attr.name="weight"/>'):
    Path("g.graphml").write_text(
        f'<graphml><key id="w" for="edge" attr.type="int" {key}'
        '<key id="l" for="node" attr.name="label"/>'
        f'<graph edgedefault="directed">{body}</graph></graphml>'
    )
    return "g.graphml"


EDGES = '<edge source="n1" target="n0"><data key="w">5</data></edge><edge source="n0" target="n1"/>'


def test_graphml_defaults_labels_and_nodes_after_edges():
    nodes = "".join(f'<node id="n{i}"><data key="l">{"ab"[i]}</data></node>' for i in (1, 0))
    network = built(write_graphml(EDGES + nodes, 'attr.name="count"><default>2</default></key>'))
    assert (network.names, counts_of(network)) == (["a", "b"], {(0, 1): 2, (1, 0): 5})


def test_graphml_that_could_be_misread(caplog):
    assert built(write_graphml(EDGES, 'attr.name="length"/>')).weights.tolist() == [1, 1]
    assert "g.graphml:length" in caplog.text
    for body, message in [
        (EDGES, "1 of the 2 edges .* have no weight"),
        (EDGES.replace(">5<", ">many<"), "'many', which is not a number"),
        ("<hyperedge/>", "hyperedges"),
        ("</graph><graph>", "several graphs"),
        ("", "no nodes"),
    ]:
        with pytest.raises(ug.InputError, match=message):
            built(write_graphml(body))


@pytest.mark.parametrize(
    ("table", "names"),
    [
        (pd.DataFrame(COUNTS, columns=[1, 2, 3]), "123"),
        (pd.DataFrame(COUNTS, index=[1, 2, 3]), "123"),
        (pd.DataFrame(COUNTS, index=[9, 5, 7]), "957"),
        (pd.DataFrame(COUNTS)[[2, 0, 1]], None),
        (TABLE[list("cab")], "abc"),
    ],
)
def test_a_square_table_in_memory_or_saved(table, names):
    table.to_csv("table.csv")
    forms = [table, xr.DataArray(table)] if names != "957" else [table]
    if names != "957":  # In a file, nothing tells a header 0, 1, 2 from the numbers of states.
        forms += ["table.csv", pd.read_csv("table.csv"), pd.read_csv("table.csv", index_col=0)]
    for network in map(built, forms):
        assert network.links.toarray().tolist() == COUNTS.tolist()
        assert network.names == (names and list(names))


def test_named_dimensions_say_which_way_transitions_go():
    array = xr.DataArray(TABLE, dims=["from_state", "to_state"])
    for network in built(array), built(array.T), built(array.T, transpose=True):
        assert network.links.toarray().tolist() == COUNTS.tolist()


def test_a_cross_tabulation_may_lack_a_row_or_a_column(caplog):
    table = pd.crosstab(np.array([0, 1, 2, 2]), np.array([1, 2, 2, 3]))
    table.to_csv("table.csv")
    for source in table, "table.csv":
        assert counts_of(built(source)) == {(0, 1): 1, (1, 2): 1, (2, 2): 1, (2, 3): 1}
    words = pd.crosstab(np.array(["ill", "well", "ill"]), np.array(["well", "ill", "dead"]))
    assert set(counts_by_name(built(words))) == {("ill", "well"), ("well", "ill"), ("ill", "dead")}
    assert "'dead' has no row" in caplog.text


def test_a_list_of_links_may_name_its_states():
    links = TABLE.stack().iloc[::-1].rename_axis(["From", "To"])
    links.rename("Freq").to_csv("links.csv")
    network = built("links.csv")
    assert (network.names, network.links.toarray().tolist()) == (list("abc"), COUNTS.tolist())
    links.rename("km").to_csv("links.csv")
    for source in "links.csv", pd.read_csv("links.csv"):
        with pytest.raises(ug.InputError, match="list of links"):
            built(source)


def test_the_names_in_a_list_of_links_may_end_in_numbers():
    Path("links.csv").write_text("source,target\nhall,room 1\nyard,room 2\nhall,room 2\n")
    assert built("links.csv").names == ["hall", "room 1", "room 2", "yard"]


@pytest.mark.parametrize("separator", ",;\t ")
def test_links_with_no_numbers_may_be_undirected(separator):
    text = "Source,Target,Type\nb,a,Undirected\nb,c,Directed\nb,a,Directed\n"
    Path("links.txt").write_text(text.replace(",", separator))
    assert counts_by_name(built("links.txt")) == {("a", "b"): 1, ("b", "a"): 2, ("b", "c"): 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b\na,1,2\nb,3,4\nGrand Total,4,6\n", "the row 'Grand Total'"),
        (",a,b\nInsgesamt,4,6\na,1,2\nb,3,4\n", "the row 'Insgesamt'"),
        (",a,b,n\na,1,2,3\nb,3,4,7\n", "the column 'n'"),
        (",a,b\na,.5,.5\nb,.2,.8\nAll,.3,.7\n", "the row 'All'"),
        (",1,2,Sum\n1,1,2,3\n2,3,4,7\nSum,4,6,10\n", "the row 'Sum' and the column 'Sum'"),
        ("from,1,2,Total\n1,1,2,3\n2,3,4,7\n", "the column 'Total'"),
        (",1,2\n1,1,2\n2,3,4\nTotal,4,6\n", "the row 'Total'"),
    ],
)
def test_totals_are_named(text, message):
    Path("table.csv").write_text(text)
    for source in "table.csv", pd.read_csv(io.StringIO(text), index_col=0):
        with pytest.raises(ug.InputError, match=f"{message} .* are totals"):
            built(source)


def test_totals_without_labels_get_a_warning(caplog):
    built(COUNTS)
    assert "totals" not in caplog.text
    built([[1, 2, 3], [3, 4, 7], [4, 6, 10]])
    assert "look like totals" in caplog.text


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_only_rounding_may_be_below_zero(dtype):
    eps = np.finfo(dtype).eps
    network = built(np.array([[-eps, 1 + eps], [0.3, 0.7]], dtype))
    assert network.to_scipy().toarray() == pytest.approx(np.array([[0, 1], [0.3, 0.7]]))
    for wrong in [[-1e-5, 1], [0.3, 0.7]], [[-1, 1e17], [3, 7]], [[-1e-20, 1e-20], [1, -1]]:
        with pytest.raises(ug.InputError, match=r"0 or more|rates"):
            built(np.array(wrong, dtype))
