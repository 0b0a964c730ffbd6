"""Almost-invariant sets: regions that orbits are slow to leave."""

from dataclasses import dataclass

import numpy as np

from ulamgraph.analysis.chain import is_series, long_run_part
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows
from ulamgraph.checks import whole
from ulamgraph.engine import SCIPY
from ulamgraph.errors import InputError
from ulamgraph.markov.density import long_run
from ulamgraph.markov.graph import sources
from ulamgraph.markov.linear import accuracy_notes
from ulamgraph.markov.split import split
from ulamgraph.network import Network

#: A separate closed component takes part if it has this share of the largest one's nodes.
_SHARE = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Sets(Result):
    """``summary`` has each set's ``label``, ``n_cells``, ``probability`` and one-step ``stay``.

    Labels run from 0 by falling probability. ``cells`` has ``cell`` and ``label``, -1 if left out.
    """

    table = "sets"
    k: int
    mean_stay: float
    nodes_used: int
    summary: Rows = long_table()
    cells: Rows = long_table()


@analysis(revision=2)
def sets(network: Network, k: int = 2) -> Sets:
    """Split the network into ``k`` sets with little flow between them.

    The flow is made symmetric, which changes no set's probability of staying (Froyland,
    Physica D 200, 2005). Its top eigenvectors are sorted into sets by pivoted QR (Damle,
    Minden and Ying, Inf. Inference 8, 2019). Time series weight a cell by its visits,
    and other networks by the stationary density.
    """
    part, k = long_run_part(network, _SHARE), whole("k", k, 2)
    if k > len(part.nodes):
        raise InputError(f"{k} sets need as many connected nodes, and there are {len(part.nodes)}.")
    notes, matrix = list(part.notes), part.chain.matrix
    if (n_classes := len(part.chain.components.size)) > k:
        notes.append(
            f"The network has {n_classes:,} separate closed classes, which is more than the {k} "
            f"sets asked for, so the last joins classes that no orbit links; ask for {n_classes}."
        )
    if is_series(network):
        weight = network.visits[part.nodes].astype(np.longdouble)
    else:
        settled = long_run(part.chain)
        weight = settled.values
        notes += accuracy_notes(settled.accuracy, "The stationary density")
    weight = np.maximum(weight / weight.sum(), np.sqrt(np.finfo(np.longdouble).tiny))
    label = split(part.chain, weight, k)

    def totals(labels: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        sums = np.zeros(k, np.longdouble)
        np.add.at(sums, labels, amounts)
        return sums

    label = np.argsort(np.argsort(-np.log(totals(label, weight)).round(11), kind="stable"))[label]
    left = sources(matrix)
    stays = np.bincount(left, matrix.data * (label[left] == label[matrix.indices]), len(label))
    probability = totals(label, weight)
    stay = (totals(label, weight * stays) / probability).astype(float)
    return Sets(
        k=k,
        mean_stay=float(stay.mean()),
        nodes_used=len(part.nodes),
        summary=make_rows(
            label=np.arange(k),
            n_cells=np.bincount(label),
            probability=probability.astype(float),
            stay=stay,
        ),
        cells=make_rows(
            cell=network.cells, label=part.spread(label, network.n_nodes, -1).astype(np.int64)
        ),
        engine=SCIPY,
        notes=tuple(notes),
    )
