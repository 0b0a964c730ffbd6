"""Finds the leading eigenpairs of a large operator A, by running ARPACK on a power A^m.

A^m has the same eigenvectors as A, in the same order by modulus, and its gaps are m times as wide.
So far fewer vectors need orthogonalising. Rayleigh quotients recover the eigenvalues of A.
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

#: The powers m to choose from. Beyond 1 they are odd primes, so that λ^m differs from the m-th
#: power of -λ, and from that of λ rotated by a simple fraction of a turn.
POWERS = (1, 3, 5, 7, 11, 17, 31, 61)

# The next four values are judgements: no measurement of them is recorded.
#: ARPACK's relative tolerance on the eigenvalues of A^m.
_TOLERANCE = 1e-12
#: Up to this many links, loading the compiled product takes longer than it saves.
_FEW_LINKS = 20_000
#: ARPACK gives up after this many restarts.
_RESTARTS = 300
#: The same at the highest power, which is chosen for the chains that mix most slowly.
_STIFF_RESTARTS = 3000
# After a breakdown ARPACK draws a new vector, and from SciPy 1.17 on that needs its own seed.
_SEEDED = {"rng": 0} if "rng" in inspect.signature(iterative.eigs).parameters else {}


@dataclass(frozen=True)
class Eigenpairs:
    """Holds eigenvalues, and their eigenvectors as the columns of ``vectors``.

    No eigenvalue with a modulus above ``ceiling`` is missing.
    """

    values: Complex
    vectors: Complex
    ceiling: float

    def columns(self, ranks: NDArray[np.intp]) -> Complex:
        """Return a copy of the eigenvectors with these indices, as columns."""
        return self.vectors.T[ranks].T


def product(
    matrix: sparse.csr_array, transpose: bool = False, order: NDArray[np.int32] | None = None
) -> Apply:
    """Return a function that multiplies by powers of ``matrix``, or of its transpose.

    A large matrix gets the compiled, threaded ``Product``, and a small one SciPy's product. With an
    ``order``, the vectors hold the nodes in that order.
    """
    if matrix.nnz > _FEW_LINKS or order is not None:
        from ulamgraph.markov.product import Product

        return Product(matrix, transpose, order)
    matrix = matrix.T.tocsr() if transpose else matrix

    def apply(vector: np.ndarray, times: int) -> Floats:
        for _ in range(times):
            vector = matrix @ vector
        return vector

    return apply


def default_dimension(count: int) -> int:
    """Return the default number of Arnoldi vectors for finding ``count`` eigenvalues."""
    return max(2 * count + 24, 3 * count)


def choose_power(apply: Apply, n: int, count: int) -> int:
    """Return the highest power m at which A^m leaves about ``2 * count`` directions undamped.

    For white noise z of length ``n``, |A^m z|² estimates the sum of the squared singular values of
    A^m, and so the number of undamped directions.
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
    """Run ARPACK once, for the ``k`` eigenvalues of A^power that are largest in modulus.

    ``multiply`` applies A^power to a vector of length ``n``, and ``dimension`` is the number of
    Arnoldi vectors. Returns the moduli of the converged eigenvalues of A itself, their eigenvectors
    as columns, and whether all ``k`` converged.
    """
    with progress.task("Arnoldi iteration", None, "products") as advance:

        def tracked(vector: Floats) -> Floats:
            """Multiply by A^power, and advance the progress bar."""
            advance(power)
            return multiply(vector.ravel())

        try:
            values, vectors = iterative.eigs(
                iterative.LinearOperator((n, n), tracked, dtype=float),
                k,
                ncv=min(n, max(dimension, k + 2)),
                v0=np.random.default_rng(seed).standard_normal(n),
                tol=tolerance,
                maxiter=_STIFF_RESTARTS if power == POWERS[-1] else _RESTARTS,
                **_SEEDED,
            )
        except iterative.ArpackNoConvergence as failure:
            return abs(failure.eigenvalues) ** (1 / power), failure.eigenvectors, False
        except iterative.ArpackError:
            return np.empty(0, complex), np.empty((n, 0), complex), False
    return abs(values) ** (1 / power), vectors, True


