"""Splits a chain into sets with little flow between them."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ulamgraph.arrays import Floats, Integers
from ulamgraph.blas import blas_threads
from ulamgraph.errors import ConvergenceError
from ulamgraph.markov.arnoldi import deflate, product
from ulamgraph.markov.chain import Chain, Wide
from ulamgraph.markov.eigen.leading import eigenvalues
from ulamgraph.markov.graph import sources, with_weights
from ulamgraph.markov.labelling import pivoted_labels
from ulamgraph.markov.solve.iteration import wide_product
from ulamgraph.markov.solve.passage import arrival

#: At a node where every unit eigenvector is below this, their signs may be rounding error.
_FAINT = 1e-9
#: Up to this many nodes the general solver is dense and quick, so Lanczos iteration is skipped.
_FEW_NODES = 400


def split(chain: Chain, weight: Wide, k: int) -> Integers:
    """Return each node's set, from 0 to k - 1, such that little probability flows between sets.

    ``weight`` is the share of orbits at each node. The sets come from the ``k`` slowest modes of
    the chain made reversible. The strongly connected components must have no links between them. If
    there are ``k`` or more, the heaviest get a set each and the rest share the last.
    """
    parts = chain.components
    if len(parts.size) >= k:
        # Masses are cut to float32, so that noise breaks no tie.
        mass = np.bincount(parts.label, weight.astype(float)).astype(np.float32)
        return np.minimum(np.argsort(np.argsort(-mass, kind="stable")), k - 1)[parts.label]
    reversible, weight = _make_reversible(chain, weight)
    vectors = _modes_by_lanczos(reversible, weight, k) if len(chain) > _FEW_NODES else None
    if vectors is None:
        vectors = _modes_by_general_solver(reversible, weight, k)
    label = pivoted_labels(vectors, vectors)
    is_faint = abs(vectors).max(axis=1) < _FAINT
    if is_faint.any():  # A faint node joins the set that its orbits most often reach first.
        cores = [~is_faint & (label == number) for number in range(k)]
        chances = [arrival(reversible, core, ~is_faint & ~core).probability for core in cores[1:]]
        label = np.argmax([1 - np.sum(chances, axis=0), *chances], axis=0)
    return label


def _modes_by_lanczos(chain: Chain, weight: Wide, k: int) -> Floats | None:
    """Return the ``k`` slowest modes of a reversible chain, by Lanczos iteration, or None.

    The modes are orthonormal eigenvectors of the symmetric matrix √w[i] P[i, j] / √w[j], where w is
    the stationary ``weight``, as columns of shape (n, k). They are found one at a time, so that no
    copy of an eigenvalue is missed. None means that the chain mixes too slowly for this method.
    """
    n, matrix, label = len(chain), chain.matrix, chain.components.label
    if weight.min() < 1e-12 * weight.max() or (chain.is_narrow and chain.is_deep):
        return None
    root = np.sqrt(weight).astype(float)
    data = matrix.data * root[sources(matrix)] / root[matrix.indices]
    step = product(with_weights(matrix, data))
    basis = np.array([root * (label == part) for part in range(label.max() + 1)]).T
    basis /= linalg.norm(basis, axis=0)
    with blas_threads(1):
        while basis.shape[1] < k:
            remainder = LinearOperator((n, n), deflate(step, basis, 3), dtype=float)
            start = np.random.default_rng(basis.shape[1]).standard_normal(n)
            try:
                [value], vector = eigsh(
                    remainder, 1, which="LA", v0=start, ncv=30, tol=1e-9, maxiter=900
                )
            except ArpackError:
                return None
            if value > 1 - 1e-6:
                return None
            basis = np.hstack([basis, vector])
    return basis


def _modes_by_general_solver(chain: Chain, weight: Wide, k: int) -> Floats:
    """Return the ``k`` slowest modes of a reversible chain, however slowly it mixes.

    The modes are the left eigenvectors divided by √weight, as orthonormal columns of shape (n, k).
    The general solver sorts them correctly even where their eigenvalues all round to 1.
    """
    pairs = eigenvalues(chain, k).found
    if len(pairs) < k or not all(
        pair.relative_error < 1e-2 or pair.error < 1e-300 for pair in pairs
    ):
        raise ConvergenceError(
            "The eigenvectors that define the sets are too uncertain to use; use fewer cells."
        )
    modes = np.array([pair.vector() for pair in pairs]).T
    # A double eigenvalue may come as a complex pair, whose two parts span the same plane.
    modes = (modes.real + modes.imag) / np.sqrt(weight)[:, None]
    return linalg.qr((modes / abs(modes).max(axis=0)).astype(float), mode="economic")[0]


def _make_reversible(chain: Chain, weight: Wide) -> tuple[Chain, Wide]:
    """Return a reversible version of the chain, and its unnormalised stationary weights.

    Its flow between two nodes is the mean of the two directed flows weight[i] P[i, j]. It also
    stays put for half of its steps, so that its slowest modes have the largest moduli.
    """
    matrix, n = chain.matrix, len(chain)
    arriving = wide_product(back := matrix.T.tocsr(), weight)
    flow = weight * matrix.sum(axis=1) + arriving
    # Weights that float64 can hold are multiplied in it, which is several times quicker.
    dtype = float if weight.min() > 1e-150 else np.longdouble
    share, half = weight.astype(dtype), (0.5 / flow).astype(dtype)
    ahead = sparse.diags_array((share * half).astype(float)) @ matrix
    back.data = (back.data * share[back.indices] * half[sources(back)]).astype(float)
    return Chain(sparse.csr_array(ahead + back + sparse.eye_array(n) / 2), np.zeros(n)), flow
