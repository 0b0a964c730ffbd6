"""A Markov chain, held in the form that keeps its rare events.

A rate of 1e-20 is lost for good once it is subtracted from 1. So the solvers never form 1 - P.
They take the probability of leaving a node as the sum of its moves to others and its loss.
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

#: On x86 and on ARM Linux these reach 1e±4932, so they hold barriers that float64 cannot.
Wide = NDArray[np.longdouble]
#: The relative error that every answer keeps to, unless it says otherwise.
ACCURACY = 1e-8
#: A chain is deep if searches from its first and last nodes take this many links between them.
_DEEP_LEVELS = 48


@dataclass(frozen=True)
class Chain:
    """Row i of ``matrix`` is where one step takes node i, and with ``loss[i]`` it sums to 1."""

    matrix: sparse.csr_array
    loss: Floats

    def __len__(self) -> int:
        return len(self.loss)

    @cached_property
    def components(self) -> Components:
        return Components.of(self.matrix, self.loss > 0)

    @cached_property
    def moves(self) -> sparse.csr_array:
        """The matrix without its diagonal."""
        matrix = self.matrix
        is_move = sources(matrix) != matrix.indices
        if is_move.all():
            return matrix
        stays_before = np.searchsorted(np.flatnonzero(~is_move), matrix.indptr)
        indptr = (matrix.indptr - stays_before).astype(matrix.indptr.dtype)
        return sparse.csr_array(
            (matrix.data[is_move], matrix.indices[is_move], indptr), matrix.shape
        )

    @cached_property
    def is_narrow(self) -> bool:
        """Whether elimination is cheaper than iterating, as it is for a walk on a lattice."""
        return is_narrow(self.matrix)

    @cached_property
    def is_deep(self) -> bool:
        """Whether it takes many links to cross. Then diffusion is slow, and a drift builds up."""
        return (
            levels(self.matrix, 0).max() + levels(self.matrix, len(self) - 1).max() >= _DEEP_LEVELS
        )

    @cached_property
    def ordering(self) -> Ordering | None:
        """How to eliminate the nodes, or None if that would cost too much."""
        return order(self.moves)

    def within(self, members: Integers) -> "Chain":
        """The chain on some of the nodes. A step to any other is a loss."""
        if len(members) == len(self):
            return self
        rows, outside = self.matrix[members], np.ones(len(self))
        outside[members] = 0
        return Chain(rows[:, members], self.loss[members] + rows @ outside)


@dataclass(frozen=True)
class Sector:
    """A part of a matrix P that a symmetry splits off. Its own matrix is Dᵀ P F, where Dᵀ F = 1."""

    #: F: its columns are functions of the nodes.
    functions: sparse.csr_array
    #: D: its columns are densities. Any further ones span copies, which have the same matrix.
    densities: Sequence[sparse.csr_array]
    #: Whether the densities of other sectors spill into it. None spills out of it.
    is_fed: bool = False
