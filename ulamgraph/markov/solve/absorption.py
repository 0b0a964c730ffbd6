"""Finds where orbits are absorbed, sharing the work among what may be thousands of ends.

An end is an absorbing destination, such as an attractor or escape.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from ulamgraph.arrays import Floats, Integers
from ulamgraph.compiler.cache import kernel
from ulamgraph.markov.chain import Chain
from ulamgraph.markov.graph import nearest_start, reaching, sources
from ulamgraph.markov.solve.linear import SMALLEST, Equations

#: Probabilities with a smaller relative difference are a tie, which the end with more flow wins.
_TIE = 1e-9
#: Finding the likeliest ends by elimination may take this many nodes times right-hand sides,
#: which is about half a minute.
_MOST_ELIMINATED = 2e8
#: Finding them by iteration may take this many links times solves, also about half a minute.
_MOST_ITERATED = 5e7
#: This many solves are allowed however large the chain is. The number is a judgement.
_FEWEST_SOLVES = 16
#: The right-hand sides of one elimination hold at most this many floats: 32 MB, as a judgement.
_NUMBERS_A_BLOCK = 4_000_000


@dataclass(frozen=True)
class Absorption:
    """Holds how much each end absorbs, and each node's likeliest end.

    ``accuracy`` is the worst relative error of a total or a probability.
    """

    #: For each end, the sum over nodes of the probability of ending there.
    totals: Floats
    #: Each node's likeliest end and its probability: -1 and NaN where that would take too long.
    likeliest: Integers
    probability: Floats
    accuracy: float


def absorption(chain: Chain, exits: sparse.csr_array) -> Absorption:
    """Return where the orbits from each node end, for a chain that every orbit leaves.

    ``exits[i, k]`` is the probability of a step from node i into end k. The probabilities q of
    ending in k solve (1 - P) q = exits[:, k]. A node that can reach only one end needs no solve.
    """
    n, n_ends, moves = len(chain), exits.shape[1], chain.moves
    # Give each node its nearest end. A fork has several exits, or a link to a node with another
    # nearest end. A node can reach several ends only if it can reach a fork.
    n_exits = np.diff(exits.indptr)
    starts = np.flatnonzero(n_exits)
    end = exits.indices[exits.indptr[starts]][nearest_start(moves.T.tocsr(), starts)].astype(int)
    forks, origins = n_exits > 1, sources(moves)
    forks[origins[end[origins] != end[moves.indices]]] = True
    is_unsure = reaching(moves, forks)
    totals, probability = np.bincount(end[~is_unsure], minlength=n_ends).astype(float), np.ones(n)
    if not is_unsure.any():
        return Absorption(totals, end, probability, 0.0)

    unsure, sure = np.flatnonzero(is_unsure), np.flatnonzero(~is_unsure)
    ends_of_sure = sparse.csr_array((np.ones(len(sure)), (sure, end[sure])), (n, n_ends))
    exits = sparse.csr_array(exits[unsure] + moves[unsure] @ ends_of_sure)
    chain = chain.within(unsure)
    # The visits to each node, of orbits from all nodes, give the flow into every end in one solve.
    visits = Equations(chain, left=True).solve(np.ones(len(unsure)))
    flows = (exits.T @ visits.values).astype(float)
    end[unsure], probability[unsure], accuracy = _likeliest_ends(chain, exits, flows)
    return Absorption(totals + flows, end, probability, max(accuracy, visits.accuracy(SMALLEST)))


def _likeliest_ends(
    chain: Chain, exits: sparse.csr_array, flows: Floats
) -> tuple[Integers, Floats, float]:
    """Return each node's likeliest end, its probability, and the worst relative error of those.

    Ends are solved for in order of falling ``flows``, until no remaining end could be any node's
    likeliest. A node that is still undecided when the work limit is reached gets -1 and NaN.
    """
    n, equations = len(chain), Equations(chain)
    ends = np.unique(exits.indices)
    ends = ends[np.argsort(-flows[ends].astype(np.float32), kind="stable")]
    allowed = _MOST_ELIMINATED / n if chain.is_narrow else _MOST_ITERATED / chain.matrix.nnz
    block = max(1, min(_NUMBERS_A_BLOCK // n, 64)) if chain.is_narrow else 1
    # A likeliest end has at least this probability. Adding it to every solution saves the solver
    # from finding the digits of tiny probabilities, which are not wanted.
    floor = 1 / len(ends)
    end, best, error, rest = np.full(n, -1), np.zeros(n), np.zeros(n), np.ones(n)
    rounds, rows, n_solved = _rounds(chain, exits, ends), sources(exits), 0
    while (rest > best).any() and n_solved < max(allowed, _FEWEST_SOLVES):
        if not (owners := list(islice(rounds, block))):
            rest[:] = 0
            break
        inflows = [np.bincount(rows, exits.data * (o[rows] == exits.indices), n) for o in owners]
        solved = equations.solve_each(np.array(inflows) + floor * chain.loss)
        for owner, solution in zip(owners, solved, strict=True):
            chance = np.where(owner >= 0, solution.values - floor, 0).astype(float)
            wins = ~(chance <= best * (1 + _TIE))
            end[wins], best[wins], error[wins] = owner[wins], chance[wins], solution.error[wins]
            rest -= chance
        n_solved += len(owners)
    is_known = ~(rest > best * (1 + _TIE))
    accuracy = float(np.nan_to_num(error[is_known] / best[is_known], nan=np.inf).max(initial=0))
    return np.where(is_known, end, -1), np.where(is_known, np.minimum(best, 1), np.nan), accuracy


def _rounds(chain: Chain, exits: sparse.csr_array, ends: Integers) -> Iterator[Integers]:
    """Group ``ends`` into rounds that can share one solve, because no node reaches two of a round.

    Yields, for each round, the end that each node can reach, or -1 if it reaches none in that
    round.
    """
    back, feeders = chain.moves.T.tocsr(), exits.T.tocsr()
    arrays = [a.astype(np.int64) for m in (back, feeders) for a in (m.indptr, m.indices)]
    ends = ends.astype(np.int64)
    while len(ends):
        owner, is_placed = np.full(len(chain), -1), np.zeros(len(ends), bool)
        _claim_upstream(*arrays, ends, owner, is_placed, np.empty((2, len(chain)), np.int64))
        ends = ends[~is_placed]
        yield np.maximum(owner, -1)


@kernel()
def _claim_upstream(
    back_indptr: np.ndarray,
    back: np.ndarray,
    feeders_indptr: np.ndarray,
    feeders: np.ndarray,
    ends: np.ndarray,
    owner: np.ndarray,
    is_placed: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Choose one round: each end in turn claims all nodes upstream of it, unless one is taken.

    ``back`` holds the reversed links and ``feeders`` the nodes that exit into each end, both in CSR
    form. ``owner`` starts as -1 and receives each claimed node's end, or -2 for a node known to be
    downstream of a claimed one. ``is_placed`` receives which ends succeeded. ``queue``, of shape
    (2, n), is workspace for the breadth-first search: each node, and its parent's index.
    """
    for i in range(len(ends)):
        end, head, length, clashes = ends[i], -1, 0, False
        upstream = feeders[feeders_indptr[end] : feeders_indptr[end + 1]]
        while True:
            for node in upstream:
                if owner[node] == -1:
                    owner[node], queue[0, length], queue[1, length] = end, node, head
                    length += 1
                clashes |= owner[node] != end
            if clashes or head + 1 == length:
                break
            head += 1
            upstream = back[back_indptr[queue[0, head]] : back_indptr[queue[0, head] + 1]]
        is_placed[i] = not clashes
        for k in range(length if clashes else 0):
            owner[queue[0, k]] = -1
        while clashes and head >= 0:  # A later search that meets this path can stop at once.
            owner[queue[0, head]], head = -2, queue[1, head]
