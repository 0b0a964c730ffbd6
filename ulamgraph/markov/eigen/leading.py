"""The leading eigenvalues of a chain, each with a decay rate that is right in relative terms."""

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
from ulamgraph.markov.solve import density

#: Gaps 1 - λ below the first are found by elimination, and those below the second can be.
_SLOW, _WITHIN_REACH = 1e-5, 1e-2
_LONGEST_NEAR_PERIOD = 6


def eigenvalues(
    chain: Chain,
    count: int,
    dimension: int | None = None,
    split: Iterable[sectors.Sector] | None = None,
) -> Pairs:
    """Up to ``count``, with multiplicity. ``dimension`` is the number of Arnoldi vectors.

    The matrix is block-triangular, so they are those of its strongly connected blocks. Solving
    blocks apart gets multiplicities right, and spares the solver the one-way links between them.
    A chain with one block may come ``split`` by a symmetry, which pays for many eigenvalues.
    """
    parts = chain.components
    found, ceiling, solver = _of_single_nodes(chain, count), 0.0, None
    labels = np.flatnonzero(parts.size > 1)
    labels = labels[np.lexsort((-parts.size[labels], ~parts.closed[labels]))]
    # Each closed block has the eigenvalue 1, which leaves fewer places for the rest.
    n_places = max(1, count - max(0, int(parts.closed.sum()) - 1))
    for members in parts.members(labels):
        block = chain.within(members)
        least_rate = rate_of(complex(block.loss.min()))
        if len(found) >= count and found[-1].rate <= least_rate and (n_places == 1 or least_rate):
            continue
        wanted = min(n_places, len(members))
        if split and wanted >= MANY and 2 * wanted < len(block) and parts.cyclic.sum() == 1:
            own = sectors.search(chain.matrix, split, wanted, dimension, members)
            phase = graph.phases(block.matrix)
            own = _with_perron(_sharpened(block, Frame.of(block), phase, wanted, own, None), block)
        else:
            own = _of_block(block, wanted, dimension)
        if len(own.found) < wanted:
            ceiling = max(ceiling, own.ceiling)
        spread = [replace(p, vector=partial(_whole_mode, chain, members, p)) for p in own.found]
        found, solver = by_modulus(found + spread)[:count], solver or own.solver
    found = [pair for pair in found if abs(pair.value) >= ceiling - 1e-9]
    return Pairs(found, ceiling, solver or "dense")


def _of_single_nodes(chain: Chain, count: int) -> list[Pair]:
    """A node that no path returns to has its chance of staying as an eigenvalue."""
    parts, stay = chain.components, chain.matrix.diagonal()
    nodes = np.flatnonzero(parts.size[parts.label] == 1)
    if not len(nodes):
        return []
    leave, found = chain.moves.sum(axis=1) + chain.loss, []
    for node in nodes[np.lexsort((leave[nodes], -stay[nodes]))[:count]]:
        with np.errstate(divide="ignore"):
            rate = rate_of(leave[node]) if stay[node] > 0.5 else float(-np.log(stay[node]))
        own = Pair(complex(stay[node]), rate, 0.0, 0.0, lambda: np.ones(1, complex))
        found.append(replace(own, vector=partial(_whole_mode, chain, np.array([node]), own)))
    return found


def _of_block(block: Chain, count: int, dimension: int | None) -> Pairs:
    """Of one strongly connected block: a search to an absolute accuracy, then the slow ones again.

    On a lattice the slow modes come first, as they may be all that is wanted. Where a drift has
    spoilt the search, it is made in the frame that undoes the drift.
    """
    if count == 1:
        return _with_perron(
            Pairs([], np.inf, "elimination" if block.is_narrow else "iteration"), block
        )
    symmetric, phase = symmetric_frame(block), graph.phases(block.matrix)
    plain, is_small = symmetric or Frame.of(block), is_dense(len(block), count, dimension)
    is_lattice = not is_small and phase.max() < 2 and block.is_narrow and block.is_deep
    slow = slow_pairs(block, plain, count, _SLOW) if is_lattice else None
    known = abs(slow[0][-1].value) if slow and len(slow[0]) >= count else None
    frame = balanced_frame(block) if is_lattice and not (symmetric or known) else plain
    found = search(frame, count, dimension, is_lattice, known)
    is_spoilt = not (symmetric or is_lattice) and _n_well_found(found, count) < count
    if is_spoilt and (block.is_narrow or block.is_deep):
        balanced = search(balanced_frame(block), count, dimension, False)
        found = max(found, balanced, key=partial(_n_well_found, count=count))
    return _with_perron(_sharpened(block, plain, phase, count, found, slow), block)


def _n_well_found(found: Pairs, count: int) -> float:
    """How many eigenvalues it has, with an ill-conditioned one as a half."""
    return sum(1 if pair.error <= 1e-11 else 0.5 for pair in found.found[:count])


