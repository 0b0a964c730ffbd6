"""The density that a chain settles to, and the rate at which an open one then empties."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ulamgraph.arrays import Integers
from ulamgraph.markov import arnoldi
from ulamgraph.markov.balance import balanced_frame, symmetric_frame
from ulamgraph.markov.chain import ACCURACY, Chain, Wide
from ulamgraph.markov.graph import reached_from, sources
from ulamgraph.markov.solve.elimination import ROUNDING, Elimination, Solution
from ulamgraph.markov.solve.iteration import Iteration, wide_product
from ulamgraph.markov.solve.linear import SMALLEST, Equations
from ulamgraph.markov.solve.ordering import Ordering

_EPSILON = float(np.finfo(float).eps)
_MOST_FACTORISATIONS, _SOLVES_A_FACTORISATION = 60, 8


@dataclass(frozen=True)
class Density:
    """``values`` sum to 1, and one step takes the share ``loss`` of them: λ0 is 1 - ``loss``.

    The accuracies are relative errors: the worst of any value within float64, and that of ``loss``.
    """

    values: Wide
    accuracy: float
    loss: float = 0.0
    loss_accuracy: float = 0.0
    #: The worst of the values below the range of float64, where that may exceed ``accuracy``.
    accuracy_below: float = 0.0

    def __post_init__(self) -> None:
        # A NaN would slip through every max().
        for name in "accuracy", "loss_accuracy", "accuracy_below":
            if np.isnan(getattr(self, name)):
                object.__setattr__(self, name, np.inf)

    @property
    def wide_accuracy(self) -> float:
        """The worst relative error of any value, however small. Only ``leading`` keeps it."""
        return max(self.accuracy, self.accuracy_below)

    @classmethod
    def of(cls, solution: Solution) -> "Density":
        with np.errstate(all="ignore"):
            total = solution.values.sum()
            shares = Solution(solution.values / total, solution.error / total)
            accuracy = shares.accuracy(SMALLEST) + float(shares.error.sum())
            return cls(shares.values, accuracy, accuracy_below=shares.accuracy())


def long_run(chain: Chain, guess: np.ndarray | None = None) -> Density:
    """Closed components get their own densities, weighted by their number of nodes.

    With none closed it is the density of the orbits that have not yet escaped. A ``guess``,
    such as the visits of a long orbit, only saves time.
    """
    parts = chain.components
    if not parts.closed.any():
        return _of_open_chain(chain)
    values, accuracy = np.zeros(len(chain), np.longdouble), 0.0
    values[(parts.closed & (parts.size == 1))[parts.label]] = 1
    for members in parts.members(np.flatnonzero(parts.closed & (parts.size > 1))):
        own = _of_closed_chain(chain.within(members), None if guess is None else guess[members])
        values[members], accuracy = len(members) * own.values, max(accuracy, own.accuracy)
    return Density(values / values.sum(), accuracy)


def _of_closed_chain(chain: Chain, guess: np.ndarray | None = None) -> Density:
    """Feed one node and drain it again: the steady state is the density over that node's own."""
    if guess is None:
        guess = np.ones(len(chain))
        for _ in range(20):
            guess = guess @ chain.matrix
    at_anchor = (np.arange(len(chain)) == guess.argmax()).astype(float)
    start = np.maximum(guess / guess.max(), 1e-12)
    density = Density.of(Equations(chain, at_anchor, left=True).solve(at_anchor, start))
    if density.accuracy <= ACCURACY or not chain.ordering:
        return density
    # Beside a poor anchor the deepest well overflows. A trickle through every node finds it.
    trickle = np.full(len(chain), np.sqrt(np.finfo(np.longdouble).tiny))
    pooled = Elimination(chain.ordering, chain.moves.data, trickle).solve(np.ones(len(chain)), True)
    at_anchor = (np.arange(len(chain)) == pooled.values.argmax()).astype(float)
    return Density.of(Equations(chain, at_anchor, left=True).solve(at_anchor))


def leading(chain: Chain) -> Density:
    """The left eigenvector of λ0, for a strongly connected chain."""
    least = chain.loss.min()
    if len(chain) == 1:
        return Density(np.ones(1, np.longdouble), 0.0, float(least))
    if chain.loss.max() == least:  # An even loss changes no density.
        return replace(_of_closed_chain(Chain(chain.matrix, chain.loss - least)), loss=float(least))
    found = None if chain.is_narrow else _by_arnoldi(chain)
    if found and (max(found.accuracy, found.loss_accuracy) <= ACCURACY or not chain.ordering):
        return found
    if not chain.ordering:
        return Density(np.ones(len(chain), np.longdouble), np.inf, 0.0, np.inf)
    return _by_elimination(chain, chain.ordering)


