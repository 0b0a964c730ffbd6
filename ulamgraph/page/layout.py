"""Places on a plane for nodes that have none, so that likely transitions join near neighbours."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ulamgraph.arrays import Floats
from ulamgraph.network import Network

Points = Floats
#: Up to this many nodes, the distances of all pairs are fitted. Beyond it, those to a few pivots.
_ALL_PAIRS, _PIVOTS = 400, 24


def layout(network: Network) -> Points:
    """A point for each node, with shape (n, 2). They span about 1, and the long way is across."""
    n = network.n_nodes
    if n == 1:
        return np.zeros((1, 2))
    distances = _distances(_lengths(network))
    points = _classical_scaling(distances)
    # Nodes with equal distances to all the pivots would coincide, and nothing could part them.
    points += np.random.default_rng(0).normal(size=(n, 2)) * 1e-3 * (np.ptp(points) or 1)
    if n <= _ALL_PAIRS:
        points = _relaxed(points, distances)
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    points *= np.where(points[0] > 0, -1, 1) / np.ptp(points, axis=0).max()
    return _spread(points)


def _lengths(network: Network) -> sparse.csr_array:
    """1 - ln p, for the probability p of a link among those that leave its node."""
    links = network.to_scipy().tocoo()
    leaves = (links.row != links.col) & (links.data > 0)
    rows, columns, weights = links.row[leaves], links.col[leaves], links.data[leaves]
    share = weights / np.bincount(rows, weights)[rows]
    ends = rows.astype(np.int32), columns.astype(np.int32)
    return sparse.csr_array((1 - np.log(share), ends), links.shape)


def _distances(lengths: sparse.csr_array) -> Floats:
    """From every node, or from pivots that are far apart. Unlinked parts lie just beyond."""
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


def _classical_scaling(distances: Floats) -> Points:
    squares = distances**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(squares, full_matrices=False)
    return directions[:2].T * np.sqrt(sizes[:2])


def _relaxed(points: Points, distances: Floats) -> Points:
    """Minimises Σ (|x_i - x_j| / d_ij - 1)² by stress majorisation."""
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(200):
        pull = weights * distances / np.maximum(cdist(points, points), 1e-9)
        points = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points


def _spread(points: Points) -> Points:
    """Pushes apart those that would hide each other."""
    room = min(0.08, 0.4 / np.sqrt(len(points)))
    for _ in range(min(60, 400_000 // len(points))):
        gaps, others = cKDTree(points).query(points, k=min(5, len(points)))
        gaps, away = gaps[:, 1:, None], points[:, None] - points[others[:, 1:]]
        push = np.maximum(room - gaps, 0) / np.maximum(gaps, 1e-12)
        points = points + (away * push).sum(axis=1) / 3
    return points
