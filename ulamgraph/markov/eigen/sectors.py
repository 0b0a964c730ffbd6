"""Eigenvalues of a matrix that a symmetry splits into smaller ones."""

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

_FEW = 8


def search(
    matrix: sparse.csr_array,
    sectors: Iterable[Sector],
    count: int,
    dimension: int | None,
    members: Integers,
) -> Pairs:
    """Each sector is searched only above the ``count``-th modulus that the earlier ones gave.

    The eigenvectors are given over ``members``, the nodes of the matrix's one block.
    """
    found: list[Pair] = []
    fed: list[Sector] = []
    ceiling, n_sectors = 0.0, 0
    for sector in sectors:
        n_sectors += len(sector.densities)
        fed += [sector] * sector.is_fed
        if not (size := sector.functions.shape[1]):
            continue
        floor = max(ceiling, abs(found[count - 1].value) - 1e-9 if len(found) >= count else 0)
        wanted = min(size, -(-count // len(sector.densities)))
        within = _within(matrix, sector)
        # Most often few are above the floor, and those need no room for many.
        for asked in (_FEW, wanted) if floor and wanted > _FEW else (wanted,):
            own = search_above(within, asked, dimension if asked == wanted else None, floor)
            if own.ceiling <= floor and len(own.found) < asked:
                break
        if len(own.found) < wanted:
            ceiling = max(ceiling, own.ceiling)
        found += [
            replace(pair, vector=partial(_mode, matrix, densities, fed, members, pair))
            for pair in own.found
            for densities in sector.densities
        ]
        found = by_modulus(found)
    found = [pair for pair in found if abs(pair.value) >= ceiling - 1e-9]
    return Pairs(found, ceiling, f"{n_sectors} symmetry sectors")


def _within(matrix: sparse.csr_array, sector: Sector) -> sparse.csr_array:
    own = sparse.csr_array(sector.densities[0].T @ (matrix @ sector.functions))
    own.data[abs(own.data) < 1e-16] = 0  # What rounding leaves of terms that cancel.
    own.eliminate_zeros()
    return own


def _mode(
    matrix: sparse.csr_array,
    densities: sparse.csr_array,
    fed: Sequence[Sector],
    members: Integers,
    pair: Pair,
) -> Complex:
    """A sector's eigenvector with what it feeds into other sectors."""
    mode = densities @ pair.vector()
    for sector in fed:
        if sector.densities[0] is not densities:
            own = _within(matrix, sector)
            system = sparse.csc_array(pair.value * sparse.eye_array(own.shape[0]) - own.T)
            inflow = (mode @ matrix - pair.value * mode) @ sector.functions
            mode = mode + sector.densities[0] @ np.atleast_1d(spsolve(system, inflow))
    return mode[members]
