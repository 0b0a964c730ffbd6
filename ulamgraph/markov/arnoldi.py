"""The leading eigenpairs of a large operator A, by ARPACK on a power of it.

A^m has the same eigenvectors and the same order by modulus, with gaps m times as wide, so
far fewer vectors need orthogonalising. Rayleigh quotients give the eigenvalues of A back.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse import linalg as iterative

from ulamgraph import progress
from ulamgraph.arrays import Floats

#: ``apply(x, m)`` is A^m x, for a real vector, or for a few as columns.
Apply = Callable[[np.ndarray, int], Floats]
Complex = NDArray[np.complex128]

#: Odd primes, so that -λ or a rotation of λ by a simple fraction does not fall on λ.
POWERS = (1, 3, 5, 7, 11, 17, 31, 61)
_TOLERANCE = 1e-12
_FEW_LINKS = 20_000
_RESTARTS, _STIFF_RESTARTS = 300, 3000
# After a breakdown ARPACK draws a new vector, and from SciPy 1.17 on that needs its own seed.
_SEEDED = {"rng": 0} if "rng" in inspect.signature(iterative.eigs).parameters else {}


@dataclass(frozen=True)
class Found:
    """Eigenpairs by falling modulus. No eigenvalue of a modulus above ``ceiling`` is missing."""

    values: Complex
    vectors: Complex
    ceiling: float

    def columns(self, ranks: NDArray[np.intp]) -> Complex:
        return self.vectors.T[ranks].T


def product(matrix: sparse.csr_array, flip: bool = False) -> Apply:
    """With the matrix, or if ``flip`` with its transpose.

    SciPy's for a small matrix, where loading the faster kernel costs more than it saves.
    """
    if matrix.nnz > _FEW_LINKS:
        from ulamgraph.markov.product import Product

        return Product(matrix, flip)
    matrix = matrix.T.tocsr() if flip else matrix

    def apply(vector: np.ndarray, times: int) -> Floats:
        for _ in range(times):
            vector = matrix @ vector
        return vector

    return apply


def default_dimension(count: int) -> int:
    return max(2 * count + 24, 3 * count)


def choose_power(apply: Apply, n: int, count: int) -> int:
    """The highest power that still leaves several times ``count`` directions undamped.

    For white noise z, the square of A^m z sums the squared singular values of A^m.
    """
    noise = np.random.default_rng(0).standard_normal(n)
    noise -= noise.mean()
    chosen = done = 0
    for power in POWERS:
        noise, done = apply(noise, power - done), power
        if noise @ noise < 2 * count:
            break
        chosen = power
    return max(chosen, 1)


def search(
    multiply: Callable[[Floats], Floats],
    n: int,
    k: int,
    dimension: int,
    power: int,
    seed: int,
    tolerance: float = _TOLERANCE,
) -> tuple[Complex, Complex, bool]:
    """Whatever converged, as moduli of A and eigenvectors; and whether that is all ``k``."""
    with progress.task("Arnoldi iteration", None, "products") as advance:

        def counted(vector: Floats) -> Floats:
            advance(power)
            return multiply(vector.ravel())

        try:
            values, vectors = iterative.eigs(
                iterative.LinearOperator((n, n), counted, dtype=float),
                k,
                ncv=min(n, max(dimension, k + 2)),
                v0=np.random.default_rng(seed).standard_normal(n),
                tol=tolerance,
                maxiter=_STIFF_RESTARTS if power == POWERS[-1] else _RESTARTS,
                **_SEEDED,
            )
        except iterative.ArpackNoConvergence as partial:
            return abs(partial.eigenvalues) ** (1 / power), partial.eigenvectors, False
        except iterative.ArpackError:
            return np.empty(0, complex), np.empty((n, 0), complex), False
    return abs(values) ** (1 / power), vectors, True


def apply_complex(apply: Apply, vector: Complex) -> np.ndarray:
    image = apply(vector.real, 1)
    return image + 1j * apply(vector.imag, 1) if vector.imag.any() else image


def _quotients(apply: Apply, vectors: Complex) -> tuple[Complex, Complex]:
    """With the conjugate that ARPACK leaves out when ``k`` splits a pair."""
    values = np.array(
        [np.vdot(v, apply_complex(apply, v)) / np.vdot(v, v) for v in vectors.T], complex
    )
    unpaired = [
        i for i, value in enumerate(values) if abs(values - value.conjugate()).min() > 1e-13
    ]
    if unpaired:
        values = np.append(values, values[unpaired].conj())
        vectors = np.hstack([vectors, vectors[:, unpaired].conj()])
    return values, vectors


def real_basis(vectors: Complex) -> Floats:
    return linalg.orth(np.hstack([vectors.real, vectors.imag]), rcond=1e-9)


def deflated(apply: Apply, basis: Floats, power: int) -> Callable[[Floats], Floats]:
    """A^power on what an orthonormal ``basis`` of eigenvectors leaves of the space."""

    def rest(x: Floats) -> Floats:
        image = apply(x - basis @ (x @ basis), power)
        return image - basis @ (image @ basis)

    return rest


def once(apply: Apply, n: int, count: int, dimension: int, power: int) -> Found:
    """Eigenpairs from a single search with its own start, to check another's against."""
    k = min(count + 2, dimension - 2)
    vectors = search(lambda x: apply(x, power), n, k, dimension, power, 1000)[1]
    return Found(*_quotients(apply, vectors), np.inf)


def leading(apply: Apply, n: int, count: int, dimension: int, power: int) -> Found:
    """A Krylov space holds one copy of each eigenvalue, so the rest is searched for more."""
    _, vectors, complete = search(
        lambda x: apply(x, power), n, min(count + 1, dimension - 2), dimension, power, 0
    )
    values, vectors = _quotients(apply, vectors)
    # The first eigenvalue is simple, and a copy of the second would come third.
    ceiling = np.inf if not complete else np.sort(abs(values))[::-1][:2][-1]
    for attempt in range(count if len(values) and (count > 2 or not complete) else 0):
        basis = real_basis(vectors)
        rest = deflated(apply, basis, power)
        # In a crowd of equal moduli, asking for few eigenvalues converges worse than for many.
        for k in (4, 16) if attempt == 0 else (max(16, count // 2),):
            size = min(n, max(default_dimension(k), min(dimension, 200)))
            moduli, more, complete = search(rest, n, k, size, power, attempt + 1)
            if complete:
                break
        else:  # A rough answer still bounds what may be missing.
            moduli, _, complete = search(rest, n, 4, size, power, attempt + 1, 1e-3)
            ceiling = min(ceiling, 1.01 * abs(moduli).max()) if complete else ceiling
            break
        ceiling = float(abs(moduli).max())
        if np.count_nonzero(abs(values) >= ceiling - 1e-10) >= count:
            break
        basis = real_basis(np.hstack([basis, more]))
        values, small = linalg.eig(np.array([apply(q, 1) @ basis for q in basis.T]).T)
        vectors = basis @ small
        if np.count_nonzero(abs(values) >= ceiling - 1e-10) >= count:
            break
    order = np.argsort(-abs(values), kind="stable")
    return Found(values[order], vectors[:, order], float(ceiling))
