"""The distribution of the number of links per node."""

from dataclasses import dataclass

import numpy as np

from ulamgraph import engine as engines
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.fits import moments
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows
from ulamgraph.errors import InputError
from ulamgraph.network import ImplicitNetwork, Network


@dataclass(frozen=True, eq=False, kw_only=True)
class Links(Result):
    """``histogram`` has ``degree`` and ``count``."""

    table = "links"
    direction: str
    mean: float
    std: float
    min: int
    max: int
    odd_fraction: float
    histogram: Rows = long_table()


@analysis(implicit=True)
def links(
    network: Network | ImplicitNetwork, direction: str = "out", engine: str | None = None
) -> Links:
    """Degrees, ``"out"`` (the paper's N_l) or ``"in"``. A link from a node to itself counts."""
    if direction not in ("out", "in"):
        raise InputError(f"The direction of links is 'out' or 'in', not {direction!r}.")
    if isinstance(network, ImplicitNetwork):  # Every node has the same stencil, out and in.
        engine = "implicit"
        counts = np.append(np.zeros(network.n_links // network.n_nodes, np.int64), network.n_nodes)
    else:
        if (engine := engines.choose(engine)) == engines.GRAPH_TOOL:
            counts = np.asarray(
                engines.function("vertex_hist")(network._graph, direction)[0], np.int64
            )
        elif direction == "out":
            counts = np.bincount(np.diff(network.links.indptr))
        else:
            counts = np.bincount(np.bincount(network.links.indices, minlength=network.n_nodes))
    degrees = np.flatnonzero(counts)
    mean, std = moments(degrees, counts[degrees])
    return Links(
        direction=direction,
        mean=mean,
        std=std,
        min=int(degrees[0]),
        max=int(degrees[-1]),
        odd_fraction=float(counts[1::2].sum() / network.n_nodes),
        histogram=make_rows(degree=degrees, count=counts[degrees]),
        engine=engine,
    )
