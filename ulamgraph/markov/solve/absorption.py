"""Where orbits end, when there may be thousands of ends: all at once, and not end by end."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ulamgraph.arrays import Floats, Integers
from ulamgraph.compiler.cache import kernel
from ulamgraph.markov.chain import Chain
from ulamgraph.markov.graph import nearest_start, reaching, sources
from ulamgraph.markov.solve.linear import SMALLEST, Equations

#: Probabilities that differ by less than this share are a tie, which the end with more flow wins.
_TIE = 1e-9
#: The work allowed for the likeliest ends, each about half a minute: nodes times right-hand sides
#: of an elimination, and links times solves by iteration.
_MOST_ELIMINATED, _MOST_ITERATED = 2e8, 5e7
_FEWEST_SOLVES, _NUMBERS_A_BLOCK = 16, 4_000_000


@dataclass(frozen=True)
class Absorption:
    """``accuracy`` is the worst relative error of a total or a probability."""

    #: For each end, the sum over nodes of the probability of ending there.
    totals: Floats
    #: Each node's likeliest end and its probability: -1 and NaN where that would take too long.
    likeliest: Integers
    probability: Floats
    accuracy: float


def absorption(chain: Chain, exits: sparse.csr_array) -> Absorption:
    """For a chain that every orbit leaves. ``exits[i, k]`` is what i loses to the end k."""
    n, n_ends, moves = len(chain), exits.shape[1], chain.moves
    # One end that each node can reach. It is the only one, unless a path meets another's node.
    n_exits = np.diff(exits.indptr)
    starts = np.flatnonzero(n_exits)
    end = exits.indices[exits.indptr[starts]][nearest_start(moves.T.tocsr(), starts)].astype(int)
    forks, left = n_exits > 1, sources(moves)
    forks[left[end[left] != end[moves.indices]]] = True
    is_torn = reaching(moves, forks)
    totals, probability = np.bincount(end[~is_torn], minlength=n_ends).astype(float), np.ones(n)
    if not is_torn.any():
        return Absorption(totals, end, probability, 0.0)

    torn, sure = np.flatnonzero(is_torn), np.flatnonzero(~is_torn)
    ends_of_sure = sparse.csr_array((np.ones(len(sure)), (sure, end[sure])), (n, n_ends))
    exits, chain = sparse.csr_array(exits[torn] + moves[torn] @ ends_of_sure), chain.within(torn)
    # The visits to each node, of orbits from all nodes, give the flow into every end in one solve.
    visits = Equations(chain, left=True).solve(np.ones(len(torn)))
    flows = (exits.T @ visits.values).astype(float)
    end[torn], probability[torn], accuracy = _likeliest(chain, exits, flows)
    return Absorption(totals + flows, end, probability, max(accuracy, visits.accuracy(SMALLEST)))


def _likeliest(
    chain: Chain, exits: sparse.csr_array, flows: Floats
) -> tuple[Integers, Floats, float]:
    """Ends are tried by falling flow, until none that is left could be any node's likeliest."""
    n, equations = len(chain), Equations(chain)
    ends = np.unique(exits.indices)
    ends = ends[np.argsort(-flows[ends].astype(np.float32), kind="stable")]
    allowed = _MOST_ELIMINATED / n if chain.is_narrow else _MOST_ITERATED / chain.matrix.nnz
    block = max(1, min(_NUMBERS_A_BLOCK // n, 64)) if chain.is_narrow else 1
    # No likeliest end has less than this. Added to every answer, it spares the solver from
    # finding the digits of tiny probabilities, which are not wanted.
    floor = 1 / len(ends)
    end, best, error, rest = np.full(n, -1), np.zeros(n), np.zeros(n), np.ones(n)
    rounds, rows, n_solved = _rounds(chain, exits, ends), sources(exits), 0
    while (rest > best).any() and n_solved < max(allowed, _FEWEST_SOLVES):
        if not (owners := [owner for _, owner in zip(range(block), rounds, strict=False)]):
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
    """Ends that no node reaches two of can share a solve. A round gives each node's one, or -1."""
    back, feeders = chain.moves.T.tocsr(), exits.T.tocsr()
    arrays = [a.astype(np.int64) for m in (back, feeders) for a in (m.indptr, m.indices)]
    ends = ends.astype(np.int64)
    while len(ends):
        owner, is_placed = np.full(len(chain), -1), np.zeros(len(ends), bool)
        _claim(*arrays, ends, owner, is_placed, np.empty((2, len(chain)), np.int64))
        ends = ends[~is_placed]
        yield np.maximum(owner, -1)


@kernel()
def _claim(
    back_indptr: np.ndarray,
    back: np.ndarray,
    feeders_indptr: np.ndarray,
    feeders: np.ndarray,
    ends: np.ndarray,
    owner: np.ndarray,
    is_placed: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Each end in turn takes all the nodes upstream of it, unless one of them is taken already."""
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
