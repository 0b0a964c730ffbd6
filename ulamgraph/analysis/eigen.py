"""The leading eigenvalues of one strongly connected block, with the method that suits it.

A small residual does not make an eigenvalue of a non-normal matrix right. So each must also
turn up in a second, independent solve: of the transposed matrix, whose rounding errors differ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from ulamgraph import resources
from ulamgraph.analysis import arnoldi
from ulamgraph.analysis.arnoldi import Apply, Complex, Found
from ulamgraph.analysis.erdos import levels

LARGEST_RESIDUAL = 1e-8
_AGREEMENT = 1e-6
_DENSE, _DENSE_AT_NEED = 400, 3000


@dataclass(frozen=True)
class Pairs:
    """Reliable eigenvalues of the density's operator P^T, and a unit ``vector(i)`` for each.

    Every other eigenvalue has a modulus of at most ``ceiling``.
    """

    values: Complex
    residuals: NDArray[np.float64]
    vector: Callable[[int], Complex]
    ceiling: float
    solver: str


def by_modulus(values: Complex) -> NDArray[np.int64]:
    """Falling modulus. Moduli that differ only by rounding go by real, then imaginary part."""
    order = np.argsort(-abs(values), kind="stable")
    group = np.cumsum(np.diff(abs(values[order]), prepend=np.inf) < -1e-10)
    return order[np.lexsort((-values[order].imag, -values[order].real.round(10), group))]


def solve(block: sparse.csr_array, count: int, dimension: int | None = None) -> Pairs:
    n = block.shape[0]
    if n <= _DENSE or (8 * count > n and (dimension is None or n <= _DENSE_AT_NEED)):
        return _dense(block, count)
    depth = levels(block, 0)
    period = (
        int(np.gcd.reduce(np.repeat(depth, np.diff(block.indptr)) + 1 - depth[block.indices]))
        if not block.diagonal().any()
        else 1
    )
    pairs = (
        _periodic(block, depth % period, period, count, dimension)
        if period > 1
        else _sparse(block, count, dimension)
    )
    if len(pairs.values) < count and n <= _DENSE_AT_NEED and dimension is None:
        return _dense(block, count)
    return pairs


def _checked(apply: Apply, found: Found, second: Complex | None, count: int, solver: str) -> Pairs:
    """Keep eigenvalues down to the first that fails a check."""
    kept, residuals, ceiling = [], [], found.ceiling
    for other in () if second is None else second:
        if abs(found.values - other).min(initial=1) > _AGREEMENT:  # One of the two is wrong.
            ceiling = max(ceiling, abs(other) - _AGREEMENT)
    for index in by_modulus(found.values)[:count]:
        value, vector = found.values[index], found.vectors[:, index]
        residual = linalg.norm(arnoldi.apply_complex(apply, vector) - value * vector) / linalg.norm(
            vector
        )
        agrees = second is None or abs(second - value).min(initial=1) <= _AGREEMENT
        if abs(value) < ceiling - 1e-9 or not (agrees and residual <= LARGEST_RESIDUAL):
            ceiling = max(ceiling, abs(value))
            break
        kept.append(index)
        residuals.append(residual)
    vectors = found.vectors[:, kept]
    return Pairs(
        found.values[kept],
        np.array(residuals),
        lambda i: vectors[:, i] / linalg.norm(vectors[:, i]),
        ceiling,
        solver,
    )


def _dense(block: sparse.csr_array, count: int) -> Pairs:
    n = block.shape[0]
    if n > _DENSE:
        resources.require_memory(56 * n * n, f"The dense spectrum of {n:,} nodes", "lower --count")
    matrix = block.toarray()
    with threadpool_limits(1 if n <= _DENSE else None, "blas"):
        values, vectors = linalg.eig(matrix.T)
        # The noise keeps LAPACK's balancing from making the same errors twice.
        second = linalg.eigvals(matrix + 1e-16 * np.random.default_rng(0).standard_normal((n, n)))
    return _checked(
        lambda x, _: x @ block, Found(values, vectors.astype(complex), 0.0), second, count, "dense"
    )


def memory_for(n_nodes: int, n_links: int, count: int, dimension: int) -> int:
    """Bytes for the Arnoldi vectors, two solves' eigenvectors, and the matrix both ways round."""
    return 8 * n_nodes * (2 * dimension + 8 * count) + 24 * dimension**2 + 40 * n_links


