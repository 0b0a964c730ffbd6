"""Solves (1 - P) x = source with a known error: quickly if that is enough, else by elimination."""

from functools import cached_property

import numpy as np

from ulamgraph.errors import ConvergenceError
from ulamgraph.markov.chain import ACCURACY, Chain
from ulamgraph.markov.solve.elimination import Elimination, Solution
from ulamgraph.markov.solve.iteration import Iteration

#: Values below the range of float64 are reported as 0, and need no digits.
SMALLEST = float(np.finfo(float).tiny)
#: An answer with a larger relative error is refused, and not just noted.
_USELESS = 1e-2
#: Krylov cycles before elimination is considered, and where there is no other way.
_BRIEFLY, _PATIENTLY = 20, 300


class Equations:
    """For a chain that every orbit leaves in the end, perhaps by an ``extra_loss``."""

    def __init__(self, chain: Chain, extra_loss: np.ndarray | float = 0.0, left: bool = False):
        self._chain, self._loss, self._left = chain, chain.loss + extra_loss, left
        self._iterates = not chain.is_narrow

    @cached_property
    def _iteration(self) -> Iteration:
        return Iteration(self._chain.moves, self._loss, self._left, _BRIEFLY)

    @cached_property
    def _elimination(self) -> Elimination | None:
        ordering = self._chain.ordering
        return Elimination(ordering, self._chain.moves.data, self._loss) if ordering else None

    def solve(self, source: np.ndarray, start: np.ndarray | None = None) -> Solution:
        """x with (1 - P) x = source, or if ``left`` with x (1 - P) = source.

        The source is nowhere negative, and makes every component positive. ``start`` is a guess.
        """
        if self._iterates:
            solution = self._iteration.solve(source, start)
            if solution.accuracy() <= ACCURACY / 4:
                return solution
            self._iterates = False
        if self._elimination:
            return self._elimination.solve(source, self._left)
        return Iteration(self._chain.moves, self._loss, self._left, _PATIENTLY).solve(source, start)

    def solve_each(self, sources: np.ndarray) -> list[Solution]:
        """``solve`` for each row of ``sources``. An elimination takes them all in one pass."""
        if self._iterates or not self._elimination:
            return [self.solve(source) for source in sources]
        found = self._elimination.solve(sources.T, self._left)
        return [Solution(*own) for own in zip(found.values.T, found.error.T, strict=True)]


def accuracy_notes(accuracy: float, what: str) -> list[str]:
    """Nothing if ``what`` keeps to ``ACCURACY``; else a sentence, or an error if no digit holds."""
    if accuracy <= ACCURACY:
        return []
    if accuracy <= _USELESS:
        return [f"{what} is certain only to a relative {accuracy:.1g}, as its rates are so uneven."]
    raise ConvergenceError(
        f"{what} cannot be found with any certainty: it hangs on events so rare that rounding "
        "hides them, or the network is too large for exact elimination; use fewer cells."
    )