def apply_complex(apply: Apply, vector: Complex) -> np.ndarray:
    """Return A v for a complex vector v, by applying A to its real and imaginary parts."""
    image = apply(vector.real, 1)
    return image + 1j * apply(vector.imag, 1) if vector.imag.any() else image


def _rayleigh_quotients(apply: Apply, vectors: Complex) -> tuple[Complex, Complex]:
    """Return the Rayleigh quotient v* A v / v* v of each column v, and the vectors.

    If only one member of a complex conjugate pair is among them, the other is appended.
    """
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
    """Return a real orthonormal basis for the span of complex columns and their conjugates."""
    return linalg.orth(np.hstack([vectors.real, vectors.imag]), rcond=1e-9)


def deflate(apply: Apply, basis: Floats, power: int) -> Callable[[Floats], Floats]:
    """Return the function x -> Q A^power Q x, where Q projects out the columns of ``basis``.

    ``basis`` is orthonormal and spans known eigenvectors, so the function has only the remaining
    eigenvalues of A^power, and zeros.
    """

    def multiply(x: Floats) -> Floats:
        image = apply(x - basis @ (x @ basis), power)
        return image - basis @ (image @ basis)

    return multiply


def check_pairs(apply: Apply, n: int, count: int, dimension: int, power: int) -> Eigenpairs:
    """Return about ``count`` eigenpairs from a single ARPACK run, to check another solve against.

    The run has a different random start from ``eigenpairs``, and looks for no repeated eigenvalues.
    """
    k = min(count + 2, dimension - 2)
    vectors = search(lambda x: apply(x, power), n, k, dimension, power, 1000)[1]
    return Eigenpairs(*_rayleigh_quotients(apply, vectors), np.inf)


def eigenpairs(apply: Apply, n: int, count: int, dimension: int, power: int) -> Eigenpairs:
    """Return the ``count`` eigenpairs of A with the largest moduli, counting multiplicity.

    ARPACK runs on A^power with ``dimension`` Arnoldi vectors of length ``n``. A Krylov space holds
    only one eigenvector of a repeated eigenvalue. So the known eigenvectors are deflated and ARPACK
    runs again, until nothing that remains is among the first ``count``. The result is sorted by
    falling modulus, and may be longer or shorter than ``count``.
    """
    k = min(count + 1, dimension - 2)
    _, vectors, complete = search(lambda x: apply(x, power), n, k, dimension, power, 0)
    values, vectors = _rayleigh_quotients(apply, vectors)
    # The first eigenvalue is simple, and a copy of the second would come third.
    ceiling = np.inf if not complete else np.sort(abs(values))[::-1][:2][-1]
    for attempt in range(count if len(values) and (count > 2 or not complete) else 0):
        basis = real_basis(vectors)
        remainder = deflate(apply, basis, power)
        # In a cluster of nearly equal moduli, ARPACK converges better if it is asked for more.
        for k in (4, 16) if attempt == 0 else (max(16, count // 2),):
            size = min(n, max(default_dimension(k), min(dimension, 200)))
            moduli, new_vectors, complete = search(remainder, n, k, size, power, attempt + 1)
            if complete:
                break
        else:  # A run with a loose tolerance still bounds the moduli that may be missing.
            moduli, _, complete = search(remainder, n, 4, size, power, attempt + 1, 1e-3)
            ceiling = min(ceiling, 1.01 * abs(moduli).max()) if complete else ceiling
            break
        ceiling = float(abs(moduli).max())
        if np.count_nonzero(abs(values) >= ceiling - 1e-10) >= count:
            break
        basis = real_basis(np.hstack([basis, new_vectors]))
        values, mixtures = linalg.eig(np.array([apply(q, 1) @ basis for q in basis.T]).T)
        vectors = basis @ mixtures
        if np.count_nonzero(abs(values) >= ceiling - 1e-10) >= count:
            break
    order = np.argsort(-abs(values), kind="stable")
    return Eigenpairs(values[order], vectors[:, order], float(ceiling))
