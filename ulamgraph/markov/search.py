"""The leading eigenvalues of one strongly connected block, to an absolute accuracy.

Each must turn up in two solves, of the matrix and of its transpose, whose vectors give its error.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from ulamgraph import resources
from ulamgraph.markov import arnoldi, graph, nearest, pairs, periodic
from ulamgraph.markov.arnoldi import Apply, Complex, Found
from ulamgraph.markov.balance import Frame
from ulamgraph.markov.pairs import AGREEMENT, LARGEST_RESIDUAL, Pair, Pairs
from ulamgraph.phrasing import option

#: LAPACK serves up to the first size, and up to the second where iterating fails.
_DENSE, _DENSE_AT_NEED = 400, 3000


def is_dense(n: int, count: int, dimension: int | None) -> bool:
    return n <= _DENSE or (8 * count > n and (dimension is None or n <= _DENSE_AT_NEED))


def memory_for(n_nodes: int, n_links: int, count: int, dimension: int) -> int:
    """Bytes for the Arnoldi vectors, two solves' eigenvectors, and the matrix both ways round."""
    return 8 * n_nodes * (2 * dimension + 8 * count) + 24 * dimension**2 + 40 * n_links


def search(
    frame: Frame,
    count: int,
    dimension: int | None,
    is_narrow: bool,
    known_near_one: float | None = None,
) -> Pairs:
    """By the method that suits the block. For ``known_near_one`` see ``nearest.search``."""
    matrix, n = frame.matrix, frame.matrix.shape[0]
    if is_dense(n, count, dimension):
        return _as_densities(_dense(matrix.toarray(), count, frame.is_symmetric), frame)
    size = min(n, dimension or arnoldi.default_dimension(count))
    resources.require_memory(
        memory_for(n, matrix.nnz, count, size),
        f"Finding {count:,} eigenvalues of {n:,} nodes with {size:,} Arnoldi vectors",
        f"lower {option('count')} or {option('arnoldi_dim')}",
    )
    with threadpool_limits(1 if size < 100 else None, "blas"):
        found = None
        if is_narrow and (sides := nearest.search(frame, count, size, known_near_one)):
            found = _reliable(lambda x, _: x @ matrix, *sides, count, "shift and invert")
        if found is None or (len(found.found) < count and not known_near_one):
            phase = graph.phases(matrix)
            other = (
                _periodic(matrix, phase, count, dimension)
                if phase.any()
                else _by_arnoldi(frame, count, size, dimension or min(n, size + 60))
            )
            found = max(found or other, other, key=lambda own: len(own.found))
    if len(found.found) < count and not known_near_one and n <= _DENSE_AT_NEED and not dimension:
        found = _dense(matrix.toarray(), count, frame.is_symmetric)
    return _as_densities(found, frame)


def _as_densities(found: Pairs, frame: Frame) -> Pairs:
    def density(vector: Callable[[], Complex]) -> Complex:
        return frame.density(vector())

    scaled = [replace(pair, vector=partial(density, pair.vector)) for pair in found.found]
    return replace(found, found=scaled)


def _reliable(apply: Apply, left: Found, right: Found | None, count: int, solver: str) -> Pairs:
    """Eigenvalues down to the first that is not reliable. With no ``right``, see ``_is_benign``."""
    ceiling, order = left.ceiling, np.argsort(-abs(left.values), kind="stable")
    for other in () if right is None else right.values:
        if abs(left.values - other).min(initial=1) > AGREEMENT:  # One of the two is wrong.
            ceiling = max(ceiling, abs(other) - AGREEMENT)
    values, vectors = left.values[order], left.vectors[:, order]
    vectors /= pairs.norms(vectors)
    # Those that tie with the last one wanted are kept too, for the caller to choose among.
    n_tried = int(np.count_nonzero(abs(values) >= abs(values[:count]).min(initial=1) - 1e-10))
    residuals = np.empty((len(vectors), n_tried), complex, order="F")
    for i in range(n_tried):
        residuals[:, i] = arnoldi.apply_complex(apply, vectors[:, i]) - values[i] * vectors[:, i]
    if right is None:
        root = np.sqrt(abs(vectors[:, :1]))
        weighted = pairs.norms(residuals / root) / pairs.norms(vectors[:, :n_tried] / root)
        errors = 2 * weighted + pairs.ROUNDING
    else:
        right = replace(right, vectors=right.vectors / pairs.norms(right.vectors))
        errors = pairs.errors(Found(values, vectors, ceiling), residuals, right)
    kept = []
    for i, residual in enumerate(pairs.norms(residuals)):
        value = complex(values[i])
        if abs(value) < ceiling - 1e-9 or errors[i] > AGREEMENT or residual > LARGEST_RESIDUAL:
            ceiling = max(ceiling, abs(value))
            break
        vector = partial(np.take, vectors, i, axis=1)
        kept.append(Pair(value, pairs.rate_of(1 - value), float(errors[i]), residual, vector))
    return Pairs(kept, ceiling, solver)


