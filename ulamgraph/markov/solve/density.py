"""Finds the density that a chain settles to, and the rate at which an open chain then empties.

Both come from v P = λ0 v with v ≥ 0. A closed chain has λ0 = 1. For an open chain, v is the
quasi-stationary density of the orbits that have not yet escaped.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ulamgraph.arrays import Integers
from ulamgraph.blas import blas_threads
from ulamgraph.markov import arnoldi
from ulamgraph.markov.balance import balanced_frame, symmetric_frame
from ulamgraph.markov.chain import ACCURACY, Chain, Wide
from ulamgraph.markov.graph import reached_from, sources
from ulamgraph.markov.solve.elimination import ROUNDING, Elimination, Solution
from ulamgraph.markov.solve.iteration import Iteration, wide_product
from ulamgraph.markov.solve.linear import SMALLEST, Equations
from ulamgraph.markov.solve.ordering import Ordering

_EPSILON = float(np.finfo(float).eps)

# Both limits on Noda's iteration are judgements: no measurement of them is recorded.
#: It updates its shift, and factorises again, at most this many times.
_MOST_FACTORISATIONS = 60
#: It takes at most this many steps of inverse iteration with one factorisation.
_SOLVES_A_FACTORISATION = 8


@dataclass(frozen=True)
class Density:
    """Holds a density whose ``values`` sum to 1, and the share ``loss`` = 1 - λ0 lost each step.

    ``accuracy`` is the worst relative error of any value within the range of float64, and
    ``loss_accuracy`` is the relative error of ``loss``.
    """

    values: Wide
    accuracy: float
    loss: float = 0.0
    loss_accuracy: float = 0.0
    #: The worst relative error with the values below float64's range included, or 0 if that is
    #: not tracked separately from ``accuracy``.
    accuracy_below: float = 0.0

    def __post_init__(self) -> None:
        # A NaN would slip through every max().
        for name in "accuracy", "loss_accuracy", "accuracy_below":
            if np.isnan(getattr(self, name)):
                object.__setattr__(self, name, np.inf)

    @property
    def wide_accuracy(self) -> float:
        """Return the worst relative error of any value, however small.

        This holds for the result of ``perron_density``; ``long_run_density`` does not track it.
        """
        return max(self.accuracy, self.accuracy_below)

    @classmethod
    def of(cls, solution: Solution) -> "Density":
        """Normalise a solution to sum to 1, and convert its error bounds to relative errors."""
        with np.errstate(all="ignore"):
            total = solution.values.sum()
            shares = Solution(solution.values / total, solution.error / total)
            accuracy = shares.accuracy(SMALLEST) + float(shares.error.sum())
            return cls(shares.values, accuracy, accuracy_below=shares.accuracy())


def long_run_density(chain: Chain, guess: np.ndarray | None = None) -> Density:
    """Return the stationary density of any chain, or the quasi-stationary one if all orbits escape.

    Each closed component gets its stationary density, weighted by its number of nodes. A ``guess``,
    such as the visits of a long orbit, only saves time.
    """
    parts = chain.components
    if not parts.closed.any():
        return _open_density(chain)
    values, accuracy = np.zeros(len(chain), np.longdouble), 0.0
    values[(parts.closed & (parts.size == 1))[parts.label]] = 1
    for members in parts.members(np.flatnonzero(parts.closed & (parts.size > 1))):
        start = None if guess is None else guess[members]
        part = _closed_density(chain.within(members), start)
        values[members], accuracy = len(members) * part.values, max(accuracy, part.accuracy)
    return Density(values / values.sum(), accuracy)


def _indicator_of_peak(values: np.ndarray) -> np.ndarray:
    """Return a vector that is 1 where ``values`` is largest, and 0 elsewhere."""
    return (np.arange(len(values)) == values.argmax()).astype(float)


def _closed_density(chain: Chain, guess: np.ndarray | None = None) -> Density:
    """Return the stationary density v = v P of a closed, strongly connected chain.

    One likely node, the anchor a, gets a source of 1 and an extra loss of 1. The nonsingular system
    x (1 - P) + x[a] e_a = e_a then has the solution x = v / v[a].
    """
    if guess is None:
        guess = np.ones(len(chain))
        for _ in range(20):
            guess = guess @ chain.matrix
    at_anchor = _indicator_of_peak(guess)
    start = np.maximum(guess / guess.max(), 1e-12)
    density = Density.of(Equations(chain, at_anchor, left=True).solve(at_anchor, start))
    if density.accuracy <= ACCURACY or not chain.ordering:
        return density
    # If the anchor is a very unlikely node, v / v[a] overflows. A source and a tiny loss at every
    # node give a rough density, whose peak is a better anchor.
    tiny_loss = np.full(len(chain), np.sqrt(np.finfo(np.longdouble).tiny))
    elimination = Elimination(chain.ordering, chain.moves.data, tiny_loss)
    rough = elimination.solve(np.ones(len(chain)), left=True)
    at_anchor = _indicator_of_peak(rough.values)
    return Density.of(Equations(chain, at_anchor, left=True).solve(at_anchor))


def perron_density(chain: Chain) -> Density:
    """Return the left eigenvector of λ0 and the loss 1 - λ0, for a strongly connected chain."""
    least = chain.loss.min()
    if len(chain) == 1:
        return Density(np.ones(1, np.longdouble), 0.0, float(least))
    if chain.loss.max() == least:  # A uniform loss does not change the density.
        return replace(_closed_density(Chain(chain.matrix, chain.loss - least)), loss=float(least))
    quick = None if chain.is_narrow else _solve_by_arpack(chain)
    if quick and (max(quick.accuracy, quick.loss_accuracy) <= ACCURACY or not chain.ordering):
        return quick
    if not chain.ordering:
        return Density(np.ones(len(chain), np.longdouble), np.inf, 0.0, np.inf)
    return _solve_by_noda(chain, chain.ordering)


class _NodaIteration:
    """Converges on v P = λ0 v by Noda's iteration: shifted inverse iteration with no subtraction.

    Take a positive v, and define r by v (1 - P) = v r, node by node. The least and greatest values
    of r bracket 1 - λ0, and r is the loss of the time-reversed chain rescaled by v. The least value
    is split off as ``shift``, the rest is ``loss``, and inverse iteration with that loss gives a
    better v (Alfa, Xue and Ye, Math. Comp. 71, 2002). ``log_vector`` is ln v, and ``is_sound`` is
    False once an elimination has failed.
    """

    def __init__(
        self, chain: Chain, ordering: Ordering, log_start: Wide, even_loss: float = 0
    ) -> None:
        self._back = back = chain.moves.T.tocsr()
        backward = Chain(back, np.zeros(len(chain))).ordering
        self._ordering, self.is_sound = backward or ordering, backward is not None
        #: The absolute error of ``loss``, beyond its relative rounding.
        self.loss_error = 0.0
        # Whether the start's least and greatest values both fit in a long double.
        if np.ptp(log_start) < -0.8 * np.log(np.finfo(np.longdouble).tiny):
            self.shift = np.longdouble(even_loss)
            self._rates, self.log_vector = back.data, np.zeros(len(chain), np.longdouble)
            forward = Elimination(ordering, chain.moves.data, chain.loss - self.shift)
            self._improve(forward, np.exp(log_start - log_start.max()), left=True)
            return
        # No float holds the start, so it is taken as v directly, and r needs one subtraction.
        self._rates = back.data * np.exp(log_start[back.indices] - log_start[sources(back)])
        ones = np.ones(len(chain), np.longdouble)
        arriving = sparse.csr_array((self._rates, back.indices, back.indptr), back.shape) @ ones
        loss = chain.moves @ ones + chain.loss - arriving
        self.log_vector, self.shift, self.loss = log_start.copy(), loss.min(), loss - loss.min()
        self.loss_error = float(4 * np.finfo(np.longdouble).eps * abs(log_start).max())

    def _improve(self, elimination: Elimination, vector: Wide, left: bool = False) -> None:
        """Refine the estimate v of the chain's leading left eigenvector, by inverse iteration.

        Starting from ``vector``, it solves with the factorisation ``elimination`` a few times, or
        with its transpose if ``left``. It then updates v, and the two parts of each node's escape
        probability: ``shift``, which all nodes share, and ``loss``, the rest.
        """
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
        """Return a solver for the time-reversed chain rescaled by v, with this ``loss``."""
        return Elimination(self._ordering, self._rates, loss)

    def advance(self) -> None:
        """Factorise at the present shift, and improve v with that factorisation."""
        self._improve(self.elimination(self.loss), np.ones(len(self.loss), np.longdouble))


def _solve_by_noda(chain: Chain, ordering: Ordering) -> Density:
    """Return the quasi-stationary density of a strongly connected chain, by Noda's iteration."""
    frame = symmetric_frame(chain) or (balanced_frame(chain) if chain.is_deep else None)
    log_start = np.zeros(len(chain), np.longdouble) if frame is None else -frame.log_scale
    noda = _NodaIteration(chain, ordering, log_start, chain.loss.min())
    for _ in range(_MOST_FACTORISATIONS):
        if not noda.is_sound or noda.loss.max() <= 8 * _EPSILON * noda.shift + noda.loss_error:
            break
        noda.advance()
    values = np.exp(noda.log_vector - noda.log_vector.max())
    values /= values.sum()
    if not noda.is_sound:
        return Density(values, np.inf, float(noda.shift), np.inf)
    # The density's relative error is about the uncertainty of the loss times the mixing time.
    error = noda.loss.max() + noda.loss_error + 2 * _EPSILON * abs(noda.shift)
    ones, mixing_time = np.ones(len(chain)), np.longdouble(np.inf)
    # The longest time to reach any one node bounds the mixing time, and a likely node is best.
    for is_retry in False, True:
        weight = noda.elimination(ones * error).solve(ones, True).values if is_retry else values
        hitting_times = noda.elimination(_indicator_of_peak(weight)).solve(ones).values
        mixing_time = np.fmin(mixing_time, hitting_times.max())
        if error * mixing_time <= ACCURACY / 4:
            break
    accuracy = float(min(2 * error * mixing_time, 1)) + ROUNDING
    return Density(values, accuracy, float(noda.shift), float(error / abs(noda.shift)) + ROUNDING)


