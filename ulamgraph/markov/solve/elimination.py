"""Gaussian elimination that never subtracts (Grassmann, Taksar and Heyman, Oper. Res. 33, 1985).

To eliminate a node is to reroute every path through it. That only adds and multiplies
probabilities, so each keeps its relative accuracy, however small it is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from ulamgraph.markov.chain import Wide
from ulamgraph.markov.solve.ordering import Ordering

#: What rounding leaves in a result: a generous multiple of the 1e-14 that tests find.
ROUNDING = 1e-12
_LARGEST_UNSPLIT = 48
#: NumPy multiplies long doubles without BLAS, some fifty times more slowly.
_MOST_WIDE_OPERATIONS = 1e11


@dataclass(frozen=True)
class Solution:
    """``values``, and a bound on the absolute ``error`` of each."""

    values: Wide
    error: Wide

    def accuracy(self, floor: float = 0) -> float:
        """The worst relative error. Values below ``floor`` need only be known to be that small."""
        scale = np.maximum(self.values, floor or np.finfo(np.longdouble).tiny)
        with np.errstate(all="ignore"):
            worst = float((self.error / scale).max(initial=0))
        return np.inf if np.isnan(worst) else worst


def _mean_visits(moves: np.ndarray, loss: np.ndarray) -> np.ndarray:
    """(1 - P)^-1 for a dense block: the steps at j of an orbit from i. The diagonal is unused."""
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
    """1 - P in factors, in one type of float. ``moves`` are in the CSR order that was ordered."""

    def __init__(
        self, ordering: Ordering, moves: np.ndarray, loss: np.ndarray, kind: type[np.floating]
    ) -> None:
        self._ordering, self.kind = ordering, kind
        self._blocks: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        rerouted: dict[int, np.ndarray] = {}
        threads = None if ordering.operations > 2e11 else 1
        with np.errstate(all="ignore"), threadpool_limits(threads, "blas"):
            moves, loss = moves.astype(kind), loss[ordering.nodes].astype(kind)
            for number, front in enumerate(ordering.fronts):
                n = front.own.stop - front.own.start
                dense = np.zeros((n + len(front.neighbours),) * 2, kind)
                dense.ravel()[front.places] = moves[front.links]
                for child, rows in front.children:
                    dense[rows[:, None], rows] += rerouted.pop(child)
                visits = _mean_visits(dense[:n, :n], loss[front.own] + dense[:n, n:].sum(axis=1))
                inward, onward = dense[n:, :n].copy(), visits @ dense[:n, n:]
                rerouted[number] = dense[n:, n:] + inward @ onward
                loss[front.neighbours] += inward @ (visits @ loss[front.own])
                self._blocks.append((visits, inward, onward))

    def solve(self, source: np.ndarray, left: bool = False) -> np.ndarray:
        """x with (1 - P) x = source, or if ``left`` with x (1 - P) = source; column by column."""
        nodes = self._ordering.nodes
        steps = list(zip(self._ordering.fronts, self._blocks, strict=True))
        with np.errstate(all="ignore"):
            x = source[nodes].astype(self.kind)
            if left:
                for front, (_, _, onward) in steps:
                    x[front.neighbours] += onward.T @ x[front.own]
                for front, (visits, inward, _) in reversed(steps):
                    x[front.own] = visits.T @ (x[front.own] + inward.T @ x[front.neighbours])
            else:
                for front, (visits, inward, _) in steps:
                    x[front.own] = visits @ x[front.own]
                    x[front.neighbours] += inward @ x[front.own]
                for front, (_, _, onward) in reversed(steps):
                    x[front.own] += onward @ x[front.neighbours]
        solution = np.empty_like(x)
        solution[nodes] = x
        return solution


def can_widen(ordering: Ordering) -> bool:
    return ordering.operations <= _MOST_WIDE_OPERATIONS


class Elimination:
    """Solves for sources that are nowhere negative, in long doubles where float64 underflows."""

    def __init__(self, ordering: Ordering, moves: np.ndarray, loss: np.ndarray) -> None:
        self._arguments, self._underflows = (ordering, moves, loss), False

    @cached_property
    def _factors(self) -> Factors:
        return Factors(*self._arguments, np.longdouble if self._underflows else np.float64)

    def solve(self, source: np.ndarray, left: bool = False) -> Solution:
        """As ``Factors.solve``.

        An underflow drops a rate or a source below the smallest float. Each then acts as a
        false source of that size at most, so the response to a source of 1 bounds the harm.
        """
        factors, scale = self._factors, np.longdouble(source.max(initial=0) or 1)
        both = np.column_stack([source / scale, np.ones(len(source))])
        solved = factors.solve(both, left).astype(np.longdouble)
        values, response = (solved[:, :-1], solved[:, -1:]) if source.ndim > 1 else solved.T
        with np.errstate(all="ignore"):
            harm = np.finfo(factors.kind).tiny * len(source) * (1 + values.max()) * response
            solution = Solution(scale * values, scale * (ROUNDING * values + harm))
        if self._underflows or solution.accuracy() <= 2 * ROUNDING:
            return solution
        if not can_widen(self._arguments[0]):
            return solution
        self._underflows = True
        del self._factors
        return self.solve(source, left)
