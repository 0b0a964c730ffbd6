"""Solves (1 - P) x = source by Gaussian elimination that never subtracts.

To eliminate a node is to reroute every path through it (Grassmann, Taksar and Heyman, Oper. Res.
33, 1985). That only adds, multiplies and divides probabilities, so each keeps its relative
accuracy, however small it is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ulamgraph.blas import blas_threads
from ulamgraph.markov.chain import Wide
from ulamgraph.markov.solve.ordering import Ordering

#: The relative rounding error of a solution: a generous multiple of the 1e-14 that tests find.
ROUNDING = 1e-12
#: A dense block up to this size is inverted node by node, and a larger one by halves. A judgement.
_LARGEST_UNSPLIT = 48
#: The most operations allowed in long doubles, which NumPy multiplies without BLAS, some fifty
#: times more slowly.
_MOST_WIDE_OPERATIONS = 1e11


@dataclass(frozen=True)
class Solution:
    """Holds a solution's ``values``, and a bound on the absolute ``error`` of each."""

    values: Wide
    error: Wide

    def accuracy(self, floor: float = 0) -> float:
        """Return the worst relative error, measuring values below ``floor`` against it."""
        scale = np.maximum(self.values, floor or np.finfo(np.longdouble).tiny)
        with np.errstate(all="ignore"):
            worst = float((self.error / scale).max(initial=0))
        return np.inf if np.isnan(worst) else worst


def _mean_visits(moves: np.ndarray, loss: np.ndarray) -> np.ndarray:
    """Return (1 - P)^-1 for a dense block: entry [i, j] is the mean visits to j, starting at i.

    ``moves``, of shape (n, n), holds P, and its diagonal is ignored. ``loss``, of shape (n,), is
    the probability of leaving the block.
    """
    n = len(loss)
    if n <= _LARGEST_UNSPLIT:
        table = np.hstack([moves, loss[:, None], np.eye(n, dtype=loss.dtype)])
        for node in range(n):
            rest = slice(node + 1, n + node + 2)
            row = table[node, rest] / table[node, node + 1 : n + 1].sum()
            table[:, rest] += table[:, node, None] * row
            table[node, rest] = row
        return table[:, n + 1 :].copy()
    # Eliminate the first half, solve what that leaves of the second, and put the two together.
    a, b = slice(n // 2), slice(n // 2, n)
    first = _mean_visits(moves[a, a], loss[a] + moves[a, b].sum(axis=1))
    onward, back = first @ moves[a, b], moves[b, a] @ first
    second = _mean_visits(moves[b, b] + moves[b, a] @ onward, loss[b] + back @ loss[a])
    across = onward @ second
    return np.block([[first + across @ back, across], [second @ back, second]])


class Factors:
    """Holds a block LU factorisation of 1 - P, computed in the float type ``dtype``.

    ``moves`` holds the off-diagonal entries of P, in the CSR order of the matrix that ``ordering``
    was made for.
    """

    def __init__(
        self, ordering: Ordering, moves: np.ndarray, loss: np.ndarray, dtype: type[np.floating]
    ) -> None:
        self._ordering, self.dtype = ordering, dtype
        self._blocks: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        rerouted: dict[int, np.ndarray] = {}
        # BLAS gets threads only for a large factorisation. The threshold is a judgement.
        threads = None if ordering.operations > 2e11 else 1
        with np.errstate(all="ignore"), blas_threads(threads):
            moves, loss = moves.astype(dtype), loss[ordering.nodes].astype(dtype)
            for number, front in enumerate(ordering.fronts):
                n = front.pivots.stop - front.pivots.start
                dense = np.zeros((n + len(front.neighbours),) * 2, dtype)
                dense.ravel()[front.places] = moves[front.links]
                for child, rows in front.children:
                    dense[rows[:, None], rows] += rerouted.pop(child)
                visits = _mean_visits(dense[:n, :n], loss[front.pivots] + dense[:n, n:].sum(axis=1))
                inward, onward = dense[n:, :n].copy(), visits @ dense[:n, n:]
                rerouted[number] = dense[n:, n:] + inward @ onward
                loss[front.neighbours] += inward @ (visits @ loss[front.pivots])
                self._blocks.append((visits, inward, onward))

    def solve(self, source: np.ndarray, left: bool = False) -> np.ndarray:
        """Solve (1 - P) x = source, or x (1 - P) = source if ``left``.

        ``source`` has shape (n,), or (n, k) for k right-hand sides.
        """
        nodes = self._ordering.nodes
        steps = list(zip(self._ordering.fronts, self._blocks, strict=True))
        with np.errstate(all="ignore"):
            x = source[nodes].astype(self.dtype)
            if left:
                for front, (_, _, onward) in steps:
                    x[front.neighbours] += onward.T @ x[front.pivots]
                for front, (visits, inward, _) in reversed(steps):
                    x[front.pivots] = visits.T @ (x[front.pivots] + inward.T @ x[front.neighbours])
            else:
                for front, (visits, inward, _) in steps:
                    x[front.pivots] = visits @ x[front.pivots]
                    x[front.neighbours] += inward @ x[front.pivots]
                for front, (_, _, onward) in reversed(steps):
                    x[front.pivots] += onward @ x[front.neighbours]
        solution = np.empty_like(x)
        solution[nodes] = x
        return solution


def can_widen(ordering: Ordering) -> bool:
    """Return whether this elimination is small enough to repeat in long doubles."""
    return ordering.operations <= _MOST_WIDE_OPERATIONS


class Elimination:
    """Solves with 1 - P for non-negative sources, switching to long doubles after an underflow."""

    def __init__(self, ordering: Ordering, moves: np.ndarray, loss: np.ndarray) -> None:
        self._arguments, self._underflows = (ordering, moves, loss), False

    @cached_property
    def _factors(self) -> Factors:
        """Factorise 1 - P: in float64, or in long doubles once float64 has underflowed."""
        return Factors(*self._arguments, np.longdouble if self._underflows else np.float64)

    def solve(self, source: np.ndarray, left: bool = False) -> Solution:
        """Solve (1 - P) x = source, or x (1 - P) = source if ``left``, with an error bound.

        An underflow drops a rate or a source that is below the smallest float. Each such drop acts
        as a false source of at most that size, so the response to a source of 1 bounds the error.
        """
        factors, scale = self._factors, np.longdouble(source.max(initial=0) or 1)
        both = np.column_stack([source / scale, np.ones(len(source))])
        solved = factors.solve(both, left).astype(np.longdouble)
        values, response = (solved[:, :-1], solved[:, -1:]) if source.ndim > 1 else solved.T
        with np.errstate(all="ignore"):
            underflow = np.finfo(factors.dtype).tiny * len(source) * (1 + values.max()) * response
            solution = Solution(scale * values, scale * (ROUNDING * values + underflow))
        is_accurate = solution.accuracy() <= 2 * ROUNDING
        if is_accurate or self._underflows or not can_widen(self._arguments[0]):
            return solution
        self._underflows = True
        del self._factors
        return self.solve(source, left)
