"""Finds the leading singular values of a transition matrix, weighted at its start and its end.

Let J[i, j] (``joint``) be the weight of the orbits that go from the start cell i to the end cell j,
and r and c its row and column sums. The matrix is J[i, j] / √(r[i] c[j]). Take a walk that goes
forward from a start to an end, or backward from an end to a start, and stays put for half of its
steps. The walk has detailed balance, and its eigenvalues are (1 ± s) / 2 for the singular values s.
So the solver for a chain's slow modes works here too: it finds every copy of a repeated value, and
keeps the digits of 1 - s where s rounds to 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ulamgraph.arrays import Floats, Integers
from ulamgraph.errors import ConvergenceError
from ulamgraph.markov.balance import symmetric_frame
from ulamgraph.markov.chain import Chain
from ulamgraph.markov.eigen.leading import eigenvalues
from ulamgraph.markov.eigen.pairs import Pair
from ulamgraph.markov.eigen.search import search
from ulamgraph.markov.graph import sources, with_weights
from ulamgraph.markov.labelling import pivoted_labels

#: k-means stops after this many rounds even if labels still change. The limit is a judgement.
_MOST_ROUNDS = 100


@dataclass(frozen=True)
class Singular:
    """Holds singular values in falling order, with their errors and singular functions."""

    values: Floats
    #: 1 - value, with a small relative error even where the value rounds to 1.
    gaps: Floats
    #: Estimates of the absolute errors, which a value and its gap share.
    errors: Floats
    #: A column for each value: a function of the starts. They are orthonormal under the weights r.
    functions: Floats


def _normalise_rows(joint: sparse.csr_array) -> sparse.csr_array:
    """Return the matrix with each row scaled to sum to 1."""
    return with_weights(joint, joint.data / joint.sum(axis=1)[sources(joint)])


def singular(joint: sparse.csr_array, count: int) -> Singular:
    """Return the ``count`` largest singular values of J[i, j] / √(r[i] c[j]), for J = ``joint``.

    ``joint`` must have no empty row or column, and at least ``count`` of each.
    """
    n_starts, n = joint.shape[0], sum(joint.shape)
    forward, backward = _normalise_rows(joint), _normalise_rows(joint.T.tocsr())
    to_and_fro = sparse.block_array([[None, forward], [backward, None]])
    walk = Chain(sparse.csr_array((to_and_fro + sparse.eye_array(n)) / 2), np.zeros(n))
    pairs = _search_without_elimination(walk, count) or eigenvalues(walk, count).found
    if len(pairs) < count:
        raise ConvergenceError(
            f"Only {len(pairs)} of the {count} singular values converged; ask for fewer, or use "
            "fewer cells."
        )
    gaps = np.minimum(-2 * np.expm1([-pair.rate for pair in pairs]), 1) + 0.0
    root = np.sqrt(joint.sum(axis=1) / joint.sum())[:, None]
    modes = np.array([pair.vector()[:n_starts] for pair in pairs]).T
    # A double value may come as a complex pair, whose two parts span the same plane.
    vectors = linalg.qr((modes.real + modes.imag) / root, mode="economic")[0]
    return Singular(1 - gaps, gaps, np.array([2 * pair.error for pair in pairs]), vectors / root)


def _search_without_elimination(walk: Chain, count: int) -> list[Pair] | None:
    """Return the walk's leading eigenpairs without elimination, or None if that is too inaccurate.

    Fine cells make the gaps 1 - λ small even with no rare event. A search to an absolute accuracy
    then often gives every gap enough digits, and elimination would take five times as long.
    """
    if len(walk.components.size) > 1 or (frame := symmetric_frame(walk)) is None:
        return None
    pairs = search(frame, count, None, walk.is_narrow and walk.is_deep).found[:count]
    if len(pairs) < count or not all(pair.is_accurate for pair in pairs[1:]):
        return None
    return [replace(pairs[0], rate=0.0, error=0.0), *pairs[1:]]


def pieces(joint: sparse.csr_array) -> Integers:
    """Return the connected component of each start and then each end, as linked by ``joint``."""
    links = sparse.block_array([[None, joint], [sparse.csr_array(joint.shape[::-1]), None]])
    return csgraph.connected_components(links, directed=False)[1].astype(np.int64)


def matched_sets(joint: sparse.csr_array, values: Floats, functions: Floats) -> Integers:
    """Split the starts and the ends into k matching sets, given k singular functions.

    Returns a label for each start and then each end. Each becomes a point whose coordinates are the
    singular functions. Pivoted QR makes a first split, with no random start (Damle, Minden and
    Ying, Inf. Inference 8, 2019), and weighted k-means refines it.
    """
    n_starts, k = functions.shape
    # The ends' functions are computed from the starts', since a singular vector's entry for a
    # rarely reached end is only rounding error.
    points = np.vstack([functions, _normalise_rows(joint.T.tocsr()) @ functions / values])
    weight = np.concatenate([joint.sum(axis=1), joint.sum(axis=0)])
    vectors = functions * np.sqrt(weight[:n_starts, None])
    label = pivoted_labels(vectors, points)
    for _ in range(_MOST_ROUNDS):
        members = sparse.csc_array((weight, label, np.arange(len(label) + 1)), (k, len(label)))
        centres = members @ points / members.sum(axis=1)[:, None]
        nearest = np.argmax(points @ centres.T - (centres**2).sum(axis=1) / 2, axis=1)
        if (nearest == label).all() or not np.bincount(nearest[:n_starts], minlength=k).all():
            break
        label = nearest
    return label
