"""Lays out nodes that have no coordinates, so that likely transitions join nearby points."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ulamgraph.arrays import Floats
from ulamgraph.network import Network

#: Up to this many nodes, the layout fits the distances of all pairs. It is a judgement.
_ALL_PAIRS = 400
#: A larger network fits only the distances to this many pivot nodes. It is a judgement.
_PIVOTS = 24


def layout(network: Network) -> Floats:
    """Return a position in the plane for each node, with shape (n, 2).

    The positions span about 1, and their principal axis is horizontal.
    """
    n = network.n_nodes
    if n == 1:
        return np.zeros((1, 2))
    distances = _path_distances(_link_lengths(network))
    points = _classical_scaling(distances)
    # Add jitter: nodes at equal distances from all pivots would coincide, and never be separated.
    points += np.random.default_rng(0).normal(size=(n, 2)) * 1e-3 * (np.ptp(points) or 1)
    if n <= _ALL_PAIRS:
        points = _minimise_stress(points, distances)
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    points *= np.where(points[0] > 0, -1, 1) / np.ptp(points, axis=0).max()
    return _push_apart(points)


def _link_lengths(network: Network) -> sparse.csr_array:
    """Return a sparse matrix with the length 1 - ln p of each link, so likely links are short.

    p is the link's probability among the links from its node to other nodes.
    """
    links = network.to_scipy().tocoo()
    leaves = (links.row != links.col) & (links.data > 0)
    rows, columns, weights = links.row[leaves], links.col[leaves], links.data[leaves]
    share = weights / np.bincount(rows, weights)[rows]
    ends = rows.astype(np.int32), columns.astype(np.int32)
    return sparse.csr_array((1 - np.log(share), ends), links.shape)


def _path_distances(lengths: sparse.csr_array) -> Floats:
    """Return the lengths of shortest undirected paths, with shape (sources, n).

    The sources are all nodes in a small network, and else a few pivots that are far apart.
    Disconnected pairs get the largest finite distance plus 1.
    """
    if lengths.shape[0] <= _ALL_PAIRS:
        distances = csgraph.dijkstra(lengths, directed=False)
    else:
        rows = [csgraph.dijkstra(lengths, directed=False, indices=0)]
        while len(rows) < _PIVOTS:
            farthest = np.argmax(np.min(rows, axis=0))
            rows.append(csgraph.dijkstra(lengths, directed=False, indices=farthest))
        distances = np.array(rows)
    is_linked = np.isfinite(distances)
    return np.where(is_linked, distances, distances[is_linked].max() + 1)


def _classical_scaling(distances: Floats) -> Floats:
    """Return n points in the plane whose separations approximate ``distances``, shape (m, n).

    This is classical multidimensional scaling: the points are the two leading right singular
    vectors of the doubly centred squared distances, times the roots of their singular values.
    """
    squares = distances**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(squares, full_matrices=False)
    return directions[:2].T * np.sqrt(sizes[:2])


def _minimise_stress(points: Floats, distances: Floats) -> Floats:
    """Move ``points`` (n, 2) so that their separations better match ``distances`` (n, n).

    Minimises the stress Σ (|x_i - x_j| / d_ij - 1)² by majorisation. The number of iterations is a
    judgement.
    """
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(200):
        pull = weights * distances / np.maximum(cdist(points, points), 1e-9)
        points = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points


def _push_apart(points: Floats) -> Floats:
    """Return ``points`` with close neighbours pushed apart, so that their dots do not overlap.

    The gap and the number of iterations are judgements.
    """
    least_gap = min(0.08, 0.4 / np.sqrt(len(points)))
    for _ in range(min(60, 400_000 // len(points))):
        gaps, others = cKDTree(points).query(points, k=min(5, len(points)))
        gaps, away = gaps[:, 1:, None], points[:, None] - points[others[:, 1:]]
        push = np.maximum(least_gap - gaps, 0) / np.maximum(gaps, 1e-12)
        points = points + (away * push).sum(axis=1) / 3
    return points
