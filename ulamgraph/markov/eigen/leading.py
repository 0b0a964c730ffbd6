"""Finds a chain's leading eigenvalues, each with a small relative error in its decay rate."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as iterative

from ulamgraph.arrays import Integers
from ulamgraph.errors import ConvergenceError
from ulamgraph.markov import graph
from ulamgraph.markov.arnoldi import Complex
from ulamgraph.markov.balance import Frame, balanced_frame, symmetric_frame
from ulamgraph.markov.chain import Chain
from ulamgraph.markov.eigen import periodic, sectors
from ulamgraph.markov.eigen.pairs import AGREEMENT, Pair, Pairs, by_modulus, rate_of
from ulamgraph.markov.eigen.search import MANY, is_dense, search
from ulamgraph.markov.eigen.slow import slow_pairs
from ulamgraph.markov.solve.density import perron_density

# These thresholds are judgements: no measurement of them is recorded.
#: A lattice-like chain has its gaps 1 - λ below this found first, by elimination.
_SLOW = 1e-5
#: A gap below this is found again by elimination, if the first search left it inaccurate.
_WITHIN_REACH = 1e-2
#: A chain is treated as nearly periodic only for periods up to this.
_LONGEST_NEAR_PERIOD = 6


def eigenvalues(
    chain: Chain,
    count: int,
    dimension: int | None = None,
    split: Iterable[sectors.Sector] | None = None,
) -> Pairs:
    """Return up to ``count`` eigenpairs x P = λ x by falling |λ|, counting multiplicity.

    P is block-triangular, so its eigenvalues are those of its strongly connected blocks. Solving
    each block separately gets multiplicities right, and hides the one-way links between blocks from
    the solver. ``dimension`` is the number of Arnoldi vectors. ``split`` gives the sectors of a
    symmetry, which are used if the chain has one block and many eigenvalues are wanted.
    """
    parts = chain.components
    pairs, ceiling, solver = _single_node_pairs(chain, count), 0.0, None
    labels = np.flatnonzero(parts.size > 1)
    labels = labels[np.lexsort((-parts.size[labels], ~parts.closed[labels]))]
    # Each closed block has the eigenvalue 1, which leaves fewer places for the rest.
    n_places = max(1, count - max(0, int(parts.closed.sum()) - 1))
    for members in parts.members(labels):
        block = chain.within(members)
        least_rate = rate_of(complex(block.loss.min()))
        if len(pairs) >= count and pairs[-1].rate <= least_rate and (n_places == 1 or least_rate):
            continue
        wanted = min(n_places, len(members))
        if split and wanted >= MANY and 2 * wanted < len(block) and parts.cyclic.sum() == 1:
            solved = sectors.search(chain.matrix, split, wanted, dimension, members)
            frame, phase = Frame.of(block), graph.phases(block.matrix)
            solved = _refine_slow(block, frame, phase, wanted, solved, None)
            solved = _ensure_perron(solved, block)
        else:
            solved = _solve_block(block, wanted, dimension)
        if len(solved.found) < wanted:
            ceiling = max(ceiling, solved.ceiling)
        pairs += [_extend_pair(chain, members, pair) for pair in solved.found]
        pairs, solver = by_modulus(pairs)[:count], solver or solved.solver
    pairs = [pair for pair in pairs if abs(pair.value) >= ceiling - 1e-9]
    return Pairs(pairs, ceiling, solver or "dense")


def _single_node_pairs(chain: Chain, count: int) -> list[Pair]:
    """Return the ``count`` leading eigenpairs that come from components of a single node.

    The eigenvalue of such a node is its probability of staying put.
    """
    parts, stay = chain.components, chain.matrix.diagonal()
    nodes = np.flatnonzero(parts.size[parts.label] == 1)
    if not len(nodes):
        return []
    leave, pairs = chain.moves.sum(axis=1) + chain.loss, []
    for node in nodes[np.lexsort((leave[nodes], -stay[nodes]))[:count]]:
        with np.errstate(divide="ignore"):
            rate = rate_of(leave[node]) if stay[node] > 0.5 else float(-np.log(stay[node]))
        pair = Pair(complex(stay[node]), rate, 0.0, 0.0, lambda: np.ones(1, complex))
        pairs.append(_extend_pair(chain, np.array([node]), pair))
    return pairs


def _solve_block(block: Chain, count: int, dimension: int | None) -> Pairs:
    """Return the ``count`` leading eigenpairs of one strongly connected block.

    A search finds them to an absolute accuracy, and elimination then refines those next to 1. On a
    lattice the elimination comes first, as its modes may be all that is wanted. Where a drift makes
    the eigenvalues ill-conditioned, the search uses the rescaled matrix from ``balance``.
    """
    if count == 1:
        solver = "elimination" if block.is_narrow else "iteration"
        return _ensure_perron(Pairs([], np.inf, solver), block)
    symmetric, phase = symmetric_frame(block), graph.phases(block.matrix)
    plain, is_small = symmetric or Frame.of(block), is_dense(len(block), count, dimension)
    is_lattice = not is_small and phase.max() < 2 and block.is_narrow and block.is_deep
    slow = slow_pairs(block, plain, count, _SLOW) if is_lattice else None
    known = abs(slow[0][-1].value) if slow and len(slow[0]) >= count else None
    frame = balanced_frame(block) if is_lattice and not (symmetric or known) else plain
    result = search(frame, count, dimension, is_lattice, known)
    is_poor = not (symmetric or is_lattice) and _score(result, count) < count
    if is_poor and (block.is_narrow or block.is_deep):
        balanced = search(balanced_frame(block), count, dimension, False)
        result = max(result, balanced, key=partial(_score, count=count))
    return _ensure_perron(_refine_slow(block, plain, phase, count, result, slow), block)


def _score(result: Pairs, count: int) -> float:
    """Score a search: count its first ``count`` eigenvalues, an ill-conditioned one as a half."""
    pairs = result.found[:count]
    return sum(1 if pair.error <= max(1e-11, 10 * pair.residual) else 0.5 for pair in pairs)


def _ensure_perron(result: Pairs, block: Chain) -> Pairs:
    """Return ``result`` with an accurate Perron eigenpair (the real, largest one) in first place.

    If the search missed that eigenpair or left it inaccurate, it is taken from the density solver,
    which works however ill-conditioned the other eigenvalues are.
    """
    pairs = result.found
    if pairs and pairs[0].is_accurate and abs(pairs[0].value - abs(pairs[0].value)) <= AGREEMENT:
        return result
    if block.loss.any():
        perron = perron_density(block)
        if not perron.loss_accuracy < 1e-2:
            return result
        error, vector = perron.loss * perron.loss_accuracy, partial(perron.values.astype, complex)
        pair = Pair(complex(1 - perron.loss), rate_of(complex(perron.loss)), error, error, vector)
    else:
        pair = Pair(1 + 0j, 0.0, 0.0, 0.0, lambda: perron_density(block).values.astype(complex))
    if not pairs:
        return Pairs([pair], abs(pair.value), result.solver)
    nearest = min(pairs, key=lambda other: abs(other.value - pair.value))
    is_distinct = abs(nearest.value - pair.value) > 2 * AGREEMENT
    return replace(result, found=[pair, *(p for p in pairs if is_distinct or p is not nearest)])


def _refine_slow(
    block: Chain,
    frame: Frame,
    phase: np.ndarray,
    count: int,
    result: Pairs,
    slow: tuple[list[Pair], float] | None,
) -> Pairs:
    """Return ``result`` with its smallest decay rates recomputed to a small relative error.

    The search gives only an absolute accuracy, so ``slow_pairs`` finds these eigenvalues again by
    elimination. ``slow`` is its earlier answer, if any, and ``phase`` each node's cyclic class.
    """
    period, pairs = int(phase.max()) + 1, result.found

    def gap(pair: Pair) -> float:
        """Return about how far the eigenvalue is from the nearest ``period``-th root of unity."""
        return abs(1 - pair.value**period) / period

    if not block.loss.any():  # By Perron-Frobenius, ``period`` eigenvalues have modulus exactly 1.
        on_circle = [p for p in sorted(pairs, key=gap)[:period] if gap(p) <= 1e-13 + p.error]
        pairs = [
            replace(p, value=p.value / abs(p.value), rate=0.0, error=0.0) if p in on_circle else p
            for p in pairs
        ]
    rough_gaps = [gap(pair) for pair in pairs if not pair.is_accurate and gap(pair) < _WITHIN_REACH]
    reach = max(_SLOW, 1.5 * max(rough_gaps, default=0))
    may_hide_slow = len(pairs) < count and result.ceiling > 1 - _WITHIN_REACH
    if (rough_gaps or may_hide_slow) and (slow is None or reach > _SLOW):
        slow = slow_pairs(block, frame, count, reach) or slow
    ceiling = result.ceiling
    if slow:
        rotated = [p for pair in slow[0] for p in periodic.rotations(pair, phase, count)]
        pairs = rotated + [pair for pair in pairs if gap(pair) > slow[1]]
        if len(slow[0]) >= count:
            ceiling = min(ceiling, abs(slow[0][-1].value))
    pairs = by_modulus(pairs)
    if period == 1:
        pairs = _refine_near_period(block, frame, pairs[:count]) or pairs
    pairs = [pair for pair in pairs if abs(pair.value) >= ceiling - 1e-9]
    return Pairs(pairs[:count], ceiling, result.solver)


def _refine_near_period(block: Chain, frame: Frame, pairs: list[Pair]) -> list[Pair] | None:
    """Return ``pairs`` with the eigenvalues near roots of unity refined, or None if none can be.

    A chain that nearly has the period d has eigenvalues next to the d-th roots of unity, such as -1
    for d = 2. They are slow modes of P^d, which elimination finds to a small relative error.
    """
    angles = [
        Fraction(float(np.angle(pair.value)) / (2 * np.pi)).limit_denominator(_LONGEST_NEAR_PERIOD)
        for pair in pairs
        if not pair.is_accurate and pair.rate < _SLOW
    ]
    period = max((angle.denominator for angle in angles), default=1)
    others = [pair for pair in pairs if abs(1 - pair.value**period) > period * _SLOW]
    if period == 1 or not block.is_narrow or len(others) == len(pairs):
        return None
    turn = block
    for _ in range(period - 1):
        turn = Chain(block.matrix @ turn.matrix, block.loss + block.matrix @ turn.loss)
    turn_frame = Frame.of(turn, frame.log_scale, frame.is_symmetric)
    if not (slow := slow_pairs(turn, turn_frame, len(pairs), period * _SLOW)):
        return None
    # P^d mixes the modes of equal rate. Diagonalising P in their span recovers their angles.
    while tied := [p for p in slow[0] if p.rate <= slow[0][0].rate * (1 + 1e-6)]:
        del slow[0][: len(tied)]
        span = np.array([pair.vector() for pair in tied]).T
        steps, mixtures = linalg.eig(linalg.lstsq(span, block.matrix.T @ span)[0])
        for pair, step, mixture in zip(tied, steps, mixtures.T, strict=True):
            rate, vector = pair.rate / period, partial(np.dot, span, mixture)
            value = complex(np.exp(-rate) * step / abs(step))
            others.append(Pair(value, rate, pair.error / period, pair.residual, vector))
    return by_modulus(others)


def _extend_pair(chain: Chain, members: Integers, pair: Pair) -> Pair:
    """Convert an eigenpair of the block ``members`` to an eigenpair of the whole chain."""
    whole_mode = partial(_whole_mode, chain, members, pair)
    return replace(pair, vector=whole_mode, block=(members, pair.vector))


def _whole_mode(chain: Chain, members: Integers, pair: Pair) -> Complex:
    """Extend a left eigenvector of the block ``members`` to the whole chain.

    On the nodes downstream of the block it solves x (λ - P) = inflow from the block. The result has
    unit length, and its largest entry is real and positive.
    """
    mode, in_block = np.zeros(len(chain), complex), np.zeros(len(chain), bool)
    mode[members], in_block[members] = pair.vector(), True
    if len(below := np.flatnonzero(graph.reached_from(chain.matrix, in_block) & ~in_block)):
        downstream, inflow = chain.within(below), (mode @ chain.matrix)[below]
        leaving = downstream.moves.sum(axis=1) + downstream.loss
        gap = 1 - pair.value if abs(1 - pair.value) > 1e-8 else pair.rate
        system = sparse.csc_array(sparse.diags_array(leaving - complex(gap)) - downstream.moves.T)
        with np.errstate(all="ignore"):
            mode[below], failed = iterative.gcrotmk(system, inflow, rtol=1e-13, maxiter=30, m=30)
            if failed and downstream.ordering and pair.rate > 1e-12:
                mode[below], failed = iterative.spsolve(system, inflow), False
        if failed or not np.isfinite(mode).all():
            raise ConvergenceError(
                f"The eigenvector of {pair.value:.6g} did not converge on the nodes downstream of "
                "its component; analyse the largest component alone."
            )
    peak = mode[np.argmax(abs(mode))]
    return mode * abs(peak) / peak / linalg.norm(mode)
