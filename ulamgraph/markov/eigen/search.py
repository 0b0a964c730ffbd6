"""The leading eigenvalues of one strongly connected block, to an absolute accuracy.

Each must turn up in two solves, of the matrix and of its transpose, whose vectors give its error.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from ulamgraph import progress, resources
from ulamgraph.arrays import Integers
from ulamgraph.markov import arnoldi, graph
from ulamgraph.markov.arnoldi import Apply, Complex, Found
from ulamgraph.markov.balance import Frame
from ulamgraph.markov.eigen import block_arnoldi, pairs, periodic, shift_invert
from ulamgraph.markov.eigen.basis import Basis
from ulamgraph.markov.eigen.block_arnoldi import Subspace
from ulamgraph.markov.eigen.pairs import AGREEMENT, LARGEST_RESIDUAL, Pair, Pairs
from ulamgraph.phrasing import option

Side = Found | Subspace

#: LAPACK serves up to these sizes: always, for many eigenvalues, and where iterating fails.
DENSE_NODES, _DENSE_FOR_MANY, _DENSE_AT_NEED = 400, 1000, 3000
#: From this many eigenvalues, or nodes, the iteration is in blocks.
MANY, _LARGE = 20, 20_000
#: A chain that calls for a higher power than this has slow modes.
_QUICK_POWER = 31
#: Entries of eigenvectors: those spelt out at a time, and those from which memory is saved.
_BATCH_ENTRIES, _LEAN_ENTRIES = 1 << 23, 1 << 27


def is_dense(n: int, count: int, dimension: int | None) -> bool:
    is_most = 3 * count > n or (8 * count > n and n <= _DENSE_FOR_MANY)
    return n <= DENSE_NODES or (is_most and (dimension is None or n <= _DENSE_AT_NEED))


def _block_dimension(n: int, count: int, dimension: int | None) -> int | None:
    """The number of vectors for ``krylov``; or None for a small job, which ARPACK does as well."""
    size = min(n, dimension or block_arnoldi.default_dimension(n, count))
    is_large = count >= MANY or n >= _LARGE
    return size if is_large and size >= block_arnoldi.least_dimension(count) else None


def memory_for(n_nodes: int, n_links: int, count: int, dimension: int | None) -> int:
    """Bytes for the Arnoldi vectors, two solves' eigenvectors, and the matrix both ways round."""
    if size := _block_dimension(n_nodes, count, dimension):
        kept = count // 2 if n_nodes * count > _LEAN_ENTRIES else count
        vectors = size + kept + 6 * block_arnoldi.block_width(count)
        batch = 100 * min(n_nodes * min(count, 64), _BATCH_ENTRIES)
        return 8 * n_nodes * vectors + batch + 48 * size**2 + 14 * n_links
    size = min(n_nodes, dimension or arnoldi.default_dimension(count))
    return 8 * n_nodes * (2 * size + 8 * count) + 24 * size**2 + 40 * n_links


def _require_memory(matrix: sparse.csr_array, count: int, dimension: int | None) -> None:
    n = matrix.shape[0]
    size = _block_dimension(n, count, dimension) or dimension or arnoldi.default_dimension(count)
    resources.require_memory(
        memory_for(n, matrix.nnz, count, dimension),
        f"Finding {count:,} eigenvalues of {n:,} nodes with {min(n, size):,} Arnoldi vectors",
        f"lower {option('count')} or {option('arnoldi_dim')}",
    )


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
    _require_memory(matrix, count, dimension)
    with threadpool_limits(1 if size < 100 else None, "blas"):
        found = None
        if is_narrow and (sides := shift_invert.search(frame, count, size, known_near_one)):
            found = _reliable(lambda x, _: x @ matrix, *sides, count, "shift and invert")
        if found is None or (len(found.found) < count and not known_near_one):
            phase = graph.phases(matrix)
            other = (
                _periodic(matrix, phase, count, dimension)
                if phase.any()
                else _by_iterating(frame, count, size, dimension)
            )
            found = max(found or other, other, key=lambda own: len(own.found))
    if len(found.found) < count and not known_near_one and n <= _DENSE_AT_NEED and not dimension:
        found = _dense(matrix.toarray(), count, frame.is_symmetric)
    return _as_densities(found, frame)


def search_above(
    matrix: sparse.csr_array, count: int, dimension: int | None, floor: float
) -> Pairs:
    """Of any real matrix, down to a modulus of ``floor``. The vectors are its left ones."""
    n = matrix.shape[0]
    if is_dense(n, count, None):
        return _dense(matrix.toarray(), count)
    size = max(
        dimension or block_arnoldi.default_dimension(n, count), block_arnoldi.least_dimension(count)
    )
    _require_memory(matrix, count, size)
    with threadpool_limits(1, "blas"):
        return _in_blocks(matrix, count, min(n, size), floor)


