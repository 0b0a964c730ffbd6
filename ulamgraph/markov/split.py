"""Splits a chain into sets with little flow between them."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh
from threadpoolctl import threadpool_limits

from ulamgraph.arrays import Floats, Integers
from ulamgraph.errors import ConvergenceError
from ulamgraph.markov.arnoldi import deflated, product
from ulamgraph.markov.chain import Chain, Wide
from ulamgraph.markov.eigen.leading import eigenvalues
from ulamgraph.markov.graph import sources
from ulamgraph.markov.labelling import pivoted_labels
from ulamgraph.markov.solve.iteration import wide_product
from ulamgraph.markov.solve.passage import arrival

#: Where the unit eigenvectors are all below this, their signs are rounding.
_FAINT = 1e-9
_FEW_NODES = 400


def split(chain: Chain, weight: Wide, k: int) -> Integers:
    """A label below ``k`` for each node, which holds the share ``weight`` of the orbits.

    The chain's strongly connected components have no links between them.
    """
    parts = chain.components
    if len(parts.size) >= k:
        return np.minimum(np.argsort(np.argsort(-parts.size, kind="stable")), k - 1)[parts.label]
    both_ways, weight = _reversible(chain, weight)
    vectors = _by_lanczos(both_ways, weight, k) if len(chain) > _FEW_NODES else None
    if vectors is None:
        vectors = _at_any_rate(both_ways, weight, k)
    label = pivoted_labels(vectors, vectors)
    is_faint = abs(vectors).max(axis=1) < _FAINT
    if is_faint.any():  # Each of these joins the set that its orbits most often reach first.
        cores = [~is_faint & (label == own) for own in range(k)]
        chances = [arrival(both_ways, core, ~is_faint & ~core).probability for core in cores[1:]]
        label = np.argmax([1 - np.sum(chances, axis=0), *chances], axis=0)
    return label


def _by_lanczos(chain: Chain, weight: Wide, k: int) -> Floats | None:
    """Orthonormal slow modes, one by one so that none is missed; or None if they are too slow."""
    n, matrix, label = len(chain), chain.matrix, chain.components.label
    if weight.min() < 1e-12 * weight.max() or (chain.is_narrow and chain.is_deep):
        return None
    root = np.sqrt(weight).astype(float)
    data = matrix.data * root[sources(matrix)] / root[matrix.indices]
    step = product(sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape))
    basis = np.array([root * (label == part) for part in range(label.max() + 1)]).T
    basis /= linalg.norm(basis, axis=0)
    with threadpool_limits(1, "blas"):
        while basis.shape[1] < k:
            rest = LinearOperator((n, n), deflated(step, basis, 3), dtype=float)
            start = np.random.default_rng(basis.shape[1]).standard_normal(n)
            try:
                [value], vector = eigsh(
                    rest, 1, which="LA", v0=start, ncv=30, tol=1e-9, maxiter=900
                )
            except ArpackError:
                return None
            if value > 1 - 1e-6:
                return None
            basis = np.hstack([basis, vector])
    return basis


def _at_any_rate(chain: Chain, weight: Wide, k: int) -> Floats:
    """The same, sorted rightly even where their eigenvalues all round to 1."""
    found = eigenvalues(chain, k).found
    if len(found) < k or not all(pair.doubt < 1e-2 or pair.error < 1e-300 for pair in found):
        raise ConvergenceError(
            "The sets' eigenvectors did not converge, or cannot be told apart; use fewer cells."
        )
    modes = np.array([pair.vector() for pair in found]).T
    # A double eigenvalue may come as a complex pair, whose two parts span the same plane.
    modes = (modes.real + modes.imag) / np.sqrt(weight)[:, None]
    return linalg.qr((modes / abs(modes).max(axis=0)).astype(float), mode="economic")[0]


def _reversible(chain: Chain, weight: Wide) -> tuple[Chain, Wide]:
    """The chain whose flow is the mean of this one's and its reverse, and its stationary weights.

    It rests for half of its steps, so that its slowest modes are also the largest in modulus.
    """
    matrix, n = chain.matrix, len(chain)
    arriving = wide_product(back := matrix.T.tocsr(), weight)
    flow = weight * matrix.sum(axis=1) + arriving
    # Weights that float64 can hold are multiplied in it, which is several times quicker.
    kind = float if weight.min() > 1e-150 else np.longdouble
    share, half = weight.astype(kind), (0.5 / flow).astype(kind)
    ahead = sparse.diags_array((share * half).astype(float)) @ matrix
    back.data = (back.data * share[back.indices] * half[sources(back)]).astype(float)
    return Chain(sparse.csr_array(ahead + back + sparse.eye_array(n) / 2), np.zeros(n)), flow
