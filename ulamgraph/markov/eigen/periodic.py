"""Reduces the eigenproblem of a chain of period d to that of P^d on one cyclic class.

The eigenvalues of P are the d-th roots of the eigenvalues of that smaller matrix.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph.arrays import Floats
from ulamgraph.markov.arnoldi import Complex
from ulamgraph.markov.eigen.pairs import Pair


class Turn:
    """Applies one whole turn, P^d, from the smallest cyclic class back to that class.

    ``phase`` is each node's class, and ``size`` the number of nodes in the smallest.
    """

    def __init__(self, matrix: sparse.csr_array, phase: NDArray[np.int32]) -> None:
        self.period, self._n = int(phase.max()) + 1, len(phase)
        phase = (phase - np.argmin(np.bincount(phase))) % self.period
        order, ends = np.argsort(phase, kind="stable"), np.cumsum(np.bincount(phase))
        self._classes = np.split(order, ends[:-1])
        self.size = len(self._classes[0])
        place = np.empty(len(phase), matrix.indices.dtype)
        for members in self._classes:
            place[members] = np.arange(len(members))
        # Each hop is the block of P that leads from one class to the next.
        self._hops = []
        for number, members in enumerate(self._classes):
            rows, after = matrix[members], self._classes[(number + 1) % self.period]
            csr = rows.data, place[rows.indices], rows.indptr
            self._hops.append(sparse.csr_array(csr, (len(members), len(after))))

    def forward(self, density: np.ndarray, times: int) -> Floats:
        """Return a density on the smallest class after ``times`` whole turns."""
        for hop in self._hops * times:
            density = hop.T @ density
        return density

    def backward(self, values: np.ndarray, times: int) -> Floats:
        """Return (P^d)^times applied to ``values``, a function on the smallest class."""
        for hop in self._hops[::-1] * times:
            values = hop @ values
        return values

    def root(self, pair: Pair) -> Pair:
        """Convert an eigenpair of P^d to one of P, taking the root nearest the positive axis."""
        root = pair.value ** (1 / self.period)

        def vector() -> Complex:
            """Extend the eigenvector from the smallest class to all nodes, a step at a time."""
            whole, part = np.zeros(self._n, complex), pair.vector()
            for members, hop in zip(self._classes, self._hops, strict=True):
                whole[members], part = part, hop.T @ part / root
            return whole

        error = pair.error * abs(root / pair.value) / self.period
        return Pair(root, pair.rate / self.period, error, pair.residual, vector)


def rotations(pair: Pair, phase: NDArray[np.int32], count: int) -> list[Pair]:
    """Return the eigenpairs that come from multiplying an eigenvalue by the d-th roots of unity.

    d is the period of the cyclic classes ``phase``. Only the roots within ``count`` places of 1 are
    used, since no other could be among the first ``count`` eigenvalues.
    """
    period = int(phase.max()) + 1

    def vector(turn: int) -> Complex:
        return pair.vector() * np.exp(-2j * np.pi * (turn * phase % period) / period)

    turns = np.unique(np.arange(-count, count + 1) % period)
    values = {turn: pair.value * np.exp(2j * np.pi * turn / period) for turn in turns}
    return [replace(pair, value=values[turn], vector=partial(vector, turn)) for turn in turns]