def _by_iterating(frame: Frame, count: int, size: int, dimension: int | None) -> Pairs:
    """In blocks; and by ARPACK, with ``size`` vectors, for a small job or if that falls short."""
    n, attempts = frame.matrix.shape[0], []
    if block_size := _block_dimension(n, count, dimension):
        with threadpool_limits(1, "blas"):
            quick = _first_two(frame, block_size) if count == 2 else None
            attempts.append(quick or _in_blocks(frame.matrix, count, block_size, frame=frame))
        is_dense_next = n <= _DENSE_AT_NEED and not dimension
        is_too_dear = 8 * count > n or 80 * n * size > resources.free_memory()
        if len(attempts[0].found) >= min(count, 50) or is_dense_next or is_too_dear:
            return attempts[0]
    attempts.append(_by_arnoldi(frame, count, size, dimension or min(n, size + 60)))
    return max(attempts, key=lambda attempt: len(attempt.found))


def _as_densities(found: Pairs, frame: Frame) -> Pairs:
    def density(vector: Callable[[], Complex]) -> Complex:
        return frame.density(vector())

    scaled = [replace(pair, vector=partial(density, pair.vector)) for pair in found.found]
    return replace(found, found=scaled)


def _reliable(apply: Apply, left: Side, right: Side | None, count: int, solver: str) -> Pairs:
    """Eigenvalues down to the first that is not reliable. With no ``right``, see ``_is_benign``."""
    ceiling, moduli, kept = left.ceiling, abs(left.values), []
    for other in () if right is None else right.values:
        if abs(left.values - other).min(initial=1) > AGREEMENT:  # One of the two is wrong.
            ceiling = max(ceiling, abs(other) - AGREEMENT)
    order = np.argsort(-moduli, kind="stable")
    # Those that tie with the last one wanted are kept too, for the caller to choose among.
    order = order[moduli[order] >= moduli[order[:count]].min(initial=1) - 1e-10]
    with progress.task("Confirming eigenvalues", len(order), "eigenvalues") as advance:
        for rank, error, residual in _judged(apply, left, right, order):
            value = complex(left.values[rank])
            if abs(value) < ceiling - 1e-9 or not error <= AGREEMENT or residual > LARGEST_RESIDUAL:
                ceiling = max(ceiling, abs(value))
                break
            vector = partial(_unit_vector, left, rank)
            kept.append(Pair(value, pairs.rate_of(1 - value), error, residual, vector))
            advance(1)
    return Pairs(kept, ceiling, solver)


def _units(side: Side, ranks: Integers) -> Found:
    vectors = side.columns(ranks)
    vectors /= pairs.norms(vectors)
    return Found(side.values[ranks], vectors, side.ceiling)


def _unit_vector(side: Side, rank: int) -> Complex:
    return _units(side, np.array([rank])).vectors[:, 0]