def _solve_by_arpack(chain: Chain) -> Density | None:
    """Return the quasi-stationary density by ARPACK, or None if that gives no positive vector.

    This is quick where the chain mixes well. The relative error is bounded by the spread of the
    nodes' decay rates (v (1 - P)) / v, times the mixing time.
    """
    n = len(chain)
    # Half of each step is a stay, so that a periodic chain has a single leading eigenvalue.
    lazy = sparse.csr_array(chain.matrix.T + sparse.eye_array(n)) / 2
    step = arnoldi.product(lazy)
    with blas_threads(1):
        pairs = arnoldi.eigenpairs(step, n, 1, 26, arnoldi.choose_power(step, n, 1))
        if not len(pairs.values):
            return None
        vector = abs(pairs.vectors[:, 0])
        for _ in range(40):  # Power iteration rebuilds the small components, which are noise.
            vector, before = step(vector, 8), vector
            vector /= vector.max()
            if (abs(vector - before) <= 1e-14 * vector).all():
                break
    if not vector.min() > 0:
        return None
    values, back = vector.astype(np.longdouble) / vector.sum(), chain.moves.T.tocsr()
    leaving = wide_product(chain.moves, np.ones(n, np.longdouble)) + chain.loss
    # Each node's rate of decay. For the true density they are all equal.
    ratio = leaving - wide_product(back, values) / values
    back.data = back.data * vector[back.indices] / vector[sources(back)]
    at_anchor = np.arange(n) == (vector * (chain.matrix @ (chain.matrix @ np.ones(n)))).argmax()
    times = Iteration(back, at_anchor, False, 20).solve(np.ones(n), aim=0.1)
    accuracy = 2 * float(np.ptp(ratio) * (times.values + times.error).max())
    loss = float(values @ chain.loss / values.sum())
    return Density(values, accuracy, loss, min(accuracy, float(np.ptp(ratio)) / loss))


