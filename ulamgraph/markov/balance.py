"""A change of scale for each node that undoes a drift, and leaves the eigenvalues as they are.

A drift makes eigenvectors grow exponentially along it, so that left and right ones hardly
overlap and rounding moves the eigenvalues far. Scaling P[i, j] by exp(u[j] - u[i]) cures that.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ulamgraph.arrays import Floats
from ulamgraph.markov.chain import Chain, Wide
from ulamgraph.markov.graph import path_sums, pattern, sources

_NEWTON_STEPS = 40


@dataclass(frozen=True)
class Frame:
    """A chain's ``matrix`` after scaling by ``exp(log_scale)``."""

    matrix: sparse.csr_array
    log_scale: Wide
    is_symmetric: bool = False

    @classmethod
    def of(cls, chain: Chain, log_scale: Wide | None = None, is_symmetric: bool = False) -> "Frame":
        matrix = chain.matrix
        if log_scale is None:
            return cls(matrix, np.broadcast_to(np.longdouble(0), len(chain)))
        data = matrix.data * np.exp(log_scale[matrix.indices] - log_scale[sources(matrix)])
        scaled = sparse.csr_array((data.astype(float), matrix.indices, matrix.indptr), matrix.shape)
        return cls(scaled, log_scale, is_symmetric)

    def density(self, vector: np.ndarray) -> np.ndarray:
        """A left eigenvector of the scaled matrix as one of the chain's own, with a peak of 1."""
        with np.errstate(divide="ignore", invalid="ignore"):
            size = np.log(abs(vector)) - self.log_scale
            return np.nan_to_num(vector / abs(vector)) * np.exp(size - size.max()).astype(float)


def symmetric_frame(chain: Chain) -> Frame | None:
    """The frame in which a strongly connected chain is symmetric, if it has detailed balance."""
    matrix = chain.matrix
    arrivals = np.bincount(matrix.indices, minlength=len(chain))
    if len(chain) < 2 or not np.array_equal(arrivals, np.diff(matrix.indptr)):
        return None
    moves, back = chain.moves.sorted_indices(), chain.moves.T.tocsr()
    if not np.array_equal(moves.indices, back.indices):
        return None
    rise = np.log(back.data.astype(np.longdouble) / moves.data) / 2
    parent = np.maximum(csgraph.breadth_first_order(pattern(moves), 0)[1], 0)
    left, steps = sources(moves), np.zeros(len(chain), np.longdouble)
    in_tree = (parent[moves.indices] == left) & (moves.indices != 0)
    steps[moves.indices[in_tree]] = rise[in_tree]
    log_scale = path_sums(parent, steps, 0)
    # Round every loop the rises must cancel, but for the rounding of the weights.
    if abs(log_scale[moves.indices] - log_scale[left] - rise).max() > 1e-11:
        return None
    return Frame.of(chain, log_scale, is_symmetric=True)


def balanced_frame(chain: Chain) -> Frame:
    """The frame in which the moves sum to least (Osborne's balancing), by Newton's method.

    There the moves out of each node add up to those into it. The sum is convex in the scales.
    """
    moves, n = chain.moves, len(chain)
    left, log_moves, log_scale = sources(moves), np.log(moves.data), np.zeros(n)

    def scaled(log_scale: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(log_moves + log_scale[moves.indices] - log_scale[left])

    for _ in range(_NEWTON_STEPS):
        rates = scaled(log_scale)
        out, back = np.bincount(left, rates, n), np.bincount(moves.indices, rates, n)
        links = sparse.csr_array((rates, moves.indices, moves.indptr), moves.shape)
        curvature = sparse.diags_array((out + back) * (1 + 1e-12) + 1e-300) - links - links.T
        if chain.is_narrow:
            step = linalg.spsolve(curvature.tocsc(), out - back, "MMD_AT_PLUS_A")
        else:
            jacobi = sparse.diags_array(1 / curvature.diagonal())
            step = linalg.cg(curvature, out - back, rtol=1e-5, maxiter=2000, M=jacobi)[0]
        for _ in range(40):
            if scaled(log_scale + step).sum() <= rates.sum():
                log_scale += step
                break
            step /= 2
        if not np.ptp(step) > 0.1:
            break
    return Frame.of(chain, log_scale.astype(np.longdouble))