def _judged(
    apply: Apply, left: Side, right: Side | None, order: Integers
) -> Iterator[tuple[int, float, float]]:
    """Each one's rank, error and residual. Only a few of the vectors are spelt out at a time."""
    if not len(order):
        return
    first = abs(_unit_vector(left, order[0]))
    root, batch = np.sqrt(first)[:, None], max(1, min(64, _BATCH_ENTRIES // len(first)))

    def near(side: Side, values: Complex) -> Integers:
        return np.flatnonzero((abs(side.values[:, None] - values) <= AGREEMENT).any(axis=1))

    for ranks in np.split(order, range(batch, len(order), batch)):
        values = left.values[ranks]
        own = _units(left, np.append(ranks, np.setdiff1d(near(left, values), ranks)))
        residuals = np.empty((len(first), len(ranks)), complex, order="F")
        for i, (value, vector) in enumerate(zip(values, own.vectors.T, strict=False)):
            residuals[:, i] = arnoldi.apply_complex(apply, vector) - value * vector
        if right is None:
            sizes = pairs.norms(own.vectors[:, : len(ranks)] / root)
            errors = 2 * pairs.norms(residuals / root) / sizes + pairs.ROUNDING
        else:
            errors = pairs.errors(own, residuals, _units(right, near(right, values)))
        yield from zip(ranks, errors.tolist(), pairs.norms(residuals), strict=True)


def _dense(matrix: np.ndarray, count: int, is_symmetric: bool = False) -> Pairs:
    n = len(matrix)
    if n > DENSE_NODES:
        resources.require_memory(
            90 * n * n, f"The dense spectrum of {n:,} nodes", f"lower {option('count')}"
        )
    with threadpool_limits(1 if n <= DENSE_NODES else None, "blas"):
        if is_symmetric:
            values, left = linalg.eigh(matrix)
            right = left
        else:
            values, left, right = linalg.eig(matrix, left=True)
        sides = (Found(values + 0j, vectors + 0j, 0.0) for vectors in (left.conj(), right))
        links = sparse.csr_array(matrix.T)
        return _reliable(lambda x, _: links @ x, next(sides), next(sides), count, "dense")


def _first_two(frame: Frame, dimension: int) -> Pairs | None:
    """Of a closed chain that mixes quickly, with single vectors, which cost less than blocks.

    They would miss a second eigenvalue that rounds to 1. But then the right eigenvector of 1
    comes out as some mixture of the two, and not as a constant.
    """
    matrix, n = frame.matrix, frame.matrix.shape[0]
    if frame.is_symmetric or abs(matrix @ np.ones(n) - 1).max() > 1e-12:
        return None
    apply = arnoldi.product(matrix)
    if (
        power := block_arnoldi.choose_power(apply, n, matrix.nnz, 2, 1, _QUICK_POWER)
    ) > _QUICK_POWER:
        return None
    right = block_arnoldi.leading(apply, n, 2, dimension, power, is_check=True, width=1)
    if len(right.values) < 2 or np.ptp(first := _unit_vector(right, 0).real) > 1e-4 * abs(first[0]):
        return None
    del apply  # Its copy of the matrix makes room for the other's.
    apply = arnoldi.product(matrix, flip=True)
    left = block_arnoldi.leading(apply, n, 2, dimension, power, width=1)
    found = _reliable(apply, left, right, 2, "Arnoldi")
    return found if len(found.found) >= 2 else None


def _in_blocks(
    matrix: sparse.csr_array,
    count: int,
    dimension: int,
    floor: float = 0.0,
    frame: Frame | None = None,
) -> Pairs:
    """By ``krylov``. The ``frame``, if the matrix is a chain's, may spare the second solve."""
    n, forward = matrix.shape[0], arnoldi.product(matrix, flip=True)
    power = block_arnoldi.choose_power(
        forward, n, matrix.nnz, count, block_arnoldi.block_width(count)
    )

    def check(count: int, size: int) -> Subspace:
        return block_arnoldi.leading(
            arnoldi.product(matrix), n, count, size, power, floor, is_check=True
        )

    right: Subspace | None
    if n * count > _LEAN_ENTRIES and not (frame and frame.is_symmetric):
        # The vectors that only measure errors come first, with all the room, and are then halved.
        right = check(count, min(n, dimension + count // 2))
        right = replace(right, basis=Basis(right.basis.rows.astype(np.float32)))
        left = block_arnoldi.leading(forward, n, count, dimension, power, floor)
    else:
        left = right = block_arnoldi.leading(forward, n, count, dimension, power, floor)
        if not len(left.values) or (frame and frame.is_symmetric):
            pass
        elif frame and not frame.log_scale.any() and _is_benign(left, count):
            right = None
        else:
            del forward  # Its copy of the matrix makes room for the other's.
            right = check(min(count, len(left.values)), dimension)
            forward = arnoldi.product(matrix, flip=True) if count > 8 else lambda x, _: x @ matrix
    return _reliable(forward, left, right, count, "block Arnoldi")


def _by_arnoldi(frame: Frame, count: int, size: int, wider: int) -> Pairs:
    """On a power of the matrix; and if that falls short, on the matrix itself with more room."""
    n, forward = frame.matrix.shape[0], arnoldi.product(frame.matrix, flip=True)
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


def _is_benign(found: Side, count: int) -> bool:
    """Whether the second solve, which is dearest for slow modes, can be spared.

    Weighted by the stationary density, the operator is a contraction, which is nearly normal
    on modes close to the unit circle. So their residual in that norm is about their error.
    """
    density = abs(_unit_vector(found, 0))
    return bool(abs(found.values[:count]).min() > 0.99 and density.min() > 1e-10 * density.max())


def _periodic(
    matrix: sparse.csr_array, phase: np.ndarray, count: int, dimension: int | None
) -> Pairs:
    turn = periodic.Turn(matrix, phase)
    n, needed = turn.size, -(-count // turn.period)
    if n <= max(DENSE_NODES, 8 * needed):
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
