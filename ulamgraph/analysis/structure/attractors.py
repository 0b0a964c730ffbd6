"""The recurrent classes of a network, and the basins of those that orbits never leave."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ulamgraph.analysis.chain import part_with_every_class
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.result import CellMap, Result, Rows, long_table, make_rows
from ulamgraph.arrays import Integers
from ulamgraph.engine import SCIPY
from ulamgraph.markov.chain import Chain
from ulamgraph.markov.graph import periods
from ulamgraph.markov.solve.absorption import Absorption, absorption
from ulamgraph.markov.solve.linear import accuracy_notes
from ulamgraph.network import Network


@dataclass(frozen=True, eq=False, kw_only=True)
class Attractors(Result):
    """What ``attractors`` finds. Labels run from 0: closed classes first, by falling share.

    Attributes:
        n_classes, n_closed: How many recurrent classes there are, and how many nothing leaves.
        escape_share: The share of cells that ends by escaping. With the classes' it sums to 1.
        nodes_used: The nodes that take part. The notes say why any others do not.
        classes: A row for each class: its ``label``; its ``size`` in cells; whether it is
            ``closed``; its ``period`` in transitions; and the ``share`` of cells that ends in it,
            which is 0 unless it is closed.
        cells: A row for each node: its ``cell``; the ``label`` of its own class, or -1 if it does
            not recur; the ``basin``, which labels the class that it most likely ends in, or is -1
            for escape; and the ``probability`` of that end. A node left out has -1 and NaN.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> cycle = ug.build(ug.Data([0, 1, 2, 1, 2, 1], labels=True))
        >>> found = ug.attractors(cycle)
        >>> found.classes["period"].tolist(), found.cells["label"].tolist()
        ([2], [-1, 0, 0])
    """

    table = "attractors"
    n_classes: int
    n_closed: int
    escape_share: float
    nodes_used: int
    classes: Rows = long_table()
    cells: Rows = long_table()

    def _cell_map(self) -> CellMap:
        basins = np.where(self.cells["basin"] < 0, np.nan, self.cells["basin"])
        blank = "escapes" + (", or left out" if np.isnan(self.cells["probability"]).any() else "")
        return CellMap(basins, "basin: the likeliest end", "label", blank)


@analysis(revision=1)
def attractors(network: Network) -> Attractors:
    """The recurrent classes, in which every node leads to every other, and their basins.

    An orbit ends in a closed class, or escapes. A cell that can do several of these is shared
    among them by their probabilities. A class that leaks, as a repeller does, is no orbit's end.

    Args:
        network: Any network. The cells method gives the basins in the whole box.

    Returns:
        An ``Attractors``. Shares and probabilities are right to a relative 1e-8, unless a note
        says otherwise.

    Example:
        >>> fork = ug.Data([[0, 0], [1, 0], [1, 2], [2, 2]], labels=True, pairs=True)
        >>> ug.attractors(ug.build(fork)).classes["share"].round(6).tolist()
        [0.5, 0.5]
    """
    part = part_with_every_class(network)
    chain, n = part.chain, len(part.nodes)
    parts = chain.components
    recurrent, closed = np.flatnonzero(parts.cyclic), np.flatnonzero(parts.closed)
    found = _ends(chain, closed)
    notes = [*part.notes, *accuracy_notes(found.accuracy, "The probability of each end")]
    if n_unknown := int(np.isnan(found.probability).sum()):
        notes.append(
            f"{n_unknown:,} nodes can reach so many classes that their likeliest was not sought. "
            "Their basin shows as -1 and its probability as NaN; the shares do include them."
        )
    if not len(closed):
        notes.append(
            "No class is closed: every orbit escapes in the end, so there are no basins. Coarse "
            "cells can make an attractor leak; stationary gives the rate, which then falls with M."
        )

    share, first_node = np.zeros(len(parts.size)), np.full(len(parts.size), n)
    share[closed] = found.totals[:-1] / n
    np.minimum.at(first_node, parts.label, np.arange(n))
    keys = first_node, -parts.size, -share.astype(np.float32)  # Rounding must not break a tie.
    ranked = recurrent[np.lexsort([key[recurrent] for key in keys])]
    label = np.full(len(parts.size), -1)
    label[ranked] = np.arange(len(ranked))
    basin = np.append(label[closed], -1)[found.likeliest]
    return Attractors(
        n_classes=len(ranked),
        n_closed=len(closed),
        escape_share=float(found.totals[-1] / n),
        nodes_used=n,
        classes=make_rows(
            label=np.arange(len(ranked)),
            size=parts.size[ranked],
            closed=parts.closed[ranked],
            period=periods(chain.matrix, parts)[ranked],
            share=share[ranked],
        ),
        cells=make_rows(
            cell=network.cells,
            label=part.spread(label[parts.label], network.n_nodes, -1).astype(np.int64),
            basin=part.spread(basin, network.n_nodes, -1).astype(np.int64),
            probability=part.spread(found.probability, network.n_nodes, np.nan),
        ),
        engine=SCIPY,
        notes=tuple(notes),
    )


def _ends(chain: Chain, closed: Integers) -> Absorption:
    """Over all nodes. The ends are the ``closed`` components in order, and last of all escape."""
    parts, n = chain.components, len(chain)
    has_ended = parts.closed[parts.label]
    ended, passing = np.flatnonzero(has_ended), np.flatnonzero(~has_ended)
    end, probability = np.searchsorted(closed, parts.label), np.ones(n)
    totals = np.append(parts.size[closed], 0.0)
    if not len(passing):
        return Absorption(totals, end, probability, 0.0)
    members = sparse.csr_array((np.ones(len(ended)), (ended, end[ended])), (n, len(closed)))
    exits = [chain.matrix[passing] @ members, sparse.csr_array(chain.loss[passing, None])]
    found = absorption(chain.within(passing), sparse.csr_array(sparse.hstack(exits, "csr")))
    end[passing], probability[passing] = found.likeliest, found.probability
    return Absorption(totals + found.totals, end, probability, found.accuracy)