def _open_density(chain: Chain) -> Density:
    """Return the quasi-stationary density of a chain that has no closed component.

    It lies on the component that empties most slowly, and on the nodes downstream of that.
    """
    members, slowest = _slowest_component(chain)
    values = np.zeros(len(chain), np.longdouble)
    values[members] = slowest.values
    is_member = np.isin(np.arange(len(chain)), members)
    below = np.flatnonzero(reached_from(chain.matrix, is_member) & ~is_member)
    if not len(below) or not slowest.accuracy < 1:
        return replace(slowest, values=values)
    fed = _solve_downstream(chain.within(below), (values @ chain.matrix)[below], slowest)
    error = np.zeros(len(chain), np.longdouble)
    values[below], error[below] = fed.values, fed.error
    whole = Density.of(Solution(values, error))
    return replace(slowest, values=whole.values, accuracy=slowest.accuracy + whole.accuracy)


def _slowest_component(chain: Chain) -> tuple[Integers, Density]:
    """Return the nodes and the density of the cyclic component that empties most slowly.

    Of several with the same rate it takes the farthest downstream, where the others' orbits gather.
    If some component's rate cannot be computed, that component is returned, with its large error.
    """
    parts, moves = chain.components, chain.moves
    link_sources = sources(moves)
    crosses = parts.label[link_sources] != parts.label[moves.indices]
    loss = chain.loss + np.bincount(link_sources[crosses], moves.data[crosses], len(chain))
    least = np.full(len(parts.size), np.inf)
    np.minimum.at(least, parts.label, loss)
    labels = np.argsort(least, kind="stable")
    labels, candidates, slowest = labels[parts.cyclic[labels]], [], np.inf
    for label, members in zip(labels, parts.members(labels), strict=True):
        if least[label] > slowest * (1 + ROUNDING):
            break
        alone = Density(np.ones(1, np.longdouble), 0.0, float(least[label]))
        density = alone if len(members) == 1 else perron_density(chain.within(members))
        if not density.loss_accuracy < 1:
            return members, density
        candidates.append((members, density))
        slowest = min(slowest, density.loss)
    equals = [pair for pair in candidates if pair[1].loss <= slowest * (1 + 2 * ROUNDING)]
    # SciPy numbers a component after all that it leads to.
    return min(equals, key=lambda pair: parts.label[pair[0][0]])


def _solve_downstream(chain: Chain, inflow: Wide, upstream: Density) -> Solution:
    """Solve x (1 - P - upstream.loss) = inflow, for the density downstream of a component.

    ``chain`` holds the downstream nodes, whose density decays at the same rate as the ``upstream``
    density that feeds them. The error bound includes the uncertainty of that rate.
    """
    loss, scale = np.longdouble(upstream.loss), inflow.max()
    loss_error = loss * (upstream.loss_accuracy + 2 * _EPSILON)
    if not chain.is_narrow:
        iteration = Iteration(chain.moves, chain.loss - loss, True, 20)
        fed = iteration.solve(inflow / scale)
        if fed.accuracy() <= ACCURACY / 4 or not chain.ordering:
            slope = iteration.solve(fed.values, aim=0.1)
            error = fed.error + loss_error * (slope.values + slope.error)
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
    error = fed.error + loss_error * elimination.solve(fed.values).values
    return Solution(vector * fed.values, vector * error)
