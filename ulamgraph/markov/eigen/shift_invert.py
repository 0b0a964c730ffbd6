"""Leading eigenvalues by shift and invert, for a lattice-like chain on which iterating is slow.

That finds the eigenvalues nearest to a centre, and the largest in modulus need not be nearest
to 1. So a rough search of the rest of the space names further centres, until it finds none.
"""

from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from ulamgraph.arrays import Floats
from ulamgraph.markov import arnoldi
from ulamgraph.markov.arnoldi import Complex, Found
from ulamgraph.markov.balance import Frame

#: A centre lies this far outside the spectrum.
_CLEARANCE = 1e-5
_CENTRES, _ROUGH = 5, 3e-3


def search(
    frame: Frame, count: int, dimension: int, known_near_one: float | None
) -> tuple[Found, Found] | None:
    """Left and right eigenpairs, or None if they lie in too many places.

    ``known_near_one`` is the ``count``-th modulus, where the caller has that many next to 1.
    """
    matrix, n = frame.matrix, frame.matrix.shape[0]
    radius = min(1.0, matrix.sum(axis=1).max(), matrix.sum(axis=0).max()) + _CLEARANCE
    sides = [matrix.T.tocsr()] + [matrix] * (not frame.is_symmetric)
    bases, centre = [np.empty((n, 0)) for _ in sides], complex(radius)
    covered: dict[complex, float] = {}
    for _ in range(_CENTRES):
        if known_near_one and not covered:
            covered[centre] = 3 * _CLEARANCE
        else:
            shifted = sparse.eye_array(n) * (centre if centre.imag else centre.real) - matrix
            factors = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
            for side, trans in enumerate("TN"[: len(sides)]):
                inverse = partial(_inverse, factors, trans)
                near = arnoldi.leading(inverse, n, count + 1, max(dimension, count + 30), 1)
                if not near.ceiling < np.inf:
                    return None
                bases[side] = arnoldi.real_basis(np.hstack([bases[side], near.vectors]))
        found = [_projected(side, basis) for side, basis in zip(sides, bases, strict=True)]
        values = found[0].values
        if centre not in covered:
            covered[centre] = np.sort(abs(values - centre))[:count].max()
        least = max(
            known_near_one or 0, abs(values[:count]).min(initial=1) * (len(values) >= count)
        )
        if frame.is_symmetric and 1 - 2 * matrix.diagonal().min() < least:
            return found[0], found[-1]  # Gershgorin's discs leave no room near -1.
        if (missed := _missed(sides[0], bases[0], least / radius, least, covered)) is None:
            return None
        if not len(missed):
            return found[0], found[-1]
        centre = complex(missed[0].real, abs(missed[0].imag) * (abs(missed[0].imag) > 1e-4))
        centre *= min(radius / abs(centre), 1 + 1e-3)
    return None


def _inverse(factors: SuperLU, trans: str, vector: np.ndarray, _: int) -> Floats:
    """Round a complex centre, the imaginary part serves it and its conjugate in real numbers."""
    image = _CLEARANCE * factors.solve(vector, trans)
    return image.imag if np.iscomplexobj(image) else image


def _projected(matrix: sparse.csr_array, basis: Floats) -> Found:
    if not basis.size:
        return Found(np.empty(0, complex), basis + 0j, 0.0)
    values, small = linalg.eig(basis.T @ (matrix @ basis))
    order = np.argsort(-abs(values), kind="stable")
    return Found(values[order], basis @ small[:, order] + 0j, 0.0)


def _missed(
    matrix: sparse.csr_array,
    basis: Floats,
    ratio: float,
    least: float,
    covered: dict[complex, float],
) -> Complex | None:
    """Rough values of the eigenvalues outside ``basis`` whose modulus may be above ``least``."""
    # A power that is too high would sink them beneath what rounding leaves of the basis.
    power = max(power for power in arnoldi.POWERS if power == 1 or ratio**power > 1e-6)
    apply, n = arnoldi.product(matrix), matrix.shape[0]
    moduli, vectors, complete = arnoldi.search(
        arnoldi.deflated(apply, basis, power), n, 4, 40, power, 1, _ROUGH
    )
    if not complete:
        return None
    values = np.array([np.vdot(vector, matrix @ vector) for vector in vectors.T], complex)
    blur = 2 * _ROUGH / power
    is_missed = moduli > least - blur
    for centre, distance in covered.items():  # There the search only sees the next in the crowd.
        is_missed &= abs(values.real + 1j * abs(values.imag) - centre) > distance + 2 * blur
    is_missed |= moduli > least + blur
    return values[is_missed][np.argsort(-moduli[is_missed])]
