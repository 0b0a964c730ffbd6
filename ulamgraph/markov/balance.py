"""Rescales a chain's matrix by a diagonal similarity, to make its eigenvalues well conditioned.

A drift makes eigenvectors grow exponentially along it, so that left and right eigenvectors hardly
overlap and rounding moves the eigenvalues far. Multiplying P[i, j] by exp(u[j] - u[i]), for a
suitable log scale u, removes the drift and leaves the eigenvalues unchanged.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ulamgraph.arrays import Floats
from ulamgraph.markov.chain import Chain, Wide
from ulamgraph.markov.graph import path_sums, pattern, sources, with_weights

#: Balancing stops after this many Newton steps. The limit is a judgement.
_NEWTON_STEPS = 40


@dataclass(frozen=True)
class Frame:
    """Holds a rescaled matrix P[i, j] exp(u[j] - u[i]), and its ``log_scale`` u."""

    matrix: sparse.csr_array
    log_scale: Wide
    is_symmetric: bool = False
    #: The chain's ``neighbourly_order``.
    order: NDArray[np.int32] | None = None

    @classmethod
    def of(cls, chain: Chain, log_scale: Wide | None = None, is_symmetric: bool = False) -> "Frame":
        """Return the chain's matrix rescaled by ``log_scale``, or unscaled if that is None."""
        matrix, order = chain.matrix, chain.neighbourly_order
        if log_scale is None:
            return cls(matrix, np.broadcast_to(np.longdouble(0), len(chain)), False, order)
        data = matrix.data * np.exp(log_scale[matrix.indices] - log_scale[sources(matrix)])
        return cls(with_weights(matrix, data.astype(float)), log_scale, is_symmetric, order)

    def density(self, vector: np.ndarray) -> np.ndarray:
        """Convert a left eigenvector of the rescaled matrix to one of P, with largest modulus 1."""
        if not self.log_scale.any():
            return vector / abs(vector).max()
        with np.errstate(divide="ignore", invalid="ignore"):
            log_modulus = np.log(abs(vector)) - self.log_scale
            modulus = np.exp(log_modulus - log_modulus.max()).astype(float)
            return np.nan_to_num(vector / abs(vector)) * modulus


def symmetric_frame(chain: Chain) -> Frame | None:
    """Return the rescaling that makes P symmetric, or None if the chain lacks detailed balance.

    Solves u[j] - u[i] = ln(P[j, i] / P[i, j]) / 2 along a spanning tree, and then checks that
    equation on every other link. The chain must be strongly connected.
    """
    matrix = chain.matrix
    arrivals = np.bincount(matrix.indices, minlength=len(chain))
    if len(chain) < 2 or not np.array_equal(arrivals, np.diff(matrix.indptr)):
        return None
    moves, back = chain.moves.sorted_indices(), chain.moves.T.tocsr()
    if not np.array_equal(moves.indices, back.indices):
        return None
    rise = np.log(back.data.astype(np.longdouble) / moves.data) / 2
    parent = np.maximum(csgraph.breadth_first_order(pattern(moves), 0)[1], 0)
    origins, steps = sources(moves), np.zeros(len(chain), np.longdouble)
    in_tree = (parent[moves.indices] == origins) & (moves.indices != 0)
    steps[moves.indices[in_tree]] = rise[in_tree]
    log_scale = path_sums(parent, steps, 0)
    # Under detailed balance the rises cancel round every loop, up to the rounding of the weights.
    if abs(log_scale[moves.indices] - log_scale[origins] - rise).max() > 1e-11:
        return None
    return Frame.of(chain, log_scale, is_symmetric=True)


def balanced_frame(chain: Chain) -> Frame:
    """Return the rescaling that minimises the sum of off-diagonal entries (Osborne's balancing).

    The sum is convex in the log scale, and Newton's method with step halving minimises it. At the
    minimum, each node's outgoing entries add up to its incoming entries.
    """
    moves, n = chain.moves, len(chain)
    origins, log_moves, log_scale = sources(moves), np.log(moves.data), np.zeros(n)

    def scaled_rates(log_scale: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(log_moves + log_scale[moves.indices] - log_scale[origins])

    for _ in range(_NEWTON_STEPS):
        rates = scaled_rates(log_scale)
        out, into = np.bincount(origins, rates, n), np.bincount(moves.indices, rates, n)
        links = with_weights(moves, rates)
        hessian = sparse.diags_array((out + into) * (1 + 1e-12) + 1e-300) - links - links.T
        if chain.is_narrow:
            step = linalg.spsolve(hessian.tocsc(), out - into, "MMD_AT_PLUS_A")
        else:
            jacobi = sparse.diags_array(1 / hessian.diagonal())
            step = linalg.cg(hessian, out - into, rtol=1e-5, maxiter=2000, M=jacobi)[0]
        for _ in range(40):
            if scaled_rates(log_scale + step).sum() <= rates.sum():
                log_scale += step
                break
            step /= 2
        if not np.ptp(step) > 0.1:
            break
    return Frame.of(chain, log_scale.astype(np.longdouble))