def _with_perron(found: Pairs, block: Chain) -> Pairs:
    """Perron's eigenvalue can always be found, however ill-conditioned the others are."""
    pairs = found.found
    if pairs and pairs[0].is_accurate and abs(pairs[0].value - abs(pairs[0].value)) <= AGREEMENT:
        return found
    if block.loss.any():
        first = density.leading(block)
        if not first.loss_accuracy < 1e-2:
            return found
        error, vector = first.loss * first.loss_accuracy, partial(first.values.astype, complex)
        pair = Pair(complex(1 - first.loss), rate_of(complex(first.loss)), error, error, vector)
    else:
        pair = Pair(1 + 0j, 0.0, 0.0, 0.0, lambda: density.leading(block).values.astype(complex))
    if not pairs:
        return Pairs([pair], abs(pair.value), found.solver)
    twin = min(pairs, key=lambda other: abs(other.value - pair.value))
    if abs(twin.value - pair.value) > 2 * AGREEMENT:
        return replace(found, found=[pair, *pairs])
    return replace(found, found=[pair, *(other for other in pairs if other is not twin)])


def _sharpened(
    block: Chain,
    frame: Frame,
    phase: np.ndarray,
    count: int,
    found: Pairs,
    slow: tuple[list[Pair], float] | None,
) -> Pairs:
    """Rates too small for an absolute accuracy to serve are found again, by elimination."""
    period, pairs = int(phase.max()) + 1, found.found

    def gap(pair: Pair) -> float:
        return abs(1 - pair.value**period) / period

    if not block.loss.any():  # Perron and Frobenius know these better than rounding does.
        on_circle = [p for p in sorted(pairs, key=gap)[:period] if gap(p) <= 1e-13 + p.error]
        pairs = [
            replace(p, value=p.value / abs(p.value), rate=0.0, error=0.0) if p in on_circle else p
            for p in pairs
        ]
    blurred = [gap(pair) for pair in pairs if not pair.is_accurate and gap(pair) < _WITHIN_REACH]
    reach = max(_SLOW, 1.5 * max(blurred, default=0))
    may_hide_slow = len(pairs) < count and found.ceiling > 1 - _WITHIN_REACH
    if (blurred or may_hide_slow) and (slow is None or reach > _SLOW):
        slow = slow_pairs(block, frame, count, reach) or slow
    ceiling = found.ceiling
    if slow:
        turned = [own for pair in slow[0] for own in periodic.rotations(pair, phase, count)]
        pairs = turned + [pair for pair in pairs if gap(pair) > slow[1]]
        if len(slow[0]) >= count:
            ceiling = min(ceiling, abs(slow[0][-1].value))
    pairs = by_modulus(pairs)
    if period == 1:
        pairs = _with_near_period(block, frame, pairs[:count]) or pairs
    return Pairs(
        [p for p in pairs if abs(p.value) >= ceiling - 1e-9][:count], ceiling, found.solver
    )


def _with_near_period(block: Chain, frame: Frame, pairs: list[Pair]) -> list[Pair] | None:
    """A chain that nearly alternates has eigenvalues next to -1, which are slow modes of P²."""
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
    own_frame = Frame.of(turn, frame.log_scale, frame.is_symmetric)
    if not (slow := slow_pairs(turn, own_frame, len(pairs), period * _SLOW)):
        return None
    # Modes of one rate can be mixed, so one step within their span tells their angles.
    while turns := [p for p in slow[0] if p.rate <= slow[0][0].rate * (1 + 1e-6)]:
        del slow[0][: len(turns)]
        span = np.array([pair.vector() for pair in turns]).T
        steps, mixtures = linalg.eig(linalg.lstsq(span, block.matrix.T @ span)[0])
        for pair, step, mixture in zip(turns, steps, mixtures.T, strict=True):
            rate, vector = pair.rate / period, partial(np.dot, span, mixture)
            value = complex(np.exp(-rate) * step / abs(step))
            others.append(Pair(value, rate, pair.error / period, pair.residual, vector))
    return by_modulus(others)


def _whole_mode(chain: Chain, members: Integers, pair: Pair) -> Complex:
    """A block's eigenvector with what it feeds downstream, turned so that its peak is positive."""
    mode, is_own = np.zeros(len(chain), complex), np.zeros(len(chain), bool)
    mode[members], is_own[members] = pair.vector(), True
    if len(below := np.flatnonzero(graph.reached_from(chain.matrix, is_own) & ~is_own)):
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
                f"The mode of the eigenvalue {pair.value:.6g} cannot be followed into the part of "
                "the network that it feeds; take the largest component alone."
            )
    peak = mode[np.argmax(abs(mode))]
    return mode * abs(peak) / peak / linalg.norm(mode)
