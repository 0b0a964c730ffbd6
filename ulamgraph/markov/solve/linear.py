"""Solves (1 - P) x = source with an error bound, choosing between iteration and elimination."""

from functools import cached_property

import numpy as np

from ulamgraph.errors import ConvergenceError
from ulamgraph.markov.chain import ACCURACY, Chain
from ulamgraph.markov.solve.elimination import Elimination, Solution
from ulamgraph.markov.solve.iteration import Iteration

#: Values below the range of float64 are reported as 0, and need no digits.
SMALLEST = float(np.finfo(float).tiny)
#: An answer with a larger relative error than this raises an error, in place of a note.
_WORST_ACCURACY = 1e-2
#: LGMRES gets this many restarts before elimination is tried. The limit is a judgement.
_FEW_CYCLES = 20
#: LGMRES gets this many restarts if the chain is too large to eliminate. Also a judgement.
_MANY_CYCLES = 300


class Equations:
    """Solves linear systems in 1 - P, for a chain that every orbit leaves in the end.

    ``extra_loss`` is added to each node's loss, and so to the diagonal of 1 - P. A well-mixed chain
    is iterated on first, and eliminated only if the error bound is then too large.
    """

    def __init__(self, chain: Chain, extra_loss: np.ndarray | float = 0.0, left: bool = False):
        self._chain, self._loss, self._left = chain, chain.loss + extra_loss, left
        self._iterates = not chain.is_narrow

    @cached_property
    def _iteration(self) -> Iteration:
        """Return the iterative solver, which is built on first use."""
        return Iteration(self._chain.moves, self._loss, self._left, _FEW_CYCLES)

    @cached_property
    def _elimination(self) -> Elimination | None:
        """Return the direct solver, or None if the chain is too large for elimination."""
        ordering = self._chain.ordering
        return Elimination(ordering, self._chain.moves.data, self._loss) if ordering else None

    def solve(self, source: np.ndarray, start: np.ndarray | None = None) -> Solution:
        """Solve (1 - P) x = source, or x (1 - P) = source if the equations are ``left``.

        ``source``, of shape (n,), must be non-negative and make every component of x positive.
        ``start`` is a first guess.
        """
        if self._iterates:
            solution = self._iteration.solve(source, start)
            if solution.accuracy() <= ACCURACY / 4:
                return solution
            self._iterates = False
        if self._elimination:
            return self._elimination.solve(source, self._left)
        iteration = Iteration(self._chain.moves, self._loss, self._left, _MANY_CYCLES)
        return iteration.solve(source, start)

    def solve_each(self, sources: np.ndarray) -> list[Solution]:
        """Solve for each row of ``sources``. An elimination takes all the rows in one pass."""
        if self._iterates or not self._elimination:
            return [self.solve(source) for source in sources]
        solved = self._elimination.solve(sources.T, self._left)
        return [Solution(*row) for row in zip(solved.values.T, solved.error.T, strict=True)]


def accuracy_notes(accuracy: float, what: str) -> list[str]:
    """Return a note on ``what`` if its relative error ``accuracy`` exceeds ``ACCURACY``, else none.

    Raises ConvergenceError if the relative error is above 1 %.
    """
    if accuracy <= ACCURACY:
        return []
    if accuracy <= _WORST_ACCURACY:
        return [f"{what} is certain only to a relative {accuracy:.1g}, as some events are rare."]
    raise ConvergenceError(
        f"{what} cannot be found with any certainty: it depends on events so rare that rounding "
        "hides them, or the network is too large for exact elimination; use fewer cells."
    )
