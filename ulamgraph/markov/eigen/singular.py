"""The leading singular values of a transition matrix that is weighted at its start and its end.

With J[i, j] for the orbits that go from i to j, and r and c for its row and column sums, the
matrix is J[i, j] / √(r[i] c[j]). Take a walk that goes forward from a start to an end, and
backward from an end to a start, and rests for half of its steps. It has detailed balance, and
its eigenvalues are (1 ± s) / 2. So the solver for a chain's slow modes serves here too: it finds
every copy of a value, and keeps the digits of 1 - s where s rounds to 1.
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
from ulamgraph.markov.graph import sources
from ulamgraph.markov.labelling import pivoted_labels

_MOST_ROUNDS = 100


@dataclass(frozen=True)
class Singular:
    """By falling value."""

    values: Floats
    #: 1 - value, to its own relative accuracy.
    gaps: Floats
    #: Estimates of the absolute errors of both.
    errors: Floats
    #: A column for each value: a function of the starts. They are orthonormal under the weights r.
    functions: Floats


def by_rows(joint: sparse.csr_array) -> sparse.csr_array:
    """With each row scaled to sum to 1."""
    data = joint.data / joint.sum(axis=1)[sources(joint)]
    return sparse.csr_array((data, joint.indices, joint.indptr), joint.shape)


def singular(joint: sparse.csr_array, count: int) -> Singular:
    """``joint`` has no empty row or column, and at least ``count`` of each."""
    n_starts, n = joint.shape[0], sum(joint.shape)
    to_and_fro = sparse.block_array([[None, by_rows(joint)], [by_rows(joint.T.tocsr()), None]])
    walk = Chain(sparse.csr_array((to_and_fro + sparse.eye_array(n)) / 2), np.zeros(n))
    found = _unless_rare(walk, count) or eigenvalues(walk, count).found
    if len(found) < count:
        raise ConvergenceError(
            f"Only {len(found)} of the {count} singular values converged; ask for fewer, or use "
            "fewer cells."
        )
    gaps = np.minimum(-2 * np.expm1([-pair.rate for pair in found]), 1) + 0.0
    root = np.sqrt(joint.sum(axis=1) / joint.sum())[:, None]
    modes = np.array([pair.vector()[:n_starts] for pair in found]).T
    # A double value may come as a complex pair, whose two parts span the same plane.
    vectors = linalg.qr((modes.real + modes.imag) / root, mode="economic")[0]
    return Singular(1 - gaps, gaps, np.array([2 * pair.error for pair in found]), vectors / root)


def _unless_rare(walk: Chain, count: int) -> list[Pair] | None:
    """By a search to an absolute accuracy, if that gives every gap its digits.

    Fine cells make gaps small with no rare event, and elimination would take five times as long.
    """
    if len(walk.components.size) > 1 or (frame := symmetric_frame(walk)) is None:
        return None
    found = search(frame, count, None, walk.is_narrow and walk.is_deep).found[:count]
    if len(found) < count or not all(pair.is_accurate for pair in found[1:]):
        return None
    return [replace(found[0], rate=0.0, error=0.0), *found[1:]]


def pieces(joint: sparse.csr_array) -> Integers:
    """A number for each start and then each end, the same for those that orbits link."""
    links = sparse.block_array([[None, joint], [sparse.csr_array(joint.shape[::-1]), None]])
    return csgraph.connected_components(links, directed=False)[1].astype(np.int64)


def matched_sets(joint: sparse.csr_array, values: Floats, functions: Floats) -> Integers:
    """A label for each start and then each end, with one set for each singular function.

    Both become points whose coordinates are the functions. Pivoted QR makes a first split, with
    no random start (Damle, Minden and Ying, Inf. Inference 8, 2019), and k-means refines it.
    """
    n_starts, k = functions.shape
    # From the starts, since a rarely reached end's own entry in a singular vector is rounding.
    points = np.vstack([functions, by_rows(joint.T.tocsr()) @ functions / values])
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
