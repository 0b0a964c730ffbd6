"""Finds the eigenvalues of a matrix that a symmetry splits into smaller blocks, or sectors."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ulamgraph.arrays import Integers
from ulamgraph.markov.arnoldi import Complex
from ulamgraph.markov.chain import Sector
from ulamgraph.markov.eigen.pairs import Pair, Pairs, by_modulus
from ulamgraph.markov.eigen.search import search_above

#: A later sector is first asked for only this many eigenvalues. The number is a judgement.
_FEW = 8
#: That is not worth a second solve if its eigenvectors have fewer entries than this (34 MB).
_SMALL_BASIS = 1 << 22


def search(
    matrix: sparse.csr_array,
    sectors: Iterable[Sector],
    count: int,
    dimension: int | None,
    members: Integers,
) -> Pairs:
    """Return the leading eigenpairs of ``matrix``, by solving each of its sectors in turn.

    A sector is searched only above the ``count``-th modulus that the earlier sectors gave. The
    eigenvectors are restricted to ``members``, the nodes of the one strongly connected block.
    """
    pairs: list[Pair] = []
    fed: list[Sector] = []
    ceiling, n_sectors = 0.0, 0
    for sector in sectors:
        n_sectors += len(sector.densities)
        fed += [sector] * sector.is_fed
        if not (size := sector.functions.shape[1]):
            continue
        floor = max(ceiling, abs(pairs[count - 1].value) - 1e-9 if len(pairs) >= count else 0)
        wanted = min(size, -(-count // len(sector.densities)))
        block = _sector_matrix(matrix, sector)
        is_large = wanted > _FEW and size * wanted > _SMALL_BASIS
        # Usually few eigenvalues are above the floor, and asking for few needs a smaller basis.
        for asked in (_FEW, wanted) if floor and is_large else (wanted,):
            solved = search_above(block, asked, dimension if asked == wanted else None, floor)
            if solved.ceiling <= floor and len(solved.found) < asked:
                break
        if len(solved.found) < wanted:
            ceiling = max(ceiling, solved.ceiling)
        pairs += [
            replace(pair, vector=partial(_whole_mode, matrix, densities, fed, members, pair))
            for pair in solved.found
            for densities in sector.densities
        ]
        pairs = by_modulus(pairs)
    pairs = [pair for pair in pairs if abs(pair.value) >= ceiling - 1e-9]
    return Pairs(pairs, ceiling, f"{n_sectors} symmetry sectors")


def _sector_matrix(matrix: sparse.csr_array, sector: Sector) -> sparse.csr_array:
    """Return the sector's matrix Dᵀ P F, where P is ``matrix``; see ``Sector``."""
    block = sparse.csr_array(sector.densities[0].T @ (matrix @ sector.functions))
    block.data[abs(block.data) < 1e-16] = 0  # These are rounding errors of terms that cancel.
    block.eliminate_zeros()
    return block


def _whole_mode(
    matrix: sparse.csr_array,
    densities: sparse.csr_array,
    fed: Sequence[Sector],
    members: Integers,
    pair: Pair,
) -> Complex:
    """Convert a sector's left eigenvector to one of the whole matrix, on the nodes ``members``.

    ``densities`` is the sector's basis. The part that flows into each ``fed`` sector is added, by
    solving x (λ - B) = inflow with that sector's matrix B.
    """
    mode = densities @ pair.vector()
    for sector in fed:
        if sector.densities[0] is not densities:
            block = _sector_matrix(matrix, sector)
            system = sparse.csc_array(pair.value * sparse.eye_array(block.shape[0]) - block.T)
            inflow = (mode @ matrix - pair.value * mode) @ sector.functions
            mode = mode + sector.densities[0] @ np.atleast_1d(spsolve(system, inflow))
    return mode[members]
