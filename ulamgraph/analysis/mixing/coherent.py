"""Finite-time coherent sets: regions that move over one transition, and hardly mix.

Let the joint matrix J[i, j] be the number of orbits that go from node i to node j, with row sums r
and column sums c. The sets come from clustering the leading singular vectors of
J[i, j] / √(r[i] c[j]). The coherence of a set that starts as A and ends as B is Σ J[A, B] / Σ r[A].

A "piece" is a connected component of the bipartite graph of starts and ends. Each piece has the
singular value 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ulamgraph.analysis.amounts import is_stray, node_counts
from ulamgraph.analysis.chain import whole_chain
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.result import CellMap, Result, Rows, label_map, long_table, make_rows
from ulamgraph.arrays import Floats, Integers
from ulamgraph.checks import whole
from ulamgraph.engine import SCIPY
from ulamgraph.errors import InputError
from ulamgraph.markov.chain import ACCURACY
from ulamgraph.markov.eigen.singular import Singular, matched_sets, pieces, singular
from ulamgraph.markov.graph import sources
from ulamgraph.network import Amounts, Network

#: The vectors of a singular value below this are lost in rounding, and cannot separate sets.
_NOISE_FLOOR = 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class Coherent(Result):
    """What ``coherent`` finds. Labels run from 0, by falling probability.

    Attributes:
        count: The number of sets.
        mean_coherence: The mean of the sets' ``coherence``.
        start_cells, end_cells: How many nodes are in some set at the start, and at the end.
        escape_share: The share of the orbits that escaped, and so are in no set.
        values: A row for each ``rank`` from 0: the ``singular_value``, of which the first is 1,
            and its ``gap`` below 1, which keeps its digits where the value rounds to 1.
        summary: A row for each set: its ``label``, ``start_cells`` and ``end_cells``; the share
            of the orbits that start in it, as ``probability``; and its ``coherence``, the share
            of those orbits that also end in it.
        cells: A row for each node: its ``cell``, and its set as ``start_label`` and
            ``end_label``. A label is -1 where no orbit that counts starts, or ends.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> moves = ug.build(ug.Data([[0, 2], [0, 3], [1, 4]], pairs=True, labels=True))
        >>> ug.coherent(moves).cells["end_label"].tolist()
        [-1, -1, 0, 0, 1]
    """

    table = "coherent"
    count: int
    mean_coherence: float
    start_cells: int
    end_cells: int
    escape_share: float
    values: Rows = long_table()
    summary: Rows = long_table()
    cells: Rows = long_table()

    def _cell_maps(self) -> dict[str, CellMap]:
        """Return two maps of the sets: where they are at the start, and where at the end."""
        maps = {}
        for when in "start", "end":
            labels = self.cells[f"{when}_label"]
            maps[when] = label_map(labels, "coherent set", f"no orbit {when}s", f"at the {when}")
        return maps


@analysis(revision=1)
def coherent(network: Network, count: int = 2) -> Coherent:
    """Return sets of cells whose orbits stay together over one transition, wherever they go.

    They come from the singular vectors of √p P / √q, where p weighs the starts and q = p P the
    ends (Froyland, Santitissadeekorn and Monahan, Chaos 20, 2010). No orbit need ever return.

    Args:
        network: Any network. A start is weighted by its transitions, whole or fractional; or if
            the network has no counts, equally. Only the orbits that do not escape take part.
        count: How many singular values and sets, at least 2.

    Returns:
        A ``Coherent``. Each singular value and each gap is right to a relative 1e-8 unless a
        note says otherwise.

    Example:
        >>> sticky = ug.build(ug.Data([0, 0, 0, 0, 1, 1, 1, 1, 0], labels=True))
        >>> ug.coherent(sticky).values["singular_value"].round(6).tolist()
        [1.0, 0.5]
    """
    count = whole("count", count, 2)
    visits = node_counts(network)
    joint, escape_share = _joint_matrix(network, visits)
    starts, ends, notes = _start_and_end_nodes(joint, is_sampled=visits is not None)
    if escape_share:
        notes.append(
            f"A share {escape_share:.3g} of the orbits escapes. The sets and the singular values "
            "are those of the orbits that remain."
        )
    joint = sparse.csr_array(joint[starts][:, ends])
    if count > min(joint.shape):
        count = min(joint.shape)
        notes.append(
            f"Orbits start in {len(starts):,} cell(s) and end in {len(ends):,}, so there are only "
            f"{count} singular value(s)."
        )
    values, label, solver_notes = _values_and_sets(joint, count)
    k, mass = int(label.max()) + 1, joint.sum(axis=1) / joint.sum()
    # Number the sets by falling probability. Round first, so that noise breaks no tie.
    sizes = np.log(np.bincount(label[: len(starts)], mass)).round(11)
    at_start, at_end = np.split(np.argsort(np.argsort(-sizes, kind="stable"))[label], [len(starts)])
    of_link = at_start[sources(joint)]
    kept = np.bincount(of_link, joint.data * (of_link == at_end[joint.indices]))
    coherence = kept / np.bincount(of_link, joint.data)
    labels = np.full((2, network.n_nodes), -1)
    labels[0, starts], labels[1, ends] = at_start, at_end
    return Coherent(
        count=k,
        mean_coherence=float(coherence.mean()),
        start_cells=len(starts),
        end_cells=len(ends),
        escape_share=escape_share,
        values=values,
        summary=make_rows(
            label=np.arange(k),
            start_cells=np.bincount(at_start),
            end_cells=np.bincount(at_end, minlength=k),
            probability=np.bincount(at_start, mass),
            coherence=coherence,
        ),
        cells=make_rows(cell=network.cells, start_label=labels[0], end_label=labels[1]),
        engine=SCIPY,
        notes=(*notes, *solver_notes),
    )


def _joint_matrix(network: Network, visits: Amounts | None) -> tuple[sparse.csr_array, float]:
    """Return J[i, j], the number of orbits from node i to node j, and the share that escapes.

    ``visits`` is the number of orbits that start from each node. If it is None, one does, so that J
    is the transition matrix.
    """
    chain = whole_chain(network)
    if not chain.matrix.nnz:
        raise InputError("Every orbit of this network escapes, so it has no coherent sets.")
    weight = np.ones(len(chain)) if visits is None else visits.astype(float)
    joint, escaped = sparse.diags_array(weight) @ chain.matrix, weight @ chain.loss
    return sparse.csr_array(joint), float(escaped / (escaped + joint.sum()))


def _start_and_end_nodes(
    joint: sparse.csr_array, is_sampled: bool
) -> tuple[Integers, Integers, list[str]]:
    """Return the nodes where orbits start, the nodes where they end, and notes.

    In a sampled network, tiny disconnected pieces are dropped: a lone transition between cells that
    nothing else touches would otherwise be a perfectly coherent set.
    """
    mass, notes = np.concatenate([joint.sum(axis=1), joint.sum(axis=0)]), []
    is_used = mass > 0
    if is_sampled:
        piece = pieces(joint)
        size = (np.bincount(piece, mass) / 2).round(6)
        strays = (size > 0) & is_stray(size)
        is_used &= ~strays[piece]
        if strays.any():
            notes.append(
                f"Left out {size[strays].sum():,.0f} transition(s) in {strays.sum():,} "
                "tiny piece(s) that the sample links to nothing else. Each would otherwise show up "
                "as a perfectly coherent set."
            )
    starts, ends = map(np.flatnonzero, np.split(is_used, 2))
    return starts, ends, notes


def _values_and_sets(joint: sparse.csr_array, count: int) -> tuple[Rows, Integers, list[str]]:
    """Return the ``count`` leading singular values of the joint matrix, set labels, and notes.

    The values come as table rows. The labels are for each start node, and then for each end node.
    With ``count`` or more disconnected pieces, the pieces are the sets and nothing is solved.
    """
    piece, notes = pieces(joint), []
    n_pieces = int(piece.max()) + 1
    if n_pieces > 1:
        notes.append(
            f"The orbits fall into {n_pieces:,} pieces that share no cell, so the singular value "
            "1 is repeated that many times."
            + " The last set joins all the smallest pieces; larger cells may connect them."
            * (n_pieces > count)
        )
    if n_pieces >= count:
        mass = np.bincount(piece[: joint.shape[0]], joint.sum(axis=1))
        label = np.minimum(np.argsort(np.argsort(-mass, kind="stable")), count - 1)[piece]
        return _singular_value_rows(np.ones(count), np.zeros(count)), label, notes
    svd = singular(joint, count)
    k = int((svd.values > _NOISE_FLOOR).sum())
    if k < count:
        notes.append(f"Only {k} singular value(s) exceed {_NOISE_FLOOR:g}, which gives {k} set(s).")
    label = matched_sets(joint, svd.values[:k], svd.functions[:, :k])
    return _singular_value_rows(svd.values, svd.gaps), label, notes + _accuracy_notes(svd, n_pieces)


def _singular_value_rows(values: Floats, gaps: Floats) -> Rows:
    """Return the table of singular values: each one's rank, value and gap below 1."""
    return make_rows(rank=np.arange(len(values)), singular_value=values, gap=gaps)


def _accuracy_notes(svd: Singular, n_exact: int) -> list[str]:
    """Return notes on the singular values and gaps whose relative error exceeds ``ACCURACY``.

    The first ``n_exact`` values are known to be exactly 1, and are not checked.
    """
    notes, is_new = [], np.arange(len(svd.values)) >= n_exact
    for what, sizes in ("singular value", svd.values), ("gap", svd.gaps):
        if len(ranks := np.flatnonzero(is_new & (svd.errors > ACCURACY * sizes))):
            notes.append(
                f"The {what} of rank {', '.join(map(str, ranks))} is so small that it is certain "
                f"only to within {svd.errors[ranks].max():.1g}."
            )
    return notes