class _NodaIteration:
    """Solves x (1 - P - shift) = source without subtracting, by Noda's iteration.

    Take a positive v with v (1 - P) = v r. The chain run backwards in the frame of v has the
    loss r, whose least and greatest values bracket 1 - λ0. The least is taken out as ``shift``,
    and inverse iteration on what is left gives a better v (Alfa, Xue and Ye, Math. Comp. 71, 2002).
    """

    def __init__(
        self, chain: Chain, ordering: Ordering, log_start: Wide, even_loss: float = 0
    ) -> None:
        self._back = back = chain.moves.T.tocsr()
        backward = Chain(back, np.zeros(len(chain))).ordering
        self._ordering, self.is_sound = backward or ordering, backward is not None
        #: The absolute error of ``loss``, beyond its relative rounding.
        self.blur = 0.0
        # Whether the start's least and greatest values both fit in a long double.
        if np.ptp(log_start) < -0.8 * np.log(np.finfo(np.longdouble).tiny):
            self.shift = np.longdouble(even_loss)
            self._rates, self.log_vector = back.data, np.zeros(len(chain), np.longdouble)
            forward = Elimination(ordering, chain.moves.data, chain.loss - self.shift)
            self._improve(forward, np.exp(log_start - log_start.max()), left=True)
            return
        # No float holds the start, so its frame is taken as it is, at the cost of a subtraction.
        self._rates = back.data * np.exp(log_start[back.indices] - log_start[sources(back)])
        ones = np.ones(len(chain), np.longdouble)
        arriving = sparse.csr_array((self._rates, back.indices, back.indptr), back.shape) @ ones
        loss = chain.moves @ ones + chain.loss - arriving
        self.log_vector, self.shift, self.loss = log_start.copy(), loss.min(), loss - loss.min()
        self.blur = float(4 * np.finfo(np.longdouble).eps * abs(log_start).max())

    def _improve(self, elimination: Elimination, vector: Wide, left: bool = False) -> None:
        ratio = None
        with np.errstate(all="ignore"):
            for _ in range(_SOLVES_A_FACTORISATION):
                solution = elimination.solve(vector, left)
                if solution.accuracy() > 2 * ROUNDING:
                    break
                ratio, vector = vector / solution.values, solution.values / solution.values.max()
                if np.ptp(ratio) <= _EPSILON * ratio.min():
                    break
            if ratio is None:
                self.is_sound, self.loss = False, np.full(len(vector), np.inf, np.longdouble)
                return
            self._rates = self._rates * vector[self._back.indices] / vector[sources(self._back)]
            self.log_vector += np.log(vector)
            self.shift, self.loss = self.shift + ratio.min(), ratio - ratio.min()

    def elimination(self, loss: np.ndarray) -> Elimination:
        return Elimination(self._ordering, self._rates, loss)

    def advance(self) -> None:
        self._improve(self.elimination(self.loss), np.ones(len(self.loss), np.longdouble))


def _by_elimination(chain: Chain, ordering: Ordering) -> Density:
    frame = symmetric_frame(chain) or (balanced_frame(chain) if chain.is_deep else None)
    log_start = np.zeros(len(chain), np.longdouble) if frame is None else -frame.log_scale
    noda = _NodaIteration(chain, ordering, log_start, chain.loss.min())
    for _ in range(_MOST_FACTORISATIONS):
        if not noda.is_sound or noda.loss.max() <= 8 * _EPSILON * noda.shift + noda.blur:
            break
        noda.advance()
    values = np.exp(noda.log_vector - noda.log_vector.max())
    values /= values.sum()
    if not noda.is_sound:
        return Density(values, np.inf, float(noda.shift), np.inf)
    # What is left of the loss, and its rounding, bend the density for as long as mixing takes.
    ones, doubt = np.ones(len(chain)), noda.loss.max() + noda.blur + 2 * _EPSILON * abs(noda.shift)
    mixing_time = np.longdouble(np.inf)
    for is_retry in False, True:  # The time to reach any one node bounds it; a likely one is best.
        weight = noda.elimination(ones * doubt).solve(ones, True).values if is_retry else values
        at_anchor = (np.arange(len(chain)) == weight.argmax()).astype(float)
        mixing_time = np.fmin(mixing_time, noda.elimination(at_anchor).solve(ones).values.max())
        if doubt * mixing_time <= ACCURACY / 4:
            break
    accuracy = float(min(2 * doubt * mixing_time, 1)) + ROUNDING
    return Density(values, accuracy, float(noda.shift), float(doubt / abs(noda.shift)) + ROUNDING)