def _dense(matrix: np.ndarray, count: int, is_symmetric: bool = False) -> Pairs:
    n = len(matrix)
    if n > _DENSE:
        resources.require_memory(
            90 * n * n, f"The dense spectrum of {n:,} nodes", f"lower {option('count')}"
        )
    with threadpool_limits(1 if n <= _DENSE else None, "blas"):
        if is_symmetric:
            values, left = linalg.eigh(matrix)
            right = left
        else:
            values, left, right = linalg.eig(matrix, left=True)
        sides = (Found(values + 0j, vectors + 0j, 0.0) for vectors in (left.conj(), right))
        links = sparse.csr_array(matrix.T)
        return _reliable(lambda x, _: links @ x, next(sides), next(sides), count, "dense")


def _by_arnoldi(frame: Frame, count: int, size: int, wider: int) -> Pairs:
    """On a power of the matrix; and if that falls short, on the matrix itself with more room."""
    n, forward = frame.matrix.shape[0], arnoldi.product(frame.matrix.T.tocsr())
    attempts, first = [], (arnoldi.choose_power(forward, n, count), size)
    for power, dimension in dict.fromkeys([first, (1, wider)]):
        left = arnoldi.leading(forward, n, count, dimension, power)
        right: Found | None = left
        if len(left.values) and not frame.is_symmetric:
            right = None
            if frame.log_scale.any() or not _is_benign(left, count):
                right = arnoldi.once(arnoldi.product(frame.matrix), n, count, dimension, power)
        attempts.append(_reliable(forward, left, right, count, f"ARPACK on P^{power}"))
        if len(attempts[-1].found) >= min(count, 50):
            break
    return max(attempts, key=lambda attempt: len(attempt.found))


def _is_benign(found: Found, count: int) -> bool:
    """Whether the second solve, which is dearest for slow modes, can be spared.

    Weighted by the stationary density, the operator is a contraction, which is nearly normal
    on modes close to the unit circle. So their residual in that norm is about their error.
    """
    density = abs(found.vectors[:, 0])
    return bool(abs(found.values[:count]).min() > 0.99 and density.min() > 1e-10 * density.max())


def _periodic(
    matrix: sparse.csr_array, phase: np.ndarray, count: int, dimension: int | None
) -> Pairs:
    turn = periodic.Turn(matrix, phase)
    n, needed = turn.size, -(-count // turn.period)
    if n <= max(_DENSE, 8 * needed):
        turns = _dense(turn.backward(np.eye(n), 1), needed)
    else:
        size = dimension or arnoldi.default_dimension(needed)
        power = arnoldi.choose_power(turn.forward, n, needed)
        left = arnoldi.leading(turn.forward, n, needed, size, power)
        right = arnoldi.once(turn.backward, n, needed, size, power)
        turns = _reliable(turn.forward, left, right, needed, "")
    roots = [turn.root(pair) for pair in turns.found if abs(pair.value) > 1e-12]
    found = [turned for root in roots for turned in periodic.rotations(root, phase, count)]
    ceiling = max(turns.ceiling, 1e-12) ** (1 / turn.period)
    return Pairs(found, ceiling, f"period {turn.period}")