def _sparse(block: sparse.csr_array, count: int, dimension: int | None) -> Pairs:
    from ulamgraph.analysis.product import products

    n = block.shape[0]
    size = first = min(n, dimension or arnoldi.default_dimension(count))
    resources.require_memory(
        memory_for(n, block.nnz, count, size),
        f"Finding {count:,} eigenvalues of {n:,} nodes with {size:,} Arnoldi vectors",
        "lower --count or --arnoldi-dim",
    )
    with products(block.T.tocsr()) as forward, threadpool_limits(1 if size < 100 else None, "blas"):
        attempts = []
        wider = dimension or min(n, size + 60)
        for power, size in dict.fromkeys(
            [(arnoldi.choose_power(forward, n, count), first), (1, wider)]
        ):
            found = arnoldi.leading(forward, n, count, size, power)
            second = None
            if count > 1 and len(found.values) > 1 and not _is_slow_and_benign(found, count):
                with products(block) as backward:
                    second = arnoldi.once(backward, n, count, size, power)
            attempts.append(_checked(forward, found, second, count, f"ARPACK on P^{power}"))
            if len(attempts[-1].values) >= min(count, 50):
                break
    return max(attempts, key=lambda pairs: len(pairs.values))


def _is_slow_and_benign(found: Found, count: int) -> bool:
    """Whether the second solve, which is dearest for slow modes, can be spared.

    Weighted by the stationary density, the operator is a contraction, which is nearly normal
    on modes close to the unit circle. That carries over unless the density spans many decades.
    """
    density = abs(found.vectors[:, 0])
    return bool(abs(found.values[:count]).min() > 0.99 and density.min() > 1e-10 * density.max())


def _periodic(
    block: sparse.csr_array, phase: NDArray[Any], period: int, count: int, dimension: int | None
) -> Pairs:
    """The chain visits ``period`` classes in turn. Its eigenvalues are roots of a whole turn's."""
    phase = (phase - np.argmin(np.bincount(phase))) % period
    classes = np.split(np.argsort(phase, kind="stable"), np.cumsum(np.bincount(phase))[:-1])
    place = np.empty(len(phase), block.indices.dtype)
    for members in classes:
        place[members] = np.arange(len(members))
    hops = []
    for members, following in zip(classes, [*classes[1:], classes[0]], strict=True):
        rows = block[members]
        hops.append(
            sparse.csr_array(
                (rows.data, place[rows.indices], rows.indptr), (len(members), len(following))
            ).T
        )

    def turn(vector: Any, times: int) -> Any:
        for hop in hops * times:
            vector = hop @ vector
        return vector

    n, needed = len(classes[0]), -(-count // period)
    if n <= max(_DENSE, 8 * needed):
        matrix = turn(np.eye(n), 1)
        roots, modes = linalg.eig(matrix)
        found, second = Found(roots, modes, 0.0), linalg.eigvals(matrix.T)
    else:
        size = dimension or arnoldi.default_dimension(needed)
        power = arnoldi.choose_power(turn, n, needed)
        found = arnoldi.leading(turn, n, needed, size, power)
        second = arnoldi.once(turn, n, needed, size, power)
    turns = _checked(turn, found, second, needed, "")
    rotations = np.exp(2j * np.pi * np.unique(np.arange(-count, count + 1) % period) / period)
    values, vectors = [], []
    for i, value in enumerate(turns.values[abs(turns.values) > 1e-12]):
        roots = value ** (1 / period) * rotations
        for root in roots[by_modulus(roots)[:count]]:
            vector, part = np.zeros(len(phase), complex), turns.vector(i)
            for members, hop in zip(classes, hops, strict=True):
                vector[members], part = part, hop @ part / root
            values.append(root)
            vectors.append(vector)
    ceiling = max(turns.ceiling, 1e-12) ** (1 / period)
    whole = Found(np.array(values, complex), np.array(vectors).reshape(-1, len(phase)).T, ceiling)
    return _checked(lambda x, _: x @ block, whole, None, count, f"period {period}")
