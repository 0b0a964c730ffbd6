"""States that have names keep them, from the matrix to tables, figures, pages and exports."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ulamgraph as ug
from ulamgraph.partitions.labels import Labels
from ulamgraph.spec import Spec

COUNTS = np.array([[7, 2, 1], [3, 4, 3], [2, 3, 6]])
NAMES = ["sun", "$cloud$, low", "=rain"]
TABLE = pd.DataFrame(COUNTS, NAMES, NAMES)


def test_named_labels_come_back_from_their_record_and_enter_the_id_of_data():
    specs = [
        Spec("data", "data", grid=Labels(2, names), reading={"labels": True})
        for names in [(), ("dry", "wet"), ("wet", "dry")]
    ]
    assert [Spec.from_dict(spec.to_dict()) for spec in specs] == specs
    assert len({spec.run_id for spec in specs}) == 3
    for names, message in [(("a", "a"), "named 'a'"), (("a",), "1 names for 2")]:
        with pytest.raises(ug.InputError, match=message):
            Labels(2, names)


def test_names_reach_tables_and_figures(cli, store):
    TABLE.iloc[:, ::-1].to_csv("weather.csv")
    cli("ingest weather.csv --matrix")
    rows = cli.rows("hitting --target sun --cells")
    assert [row["name"] for row in rows] == NAMES
    steps = COUNTS / COUNTS.sum(axis=1, keepdims=True)
    times = np.linalg.solve(np.eye(2) - steps[1:, 1:], np.ones(2))
    assert [row["time"] for row in rows] == pytest.approx([0, *times])
    network = store.run().network
    ticks = ug.plot(ug.stationary(network), network).axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["sun", r"\$cloud\$, low", "=rain"]


def test_a_stored_matrix_keeps_its_id_and_takes_the_latest_names(store, caplog):
    plain = store.ingest(COUNTS, matrix=True)
    named = store.ingest(TABLE, matrix=True)
    assert (named.run_id, named.network.names) == (plain.run_id, NAMES)
    assert named.analyse(ug.hitting, target="sun").cells["time"][0] == 0
    renamed = store.ingest(pd.DataFrame(COUNTS, NAMES[::-1], NAMES[::-1]), matrix=True)
    assert "other names" in caplog.text
    assert renamed.analyse(ug.hitting, target="sun").cells["time"][2] == 0
    assert [run.network.names for run in store.runs()] == [NAMES[::-1]]
    assert all(row["status"] == "ok" for row in store.doctor() if row["check"] != "version")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("a,b\n1,2\n3,4\n", ["a", "b"]),
        ("a,1,2\nb,3,4\n", ["a", "b"]),
        (",B,A\na,2,1\nb,4,3\n", ["a", "b"]),
        (",to b,to a\na,2,1\nb,4,3\n", ["a", "b"]),
        ('"","X2nd.b","X1st.a"\n"1st a",2,1\n"2nd b",4,3\n', ["1st a", "2nd b"]),
        ('"","V1","V2"\n"1",1,2\n"2",3,4\n', None),
        ("0,1\n1,2\n3,4\n", None),
    ],
)
def test_the_labels_of_a_table_become_names(text, names):
    Path("table.csv").write_text(text)
    network = ug.build("table.csv", matrix=True)
    assert (network.names, network.links.toarray().tolist()) == (names, [[1, 2], [3, 4]])
