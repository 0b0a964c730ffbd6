"""A chain that visits its classes in turn. Its eigenvalues are the roots of a whole turn's."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ulamgraph.arrays import Floats
from ulamgraph.markov.arnoldi import Complex
from ulamgraph.markov.eigen.pairs import Pair


class Turn:
    """One whole turn of a density, from the smallest class back to it."""

    def __init__(self, matrix: sparse.csr_array, phase: NDArray[np.int32]) -> None:
        self.period, self._n = int(phase.max()) + 1, len(phase)
        phase = (phase - np.argmin(np.bincount(phase))) % self.period
        order, ends = np.argsort(phase, kind="stable"), np.cumsum(np.bincount(phase))
        self._classes = np.split(order, ends[:-1])
        self.size = len(self._classes[0])
        place = np.empty(len(phase), matrix.indices.dtype)
        for members in self._classes:
            place[members] = np.arange(len(members))
        self._hops = []
        for members, after in zip(
            self._classes, self._classes[1:] + self._classes[:1], strict=True
        ):
            rows, shape = matrix[members], (len(members), len(after))
            self._hops.append(
                sparse.csr_array((rows.data, place[rows.indices], rows.indptr), shape)
            )

    def forward(self, density: np.ndarray, times: int) -> Floats:
        for hop in self._hops * times:
            density = hop.T @ density
        return density

    def backward(self, values: np.ndarray, times: int) -> Floats:
        for hop in self._hops[::-1] * times:
            values = hop @ values
        return values

    def root(self, pair: Pair) -> Pair:
        """The eigenpair of one step that lies nearest to the positive axis."""
        root = pair.value ** (1 / self.period)

        def vector() -> Complex:
            whole, part = np.zeros(self._n, complex), pair.vector()
            for members, hop in zip(self._classes, self._hops, strict=True):
                whole[members], part = part, hop.T @ part / root
            return whole

        error = pair.error * abs(root / pair.value) / self.period
        return Pair(root, pair.rate / self.period, error, pair.residual, vector)


def rotations(pair: Pair, phase: NDArray[np.int32], count: int) -> list[Pair]:
    """An eigenpair, turned by each root of unity that could be among the first ``count``."""
    period = int(phase.max()) + 1

    def vector(turn: int) -> Complex:
        return pair.vector() * np.exp(-2j * np.pi * (turn * phase % period) / period)

    return [
        replace(
            pair,
            value=pair.value * np.exp(2j * np.pi * turn / period),
            vector=partial(vector, turn),
        )
        for turn in np.unique(np.arange(-count, count + 1) % period)
    ]
