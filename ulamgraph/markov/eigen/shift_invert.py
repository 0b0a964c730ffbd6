"""Finds leading eigenvalues by shift and invert, for a lattice-like chain that mixes slowly.

Shift and invert finds the eigenvalues nearest to a centre, but those of largest modulus need not be
nearest to 1. So a rough search of the remaining eigenvalues proposes further centres, until it
finds no modulus that is large enough.
"""

from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from ulamgraph.arrays import Floats
from ulamgraph.markov import arnoldi
from ulamgraph.markov.arnoldi import Complex, Eigenpairs
from ulamgraph.markov.balance import Frame

# These values are judgements: no measurement of them is recorded.
#: The first centre lies this far beyond a bound on the spectral radius.
_CLEARANCE = 1e-5
#: The search gives up after this many centres.
_CENTRES = 5
#: ARPACK's relative tolerance in the rough search for missed eigenvalues.
_ROUGH = 3e-3


def search(
    frame: Frame, count: int, dimension: int, known_near_one: float | None
) -> tuple[Eigenpairs, Eigenpairs] | None:
    """Return the left and the right eigenpairs of the ``count`` largest moduli, or None on failure.

    It fails if ARPACK does not converge, or if the eigenvalues lie round too many centres. A caller
    that already has ``count`` eigenvalues next to 1 passes their least modulus as
    ``known_near_one``, and only other centres are then searched.
    """
    matrix, n = frame.matrix, frame.matrix.shape[0]
    radius = min(1.0, matrix.sum(axis=1).max(), matrix.sum(axis=0).max()) + _CLEARANCE
    sides = [matrix.T.tocsr()] + [matrix] * (not frame.is_symmetric)
    bases, centre = [np.empty((n, 0)) for _ in sides], complex(radius)
    # For each centre, the distance within which the eigenvalues have been found.
    covered: dict[complex, float] = {}
    for _ in range(_CENTRES):
        if known_near_one and not covered:
            covered[centre] = 3 * _CLEARANCE
        else:
            shifted = sparse.eye_array(n) * (centre if centre.imag else centre.real) - matrix
            factors = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
            for side, trans in enumerate("TN"[: len(sides)]):
                inverse = partial(_apply_inverse, factors, trans)
                near = arnoldi.eigenpairs(inverse, n, count + 1, max(dimension, count + 30), 1)
                if not near.ceiling < np.inf:
                    return None
                bases[side] = arnoldi.real_basis(np.hstack([bases[side], near.vectors]))
        solved = [_ritz_pairs(side, basis) for side, basis in zip(sides, bases, strict=True)]
        values = solved[0].values
        if centre not in covered:
            covered[centre] = np.sort(abs(values - centre))[:count].max()
        last_modulus = abs(values[:count]).min(initial=1) if len(values) >= count else 0
        least = max(known_near_one or 0, last_modulus)
        if frame.is_symmetric and 1 - 2 * matrix.diagonal().min() < least:
            return solved[0], solved[-1]  # Gershgorin's discs leave no room near -1.
        if (missed := _missed_values(sides[0], bases[0], least / radius, least, covered)) is None:
            return None
        if not len(missed):
            return solved[0], solved[-1]
        centre = complex(missed[0].real, abs(missed[0].imag) * (abs(missed[0].imag) > 1e-4))
        centre *= min(radius / abs(centre), 1 + 1e-3)
    return None


def _apply_inverse(factors: SuperLU, trans: str, vector: np.ndarray, _: int) -> Floats:
    """Multiply ``vector`` by the scaled inverse of (centre - P), given its LU ``factors``.

    ``trans`` is "T" for the transposed matrix, or "N". For a complex centre this returns the
    imaginary part: a real operator that magnifies eigenvalues near the centre and its conjugate.
    """
    image = _CLEARANCE * factors.solve(vector, trans)
    return image.imag if np.iscomplexobj(image) else image


def _ritz_pairs(matrix: sparse.csr_array, basis: Floats) -> Eigenpairs:
    """Return the Ritz pairs of ``matrix`` in the orthonormal ``basis``, by falling modulus."""
    if not basis.size:
        return Eigenpairs(np.empty(0, complex), basis + 0j, 0.0)
    values, mixtures = linalg.eig(basis.T @ (matrix @ basis))
    order = np.argsort(-abs(values), kind="stable")
    return Eigenpairs(values[order], basis @ mixtures[:, order] + 0j, 0.0)


def _missed_values(
    matrix: sparse.csr_array,
    basis: Floats,
    ratio: float,
    least: float,
    covered: dict[complex, float],
) -> Complex | None:
    """Return rough values of the eigenvalues outside ``basis`` whose modulus may exceed ``least``.

    They come by falling modulus; None means that the search did not converge. ``ratio`` is
    ``least`` over the spectral radius. ``covered`` maps each centre to the distance already
    searched round it, where an eigenvalue counts only if it is clearly above ``least``.
    """
    # At too high a power they would be smaller than the rounding error of the deflation.
    power = max(power for power in arnoldi.POWERS if power == 1 or ratio**power > 1e-6)
    apply, n = arnoldi.product(matrix), matrix.shape[0]
    moduli, vectors, complete = arnoldi.search(
        arnoldi.deflate(apply, basis, power), n, 4, 40, power, 1, _ROUGH
    )
    if not complete:
        return None
    values = np.array([np.vdot(vector, matrix @ vector) for vector in vectors.T], complex)
    margin = 2 * _ROUGH / power
    is_missed = moduli > least - margin
    for centre, distance in covered.items():
        is_missed &= abs(values.real + 1j * abs(values.imag) - centre) > distance + 2 * margin
    is_missed |= moduli > least + margin
    return values[is_missed][np.argsort(-moduli[is_missed])]
