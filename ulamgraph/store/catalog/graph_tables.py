"""Shows a network to SQL as the tables ``nodes`` and ``edges``, without writing anything."""

from typing import Any

import duckdb
import numpy as np

from ulamgraph.network import Network, vertex_properties
from ulamgraph.store.catalog.rows import literal


def add_graph_tables(connection: duckdb.DuckDBPyConnection, network: Network) -> None:
    """Add temporary views of the network's arrays, which last as long as ``connection``."""
    assert network.spec is not None
    run_id, links, cells = network.spec.run_id, network.links, network.cells
    if cells.max(initial=0) < 2**31:  # That halves the memory of the links' two ends.
        cells = cells.astype(np.int32)
    edges: dict[str, Any] = {
        "source": np.repeat(cells, np.diff(links.indptr)),
        "target": cells[links.indices],
        "weight": network.weights,
    }
    if network.counts is not None:
        edges["count"] = network.counts
    connection.register("_edges", edges)
    connection.execute(
        "CREATE TEMP VIEW edges AS SELECT source::BIGINT AS source, target::BIGINT AS target, "
        f"weight, {'count' if 'count' in edges else 'NULL::BIGINT'} AS count FROM _edges"
    )
    nodes: dict[str, Any] = vertex_properties(network) | {"escape": network.escape}
    if (names := network.names) is not None:
        nodes["name"] = np.array(names, object)
    # An axis's name is a user's text, so the arrays are numbered, and renamed in quotes.
    arrays = {f"c{i}": np.ascontiguousarray(values) for i, values in enumerate(nodes.values())}
    connection.register("_nodes", arrays)
    quoted = ('"' + name.replace('"', '""') + '"' for name in nodes)
    columns = ", ".join(f"c{i} AS {name}" for i, name in enumerate(quoted))
    connection.execute(
        f"CREATE TEMP VIEW nodes AS SELECT {columns}, {literal(run_id)} AS run_id FROM _nodes"
    )