def _by_arnoldi(chain: Chain) -> Density | None:
    """Quick where the chain mixes well. Its error is bounded as that of Noda's iteration is."""
    n = len(chain)
    # Half of each step is a stay, so that a periodic chain has a single leading eigenvalue.
    lazy = sparse.csr_array(chain.matrix.T + sparse.eye_array(n)) / 2
    step = arnoldi.product(lazy)
    with threadpool_limits(1, "blas"):
        found = arnoldi.leading(step, n, 1, 26, arnoldi.choose_power(step, n, 1))
        if not len(found.values):
            return None
        vector = abs(found.vectors[:, 0])
        for _ in range(40):  # Small components are noise, until they are rebuilt from large ones.
            vector, before = step(vector, 8), vector
            vector /= vector.max()
            if (abs(vector - before) <= 1e-14 * vector).all():
                break
    if not vector.min() > 0:
        return None
    values, back = vector.astype(np.longdouble) / vector.sum(), chain.moves.T.tocsr()
    leaving = wide_product(chain.moves, np.ones(n, np.longdouble)) + chain.loss
    # Each node's own rate of decay. All are equal for the true density, so their spread is a test.
    ratio = leaving - wide_product(back, values) / values
    back.data = back.data * vector[back.indices] / vector[sources(back)]
    at_anchor = np.arange(n) == (vector * (chain.matrix @ (chain.matrix @ np.ones(n)))).argmax()
    times = Iteration(back, at_anchor, False, 20).solve(np.ones(n), aim=0.1)
    accuracy = 2 * float(np.ptp(ratio) * (times.values + times.error).max())
    loss = float(values @ chain.loss / values.sum())
    return Density(values, accuracy, loss, min(accuracy, float(np.ptp(ratio)) / loss))


def _of_open_chain(chain: Chain) -> Density:
    """Of the component that empties most slowly, with what it feeds downstream."""
    members, own = _slowest_component(chain)
    values = np.zeros(len(chain), np.longdouble)
    values[members] = own.values
    is_own = np.isin(np.arange(len(chain)), members)
    below = np.flatnonzero(reached_from(chain.matrix, is_own) & ~is_own)
    if not len(below) or not own.accuracy < 1:
        return replace(own, values=values)
    fed = _downstream(chain.within(below), (values @ chain.matrix)[below], own)
    error = np.zeros(len(chain), np.longdouble)
    values[below], error[below] = fed.values, fed.error
    whole = Density.of(Solution(values, error))
    return replace(own, values=whole.values, accuracy=own.accuracy + whole.accuracy)


def _slowest_component(chain: Chain) -> tuple[Integers, Density]:
    """Among equals it is the one farthest downstream, where the others' orbits gather."""
    parts, moves = chain.components, chain.moves
    link_sources = sources(moves)
    crosses = parts.label[link_sources] != parts.label[moves.indices]
    loss = chain.loss + np.bincount(link_sources[crosses], moves.data[crosses], len(chain))
    least = np.full(len(parts.size), np.inf)
    np.minimum.at(least, parts.label, loss)
    labels = np.argsort(least, kind="stable")
    labels, found, slowest = labels[parts.cyclic[labels]], [], np.inf
    for label, members in zip(labels, parts.members(labels), strict=True):
        if least[label] > slowest * (1 + ROUNDING):
            break
        alone = Density(np.ones(1, np.longdouble), 0.0, float(least[label]))
        found.append((members, alone if len(members) == 1 else leading(chain.within(members))))
        if not found[-1][1].loss_accuracy < 1:
            return found[-1]
        slowest = min(slowest, found[-1][1].loss)
    equals = [pair for pair in found if pair[1].loss <= slowest * (1 + 2 * ROUNDING)]
    # SciPy numbers a component after all that it leads to.
    return min(equals, key=lambda pair: parts.label[pair[0][0]])


def _downstream(chain: Chain, inflow: Wide, upstream: Density) -> Solution:
    """x with x (1 - P - loss) = inflow: it decays as the component that feeds it does."""
    loss, scale = np.longdouble(upstream.loss), inflow.max()
    doubt = loss * (upstream.loss_accuracy + 2 * _EPSILON)
    if not chain.is_narrow:
        iteration = Iteration(chain.moves, chain.loss - loss, True, 20)
        fed = iteration.solve(inflow / scale)
        if fed.accuracy() <= ACCURACY / 4 or not chain.ordering:
            drift = iteration.solve(fed.values, aim=0.1)
            error = fed.error + doubt * (drift.values + drift.error)
            return Solution(scale * fed.values, scale * error)
    assert chain.ordering
    noda = _NodaIteration(chain, chain.ordering, np.zeros(len(chain), np.longdouble))
    for _ in range(_MOST_FACTORISATIONS):
        if not noda.is_sound or noda.shift > loss:
            break
        noda.advance()
    if not (noda.is_sound and noda.shift > loss):
        return Solution(inflow, np.full(len(chain), np.inf, np.longdouble))
    vector, elimination = np.exp(noda.log_vector), noda.elimination(noda.loss + (noda.shift - loss))
    fed = elimination.solve(inflow / vector)
    error = fed.error + doubt * elimination.solve(fed.values).values
    return Solution(vector * fed.values, vector * error)
