"""The recurrent classes of a network, and the basins of the classes that orbits never leave.

The probability h[i] that an orbit from node i ends in a closed class C solves h = P h, with h = 1
on C and h = 0 on the other closed classes. The share of C is the mean of h over the nodes, and a
node's basin is the class with the largest h.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ulamgraph.analysis.chain import part_with_every_class
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.result import CellMap, Result, Rows, label_map, long_table, make_rows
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
        >>> result = ug.attractors(cycle)
        >>> result.classes["period"].tolist(), result.cells["label"].tolist()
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
        blank = "escapes" + (", or left out" if np.isnan(self.cells["probability"]).any() else "")
        return label_map(self.cells["basin"], "basin: the likeliest end", blank)


@analysis(revision=1)
def attractors(network: Network) -> Attractors:
    """Return the recurrent classes, in which every node leads to every other, and their basins.

    An orbit ends in a closed class, or escapes. A cell with several possible ends is shared among
    them by their probabilities. A class that leaks, as a repeller does, is not a possible end.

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
    components = chain.components
    recurrent, closed = np.flatnonzero(components.cyclic), np.flatnonzero(components.closed)
    ends = _absorption_of_all_nodes(chain, closed)
    notes = [*part.notes, *accuracy_notes(ends.accuracy, "The probability of each end")]
    if n_unknown := int(np.isnan(ends.probability).sum()):
        notes.append(
            f"{n_unknown:,} nodes can reach so many classes that finding the likeliest was "
            "skipped. Their basin shows as -1 and its probability as NaN; the shares include them."
        )
    if not len(closed):
        notes.append(
            "No class is closed: every orbit escapes in the end, so there are no basins. Coarse "
            "cells can make an attractor leak; if so, the escape rate from stationary falls with M."
        )

    share, first_node = np.zeros(len(components.size)), np.full(len(components.size), n)
    share[closed] = ends.totals[:-1] / n
    np.minimum.at(first_node, components.label, np.arange(n))
    # Sort by falling share, then size. Shares are cut to float32, so that noise breaks no tie.
    keys = first_node, -components.size, -share.astype(np.float32)
    ranked = recurrent[np.lexsort([key[recurrent] for key in keys])]
    label = np.full(len(components.size), -1)
    label[ranked] = np.arange(len(ranked))
    basin = np.append(label[closed], -1)[ends.likeliest]
    return Attractors(
        n_classes=len(ranked),
        n_closed=len(closed),
        escape_share=float(ends.totals[-1] / n),
        nodes_used=n,
        classes=make_rows(
            label=np.arange(len(ranked)),
            size=components.size[ranked],
            closed=components.closed[ranked],
            period=periods(chain.matrix, components)[ranked],
            share=share[ranked],
        ),
        cells=make_rows(
            cell=network.cells,
            label=part.spread(label[components.label], network.n_nodes, -1).astype(np.int64),
            basin=part.spread(basin, network.n_nodes, -1).astype(np.int64),
            probability=part.spread(ends.probability, network.n_nodes, np.nan),
        ),
        engine=SCIPY,
        notes=tuple(notes),
    )


def _absorption_of_all_nodes(chain: Chain, closed: Integers) -> Absorption:
    """Return where orbits from each node most likely end, and how many nodes each end receives.

    The ends are numbered: first the components whose labels are in ``closed``, in that order, and
    last escape. A node in a closed component ends there with probability 1.
    """
    components, n = chain.components, len(chain)
    has_ended = components.closed[components.label]
    ended, transient = np.flatnonzero(has_ended), np.flatnonzero(~has_ended)
    end, probability = np.searchsorted(closed, components.label), np.ones(n)
    totals = np.append(components.size[closed], 0.0)
    if not len(transient):
        return Absorption(totals, end, probability, 0.0)
    members = sparse.csr_array((np.ones(len(ended)), (ended, end[ended])), (n, len(closed)))
    exits = [chain.matrix[transient] @ members, sparse.csr_array(chain.loss[transient, None])]
    absorbed = absorption(chain.within(transient), sparse.csr_array(sparse.hstack(exits, "csr")))
    end[transient], probability[transient] = absorbed.likeliest, absorbed.probability
    return Absorption(totals + absorbed.totals, end, probability, absorbed.accuracy)
