"""Almost-invariant sets: regions that orbits are slow to leave."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as iterative
from threadpoolctl import threadpool_limits

from ulamgraph.analysis.chain import chain, is_observed
from ulamgraph.analysis.result import Result, Rows, long_table, make_rows, require_stored
from ulamgraph.analysis.stationary import long_run_density
from ulamgraph.checks import whole
from ulamgraph.engine import SCIPY
from ulamgraph.errors import ConvergenceError, InputError
from ulamgraph.network import Network

_DENSE = 1500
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


def sets(network: Network, k: int = 2) -> Sets:
    """Split the network into ``k`` sets with little flow between them.

    The flow is made symmetric, which changes no set's probability of staying (Froyland,
    Physica D 200, 2005). Its top eigenvectors are sorted into sets by pivoted QR (Damle,
    Minden and Ying, Inf. Inference 8, 2019). Observed orbits weight a cell by its visits,
    and other networks by the stationary density.
    """
    require_stored(network, "sets")
    used = chain(network, _SHARE)
    k = whole("k", k, 2)
    if k > len(used.nodes):
        raise InputError(f"{k} sets need as many connected nodes, and there are {len(used.nodes)}.")
    weight = (
        network.visits[used.nodes].astype(float) if is_observed(network) else long_run_density(used)
    )
    weight = np.maximum(weight / weight.sum(), 1e-30)
    flow = sparse.csr_array(sparse.diags_array(weight) @ used.matrix)
    vectors = _top_vectors(flow + flow.T, k)
    pivots = linalg.qr(vectors.T, mode="r", pivoting=True)[1][:k]
    label = np.argmax(vectors @ linalg.polar(vectors[pivots].T)[0], axis=1)
    label[pivots] = np.arange(k)

    label = np.argsort(np.argsort(-np.bincount(label, weight).round(12), kind="stable"))[label]
    probability, links = np.bincount(label, weight), flow.tocoo()
    inner = label[links.row] == label[links.col]
    stay = np.bincount(label[links.row[inner]], links.data[inner], k) / probability
    labels = np.full(network.n_nodes, -1)
    labels[used.nodes] = label
    return Sets(
        k=k,
        mean_stay=float(stay.mean()),
        nodes_used=len(used.nodes),
        summary=make_rows(
            label=np.arange(k), n_cells=np.bincount(label), probability=probability, stay=stay
        ),
        cells=make_rows(cell=network.cells, label=labels),
        engine=SCIPY,
        notes=used.notes,
    )


def _top_vectors(flow: sparse.csr_array, k: int) -> NDArray[np.float64]:
    """Orthonormal eigenvectors of the normalised flow, found one by one so that none is missed."""
    n, root = flow.shape[0], np.sqrt(flow.sum(axis=1))
    matrix = sparse.csr_array(sparse.diags_array(1 / root) @ flow @ sparse.diags_array(1 / root))
    if n <= _DENSE:
        return linalg.eigh(matrix.toarray(), subset_by_index=[n - k, n - 1])[1]
    n_parts, part = csgraph.connected_components(matrix, directed=False)
    basis = np.array([root * (part == i) for i in range(min(k, n_parts))]).T
    basis /= linalg.norm(basis, axis=0)
    with threadpool_limits(1, "blas"):
        while basis.shape[1] < k:

            def rest(x: Any, basis: Any = basis) -> Any:
                return matrix @ x - 2 * basis @ (basis.T @ x)

            start = np.random.default_rng(basis.shape[1]).standard_normal(n)
            operator = iterative.LinearOperator((n, n), rest, dtype=float)
            try:
                vector = iterative.eigsh(
                    operator, 1, which="LA", v0=start, ncv=40, tol=1e-9, maxiter=5000
                )[1]
            except iterative.ArpackError as error:
                raise ConvergenceError(
                    "The sets' eigenvectors did not converge; try a smaller M."
                ) from error
            basis = np.hstack([basis, vector])
    return basis
