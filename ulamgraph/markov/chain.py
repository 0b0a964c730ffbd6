"""Holds a Markov chain in a form that keeps the digits of very small probabilities.

A probability of 1e-20 is lost once it is subtracted from 1. So the solvers never form 1 - P. They
compute the probability of leaving a node as the sum of its moves (steps to other nodes) and its
loss (the probability of escaping from the chain).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph.arrays import Floats, Integers
from ulamgraph.markov.graph import Components, levels, sources
from ulamgraph.markov.solve.ordering import Ordering, is_narrow, order

#: Long doubles. On x86 and ARM Linux they reach 1e±4932, so they hold values that float64 cannot.
Wide = NDArray[np.longdouble]
#: Every answer has at most this relative error, unless a note says otherwise.
ACCURACY = 1e-8
#: A chain is deep if the depths of breadth-first searches from its first and last nodes add up
#: to this. The threshold is a judgement.
_DEEP_LEVELS = 48


@dataclass(frozen=True)
class Chain:
    """Holds a transition matrix P of shape (n, n), and each node's probability of escape.

    P[i, j] is the probability of a step from i to j. Row i and ``loss[i]`` together sum to 1.
    """

    matrix: sparse.csr_array
    loss: Floats
    #: The nodes in an order that keeps neighbours together, if one is known. See ``Product``.
    neighbourly_order: NDArray[np.int32] | None = None

    def __len__(self) -> int:
        return len(self.loss)

    @cached_property
    def components(self) -> Components:
        """Return the strongly connected components."""
        return Components.of(self.matrix, self.loss > 0)

    @cached_property
    def moves(self) -> sparse.csr_array:
        """Return the matrix without its diagonal: the steps that go to another node."""
        matrix = self.matrix
        is_move = sources(matrix) != matrix.indices
        if is_move.all():
            return matrix
        stays_before = np.searchsorted(np.flatnonzero(~is_move), matrix.indptr)
        indptr = (matrix.indptr - stays_before).astype(matrix.indptr.dtype)
        csr = matrix.data[is_move], matrix.indices[is_move], indptr
        return sparse.csr_array(csr, matrix.shape)

    @cached_property
    def is_narrow(self) -> bool:
        """Return whether small cuts split the chain, so that elimination beats iteration.

        That holds for a walk on a lattice, and for any small chain.
        """
        return is_narrow(self.matrix)

    @cached_property
    def is_deep(self) -> bool:
        """Return whether crossing the chain takes many links.

        Diffusion is then slow, and a drift can make the eigenvalues ill-conditioned.
        """
        depths = [levels(self.matrix, node).max() for node in (0, len(self) - 1)]
        return sum(depths) >= _DEEP_LEVELS

    @cached_property
    def ordering(self) -> Ordering | None:
        """Return the order for Gaussian elimination, or None if that is too slow or too large."""
        return order(self.moves)

    def within(self, members: Integers) -> "Chain":
        """Return the chain restricted to ``members``. A step to any other node counts as a loss."""
        if len(members) == len(self):
            return self
        rows, outside = self.matrix[members], np.ones(len(self))
        outside[members] = 0
        # A small block fits in the cache in any order, and there may be very many such blocks.
        kept = self.neighbourly_order if 2 * len(members) > len(self) else None
        if kept is not None:
            kept = np.argsort(np.argsort(kept)[members]).astype(np.int32)
        return Chain(rows[:, members], self.loss[members] + rows @ outside, kept)


@dataclass(frozen=True)
class Sector:
    """Describes one block that a symmetry splits off from a matrix P.

    The block's matrix is Dᵀ P F, where D and F have shape (nodes, block size) and Dᵀ F = 1.
    """

    #: F: its columns are functions of the nodes.
    functions: sparse.csr_array
    #: D comes first: its columns are densities. Further entries span blocks with the same matrix.
    densities: Sequence[sparse.csr_array]
    #: Whether P carries density from other sectors into this one. It carries none back.
    is_fed: bool = False
